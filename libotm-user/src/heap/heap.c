// SPDX-License-Identifier: MIT
/* The start of each call, the ways to see a page, and offsets. */

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "heap.h"

#define HINTED_REGIONS 4

/* Not a __thread array: dlopen() has little static TLS to spare. */
static pthread_key_t hints_key;
static bool has_key;
static __thread unsigned int victim;

static void make_key(void)
{
	has_key = !pthread_key_create(&hints_key, free);
}

static struct heap_hints *thread_hints(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	struct heap_hints *all;

	pthread_once(&once, make_key);
	if (!has_key)
		return NULL;
	all = pthread_getspecific(hints_key);
	if (all)
		return all;
	all = calloc(HINTED_REGIONS, sizeof(*all));
	if (!pthread_setspecific(hints_key, all))
		return all;
	free(all);
	return NULL;
}

static struct heap_hints *hints_for(const struct otm_region *region)
{
	struct heap_hints *hints, *all = thread_hints();

	if (!all)
		return NULL;
	for (hints = all; hints < all + HINTED_REGIONS; hints++)
		if (hints->ino == region->ino && hints->dev == region->dev)
			return hints;
	hints = &all[victim++ % HINTED_REGIONS];
	*hints = (struct heap_hints){ .dev = region->dev, .ino = region->ino };
	return hints;
}

int otmi_heap_open(struct heap *heap, struct otm_region *region)
{
	struct otm_part *part;
	int err = otmi_part_get(region, &part);

	if (err)
		return err;
	heap->region = region;
	heap->base = part->base;
	heap->hints = hints_for(region);
	if (!heap->hints)
		return -ENOMEM;
	heap->page_size = getpagesize();
	heap->nr_pages = region->size / heap->page_size;
	heap->nr_groups = otmi_groups_below(heap->nr_pages);
	heap->alone = !otmi_in_block(part) && otmi_state(part) == OCTM_STATE_PLAIN;

	if (!otmi_in_block(part) && (heap->alone || heap->hints->epoch != part->status->epoch))
		memset(heap->hints->freed, 0, sizeof(heap->hints->freed));
	heap->hints->epoch = part->status->epoch;
	return 0;
}

/* A block keeps its pages, so one packed allocation after another needs no system call. */
int otmi_heap_touch(const struct heap *heap, uint64_t page, unsigned int flags)
{
	struct heap_hints *hints = heap->hints;
	int err;

	if (hints->attempt != otmi_self.attempts) {
		hints->attempt = otmi_self.attempts;
		hints->held[0] = UINT64_MAX;
		hints->held[1] = UINT64_MAX;
	}
	if (hints->held[0] == page)
		return 0;
	if (hints->held[1] != page) {
		err = otm_try_touch(heap->region, heap_offset(heap, page), flags);
		if (err)
			return err;
	}
	hints->held[1] = hints->held[0];
	hints->held[0] = page;
	return 0;
}

/* It reaches past the region, as far as the file has grown. Beyond that are zeros. */
int otmi_heap_peek(const struct heap *heap, uint64_t offset, void *buffer, size_t length)
{
	ssize_t got = pread(heap->region->file, buffer, length, (off_t)offset);

	if (got < 0)
		return -errno;
	memset((char *)buffer + got, 0, length - got);
	return 0;
}

/* Skip the file's holes: pages that nobody has touched, which are zero in every view. */
uint64_t otmi_heap_next_data(const struct heap *heap, uint64_t page)
{
	off_t data = lseek(heap->region->file, (off_t)heap_offset(heap, page), SEEK_DATA);

	if (data < 0)
		return errno == ENXIO ? UINT64_MAX : page;
	return (uint64_t)data / heap->page_size;
}

void *otm_at(struct otm_region *region, uint64_t offset, uint64_t size)
{
	char *base = otm_base(region);

	if (!base || !offset || offset >= region->size || size > region->size - offset)
		return NULL;
	return base + offset;
}

uint64_t otm_offset(struct otm_region *region, const void *address)
{
	const char *base = otm_base(region);
	uintptr_t offset = (uintptr_t)address - (uintptr_t)base;

	return base && offset < region->size ? offset : 0;
}
