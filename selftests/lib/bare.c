// SPDX-License-Identifier: MIT

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "bare.h"

int bare_file(uint64_t pages)
{
	int file = memfd_create("octm-test", MFD_ALLOW_SEALING);

	if (file < 0 || ftruncate(file, (off_t)(pages * PAGE)))
		return -errno;
	return file;
}

int bare_call(const struct bare *bare, unsigned long request, const void *arg)
{
	int ret = ioctl(bare->fd, request, arg);

	return ret < 0 ? -errno : ret;
}

static int attach_and_map(struct bare *bare, int file, uint32_t flags)
{
	int err = BARE(bare, ATTACH, attach, .fd = file, .flags = flags);
	struct octm_info info;
	void *map;

	if (!err)
		err = bare_call(bare, OCTM_IOC_INFO, &info);
	if (err)
		return err;
	bare->size = info.size;
	map = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, bare->fd, OCTM_MMAP_STATUS);
	if (map == MAP_FAILED)
		return -errno;
	bare->status = map;
	if (info.flags & OCTM_INFO_OBSERVER)
		return 0;
	map = mmap(NULL, bare->size, PROT_READ | PROT_WRITE, MAP_SHARED, bare->fd, OCTM_MMAP_REGION);
	if (map == MAP_FAILED)
		return -errno;
	bare->base = map;
	return 0;
}

int bare_open(struct bare *bare, int file, uint32_t flags)
{
	int err;

	*bare = (struct bare){ .fd = open("/dev/octm", O_RDWR | O_CLOEXEC) };
	if (bare->fd < 0)
		return -errno;
	err = attach_and_map(bare, file, flags);
	if (err)
		bare_close(bare);
	return err;
}

void bare_close(struct bare *bare)
{
	if (bare->base)
		munmap(bare->base, bare->size);
	if (bare->status)
		munmap((void *)bare->status, PAGE);
	if (bare->fd >= 0)
		close(bare->fd);
	*bare = (struct bare){ .fd = -1 };
}

int bare_begin(const struct bare *bare)
{
	return BARE(bare, BEGIN, begin, .flags = 0);
}

int bare_vote(const struct bare *bare)
{
	return BARE(bare, VOTE, vote, .flags = 0);
}

int bare_abort(const struct bare *bare, uint64_t value)
{
	return BARE(bare, ABORT, abort, .cause = OCTM_CAUSE_MEMBER, .value = value);
}

int bare_ack(const struct bare *bare)
{
	return bare_call(bare, OCTM_IOC_ACK, NULL);
}

int bare_block_begin(const struct bare *bare)
{
	return BARE(bare, BLOCK_BEGIN, block_begin, .flags = 0);
}

int bare_block_end(const struct bare *bare)
{
	return bare_call(bare, OCTM_IOC_BLOCK_END, NULL);
}

int bare_block_cancel(const struct bare *bare)
{
	return bare_call(bare, OCTM_IOC_BLOCK_CANCEL, NULL);
}

static __thread sigjmp_buf * volatile catcher;

static void on_sigbus(int number)
{
	if (catcher)
		siglongjmp(*catcher, 1);
	signal(number, SIG_DFL);
}

static int touch(const struct bare *bare, uint64_t page, int64_t *value, bool store)
{
	const struct sigaction action = { .sa_handler = on_sigbus, .sa_flags = SA_NODEFER };
	volatile int64_t *word = (volatile int64_t *)(bare->base + page * PAGE);
	sigjmp_buf jump;

	sigaction(SIGBUS, &action, NULL);
	if (sigsetjmp(jump, 0)) {
		catcher = NULL;
		return bare->status->fault_error ? -(int)bare->status->fault_error : -EFAULT;
	}
	catcher = &jump;
	if (store)
		*word = *value;
	else
		*value = *word;
	catcher = NULL;
	return 0;
}

int bare_load(const struct bare *bare, uint64_t page, int64_t *value)
{
	return touch(bare, page, value, false);
}

int bare_store(const struct bare *bare, uint64_t page, int64_t value)
{
	return touch(bare, page, &value, true);
}

int64_t bare_get(const struct bare *bare, uint64_t page)
{
	int64_t value = 0;
	int err = bare_load(bare, page, &value);

	return err ? err : value;
}

int64_t bare_committed(const struct bare *bare, uint64_t page)
{
	int64_t value = 0;
	int err = BARE(bare, READ, read, page * PAGE, sizeof(value), (uintptr_t)&value);

	return err ? err : value;
}

struct octm_stats bare_stats(const struct bare *bare)
{
	struct octm_stats stats;

	if (bare_call(bare, OCTM_IOC_STATS, &stats))
		abort();
	return stats;
}

int bare_await(const struct bare *viewer, pid_t tid, enum octm_waits waits)
{
	enum { ROOM = 4096 };
	struct octm_part_info *parts = calloc(ROOM, sizeof(*parts));
	int err = parts ? -EAGAIN : -ENOMEM;

	while (err == -EAGAIN) {
		struct octm_list list = {
			.parts = (uintptr_t)parts, .nr_parts = ROOM, .part_size = sizeof(*parts),
		};

		sched_yield();
		err = bare_call(viewer, OCTM_IOC_LIST, &list) ?: -EAGAIN;
		for (uint32_t i = 0; err == -EAGAIN && i < list.nr_parts && i < ROOM; i++)
			if (parts[i].tid == tid && parts[i].waits == waits)
				err = 0;
	}
	free(parts);
	return err;
}

uint64_t bare_after_ms(uint64_t milliseconds)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000000000 + now.tv_nsec + milliseconds * 1000000;
}
