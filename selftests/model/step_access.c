// SPDX-License-Identifier: GPL-2.0
/* Steps that reach for pages: loads, stores, holds and declared ranges. */

#include "driver.h"

/* No lease may last longer than this. */
#define MAX_LEASE (100 * NSEC_PER_MSEC)

static u64 busy_pages(void)
{
	u64 pages = 0;

	for (u32 index = 0; index < NR_PAGES; index++)
		if (model.pages[index].txn)
			pages |= BIT_ULL(index);
	for_each_model_part(part)
		if (part->block.state == OCTM_BLOCK_RUNNING)
			pages |= part->block.pages;
	return pages;
}

/*
 * The core chooses when to move from a stale frame to the hole, but never under a transaction
 * or block. Returns the stale pages that it could have moved on from, and has not.
 */
u64 adopt_holes(void)
{
	u64 busy = busy_pages();
	u32 index;

	expect(!(machine.renewed & busy));
	for_each_page_in(index, machine.renewed)
		model.pages[index].heap = 0;
	run.stale &= ~machine.renewed;
	machine.renewed = 0;
	return run.stale & ~busy;
}

/* Has the core put the page in the actor's block, or else in its transaction? */
static bool core_took(const struct actor *actor, u32 index)
{
	const struct octm_page *page = core_page(index);

	if (!page || !page->use)
		return false;
	if (actor->spec->block.state)
		return page->use->holder == actor->part;
	return page->use->txn && page->use->txn == actor->part->txn;
}

static bool queues_for(const struct thread *thread, u32 index)
{
	return thread->sleep == FOR_PAGE && thread->access.index == index &&
	       thread->access.waits == OCTM_WAITS_BLOCK;
}

/* May the actor's block be kept from a page that nobody holds, for another's sake? */
static bool may_yield(const struct actor *actor, u32 index)
{
	for_each_actor(other) {
		if (other == actor)
			continue;
		if (other->leased & BIT_ULL(index) && model.now < other->leased_at + MAX_LEASE)
			return true;
		for_each_thread(thread, other)
			if (queues_for(thread, index) && thread->age <= actor->spec->block.age)
				return true;
	}
	return false;
}

/* None starves: an elder that queues goes first, and so does a lessee that has had no time. */
static bool must_yield(const struct actor *actor, u32 index)
{
	for_each_actor(other) {
		if (other == actor)
			continue;
		if (other->leased & BIT_ULL(index) && other->lease_firm &&
		    other->leased_at == model.now)
			return true;
		for_each_thread(thread, other)
			if (queues_for(thread, index) && thread->age < actor->spec->block.age)
				return true;
	}
	return false;
}

static void earn_lease(struct actor *actor, u32 index)
{
	actor->leased = BIT_ULL(index);
	actor->leased_at = model.now;
	actor->lease_firm = true;
}

static bool pages_ran_out(const struct actor *actor)
{
	return at_limit(actor, OCTM_QUOTA_PAGES) || at_limit(actor, OCTM_QUOTA_UNDO);
}

/* The model's verdict on an access. Where the rules leave a choice, it follows the core's. */
static int judge(struct actor *actor, const struct thread *thread, int core)
{
	struct model_part *spec = actor->spec;
	u32 index = thread->access.index;
	const struct model_part *holder = model_holder(index);
	bool lost = holder && machine.clients[holder - model.parts].status.block == OCTM_BLOCK_UNDONE;
	int verdict = model_admit(spec, index, thread->flags, lost);
	int yield = thread->flags & MODEL_NOWAIT ? -EALREADY : MODEL_WAIT;

	if (verdict || holder == spec)
		return verdict;
	if (spec->block.state)
		return must_yield(actor, index) || (core == yield && may_yield(actor, index)) ?
		       yield : 0;
	if (thread->access.vma && spec->mode == OCTM_MODE_ASK && !spec->txn &&
	    model.pages[index].txn)
		return -EINPROGRESS;
	return 0;
}

static void store(struct actor *actor, u32 index, u64 word)
{
	if (!actor->spec->block.state && !actor->spec->txn)
		run.promised &= ~BIT_ULL(index);
	model_store(actor->spec, index, word);
}

static void grant(struct actor *actor, const struct octm_access *access)
{
	bool in_block = actor->spec->block.state;

	if (!in_block && !access->vma) {
		earn_lease(actor, access->index);
		return;
	}
	model_touch(actor->spec, access->index);
	if (!access->vma || !(access->flags & OCTM_ACCESS_WRITE))
		return;
	if (!in_block && model_watched(access->index))
		earn_lease(actor, access->index);
	/* The core cannot know whether the store will land, so its fault counts as one. */
	store(actor, access->index, model_word(access->index));
}

