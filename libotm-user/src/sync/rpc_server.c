// SPDX-License-Identifier: MIT
/* The servers of an RPC port: the paper's rpcServe. */

#include <alloca.h>

#include "rpc.h"

#define NONE_WAITING (-ENOMSG)

struct server_op {
	struct otmi_op op;
	/* The request to take. */
	void *request;
	size_t size;
	uint64_t taken;
	/* The answer to give. */
	uint64_t ticket;
	const void *answer;
	int result;
	/* For otm_rpc_serve(). */
	otm_rpc_fn *handler;
	void *arg;
	uint64_t deadline;
	int next_length;
};

static int oldest_request(const struct otmi_object *port)
{
	const struct otmi_entry *entries = otmi_entry(port, OTMI_ASKS, 0);
	int slot, oldest = NONE_WAITING;

	for (slot = 0; slot < (int)port->count; slot++) {
		if (!entries[slot].state || entries[slot].state == OTMI_RPC_TAKEN)
			continue;
		if (entries[slot].state > OTMI_RPC_TAKEN ||
		    otmi_ticket_slot(entries[slot].ticket) != (uint32_t)slot)
			return -EUCLEAN;
		if (oldest < 0 || entries[slot].order < entries[oldest].order)
			oldest = slot;
	}
	return oldest;
}

static void tell_client(const struct otmi_object *port, uint32_t slot, enum otmi_rpc_state state)
{
	const struct otmi_entry *request = otmi_entry(port, OTMI_ASKS, slot);

	*otmi_entry(port, OTMI_ANSWERS, slot) = (struct otmi_entry){
		.owner = request->owner, .ticket = request->ticket, .link = request->link,
		.state = state,
	};
}

static int take_request(const struct otmi_object *port, struct server_op *call)
{
	int slot = oldest_request(port);
	struct otmi_entry *entry;
	int length;
	bool watched;

	if (slot < 0)
		return slot;
	length = otmi_entry_read(port, OTMI_ASKS, slot, call->request, call->size);
	if (length < 0)
		return length;
	entry = otmi_entry(port, OTMI_ASKS, slot);

	/*
	 * Telling the client whom to watch wakes it. A waiting primary needs none of that
	 * if the server cannot leave without answering: its death aborts them both.
	 */
	watched = entry->state != OTMI_RPC_ATTENDED || !call->handler;
	entry->state = OTMI_RPC_TAKEN;
	entry->link = otmi_own_id(port->region);
	if (watched)
		tell_client(port, slot, OTMI_RPC_TAKEN);
	call->taken = entry->ticket;
	return length;
}

static int await_request(const struct otmi_object *port, struct otmi_op *op)
{
	int length = take_request(port, (struct server_op *)op);

	return length == NONE_WAITING ? otm_retry(op->region) : length;
}

static int reply(const struct otmi_object *port, struct otmi_op *op)
{
	const struct server_op *call = (struct server_op *)op;
	uint32_t slot = otmi_ticket_slot(call->ticket);
	const struct otmi_entry *entry;

	if (call->result > (int)port->max_length)
		return -EMSGSIZE;
	if (slot >= port->count)
		return -ESTALE;
	entry = otmi_entry(port, OTMI_ASKS, slot);
	if (entry->state != OTMI_RPC_TAKEN || entry->ticket != call->ticket ||
	    entry->link != otmi_own_id(op->region))
		return -ESTALE;
	tell_client(port, slot, OTMI_RPC_ANSWERED);
	otmi_entry_write(port, OTMI_ANSWERS, slot, call->answer, call->result);
	otmi_entry_clear(port, OTMI_ASKS, slot);
	return 0;
}

int otm_rpc_accept(struct otm_region *region, uint64_t port, void *request, size_t size,
		   uint64_t *ticket, uint64_t deadline)
{
	struct server_op call = {
		.op = { region, &otmi_rpc_kind, port }, .request = request, .size = size,
	};
	int length;

	if ((!request && size) || !ticket)
		return -EINVAL;
	length = otmi_object_step(&call.op, OTMI_WRITE_0, await_request, deadline);
	if (length >= 0)
		*ticket = call.taken;
	return length;
}

int otm_rpc_reply(struct otm_region *region, uint64_t port, uint64_t ticket, const void *answer,
		  int result)
{
	struct server_op call = {
		.op = { region, &otmi_rpc_kind, port },
		.ticket = ticket, .answer = answer, .result = result,
	};

	if ((!answer && result > 0) || result < -OTMI_MAX_ERRNO)
		return -EINVAL;
	return otmi_object_step(&call.op, OTMI_WRITE_BOTH, reply, OTM_FOREVER);
}

static int reply_if_wanted(const struct otmi_object *port, struct otmi_op *op)
{
	int err = reply(port, op);

	return err == -ESTALE ? 0 : err;
}

/* One block for each request, while they keep coming. It must not retry, or the answer is lost. */
static int reply_and_take(const struct otmi_object *port, struct otmi_op *op)
{
	struct server_op *call = (struct server_op *)op;
	int err = reply_if_wanted(port, op);

	if (!err)
		call->next_length = take_request(port, call);
	return err;
}

static bool has_passed(uint64_t deadline)
{
	return deadline > OTM_NOW && otm_after_ns(0) >= deadline;
}

/* Handle the request that has been taken. Returns 1 to stop, 0 or an error. */
static int answer_request(struct server_op *call, void *answer)
{
	struct otm_rpc_exchange exchange = {
		.ticket = call->taken, .request = call->request, .length = call->next_length,
		.answer = answer, .size = call->size,
	};
	int result = call->handler(call->op.region, &exchange, call->arg);
	int err;

	if (result > (int)call->size)
		result = -EMSGSIZE;
	call->result = result < -OTMI_MAX_ERRNO ? -EINVAL : result;
	call->answer = answer;
	call->ticket = call->taken;
	call->next_length = NONE_WAITING;
	err = otmi_object_step(&call->op, OTMI_WRITE_BOTH,
			       exchange.stop || has_passed(call->deadline) ? reply_if_wanted :
									     reply_and_take,
			       OTM_FOREVER);
	/* Its client would wait for the answer, and this scope for the client. */
	if (err)
		otmi_give_up(otmi_part_own(call->op.region), err);
	return err ? err : exchange.stop;
}

/* A rewind may come back to any request, so all that the loop knows is on its stack. */
static int serve(struct otm_region *region, void *arg)
{
	struct server_op call = *(const struct server_op *)arg;
	void *answer = alloca(call.size + 1);
	int ret = 0;

	(void)region;
	call.request = alloca(call.size + 1);
	call.next_length = NONE_WAITING;
	while (!ret) {
		if (call.next_length == NONE_WAITING)
			call.next_length = otmi_object_step(&call.op, OTMI_WRITE_0, await_request,
							    call.deadline);
		ret = call.next_length < 0 ? call.next_length : answer_request(&call, answer);
	}
	return ret < 0 ? ret : 0;
}

static int measure(const struct otmi_object *port, struct otmi_op *op)
{
	((struct server_op *)op)->size = port->max_length;
	return 0;
}

int otm_rpc_serve(struct otm_region *region, uint64_t port, otm_rpc_fn *handler, void *arg,
		  uint64_t deadline)
{
	struct server_op call = {
		.op = { region, &otmi_rpc_kind, port },
		.handler = handler, .arg = arg, .deadline = deadline,
	};
	int err = handler ? otmi_two_steps(region) : -EINVAL;

	if (!err)
		err = otmi_object_peek(&call.op, OTMI_READ_BOTH, measure, deadline);
	return err ? err : otm_scope(region, serve, &call);
}
