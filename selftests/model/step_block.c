// SPDX-License-Identifier: GPL-2.0
/* Steps of isolated blocks. Like the module, they try the lane first. */

#include "driver.h"

static void begin_block(struct actor *actor, ktime_t deadline, bool tries_lane)
{
	struct octm_decl decl;
	bool in_lane;
	int ret;

	pick_decl(actor, &decl);
	in_lane = tries_lane && octm_lane_begin(actor->part, &decl);
	ret = in_lane ? 0 : LOCKED(actor, octm_block_begin(actor->part, deadline, &decl));
	trace(" deadline %lld%s", deadline, in_lane ? " in the lane" : "");
	agree(ret, model_block_begin(actor->spec, deadline, in_lane));
	if (ret)
		return;
	actor->lease_firm = false;
	take_declared(actor, &decl);
}

void step_block_begin(struct actor *actor, struct thread *thread)
{
	ktime_t deadline = pick_deadline();

	begin_block(actor, deadline, !deadline);
}

void step_block_end(struct actor *actor, struct thread *thread)
{
	agree(octm_lane_end(actor->part) ? 0 : LOCKED(actor, octm_block_end(actor->part)),
	      model_block_end(actor->spec));
}

void step_cancel(struct actor *actor, struct thread *thread)
{
	agree(LOCKED(actor, octm_block_cancel(actor->part)), model_block_cancel(actor->spec));
}

void step_branch(struct actor *actor, struct thread *thread)
{
	enum octm_branch_op op = OCTM_BRANCH_BEGIN + pick(3);

	trace(" %u", op);
	agree(LOCKED(actor, octm_block_branch(actor->part, op)), model_branch(actor->spec, op));
}

static void try_retry(struct actor *actor, struct thread *thread)
{
	int ret = LOCKED(actor, octm_retry_sleep(actor->part, thread->deadline,
						 actor->until_commit));

	thread->sleep = AWAKE;
	agree(ret, allocation_failed() ? -ENOMEM :
	      model_may_retry(actor->spec, thread->deadline, actor->until_commit));
	if (ret == OCTM_WAIT) {
		model_sleep(actor->spec, thread->deadline);
		fall_asleep(actor, thread, IN_RETRY);
	} else if (!ret && !one_in(4)) {
		/* The module drops the lock before this, so sometimes others come between. */
		begin_block(actor, thread->deadline, false);
	}
}

void step_retry(struct actor *actor, struct thread *thread)
{
	bool alone = true;

	for_each_thread(other, actor)
		alone &= other->sleep != IN_RETRY;
	if (alone)
		actor->until_commit = one_in(actor->spec->state == OCTM_STATE_SECONDARY ? 2 : 16);
	thread->deadline = pick_deadline();
	trace(" deadline %lld%s", thread->deadline, actor->until_commit ? " until commit" : "");
	try_retry(actor, thread);
}

void resume_retry(struct actor *actor, struct thread *thread)
{
	if (one_in(16)) {
		trace(", interrupted");
		thread->sleep = AWAKE;
	} else {
		try_retry(actor, thread);
	}
}

/* One who has detached leaves its id in its status page. */
void step_probe(struct actor *actor, struct thread *thread)
{
	const struct actor *other = &run.actors[pick(run.nr_actors)];

	trace(" P%td", other - run.actors);
	agree(LOCKED(actor, octm_retry_probe(actor->part, other->client->status.id)),
	      model_probe(actor->spec, other->spec));
}
