// SPDX-License-Identifier: MIT
/*
 * The barrier. Side 0 counts the rounds that are over, and is what parties sleep on.
 * Side 1 lists those who have arrived. A ticket is the number of a round, from 1.
 */

#include <string.h>

#include "object.h"

struct arrivals {
	uint64_t count;
	uint64_t ids[];
};

struct barrier_op {
	struct otmi_op op;
	uint64_t ticket;
};

uint64_t otm_barrier_size(uint32_t parties)
{
	uint64_t list = sizeof(struct otmi_header) + sizeof(struct arrivals) +
			(uint64_t)parties * sizeof(uint64_t);

	if (!parties || parties > OTM_MAX_PARTIES)
		return 0;
	return otmi_side_size() + otmi_round_up(list, otmi_side_size());
}

static uint64_t barrier_size(uint32_t parties, size_t max_length)
{
	return max_length ? 0 : otm_barrier_size(parties);
}

static const struct otmi_kind barrier_kind = { 'B', true, barrier_size };

int otm_barrier_init(struct otm_region *region, uint64_t barrier, uint32_t parties)
{
	const struct otmi_op op = { region, &barrier_kind, barrier };

	return otmi_object_init(&op, parties, 0, 0);
}

static uint64_t find(const struct arrivals *arrivals, uint64_t id)
{
	uint64_t i = 0;

	while (i < arrivals->count && arrivals->ids[i] != id)
		i++;
	return i;
}

static void strike(struct arrivals *arrivals, uint64_t i)
{
	arrivals->ids[i] = arrivals->ids[--arrivals->count];
	arrivals->ids[arrivals->count] = 0;
}

/* As in a transaction, a death takes an arrival back. */
static int strike_the_dead(const struct otm_region *region, struct arrivals *arrivals)
{
	uint64_t i;

	for (i = arrivals->count; i--;) {
		int alive = otmi_is_alive(region, arrivals->ids[i]);

		if (alive < 0)
			return alive;
		if (!alive)
			strike(arrivals, i);
	}
	return 0;
}

static int arrive(const struct otmi_object *barrier, struct otmi_op *op)
{
	struct arrivals *arrivals = otmi_object_state(barrier, 1);
	uint64_t *rounds = otmi_object_state(barrier, 0);
	uint64_t self = otmi_own_id(op->region);
	int err;

	if (arrivals->count >= barrier->count || *rounds > INT64_MAX)
		return -EUCLEAN;
	if (find(arrivals, self) < arrivals->count)
		return -EALREADY;
	err = arrivals->count + 1 == barrier->count ? strike_the_dead(op->region, arrivals) : 0;
	if (err)
		return err;
	((struct barrier_op *)op)->ticket = *rounds + 1;
	if (arrivals->count + 1 < barrier->count) {
		arrivals->ids[arrivals->count++] = self;
		return 0;
	}
	memset(arrivals, 0, sizeof(*arrivals) + arrivals->count * sizeof(uint64_t));
	++*rounds;
	return 1;
}

static int is_over(const struct otmi_object *barrier, const struct otmi_op *op)
{
	const uint64_t *rounds = otmi_object_state(barrier, 0);
	uint64_t ticket = ((const struct barrier_op *)op)->ticket;

	if (*rounds > INT64_MAX)
		return -EUCLEAN;
	if (!ticket || ticket > *rounds + 1)
		return -ESTALE;
	return ticket <= *rounds;
}

static int await(const struct otmi_object *barrier, struct otmi_op *op)
{
	int over = is_over(barrier, op);

	if (!over)
		return otm_retry(op->region);
	return over < 0 ? over : 0;
}

static int withdraw(const struct otmi_object *barrier, struct otmi_op *op)
{
	struct arrivals *arrivals = otmi_object_state(barrier, 1);
	int over = is_over(barrier, op);
	uint64_t i;

	if (over)
		return over;
	if (arrivals->count >= barrier->count)
		return -EUCLEAN;
	i = find(arrivals, otmi_own_id(op->region));
	if (i == arrivals->count)
		return -ESTALE;
	strike(arrivals, i);
	return 0;
}

int otm_barrier_wait(struct otm_region *region, uint64_t barrier, uint64_t deadline)
{
	struct barrier_op call = { { region, &barrier_kind, barrier }, 0 };
	int ret = otmi_two_steps(region);
	int over;

	if (!ret)
		ret = otmi_object_step(&call.op, OTMI_WRITE_BOTH, arrive, deadline);
	if (ret)
		return ret;
	ret = otmi_object_step(&call.op, OTMI_READ_0, await, deadline);
	if (!ret)
		return 0;
	/* The others count on an arrival that it is too late to take back. */
	over = otmi_take_back(&call.op, withdraw);
	if (over > 0 && ret != -ECANCELED)
		return 0;
	return over == -ECANCELED ? over : ret;
}

int otm_barrier_arrive(struct otm_region *region, uint64_t barrier, uint64_t *ticket)
{
	struct barrier_op call = { { region, &barrier_kind, barrier }, 0 };
	int ret = ticket ? otmi_object_step(&call.op, OTMI_WRITE_BOTH, arrive, OTM_FOREVER) :
			   -EINVAL;

	if (ret >= 0)
		*ticket = call.ticket;
	return ret;
}

int otm_barrier_await(struct otm_region *region, uint64_t barrier, uint64_t ticket,
		      uint64_t deadline)
{
	struct barrier_op call = { { region, &barrier_kind, barrier }, ticket };

	return otmi_object_step(&call.op, OTMI_READ_0, await, deadline);
}

int otm_barrier_withdraw(struct otm_region *region, uint64_t barrier, uint64_t ticket)
{
	struct barrier_op call = { { region, &barrier_kind, barrier }, ticket };

	return otmi_object_step(&call.op, OTMI_WRITE_BOTH, withdraw, OTM_FOREVER);
}
