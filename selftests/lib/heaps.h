/* SPDX-License-Identifier: MIT */
/* For tests of the heap. One thread with several handles is several participants. */
#ifndef HEAPS_H
#define HEAPS_H

#include <errno.h>
#include <unistd.h>

#include <otm.h>

#include "bare.h"

#define HEAP_TIMEOUT 600

/* These end the test if they fail. */
struct otm_region *heaps_open(int file, unsigned int flags);
struct otm_region *heaps_open_in_txn(int file);
uint64_t heaps_alloc(struct otm_region *region, uint64_t size, unsigned int flags);
struct otm_heap_usage heaps_usage(struct otm_region *region);

/* Joins and merges in the region so far. */
uint64_t heaps_entanglements(struct otm_region *region);

/* Allocate until that fails, which must be for want of space. Returns how many. */
uint64_t heaps_fill(struct otm_region *region, uint64_t size, unsigned int flags,
		    uint64_t *offsets);

#endif
