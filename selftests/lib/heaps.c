// SPDX-License-Identifier: MIT

#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>

#include "heaps.h"

static void must(int error, const char *what)
{
	if (!error)
		return;
	fprintf(stderr, "# %s: %s\n", what, otm_strerror(error));
	abort();
}

struct otm_region *heaps_open(int file, unsigned int flags)
{
	struct otm_region *region;

	must(otm_open_fd(file, 0, flags, &region), "open");
	return region;
}

struct otm_region *heaps_open_in_txn(int file)
{
	struct otm_region *region = heaps_open(file, 0);

	must(otm_begin(region, NULL), "begin");
	return region;
}

uint64_t heaps_alloc(struct otm_region *region, uint64_t size, unsigned int flags)
{
	uint64_t offset;

	must(otm_alloc(region, size, flags, &offset), "alloc");
	return offset;
}

struct otm_heap_usage heaps_usage(struct otm_region *region)
{
	struct otm_heap_usage usage;

	must(otm_heap_check(region, &usage), "check");
	return usage;
}

uint64_t heaps_entanglements(struct otm_region *region)
{
	struct octm_stats stats;

	must(ioctl(otm_fd(region), OCTM_IOC_STATS, &stats) ? -errno : 0, "stats");
	return stats.joins + stats.merges;
}

uint64_t heaps_fill(struct otm_region *region, uint64_t size, unsigned int flags,
		    uint64_t *offsets)
{
	uint64_t offset, count = 0;
	int err;

	while (!(err = otm_alloc(region, size, flags, offsets ? &offsets[count] : &offset)))
		count++;
	must(err == -ENOSPC ? 0 : err, "fill");
	return count;
}
