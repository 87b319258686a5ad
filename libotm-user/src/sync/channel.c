// SPDX-License-Identifier: MIT
/*
 * Synchronous channels, with choice.
 *
 * A choice that finds no partner leaves an offer on each of its channels. Whoever
 * comes later completes the exchange in one block, and records which case won in one
 * place: side 1 of the slot of the choice's first case, its "home". That decides both
 * choices at once and spends the other offers. The owner sleeps on its home alone, and
 * then takes all its offers away.
 */

#include "slots.h"

#define DECIDED 3	/* an entry's state on side 1; on side 0 it is an enum otm_direction */
#define NO_PARTNER (-ENOMSG)

struct choice {
	struct otmi_op op;	/* on the first case's channel */
	struct otm_case *cases;
	uint32_t nr_cases;
	uint64_t ticket;
	int received;
};

uint64_t otm_chan_size(uint32_t slots, size_t max_length)
{
	return otmi_slots_size(slots, max_length);
}

static const struct otmi_kind chan_kind = { 'C', true, otm_chan_size };

int otm_chan_init(struct otm_region *region, uint64_t chan, uint32_t slots, size_t max_length)
{
	const struct otmi_op op = { region, &chan_kind, chan };

	return otmi_object_init(&op, slots, max_length, 0);
}

static int open_chan(struct otm_region *region, uint64_t offset, struct otmi_object *chan)
{
	const struct otmi_op op = { region, &chan_kind, offset };

	return otmi_object_open(&op, OTMI_READ_BOTH, chan);
}

/* A sender cannot be told later that its message did not fit, so any message must. */
static int open_case(const struct choice *choice, uint32_t index, struct otmi_object *chan)
{
	const struct otm_case *own = &choice->cases[index];
	int err = open_chan(choice->op.region, own->chan, chan);

	if (err)
		return err;
	if (own->direction == OTM_SEND)
		return own->size > chan->max_length ? -EMSGSIZE : 0;
	return own->size < chan->max_length ? -EMSGSIZE : 0;
}

/* The entry that decides the offer's choice, or NULL if its first offer is gone. */
static struct otmi_entry *home_of(struct otm_region *region, const struct otmi_entry *offer)
{
	uint32_t slot = otmi_ticket_slot(offer->ticket);
	const struct otmi_entry *first;
	struct otmi_object chan;

	if (open_chan(region, offer->link, &chan) || slot >= chan.count)
		return NULL;
	first = otmi_entry(&chan, OTMI_ASKS, slot);
	if (first->owner != offer->owner || first->ticket != offer->ticket)
		return NULL;
	return otmi_entry(&chan, OTMI_ANSWERS, slot);
}

/* Sets *@home to where the offer's choice is decided, or to NULL if its owner is dead. */
static int find_home(const struct otmi_object *chan, uint32_t slot, struct otmi_entry **home)
{
	const struct otmi_entry *offer = otmi_entry(chan, OTMI_ASKS, slot);
	int alive = otmi_is_alive(chan->region, offer->owner);

	*home = alive > 0 ? home_of(chan->region, offer) : NULL;
	if (*home)
		return 0;
	/* It may have died, and lost its home, before this block got that channel. */
	if (alive > 0)
		alive = otmi_is_alive(chan->region, offer->owner);
	if (!alive)
		otmi_slot_free(chan, slot);
	return alive > 0 ? -EUCLEAN : alive;
}

/* The slot of the oldest offer that @direction could meet, among those not @tried. */
static int next_offer(const struct otmi_object *chan, uint32_t direction, uint64_t tried)
{
	const struct otmi_entry *offers = otmi_entry(chan, OTMI_ASKS, 0);
	uint64_t self = otmi_own_id(chan->region);
	int slot, oldest = NO_PARTNER;

	for (slot = 0; slot < (int)chan->count; slot++) {
		const struct otmi_entry *offer = &offers[slot];

		if (offer->state > OTM_RECEIVE)
			return -EUCLEAN;
		if (!offer->state || offer->state == direction || offer->owner == self ||
		    tried >> slot & 1 || otmi_entry(chan, OTMI_ANSWERS, slot)->state)
			continue;
		if (oldest < 0 || offer->order < offers[oldest].order)
			oldest = slot;
	}
	return oldest;
}

/* Returns the length of what @own received, or 0 if it sent. */
static int exchange(const struct otmi_object *chan, uint32_t slot, struct otmi_entry *home,
		    const struct otm_case *own)
{
	const struct otmi_entry *offer = otmi_entry(chan, OTMI_ASKS, slot);
	const struct otmi_entry decision = {
		.owner = offer->owner, .ticket = offer->ticket, .state = DECIDED,
		.index = offer->index,
	};
	int length = 0;

	if (own->direction == OTM_RECEIVE)
		length = otmi_entry_read(chan, OTMI_ASKS, slot, own->buffer, own->size);
	if (length < 0)
		return length;
	*home = decision;
	*otmi_entry(chan, OTMI_ANSWERS, slot) = decision;
	if (own->direction == OTM_SEND)
		otmi_entry_write(chan, OTMI_ANSWERS, slot, own->buffer, (int)own->size);
	return length;
}

