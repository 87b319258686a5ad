// SPDX-License-Identifier: MIT
/* The calls that report instead of jumping. */

#include <stdlib.h>
#include <string.h>

#include "internal.h"

/* The start of a call that opens, steers or closes, which a body must leave to its caller. */
static int enter(struct otm_region *region, struct otm_part **part)
{
	int err = otmi_enter(region, part);

	if (err)
		return err;
	return otmi_self.inside == *part || (*part)->nr_flattened ? -EBUSY : 0;
}

static void close_block(struct otm_part *part)
{
	part->block_open = false;
	part->block_spent = false;
	part->nr_branches = 0;
}

static void cancel_block(struct otm_part *part)
{
	if (part->block_open)
		otmi_block_cancel(part, part->block_mark);
	close_block(part);
}

/* A call inside an explicit block or transaction has failed: say why, in order of weight. */
int otmi_explicit_note(struct otm_part *part, int error)
{
	if (otmi_state(part) == OCTM_STATE_ABORTED)
		return -ECANCELED;
	if (!otmi_block_error(part))
		return error;
	if (otmi_block_error(part) == -EAGAIN) {
		part->block_spent = true;
		otmi_handlers_undo(part, part->block_mark);
	}
	return otmi_block_error(part);
}

/* The transaction is over, unless @error says that it is still being waited for. */
static int report(struct otm_part *part, int error)
{
	bool may_restart = part->txn_open && !(part->txn_flags & OTM_NO_RESTART) &&
			   !otmi_is_born_member(part);

	if (error && error != -ECANCELED)
		return error;
	part->txn_open = false;
	if (error) {
		close_block(part);
		otmi_acknowledge(part);
		if (may_restart && part->reason.cause == OTM_CAUSE_RESTART) {
			part->restarts++;
			return -EAGAIN;
		}
	}
	part->restarts = 0;
	return error;
}

int otm_begin(struct otm_region *region, const struct otm_opts *opts)
{
	struct otm_part *part;
	int err = otmi_opts_check(&opts, OTM_TXN_FLAGS);

	if (!err)
		err = enter(region, &part);
	if (err)
		return err;
	if (part->txn_open || part->block_open)
		return -EBUSY;
	if (otmi_is_inheritor(part))
		err = otmi_explicit_note(part, 0);
	else
		err = otmi_txn_begin(part, opts, part->restarts);
	part->txn_open = !err;
	part->txn_flags = opts->flags;
	return err;
}

static int vote(struct otm_part *part)
{
	if (otmi_state(part) == OCTM_STATE_ABORTED)
		return -ECANCELED;
	if (!part->txn_open)
		return -ESRCH;
	if (part->block_open)
		return -EBUSY;
	/* The vote of an inherited transaction is for whoever started the program. */
	return otmi_is_born_member(part) ? 0 : otmi_txn_vote(part, part->txn_flags);
}

int otm_vote(struct otm_region *region)
{
	struct otm_part *part;
	int err = enter(region, &part);

	if (err)
		return err;
	part->txn_flags |= OTM_POLLED;
	return vote(part);
}

static int wait_and_report(struct otm_part *part, uint64_t deadline)
{
	if (otmi_is_born_member(part) && part->txn_open)
		return report(part, otmi_explicit_note(part, 0));
	return report(part, otmi_txn_wait(part, deadline));
}

int otm_commit(struct otm_region *region)
{
	struct otm_part *part;
	int err = enter(region, &part);

	if (err)
		return err;
	err = vote(part);
	return err ? report(part, err) : wait_and_report(part, OTM_FOREVER);
}

int otm_wait(struct otm_region *region, uint64_t deadline)
{
	struct otm_part *part;
	int err = otmi_enter(region, &part);

	if (err)
		return err;
	if (otmi_state(part) == OCTM_STATE_PRIMARY || part->block ||
	    (part->block_open && otmi_state(part) != OCTM_STATE_ABORTED))
		return -EDEADLK;
	if (otmi_self.inside != part)
		return wait_and_report(part, deadline);
	err = otmi_txn_wait(part, deadline);
	return err == -ECANCELED ? otmi_lost(part) : err;
}

int otm_rollback(struct otm_region *region, uint64_t value)
{
	struct otm_part *part;
	int err = enter(region, &part);

	if (err)
		return err;
	cancel_block(part);
	err = otmi_abort(part, OCTM_CAUSE_MEMBER, value);
	if (err && err != -ECANCELED)
		return err;
	report(part, -ECANCELED);
	return 0;
}

/* Also the clean end of a child, and of the caller's part in otm_close(). */
int otmi_leave(struct otm_part *part)
{
	int err = 0;

	otmi_handlers_settle(part);
	if (part->nr_handlers && !otmi_is_inheritor(part)) {
		do
			err = otmi_txn_wait(part, OTM_FOREVER);
		while (err == -EINTR);
	}
	if (!err)
		err = otmi_call(part->fd, OCTM_IOC_LEAVE, NULL);
	if (err == -ECANCELED)
		otmi_acknowledge(part);
	else if (!err)
		otmi_handlers_drop(part);
	return err;
}

int otm_leave(struct otm_region *region)
{
	struct otm_part *part;
	int err = enter(region, &part);

	if (err)
		return err;
	return otmi_part_is_busy(part) ? -EBUSY : otmi_leave(part);
}

