// SPDX-License-Identifier: MIT

#include <inttypes.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "stage.h"

struct stage stage;

void stage_must(int64_t expected, int64_t seen, const char *text, const char *file, int line)
{
	if (expected == seen)
		return;
	dprintf(STDOUT_FILENO, "# %s:%d: %s is %" PRId64 ", not %" PRId64 "\n", file, line, text,
		seen, expected);
	abort();
}

void stage_open(void)
{
	stage.notes = mmap(NULL, sizeof(*stage.notes), PROT_READ | PROT_WRITE,
			   MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	MUST(stage.notes != MAP_FAILED);
	MUST_EQ(0, sem_init(&stage.notes->to_child, 1, 0));
	MUST_EQ(0, sem_init(&stage.notes->to_parent, 1, 0));
	stage.file = bare_file(STAGE_PAGES);
	MUST_EQ(0, bare_open(&stage.rival, stage.file, 0));
	MUST_EQ(0, bare_open(&stage.viewer, stage.file, OCTM_ATTACH_OBSERVER));
	MUST_EQ(0, otm_open_fd(stage.file, 0, 0, &stage.region));
}

volatile int64_t *stage_word(uint64_t page)
{
	char *base = otm_base(stage.region);

	MUST(base);
	return (volatile int64_t *)(base + page * PAGE);
}

int64_t stage_committed(uint64_t page)
{
	return bare_committed(&stage.viewer, page);
}

struct octm_stats stage_stats(void)
{
	return bare_stats(&(struct bare){ .fd = otm_fd(stage.region) });
}

void stage_mark(const char *text)
{
	size_t length = strlen(stage.notes->trace);

	snprintf(stage.notes->trace + length, sizeof(stage.notes->trace) - length, "%s", text);
}

void stage_mark_string(void *text)
{
	stage_mark(text);
}

void stage_compensate(struct otm_region *region, const struct otm_reason *reason, void *arg)
{
	MUST_EQ(OTM_PLAIN, otm_state(region));
	stage.notes->reason = *reason;
	__atomic_add_fetch(&stage.notes->compensations, 1, __ATOMIC_SEQ_CST);
}

int stage_increment(struct otm_region *region, void *arg)
{
	__atomic_add_fetch(&stage.notes->runs, 1, __ATOMIC_SEQ_CST);
	return (int)++*stage_word(0);
}

int stage_await_nonzero(struct otm_region *region, void *arg)
{
	__atomic_add_fetch(&stage.notes->runs, 1, __ATOMIC_SEQ_CST);
	return *stage_word(0) ? (int)*stage_word(0) : otm_retry(region);
}

/* Not by bare_store(), whose SIGBUS handler would replace libotm's. */
void stage_rival_store(uint64_t page, int64_t value)
{
	*(volatile int64_t *)(stage.rival.base + page * PAGE) = value;
}

void stage_rival_claim(uint64_t page, int64_t value)
{
	MUST_EQ(0, bare_begin(&stage.rival));
	stage_rival_store(page, value);
}

void stage_rival_commit(void)
{
	MUST_EQ(0, BARE(&stage.rival, VOTE, vote, .flags = OCTM_VOTE_WAIT | OCTM_VOTE_ACK));
}

void stage_rival_abort(uint64_t value)
{
	MUST_EQ(0, bare_abort(&stage.rival, value));
	MUST_EQ(0, bare_ack(&stage.rival));
}

static pid_t start(void (*run)(void), int errors)
{
	pid_t pid = fork();

	MUST(pid >= 0);
	if (pid)
		return pid;
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	dup2(errors, STDERR_FILENO);
	run();
	_exit(0);
}

pid_t stage_child(void (*run)(void))
{
	return start(run, STDERR_FILENO);
}

int stage_child_output(void (*run)(void), char *text, size_t size)
{
	int errors = memfd_create("errors", MFD_CLOEXEC);
	int status = stage_reap(start(run, errors));
	ssize_t length = pread(errors, text, size - 1, 0);

	MUST(length >= 0);
	text[length] = '\0';
	close(errors);
	return status;
}

int stage_reap(pid_t pid)
{
	int status = 0;

	MUST_EQ(pid, TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)));
	return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
}

void stage_kill(pid_t pid)
{
	MUST_EQ(0, kill(pid, SIGKILL));
	MUST_EQ(-SIGKILL, stage_reap(pid));
}

void stage_tell_child(void)
{
	MUST_EQ(0, sem_post(&stage.notes->to_child));
}

void stage_tell_parent(void)
{
	MUST_EQ(0, sem_post(&stage.notes->to_parent));
}

void stage_hear_child(void)
{
	MUST_EQ(0, TEMP_FAILURE_RETRY(sem_wait(&stage.notes->to_parent)));
}

void stage_hear_parent(void)
{
	MUST_EQ(0, TEMP_FAILURE_RETRY(sem_wait(&stage.notes->to_child)));
}

static FILE *open_proc(pid_t tid, const char *name)
{
	char path[64];
	FILE *file;

	snprintf(path, sizeof(path), "/proc/%d/%s", tid, name);
	file = fopen(path, "re");
	MUST(file);
	return file;
}

/* This file says "running" unless the thread is blocked and has left its CPU. */
static bool is_asleep(pid_t tid)
{
	FILE *file = open_proc(tid, "syscall");
	int first = fgetc(file);

	fclose(file);
	return first != 'r';
}

void stage_await(pid_t tid, enum octm_waits waits)
{
	MUST_EQ(0, bare_await(&stage.viewer, tid, waits));
	while (!is_asleep(tid))
		sched_yield();
}

long stage_status_field(pid_t tid, const char *name)
{
	FILE *file = open_proc(tid, "status");
	size_t length = strlen(name);
	char line[256];
	long value = -1;

	while (fgets(line, sizeof(line), file))
		if (!strncmp(line, name, length) && line[length] == ':')
			value = strtol(line + length + 1, NULL, 10);
	fclose(file);
	MUST(value >= 0);
	return value;
}