static int meet_on(const struct otmi_object *chan, const struct otm_case *own)
{
	uint64_t tried = 0;
	int slot;

	while ((slot = next_offer(chan, own->direction, tried)) >= 0) {
		struct otmi_entry *home;
		int err = find_home(chan, slot, &home);

		if (err)
			return err;
		if (home && !home->state)
			return exchange(chan, slot, home, own);
		tried |= UINT64_C(1) << slot;
	}
	return slot;
}

/* Returns the case that met a partner. Later cases' channels are not touched, so do not merge. */
static int meet(struct choice *choice, struct otmi_object *chans)
{
	uint32_t i;

	for (i = 0; i < choice->nr_cases; i++) {
		int ret = open_case(choice, i, &chans[i]);

		if (!ret)
			ret = meet_on(&chans[i], &choice->cases[i]);
		choice->received = ret;
		if (ret != NO_PARTNER)
			return ret < 0 ? ret : (int)i;
	}
	return NO_PARTNER;
}

static int meet_or_retry(const struct otmi_object *first, struct otmi_op *op)
{
	struct otmi_object chans[OTM_MAX_CASES];
	int ret = meet((struct choice *)op, chans);

	return ret == NO_PARTNER ? otm_retry(first->region) : ret;
}

static int make_room(const struct choice *choice, const struct otmi_object *chans)
{
	uint32_t i, j;
	int err = 0;

	for (i = 0; i < choice->nr_cases && !err; i++) {
		uint32_t needed = 0;

		for (j = 0; j < choice->nr_cases; j++)
			needed += choice->cases[j].chan == choice->cases[i].chan;
		err = otmi_slots_make_room(&chans[i], needed);
	}
	return err;
}

static int meet_or_offer(const struct otmi_object *first, struct otmi_op *op)
{
	struct choice *choice = (struct choice *)op;
	struct otmi_object chans[OTM_MAX_CASES];
	int ret = meet(choice, chans);
	uint32_t i;

	(void)first;
	if (ret != NO_PARTNER)
		return ret;
	ret = make_room(choice, chans);
	if (ret)
		return ret;
	choice->ticket = 0;
	for (i = 0; i < choice->nr_cases; i++) {
		const struct otm_case *own = &choice->cases[i];
		uint32_t slot = otmi_slot_take(&chans[i], own->direction, &choice->ticket);
		struct otmi_entry *offer = otmi_entry(&chans[i], OTMI_ASKS, slot);

		offer->link = op->offset;
		offer->index = i;
		offer->nr_cases = choice->nr_cases;
		if (own->direction == OTM_SEND)
			otmi_entry_write(&chans[i], OTMI_ASKS, slot, own->buffer, (int)own->size);
	}
	return (int)choice->nr_cases;
}

/* The slot of the offer that the choice made for this case. */
static int find_own(const struct choice *choice, uint32_t index, struct otmi_object *chan)
{
	uint64_t self = otmi_own_id(choice->op.region);
	int err = open_case(choice, index, chan);
	uint32_t slot;

	if (err)
		return err;
	for (slot = 0; slot < chan->count; slot++) {
		const struct otmi_entry *offer = otmi_entry(chan, OTMI_ASKS, slot);

		if (offer->owner == self && offer->ticket == choice->ticket &&
		    offer->index == index && offer->nr_cases == choice->nr_cases &&
		    offer->state == choice->cases[index].direction)
			return (int)slot;
	}
	return -ESTALE;
}

static int find_all_own(const struct choice *choice, struct otmi_object *chans, int *slots)
{
	uint32_t i = 0;

	do {
		slots[i] = find_own(choice, i, &chans[i]);
		if (slots[i] < 0)
			return slots[i];
	} while (++i < choice->nr_cases);
	return slots[0] == (int)otmi_ticket_slot(choice->ticket) ? 0 : -EUCLEAN;
}

static int check_ticket(const struct otmi_object *first, struct otmi_op *op)
{
	struct otmi_object chans[OTM_MAX_CASES];
	int slots[OTM_MAX_CASES];

	(void)first;
	return find_all_own((struct choice *)op, chans, slots);
}

/* Take the offers away. Returns the case that won, or the number of cases if none did. */
static int conclude(const struct otmi_object *first, struct otmi_op *op)
{
	struct choice *choice = (struct choice *)op;
	struct otmi_object chans[OTM_MAX_CASES];
	uint32_t i, won = choice->nr_cases;
	const struct otmi_entry *home;
	int slots[OTM_MAX_CASES];
	int err = find_all_own(choice, chans, slots);

	if (err)
		return err;
	home = otmi_entry(first, OTMI_ANSWERS, slots[0]);
	if (home->state) {
		const struct otm_case *own;

		won = home->index;
		if (home->state != DECIDED || home->ticket != choice->ticket ||
		    won >= choice->nr_cases)
			return -EUCLEAN;
		own = &choice->cases[won];
		choice->received = otmi_entry_read(&chans[won], OTMI_ANSWERS, slots[won], own->buffer,
						   own->direction == OTM_RECEIVE ? own->size : 0);
		if (choice->received < 0)
			return -EUCLEAN;
	}
	for (i = 0; i < choice->nr_cases; i++)
		otmi_slot_free(&chans[i], slots[i]);
	return (int)won;
}

