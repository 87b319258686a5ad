// SPDX-License-Identifier: MIT
/*
 * On-commit and on-abort handlers.
 *
 * Nobody tells a secondary of a commit. But every abort passes through
 * otmi_acknowledge(), so a membership that is over without that has committed.
 */

#include <stdlib.h>
#include <string.h>

#include "internal.h"

/* The epoch of a handler whose block has not finished. */
#define IN_BLOCK UINT64_MAX

static void run(struct otm_part *part, const struct otm_handler *handler)
{
	part->in_handler = true;
	handler->call(handler->arg);
	part->in_handler = false;
}

/* Run the commit handlers of the work that has become final. */
void otmi_handlers_settle(struct otm_part *part)
{
	enum octm_state state = otmi_state(part);
	bool over = state == OCTM_STATE_PLAIN || state == OCTM_STATE_COMMITTED;
	uint64_t epoch = part->status->epoch;
	size_t done;

	for (done = 0; done < part->nr_handlers; done++) {
		const struct otm_handler *handler = &part->handlers[done];

		if (handler->epoch == IN_BLOCK || (handler->epoch == epoch && !over))
			break;
		if (handler->on_commit)
			run(part, handler);
		else
			part->nr_abort_handlers--;
	}
	if (!done)
		return;
	part->nr_handlers -= done;
	memmove(part->handlers, part->handlers + done, part->nr_handlers * sizeof(*part->handlers));
}

/* A block has finished: its handlers now wait for its transaction, if it has one. */
void otmi_handlers_seal(struct otm_part *part, size_t mark)
{
	for (; mark < part->nr_handlers; mark++)
		part->handlers[mark].epoch = part->status->epoch;
	otmi_handlers_settle(part);
}

/* The work done since there were @mark handlers is undone. */
void otmi_handlers_undo(struct otm_part *part, size_t mark)
{
	while (part->nr_handlers > mark) {
		const struct otm_handler *handler = &part->handlers[part->nr_handlers - 1];

		if (!handler->on_commit)
			run(part, handler);
		part->nr_handlers--;
		part->nr_abort_handlers -= !handler->on_commit;
	}
}

/* The outcome that they wait for is not this part's to see. */
void otmi_handlers_drop(struct otm_part *part)
{
	part->nr_handlers = 0;
	part->nr_abort_handlers = 0;
}

static int add(struct otm_region *region, otm_handler_fn *call, void *arg, bool on_commit)
{
	struct otm_handler handler = { .call = call, .arg = arg, .on_commit = on_commit };
	struct otm_part *part;
	int err = call ? otmi_enter(region, &part) : -EINVAL;

	if (err)
		return err;
	if (part->nr_handlers == part->handler_room) {
		size_t room = 2 * part->handler_room + 8;
		struct otm_handler *grown = reallocarray(part->handlers, room, sizeof(*grown));

		if (!grown)
			return -ENOMEM;
		part->handlers = grown;
		part->handler_room = room;
	}
	handler.epoch = otmi_in_block(part) ? IN_BLOCK : part->status->epoch;
	part->nr_abort_handlers += !on_commit;
	part->handlers[part->nr_handlers++] = handler;
	if (!otmi_in_block(part))
		otmi_handlers_settle(part);
	return 0;
}

int otm_on_commit(struct otm_region *region, otm_handler_fn *handler, void *arg)
{
	return add(region, handler, arg, true);
}

int otm_on_abort(struct otm_region *region, otm_handler_fn *handler, void *arg)
{
	return add(region, handler, arg, false);
}
