// SPDX-License-Identifier: GPL-2.0
/* Steps that begin, join and end transactions. */

#include "driver.h"

/* An id that is running, merged, over, or was never given out. */
static const struct model_txn *pick_name(void)
{
	static const struct model_txn unknown = { .id = ~0ULL };
	u32 first = pick(NR_TXNS);
	bool any = one_in(4);

	for (u32 i = 0; i < NR_TXNS; i++) {
		const struct model_txn *name = &model.txns[(first + i) % NR_TXNS];

		if (name->root || (any && name->id)) {
			trace(" T%td", name - model.txns);
			return name;
		}
	}
	return &unknown;
}

static struct model_txn *free_name(void)
{
	for_each_model_txn(name)
		if (!name->root)
			return name;
	return NULL;
}

void step_begin(struct actor *actor, struct thread *thread)
{
	static const u32 restarts[] = { 0, 0, 0, 1, 2, U32_MAX };
	struct model_txn *name = free_name();
	int ret, err = model_may_begin(actor->spec);
	struct octm_begin begin = {};
	struct octm_decl decl;

	if (!name)
		return;
	begin.flags = one_in(8) ? OCTM_BEGIN_NO_RESTART : 0;
	begin.deadline = pick_deadline();
	begin.restarts = restarts[pick(ARRAY_SIZE(restarts))];
	trace(" T%td flags %u deadline %llu", name - model.txns, begin.flags, begin.deadline);
	pick_decl(actor, &decl);
	if (!err && at_limit(actor, OCTM_QUOTA_TXNS))
		err = -EDQUOT;
	ret = LOCKED(actor, octm_txn_begin(actor->part, &begin, &decl));
	agree(ret, !err && ret && allocation_failed() ? -ENOMEM : err);
	if (ret)
		return;

	for_each_model_txn(old)
		expect(old->id != actor->client->status.txn);
	model_begin(actor->spec, name, &begin);
	name->id = actor->client->status.txn;
	take_declared(actor, &decl);
}

void step_join(struct actor *actor, struct thread *thread)
{
	bool signal = one_in(2);

	if (one_in(2)) {
		const struct model_txn *name = pick_name();

		agree(LOCKED(actor, octm_txn_join_id(actor->part, name->id, signal)),
		      model_join(actor->spec, name->root, signal) ?: -ESRCH);
	} else {
		u32 index = one_in(8) ? pick(NR_PAGES) : pick_page();

		trace(" %u", index);
		agree(LOCKED(actor, octm_txn_join_page(actor->part, index, signal)),
		      model_join(actor->spec, model.pages[index].txn, signal));
	}
}

void step_vote(struct actor *actor, struct thread *thread)
{
	u32 flags = one_in(6) ? OCTM_VOTE_HOLD : 0;

	flags |= one_in(4) ? OCTM_VOTE_ATTENDED : 0;
	trace(" flags %u", flags);
	agree(LOCKED(actor, octm_txn_vote(actor->part, flags)), model_vote(actor->spec, flags));
}

void step_release(struct actor *actor, struct thread *thread)
{
	const struct model_txn *name = pick_name();

	agree(LOCKED(actor, octm_txn_release(actor->part, name->id)), model_release(name->root));
}

void step_abort(struct actor *actor, struct thread *thread)
{
	static const enum octm_cause causes[] = {
		OCTM_CAUSE_MEMBER, OCTM_CAUSE_MEMBER, OCTM_CAUSE_RESTART, OCTM_CAUSE_ERROR,
	};
	enum octm_cause cause = causes[pick(ARRAY_SIZE(causes))];
	u64 value = cause == OCTM_CAUSE_RESTART ? 0 : 1 + pick(100);

	trace(" cause %u", cause);
	agree(LOCKED(actor, octm_txn_abort_own(actor->part, cause, value)),
	      model_abort_own(actor->spec, cause, value));
}

/* An operator's abort. */
void step_veto(struct actor *actor, struct thread *thread)
{
	const struct model_txn *name = pick_name();
	u64 value = ~0ULL - pick(100);

	agree(LOCKED(actor, octm_txn_abort_id(actor->part, name->id, value)),
	      name->root ? 0 : -ESRCH);
	if (name->root)
		model_abort(name->root, OCTM_CAUSE_OPERATOR, value);
}

void step_ack(struct actor *actor, struct thread *thread)
{
	agree(LOCKED(actor, octm_part_ack(actor->part)), model_ack(actor->spec));
}

void step_attend(struct actor *actor, struct thread *thread)
{
	agree(LOCKED(actor, octm_part_attend(actor->part)), model_attend(actor->spec));
}

void step_leave(struct actor *actor, struct thread *thread)
{
	agree(LOCKED(actor, octm_part_leave(actor->part)), model_leave(actor->spec));
}
