// SPDX-License-Identifier: MIT
/* Set-up that the cases share. */

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "bench.h"

void fail(const char *what, const char *why)
{
	fprintf(stderr, "octm-bench: %s: %s\n", what, why);
	_exit(1);
}

/* For libotm's results, and those of system calls, where -1 stands for errno. */
int must(int result, const char *what)
{
	if (result < 0)
		fail(what, otm_strerror(result == -1 ? -errno : result));
	return result;
}

void *allocate(size_t size)
{
	void *memory = calloc(1, size);

	if (!memory)
		fail("calloc", strerror(errno));
	return memory;
}

void *shared_memory(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE,
			    MAP_SHARED | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);

	if (memory == MAP_FAILED)
		fail("mmap", strerror(errno));
	return memory;
}

struct otm_region *new_region(uint64_t size)
{
	int file = must(memfd_create("bench", 0), "memfd_create");
	struct otm_region *region;

	if (otm_open_fd(file, size, OTM_CREATE, &region))
		fail("otm_open_fd", otm_open_error());
	close(file);
	return region;
}

void robust_mutex_init(pthread_mutex_t *mutex)
{
	pthread_mutexattr_t attr;

	pthread_mutexattr_init(&attr);
	pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&attr, PTHREAD_MUTEX_ROBUST);
	must(-pthread_mutex_init(mutex, &attr), "pthread_mutex_init");
}

uint64_t now_ns(void)
{
	return otm_after_ns(0);
}

pid_t start_helper(void)
{
	pid_t pid = must(fork(), "fork");

	if (pid)
		counting_add(pid);
	else
		prctl(PR_SET_PDEATHSIG, SIGKILL);
	return pid;
}

void signal_peer(int fd, long value)
{
	must((int)write(fd, &value, sizeof(value)), "write");
}

long await_peer(int fd)
{
	long value;

	if (read(fd, &value, sizeof(value)) != sizeof(value))
		fail("read", "a helper process has gone");
	return value;
}
