// SPDX-License-Identifier: MIT
/*
 * Finding room: next fit over the groups.
 *
 * A table that is touched stays claimed, and so is lost to other transactions. So
 * the search reads committed copies, and touches only a table that looks promising.
 */

#include <string.h>

#include "heap.h"

/* Pages of an object that are touched without first asking whether they are holes. */
#define EAGER_PAGES	16
#define NO_GROUP	UINT32_MAX

enum sweep {
	SWEEP_ONWARD,	/* from the cursor; it may stop short of unused groups */
	SWEEP_ALL,
	SWEEP_THOROUGH,	/* also wait for blocks, and look for room that is not committed */
};

struct search {
	const struct heap *heap;
	struct heap_cursor *cursor;
	uint64_t pages;
	uint32_t class;
	enum page_state head;
	uint64_t offset;		/* the result */

	enum sweep sweep;
	unsigned int flags;		/* for otm_try_touch() */
	uint32_t next;			/* the group to visit */
	uint32_t trusted;		/* groups before this are touched without reading them */
	uint64_t floor;			/* no run starts below this page */
	uint64_t run_start, run_end;	/* the free pages just seen */
	bool met_claim, collected;
};

/* Steps return an error, or one of these. */
enum { KEEP_LOOKING, FOUND };

static int skip_if_busy(struct search *search, int error)
{
	search->met_claim |= heap_is_busy(error);
	return heap_is_busy(error) ? KEEP_LOOKING : error;
}

/* The part of a group that is inside the region. */
static uint64_t group_end(const struct heap *heap, const struct heap_group *group)
{
	uint64_t end = group->first + group->nr_pages;

	return end < heap->nr_pages ? end : heap->nr_pages;
}

/* Extend the run through the group. Returns whether it has become long enough. */
static bool extend_run(struct search *search, const struct heap_group *group,
		       const struct heap_table *table)
{
	uint64_t page = group->first > search->floor ? group->first : search->floor;

	for (; page < group_end(search->heap, group); page++) {
		if (table->states[page - group->first] != PAGE_FREE)
			continue;
		if (page != search->run_end)
			search->run_start = page;
		search->run_end = page + 1;
		if (search->run_end - search->run_start == search->pages)
			return true;
	}
	return false;
}

/* The next page of the run, from @page on, that may not be zero. */
static uint64_t next_to_clear(const struct search *search, uint64_t page)
{
	if (page < search->run_start + EAGER_PAGES || page >= search->run_end)
		return page;
	return otmi_heap_next_data(search->heap, page);
}

/* The run cannot have @page. Go back and look on from the page @floor. */
static int reject_run(struct search *search, uint64_t page, uint64_t floor)
{
	struct heap_group group;

	otmi_group_of(page, &group);
	/* The copies may have hidden the caller's own allocations, so do not go by them again. */
	search->trusted = search->next;
	search->next = group.index;
	search->floor = floor;
	search->run_end = 0;
	return KEEP_LOOKING;
}

/* Touch the run's tables and pages, and see that it really is free. */
static int hold_run(struct search *search)
{
	const struct heap *heap = search->heap;
	struct heap_group group = { 0 };
	const struct heap_table *table = NULL;
	uint64_t page;
	int err;

	for (page = search->run_start; page < search->run_end; page++) {
		if (!table || page == group.first + group.nr_pages) {
			otmi_group_of(page, &group);
			err = otmi_table_touch(heap, &group, search->flags);
			if (err)
				return skip_if_busy(search, err) ?:
				       reject_run(search, page, group.first + group.nr_pages);
			table = heap_page(heap, group.table);
		}
		if (table->states[page - group.first] != PAGE_FREE)
			return reject_run(search, page, page + 1);
	}
	/* A transaction that used an object before it was freed still claims its pages. */
	for (page = search->run_start; page < search->run_end;
	     page = next_to_clear(search, page + 1)) {
		err = otmi_heap_touch(heap, page, search->flags);
		if (err)
			return skip_if_busy(search, err) ?: reject_run(search, page, page + 1);
	}
	return FOUND;
}

static void mark_run(const struct search *search)
{
	struct heap_group group = { 0 };
	struct heap_table *table = NULL;
	uint64_t page;

	for (page = search->run_start; page < search->run_end; page++) {
		if (!table || page == group.first + group.nr_pages) {
			otmi_group_of(page, &group);
			table = otmi_table_edit(search->heap, &group);
		}
		table->states[page - group.first] =
			(page == search->run_start ? search->head : PAGE_TAIL) |
			(page + 1 < search->run_end ? PAGE_MORE : 0);
	}
}

static int take_run(struct search *search, const struct heap_group *group)
{
	const struct heap *heap = search->heap;
	int ret = hold_run(search);
	uint64_t page;

	if (ret != FOUND)
		return ret;
	for (page = search->run_start; page < search->run_end;
	     page = next_to_clear(search, page + 1))
		memset(heap_page(heap, page), 0, heap->page_size);

	if (search->class == CLASS_PAGES) {
		mark_run(search);
		search->offset = heap_offset(heap, search->run_start);
		return FOUND;
	}
	otmi_slab_make(heap, group, search->run_start, search->class);
	return otmi_slab_alloc(heap, group, search->run_start, search->class, &search->offset) ?:
	       FOUND;
}

/* The group's next slab with room, from @page on; or 0. */
static uint64_t next_slab(const struct search *search, const struct heap_group *group,
			  const struct heap_table *table, uint64_t page)
{
	uint64_t end = group_end(search->heap, group);
	const uint8_t *state;

	if (search->class == CLASS_PAGES || page >= end)
		return 0;
	state = memchr(&table->states[page - group->first], (int)(PAGE_ROOM + search->class),
		       end - page);
	return state ? group->first + (state - table->states) : 0;
}

