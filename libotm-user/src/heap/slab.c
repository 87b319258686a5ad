// SPDX-License-Identifier: MIT
/* Slabs: pages of packed objects of one size. */

#include <string.h>

#include "heap.h"

static const uint16_t slot_sizes[] = SLOT_SIZES;

_Static_assert(sizeof(slot_sizes) == NR_CLASSES * sizeof(*slot_sizes), "a size for each class");

uint32_t otmi_slab_class(uint64_t size)
{
	uint32_t class = 0;

	while (class < NR_CLASSES && slot_sizes[class] < size)
		class++;
	return class;
}

struct heap_slots otmi_slab_slots(const struct heap *heap, uint32_t class)
{
	uint32_t size = slot_sizes[class];
	uint32_t count = (heap->page_size - sizeof(struct heap_slab)) / (size + sizeof(uint32_t));

	return (struct heap_slots){ size, count, heap->page_size - count * size };
}

/* -EINVAL if the page is no slab at all. */
int otmi_slab_check(const struct heap *heap, uint64_t page, const struct heap_slab *slab)
{
	if (slab->magic != (SLAB_MAGIC ^ heap_offset(heap, page)))
		return -EINVAL;
	if (slab->class >= NR_CLASSES || slab->used > otmi_slab_slots(heap, slab->class).count)
		return -EUCLEAN;
	return 0;
}

/* The number of the slot that starts at @offset, or an error. It reads only the header. */
int otmi_slab_slot(const struct heap *heap, const struct heap_slab *slab, uint64_t offset)
{
	uint32_t inside = offset % heap->page_size;
	int err = otmi_slab_check(heap, offset / heap->page_size, slab);
	struct heap_slots slots;

	if (err)
		return err;
	slots = otmi_slab_slots(heap, slab->class);
	if (inside < slots.start || (inside - slots.start) % slots.size)
		return -EINVAL;
	return (int)((inside - slots.start) / slots.size);
}

/* From here on, the caller has touched both the page and its table. This page is zeroed. */
void otmi_slab_make(const struct heap *heap, const struct heap_group *group, uint64_t page,
		    uint32_t class)
{
	struct heap_table *table = otmi_table_edit(heap, group);
	struct heap_slab *slab = heap_page(heap, page);

	slab->magic = SLAB_MAGIC ^ heap_offset(heap, page);
	slab->serial = ++table->serial;
	slab->class = class;
	table->states[page - group->first] = PAGE_ROOM + class;
}

int otmi_slab_alloc(const struct heap *heap, const struct heap_group *group, uint64_t page,
		    uint32_t class, uint64_t *offset)
{
	const struct heap_slots slots = otmi_slab_slots(heap, class);
	struct heap_slab *slab = heap_page(heap, page);
	uint32_t slot, tries;

	if (otmi_slab_check(heap, page, slab) || slab->class != class || slab->used == slots.count)
		return -EUCLEAN;
	slot = slab->stamp % slots.count;
	for (tries = 1; slab->stamps[slot]; tries++) {
		if (tries == slots.count)
			return -EUCLEAN;
		slot = (slot + 1) % slots.count;
	}
	slab->stamp = slab->stamp == UINT32_MAX ? 1 : slab->stamp + 1;
	slab->stamps[slot] = slab->stamp;
	if (++slab->used == slots.count)
		otmi_table_edit(heap, group)->states[page - group->first] = PAGE_FULL;
	*offset = heap_offset(heap, page) + slots.start + (uint64_t)slot * slots.size;
	memset(heap->base + *offset, 0, slots.size);
	return 0;
}

/* Bring the table up to date with a slab that has lost objects. */
void otmi_slab_report(const struct heap *heap, const struct heap_group *group, uint64_t page)
{
	uint8_t *state = &otmi_table_edit(heap, group)->states[page - group->first];
	struct heap_slab *slab = heap_page(heap, page);

	if (!slab->used) {
		slab->magic = 0;
		*state = PAGE_FREE;
	} else if (slab->used < otmi_slab_slots(heap, slab->class).count) {
		*state = PAGE_ROOM + slab->class;
	}
	heap_note_freed(heap, group->index);
}
