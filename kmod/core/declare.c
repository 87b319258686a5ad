// SPDX-License-Identifier: GPL-2.0
/* Declared ranges: pages taken at the start of a transaction or block, to save their faults. */

#include "internal.h"

static u32 octm_range_first(const struct octm_range *range)
{
	return range->offset >> PAGE_SHIFT;
}

static u32 octm_range_end(const struct octm_range *range)
{
	return ((range->offset + range->length - 1) >> PAGE_SHIFT) + 1;
}

int octm_decl_check(const struct octm_part *part, const struct octm_decl *decl)
{
	u64 pages = 0;
	u32 i;

	for (i = 0; i < decl->nr_ranges; i++) {
		const struct octm_range *range = &decl->ranges[i];

		if (range->flags & ~(OCTM_RANGE_WRITE | OCTM_RANGE_SURE) || range->reserved ||
		    !range->length)
			return -EINVAL;
		if (range->offset >= part->size || range->length > part->size - range->offset)
			return -ERANGE;
		pages += octm_range_end(range) - octm_range_first(range);
	}
	return pages > READ_ONCE(octm_limits.region[OCTM_QUOTA_PAGES]) ? -EDQUOT : 0;
}

/* The declared pages of the chunk that starts at page @first, as bits. */
u32 octm_decl_mask(const struct octm_decl *decl, u32 first)
{
	u32 mask = 0, i;

	for (i = 0; i < decl->nr_ranges; i++) {
		u32 from = max(octm_range_first(&decl->ranges[i]), first);
		u32 to = min(octm_range_end(&decl->ranges[i]), first + OCTM_CHUNK_PAGES);

		if (from < to)
			mask |= ((1U << (to - from)) - 1) << (from - first);
	}
	return mask;
}

/* Returns 0, 1 if a busy page was left to fault, or a negative errno. */
static int octm_decl_take_range(struct octm_part *part, const struct octm_range *range,
				struct vm_area_struct *vma)
{
	struct octm_access access = {
		.part = part,
		.vma = vma,
		.flags = OCTM_ACCESS_HINT | OCTM_ACCESS_NOWAIT,
	};
	u32 end = octm_range_end(range);
	int skipped = 0;

	if (range->flags & OCTM_RANGE_WRITE)
		access.flags |= OCTM_ACCESS_WRITE;
	if (!(range->flags & OCTM_RANGE_SURE) || part->block.state == OCTM_BLOCK_NONE)
		access.flags |= OCTM_ACCESS_AVOID;

	for (access.index = octm_range_first(range); access.index < end; access.index++) {
		int err = octm_access_try(&access);

		if (err == -EBUSY || err == -EALREADY) {
			octm_map_revoke_one(part, octm_page_find(part->region, access.index), false);
			skipped = 1;
		} else if (err) {
			return err;
		}
		if (access.index % OCTM_CHUNK_PAGES == OCTM_CHUNK_PAGES - 1) {
			if (fatal_signal_pending(current))
				return -EINTR;
			cond_resched();
		}
	}
	return skipped;
}

/*
 * Revoke all that the participant maps, except that declared pages stay mapped or
 * become so. Being a hint, this cannot fail: a page not taken faults later, and
 * any error is met then. Returns whether every declared page was taken.
 */
bool octm_decl_take(struct octm_part *part, const struct octm_decl *decl)
{
	bool whole = true;
	u32 i;

	if (!decl->vma) {
		octm_map_revoke_all(part);
		return false;
	}
	octm_map_revoke_undeclared(part, decl);
	for (i = 0; i < decl->nr_ranges; i++) {
		int ret = octm_decl_take_range(part, &decl->ranges[i], decl->vma);

		if (ret < 0) {
			octm_map_revoke_all(part);
			return false;
		}
		whole &= !ret;
	}
	return whole;
}
