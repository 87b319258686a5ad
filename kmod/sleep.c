// SPDX-License-Identifier: GPL-2.0
/* Sleeping and waking. A sleeper queues itself under the region's lock, so no wake-up is lost. */

#include <linux/sched/signal.h>
#include <linux/sched/stat.h>

#include "module.h"

void octm_host_wake(struct octm_part *part)
{
	struct octm_client *client = octm_part_client(part);

	/* Sleepers join this queue only under the region's lock, which the caller holds. */
	if (waitqueue_active(&client->page_wait))
		wake_up_all(&client->page_wait);
}

void octm_host_wake_outcome(struct octm_part *part, bool signal)
{
	struct octm_client *client = octm_part_client(part);

	if (wq_has_sleeper(&client->outcome_wait))
		wake_up_all(&client->outcome_wait);
	if (signal)
		kill_fasync(&client->fasync, SIGIO, POLL_IN);
}

/* Sleep until woken or, if it is not 0, @until. Returns 0 or -ERESTARTSYS. */
static int octm_sleep(struct octm_part *part, wait_queue_head_t *queue, unsigned int state,
		      ktime_t until)
{
	DEFINE_WAIT(wait);

	if (signal_pending_state(state, current))
		return -ERESTARTSYS;
	prepare_to_wait(queue, &wait, state);
	octm_part_unlock(part);
	schedule_hrtimeout(until ? &until : NULL, HRTIMER_MODE_ABS);
	finish_wait(queue, &wait);
	octm_part_lock(part);
	return 0;
}

/* Carry on with an access that got OCTM_WAIT, to its last try. */
int octm_sleep_for_page(struct octm_access *access, unsigned int state)
{
	struct octm_client *client = octm_part_client(access->part);
	int ret;

	do {
		ret = octm_sleep(access->part, &client->page_wait, state, access->until);
		if (!ret)
			ret = octm_access_try(access);
	} while (ret == OCTM_WAIT);
	octm_queue_leave(access);
	return ret;
}

/*
 * Two processes in conversation answer each other in less time than it takes to
 * put a CPU to sleep and wake it. So if the last retry was short, and the CPU has
 * nothing else to do, watch for a moment first, as KVM does for a halted guest.
 */
static void octm_poll_in_retry(struct octm_part *part, ktime_t until)
{
	octm_part_unlock(part);
	while (READ_ONCE(part->status->block) == OCTM_BLOCK_ASLEEP && single_task_running() &&
	       !need_resched() && !signal_pending(current) && ktime_get() < until)
		cpu_relax();
	octm_part_lock(part);
}

/* After a signal the block is still asleep, so the call can simply be made again. */
int octm_sleep_in_retry(struct octm_part *part, ktime_t deadline, bool until_commit)
{
	ktime_t moment = (ktime_t)READ_ONCE(octm_poll_us) * NSEC_PER_USEC;
	struct octm_client *client = octm_part_client(part);
	ktime_t start = ktime_get();
	bool poll = client->retried_briefly;
	int ret;

	while ((ret = octm_retry_sleep(part, deadline, until_commit)) == OCTM_WAIT) {
		if (poll)
			octm_poll_in_retry(part, start + moment);
		else if (octm_sleep(part, &client->page_wait, TASK_INTERRUPTIBLE, 0))
			return -ERESTARTSYS;
		poll = false;
	}
	/* Waking up is part of the time, and that is what polling would have saved. */
	client->retried_briefly = ktime_get() - start < 2 * moment;
	return ret;
}

/* Returns 0 if the participant's transaction committed, or it was in none. */
int octm_sleep_for_outcome(struct octm_part *part, ktime_t deadline)
{
	struct octm_client *client = octm_part_client(part);
	u64 epoch = part->epoch;
	int err = 0;

	if (!part->txn)
		return part->state == OCTM_STATE_ABORTED ? -ECANCELED : 0;

	client->nr_outcome_waiters++;
	while (!err && part->txn && part->epoch == epoch) {
		if (deadline && deadline <= ktime_get())
			err = -ETIMEDOUT;
		else
			err = octm_sleep(part, &client->outcome_wait, TASK_INTERRUPTIBLE, deadline);
	}
	client->nr_outcome_waiters--;
	if (err)
		return err;
	/* If another thread has moved the participant on, the outcome is no longer known. */
	return part->epoch == epoch ? part->outcome : -ESRCH;
}
