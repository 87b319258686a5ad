// SPDX-License-Identifier: GPL-2.0
/* How a transaction ends: votes, commit and abort. Nothing here can fail. */

#include "internal.h"

static void octm_txn_unclaim(struct octm_region *region, struct octm_use *use)
{
	if (use->undo)
		octm_copy_put(region, use->undo);
	use->undo = NULL;
	use->txn = NULL;
	list_del(&use->claim_link);
	octm_queue_wake_abstainers(use);
	octm_use_put(region, use);
	cond_resched();
}

/*
 * Commit1, Commit2, CoBroadcast. The stores are in place already, and what members
 * map stays valid for plain participants. A block that holds one of the pages
 * carries on, and so comes after the transaction.
 */
static void octm_txn_commit(struct octm_region *region, struct octm_txn *txn,
			    const struct octm_part *actor)
{
	struct octm_part *member, *next_member;
	struct octm_use *use, *next_use;

	list_for_each_entry_safe(use, next_use, &txn->claims, claim_link) {
		if (use->undo)
			octm_copy_retire(region, use->undo);
		octm_txn_unclaim(region, use);
	}
	list_for_each_entry_safe(member, next_member, &txn->members, member_link) {
		octm_txn_remove(member, member->state == OCTM_STATE_VOTED ?
				OCTM_STATE_COMMITTED : OCTM_STATE_PLAIN, 0);
		if (member->block.state == OCTM_BLOCK_ASLEEP && member->block.until_commit)
			octm_host_wake(member);
	}
	region->stats.commits++;
	octm_txn_report(region, txn, OCTM_EVENT_COMMIT, actor, OCTM_NO_PAGE);
	octm_txn_free(region, txn);
}

/* RaiseAbort, SigAbort, AbBroadcast. Every store is stopped before any page is restored. */
void octm_txn_abort(struct octm_region *region, struct octm_txn *txn, enum octm_cause cause,
		    u64 value, const struct octm_part *actor)
{
	struct octm_report report = {
		.type = OCTM_EVENT_ABORT, .txn = txn->id, .actor = actor,
		.cause = cause, .value = value, .index = OCTM_NO_PAGE,
	};
	struct octm_part *member, *next_member;
	struct octm_use *use, *next_use;

	lockdep_assert_held(&region->lock);

	txn->no_restart = true;	/* losing its members does not make it stalled */
	list_for_each_entry_safe(member, next_member, &txn->members, member_link) {
		octm_map_revoke_all(member);
		WRITE_ONCE(member->status->cause, cause);
		WRITE_ONCE(member->status->value, value);
		octm_txn_remove(member, OCTM_STATE_ABORTED, -ECANCELED);
		octm_block_discard(member);
		cond_resched();
	}
	list_for_each_entry_safe(use, next_use, &txn->claims, claim_link) {
		/* An outsider's unfinished block has seen what is being retracted. */
		if (use->holder)
			octm_block_undo(use->holder, -EAGAIN);
		if (use->undo && octm_copy_differs(use->undo)) {
			octm_copy_restore(use->undo);
			octm_retry_wake(use);
		}
		octm_txn_unclaim(region, use);
	}
	if (cause == OCTM_CAUSE_RESTART) {
		report.type = OCTM_EVENT_RESTART;
		region->stats.restarts++;
	} else {
		region->stats.aborts++;
	}
	octm_host_report(region, &report);
	octm_txn_free(region, txn);
}

void octm_txn_deadline_ring(struct octm_region *region, struct octm_alarm *alarm)
{
	octm_txn_abort(region, container_of(alarm, struct octm_txn, deadline),
		       OCTM_CAUSE_DEADLINE, 0, NULL);
}

/* Returns 0 if it committed, 1 if it cannot yet, or -ECANCELED. */
static int octm_txn_decide(struct octm_part *actor, struct octm_txn *txn)
{
	struct octm_region *region = actor->region;

	/* A late timer must not let a late vote through. */
	if (octm_alarm_overdue(&txn->deadline)) {
		octm_txn_deadline_ring(region, &txn->deadline);
		return -ECANCELED;
	}
	if (txn->nr_unvoted || txn->held)
		return 1;
	octm_txn_commit(region, txn, actor);
	return 0;
}

int octm_txn_vote(struct octm_part *part, u32 flags)
{
	struct octm_txn *txn = part->txn;
	int ret;

	if (part->state == OCTM_STATE_ABORTED)
		return -ECANCELED;
	if (part->state != OCTM_STATE_PRIMARY)
		return -EPERM;
	if (part->block.state != OCTM_BLOCK_NONE)
		return -EBUSY;

	txn->nr_unvoted--;
	txn->held |= !!(flags & OCTM_VOTE_HOLD);
	part->attended = flags & OCTM_VOTE_ATTENDED;
	octm_part_set_state(part, OCTM_STATE_VOTED);
	octm_txn_report(part->region, txn, OCTM_EVENT_VOTE, part, OCTM_NO_PAGE);
	ret = octm_txn_decide(part, txn);
	/* The vote outlives the voter, so it must be for finished work. */
	if (ret > 0)
		octm_map_revoke_all(part);
	return ret;
}

/* Release the held votes of a transaction. Returns as a vote does. */
int octm_txn_release(struct octm_part *part, u64 id)
{
	struct octm_txn *txn = octm_txn_find(part->region, id);

	if (!txn)
		return -ESRCH;
	if (!txn->held)
		return -ENOMSG;
	txn->held = false;
	return octm_txn_decide(part, txn);
}

int octm_txn_abort_own(struct octm_part *part, enum octm_cause cause, u64 value)
{
	if (part->state == OCTM_STATE_ABORTED)
		return -ECANCELED;

	/* IsolatedT: a block that ends in "abort" has joined and merged all the same. */
	if (cause == OCTM_CAUSE_MEMBER && part->block.state != OCTM_BLOCK_NONE) {
		int err = octm_block_may_finish(part);

		if (err)
			return err;
		octm_block_entangle(part);
	}
	if (!part->txn)
		return -ESRCH;
	octm_txn_abort(part->region, part->txn, cause, value, part);
	return 0;
}

int octm_txn_abort_id(struct octm_part *part, u64 id, u64 value)
{
	struct octm_txn *txn = octm_txn_find(part->region, id);

	if (!txn)
		return -ESRCH;
	octm_txn_abort(part->region, txn, OCTM_CAUSE_OPERATOR, value, part);
	return 0;
}