static int take_slot(struct search *search, const struct heap_group *group)
{
	const struct heap *heap = search->heap;
	const struct heap_table *table = heap_page(heap, group->table);
	uint64_t page;
	int err;

	for (page = group->first; (page = next_slab(search, group, table, page)); page++) {
		err = otmi_heap_touch(heap, page, search->flags);
		if (!err)
			return otmi_slab_alloc(heap, group, page, search->class, &search->offset) ?:
			       FOUND;
		if (skip_if_busy(search, err))
			return err;
	}
	return KEEP_LOOKING;
}

/* Collecting a slot claims its slab, which only those who asked for packing expect. */
static bool may_touch_slabs(const struct search *search)
{
	return search->class != CLASS_PAGES || search->heap->alone ||
	       search->sweep == SWEEP_THOROUGH;
}

static int visit_touched(struct search *search, const struct heap_group *group)
{
	const struct heap *heap = search->heap;
	int ret = otmi_table_touch(heap, group, search->flags);

	if (ret)
		return skip_if_busy(search, ret);
	ret = otmi_notes_collect(heap, group, may_touch_slabs(search), search->flags);
	if (ret < 0)
		return ret;
	search->collected |= ret > 0;
	search->met_claim |= !!((const struct heap_table *)heap_page(heap, group->table))->nr_notes;
	ret = take_slot(search, group);
	if (ret == KEEP_LOOKING && extend_run(search, group, heap_page(heap, group->table)))
		ret = take_run(search, group);
	return ret;
}

/*
 * Freed pages keep their memory, so they should be used again before new ones are.
 * But a sweep reads every table, so it must be earned by a page served for each.
 */
static bool should_turn_back(const struct search *search, const struct heap_group *group)
{
	return search->sweep == SWEEP_ONWARD &&
	       search->cursor->served >= heap_offset(search->heap, group->index);
}

static int visit(struct search *search, const struct heap_group *group)
{
	const struct heap *heap = search->heap;
	uint64_t run_start = search->run_start, run_end = search->run_end;
	struct heap_table copy;
	int err;

	if (group->index < search->trusted ||
	    (search->sweep == SWEEP_THOROUGH && heap_has_freed(heap, group->index)))
		return visit_touched(search, group);

	err = otmi_table_read(heap, group, &copy);
	if (err)
		return err;
	if (!copy.magic && should_turn_back(search, group)) {
		search->next = NO_GROUP;
		return KEEP_LOOKING;
	}
	if (!otmi_notes_due(heap, &copy, may_touch_slabs(search)) &&
	    !next_slab(search, group, &copy, group->first) && !extend_run(search, group, &copy))
		return KEEP_LOOKING;
	search->run_start = run_start;
	search->run_end = run_end;
	return visit_touched(search, group);
}

static int sweep(struct search *search, enum sweep kind)
{
	struct heap_cursor *cursor = search->cursor;
	int ret = KEEP_LOOKING;

	search->sweep = kind;
	search->flags = kind == SWEEP_THOROUGH ? 0 : OTM_TOUCH_NOWAIT;
	search->next = kind == SWEEP_ONWARD ? cursor->group : 0;
	search->trusted = kind == SWEEP_ONWARD && search->pages == 1 ? cursor->group + 1 : 0;
	search->floor = 0;
	search->run_end = 0;
	search->met_claim = false;
	search->collected = false;
	if (kind != SWEEP_ONWARD)
		cursor->served = 0;

	while (ret == KEEP_LOOKING && search->next < search->heap->nr_groups) {
		const struct heap_group group = otmi_group_at(search->next++);

		ret = visit(search, &group);
		if (ret == FOUND)
			cursor->group = group.index;
	}
	return ret;
}

/* Inside a block. @head is the state for the first page of an object that is not packed. */
int otmi_heap_alloc(const struct heap *heap, uint64_t size, uint32_t class, enum page_state head,
		    uint64_t *offset)
{
	struct search search = {
		.heap = heap,
		.cursor = &heap->hints->cursors[class],
		.pages = (size - 1) / heap->page_size + 1,
		.class = class,
		.head = head,
	};
	int ret;

	if (search.pages > 1 && search.pages > otmi_longest_run(heap->nr_pages))
		return -ENOSPC;
	ret = sweep(&search, SWEEP_ONWARD) ?: sweep(&search, SWEEP_ALL) ?:
	      sweep(&search, SWEEP_THOROUGH);
	/* What was collected may lie in groups that the sweep had passed. */
	if (ret == KEEP_LOOKING && search.collected)
		ret = sweep(&search, SWEEP_THOROUGH);
	if (ret == KEEP_LOOKING)
		return search.met_claim ? -EBUSY : -ENOSPC;
	if (ret < 0)
		return ret;
	search.cursor->served += class == CLASS_PAGES ? heap_offset(heap, search.pages) : size;
	*offset = search.offset;
	return 0;
}

struct request {
	struct heap heap;
	uint64_t size;
	uint32_t class;
	uint64_t *offset;
};

static int alloc_body(struct otm_region *region, void *arg)
{
	const struct request *request = arg;

	(void)region;
	return otmi_heap_alloc(&request->heap, request->size, request->class, PAGE_HEAD,
			       request->offset);
}

int otm_alloc(struct otm_region *region, uint64_t size, unsigned int flags, uint64_t *offset)
{
	struct request request = {
		.size = size,
		.class = flags & OTM_PACKED ? otmi_slab_class(size) : CLASS_PAGES,
	};

	if (!size || !offset || flags & ~OTM_PACKED)
		return -EINVAL;
	request.offset = offset;
	return otmi_heap_open(&request.heap, region) ?: otm_isolated(region, alloc_body, &request);
}
