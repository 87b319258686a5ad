// SPDX-License-Identifier: MIT
/*
 * Freeing. If another transaction claims the table or slab that records the object,
 * the free is parked as a note instead, unless that transaction has itself allocated
 * or freed this very object. Then the two are its users, and merge.
 */

#include <string.h>

#include "heap.h"

/* Read bytes of a claimed page. Returns 1 if the claim has changed them, or else 0. */
static int read_claimed(const struct heap *heap, uint64_t offset, void *committed, size_t length)
{
	char tentative[sizeof(struct heap_slab)];
	int err = otmi_heap_peek(heap, offset, tentative, length) ?:
		  otm_read_committed(heap->region, offset, committed, length);

	return err ? err : !!memcmp(tentative, committed, length);
}

/* The state of the page, or an error. */
static int page_state(const struct heap *heap, const struct heap_group *group, uint64_t page)
{
	const struct heap_table *table = heap_page(heap, group->table);
	const uint8_t *place = &table->states[page - group->first];
	int ret = otmi_heap_touch(heap, group->table, 0);
	uint8_t state;

	if (ret == -EBUSY) {
		ret = read_claimed(heap, (const char *)place - heap->base, &state, sizeof(state));
		if (!ret)
			return state;
	}
	if (ret < 0)
		return ret;
	return otmi_table_check(heap, group->index, table) ?: *place;
}

/* A free is a store to the object, so it merges with those who use the first page. */
static int free_object(const struct heap *heap, const struct heap_group *group, uint64_t offset)
{
	const struct heap_note note = { .offset = offset };
	uint64_t page = offset / heap->page_size;
	struct heap_tomb *tomb = heap_page(heap, page);
	int ret = page_state(heap, group, page);

	if (ret < 0)
		return ret;
	if ((ret & ~PAGE_MORE) == PAGE_ROOT)
		return -EPERM;
	if ((ret & ~PAGE_MORE) != PAGE_HEAD || heap_is_tomb(tomb, offset))
		return -EINVAL;

	/* The table may have been busy, and changed before the object's page was held. */
	ret = page_state(heap, group, page);
	if (ret < 0 || (ret & ~PAGE_MORE) != PAGE_HEAD)
		return ret < 0 ? ret : -EINVAL;
	ret = otmi_heap_release(heap, page, 0);
	if (ret == -EBUSY)
		ret = otmi_note_park(heap, group->index, &note);
	if (ret)
		return ret;
	tomb->magic = TOMB_MAGIC ^ offset;
	tomb->inverse = ~tomb->magic;
	return 0;
}

static int check_not_parked(const struct heap *heap, const struct heap_group *group,
			    const struct heap_note *note)
{
	int ret = note->stamp ? otmi_note_is_parked(heap, group->index, note) : 1;

	return ret > 0 ? -EINVAL : ret;
}

/* This touches the slab. Its table need hear only of a first free slot, or a last object. */
static int free_slot(const struct heap *heap, const struct heap_group *group, uint64_t offset)
{
	uint64_t page = offset / heap->page_size;
	struct heap_slab *slab = heap_page(heap, page);
	int err, slot = otmi_slab_slot(heap, slab, offset);
	struct heap_note note = { .offset = offset };
	bool report;

	if (slot < 0)
		return slot;
	err = check_not_parked(heap, group,
			       &(struct heap_note){ offset, slab->serial, slab->stamps[slot] });
	if (err)
		return err;
	if (!slab->used)
		return -EUCLEAN;

	report = slab->used == 1 || slab->used == otmi_slab_slots(heap, slab->class).count;
	if (report) {
		const struct heap_table *table = heap_page(heap, group->table);

		err = otmi_table_touch(heap, group, 0);
		if (!err && !heap_is_slab(table->states[page - group->first]))
			return -EUCLEAN;
		report = !err;
		if (err == -EBUSY)
			err = otmi_note_park(heap, group->index, &note);
		if (err)
			return err;
	}
	slab->stamps[slot] = 0;
	slab->used--;
	if (report)
		otmi_slab_report(heap, group, page);
	return 0;
}

static int free_claimed_slot(const struct heap *heap, const struct heap_group *group,
			     uint64_t offset)
{
	uint64_t start = offset - offset % heap->page_size;
	struct heap_note note = { .offset = offset };
	struct heap_slab slab;
	int slot, ret;

	/* Only the magic number and the serial say which slab it is; the rest may change. */
	ret = read_claimed(heap, start, &slab, offsetof(struct heap_slab, stamp));
	if (!ret)
		ret = otm_read_committed(heap->region, start, &slab, sizeof(slab));
	if (!ret) {
		slot = otmi_slab_slot(heap, &slab, offset);
		if (slot < 0)
			return slot;
		ret = read_claimed(heap, start + sizeof(slab) + slot * sizeof(*slab.stamps),
				   &note.stamp, sizeof(note.stamp));
	}
	if (ret)
		return ret < 0 ? ret : free_slot(heap, group, offset);
	note.serial = slab.serial;
	return check_not_parked(heap, group, &note) ?: otmi_note_park(heap, group->index, &note);
}

struct request {
	struct heap heap;
	uint64_t offset;
};

static int free_body(struct otm_region *region, void *arg)
{
	const struct request *request = arg;
	const struct heap *heap = &request->heap;
	uint64_t offset = request->offset, page = offset / heap->page_size;
	struct heap_group group;
	int err;

	(void)region;
	if (page >= heap->nr_pages)
		return -ERANGE;
	if (!otmi_group_of(page, &group))
		return -EINVAL;
	if (!(offset % heap->page_size))
		return free_object(heap, &group, offset);
	err = otmi_heap_touch(heap, page, 0);
	if (err == -EBUSY)
		return free_claimed_slot(heap, &group, offset);
	return err ? err : free_slot(heap, &group, offset);
}

int otm_free(struct otm_region *region, uint64_t offset)
{
	struct request request = { .offset = offset };
	int err = otmi_heap_open(&request.heap, region);

	return err || !offset ? err : otm_isolated(region, free_body, &request);
}