static void park(struct actor *actor, struct thread *thread)
{
	if (actor->spec->block.state == OCTM_BLOCK_RUNNING)
		thread->age = actor->spec->block.age;
	else if (!thread->age)
		thread->age = model_next_age();
	thread->refusal = model_refusal(actor->spec);
	thread->access.vma = NULL;
	expect(thread->access.until < model.now + MAX_LEASE);
	fall_asleep(actor, thread, FOR_PAGE);
}

static void give_up(struct actor *actor, struct thread *thread)
{
	octm_part_lock(actor->part);
	octm_queue_leave(&thread->access);
	octm_part_unlock(actor->part);
	thread->sleep = AWAKE;
}

/* One try of the thread's access. Returns whether it was allowed. */
static bool try_access(struct actor *actor, struct thread *thread)
{
	struct octm_access *access = &thread->access;
	int ret = LOCKED(actor, octm_access_try(access));
	u64 stale = adopt_holes();

	if ((ret == -ENOMEM && allocation_failed()) || (ret == -EDQUOT && pages_ran_out(actor))) {
		/* It either changed nothing, or got as far as a load would. */
		trace(" -> %d", ret);
		expect(!model_refusal(actor->spec));
		if (core_took(actor, access->index)) {
			expect(!judge(actor, thread, 0));
			model_touch(actor->spec, access->index);
		}
	} else {
		agree(ret, judge(actor, thread, ret));
	}
	if (ret == OCTM_WAIT) {
		park(actor, thread);
		return false;
	}
	if (!ret) {
		expect(!(stale & BIT_ULL(access->index)));
		grant(actor, access);
	} else if (access->vma) {
		octm_access_refuse(actor->part, ret);
		expect(actor->client->status.fault_error == (u32)-ret);
	}
	give_up(actor, thread);
	return !ret;
}

void resume_access(struct actor *actor, struct thread *thread)
{
	trace(" %u", thread->access.index);
	if (one_in(16)) {
		trace(", interrupted");
		give_up(actor, thread);
	} else {
		try_access(actor, thread);
	}
}

static void prepare(struct actor *actor, struct thread *thread, u32 index)
{
	trace(" %u", index);
	*thread = (struct thread){ .access = { .part = actor->part, .index = index } };
}

/* An access that the page table lets through must be one that the rules allow. */
static bool try_hardware(struct actor *actor, u32 index, bool stores, u64 word)
{
	if (!machine_access(actor->client, index, stores, &word))
		return false;
	trace(" = %llu", word);
	expect(!model_admit(actor->spec, index, MODEL_NOWAIT, false));
	model_touch(actor->spec, index);
	if (stores)
		store(actor, index, word);
	expect(word == model_word(index));
	return true;
}

static void load_or_store(struct actor *actor, struct thread *thread, bool stores)
{
	u32 index = actor->nr_ranges && one_in(2) ?
		    actor->ranges[pick(actor->nr_ranges)].offset >> PAGE_SHIFT : pick_page();
	/* A commit unmaps nothing, so only a fault can be refused after it. */
	bool faults = actor->spec->state == OCTM_STATE_COMMITTED || one_in(32);

	prepare(actor, thread, index);
	/* A store that the core does not see is of a new word, so that comparing finds it. */
	if (!faults && try_hardware(actor, index, stores, ++run.last_word))
		return;

	thread->access.vma = &actor->client->vma;
	thread->access.flags = stores ? OCTM_ACCESS_WRITE : 0;
	if (one_in(4)) {
		trace(" in a system call");
		thread->access.flags |= OCTM_ACCESS_SYSCALL;
		thread->flags = MODEL_SYSCALL;
	}
	/* Sometimes the thread is preempted before it can repeat the instruction. */
	if (try_access(actor, thread) && !one_in(8))
		expect(try_hardware(actor, index, stores,
				    one_in(8) ? model.pages[index].heap : ++run.last_word));
}

void step_load(struct actor *actor, struct thread *thread)
{
	load_or_store(actor, thread, false);
}

void step_store(struct actor *actor, struct thread *thread)
{
	load_or_store(actor, thread, true);
}

void step_hold(struct actor *actor, struct thread *thread)
{
	prepare(actor, thread, pick_page());
	thread->access.flags = OCTM_ACCESS_BLOCK | OCTM_ACCESS_AVOID;
	thread->flags = MODEL_HOLD | MODEL_AVOID;
	if (one_in(2)) {
		trace(" without waiting");
		thread->access.flags |= OCTM_ACCESS_NOWAIT;
		thread->flags |= MODEL_NOWAIT;
	}
	try_access(actor, thread);
}

