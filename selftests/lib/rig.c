// SPDX-License-Identifier: MIT

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "rig.h"

#define PATH_SIZE	128
#define MAX_CHANGES	16
#define MAX_LISTED	64

static struct change {
	char path[PATH_SIZE];
	long old;
} changes[MAX_CHANGES];
static int nr_changes;

void rig_must(bool holds, const char *text, const char *file, int line)
{
	if (holds)
		return;
	dprintf(STDERR_FILENO, "# %s:%d: not true: %s (errno %d)\n", file, line, text, errno);
	if (nr_changes)
		rig_restore();
	_exit(1);
}

long rig_result(long ret)
{
	return ret < 0 ? -errno : ret;
}

static void read_text(const char *path, char *text, size_t size)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t got = fd < 0 ? -1 : read(fd, text, size - 1);

	rig_must(got > 0, path, __FILE__, __LINE__);
	text[got] = '\0';
	close(fd);
}

/* Debugfs shows a boolean as Y or N. */
long rig_get_number(const char *path)
{
	char text[32];

	read_text(path, text, sizeof(text));
	return text[0] == 'Y' ? 1 : strtol(text, NULL, 10);
}

void rig_set_text(const char *path, const char *text)
{
	int fd = open(path, O_WRONLY | O_CLOEXEC);

	rig_must(fd >= 0 && write(fd, text, strlen(text)) > 0, path, __FILE__, __LINE__);
	close(fd);
}

void rig_set_number(const char *path, long value)
{
	char text[32];

	snprintf(text, sizeof(text), "%ld", value);
	rig_set_text(path, text);
}

long rig_get_field(const char *path, const char *key)
{
	char text[4096] = "\n", start[64];
	const char *line;

	read_text(path, text + 1, sizeof(text) - 1);
	snprintf(start, sizeof(start), "\n%s", key);
	line = strstr(text, start);
	rig_must(line, key, __FILE__, __LINE__);
	return strtol(line + strlen(start), NULL, 10);
}

long rig_total(const char *name)
{
	char path[PATH_SIZE];

	snprintf(path, sizeof(path), "/sys/class/misc/octm/%s", name);
	return rig_get_number(path);
}

void rig_change(const char *path, long value)
{
	struct change *change = &changes[nr_changes];

	MUST(nr_changes < MAX_CHANGES);
	snprintf(change->path, sizeof(change->path), "%s", path);
	change->old = rig_get_number(path);
	nr_changes++;
	rig_set_number(path, value);
}

void rig_set_param(const char *name, long value)
{
	char path[PATH_SIZE];

	snprintf(path, sizeof(path), "/sys/module/octm/parameters/%s", name);
	rig_change(path, value);
}

void rig_restore(void)
{
	while (nr_changes) {
		nr_changes--;
		rig_set_number(changes[nr_changes].path, changes[nr_changes].old);
	}
}

struct bare rig_device(void)
{
	struct bare bare = { .fd = open("/dev/octm", O_RDWR | O_CLOEXEC) };

	MUST(bare.fd >= 0);
	return bare;
}

int rig_map(struct bare *bare)
{
	void *map = mmap(NULL, bare->size, PROT_READ | PROT_WRITE, MAP_SHARED, bare->fd, 0);

	if (map == MAP_FAILED)
		return -errno;
	bare->base = map;
	return 0;
}

void rig_unmap(struct bare *bare)
{
	MUST(!munmap(bare->base, bare->size));
	bare->base = NULL;
}

int rig_reopen(int file, int flags)
{
	char path[PATH_SIZE];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", file);
	return (int)rig_result(open(path, flags));
}

int rig_file_on(const char *type, const char *options, uint64_t pages)
{
	char folder[] = "/tmp/octm-XXXXXX", path[PATH_SIZE];
	int file;

	MUST(mkdtemp(folder) && !mount("test", folder, type, 0, options));
	snprintf(path, sizeof(path), "%s/region", folder);
	file = open(path, O_RDWR | O_CREAT, 0600);
	MUST(file >= 0 && !ftruncate(file, (off_t)(pages * PAGE)));
	MUST(!umount2(folder, MNT_DETACH) && !rmdir(folder));
	return file;
}

int64_t rig_file_word(int file, uint64_t page)
{
	int64_t word;

	MUST(pread(file, &word, sizeof(word), (off_t)(page * PAGE)) == sizeof(word));
	return word;
}

