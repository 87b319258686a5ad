// SPDX-License-Identifier: MIT
/* atomic: begin, run the body, vote, and then commit, compensate or restart. */

#include <time.h>

#include "internal.h"

#define BACKOFF_NS		500000ULL
#define BACKOFF_MAX_SHIFT	7

/* Let those whom the restart has woken have the pages first. */
static void back_off(unsigned int restarts, uint64_t deadline)
{
	unsigned int shift = restarts < BACKOFF_MAX_SHIFT ? restarts : BACKOFF_MAX_SHIFT;
	uint64_t period = BACKOFF_NS << shift;
	uint64_t noise = otm_after_ns(0) * 0x9e3779b97f4a7c15ULL >> 32;
	uint64_t until = otmi_deadline_min(otm_after_ns(period + noise % period), deadline);
	const struct timespec time = { (time_t)(until / 1000000000), (long)(until % 1000000000) };

	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL);
}

/* Wait until the part is in no running transaction. An abort is left unacknowledged. */
int otmi_txn_wait(struct otm_part *part, uint64_t deadline)
{
	const struct octm_wait wait = { .deadline = deadline };
	int err = 0;

	if (otmi_state(part) != OCTM_STATE_PLAIN)
		err = otmi_call(part->fd, OCTM_IOC_WAIT, &wait);
	if (err)
		return err;
	if (otmi_state(part) == OCTM_STATE_COMMITTED)
		otmi_call(part->fd, OCTM_IOC_ACK, NULL);
	otmi_handlers_settle(part);
	return 0;
}

/* A secondary first waits for its transaction. */
int otmi_txn_begin(struct otm_part *part, const struct otm_opts *opts, unsigned int restarts)
{
	const struct octm_begin begin = {
		.flags = opts->flags & OTM_NO_RESTART ? OCTM_BEGIN_NO_RESTART : 0,
		.nr_ranges = opts->nr_ranges,
		.ranges = (uintptr_t)opts->ranges,
		.deadline = opts->deadline,
		.restarts = restarts,
	};
	int err = otmi_txn_wait(part, opts->deadline);

	if (err)
		return err;
	if (restarts)
		back_off(restarts - 1, opts->deadline);
	return otmi_call(part->fd, OCTM_IOC_BEGIN, &begin);
}

/* Vote with these OTM_* flags, without waiting. */
int otmi_txn_vote(const struct otm_part *part, unsigned int flags)
{
	const struct octm_vote vote = {
		.flags = (flags & OTM_POLLED ? 0 : OCTM_VOTE_ACK) |
			 (flags & OTM_HOLD ? OCTM_VOTE_HOLD : 0) |
			 (flags & OTM_ATTENDED ? OCTM_VOTE_ATTENDED : 0),
	};
	int ret = otmi_call(part->fd, OCTM_IOC_VOTE, &vote);

	return ret < 0 ? ret : 0;
}

static int run_body(struct otm_part *part, otm_body_fn *body, void *arg)
{
	struct otm_part *outer = otmi_self.inside;
	struct otm_frame frame;
	int ret;

	part->atomic = &frame;
	otmi_self.inside = part;
	if (_setjmp(frame.jump))
		ret = frame.error;
	else
		ret = body(part->region, arg);
	/* A child of fork() has no continuation. */
	if (part->atomic != &frame)
		otmi_child_exit(part, ret);
	part->atomic = NULL;
	part->block = NULL;
	otmi_self.inside = outer;
	return ret;
}

/* Take a body's result to the outcome: that result, or an error with the abort unacknowledged. */
static int conclude(struct otm_part *part, unsigned int flags, int result)
{
	int err = result < 0 ? result : otmi_txn_vote(part, flags);

	if (!err)
		err = otmi_txn_wait(part, OTM_FOREVER);
	if (!err)
		return result;
	switch (otmi_give_up(part, err)) {
	case 0:
		return err;
	case -ESRCH:
		/* The commit came between the interruption and the abort. */
		otmi_txn_wait(part, OTM_FOREVER);
		return result;
	default:
		return -ECANCELED;
	}
}

/* Giving up cannot undo the inner body alone, so it aborts the whole. */
static int run_flattened(struct otm_part *part, otm_body_fn *body, void *arg)
{
	int ret;

	if (part->atomic) {
		ret = body(part->region, arg);
	} else if (part->txn_open) {
		/* An abort must leave the body, but not cross the frames of whoever called this. */
		ret = run_body(part, body, arg);
		if (ret < 0 && !otmi_give_up(part, ret))
			return ret;
	} else {
		part->nr_flattened++;
		ret = body(part->region, arg);
		part->nr_flattened--;
	}
	if (ret < 0 && !part->atomic)
		otmi_give_up(part, ret);
	return ret < 0 || otmi_state(part) == OCTM_STATE_ABORTED ? otmi_escape(part, ret) : ret;
}

/* A body that asks for a restart at once could otherwise beat the kernel's timer for ever. */
static bool should_restart(struct otm_part *part, const struct otm_opts *opts)
{
	if (part->reason.cause != OTM_CAUSE_RESTART || opts->flags & OTM_NO_RESTART)
		return false;
	if (opts->deadline == OTM_FOREVER || otm_after_ns(0) < opts->deadline)
		return true;
	part->reason.cause = OTM_CAUSE_DEADLINE;
	return false;
}

int otm_atomic_with(struct otm_region *region, const struct otm_opts *opts, otm_body_fn *body,
		    otm_compensation_fn *compensation, void *arg)
{
	struct otm_reason reason;
	unsigned int restarts = 0;
	struct otm_part *part;
	int ret;

	ret = body ? otmi_opts_check(&opts, OTM_TXN_FLAGS) : -EINVAL;
	if (!ret)
		ret = otmi_enter_construct(region, &part);
	if (ret)
		return ret;
	if (otmi_in_block(part))
		return -EDEADLK;
	if (part->atomic || part->txn_open || otmi_is_inheritor(part))
		return run_flattened(part, body, arg);

	do {
		ret = otmi_txn_begin(part, opts, restarts++);
		if (ret)
			return ret == -ECANCELED ? otmi_lost(part) : ret;
		ret = conclude(part, opts->flags, run_body(part, body, arg));
		if (otmi_state(part) != OCTM_STATE_ABORTED)
			return ret;
		otmi_acknowledge(part);
	} while (should_restart(part, opts));

	reason = part->reason;
	if (compensation)
		compensation(region, &reason, arg);
	return ret;
}

int otm_atomic(struct otm_region *region, otm_body_fn *body, otm_compensation_fn *compensation,
	       void *arg)
{
	return otm_atomic_with(region, NULL, body, compensation, arg);
}
