// SPDX-License-Identifier: MIT
/* What the module's memory grows by, for each page touched and for each page written. */

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "bench.h"

#define PAGES 16384

static long module_bytes(void)
{
	static const char path[] = "/sys/class/misc/octm/memory";
	FILE *file = fopen(path, "r");
	long bytes;

	if (!file || fscanf(file, "%ld", &bytes) != 1)
		fail(path, strerror(errno));
	fclose(file);
	return bytes;
}

/* Returns the module's memory, so that as a body it measures a running transaction. */
static int touch(struct otm_region *region, void *unused)
{
	volatile char *base = otm_base(region);

	(void)unused;
	for (uint64_t offset = 0; offset < otm_size(region); offset += otm_size(region) / PAGES)
		base[offset] = 1;
	return (int)module_bytes();
}

void report_memory(void)
{
	struct otm_region *dense = new_region(PAGES * PAGE_BYTES);
	struct otm_region *sparse = new_region(256 * PAGES * PAGE_BYTES);
	long start = module_bytes(), touched = touch(dense, NULL);
	long written = must(otm_atomic(dense, touch, NULL, NULL), "otm_atomic");
	long after = module_bytes();

	printf("memory touched-page %.1f bytes\n", (double)(touched - start) / PAGES);
	printf("memory written-page %.1f bytes, while its transaction runs\n",
	       (double)(written - touched) / PAGES);
	printf("memory pool %ld bytes, after that transaction\n", after - touched);
	printf("memory lone-touched-page %.1f bytes, with no touched neighbour\n",
	       (double)(touch(sparse, NULL) - after) / PAGES);
	otm_close(dense);
	otm_close(sparse);
}
