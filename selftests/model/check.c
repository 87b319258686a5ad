// SPDX-License-Identifier: GPL-2.0
/* What must hold after every step. It only looks, so it closes no lane. */

#include "driver.h"

struct octm_page *core_page(u32 index)
{
	struct octm_chunk *chunk = xa_load(&machine.region.chunks, index / OCTM_CHUNK_PAGES);

	return chunk ? &chunk->pages[index % OCTM_CHUNK_PAGES] : NULL;
}

/* The core's transaction for each of the model's names. */
static const struct octm_txn *core_txns[NR_TXNS];

static const struct octm_txn *core_txn(const struct model_txn *txn)
{
	return txn ? core_txns[txn - model.txns] : NULL;
}

/* An idle lane keeps its holds, but to the rules its block is over. */
static bool is_idle_lane(const struct octm_part *part)
{
	return part->lane.open && !part->lane.running;
}

static void check_timer_covers(ktime_t when)
{
	expect(!when || machine.timer <= when);
}

static void check_txn(const struct model_txn *spec)
{
	const struct octm_txn *txn = core_txn(spec);
	u32 members = 0, claims = 0, undo = 0;
	const struct octm_use *use;

	for_each_model_part(part)
		members += part->txn == spec;
	for_each_model_page(page)
		claims += page->txn == spec;
	list_for_each_entry(use, &txn->claims, claim_link)
		undo += !!use->undo;
	expect(txn->nr_members == members && list_count_nodes(&txn->members) == members);
	expect(txn->nr_claims == claims && list_count_nodes(&txn->claims) == claims);
	expect(txn->nr_undo == undo);
	expect(txn->nr_unvoted == model_unvoted(spec));
	expect(txn->held == spec->held);
	check_timer_covers(spec->deadline);
	check_timer_covers(spec->latest);
	/* Members that wake only to retry must not put a restart off. */
	expect(!spec->first_end || (txn->grace.set && txn->grace.node.expires <= spec->first_end));
}

static void check_txns(void)
{
	u32 names = 0, roots = 0;

	mutex_lock(&machine.region.lock);
	for_each_model_txn(name)
		core_txns[name - model.txns] = name->id ?
					       octm_txn_find(&machine.region, name->id) : NULL;
	mutex_unlock(&machine.region.lock);
	for_each_model_txn(name) {
		expect(!core_txn(name) == !name->root && core_txn(name) == core_txn(name->root));
		names += !!name->root;
		roots += name->root == name;
		if (name->root == name)
			check_txn(name);
	}
	expect(list_count_nodes(&machine.region.txns) == roots);
	expect(machine.region.used[OCTM_QUOTA_TXNS] == names);
}

static void check_status(const struct actor *actor)
{
	const struct octm_status *status = &actor->client->status;
	const struct model_part *spec = actor->spec;

	expect(status->state == spec->state);
	expect(status->block == spec->block.state);
	expect(status->block_error == (u32)-spec->block.error);
	expect(status->epoch == spec->epoch);
	expect(status->cause == spec->cause && status->value == spec->value);
	expect(actor->part->txn == core_txn(spec->txn));
	expect(!spec->txn || status->txn == actor->part->txn->id);
	expect(spec->state != OCTM_STATE_SECONDARY || actor->part->wrote == spec->wrote);
	expect(actor->part->outcome == spec->outcome);
	expect(actor->client->signals == spec->signals);
	check_timer_covers(spec->block.deadline);
}

/* The maps mirror the page table. */
static void check_maps(const struct actor *actor)
{
	const struct vm_area_struct *vma = &actor->client->vma;
	u64 present = 0, writable = 0;
	const struct octm_map *map;

	list_for_each_entry(map, &actor->part->maps, part_link) {
		expect(map->mapped && map->part == actor->part);
		present |= (u64)map->mapped << map->chunk->pages[0].index;
		writable |= (u64)map->writable << map->chunk->pages[0].index;
	}
	expect(present == vma->present && writable == vma->writable);
}

