// SPDX-License-Identifier: MIT
/* What one process does for a step: real loads, stores and ioctls. */

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "litmus.h"

/* Only an error that the rules give for a wrong state counts as "refused". */
static void say(char *result, int ret)
{
	if (ret >= 0)
		snprintf(result, RESULT_SIZE, "ok");
	else if (ret == -ECANCELED || ret == -EBUSY || ret == -EPERM || ret == -ESRCH ||
		 ret == -ENOMSG)
		snprintf(result, RESULT_SIZE, "refused");
	else
		snprintf(result, RESULT_SIZE, "error: %s", strerror(-ret));
}

static void make_accesses(const struct bare *self, const struct step *step, char *result)
{
	bool block = step->verb == VERB_ISOLATED || step->verb == VERB_ATTEMPT;
	int ret = block ? bare_block_begin(self) : 0;
	size_t length = 0;

	for (size_t i = 0; !ret && i < step->nr_accesses; i++) {
		const struct access *access = &step->accesses[i];
		int64_t value;

		ret = access->store ? bare_store(self, access->page, access->value) :
				      bare_load(self, access->page, &value);
		if (!ret && !access->store)
			length += snprintf(result + length, RESULT_SIZE - length, "%s%" PRId64,
					   length ? " " : "", value);
	}
	if (!ret && block)
		ret = step->verb == VERB_ISOLATED ? bare_block_end(self) : bare_block_cancel(self);
	if (ret < 0 || !length)
		say(result, ret);
}

static void say_status(const volatile struct octm_status *status, char *result)
{
	static const char * const states[] = { "plain", "primary", "secondary", "voted", "committed" };

	if (status->state != OCTM_STATE_ABORTED)
		snprintf(result, RESULT_SIZE, "%s", states[status->state]);
	else if (status->cause == OCTM_CAUSE_MEMBER)
		snprintf(result, RESULT_SIZE, "aborted %" PRId64, (int64_t)status->value);
	else if (status->cause == OCTM_CAUSE_DIED)
		snprintf(result, RESULT_SIZE, "aborted died");
	else
		snprintf(result, RESULT_SIZE, "aborted for cause %u", status->cause);
}

static uint64_t running_txn(const volatile struct octm_status *status)
{
	return status->state == OCTM_STATE_PRIMARY || status->state == OCTM_STATE_SECONDARY ||
	       status->state == OCTM_STATE_VOTED ? status->txn : 0;
}

void actor_perform(const struct bare *self, const struct step *step, char result[RESULT_SIZE])
{
	int ret;

	switch (step->verb) {
	case VERB_BEGIN:
		say(result, bare_begin(self));
		break;
	case VERB_VOTE:
		say(result, bare_vote(self));
		break;
	case VERB_ABORT:
		say(result, bare_abort(self, step->value));
		break;
	case VERB_ACK:
		say(result, bare_ack(self));
		break;
	case VERB_LEAVE:
		/* A primary that has not voted cannot detach cleanly; its exit is a death. */
		ret = bare_call(self, OCTM_IOC_LEAVE, NULL);
		say(result, ret == -EBUSY || ret == -ECANCELED ? 0 : ret);
		break;
	case VERB_STATUS:
		say_status(self->status, result);
		break;
	case VERB_WITH:
		snprintf(result, RESULT_SIZE, "%" PRIu64, running_txn(self->status));
		break;
	default:
		make_accesses(self, step, result);
	}
}
