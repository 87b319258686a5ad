// SPDX-License-Identifier: GPL-2.0
/*
 * The fast lane, for a plain participant that runs block after block on the same
 * declared pages while nobody else wants them.
 *
 * Such a block keeps its holds and copies when it finishes. The next one only
 * refreshes the copies, under the lane's own lock, and so shares nothing with
 * other participants. To the rest of the rules it all looks like one long block.
 * Whoever looks at one of its pages, or at the participant, first closes the lane:
 * that finishes the block, or leaves an ordinary one running.
 */

#include "internal.h"

static bool octm_lane_matches(const struct octm_lane *lane, const struct octm_decl *decl)
{
	u32 i;

	if (decl->nr_ranges != lane->nr_ranges)
		return false;
	for (i = 0; i < decl->nr_ranges; i++) {
		const struct octm_range *a = &decl->ranges[i], *b = &lane->ranges[i];

		if (a->offset != b->offset || a->length != b->length || a->flags != b->flags ||
		    a->reserved != b->reserved)
			return false;
	}
	return true;
}

/* Remember what a block declared. The lane is closed, so nobody else reads this. */
void octm_lane_note(struct octm_part *part, const struct octm_decl *decl)
{
	struct octm_lane *lane = &part->lane;
	u32 i;

	lane->repeated = decl->nr_ranges && octm_lane_matches(lane, decl);
	lane->nr_ranges = decl->nr_ranges <= OCTM_LANE_RANGES ? decl->nr_ranges : 0;
	for (i = 0; i < lane->nr_ranges; i++)
		lane->ranges[i] = decl->ranges[i];
}

static bool octm_lane_fits(const struct octm_part *part)
{
	const struct octm_block *block = &part->block;
	const struct octm_use *use;

	if (!part->lane.repeated || !block->as_declared || block->deadline.set || part->txn ||
	    part->region->nr_snapshots || !list_empty(&part->waiters) ||
	    block->nr_holds > min(OCTM_LANE_PAGES, READ_ONCE(octm_limits.pool_pages)))
		return false;
	list_for_each_entry(use, &block->holds, hold_link)
		if (use->refs > 1)
			return false;
	return true;
}

static void octm_lane_set_running(struct octm_part *part, bool running)
{
	lockdep_assert_held(&part->lane.lock);

	part->lane.running = running;
	/* Pairs with user space's acquire, as in octm_block_set_state(). */
	smp_store_release(&part->status->block, running ? OCTM_BLOCK_RUNNING : OCTM_BLOCK_NONE);
}

/* Finish the running block by opening the lane, if it fits. */
bool octm_lane_open(struct octm_part *part)
{
	if (!octm_lane_fits(part))
		return false;
	part->region->nr_lane_holds += part->block.nr_holds;
	part->region->nr_lane_copies += part->block.nr_copies;
	mutex_lock(&part->lane.lock);
	WRITE_ONCE(part->lane.open, true);
	octm_lane_set_running(part, false);
	mutex_unlock(&part->lane.lock);
	return true;
}

void octm_lane_close(struct octm_part *part)
{
	struct octm_block *block = &part->block;

	lockdep_assert_held(&part->region->lock);

	if (!part->lane.open)
		return;
	mutex_lock(&part->lane.lock);
	WRITE_ONCE(part->lane.open, false);
	mutex_unlock(&part->lane.lock);
	part->region->nr_lane_holds -= block->nr_holds;
	part->region->nr_lane_copies -= block->nr_copies;
	if (part->lane.running)
		return;

	/* Its last block is history, also to any snapshot, so the copies mean nothing. */
	octm_block_drop_log(part);
	octm_block_publish(part);
}

static bool octm_lane_is_stale(const struct octm_part *part)
{
	const struct octm_use *use;

	list_for_each_entry(use, &part->block.holds, hold_link)
		if (octm_host_frame_stale(use->page->frame))
			return true;
	return false;
}

/* Begin a block that has no deadline. @decl need not have been checked. */
bool octm_lane_begin(struct octm_part *part, const struct octm_decl *decl)
{
	struct octm_lane *lane = &part->lane;
	const struct octm_copy *copy;
	bool begun;

	if (!READ_ONCE(lane->open))
		return false;
	mutex_lock(&lane->lock);
	begun = lane->open && !lane->running && octm_lane_matches(lane, decl) &&
		!octm_lane_is_stale(part);
	if (begun) {
		list_for_each_entry(copy, &part->block.log, link) {
			octm_host_frame_copy(copy->frame, copy->use->page->frame);
			octm_count(part, copies);
		}
		part->block.ticket = READ_ONCE(part->region->clock) + 1;
		octm_lane_set_running(part, true);
	}
	mutex_unlock(&lane->lock);
	return begun;
}

/*
 * A snapshot that starts after the test below must close the lane to read one of
 * these pages, so it waits for the lock and then sees the whole block.
 */
bool octm_lane_end(struct octm_part *part)
{
	struct octm_lane *lane = &part->lane;
	bool ended;

	if (!READ_ONCE(lane->open))
		return false;
	mutex_lock(&lane->lock);
	ended = lane->open && lane->running && !READ_ONCE(part->region->nr_snapshots);
	if (ended) {
		octm_count(part, blocks);
		octm_lane_set_running(part, false);
	}
	mutex_unlock(&lane->lock);
	return ended;
}