struct octm_range rig_range(uint64_t page, uint64_t pages, uint32_t flags)
{
	return (struct octm_range){ .offset = page * PAGE, .length = pages * PAGE, .flags = flags };
}

int rig_begin_on(const struct bare *bare, struct octm_range range)
{
	return BARE(bare, BEGIN, begin, .nr_ranges = 1, .ranges = (uintptr_t)&range);
}

int rig_block_on(const struct bare *bare, struct octm_range range)
{
	return BARE(bare, BLOCK_BEGIN, block_begin, .nr_ranges = 1, .ranges = (uintptr_t)&range);
}

int rig_txn_store(const struct bare *bare, uint64_t page, int64_t value)
{
	return bare_begin(bare) ?: bare_store(bare, page, value);
}

int rig_block_store(const struct bare *bare, uint64_t page, int64_t value)
{
	return bare_block_begin(bare) ?: bare_store(bare, page, value);
}

int rig_commit(const struct bare *bare)
{
	return BARE(bare, VOTE, vote, .flags = OCTM_VOTE_ACK);
}

bool rig_aborted(const struct bare *bare, enum octm_cause cause, uint64_t value)
{
	return bare->status->state == OCTM_STATE_ABORTED && bare->status->cause == cause &&
	       bare->status->value == value;
}

int rig_ready(const struct bare *bare)
{
	struct pollfd entry = { .fd = bare->fd, .events = POLLIN | POLLOUT };

	MUST(poll(&entry, 1, 0) >= 0);
	return entry.revents;
}

struct octm_txn_info rig_txn(const struct bare *viewer, uint64_t id)
{
	struct octm_txn_info info = {};

	MUST(!BARE(viewer, LIST, list, .txn = id, .txns = (uintptr_t)&info, .nr_txns = 1,
		   .txn_size = sizeof(info)));
	return info;
}

/* Between two looks at a state. */
void rig_pause(void)
{
	usleep(200);
}

struct octm_part_info rig_await(const struct bare *viewer, enum octm_waits waits, uint32_t count)
{
	struct octm_part_info parts[MAX_LISTED];

	for (;; rig_pause()) {
		struct octm_list list = {
			.parts = (uintptr_t)parts, .nr_parts = MAX_LISTED, .part_size = sizeof(*parts),
		};
		uint32_t seen = 0;

		MUST(!bare_call(viewer, OCTM_IOC_LIST, &list) && list.nr_parts <= MAX_LISTED);
		for (uint32_t i = 0; i < list.nr_parts; i++)
			if (parts[i].waits == waits && ++seen == count)
				return parts[i];
	}
}

/* The page changes under the region's lock, so asking for the status waits for the rest. */
static void await_word(const struct bare *bare, const volatile uint32_t *word, uint32_t value)
{
	struct octm_status status;

	while (*word != value)
		rig_pause();
	MUST(!bare_call(bare, OCTM_IOC_STATUS, &status));
}

void rig_await_state(const struct bare *bare, enum octm_state state)
{
	await_word(bare, &bare->status->state, state);
}

void rig_await_block(const struct bare *bare, enum octm_block_state block)
{
	await_word(bare, &bare->status->block, block);
}

void rig_await_sleep(pid_t tid)
{
	char path[PATH_SIZE], text[512];

	snprintf(path, sizeof(path), "/proc/%d/stat", tid);
	do {
		rig_pause();
		read_text(path, text, sizeof(text));
	} while (!strstr(text, ") S "));
}

pid_t rig_fork(void)
{
	pid_t child = fork();

	MUST(child >= 0);
	if (!child) {
		nr_changes = 0;
		MUST(!prctl(PR_SET_PDEATHSIG, SIGKILL));
	}
	return child;
}

void rig_park(void)
{
	raise(SIGSTOP);
}

bool rig_parked(pid_t child)
{
	int status;

	return waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status);
}

bool rig_resume(pid_t child)
{
	return !kill(child, SIGCONT) && rig_parked(child);
}

int rig_reap(pid_t child)
{
	int status;

	MUST(!kill(child, SIGCONT) && waitpid(child, &status, 0) == child);
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

void rig_kill(pid_t child)
{
	MUST(!kill(child, SIGKILL) && rig_reap(child) == 128 + SIGKILL);
}
