/* SPDX-License-Identifier: MIT */
/* What the examples share: a region for a process and its children, and checks. */
#ifndef EXAMPLE_H
#define EXAMPLE_H

#include <err.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <otm.h>

/* The offset of a page. Things that are to be used apart need pages of their own. */
static inline uint64_t page(unsigned int number)
{
	return (uint64_t)number * getpagesize();
}

static inline long *long_at(struct otm_region *region, uint64_t offset)
{
	return (long *)((char *)otm_base(region) + offset);
}

/* Unrelated processes would call otm_open() on a file in /dev/shm instead. */
static inline struct otm_region *new_region(unsigned int pages)
{
	int fd = memfd_create("example", MFD_CLOEXEC);
	struct otm_region *region;

	if (fd < 0)
		err(1, "memfd_create");
	if (otm_open_fd(fd, page(pages), OTM_CREATE, &region))
		errx(1, "%s", otm_open_error());
	close(fd);
	return region;
}

/* Pass on the result of a call, or exit if it is an error. */
static inline int must(int result)
{
	if (result < 0)
		errx(1, "%s", otm_strerror(result));
	return result;
}

static inline void expect(const char *what, long seen, long expected)
{
	if (seen != expected)
		errx(1, "%s: %ld instead of %ld", what, seen, expected);
}

/* Wait for any child. Returns its exit status, or its signal, negated. */
static inline int reap(void)
{
	int status;

	if (wait(&status) < 0)
		err(1, "wait");
	return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
}

#endif
