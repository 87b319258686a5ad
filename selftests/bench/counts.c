// SPDX-License-Identifier: MIT
/*
 * System calls, faults and revocations of this process and its helpers. The kernel's
 * perf counters give the first two, for the peers as well. Without the right to those,
 * the module's own counts of ioctls and faults stand in.
 */

#include <glob.h>
#include <linux/perf_event.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "bench.h"

static int syscalls = -1, faults = -1;
static pid_t pids[32];
static size_t nr_pids;

static int open_counter(uint32_t type, uint64_t config)
{
	struct perf_event_attr attr = {
		.size = sizeof(attr), .type = type, .config = config, .inherit = 1,
	};

	return (int)syscall(SYS_perf_event_open, &attr, 0, -1, -1, 0);
}

/* Counting slows every system call, so it is never on while anything is timed. */
void counting_start(void)
{
	FILE *file = fopen("/sys/kernel/tracing/events/raw_syscalls/sys_enter/id", "r");
	unsigned int id;

	if (file && fscanf(file, "%u", &id) == 1)
		syscalls = open_counter(PERF_TYPE_TRACEPOINT, id);
	if (file)
		fclose(file);
	faults = open_counter(PERF_TYPE_SOFTWARE, PERF_COUNT_SW_PAGE_FAULTS);
	counting_add(getpid());
}

void counting_add(pid_t pid)
{
	if (nr_pids < COUNT(pids))
		pids[nr_pids++] = pid;
}

static void add_fdinfo(struct counts *counts, const char *path)
{
	FILE *file = fopen(path, "r");
	char line[128];
	double value;

	while (file && fgets(line, sizeof(line), file)) {
		if (sscanf(line, "octm-ioctls: %lf", &value) == 1)
			counts->syscalls += value;
		else if (sscanf(line, "octm-faults: %lf", &value) == 1)
			counts->faults += value;
		else if (sscanf(line, "octm-revocations: %lf", &value) == 1)
			counts->revocations += value;
	}
	if (file)
		fclose(file);
}

static struct counts module_counts(void)
{
	struct counts counts = { 0 };

	for (size_t i = 0; i < nr_pids; i++) {
		char pattern[64];
		glob_t found;

		snprintf(pattern, sizeof(pattern), "/proc/%d/fdinfo/*", pids[i]);
		if (glob(pattern, 0, NULL, &found))
			continue;
		for (size_t j = 0; j < found.gl_pathc; j++)
			add_fdinfo(&counts, found.gl_pathv[j]);
		globfree(&found);
	}
	return counts;
}

static double counter(int fd)
{
	return fd < 0 ? 0 : (double)await_peer(fd);
}

struct counts count_run(const struct bench_case *self, void *state)
{
	struct counts before = module_counts(), after;
	double first_fault = counter(faults), first_call = counter(syscalls), calls, seen;

	self->run(state, self->count);
	/* Less the read() of the counter. */
	calls = counter(syscalls) - first_call - 1;
	seen = counter(faults) - first_fault;
	after = module_counts();
	return (struct counts){
		(syscalls < 0 ? after.syscalls - before.syscalls : calls) / self->count,
		(faults < 0 ? after.faults - before.faults : seen) / self->count,
		(after.revocations - before.revocations) / self->count,
	};
}
