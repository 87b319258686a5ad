// SPDX-License-Identifier: GPL-2.0
/* A participant's life: attaching, its published state, leaving and death. */

#include <linux/random.h>

#include "internal.h"

static enum octm_quota octm_part_quota(const struct octm_part *part)
{
	return part->observer ? OCTM_QUOTA_OBSERVERS : OCTM_QUOTA_PARTICIPANTS;
}

/* Ids are stored in regions, which outlive the module and any counter. */
static void octm_part_draw_id(struct octm_part *part)
{
	part->id = (u64)get_random_u32() << 32 | get_random_u32() | 1;
	WRITE_ONCE(part->status->id, part->id);
}

/* @part is zeroed but for its status, size and observer fields. */
int octm_part_attach(struct octm_part *part, struct octm_region *region, u32 uid)
{
	int err;

	part->user = octm_user_get(region, uid);
	if (!part->user)
		return -ENOMEM;
	mutex_lock(&region->lock);
	err = octm_quota_charge(region, part->user, octm_part_quota(part));
	if (!err) {
		part->region = region;
		octm_part_draw_id(part);
		INIT_LIST_HEAD(&part->maps);
		INIT_LIST_HEAD(&part->waiters);
		octm_block_init(&part->block);
		mutex_init(&part->lane.lock);
		list_add_tail(&part->link, &region->parts);
	}
	mutex_unlock(&region->lock);
	return err;
}

/* No call of the participant's is under way, and it has no mapping. */
void octm_part_detach(struct octm_part *part)
{
	struct octm_region *region = part->region;

	octm_part_lock(part);
	octm_part_die(part);
	list_del(&part->link);
	octm_quota_refund(region, part->user, octm_part_quota(part));
	if (!part->observer && !region->used[OCTM_QUOTA_PARTICIPANTS])
		octm_region_vacate(region, part);
	octm_part_unlock(part);
	mutex_destroy(&part->lane.lock);
}

void octm_part_lock(struct octm_part *part)
{
	mutex_lock(&part->region->lock);
	octm_lane_close(part);
}

void octm_part_unlock(struct octm_part *part)
{
	mutex_unlock(&part->region->lock);
}

void octm_part_set_state(struct octm_part *part, enum octm_state state)
{
	part->state = state;
	/* Pairs with user space's acquire: the rest of the status is then current. */
	smp_store_release(&part->status->state, state);
	octm_restart_recount(part);
	octm_queue_wake_own(part);
}

/* May it work on the region, as far as its transaction is concerned? */
int octm_part_check_active(const struct octm_part *part)
{
	switch (part->state) {
	case OCTM_STATE_ABORTED:
		return -ECANCELED;
	case OCTM_STATE_VOTED:
	case OCTM_STATE_COMMITTED:
		return -EBUSY;
	default:
		return 0;
	}
}

static bool octm_part_left_work(const struct octm_part *part)
{
	switch (part->state) {
	case OCTM_STATE_PRIMARY:
		return true;
	case OCTM_STATE_SECONDARY:
		return part->wrote || part->attended;
	case OCTM_STATE_VOTED:
		return part->attended;
	default:
		return false;
	}
}

/* Death: its mapping is gone. It aborts only what it may have left half done. */
void octm_part_die(struct octm_part *part)
{
	lockdep_assert_held(&part->region->lock);

	part->mapped = false;
	octm_block_discard(part);
	octm_map_revoke_all(part);
	octm_lease_drop(part);
	if (octm_part_left_work(part))
		octm_txn_abort(part->region, part->txn, OCTM_CAUSE_DIED, 0, part);
	else if (part->txn)
		octm_txn_remove(part, OCTM_STATE_PLAIN, -ESRCH);
	octm_retry_wake_probers(part);
	/* If it maps the region again, it is not the one who died. */
	octm_part_draw_id(part);
	octm_queue_wake_own(part);
}

/* The same, for one whose process has ended although its mapping lives on. */
void octm_part_evict(struct octm_part *part)
{
	octm_map_revoke_all(part);
	octm_part_die(part);
}

int octm_part_attend(struct octm_part *part)
{
	if (part->state != OCTM_STATE_SECONDARY)
		return part->state == OCTM_STATE_ABORTED ? -ECANCELED : -ESRCH;
	part->attended = true;
	return 0;
}

/* A clean detach: its stores and its vote stay with the transaction, and it is plain. */
int octm_part_leave(struct octm_part *part)
{
	if (part->state == OCTM_STATE_ABORTED)
		return -ECANCELED;
	if (part->state == OCTM_STATE_PRIMARY || part->block.state != OCTM_BLOCK_NONE)
		return -EBUSY;
	if (part->txn) {
		octm_map_revoke_all(part);
		octm_txn_remove(part, OCTM_STATE_PLAIN, -ESRCH);
	} else if (part->state == OCTM_STATE_COMMITTED) {
		octm_part_ack(part);
	}
	return 0;
}

int octm_part_ack(struct octm_part *part)
{
	if (part->state != OCTM_STATE_COMMITTED && part->state != OCTM_STATE_ABORTED)
		return -ENOMSG;
	octm_part_set_state(part, OCTM_STATE_PLAIN);
	octm_host_wake_outcome(part, false);
	return 0;
}
