// SPDX-License-Identifier: GPL-2.0
/* Steps around the rules: participants come and go, time passes, and observers read. */

#include <string.h>

#include "driver.h"

/* How many of a kind are attached: those of one user, or all if @uid is negative. */
static unsigned int nr_attached(bool observer, int uid)
{
	/* User 0 has a participant in another region too. */
	unsigned int count = !observer && !uid;

	for_each_actor(actor)
		count += actor->client->attached && actor->part->observer == observer &&
			 (uid < 0 || actor->part->user->uid == (u32)uid);
	return count;
}

void step_attach(struct actor *actor, struct thread *thread)
{
	bool observer = one_in(8);
	enum octm_quota quota = observer ? OCTM_QUOTA_OBSERVERS : OCTM_QUOTA_PARTICIPANTS;
	int uid = (int)pick(NR_USERS), ret;
	bool full = nr_attached(observer, -1) == octm_limits.region[quota] ||
		    nr_attached(observer, uid) == octm_limits.user[quota];

	trace(" user %d%s", uid, observer ? " observer" : "");
	ret = machine_attach(actor->client, uid, observer);
	agree(ret, allocation_failed() ? -ENOMEM : full ? -EUSERS : 0);
	memset(actor->spec, 0, sizeof(*actor->spec));
	if (!ret)
		run.users[uid] = actor->part->user;
}

void step_detach(struct actor *actor, struct thread *thread)
{
	/* A sleeping call holds the file open. */
	for_each_thread(sleeper, actor)
		if (sleeper->sleep)
			return;
	if (run.snapshot)
		step_snapshot(actor, thread);
	machine_detach(actor->client);
	model_die(actor->spec);
	actor->membership = 0;
	if (nr_attached(false, -1))
		return;
	for_each_model_txn(txn)
		if (txn->root)
			model_abort(txn->root, OCTM_CAUSE_DIED, 0);
	adopt_holes();
}

void step_mmap(struct actor *actor, struct thread *thread)
{
	machine_mmap(actor->client);
	actor->spec->mapped = true;
}

void step_die(struct actor *actor, struct thread *thread)
{
	machine_munmap(actor->client);
	model_die(actor->spec);
	actor->leased = 0;
}

void step_mode(struct actor *actor, struct thread *thread)
{
	actor->spec->mode = pick(3);
	trace(" %u", actor->spec->mode);
	octm_part_lock(actor->part);
	actor->part->mode = actor->spec->mode;
	octm_host_wake(actor->part);
	octm_part_unlock(actor->part);
}

/* The timer ended this transaction. Had it the right? */
static void judge_end(const struct octm_report *end)
{
	struct model_txn *txn = NULL;

	for_each_model_txn(name)
		if (name->id == end->txn)
			txn = name->root;
	expect(txn);
	trace(", T%td ends for cause %u", txn - model.txns, end->cause);
	if (end->cause == OCTM_CAUSE_RESTART)
		expect(txn->latest && model_overdue(txn->earliest));
	else
		expect(end->cause == OCTM_CAUSE_DEADLINE && model_overdue(txn->deadline));
	model_abort(txn, end->cause, 0);
	model_time_restarts();
}

/* The timer can be late. What it leaves undone, check_all() finds. */
void step_tick(struct actor *actor, struct thread *thread)
{
	static const ktime_t spans[] = {
		NSEC_PER_USEC, 100 * NSEC_PER_USEC, NSEC_PER_MSEC, NSEC_PER_MSEC,
		3 * NSEC_PER_MSEC, 10 * NSEC_PER_MSEC, NSEC_PER_SEC,
	};

	model.now += spans[pick(ARRAY_SIZE(spans))];
	machine.now = model.now;
	trace(" to %lld", model.now);
	if (one_in(4) || !machine_ring())
		return;
	trace(", rings");
	expect(machine.timer > model.now);
	for (unsigned int i = 0; i < machine.nr_ends; i++)
		judge_end(&machine.ends[i]);
	for_each_model_part(part) {
		if (model_overdue(part->block.deadline)) {
			model_block_undo(part, -ETIMEDOUT);
			part->block.deadline = 0;
		}
	}
	for_each_model_txn(txn)
		if (model_overdue(txn->earliest))
			txn->first_end = 0;
}

void step_punch(struct actor *actor, struct thread *thread)
{
	u32 index = pick_page();
	const struct octm_page *page = core_page(index);

	trace(" %u", index);
	machine_punch(index);
	run.promised &= ~BIT_ULL(index);
	if (page && page->frame)
		run.stale |= BIT_ULL(index);
	else
		model.pages[index].heap = 0;
}

/* A snapshot promises nothing of plain stores and holes, which are not commits. */
void step_snapshot(struct actor *actor, struct thread *thread)
{
	run.snapshot = !run.snapshot;
	trace(run.snapshot ? " begins" : " ends");
	machine_snapshot(actor->client, run.snapshot);
	run.promised = ~run.stale;
	for (u32 index = 0; index < NR_PAGES; index++)
		run.promises[index] = model.pages[index].heap;
}

void step_read(struct actor *actor, struct thread *thread)
{
	u32 index = pick_page();
	u64 word = machine_read_committed(actor->client, index);
	bool is_hole = run.stale & BIT_ULL(index) && !model.pages[index].txn &&
		       !model_holder(index);

	trace(" %u = %llu", index, word);
	if (!run.snapshot)
		expect(word == (is_hole ? 0 : model.pages[index].heap));
	else if (run.promised & BIT_ULL(index))
		expect(word == run.promises[index]);
}
