// SPDX-License-Identifier: MIT
/* A worker runs whatever process its slot holds. Workers last from run to run. */

#include <err.h>
#include <errno.h>

#include "machine.h"

void tccs_check(int error, const char *doing)
{
	if (error < 0)
		errx(TCCS_FAILED, "%s: %s", doing, otm_strerror(error));
}

static void fall_asleep(struct tccs_worker *self, unsigned int wishes)
{
	pthread_mutex_lock(&tccs.lock);
	self->wishes = wishes;
	if (!--tccs.nr_awake)
		pthread_cond_signal(&tccs.quiet);
	pthread_mutex_unlock(&tccs.lock);
}

static void wake_up(void)
{
	pthread_mutex_lock(&tccs.lock);
	tccs.nr_awake++;
	tccs.poked = false;
	pthread_mutex_unlock(&tccs.lock);
}

/*
 * End a block that has only looked. Returns the one of @wishes that the worker may
 * now carry out; or sleeps until anything that the block read changes.
 */
int tccs_await_turn(struct tccs_worker *self, unsigned int wishes)
{
	struct tccs_turn turn = { 0 };
	int err;

	if (wishes) {
		err = otm_read(tccs_region, tccs_turn_offset(self->slot), &turn, sizeof(turn));
		if (err)
			return err;
		self->turn_seen = turn.serial;
		turn.move &= turn.serial == self->turn_used ? 0 : wishes;
		if (!turn.move && wishes & TCCS_MOVE_STEP && tccs.credit-- > 0)
			turn.move = TCCS_MOVE_STEP;
	}
	if (turn.move) {
		otm_block_cancel(tccs_region);
		return (int)turn.move;
	}
	self->turn_used = self->turn_seen;
	fall_asleep(self, wishes);
	err = otm_block_retry(tccs_region);
	wake_up();
	return err == -EINTR ? -EAGAIN : err;
}

void tccs_moved(struct tccs_worker *self)
{
	self->turn_used = self->turn_seen;
	tccs.steps++;
}

/* Give up any block and wait for the worker's transaction: 0 or -ECANCELED. */
int tccs_await_outcome(struct tccs_worker *self)
{
	int err;

	otm_block_cancel(tccs_region);
	fall_asleep(self, 0);
	do
		err = otm_wait(tccs_region, OTM_FOREVER);
	while (err == -EINTR);
	wake_up();
	if (err != -ECANCELED)
		tccs_check(err, "waiting for a transaction");
	return err;
}

static int idle(struct tccs_worker *self)
{
	int err = tccs_post_offers(self);

	if (!err)
		err = tccs_open(self);
	return err ? err : tccs_await_turn(self, 0);
}

/* Outside any block, so that it is called once, and inside the process's transaction. */
static int act(struct tccs_worker *self)
{
	struct tccs_process next = self->process;

	if (self->acted != next.serial) {
		int err = tccs_open(self);

		if (err)
			return err;
		otm_block_cancel(tccs_region);
		self->acted = next.serial;
		tccs.config.terms[next.action].action();
	}
	tccs_enter(&next, next.term);
	return tccs_become(self, &next);
}

static int split(struct tccs_worker *self, const struct tccs_term *term)
{
	struct tccs_process child = self->process, next = self->process;
	int err;

	tccs_enter(&child, term->body);
	tccs_enter(&next, term->rest);
	err = tccs_spawn(self, &child, &next);
	return err == -EUSERS ? idle(self) : err;
}

static int unfold(struct tccs_worker *self)
{
	struct tccs_process next = self->process;
	int err = tccs_open(self);

	if (!err)
		err = tccs_await_turn(self, TCCS_MOVE_STEP);
	if (err < 0)
		return err;
	tccs_pass(&next, next.term);
	err = tccs_become(self, &next);
	if (!err)
		tccs_moved(self);
	return err;
}

static int step(struct tccs_worker *self)
{
	const struct tccs_term *term = &tccs.config.terms[self->process.term];

	if (self->process.action)
		return act(self);
	if (tccs_is_choice(term))
		return tccs_choose(self);
	switch (term->kind) {
	case TCCS_CO:
		return tccs_reach_co(self);
	case TCCS_PARALLEL:
		return split(self, term);
	case TCCS_REC:
		return unfold(self);
	case TCCS_TRANSACTION:
		return tccs_keep(self);
	default:
		return idle(self);
	}
}

static void *work(void *arg)
{
	struct tccs_worker *self = arg;

	for (;;) {
		int err = step(self);

		if (err == -ECANCELED) {
			/* Acknowledge. The slot is restored: to a choice, or to nothing. */
			tccs_await_outcome(self);
			self->acted = 0;
		} else if (err != -EAGAIN) {
			tccs_check(err, "running a process");
		}
	}
	return NULL;
}

/* See that @slot, which is at most the next new one, has a worker. False past the last. */
bool tccs_hire(unsigned int slot)
{
	pthread_t thread;

	if (slot < tccs.nr_workers || slot >= TCCS_MAX_PROCESSES)
		return slot < TCCS_MAX_PROCESSES;
	pthread_mutex_lock(&tccs.lock);
	if (slot == tccs.nr_workers) {
		tccs.workers[slot].slot = slot;
		tccs.nr_awake++;
		tccs.nr_workers++;
		tccs_check(-pthread_create(&thread, NULL, work, &tccs.workers[slot]),
			   "starting a thread");
		pthread_detach(thread);
	}
	pthread_mutex_unlock(&tccs.lock);
	return true;
}
