// SPDX-License-Identifier: MIT
/* The blocks that read and change processes. */

#include <errno.h>

#include "machine.h"

/* Go on to @term. Restrictions and variables take no step of their own. */
void tccs_enter(struct tccs_process *process, unsigned int term)
{
	const struct tccs_term *terms = tccs.config.terms;

	for (; terms[term].kind == TCCS_RESTRICT; term = terms[term].body)
		process->channels[terms[term].channel] = ++tccs.last_serial;
	process->term = terms[term].kind == TCCS_VARIABLE ? terms[term].body : term;
	process->serial = ++tccs.last_serial;
	process->name = tccs_mix(process->name, term);
	process->action = 0;
	process->ready = false;
}

void tccs_pass(struct tccs_process *process, unsigned int prefix)
{
	tccs_enter(process, tccs.config.terms[prefix].body);
	if (tccs.config.terms[prefix].action)
		process->action = prefix;
}

int tccs_load(unsigned int slot, struct tccs_process *process)
{
	return otm_read(tccs_region, tccs_slot_offset(slot), process, tccs.process_size);
}

int tccs_store(unsigned int slot, const struct tccs_process *process)
{
	return otm_write(tccs_region, tccs_slot_offset(slot), process, tccs.process_size);
}

int tccs_give_up(void)
{
	otm_block_cancel(tccs_region);
	return -EAGAIN;
}

/* End the block, after which the worker is @next. It synchronised on @channel, if not NULL. */
int tccs_finish(struct tccs_worker *self, const struct tccs_process *next, const char *channel)
{
	const struct tccs_config *config = &tccs.config;
	bool may_be_drawn_in = tccs_is_choice(&config->terms[self->process.term]) &&
			       otm_state(tccs_region) == OTM_PLAIN;
	int err;

	/* Whoever this block wakes reports after it. */
	if (config->report)
		pthread_mutex_lock(&tccs.report_lock);
	err = otm_block_end(tccs_region);
	if (config->report) {
		uint64_t txn = otm_txn(tccs_region);

		if (!err && channel)
			config->report(TCCS_REPORT_SYNC, channel, txn);
		if (!err && txn && may_be_drawn_in)
			config->report(TCCS_REPORT_JOIN, NULL, txn);
		pthread_mutex_unlock(&tccs.report_lock);
	}
	if (err)
		return err;
	self->process = *next;
	self->occupied = next->term || next->action;
	return 0;
}

/*
 * Begin a block on the worker's own slot. If a partner, a parent or a rollback has
 * changed that, finish the block instead, which joins any transaction that claims it.
 */
int tccs_open(struct tccs_worker *self)
{
	struct tccs_process now = { 0 };
	int err = otm_block_begin(tccs_region, NULL);

	if (!err)
		err = tccs_load(self->slot, &now);
	if (err)
		return err;
	if (now.serial == self->process.serial) {
		self->process.ready = now.ready;
		return 0;
	}
	err = tccs_finish(self, &now, NULL);
	return err ? err : -EAGAIN;
}

/* A step that involves nobody else. */
int tccs_become(struct tccs_worker *self, const struct tccs_process *next)
{
	int err = tccs_open(self);

	if (!err)
		err = tccs_store(self->slot, next);
	return err ? err : tccs_finish(self, next, NULL);
}

/* -EBUSY if the slot is taken, or if another transaction may yet restore what was in it. */
static int spawn_in(struct tccs_worker *self, unsigned int slot, const struct tccs_process *child,
		    const struct tccs_process *next)
{
	struct tccs_process tenant;
	int err = tccs_open(self);

	if (!err)
		err = otm_try_touch(tccs_region, tccs_slot_offset(slot), 0);
	if (!err)
		err = tccs_load(slot, &tenant);
	if (!err && (tenant.term || tenant.action))
		err = -EBUSY;
	if (err == -EBUSY)
		otm_block_cancel(tccs_region);
	if (!err)
		err = tccs_store(slot, child);
	if (!err)
		err = tccs_store(self->slot, next);
	return err ? err : tccs_finish(self, next, NULL);
}

/* Start @child and become @next, in one step. -EUSERS if there is no room. */
int tccs_spawn(struct tccs_worker *self, const struct tccs_process *child,
	       const struct tccs_process *next)
{
	unsigned int slot;
	int err = -EBUSY;

	for (slot = 0; err == -EBUSY && tccs_hire(slot); slot++)
		if (!tccs.workers[slot].occupied)
			err = spawn_in(self, slot, child, next);
	/* A hint can be late. */
	for (slot = 0; err == -EBUSY && slot < TCCS_MAX_PROCESSES; slot++)
		err = spawn_in(self, slot, child, next);
	if (err != -EBUSY)
		return err;
	tccs.crowded = true;
	return -EUSERS;
}