static int await_decision(const struct otmi_object *first, struct otmi_op *op)
{
	uint32_t slot = otmi_ticket_slot(((struct choice *)op)->ticket);

	if (slot >= first->count)
		return -ESTALE;
	if (!otmi_entry(first, OTMI_ANSWERS, slot)->state)
		return otm_retry(op->region);
	return conclude(first, op);
}

static int prepare(struct choice *choice, struct otm_region *region, struct otm_case *cases,
		   uint32_t nr_cases, uint64_t ticket)
{
	uint32_t i;

	if (!cases || !nr_cases || nr_cases > OTM_MAX_CASES)
		return -EINVAL;
	for (i = 0; i < nr_cases; i++)
		if ((cases[i].direction != OTM_SEND && cases[i].direction != OTM_RECEIVE) ||
		    (!cases[i].buffer && cases[i].size))
			return -EINVAL;
	*choice = (struct choice){
		.op = { region, &chan_kind, cases[0].chan },
		.cases = cases, .nr_cases = nr_cases, .ticket = ticket,
	};
	return 0;
}

static int report(const struct choice *choice, int result)
{
	if (result >= 0 && result < (int)choice->nr_cases)
		choice->cases[result].received = choice->received;
	return result;
}

int otm_chan_accept(struct otm_region *region, struct otm_case *cases, uint32_t nr_cases,
		    uint64_t deadline)
{
	struct choice choice;
	int err = prepare(&choice, region, cases, nr_cases, 0);

	if (err)
		return err;
	return report(&choice, otmi_object_step(&choice.op, OTMI_WRITE_BOTH, meet_or_retry,
						deadline));
}

int otm_chan_offer(struct otm_region *region, struct otm_case *cases, uint32_t nr_cases,
		   uint64_t *ticket, uint64_t deadline)
{
	struct choice choice;
	int ret = prepare(&choice, region, cases, nr_cases, 0);

	if (ret)
		return ret;
	if (!ticket)
		return -EINVAL;
	ret = otmi_object_step(&choice.op, OTMI_WRITE_BOTH, meet_or_offer, deadline);
	if (ret == (int)nr_cases)
		*ticket = choice.ticket;
	return report(&choice, ret);
}

int otm_chan_collect(struct otm_region *region, struct otm_case *cases, uint32_t nr_cases,
		     uint64_t ticket, uint64_t deadline)
{
	struct choice choice;
	int err = prepare(&choice, region, cases, nr_cases, ticket);

	if (!err)
		err = otmi_object_peek(&choice.op, OTMI_READ_BOTH, check_ticket, deadline);
	if (err)
		return err;
	return report(&choice, otmi_object_step(&choice.op, OTMI_WRITE_1, await_decision, deadline));
}

int otm_chan_withdraw(struct otm_region *region, struct otm_case *cases, uint32_t nr_cases,
		      uint64_t ticket)
{
	struct choice choice;
	int err = prepare(&choice, region, cases, nr_cases, ticket);

	if (err)
		return err;
	return report(&choice, otmi_object_step(&choice.op, OTMI_WRITE_BOTH, conclude, OTM_FOREVER));
}

int otm_chan_select(struct otm_region *region, struct otm_case *cases, uint32_t nr_cases,
		    uint64_t deadline)
{
	struct choice choice;
	int ret = prepare(&choice, region, cases, nr_cases, 0);
	int won;

	if (!ret)
		ret = otmi_two_steps(region);
	if (ret)
		return ret;
	ret = otmi_object_step(&choice.op, OTMI_WRITE_BOTH,
			       deadline == OTM_NOW ? meet_or_retry : meet_or_offer, deadline);
	if (ret != (int)nr_cases)
		return report(&choice, ret);
	ret = otmi_object_step(&choice.op, OTMI_WRITE_1, await_decision, deadline);
	if (ret >= 0)
		return report(&choice, ret);
	/* A partner that came at the last moment has been told that the exchange took place. */
	won = otmi_take_back(&choice.op, conclude);
	if (won >= 0 && won < (int)nr_cases && ret != -ECANCELED)
		return report(&choice, won);
	return won == -ECANCELED ? won : ret;
}

int otm_chan_send(struct otm_region *region, uint64_t chan, const void *message, size_t length,
		  uint64_t deadline)
{
	struct otm_case only = { chan, OTM_SEND, 0, (void *)message, length };

	return otm_chan_select(region, &only, 1, deadline);
}

int otm_chan_receive(struct otm_region *region, uint64_t chan, void *buffer, size_t size,
		     uint64_t deadline)
{
	struct otm_case only = { chan, OTM_RECEIVE, 0, buffer, size };
	int err = otm_chan_select(region, &only, 1, deadline);

	return err ? err : (int)only.received;
}
