// SPDX-License-Identifier: GPL-2.0
/* The module's own memory: charged to the caller's cgroup, and counted. */

#include <linux/mm.h>
#include <linux/slab.h>

#include "module.h"

struct octm_totals octm_totals;

void *octm_host_alloc(size_t size)
{
	void *object = kvzalloc(size, OCTM_GFP);

	if (object)
		atomic_long_add(kmalloc_size_roundup(size), &octm_totals.bytes);
	return object;
}

void octm_host_free(void *object, size_t size)
{
	atomic_long_sub(kmalloc_size_roundup(size), &octm_totals.bytes);
	kvfree(object);
}

struct page *octm_frame_alloc(gfp_t gfp)
{
	struct page *frame = alloc_page(gfp);

	if (frame)
		atomic_long_add(PAGE_SIZE, &octm_totals.bytes);
	return frame;
}

struct page *octm_host_frame_alloc(void)
{
	return octm_frame_alloc(OCTM_GFP);
}

void octm_host_frame_free(struct page *frame)
{
	atomic_long_sub(PAGE_SIZE, &octm_totals.bytes);
	put_page(frame);
}