/* The invariants at the top of objects.h, for one entry of a page table. */
static void check_entry(const struct actor *actor, u32 index)
{
	static const struct octm_use idle;
	const struct octm_page *page = core_page(index);
	const struct octm_use *use = page->use ?: &idle;
	const struct octm_part *part = actor->part;
	bool writable = actor->client->vma.writable & BIT_ULL(index);

	expect(actor->client->vma.frames[index] == page->frame);
	expect(!model_refusal(actor->spec) || part->state == OCTM_STATE_COMMITTED);
	if (use->holder || part->block.state) {
		expect(use->holder == part);
		expect(!writable || (use->saved && use->saved->depth == part->block.depth));
		return;
	}
	expect(use->txn == part->txn);
	if (!writable)
		return;
	expect(!use->txn || use->undo);
	expect(part->state != OCTM_STATE_SECONDARY || actor->spec->wrote);
	expect(!model_watched(index));
}

/* Will someone who queues for the page run without anyone's help, and so pass it on? */
static bool queue_will_move(u32 index)
{
	for_each_actor(actor)
		for_each_thread(thread, actor)
			if (thread->sleep == FOR_PAGE && thread->access.index == index &&
			    thread->access.waits == OCTM_WAITS_BLOCK &&
			    (is_woken(actor, thread) || thread->access.until))
				return true;
	return false;
}

/* A thread that nobody has woken must still have a reason to sleep. */
static void check_sleeper(const struct actor *actor, const struct thread *thread)
{
	const struct model_part *spec = actor->spec, *holder;
	u32 index = thread->access.index;

	if (thread->sleep == IN_RETRY) {
		expect(spec->block.state == OCTM_BLOCK_ASLEEP);
		expect(!actor->until_commit || spec->txn);
		return;
	}
	expect(model_refusal(spec) == thread->refusal);
	if (thread->access.waits == OCTM_WAITS_TXN) {
		expect(model_abstains(spec, index, thread->flags));
		return;
	}
	if (thread->access.until)
		return;
	holder = model_holder(index);
	expect(holder || queue_will_move(index));
	/* A block waits only for an elder, so there is no cycle. */
	if (holder && spec->block.state)
		expect(holder != spec && holder->block.age <= spec->block.age);
}

static void check_actor(struct actor *actor)
{
	u64 membership = actor->spec->txn ? actor->spec->epoch : 0;
	u32 index;

	check_status(actor);
	check_maps(actor);
	for_each_page_in(index, actor->client->vma.present)
		check_entry(actor, index);
	for_each_thread(thread, actor)
		if (thread->sleep && !is_woken(actor, thread))
			check_sleeper(actor, thread);

	if (actor->membership && actor->membership != membership)
		expect(actor->client->outcome_wakes != actor->outcome_wakes);
	actor->membership = membership;
	actor->outcome_wakes = actor->client->outcome_wakes;
}

struct totals {
	unsigned long frames, uses, copies;
	unsigned long idle_uses, lane_copies;	/* idle: kept only by a lane or by leases */
};

static void check_use(const struct octm_use *use, struct totals *totals)
{
	unsigned long copies = !!use->undo;

	for (const struct octm_copy *copy = use->saved; copy; copy = copy->below)
		copies++;
	expect(use->refs && use->refs == !!use->txn + !!use->holder +
	       list_count_nodes(&use->turns) + list_count_nodes(&use->abstainers) +
	       list_count_nodes(&use->leases) + list_count_nodes(&use->watches));
	expect((!use->undo || use->txn) && (!use->saved || use->holder));
	totals->uses++;
	totals->copies += copies;
	totals->idle_uses += use->refs == list_count_nodes(&use->leases);
	if (use->holder && use->holder->lane.open) {
		totals->idle_uses++;
		totals->lane_copies += copies;
	}
}

