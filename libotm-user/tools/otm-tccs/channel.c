// SPDX-License-Identifier: MIT
/*
 * Choice and synchronisation: Sum, Sync, TSum and TSync.
 *
 * A channel's page has a byte for each slot, saying which way it offers. That is
 * only a pointer to where a partner may be; the slot decides. So a choice is fixed
 * by the one block that moves both partners, which withdraws their other offers too.
 */

#include <errno.h>
#include <string.h>

#include "machine.h"

struct tccs_match {
	uint64_t rank;		/* the least is chosen */
	unsigned int guard;	/* 0 while there is no match */
	unsigned int partner_guard;
	unsigned int partner_slot;
	uint64_t partner_serial;
};

static uint64_t channel_of(const struct tccs_process *process, const struct tccs_term *guard)
{
	return guard->restricted ? process->channels[guard->channel] : guard->channel;
}

static uint8_t offer_bit(enum tccs_kind kind)
{
	return kind == TCCS_INPUT ? 1 : 2;
}

/* A process's first guard, or 0 if it is not waiting at a choice. */
static unsigned int first_guard(const struct tccs_process *process)
{
	return !process->action && tccs_is_choice(&tccs.config.terms[process->term]) ?
	       process->term : 0;
}

static int write_offers(const struct tccs_worker *self, const uint8_t *offers)
{
	int err = otm_block_begin(tccs.clerk, NULL);
	unsigned int page;

	for (page = 0; !err && page < TCCS_CHANNEL_PAGES; page++)
		if (offers[page] != self->offers[page])
			err = otm_write(tccs.clerk, tccs_channel_offset(page) + self->slot,
					&offers[page], 1);
	return err ? err : otm_block_end(tccs.clerk);
}

/* Replace the worker's offers. Through the clerk, so that an offer claims nothing. */
int tccs_post_offers(struct tccs_worker *self)
{
	const struct tccs_term *terms = tccs.config.terms;
	uint8_t offers[TCCS_CHANNEL_PAGES] = { 0 };
	unsigned int guard;

	if (self->posted == self->process.serial)
		return 0;
	for (guard = first_guard(&self->process); guard; guard = terms[guard].rest)
		if (terms[guard].kind != TCCS_TAU)
			offers[channel_of(&self->process, &terms[guard]) % TCCS_CHANNEL_PAGES] |=
				offer_bit(terms[guard].kind);
	if (memcmp(offers, self->offers, sizeof(offers)) != 0) {
		int err = write_offers(self, offers);

		if (err)
			return err;
		memcpy(self->offers, offers, sizeof(offers));
	}
	self->posted = self->process.serial;
	return 0;
}

static void consider(struct tccs_match *best, const struct tccs_match *match)
{
	if (!best->guard || match->rank < best->rank)
		*best = *match;
}

/* The block then holds all that could bring a partner for @guard, so a retry misses none. */
static int find_partners(const struct tccs_worker *self, unsigned int guard, uint64_t rank,
			 struct tccs_match *best)
{
	const struct tccs_term *terms = tccs.config.terms;
	enum tccs_kind wanted = terms[guard].kind == TCCS_INPUT ? TCCS_OUTPUT : TCCS_INPUT;
	uint64_t channel = channel_of(&self->process, &terms[guard]);
	uint8_t offers[TCCS_MAX_PROCESSES];
	struct tccs_process partner;
	unsigned int slot, other;
	int err = otm_read(tccs_region, tccs_channel_offset(channel % TCCS_CHANNEL_PAGES), offers,
			   sizeof(offers));

	for (slot = 0; !err && slot < TCCS_MAX_PROCESSES; slot++) {
		if (slot == self->slot || !(offers[slot] & offer_bit(wanted)))
			continue;
		err = tccs_load(slot, &partner);
		for (other = err ? 0 : first_guard(&partner); other; other = terms[other].rest)
			if (terms[other].kind == wanted &&
			    channel_of(&partner, &terms[other]) == channel)
				consider(best, &(struct tccs_match){
					tccs_mix(rank ^ partner.name, other), guard, other, slot,
					partner.serial });
	}
	return err;
}

static int find_match(const struct tccs_worker *self, struct tccs_match *best)
{
	const struct tccs_term *terms = tccs.config.terms;
	uint64_t chance = tccs_mix(self->process.name, tccs.steps);
	unsigned int guard;
	int err = 0;

	for (guard = self->process.term; !err && guard; guard = terms[guard].rest) {
		uint64_t rank = tccs_mix(chance, guard);

		if (terms[guard].kind == TCCS_TAU)
			consider(best, &(struct tccs_match){ .rank = rank, .guard = guard });
		else
			err = find_partners(self, guard, rank, best);
	}
	return err;
}

/* Two slots and nothing else: finishing this block is the join or the merge. */
static int synchronise(struct tccs_worker *self, const struct tccs_match *match,
		       const struct tccs_process *next)
{
	struct tccs_process partner;
	int err = tccs_open(self);

	if (!err)
		err = tccs_load(match->partner_slot, &partner);
	if (err)
		return err;
	if (partner.serial != match->partner_serial)
		return tccs_give_up();
	tccs_pass(&partner, match->partner_guard);
	err = tccs_store(match->partner_slot, &partner);
	if (!err)
		err = tccs_store(self->slot, next);
	return err ? err : tccs_finish(self, next, tccs.config.terms[match->guard].name);
}

int tccs_choose(struct tccs_worker *self)
{
	struct tccs_match match = { 0 };
	struct tccs_process next;
	int err = tccs_post_offers(self);

	if (!err)
		err = tccs_open(self);
	if (!err)
		err = find_match(self, &match);
	if (!err)
		err = tccs_await_turn(self, match.guard ? TCCS_MOVE_STEP : 0);
	if (err < 0)
		return err;
	next = self->process;
	tccs_pass(&next, match.guard);
	err = match.partner_guard ? synchronise(self, &match, &next) : tccs_become(self, &next);
	if (!err)
		tccs_moved(self);
	return err;
}
