// SPDX-License-Identifier: GPL-2.0
/*
 * Restart. A transaction is stalled when each member that is primary or has
 * written is asleep in retry or has voted. It may be waiting for a partner, so
 * it gets a grace period; if by then someone sleeps on a page that it changed, it
 * may be what they all wait for, and it is rolled back to run again.
 */

#include <linux/random.h>

#include "internal.h"

#define OCTM_GRACE_MAX_SHIFT 7U

static bool octm_restart_matters(const struct octm_part *part)
{
	return part->state == OCTM_STATE_PRIMARY ||
	       (part->state == OCTM_STATE_SECONDARY && part->wrote);
}

/* Call whenever a participant's state, its block's state or "wrote" changes. */
void octm_restart_recount(struct octm_part *part)
{
	/* A wake-up that only leads to another retry must not renew the grace period. */
	bool awake = octm_restart_matters(part) && !part->block.slept;

	if (!part->txn)
		return;
	part->txn->nr_awake += awake - part->awake;
	part->awake = awake;
	octm_restart_consider(part->region, part->txn);
}

/* Between one and two times a period that doubles with each restart. */
static ktime_t octm_restart_grace(const struct octm_txn *txn)
{
	u64 period = (u64)READ_ONCE(octm_limits.grace_ms) * NSEC_PER_MSEC <<
		     min(txn->restarts, OCTM_GRACE_MAX_SHIFT);

	return period + (period >> 8) * (get_random_u32() & 0xff);
}

/* One in which all have voted waits only for a release, which a restart cannot bring. */
void octm_restart_consider(struct octm_region *region, struct octm_txn *txn)
{
	if (txn->nr_awake || !txn->nr_unvoted || txn->no_restart)
		octm_alarm_set(region, &txn->grace, 0);
	else if (!txn->grace.set)
		octm_alarm_set(region, &txn->grace, ktime_get() + octm_restart_grace(txn));
}

static bool octm_restart_all_sleep(const struct octm_txn *txn)
{
	const struct octm_part *member;

	list_for_each_entry(member, &txn->members, member_link)
		if (octm_restart_matters(member) && member->block.state != OCTM_BLOCK_ASLEEP)
			return false;
	return true;
}

/* A page that it has put back as it was keeps nobody waiting: rolling back changes nothing. */
static bool octm_restart_keeps_waiting(const struct octm_txn *txn)
{
	const struct octm_use *use;

	list_for_each_entry(use, &txn->claims, claim_link) {
		if (octm_use_watched(use) && use->undo &&
		    !octm_host_frame_same(use->undo->frame, octm_use_finished(use)))
			return true;
	}
	return false;
}

/* If this is not the moment, the next to fall asleep in it or on its pages starts a new period. */
void octm_restart_ring(struct octm_region *region, struct octm_alarm *alarm)
{
	struct octm_txn *txn = container_of(alarm, struct octm_txn, grace);

	if (octm_restart_all_sleep(txn) && octm_restart_keeps_waiting(txn))
		octm_txn_abort(region, txn, OCTM_CAUSE_RESTART, 0, NULL);
}
