// SPDX-License-Identifier: GPL-2.0
/* Undo copies, and the bounded pools that keep the allocator off the common paths. */

#include "internal.h"

/* An object whose contents are undefined; NULL without memory. */
void *octm_spare_get(struct octm_spares *spares, size_t size)
{
	void **object = spares->first;

	if (!object)
		return octm_host_alloc(size);
	spares->first = *object;
	spares->count--;
	return object;
}

void octm_spare_put(struct octm_spares *spares, void *object, size_t size)
{
	if (spares->count >= READ_ONCE(octm_limits.pool_pages)) {
		octm_host_free(object, size);
		return;
	}
	*(void **)object = spares->first;
	spares->first = object;
	spares->count++;
}

static void octm_spares_drain(struct octm_spares *spares, size_t size)
{
	while (spares->first)
		octm_host_free(octm_spare_get(spares, size), size);
}

static struct octm_copy *octm_copy_alloc(struct octm_region *region)
{
	struct octm_copy *copy = list_first_entry_or_null(&region->pool, struct octm_copy, link);

	if (copy) {
		list_del(&copy->link);
		region->nr_pooled--;
		return copy;
	}
	copy = octm_host_alloc(sizeof(*copy));
	if (!copy)
		return NULL;
	copy->frame = octm_host_frame_alloc();
	if (!copy->frame) {
		octm_host_free(copy, sizeof(*copy));
		return NULL;
	}
	return copy;
}

static void octm_copy_free(struct octm_copy *copy)
{
	octm_host_frame_free(copy->frame);
	octm_host_free(copy, sizeof(*copy));
}

/* Copy a page that no other participant can write. */
struct octm_copy *octm_copy_take(struct octm_part *part, struct octm_use *use)
{
	struct octm_region *region = part->region;
	struct octm_copy *copy;
	int err;

	err = octm_quota_charge(region, part->user, OCTM_QUOTA_UNDO);
	if (err)
		return ERR_PTR(err);
	copy = octm_copy_alloc(region);
	if (!copy) {
		octm_quota_refund(region, part->user, OCTM_QUOTA_UNDO);
		return ERR_PTR(-ENOMEM);
	}
	copy->use = use;
	copy->below = NULL;
	copy->payer = part->user;
	copy->depth = 0;
	copy->stored = false;
	octm_host_frame_copy(copy->frame, use->page->frame);
	octm_count(part, copies);
	return copy;
}

/* Has the page been written since it was copied? */
bool octm_copy_differs(const struct octm_copy *copy)
{
	return copy->stored || !octm_host_frame_same(copy->frame, copy->use->page->frame);
}

/* Nobody may have the page mapped writable. */
void octm_copy_restore(const struct octm_copy *copy)
{
	octm_host_frame_copy(copy->use->page->frame, copy->frame);
}

/* The copy was the page's committed value until now. */
void octm_copy_retire(struct octm_region *region, const struct octm_copy *copy)
{
	if (region->nr_snapshots)
		octm_host_retire(region, copy->use->page->index, copy->frame);
}

void octm_copy_put(struct octm_region *region, struct octm_copy *copy)
{
	octm_quota_refund(region, copy->payer, OCTM_QUOTA_UNDO);
	if (region->nr_pooled >= READ_ONCE(octm_limits.pool_pages)) {
		octm_copy_free(copy);
		return;
	}
	list_add(&copy->link, &region->pool);
	region->nr_pooled++;
}

void octm_pools_drain(struct octm_region *region)
{
	while (region->nr_pooled)
		octm_copy_free(octm_copy_alloc(region));
	octm_spares_drain(&region->spare_uses, sizeof(struct octm_use));
	octm_spares_drain(&region->spare_maps, sizeof(struct octm_map));
}
