// SPDX-License-Identifier: GPL-2.0
/* A region's beginning, its end and its counters. */

#include "internal.h"

void octm_region_init(struct octm_region *region)
{
	mutex_init(&region->lock);
	xa_init_flags(&region->chunks, XA_FLAGS_ACCOUNT);
	INIT_LIST_HEAD(&region->accounts);
	INIT_LIST_HEAD(&region->parts);
	INIT_LIST_HEAD(&region->txns);
	INIT_LIST_HEAD(&region->pool);
	timerqueue_init_head(&region->alarms);
	region->timer_due = KTIME_MAX;
}

/*
 * The last writer has gone, with its holds, watches and maps. Nobody is left to
 * release a held vote, and observers alone must not keep the file's pages pinned.
 */
void octm_region_vacate(struct octm_region *region, const struct octm_part *last)
{
	while (!list_empty(&region->txns))
		octm_txn_abort(region, list_first_entry(&region->txns, struct octm_txn, link),
			       OCTM_CAUSE_DIED, 0, last);
	octm_pages_release(region);
	octm_pools_drain(region);
	region->nr_vacancies++;
}

/* The last participant has detached, and the host's timer is stopped. */
void octm_region_destroy(struct octm_region *region)
{
	enum octm_quota quota;

	for (quota = 0; quota < OCTM_NR_QUOTAS; quota++)
		WARN_ON(region->used[quota]);
	octm_users_put(region);
	mutex_destroy(&region->lock);
}

/* Fill all but the count of ioctls. What lanes keep counts as pooled. */
void octm_region_stats(const struct octm_part *part, struct octm_stats *stats)
{
	const struct octm_region *region = part->region;

	stats->faults = READ_ONCE(part->stats.faults);
	stats->revocations = READ_ONCE(part->stats.revocations);
	stats->copies = READ_ONCE(part->stats.copies);
	stats->blocks = READ_ONCE(part->stats.blocks);
	stats->conflicts = READ_ONCE(part->stats.conflicts);
	stats->retries = READ_ONCE(part->stats.retries);
	stats->begins = region->stats.begins;
	stats->joins = region->stats.joins;
	stats->merges = region->stats.merges;
	stats->commits = region->stats.commits;
	stats->aborts = region->stats.aborts;
	stats->restarts = region->stats.restarts;
	stats->participants = region->used[OCTM_QUOTA_PARTICIPANTS];
	stats->observers = region->used[OCTM_QUOTA_OBSERVERS];
	stats->touched_pages = region->nr_frames;
	stats->busy_pages = region->used[OCTM_QUOTA_PAGES] - region->nr_lane_holds -
			    octm_leases_idle(region);
	stats->undo_pages = region->used[OCTM_QUOTA_UNDO] - region->nr_lane_copies;
	stats->pool_pages = region->nr_pooled + region->nr_lane_copies;
}
