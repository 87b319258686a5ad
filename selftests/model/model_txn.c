// SPDX-License-Identifier: GPL-2.0
/* The model's transactions. */

#include <errno.h>

#include <linux/kernel.h>

#include "model.h"

#define MAX_DOUBLINGS 7U	/* of the grace period */

struct model model;

bool model_overdue(ktime_t deadline)
{
	return deadline && deadline <= model.now;
}

/* Of two times, either of which may be 0 for never. */
static ktime_t sooner(ktime_t a, ktime_t b)
{
	return a && b ? min(a, b) : a + b;
}

int model_active(const struct model_part *part)
{
	if (part->state == OCTM_STATE_ABORTED)
		return -ECANCELED;
	return part->state == OCTM_STATE_VOTED || part->state == OCTM_STATE_COMMITTED ? -EBUSY : 0;
}

static int check_plain(const struct model_part *part)
{
	return model_active(part) ?: part->txn || part->block.state ? -EBUSY : 0;
}

static void enter(struct model_part *part, struct model_txn *txn, enum octm_state role)
{
	part->txn = txn;
	part->state = role;
	part->wrote = false;
	part->attended = false;
	part->wants_signal = false;
	part->epoch++;
	model.events[role == OCTM_STATE_PRIMARY ? OCTM_EVENT_BEGIN : OCTM_EVENT_JOIN]++;
}

static void depart(struct model_part *part, enum octm_state state, int outcome)
{
	part->txn = NULL;
	part->state = state;
	part->outcome = outcome;
}

int model_may_begin(const struct model_part *part)
{
	return part->mapped ? check_plain(part) : -ENXIO;
}

void model_begin(struct model_part *part, struct model_txn *txn, const struct octm_begin *begin)
{
	*txn = (struct model_txn){
		.root = txn,
		.deadline = (ktime_t)begin->deadline,
		.restarts = begin->restarts,
		.no_restart = begin->flags & OCTM_BEGIN_NO_RESTART,
	};
	enter(part, txn, OCTM_STATE_PRIMARY);
}

static void merge(struct model_txn *into, struct model_txn *from)
{
	for_each_model_part(part)
		if (part->txn == from)
			part->txn = into;
	for_each_model_page(page)
		if (page->txn == from)
			page->txn = into;
	for_each_model_txn(txn)
		if (txn->root == from)
			txn->root = into;
	into->deadline = sooner(into->deadline, from->deadline);
	into->restarts = max(into->restarts, from->restarts);
	into->held |= from->held;
	into->no_restart |= from->no_restart;
	into->earliest = sooner(into->earliest, from->earliest);
	into->latest = 0;
	into->first_end = 0;
	model.events[OCTM_EVENT_MERGE]++;
}

/* Join, or merge with, whichever transaction claims the page. */
void model_entangle(struct model_part *part, u32 index)
{
	struct model_txn *txn = model.pages[index].txn;

	if (txn && !part->txn)
		enter(part, txn, OCTM_STATE_SECONDARY);
	else if (txn && txn != part->txn)
		merge(txn, part->txn);
}

/* Returns 1, or 0 if @txn is NULL. */
int model_join(struct model_part *part, struct model_txn *txn, bool signal)
{
	int err = check_plain(part);

	if (err || !txn)
		return err;
	enter(part, txn, OCTM_STATE_SECONDARY);
	part->wants_signal = signal;
	return 1;
}

static void finish(struct model_txn *txn, enum octm_event_type how)
{
	for_each_model_page(page) {
		if (page->txn != txn)
			continue;
		if (page->written && how == OCTM_EVENT_COMMIT)
			page->heap = page->work;
		page->txn = NULL;
		page->written = false;
	}
	for_each_model_txn(name)
		if (name->root == txn)
			name->root = NULL;
	model.events[how]++;
}

void model_abort(struct model_txn *txn, enum octm_cause cause, u64 value)
{
	for_each_model_part(part) {
		if (part->txn != txn)
			continue;
		depart(part, OCTM_STATE_ABORTED, -ECANCELED);
		part->cause = cause;
		part->value = value;
		part->signals += part->wants_signal;
		model_block_forget(part);
	}
	for (u32 index = 0; index < NR_PAGES; index++) {
		if (model.pages[index].txn != txn)
			continue;
		if (model_holder(index))
			model_block_undo(model_holder(index), -EAGAIN);
		if (model.pages[index].written)
			model_wake(index);
	}
	finish(txn, cause == OCTM_CAUSE_RESTART ? OCTM_EVENT_RESTART : OCTM_EVENT_ABORT);
}

unsigned int model_unvoted(const struct model_txn *txn)
{
	unsigned int count = 0;

	for_each_model_part(part)
		count += part->txn == txn && part->state == OCTM_STATE_PRIMARY;
	return count;
}

