// SPDX-License-Identifier: MIT
/* Where control goes on an abort or an error: the paper's RaiseAbort and SigAbort. */

#include <unistd.h>

#include "internal.h"

void otmi_note_reason(struct otm_part *part)
{
	if (otmi_state(part) != OCTM_STATE_ABORTED)
		return;
	part->reason.cause = part->status->cause;
	part->reason.value = part->status->value;
}

/*
 * Take note of an abort, and run the handlers that wait for it. A member by birth
 * is never made plain: all that it was to do belonged to the transaction.
 */
void otmi_acknowledge(struct otm_part *part)
{
	otmi_note_reason(part);
	otmi_handlers_settle(part);
	if (!otmi_is_born_member(part))
		otmi_call(part->fd, OCTM_IOC_ACK, NULL);
	otmi_handlers_undo(part, 0);
}

int otmi_abort(const struct otm_part *part, enum octm_cause cause, uint64_t value)
{
	const struct octm_abort abort = { .cause = cause, .value = value };

	return otmi_call(part->fd, OCTM_IOC_ABORT, &abort);
}

/* Abort because of @error. Returns 0 if that is the reason that everyone gets. */
int otmi_give_up(const struct otm_part *part, int error)
{
	return otmi_abort(part, OCTM_CAUSE_ERROR, error < -OTMI_MAX_ERRNO ? EINVAL : -error);
}

static void __attribute__((noreturn)) end_born_member(struct otm_part *part)
{
	otmi_acknowledge(part);
	if (part->spawned)
		otmi_jump(part->spawned, -ECANCELED);
	if (part->inherited)
		otmi_say("the transaction around this program was aborted: ",
			 otm_cause_name(part->reason.cause));
	_exit(OTM_EXIT_ABORTED);
}

/* Jump to wherever the part carries on after an abort, if there is such a place. */
static void resume_elsewhere(struct otm_part *part)
{
	if (part->atomic)
		otmi_jump(part->atomic, -ECANCELED);
	if (part->txn_open || part->block_open)
		return;
	if (otmi_is_born_member(part))
		end_born_member(part);
	if (otmi_can_rewind(part)) {
		otmi_acknowledge(part);
		otmi_rewind(part);
	}
}

/* The part's transaction has aborted. Returns -ECANCELED, if it returns. */
int otmi_lost(struct otm_part *part)
{
	resume_elsewhere(part);
	if (part->block)
		otmi_jump(&part->block->frame, -ECANCELED);
	if (part->txn_open || part->block_open)
		return -ECANCELED;

	otmi_acknowledge(part);
	if (!part->on_rollback)
		otmi_die("joined a transaction outside otm_scope(), and it was aborted: ",
			 otm_cause_name(part->reason.cause));
	part->on_rollback(part->region, &part->reason, part->on_rollback_arg);
	return -ECANCELED;
}

/* The kernel has refused something in mid-body. Returns @error if there is nowhere to go. */
int otmi_escape(struct otm_part *part, int error)
{
	if (otmi_state(part) == OCTM_STATE_ABORTED)
		return otmi_lost(part);
	if (part->block)
		otmi_jump(&part->block->frame, error);
	if (part->atomic)
		otmi_jump(part->atomic, error);
	return error;
}

int otm_abort(struct otm_region *region, uint64_t value)
{
	struct otm_part *part;
	uint64_t epoch;
	int err = otmi_enter(region, &part);

	if (err)
		return err;
	epoch = part->status->epoch;
	err = otmi_abort(part, OCTM_CAUSE_MEMBER, value);
	if (err == -ESRCH && part->block) {
		part->reason = (struct otm_reason){ .cause = OTM_CAUSE_MEMBER, .value = value };
		otmi_jump(&part->block->frame, -ECANCELED);
	}
	if (err)
		return otmi_escape(part, err);

	if (part->scope && part->status->epoch != epoch)
		otmi_checkpoint_keep(part);
	resume_elsewhere(part);
	/* It asked for this abort, so it does not carry on unaware. */
	if (!part->txn_open && !part->block_open)
		otmi_acknowledge(part);
	if (part->block)
		otmi_jump(&part->block->frame, -ECANCELED);
	return -ECANCELED;
}

int otm_on_rollback(struct otm_region *region, otm_compensation_fn *handler, void *arg)
{
	struct otm_part *part;
	int err = otmi_enter(region, &part);

	if (err)
		return err;
	part->on_rollback = handler;
	part->on_rollback_arg = arg;
	return 0;
}
