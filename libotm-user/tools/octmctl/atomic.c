// SPDX-License-Identifier: MIT
/*
 * atomic: octmctl is the primary, and the programs that COMMAND starts are
 * secondaries. Inside another on the same region it flattens: it is a secondary
 * too, and can abort the whole but has no vote.
 */

#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

#include "octmctl.h"

struct atomic {
	struct target target;
	struct child child;
	uint64_t deadline;
	uint64_t id;
};

static void begin(struct atomic *atomic, bool hold)
{
	/* A restart would need COMMAND, and all that it does outside the region, run again. */
	const struct otm_opts opts = {
		.deadline = atomic->deadline,
		.flags = OTM_NO_RESTART | OTM_ATTENDED | (hold ? OTM_HOLD : 0),
	};
	const struct target *target = &atomic->target;
	int err = otm_begin(target->region, &opts);

	if (!err && target->inside)
		err = target_call(target, OCTM_IOC_ATTEND, NULL);
	if (err)
		target_fail(target, err == -ESRCH ? -ECANCELED : err);
	atomic->id = otm_txn(target->region);
}

/* Returns false if the transaction has aborted already. */
static bool export(const struct atomic *atomic)
{
	static char entry[128];
	int err = otm_export(atomic->target.region, entry, sizeof(entry));
	char id[24];

	if (err == -ECANCELED)
		return false;
	snprintf(id, sizeof(id), "%" PRIu64, atomic->id);
	if (!err && (putenv(entry) || setenv("OCTM_TXN", id, 1)))
		err = -errno;
	if (err)
		target_fail(&atomic->target, err);
	return true;
}

static bool is_in(const struct atomic *atomic, enum otm_state state)
{
	return otm_state(atomic->target.region) == (int)state;
}

/* Returns 0 if COMMAND succeeded, or else the status to exit with. */
static int await_command(struct atomic *atomic)
{
	/* The kernel keeps the deadline of a primary, but knows nothing of a nested one. */
	uint64_t deadline = atomic->target.inside ? atomic->deadline : OTM_FOREVER;
	struct child *child = &atomic->child;

	while (child->pid) {
		if (!child_poll(child, otm_fd(atomic->target.region), deadline))
			return STATUS_TIMEOUT;
		if (child->interruption)
			return STATUS_SIGNAL + child->interruption;
		if (is_in(atomic, OTM_ABORTED))
			return STATUS_ABORTED;
	}
	if (WIFSIGNALED(child->wait_status))
		return STATUS_SIGNAL + WTERMSIG(child->wait_status);
	return WEXITSTATUS(child->wait_status);
}

/* Vote, and wait for the release and for those it merged with. Returns as above. */
static int await_outcome(struct atomic *atomic, bool hold)
{
	const struct target *target = &atomic->target;
	int err = otm_vote(target->region);

	if (err && err != -ECANCELED)
		target_fail(target, err);
	if (hold && is_in(atomic, OTM_VOTED))
		say("transaction %" PRIu64 " is held; release it with: octmctl commit %s %" PRIu64,
		    atomic->id, target->path, atomic->id);
	while (is_in(atomic, OTM_VOTED)) {
		if (atomic->child.interruption)
			return STATUS_SIGNAL + atomic->child.interruption;
		child_poll(&atomic->child, otm_fd(target->region), OTM_FOREVER);
	}
	return is_in(atomic, OTM_ABORTED) ? STATUS_ABORTED : STATUS_OK;
}

static void explain_own_abort(const struct atomic *atomic, const char *program)
{
	const struct child *child = &atomic->child;
	uint64_t id = atomic->id;

	if (child->interruption)
		say("transaction %" PRIu64 " aborted: octmctl got SIG%s", id,
		    sigabbrev_np(child->interruption));
	else if (child->pid)
		say("transaction %" PRIu64 " aborted: deadline", id);
	else if (WIFSIGNALED(child->wait_status))
		say("transaction %" PRIu64 " aborted: %s was killed by signal %d", id, program,
		    WTERMSIG(child->wait_status));
	else
		say("transaction %" PRIu64 " aborted: %s exited with status %d", id, program,
		    WEXITSTATUS(child->wait_status));
}

/* Abort with @status as the value, unless the outcome is in. Returns the status to exit with. */
static int give_up(const struct atomic *atomic, int status, const char *program)
{
	struct otm_region *region = atomic->target.region;
	bool was_aborted = is_in(atomic, OTM_ABORTED);
	int err = otm_rollback(region, status);
	struct otm_reason reason;

	if (err == -ESRCH && !atomic->target.inside)
		return STATUS_OK;
	if (err == -ESRCH) {
		say("transaction %" PRIu64 " committed before %s ended", atomic->id, program);
		return status;
	}
	if (!err)
		err = otm_last_reason(region, &reason);
	if (err)
		target_fail(&atomic->target, err);
	if (!was_aborted && reason.cause == OTM_CAUSE_MEMBER) {
		explain_own_abort(atomic, program);
		return status;
	}
	say("transaction %" PRIu64 " aborted: %s", atomic->id,
	    describe_reason(reason.cause, reason.value));
	return reason.cause == OTM_CAUSE_DEADLINE ? STATUS_TIMEOUT : STATUS_ABORTED;
}

int cmd_atomic(const struct args *args)
{
	struct atomic atomic = { 0 };
	int status;

	target_open(&atomic.target, args->operands[0], ACCESS_STORE);
	if (atomic.target.inside && args->hold)
		die(STATUS_USAGE, "a nested atomic has no vote to hold; give --hold to the outer");
	atomic.deadline = deadline_after(args->timeout);
	begin(&atomic, args->hold);
	if (!export(&atomic))
		return give_up(&atomic, STATUS_ABORTED, args->program[0]);

	child_start(&atomic.child, args->program);
	status = await_command(&atomic);
	if (!status)
		status = await_outcome(&atomic, args->hold);
	if (status)
		status = give_up(&atomic, status, args->program[0]);
	if (!status) {
		int err = otm_wait(atomic.target.region, OTM_FOREVER);

		if (err)
			target_fail(&atomic.target, err);
		target_close(&atomic.target);
		return STATUS_OK;
	}
	child_end_all(&atomic.child);
	if (atomic.child.interruption)
		die_of_signal(atomic.child.interruption);
	return status;
}