static u64 range_pages(const struct octm_range *range)
{
	return BIT_ULL((range->offset + range->length + PAGE_SIZE - 1) / PAGE_SIZE) -
	       BIT_ULL(range->offset / PAGE_SIZE);
}

static void pick_range(struct octm_range *range)
{
	u32 first = pick_page();
	u64 room = (run.first_page + run.nr_pages - first) * PAGE_SIZE, skip = pick(2) * 100;

	*range = (struct octm_range){ .offset = first * PAGE_SIZE + skip, .length = 1 };
	if (one_in(3))
		range->length += (room - skip - 1) * pick(5) / 4;
	range->flags = pick(4);
}

/* Spoil a copy of the range, or its neighbour, and see it refused. */
static void check_bad_range(struct actor *actor, u32 which)
{
	struct octm_range ranges[MAX_RANGES], *range = &ranges[which];
	const struct octm_decl decl = { .ranges = ranges, .nr_ranges = actor->nr_ranges };
	u32 flaw = pick(6);

	for (u32 i = 0; i < actor->nr_ranges; i++)
		ranges[i] = actor->ranges[i];
	range->flags |= flaw == 0 ? OCTM_RANGE_SURE << 1 : 0;
	range->reserved = flaw == 1;
	if (flaw == 2)
		range->length = 0;
	else if (flaw == 3)
		range->offset = actor->part->size;
	else if (flaw == 4)
		range->length = actor->part->size - range->offset + 1;
	else if (flaw == 5)
		range->length = ~0ULL;
	/* The lane takes ranges that nobody has checked. */
	expect(!octm_lane_begin(actor->part, &decl));
	expect(octm_decl_check(actor->part, &decl) == (flaw < 3 ? -EINVAL : -ERANGE));
}

/* Mostly the same as last time, which is what opens a lane. */
void pick_decl(struct actor *actor, struct octm_decl *decl)
{
	static const u32 counts[] = { 0, 0, 0, 1, 1, 1, 2, 2, 3, MAX_RANGES };
	u32 nr_pages = 0;

	if (one_in(run.favours_lanes && actor->nr_ranges ? 24 : 4)) {
		actor->nr_ranges = counts[pick(ARRAY_SIZE(counts))];
		for (u32 i = 0; i < actor->nr_ranges; i++)
			pick_range(&actor->ranges[i]);
	} else if (actor->nr_ranges && one_in(12)) {
		check_bad_range(actor, pick(actor->nr_ranges));
	}
	*decl = (struct octm_decl){ .ranges = actor->ranges, .nr_ranges = actor->nr_ranges };
	for (u32 i = 0; i < decl->nr_ranges; i++)
		nr_pages += hweight64(range_pages(&decl->ranges[i]));
	if (nr_pages > octm_limits.region[OCTM_QUOTA_PAGES]) {
		expect(octm_decl_check(actor->part, decl) == -EDQUOT);
		decl->nr_ranges = 0;
	}
	expect(!octm_decl_check(actor->part, decl));
	if (decl->nr_ranges && actor->spec->mapped && !one_in(32))
		decl->vma = &actor->client->vma;
	for (u32 i = 0; i < decl->nr_ranges; i++)
		trace(" [%#llx flags %u]", range_pages(&decl->ranges[i]), decl->ranges[i].flags);
}

/* Declaring is a hint. But with nothing in the way, the pages must be taken and not fault. */
void take_declared(struct actor *actor, const struct octm_decl *decl)
{
	bool excused = !decl->vma || allocation_failed() || machine.dying || pages_ran_out(actor);
	const struct vm_area_struct *vma = &actor->client->vma;
	bool in_block = actor->spec->block.state;
	u64 stale = adopt_holes();
	u32 index;

	for (u32 i = 0; i < decl->nr_ranges; i++) {
		u32 flags = decl->ranges[i].flags;
		u32 avoid = in_block && flags & OCTM_RANGE_SURE ? 0 : MODEL_AVOID;

		for_each_page_in(index, range_pages(&decl->ranges[i])) {
			if (model_admit(actor->spec, index, MODEL_NOWAIT | avoid, false))
				continue;
			if (!core_took(actor, index)) {
				expect(excused || (in_block && may_yield(actor, index)));
				continue;
			}
			expect(!(stale & BIT_ULL(index)));
			expect(!in_block || !must_yield(actor, index));
			model_touch(actor->spec, index);
			expect(excused || vma->present & BIT_ULL(index));
			if (flags & OCTM_RANGE_WRITE && (in_block || !model_watched(index)))
				expect(excused || vma->writable & BIT_ULL(index));
		}
	}
}
