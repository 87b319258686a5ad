/* SPDX-License-Identifier: MIT */
/*
 * The heap's pages are dealt into groups, each described by one page, its table.
 * No page is common to all callers. A transaction allocates from a group whose
 * table nobody else claims, and thereby keeps the others off that group.
 *
 * There are three ways to see a page. Touching it is exact, but claims. A committed
 * read misses what is tentative. A peek at the file shows everyone's stores at once,
 * so it is trusted only to say whether a page concerns the caller.
 *
 * Inside a caller's block nothing undoes a failed call, so each takes all the
 * pages that it needs before it stores to any.
 */
#ifndef OTM_HEAP_INTERNAL_H
#define OTM_HEAP_INTERNAL_H

#include "../internal.h"
#include "format.h"

#define CLASS_PAGES	NR_CLASSES	/* in place of a class: not packed */
#define FREED_BITS	1024U

/* What a thread remembers of one region. A wrong hint costs only time. */
struct heap_hints {
	uint64_t dev, ino;
	struct heap_cursor {
		uint32_t group;		/* that served last */
		uint64_t served;	/* bytes, since the last sweep from the start */
	} cursors[NR_CLASSES + 1];
	uint64_t epoch;
	uint8_t freed[FREED_BITS / 8];	/* groups, hashed, that may have tentative room */

	/* These are exact: the last two pages that one run of a block's body was given. */
	uint64_t attempt;
	uint64_t held[2];
};

/* One call's view of the heap. */
struct heap {
	struct otm_region *region;
	char *base;			/* NULL for an observer */
	struct heap_hints *hints;
	uint64_t nr_pages;
	uint32_t page_size;
	uint32_t nr_groups;		/* whose tables are inside the region */
	bool alone;			/* in no transaction, and no block but its own */
};

struct heap_group {
	uint32_t index;
	uint32_t nr_pages;		/* whether or not the region reaches that far */
	uint64_t table;			/* these two are page numbers */
	uint64_t first;
};

/* Where a slot is, in a slab of some class. */
struct heap_slots {
	uint32_t size;
	uint32_t count;
	uint32_t start;
};

static inline uint64_t heap_offset(const struct heap *heap, uint64_t page)
{
	return page * heap->page_size;
}

static inline void *heap_page(const struct heap *heap, uint64_t page)
{
	return heap->base + heap_offset(heap, page);
}

/* Another transaction claims the page, or another block holds it. */
static inline bool heap_is_busy(int error)
{
	return error == -EBUSY || error == -EALREADY;
}

static inline bool heap_is_slab(uint8_t state)
{
	return state == PAGE_FULL || (state >= PAGE_ROOM && state < PAGE_ROOM + NR_CLASSES);
}

static inline bool heap_is_tomb(const struct heap_tomb *tomb, uint64_t offset)
{
	return tomb->magic == (TOMB_MAGIC ^ offset) && tomb->inverse == ~tomb->magic;
}

/* heap.c */
int otmi_heap_open(struct heap *heap, struct otm_region *region);
int otmi_heap_touch(const struct heap *heap, uint64_t page, unsigned int flags);
int otmi_heap_peek(const struct heap *heap, uint64_t offset, void *buffer, size_t length);
uint64_t otmi_heap_next_data(const struct heap *heap, uint64_t page);

/* group.c */
struct heap_group otmi_group_at(uint32_t index);
bool otmi_group_of(uint64_t page, struct heap_group *group);
uint32_t otmi_groups_below(uint64_t page);
uint64_t otmi_longest_run(uint64_t nr_pages);
int otmi_table_check(const struct heap *heap, uint32_t index, const struct heap_table *table);
int otmi_table_read(const struct heap *heap, const struct heap_group *group,
		    struct heap_table *copy);
int otmi_table_touch(const struct heap *heap, const struct heap_group *group, unsigned int flags);
struct heap_table *otmi_table_edit(const struct heap *heap, const struct heap_group *group);

/* slab.c */
uint32_t otmi_slab_class(uint64_t size);
struct heap_slots otmi_slab_slots(const struct heap *heap, uint32_t class);
int otmi_slab_check(const struct heap *heap, uint64_t page, const struct heap_slab *slab);
int otmi_slab_slot(const struct heap *heap, const struct heap_slab *slab, uint64_t offset);
void otmi_slab_make(const struct heap *heap, const struct heap_group *group, uint64_t page,
		    uint32_t class);
int otmi_slab_alloc(const struct heap *heap, const struct heap_group *group, uint64_t page,
		    uint32_t class, uint64_t *offset);
void otmi_slab_report(const struct heap *heap, const struct heap_group *group, uint64_t page);

/* alloc.c */
int otmi_heap_alloc(const struct heap *heap, uint64_t size, uint32_t class, enum page_state head,
		    uint64_t *offset);

/* collect.c */
int otmi_heap_release(const struct heap *heap, uint64_t page, unsigned int flags);
bool otmi_notes_due(const struct heap *heap, const struct heap_table *table, bool packed);
int otmi_notes_collect(const struct heap *heap, const struct heap_group *group, bool packed,
		       unsigned int flags);
int otmi_note_park(const struct heap *heap, uint32_t home, const struct heap_note *note);
int otmi_note_is_parked(const struct heap *heap, uint32_t home, const struct heap_note *note);

static inline void heap_note_freed(const struct heap *heap, uint32_t group)
{
	heap->hints->freed[group % FREED_BITS / 8] |= 1U << group % 8;
}

static inline bool heap_has_freed(const struct heap *heap, uint32_t group)
{
	return heap->hints->freed[group % FREED_BITS / 8] & 1U << group % 8;
}

#endif
