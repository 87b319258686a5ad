// SPDX-License-Identifier: MIT
/*
 * Transactions: TNew, TCo and TAb. The process that meets [[ P |> Q ]] becomes its
 * "keeper", the primary. P runs as secondaries, and the keeper votes once one of
 * them has reached a co.
 */

#include <errno.h>

#include "machine.h"

static int start_body(struct tccs_worker *self)
{
	struct tccs_process body = self->process;
	int err;

	body.keeper = self->slot;
	body.keeper_serial = self->process.serial;
	tccs_enter(&body, tccs.config.terms[self->process.term].body);
	do
		err = tccs_spawn(self, &body, &self->process);
	while (err == -EAGAIN);
	return err;
}

/* Returns the TCCS_MOVE_* that ends the keeper's part. */
static int await_decision(struct tccs_worker *self)
{
	int ret;

	do {
		ret = tccs_open(self);
		if (!ret && self->process.ready && !self->doomed)
			ret = tccs_await_turn(self, TCCS_MOVE_ABORT | TCCS_MOVE_STEP);
		else if (!ret)
			ret = tccs_await_turn(self, TCCS_MOVE_ABORT);
	} while (ret == -EAGAIN);
	if (ret > 0)
		tccs_moved(self);
	return ret;
}

/* Returns whether the transaction committed. Either way the keeper is then plain. */
static bool transact(struct tccs_worker *self)
{
	/* The calculus has no restart: a stalled transaction waits, or aborts. */
	static const struct otm_opts opts = { .flags = OTM_NO_RESTART };
	int ret;

	self->doomed = tccs_mix(~self->process.name, tccs.steps) % 8 < tccs.doom;
	tccs_check(otm_begin(tccs_region, &opts), "beginning a transaction");
	ret = start_body(self);
	if (!ret)
		ret = await_decision(self);
	if (ret == TCCS_MOVE_STEP) {
		ret = otm_vote(tccs_region);
		if (!ret || ret == -ECANCELED)
			return !tccs_await_outcome(self);
	}
	if (ret != -ECANCELED && ret != -EUSERS)
		tccs_check(ret, "keeping a transaction");
	tccs_check(otm_rollback(tccs_region, 0), "aborting");
	return false;
}

int tccs_keep(struct tccs_worker *self)
{
	const struct tccs_term *term = &tccs.config.terms[self->process.term];
	struct tccs_process next = self->process;
	int err = tccs_open(self);

	if (err)
		return err;
	/* Transactions are flat: one inside another lies dormant until that commits. */
	if (otm_state(tccs_region) != OTM_PLAIN)
		return tccs_await_outcome(self);
	err = tccs_await_turn(self, TCCS_MOVE_STEP);
	if (err < 0)
		return err;
	tccs_moved(self);

	if (transact(self)) {
		tccs_enter(&next, 0);
	} else {
		tccs_enter(&next, term->rest);
		next.action = term->action ? self->process.term : 0;
	}
	do
		err = tccs_become(self, &next);
	while (err == -EAGAIN);
	return err;
}

static bool awaits_co(const struct tccs_process *keeper, const struct tccs_process *process)
{
	return keeper->serial == process->keeper_serial && !keeper->ready;
}

/*
 * Tell the keeper, and wait for the outcome. Once the transaction has committed
 * every co of its body is passed at once, wherever it is met: the paper's Psi.
 */
int tccs_reach_co(struct tccs_worker *self)
{
	const struct tccs_process *process = &self->process;
	struct tccs_process keeper, next = *process;
	int err = tccs_open(self);

	if (!err)
		err = otm_read_committed(tccs_region, tccs_slot_offset(process->keeper), &keeper,
					 tccs.process_size);
	if (err)
		return err;
	if (!awaits_co(&keeper, process)) {
		tccs_pass(&next, process->term);
		err = tccs_store(self->slot, &next);
		return err ? err : tccs_finish(self, &next, NULL);
	}

	/* If another co came first, the slot may be a stranger's by now, so leave no trace. */
	err = tccs_load(process->keeper, &keeper);
	if (!err && awaits_co(&keeper, process)) {
		keeper.ready = true;
		err = tccs_store(process->keeper, &keeper);
		if (!err)
			err = otm_block_end(tccs_region);
	}
	return err ? err : tccs_await_outcome(self);
}