static int decide(struct model_txn *txn)
{
	if (model_overdue(txn->deadline)) {
		model_abort(txn, OCTM_CAUSE_DEADLINE, 0);
		return -ECANCELED;
	}
	if (txn->held || model_unvoted(txn))
		return 1;
	for_each_model_part(part)
		if (part->txn == txn)
			depart(part, part->state == OCTM_STATE_VOTED ?
			       OCTM_STATE_COMMITTED : OCTM_STATE_PLAIN, 0);
	finish(txn, OCTM_EVENT_COMMIT);
	return 0;
}

int model_vote(struct model_part *part, u32 flags)
{
	if (part->state != OCTM_STATE_PRIMARY)
		return part->state == OCTM_STATE_ABORTED ? -ECANCELED : -EPERM;
	if (part->block.state)
		return -EBUSY;
	part->state = OCTM_STATE_VOTED;
	part->attended = flags & OCTM_VOTE_ATTENDED;
	if (flags & OCTM_VOTE_HOLD)
		part->txn->held = true;
	model.events[OCTM_EVENT_VOTE]++;
	return decide(part->txn);
}

int model_release(struct model_txn *txn)
{
	if (!txn)
		return -ESRCH;
	if (!txn->held)
		return -ENOMSG;
	txn->held = false;
	return decide(txn);
}

int model_abort_own(struct model_part *part, enum octm_cause cause, u64 value)
{
	if (part->state == OCTM_STATE_ABORTED)
		return -ECANCELED;
	if (part->block.state && cause == OCTM_CAUSE_MEMBER) {
		if (model_block_may_finish(part))
			return model_block_check(part);
		model_block_entangle(part);
	}
	if (!part->txn)
		return -ESRCH;
	model_abort(part->txn, cause, value);
	return 0;
}

int model_attend(struct model_part *part)
{
	if (part->state == OCTM_STATE_ABORTED)
		return -ECANCELED;
	if (part->state != OCTM_STATE_SECONDARY)
		return -ESRCH;
	part->attended = true;
	return 0;
}

int model_leave(struct model_part *part)
{
	if (part->state == OCTM_STATE_ABORTED)
		return -ECANCELED;
	if (part->state == OCTM_STATE_PRIMARY || part->block.state)
		return -EBUSY;
	depart(part, OCTM_STATE_PLAIN, part->txn ? -ESRCH : part->outcome);
	return 0;
}

int model_ack(struct model_part *part)
{
	if (part->txn || part->state == OCTM_STATE_PLAIN)
		return -ENOMSG;
	part->state = OCTM_STATE_PLAIN;
	return 0;
}

/* It has work under way that the transaction depends on. */
static bool is_working(const struct model_part *part)
{
	return part->state == OCTM_STATE_PRIMARY ||
	       (part->state == OCTM_STATE_SECONDARY && part->wrote);
}

void model_die(struct model_part *part)
{
	part->mapped = false;
	model_block_forget(part);
	if (is_working(part) || (part->txn && part->attended))
		model_abort(part->txn, OCTM_CAUSE_DIED, 0);
	else if (part->txn)
		depart(part, OCTM_STATE_PLAIN, -ESRCH);
	model_wake_probers(part);
}

/* Unless @soundly, a member that has woken counts as asleep until its block finishes. */
static bool is_stalled(const struct model_txn *txn, bool soundly)
{
	for_each_model_part(part)
		if (part->txn == txn && is_working(part) &&
		    (soundly ? part->block.state != OCTM_BLOCK_ASLEEP : !part->block.slept))
			return false;
	return model_unvoted(txn) && !txn->no_restart;
}

static bool keeps_waiting(const struct model_txn *txn)
{
	for_each_model_page(page)
		if (page->txn == txn && page->written && page->work != page->heap &&
		    model_watched(page - model.pages))
			return true;
	return false;
}

/*
 * Call after each change. A restart comes a whole period after the stall at the earliest,
 * and two periods after the stalled transaction began to keep someone waiting at the latest.
 */
void model_time_restarts(void)
{
	for_each_model_txn(txn) {
		ktime_t period = model.grace << min(txn->restarts, MAX_DOUBLINGS);
		bool stalled = txn->root == txn && is_stalled(txn, false);

		if (!stalled || !txn->earliest)
			txn->first_end = stalled ? model.now + 2 * period : 0;
		txn->earliest = stalled ? txn->earliest ?: model.now + period : 0;
		txn->latest = stalled && is_stalled(txn, true) && keeps_waiting(txn) ?
			      txn->latest ?: model.now + 2 * period : 0;
	}
}
