// SPDX-License-Identifier: MIT
/* An RPC port, and its clients: the paper's rpcCall. */

#include "rpc.h"

struct client_op {
	struct otmi_op op;
	const void *request;
	size_t length;
	enum otmi_rpc_state state;
	void *answer;
	size_t size;
	uint64_t ticket;
	int result;		/* the server's, which must not undo the block that collects it */
};

uint64_t otm_rpc_size(uint32_t slots, size_t max_length)
{
	return max_length > OTM_MAX_RPC ? 0 : otmi_slots_size(slots, max_length);
}

const struct otmi_kind otmi_rpc_kind = { 'R', true, otm_rpc_size };

int otm_rpc_init(struct otm_region *region, uint64_t port, uint32_t slots, size_t max_length)
{
	const struct otmi_op op = { region, &otmi_rpc_kind, port };

	return otmi_object_init(&op, slots, max_length, 0);
}

static int post(const struct otmi_object *port, struct otmi_op *op)
{
	struct client_op *call = (struct client_op *)op;
	int err = call->length > port->max_length ? -EMSGSIZE : otmi_slots_make_room(port, 1);

	if (err)
		return err;
	call->ticket = 0;
	otmi_entry_write(port, OTMI_ASKS, otmi_slot_take(port, call->state, &call->ticket),
			 call->request, (int)call->length);
	return 0;
}

/* The call's entry on this side, or NULL. */
static const struct otmi_entry *own_entry(const struct otmi_object *port, enum otmi_side side,
					  const struct client_op *call)
{
	uint32_t slot = otmi_ticket_slot(call->ticket);
	const struct otmi_entry *entry = slot < port->count ? otmi_entry(port, side, slot) : NULL;

	if (!entry || entry->ticket != call->ticket || entry->owner != otmi_own_id(port->region))
		return NULL;
	return entry;
}

static int check_ticket(const struct otmi_object *port, struct otmi_op *op)
{
	const struct client_op *call = (struct client_op *)op;

	return own_entry(port, OTMI_ASKS, call) || own_entry(port, OTMI_ANSWERS, call) ? 0 : -ESTALE;
}

static int take_answer(const struct otmi_object *port, struct client_op *call,
		       const struct otmi_entry *entry)
{
	uint32_t slot = otmi_ticket_slot(call->ticket);

	if (entry->state != OTMI_RPC_ANSWERED || entry->length < -OTMI_MAX_ERRNO)
		return -EUCLEAN;
	call->result = entry->length;
	if (entry->length > 0) {
		int length = otmi_entry_read(port, OTMI_ANSWERS, slot, call->answer, call->size);

		if (length < 0)
			return length;
	}
	otmi_entry_clear(port, OTMI_ANSWERS, slot);
	return 0;
}

static int collect(const struct otmi_object *port, struct otmi_op *op)
{
	struct client_op *call = (struct client_op *)op;
	const struct otmi_entry *entry = own_entry(port, OTMI_ANSWERS, call);
	int alive;

	if (!entry)
		return otm_retry(op->region);
	if (entry->state != OTMI_RPC_TAKEN)
		return take_answer(port, call, entry);
	alive = otmi_is_alive(op->region, entry->link);
	if (alive)
		return alive < 0 ? alive : otm_retry(op->region);
	/* It may have done part of the work, so no other server gets the request. */
	otmi_slot_free(port, otmi_ticket_slot(call->ticket));
	call->result = -EOWNERDEAD;
	return 0;
}

static int cancel(const struct otmi_object *port, struct otmi_op *op)
{
	const struct client_op *call = (struct client_op *)op;
	const struct otmi_entry *request = own_entry(port, OTMI_ASKS, call);
	bool taken = !request || request->state == OTMI_RPC_TAKEN;
	int err = check_ticket(port, op);

	if (err)
		return err;
	otmi_slot_free(port, otmi_ticket_slot(call->ticket));
	return taken;
}

/* An answer that has come after all is worth more than the error. */
static int collect_or_cancel(const struct otmi_object *port, struct otmi_op *op)
{
	struct client_op *call = (struct client_op *)op;
	const struct otmi_entry *entry = own_entry(port, OTMI_ANSWERS, call);
	int ret;

	if (entry && !take_answer(port, call, entry))
		return 1;
	ret = cancel(port, op);
	return ret < 0 ? ret : 0;
}

int otm_rpc_call(struct otm_region *region, uint64_t port, const void *request, size_t length,
		 void *answer, size_t size, uint64_t deadline)
{
	struct client_op call = {
		.op = { region, &otmi_rpc_kind, port },
		.request = request, .length = length, .answer = answer, .size = size,
	};
	int err = (!request && length) || (!answer && size) ? -EINVAL : otmi_two_steps(region);
	int answered;

	if (err)
		return err;
	call.state = otm_state(region) == OTM_PRIMARY ? OTMI_RPC_ATTENDED : OTMI_RPC_POSTED;
	err = otmi_object_step(&call.op, OTMI_WRITE_BOTH, post, deadline);
	if (err)
		return err;
	err = otmi_object_step(&call.op, OTMI_WRITE_1, collect, deadline);
	if (!err)
		return call.result;
	answered = otmi_take_back(&call.op, collect_or_cancel);
	if (answered > 0 && err != -ECANCELED)
		return call.result;
	return answered == -ECANCELED ? answered : err;
}

int otm_rpc_post(struct otm_region *region, uint64_t port, const void *request, size_t length,
		 uint64_t *ticket, uint64_t deadline)
{
	struct client_op call = {
		.op = { region, &otmi_rpc_kind, port },
		.request = request, .length = length, .state = OTMI_RPC_POSTED,
	};
	int err;

	if ((!request && length) || !ticket)
		return -EINVAL;
	err = otmi_object_step(&call.op, OTMI_WRITE_BOTH, post, deadline);
	if (!err)
		*ticket = call.ticket;
	return err;
}

int otm_rpc_collect(struct otm_region *region, uint64_t port, uint64_t ticket, void *answer,
		    size_t size, uint64_t deadline)
{
	struct client_op call = {
		.op = { region, &otmi_rpc_kind, port },
		.answer = answer, .size = size, .ticket = ticket,
	};
	int err;

	if (!answer && size)
		return -EINVAL;
	err = otmi_object_peek(&call.op, OTMI_READ_BOTH, check_ticket, deadline);
	if (!err)
		err = otmi_object_step(&call.op, OTMI_WRITE_1, collect, deadline);
	return err ? err : call.result;
}

int otm_rpc_cancel(struct otm_region *region, uint64_t port, uint64_t ticket)
{
	struct client_op call = { .op = { region, &otmi_rpc_kind, port }, .ticket = ticket };

	return otmi_object_step(&call.op, OTMI_WRITE_BOTH, cancel, OTM_FOREVER);
}
