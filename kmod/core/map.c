// SPDX-License-Identifier: GPL-2.0
/* Who has which page mapped, so that revoking never walks the region. */

#include "internal.h"

/* Neighbouring pages of one participant, to be revoked in one step. */
struct octm_run {
	struct octm_part *part;
	u32 first;
	u32 count;
};

static void octm_run_flush(struct octm_run *run)
{
	/* Unmapping has emptied the page table already. */
	if (run->count && run->part->mapped) {
		octm_host_revoke(run->part, run->first, run->count);
		octm_count(run->part, revocations);
	}
	run->count = 0;
}

static void octm_run_add(struct octm_run *run, u32 first, u32 count)
{
	if (run->count && first + count == run->first) {
		run->first = first;
	} else if (!run->count || first != run->first + run->count) {
		octm_run_flush(run);
		run->first = first;
	}
	run->count += count;
}

static u32 octm_map_bit(const struct octm_page *page)
{
	return 1U << page->index % OCTM_CHUNK_PAGES;
}

static void octm_map_free_if_empty(struct octm_map *map)
{
	if (map->mapped)
		return;
	list_del(&map->chunk_link);
	list_del(&map->part_link);
	octm_spare_put(&map->part->region->spare_maps, map, sizeof(*map));
}

/* Move the pages in @mask from the map to the run. The map may be freed. */
static void octm_map_clear(struct octm_map *map, u32 mask, struct octm_run *run)
{
	mask &= map->mapped;
	map->mapped &= ~mask;
	map->writable &= ~mask;
	while (mask) {
		u32 slot = __ffs(mask);
		u32 count = ffz(mask >> slot);

		octm_run_add(run, map->chunk->pages[slot].index, count);
		mask &= ~0U << (slot + count);
	}
	octm_map_free_if_empty(map);
}

/* The map is on both lists, so walking them in step costs only the shorter. */
static struct octm_map *octm_map_find(const struct octm_part *part, const struct octm_chunk *chunk)
{
	const struct list_head *ours = part->maps.prev, *theirs = chunk->maps.prev;

	while (ours != &part->maps && theirs != &chunk->maps) {
		struct octm_map *map = list_entry(ours, struct octm_map, part_link);

		if (map->chunk == chunk)
			return map;
		map = list_entry(theirs, struct octm_map, chunk_link);
		if (map->part == part)
			return map;
		ours = ours->prev;
		theirs = theirs->prev;
	}
	return NULL;
}

static struct octm_map *octm_map_get(struct octm_part *part, struct octm_chunk *chunk)
{
	struct octm_map *map = octm_map_find(part, chunk);

	if (map)
		return map;
	map = octm_spare_get(&part->region->spare_maps, sizeof(*map));
	if (!map)
		return NULL;
	map->chunk = chunk;
	map->part = part;
	map->mapped = 0;
	map->writable = 0;
	list_add_tail(&map->chunk_link, &chunk->maps);
	list_add_tail(&map->part_link, &part->maps);
	return map;
}

/* Map the page with exactly these rights. On failure it is not mapped. */
int octm_map_grant(const struct octm_access *access, struct octm_page *page, bool writable)
{
	struct octm_part *part = access->part;
	struct octm_map *map = octm_map_get(part, octm_page_chunk(page));
	u32 bit = octm_map_bit(page);
	int err;

	if (!map)
		return -ENOMEM;
	if (map->mapped & bit) {
		struct octm_run run = { .part = part, .first = page->index, .count = 1 };

		/* A fault says that the entry will not do, whatever the map says. */
		if (access->flags & OCTM_ACCESS_HINT && writable == !!(map->writable & bit))
			return 0;
		octm_run_flush(&run);
		map->mapped &= ~bit;
		map->writable &= ~bit;
	}
	err = octm_host_map(access->vma, page->index, page->frame, writable);
	if (err) {
		octm_map_free_if_empty(map);
		return err;
	}
	map->mapped |= bit;
	if (writable)
		map->writable |= bit;
	return 0;
}

void octm_map_revoke_page(struct octm_page *page, const struct octm_part *except)
{
	struct octm_map *map, *next;

	list_for_each_entry_safe(map, next, &octm_page_chunk(page)->maps, chunk_link) {
		struct octm_run run = { .part = map->part };

		if (map->part == except || !(map->mapped & octm_map_bit(page)))
			continue;
		octm_map_clear(map, octm_map_bit(page), &run);
		octm_run_flush(&run);
	}
}

void octm_map_revoke_one(struct octm_part *part, struct octm_page *page, bool only_writable)
{
	struct octm_map *map = octm_map_find(part, octm_page_chunk(page));
	struct octm_run run = { .part = part };

	if (!map)
		return;
	octm_map_clear(map, octm_map_bit(page) & (only_writable ? map->writable : ~0U), &run);
	octm_run_flush(&run);
}

void octm_map_revoke_undeclared(struct octm_part *part, const struct octm_decl *decl)
{
	struct octm_run run = { .part = part };
	struct octm_map *map, *next;

	list_for_each_entry_safe(map, next, &part->maps, part_link)
		octm_map_clear(map, ~octm_decl_mask(decl, map->chunk->pages[0].index), &run);
	octm_run_flush(&run);
}

void octm_map_revoke_writable(struct octm_part *part)
{
	struct octm_run run = { .part = part };
	struct octm_map *map, *next;

	list_for_each_entry_safe(map, next, &part->maps, part_link)
		octm_map_clear(map, map->writable, &run);
	octm_run_flush(&run);
}

void octm_map_revoke_all(struct octm_part *part)
{
	static const struct octm_decl nothing;

	octm_map_revoke_undeclared(part, &nothing);
}