/* The copies tell exactly whether the block and the transaction have written the page. */
static void check_written(const struct octm_use *use, u32 index)
{
	const struct model_part *holder = model_holder(index);
	u64 word = use->page->frame->word;
	bool written = false;

	if (holder) {
		for (const struct octm_copy *copy = use->saved; copy; copy = copy->below) {
			written |= copy->stored || copy->frame->word != word;
			word = copy->frame->word;
		}
		expect(written == (holder->block.views[holder->block.depth].written >> index & 1));
	}
	written = use->undo && (use->undo->stored || use->undo->frame->word != word);
	expect(written == model.pages[index].written);
	expect(!use->undo || use->undo->frame->word == model.pages[index].heap);
}

/* A commit must hand the old value to the snapshot first. */
static void check_promise(u32 index)
{
	bool kept = machine.kept & BIT_ULL(index);

	if (run.snapshot && run.promised & BIT_ULL(index))
		expect(run.promises[index] ==
		       (kept ? machine.snapshot[index] : model.pages[index].heap));
}

static void check_page(u32 index, struct totals *totals)
{
	const struct model_part *holder = model_holder(index);
	const struct octm_page *page = core_page(index);
	const struct octm_use *use = page ? page->use : NULL;
	const struct page *frame = page ? page->frame : NULL;

	expect((frame ?: machine.file[index])->word == model_word(index));
	expect((use ? use->txn : NULL) == core_txn(model.pages[index].txn));
	expect((use && use->holder && !is_idle_lane(use->holder) ? use->holder : NULL) ==
	       (holder ? &machine.clients[holder - model.parts].part : NULL));
	expect((use && !list_empty(&use->watches)) == model_watched(index));
	totals->frames += !!frame;
	check_promise(index);
	if (use) {
		check_use(use, totals);
		check_written(use, index);
	}
}

static void check_counters(const struct octm_part *part, const struct totals *totals)
{
	struct octm_stats stats;

	mutex_lock(&machine.region.lock);
	octm_region_stats(part, &stats);
	mutex_unlock(&machine.region.lock);
	expect(stats.begins == model.events[OCTM_EVENT_BEGIN]);
	expect(stats.joins == model.events[OCTM_EVENT_JOIN]);
	expect(stats.merges == model.events[OCTM_EVENT_MERGE]);
	expect(stats.commits == model.events[OCTM_EVENT_COMMIT]);
	expect(stats.aborts == model.events[OCTM_EVENT_ABORT]);
	expect(stats.restarts == model.events[OCTM_EVENT_RESTART]);
	expect(machine.region.used[OCTM_QUOTA_PAGES] == totals->uses);
	expect(stats.touched_pages == totals->frames);
	expect(stats.busy_pages == totals->uses - totals->idle_uses);
	expect(stats.undo_pages == totals->copies - totals->lane_copies);
	expect(machine.region.nr_pooled <= octm_limits.pool_pages);
	for (int type = 0; type < NR_EVENT_TYPES; type++)
		expect(machine.events[type] == model.events[type]);
}

/* The users' shares add up to the region's, but for the participant in the other region. */
static void check_quotas(void)
{
	for (int quota = 0; quota < OCTM_NR_QUOTAS; quota++) {
		unsigned long used, sum = 0;

		for (int uid = 0; uid < NR_USERS; uid++) {
			if (!run.users[uid])
				continue;
			used = atomic_long_read(&run.users[uid]->used[quota]);
			expect(used <= octm_limits.user[quota]);
			sum += used - (!uid && quota == OCTM_QUOTA_PARTICIPANTS);
		}
		expect(sum == machine.region.used[quota] && sum <= octm_limits.region[quota]);
	}
}

void check_all(void)
{
	const struct octm_part *anyone = NULL;
	struct totals totals = {};

	check_txns();
	for (u32 index = run.first_page; index < run.first_page + run.nr_pages; index++)
		check_page(index, &totals);
	for_each_actor(actor) {
		if (actor->client->attached) {
			check_actor(actor);
			anyone = actor->part;
		}
	}
	if (anyone)
		check_counters(anyone, &totals);
	check_quotas();
}
