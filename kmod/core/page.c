// SPDX-License-Identifier: GPL-2.0
/* The table of touched pages, and the records of those in use. */

#include "internal.h"

struct octm_page *octm_page_find(struct octm_region *region, u32 index)
{
	struct octm_chunk *chunk = xa_load(&region->chunks, index / OCTM_CHUNK_PAGES);
	struct octm_page *page;

	lockdep_assert_held(&region->lock);

	if (!chunk)
		return NULL;
	page = &chunk->pages[index % OCTM_CHUNK_PAGES];
	if (page->use && page->use->holder)
		octm_lane_close(page->use->holder);
	return page;
}

static struct octm_page *octm_page_add(struct octm_region *region, u32 index)
{
	struct octm_chunk *chunk = octm_host_alloc(sizeof(*chunk));
	u32 slot;

	if (!chunk)
		return NULL;
	INIT_LIST_HEAD(&chunk->maps);
	for (slot = 0; slot < OCTM_CHUNK_PAGES; slot++)
		chunk->pages[slot].index = index - index % OCTM_CHUNK_PAGES + slot;
	if (xa_insert(&region->chunks, index / OCTM_CHUNK_PAGES, chunk, OCTM_GFP)) {
		octm_host_free(chunk, sizeof(*chunk));
		return NULL;
	}
	return &chunk->pages[index % OCTM_CHUNK_PAGES];
}

/*
 * Truncating the file or punching a hole takes frames out of it. A transaction
 * or block keeps the frame that it has until it ends; anyone else moves on.
 */
static bool octm_page_is_current(const struct octm_page *page)
{
	if (!page || !page->frame)
		return false;
	if (page->use && (page->use->txn || page->use->holder))
		return true;
	return !octm_host_frame_stale(page->frame);
}

/* The page, with its frame; or an ERR_PTR(). */
struct octm_page *octm_page_get(struct octm_region *region, u32 index)
{
	struct octm_page *page = octm_page_find(region, index);
	struct page *frame;

	if (octm_page_is_current(page))
		return page;

	frame = octm_host_frame_get(region, index);
	if (IS_ERR(frame))
		return ERR_CAST(frame);
	if (!page)
		page = octm_page_add(region, index);
	if (!page) {
		octm_host_frame_put(frame);
		return ERR_PTR(-ENOMEM);
	}
	if (page->frame) {
		octm_map_revoke_page(page, NULL);
		octm_host_frame_put(page->frame);
	} else {
		region->nr_frames++;
	}
	page->frame = frame;
	return page;
}

/* The frame with the page's value apart from any unfinished block. */
struct page *octm_use_finished(const struct octm_use *use)
{
	const struct octm_copy *copy = use->saved;

	while (copy && copy->below)
		copy = copy->below;
	return copy ? copy->frame : use->page->frame;
}

/* The paper's heap: the frame with the page's committed value, or NULL if the file has it. */
struct page *octm_page_committed(struct octm_region *region, u32 index)
{
	const struct octm_page *page = octm_page_find(region, index);

	if (!octm_page_is_current(page))
		return NULL;
	if (!page->use)
		return page->frame;
	return page->use->undo ? page->use->undo->frame : octm_use_finished(page->use);
}

void octm_pages_release(struct octm_region *region)
{
	struct octm_chunk *chunk;
	unsigned long index;
	u32 slot;

	xa_for_each(&region->chunks, index, chunk) {
		WARN_ON(!list_empty(&chunk->maps));
		for (slot = 0; slot < OCTM_CHUNK_PAGES; slot++)
			if (chunk->pages[slot].frame)
				octm_host_frame_put(chunk->pages[slot].frame);
		octm_host_free(chunk, sizeof(*chunk));
		cond_resched();
	}
	xa_destroy(&region->chunks);
	region->nr_frames = 0;
}

/* A reference to the page's use, made if need be; or an ERR_PTR(). */
struct octm_use *octm_use_get(struct octm_part *part, struct octm_page *page)
{
	struct octm_region *region = part->region;
	struct octm_use *use = page->use;
	int err;

	if (use) {
		use->refs++;
		return use;
	}
	err = octm_quota_charge(region, part->user, OCTM_QUOTA_PAGES);
	if (err)
		return ERR_PTR(err);
	use = octm_spare_get(&region->spare_uses, sizeof(*use));
	if (!use) {
		octm_quota_refund(region, part->user, OCTM_QUOTA_PAGES);
		return ERR_PTR(-ENOMEM);
	}
	use->page = page;
	use->payer = part->user;
	use->refs = 1;
	use->txn = NULL;
	use->undo = NULL;
	use->holder = NULL;
	use->saved = NULL;
	INIT_LIST_HEAD(&use->turns);
	INIT_LIST_HEAD(&use->abstainers);
	INIT_LIST_HEAD(&use->leases);
	INIT_LIST_HEAD(&use->watches);
	page->use = use;
	return use;
}

void octm_use_put(struct octm_region *region, struct octm_use *use)
{
	if (--use->refs)
		return;
	use->page->use = NULL;
	octm_quota_refund(region, use->payer, OCTM_QUOTA_PAGES);
	octm_spare_put(&region->spare_uses, use, sizeof(*use));
}
