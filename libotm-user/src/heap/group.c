// SPDX-License-Identifier: MIT
/*
 * Where groups lie, and their tables.
 *
 * Each zone is as long as all before it, and starts with its groups' tables so that
 * an object can span groups. None of this depends on the region's size: there is
 * nothing to initialise, and a file that grows just has more groups.
 */

#include <string.h>

#include "heap.h"

struct zone {
	uint64_t start, pages;
	uint32_t first_group, nr_groups;
	uint32_t group_pages;		/* without the table */
};

static struct zone zone_make(uint64_t start, uint32_t first_group)
{
	uint64_t pages = start ? start : FIRST_ZONE_PAGES;
	uint64_t span = pages / ZONE_GROUPS;

	if (span < GROUP_MIN_PAGES)
		span = GROUP_MIN_PAGES;
	if (span > GROUP_MAX_PAGES)
		span = GROUP_MAX_PAGES;
	/* The span is a power of two, and this runs several times in every call. */
	return (struct zone){ start, pages, first_group, pages >> __builtin_ctzll(span), span - 1 };
}

static struct zone zone_next(const struct zone *zone)
{
	return zone_make(zone->start + zone->pages, zone->first_group + zone->nr_groups);
}

static struct zone zone_of(uint64_t page)
{
	struct zone zone = zone_make(0, 0);

	while (page - zone.start >= zone.pages)
		zone = zone_next(&zone);
	return zone;
}

static struct heap_group zone_group(const struct zone *zone, uint32_t nth)
{
	return (struct heap_group){
		.index = zone->first_group + nth,
		.nr_pages = zone->group_pages,
		.table = zone->start + nth,
		.first = zone->start + zone->nr_groups + (uint64_t)nth * zone->group_pages,
	};
}

struct heap_group otmi_group_at(uint32_t index)
{
	struct zone zone = zone_make(0, 0);

	while (index - zone.first_group >= zone.nr_groups)
		zone = zone_next(&zone);
	return zone_group(&zone, index - zone.first_group);
}

/* False if the page is a table. */
bool otmi_group_of(uint64_t page, struct heap_group *group)
{
	struct zone zone = zone_of(page);

	if (page - zone.start < zone.nr_groups)
		return false;
	*group = zone_group(&zone, (page - zone.start - zone.nr_groups) / zone.group_pages);
	return true;
}

/* How many tables come before the page. */
uint32_t otmi_groups_below(uint64_t page)
{
	struct zone zone = zone_of(page);
	uint64_t inside = page - zone.start;

	return zone.first_group + (inside < zone.nr_groups ? inside : zone.nr_groups);
}

/* The most pages that an object can have in a region of @nr_pages. */
uint64_t otmi_longest_run(uint64_t nr_pages)
{
	uint64_t longest = 0;
	struct zone zone;

	for (zone = zone_make(0, 0); zone.start < nr_pages; zone = zone_next(&zone)) {
		uint64_t pages = nr_pages - zone.start;

		if (pages > zone.pages)
			pages = zone.pages;
		if (pages > zone.nr_groups + longest)
			longest = pages - zone.nr_groups;
	}
	return longest;
}

/* After this, the table's counts can be trusted as bounds. */
int otmi_table_check(const struct heap *heap, uint32_t index, const struct heap_table *table)
{
	static const struct heap_table unused;

	if (table->magic != HEAP_MAGIC)
		return memcmp(table, &unused, sizeof(unused)) ? -EUCLEAN : 0;
	if (table->version != HEAP_VERSION || table->page_size != heap->page_size)
		return -EPROTONOSUPPORT;
	if (table->group != index || table->nr_notes > TABLE_NOTES ||
	    table->nr_roots > (index < ROOT_GROUPS ? TABLE_ROOTS : 0))
		return -EUCLEAN;
	return 0;
}

int otmi_table_read(const struct heap *heap, const struct heap_group *group,
		    struct heap_table *copy)
{
	int err = otm_read_committed(heap->region, heap_offset(heap, group->table), copy,
				     sizeof(*copy));

	return err ? err : otmi_table_check(heap, group->index, copy);
}

int otmi_table_touch(const struct heap *heap, const struct heap_group *group, unsigned int flags)
{
	int err = otmi_heap_touch(heap, group->table, flags);

	return err ? err : otmi_table_check(heap, group->index, heap_page(heap, group->table));
}

/* A touched table, ready for stores. */
struct heap_table *otmi_table_edit(const struct heap *heap, const struct heap_group *group)
{
	struct heap_table *table = heap_page(heap, group->table);

	if (!table->magic) {
		table->magic = HEAP_MAGIC;
		table->version = HEAP_VERSION;
		table->page_size = heap->page_size;
		table->group = group->index;
	}
	return table;
}