static int copy_guarded(struct otm_part *part, void *to, const void *from, size_t length)
{
	struct otm_frame guard;

	if (_setjmp(guard.jump)) {
		part->guard = NULL;
		return otmi_explicit_note(part, guard.error);
	}
	part->guard = &guard;
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	memmove(to, from, length);
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	part->guard = NULL;
	return 0;
}

static int copy(struct otm_region *region, uint64_t offset, void *buffer, size_t length, bool store)
{
	struct otm_part *part;
	int err = buffer || !length ? otmi_enter(region, &part) : -EINVAL;
	char *place;

	if (err)
		return err;
	if (offset > part->region->size || length > part->region->size - offset)
		return -ERANGE;
	if (part->block_spent)
		return otmi_explicit_note(part, -EAGAIN);
	/* A commit unmaps nothing, so the last voter's access would not fault. */
	if (otmi_state(part) == OCTM_STATE_COMMITTED)
		return -EBUSY;
	if (!length)
		return 0;
	place = part->base + offset;
	if (otmi_self.inside != part)
		return copy_guarded(part, store ? place : buffer, store ? buffer : place, length);
	memmove(store ? place : buffer, store ? buffer : place, length);
	return 0;
}

int otm_read(struct otm_region *region, uint64_t offset, void *buffer, size_t length)
{
	if (region && region->flags & OTM_RDONLY)
		return otm_read_committed(region, offset, buffer, length);
	return copy(region, offset, buffer, length, false);
}

int otm_write(struct otm_region *region, uint64_t offset, const void *buffer, size_t length)
{
	return copy(region, offset, (void *)buffer, length, true);
}

int otm_block_begin(struct otm_region *region, const struct otm_opts *opts)
{
	struct otm_part *part;
	int err = otmi_opts_check(&opts, 0);

	if (!err)
		err = enter(region, &part);
	if (err)
		return err;
	if (part->block_open && !part->block_spent)
		return -EBUSY;
	close_block(part);
	otmi_handlers_settle(part);
	part->block_mark = part->nr_handlers;
	part->block_deadline = opts->deadline;
	err = otmi_block_begin(part, opts);
	if (err)
		otmi_block_cancel(part, part->block_mark);
	part->block_open = !err;
	return err;
}

static int enter_block(struct otm_region *region, struct otm_part **part)
{
	int err = enter(region, part);

	if (err)
		return err;
	if (!(*part)->block_open)
		return otmi_explicit_note(*part, -EINVAL);
	return (*part)->block_spent ? otmi_explicit_note(*part, -EAGAIN) : 0;
}

/* After any error but -EAGAIN the block is over. */
static int end_on_error(struct otm_part *part, int error)
{
	error = otmi_explicit_note(part, error);
	if (error != -EAGAIN)
		cancel_block(part);
	return error;
}

int otm_block_end(struct otm_region *region)
{
	struct otm_part *part;
	int err = enter_block(region, &part);

	if (err)
		return err;
	err = otmi_call(part->fd, OCTM_IOC_BLOCK_END, NULL);
	if (err < 0)
		return end_on_error(part, err);
	close_block(part);
	otmi_handlers_seal(part, part->block_mark);
	return 0;
}

int otm_block_cancel(struct otm_region *region)
{
	struct otm_part *part;
	int err = enter(region, &part);

	if (!err)
		cancel_block(part);
	return err;
}

int otmi_explicit_retry(struct otm_part *part, uint64_t deadline)
{
	static const struct otm_opts no_ranges;
	int err;

	otmi_handlers_undo(part, part->block_mark);
	err = otmi_block_sleep(part, &no_ranges, deadline);
	if (err < 0)
		return end_on_error(part, err);
	otmi_block_cancel(part, part->block_mark);
	part->block_spent = true;
	return -EAGAIN;
}

int otm_block_retry(struct otm_region *region)
{
	struct otm_part *part;
	int err = enter_block(region, &part);

	return err ? err : otmi_explicit_retry(part, part->block_deadline);
}

static int branch(struct otm_part *part, enum octm_branch_op op)
{
	const struct octm_branch branch = { .op = op };
	int err = otmi_call(part->fd, OCTM_IOC_BRANCH, &branch);

	return err ? otmi_explicit_note(part, err) : 0;
}

int otm_branch_begin(struct otm_region *region)
{
	struct otm_part *part;
	int err = enter_block(region, &part);
	size_t *marks;

	if (err)
		return err;
	marks = reallocarray(part->branch_marks, part->nr_branches + 1, sizeof(*marks));
	if (!marks)
		return -ENOMEM;
	part->branch_marks = marks;
	err = branch(part, OCTM_BRANCH_BEGIN);
	if (!err)
		marks[part->nr_branches++] = part->nr_handlers;
	return err;
}

static int end_branch(struct otm_region *region, enum octm_branch_op op)
{
	struct otm_part *part;
	int err = enter_block(region, &part);

	if (!err)
		err = part->nr_branches ? branch(part, op) : -EINVAL;
	if (err)
		return err;
	part->nr_branches--;
	if (op == OCTM_BRANCH_UNDO)
		otmi_handlers_undo(part, part->branch_marks[part->nr_branches]);
	return 0;
}

int otm_branch_keep(struct otm_region *region)
{
	return end_branch(region, OCTM_BRANCH_KEEP);
}

int otm_branch_undo(struct otm_region *region)
{
	return end_branch(region, OCTM_BRANCH_UNDO);
}
