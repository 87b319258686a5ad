// SPDX-License-Identifier: MIT
/* Giving pages back, at once or by way of a note that is parked and later collected. */

#include <string.h>

#include "heap.h"

/* How many tables, from the object's own on, are searched for an earlier free of a slot. */
#define NEAR_TABLES 4U

/* Follow the object that starts at @page: to touch and check its tables, or to free it. */
static int walk_object(const struct heap *heap, uint64_t page, unsigned int flags, bool release)
{
	uint8_t expected = PAGE_HEAD, state = PAGE_MORE;
	struct heap_group group = { 0 };
	struct heap_table *table = NULL;
	int err;

	for (; state & PAGE_MORE; page++, expected = PAGE_TAIL) {
		if (!table || page == group.first + group.nr_pages) {
			if (!otmi_group_of(page, &group))
				return -EUCLEAN;
			/* The tables of a zone come before all its objects, so this is in reach. */
			err = release ? 0 : otmi_table_touch(heap, &group, flags);
			if (err)
				return err;
			table = heap_page(heap, group.table);
			heap_note_freed(heap, group.index);
		}
		state = table->states[page - group.first];
		if ((state & ~PAGE_MORE) != expected)
			return -EUCLEAN;
		if (release)
			table->states[page - group.first] = PAGE_FREE;
	}
	return 0;
}

/* Mark an object's pages free, unless one of their tables is busy. */
int otmi_heap_release(const struct heap *heap, uint64_t page, unsigned int flags)
{
	return walk_object(heap, page, flags, false) ?: walk_object(heap, page, flags, true);
}

static int collect_object(const struct heap *heap, uint64_t offset, unsigned int flags)
{
	struct heap_tomb tomb;
	int err = otmi_heap_peek(heap, offset, &tomb, sizeof(tomb));

	if (err)
		return err;
	/* A damaged note must not free an object that is alive. */
	if (!heap_is_tomb(&tomb, offset))
		return -EUCLEAN;
	return otmi_heap_release(heap, offset / heap->page_size, flags);
}

/* The slab may have gone, or the slot may have been freed twice; then the note is void. */
static int collect_slot(const struct heap *heap, const struct heap_group *group,
			const struct heap_note *note, unsigned int flags)
{
	const struct heap_table *table = heap_page(heap, group->table);
	uint64_t page = note->offset / heap->page_size;
	struct heap_slab *slab = heap_page(heap, page);
	int slot, err = otmi_table_touch(heap, group, flags);

	if (err || !heap_is_slab(table->states[page - group->first]))
		return err;
	err = otmi_heap_touch(heap, page, flags);
	if (err)
		return err;
	if (otmi_slab_check(heap, page, slab))
		return -EUCLEAN;
	if (note->stamp && note->serial == slab->serial) {
		slot = otmi_slab_slot(heap, slab, note->offset);
		if (slot < 0 || (slab->stamps[slot] && !slab->used))
			return -EUCLEAN;
		if (slab->stamps[slot] == note->stamp) {
			slab->stamps[slot] = 0;
			slab->used--;
		}
	}
	otmi_slab_report(heap, group, page);
	return 0;
}

/* One beyond the region is left for those who opened the file after it grew. */
static bool is_due(const struct heap *heap, const struct heap_note *note, bool packed)
{
	return note->offset / heap->page_size < heap->nr_pages &&
	       (packed || !(note->offset % heap->page_size));
}

bool otmi_notes_due(const struct heap *heap, const struct heap_table *table, bool packed)
{
	uint32_t i;

	for (i = 0; i < table->nr_notes; i++)
		if (is_due(heap, &table->notes[i], packed))
			return true;
	return false;
}

/* Carry out a touched table's notes, those for slabs only if @packed. Returns how many. */
int otmi_notes_collect(const struct heap *heap, const struct heap_group *group, bool packed,
		       unsigned int flags)
{
	struct heap_table *table = heap_page(heap, group->table);
	uint64_t busy_page = UINT64_MAX;
	uint32_t i = table->nr_notes;
	int err, count = 0;

	while (i--) {
		struct heap_note *note = &table->notes[i];
		uint64_t page = note->offset / heap->page_size;
		struct heap_group home;

		if (page == busy_page || !is_due(heap, note, packed))
			continue;
		if (!otmi_group_of(page, &home))
			return -EUCLEAN;
		if (note->offset % heap->page_size)
			err = collect_slot(heap, &home, note, flags);
		else
			err = collect_object(heap, note->offset, flags);
		if (heap_is_busy(err)) {
			busy_page = page;
			continue;
		}
		if (err)
			return err;
		*note = table->notes[--table->nr_notes];
		table->notes[table->nr_notes] = (struct heap_note){ 0 };
		count++;
	}
	return count;
}

static bool has_note(const struct heap_note *notes, uint32_t count, const struct heap_note *note)
{
	while (count--)
		if (!memcmp(&notes[count], note, sizeof(*note)))
			return true;
	return false;
}

static int park_in(const struct heap *heap, uint32_t index, const struct heap_note *note,
		   unsigned int flags)
{
	const struct heap_group group = otmi_group_at(index);
	struct heap_table *table = heap_page(heap, group.table);
	int err = otmi_table_touch(heap, &group, flags);

	if (err)
		return err;
	if (has_note(table->notes, table->nr_notes, note))
		return note->stamp ? -EINVAL : 0;
	/* Slabs are left alone: the caller is in the middle of changing one. */
	if (table->nr_notes == TABLE_NOTES)
		err = otmi_notes_collect(heap, &group, false, flags);
	if (err < 0)
		return err;
	if (table->nr_notes == TABLE_NOTES)
		return -EBUSY;
	otmi_table_edit(heap, &group);
	table->notes[table->nr_notes++] = *note;
	return 0;
}

/* Put the note in the first table, from the group @home on, that will have it. */
int otmi_note_park(const struct heap *heap, uint32_t home, const struct heap_note *note)
{
	int err = -EBUSY;
	uint32_t i;

	for (i = 0; err == -EBUSY && i < heap->nr_groups; i++)
		err = park_in(heap, (home + i) % heap->nr_groups, note, 0);
	return err;
}

/*
 * Returns 1 if the same note is parked near @home. To be sure would take a look at
 * every table, since those passed over may have been claimed without leaving a trace.
 */
int otmi_note_is_parked(const struct heap *heap, uint32_t home, const struct heap_note *note)
{
	struct heap_table copy;
	uint32_t i;
	int err;

	for (i = 0; i < NEAR_TABLES && i < heap->nr_groups; i++) {
		const struct heap_group group = otmi_group_at((home + i) % heap->nr_groups);

		err = otmi_heap_peek(heap, heap_offset(heap, group.table), &copy,
				     offsetof(struct heap_table, roots));
		if (err)
			return err;
		if (copy.nr_notes <= TABLE_NOTES && has_note(copy.notes, copy.nr_notes, note))
			return 1;
	}
	return 0;
}
