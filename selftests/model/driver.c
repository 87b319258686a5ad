// SPDX-License-Identifier: GPL-2.0
/* One history: its setting, the choice of each step, and its end. */

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "driver.h"

#define FIRST_WORD 1

/* What a participant is doing. A step is mostly tried where it makes sense. */
#define DETACHED	BIT(0)
#define OBSERVING	BIT(1)
#define UNMAPPED	BIT(2)
#define PLAIN		BIT(3)
#define PRIMARY		BIT(4)
#define SECONDARY	BIT(5)
#define VOTED		BIT(6)
#define DECIDED		BIT(7)
#define RUNNING		BIT(8)
#define UNDONE		BIT(9)
#define ASLEEP		BIT(10)
#define ACTIVE		(PLAIN | PRIMARY | SECONDARY)
#define MAPPED		(ACTIVE | VOTED | DECIDED | RUNNING | UNDONE | ASLEEP)
#define WRITER		(MAPPED | UNMAPPED)
#define ATTACHED	(WRITER | OBSERVING)

struct step {
	const char *name;
	step_fn *make;
	unsigned int weight;
	unsigned int usual;	/* where it makes sense */
	unsigned int possible;	/* where the module lets it reach the core */
	bool optional;		/* some histories go without it */
	bool frugal;		/* it must allocate nothing */
};

#define STEP(step, ...) { #step, step_##step, __VA_ARGS__ }

static const struct step steps[] = {
	STEP(load, 12, ACTIVE | RUNNING, MAPPED, false, false),
	STEP(store, 12, ACTIVE | RUNNING, MAPPED, false, false),
	STEP(hold, 2, RUNNING, WRITER, true, false),
	STEP(begin, 6, PLAIN, WRITER, true, false),
	STEP(join, 1, PLAIN, WRITER, true, false),
	STEP(vote, 4, PRIMARY, WRITER, true, true),
	STEP(release, 1, WRITER, WRITER, true, true),
	STEP(abort, 1, PRIMARY | SECONDARY | VOTED | RUNNING, WRITER, true, true),
	STEP(veto, 1, PLAIN, WRITER, true, true),
	STEP(ack, 12, DECIDED, WRITER, false, true),
	STEP(attend, 1, SECONDARY, WRITER, true, true),
	STEP(leave, 1, SECONDARY | VOTED | DECIDED, WRITER, true, true),
	STEP(block_begin, 12, ACTIVE | UNDONE, WRITER, true, false),
	STEP(block_end, 10, RUNNING, WRITER, false, true),
	STEP(cancel, 1, RUNNING | UNDONE | ASLEEP, WRITER, true, true),
	STEP(branch, 6, RUNNING, WRITER, true, false),
	STEP(retry, 4, RUNNING | ASLEEP, WRITER, true, false),
	STEP(probe, 2, RUNNING, WRITER, true, false),
	STEP(attach, 12, DETACHED, DETACHED, false, false),
	STEP(detach, 3, UNMAPPED | OBSERVING, UNMAPPED | OBSERVING, false, true),
	STEP(mmap, 12, UNMAPPED, UNMAPPED, false, true),
	STEP(die, 1, MAPPED, WRITER, true, true),
	STEP(mode, 1, PLAIN, WRITER, true, true),
	STEP(tick, 2, ATTACHED, ATTACHED, false, true),
	STEP(punch, 1, PLAIN | OBSERVING, ATTACHED, true, true),
	STEP(snapshot, 1, PLAIN | OBSERVING, ATTACHED, true, true),
	STEP(read, 2, ATTACHED, ATTACHED, true, true),
};

static const struct step resume_steps[] = {
	[FOR_PAGE] = { .name = "resume access", .make = resume_access },
	[IN_RETRY] = { .name = "resume retry", .make = resume_retry },
};

struct run run;
bool driver_traces;

/* This history's setting. */
static unsigned int weights[ARRAY_SIZE(steps)];
static bool has_failures, has_threads;

/* A second region, whose participant counts against the same user's limits. */
static struct {
	struct octm_region region;
	struct octm_part part;
	struct octm_status status;
} neighbour;

void trace(const char *format, ...)
{
	va_list args;

	if (!driver_traces)
		return;
	va_start(args, format);
	vprintf(format, args);
	va_end(args);
}

/* A number below @choices, which is at most 256. */
u32 pick(u32 choices)
{
	return run.bytes < run.end ? *run.bytes++ * choices >> 8 : 0;
}

bool one_in(u32 choices)
{
	return pick(choices) == choices - 1;
}

u32 pick_page(void)
{
	return run.first_page + pick(run.nr_pages);
}

/* Mostly none; sometimes one that has passed. */
ktime_t pick_deadline(void)
{
	return one_in(run.favours_lanes ? 32 : 6) ? model.now + pick(16) * NSEC_PER_MSEC : 0;
}

void agree(int core, int spec)
{
	trace(" -> %d", core);
	if (core != spec)
		trace(", but the model says %d\n", spec);
	expect(core == spec);
	run.refused = core < 0;
}

bool allocation_failed(void)
{
	return machine.doomed > run.allocations && machine.doomed <= machine.allocations;
}

bool at_limit(const struct actor *actor, enum octm_quota quota)
{
	return machine.region.used[quota] == octm_limits.region[quota] ||
	       atomic_long_read(&actor->part->user->used[quota]) == octm_limits.user[quota];
}

void fall_asleep(const struct actor *actor, struct thread *thread, enum sleep sleep)
{
	thread->sleep = sleep;
	thread->wakes = actor->client->wakes;
}

bool is_woken(const struct actor *actor, const struct thread *thread)
{
	return thread->wakes != actor->client->wakes;
}

static unsigned int doing(const struct actor *actor)
{
	static const unsigned int in_block[] = {
		[OCTM_BLOCK_RUNNING] = RUNNING, [OCTM_BLOCK_UNDONE] = UNDONE,
		[OCTM_BLOCK_ASLEEP] = ASLEEP,
	};
	static const unsigned int in_state[] = {
		[OCTM_STATE_PLAIN] = PLAIN, [OCTM_STATE_PRIMARY] = PRIMARY,
		[OCTM_STATE_SECONDARY] = SECONDARY, [OCTM_STATE_VOTED] = VOTED,
		[OCTM_STATE_COMMITTED] = DECIDED, [OCTM_STATE_ABORTED] = DECIDED,
	};

	if (!actor->client->attached)
		return DETACHED;
	if (!actor->spec->mapped)
		return actor->part->observer ? OBSERVING : UNMAPPED;
	return in_block[actor->spec->block.state] ?: in_state[actor->spec->state];
}

static const struct step *pick_step(const struct actor *actor)
{
	unsigned int now = doing(actor), total = 0, sums[ARRAY_SIZE(steps)], choice, i;
	bool unusual = one_in(12);

	for (i = 0; i < ARRAY_SIZE(steps); i++) {
		if (now & (unusual ? steps[i].possible : steps[i].usual))
			total += weights[i];
		sums[i] = total;
	}
	choice = pick(256) << 8;
	choice = (choice | pick(256)) * total >> 16;
	for (i = 0; sums[i] <= choice; i++)
		;
	return &steps[i];
}

/* A sleeper runs when it is woken or its time is up, and now and then for no reason. */
static bool may_resume(const struct actor *actor, const struct thread *thread)
{
	return is_woken(actor, thread) ||
	       (thread->sleep == FOR_PAGE && model_overdue(thread->access.until)) || one_in(8);
}

static void make_step(const struct step *step, struct actor *actor, struct thread *thread)
{
	static struct model before;
	u64 present[NR_PARTS], writable[NR_PARTS], stale = run.stale;

	memcpy(&before, &model, sizeof(model));
	for (int who = 0; who < NR_PARTS; who++) {
		present[who] = machine.clients[who].vma.present;
		writable[who] = machine.clients[who].vma.writable;
	}
	run.refused = false;
	run.allocations = machine.allocations;

	trace("P%td.%td %s", actor - run.actors, thread - actor->threads, step->name);
	step->make(actor, thread);
	trace(allocation_failed() ? " (an allocation failed)\n" : "\n");

	if (step->frugal)
		expect(machine.allocations == run.allocations);
	/* The model's state is compared below. A refusal must leave the page tables alone too. */
	if (run.refused && stale == run.stale && !memcmp(&before, &model, sizeof(model))) {
		for (int who = 0; who < NR_PARTS; who++) {
			expect(present[who] == machine.clients[who].vma.present);
			expect(writable[who] == machine.clients[who].vma.writable);
		}
	}
	model_time_restarts();
	check_all();
}

static bool try_step(struct actor *actor)
{
	struct thread *thread = &actor->threads[has_threads ? pick(NR_THREADS) : 0];

	if (thread->sleep && !may_resume(actor, thread))
		return false;
	machine.doomed = has_failures && one_in(6) ? machine.allocations + 1 + pick(6) : 0;
	machine.dying = has_failures && one_in(16);
	make_step(thread->sleep ? &resume_steps[thread->sleep] : pick_step(actor), actor, thread);
	return true;
}

static void pick_limits(void)
{
	static const unsigned int pools[] = { 256, 256, 2, 0 }, guesses[] = { 64, 1, 0 };
	bool tight = one_in(4);

	for (int quota = 0; quota < OCTM_NR_QUOTAS; quota++) {
		octm_limits.region[quota] = tight && one_in(3) ? 1 + pick(4) : 1000;
		octm_limits.user[quota] = tight && one_in(3) ? 1 + pick(4) : 1000;
	}
	octm_limits.pool_pages = pools[pick(ARRAY_SIZE(pools))];
	octm_limits.guess_pages = guesses[pick(ARRAY_SIZE(guesses))];
	octm_limits.depth = 1 + pick(MAX_DEPTH);
	octm_limits.grace_ms = 1 + pick(2);
}

/* Histories differ in which steps they favour, so that some go deep into each corner. */
static void start(const u8 *bytes, size_t size)
{
	static const u32 casts[] = { 1, 2, 3, 3, 4, 4, 5, NR_PARTS };
	static const u32 spans[] = { 1, 2, 2, 3, 4, 6, 12, NR_PAGES };

	run = (struct run){ .bytes = bytes, .end = bytes + size, .last_word = FIRST_WORD };
	run.nr_actors = casts[pick(ARRAY_SIZE(casts))];
	run.nr_pages = spans[pick(ARRAY_SIZE(spans))];
	run.first_page = min(OCTM_CHUNK_PAGES - 1 - pick(4), NR_PAGES - run.nr_pages);
	has_failures = one_in(4);
	has_threads = one_in(2);
	run.favours_lanes = one_in(4);
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		weights[i] = steps[i].weight * (pick(3) + !steps[i].optional);
		if (run.favours_lanes &&
		    (steps[i].make == step_block_begin || steps[i].make == step_block_end))
			weights[i] = 100;
	}
	pick_limits();

	machine_start(FIRST_WORD);
	memset(&model, 0, sizeof(model));
	model.now = machine.now;
	model.grace = octm_limits.grace_ms * NSEC_PER_MSEC;
	model.max_depth = octm_limits.depth;
	for_each_model_page(page)
		page->heap = FIRST_WORD;
	for (int who = 0; who < NR_PARTS; who++) {
		run.actors[who].client = &machine.clients[who];
		run.actors[who].part = &machine.clients[who].part;
		run.actors[who].spec = &model.parts[who];
	}

	memset(&neighbour, 0, sizeof(neighbour));
	neighbour.part.status = &neighbour.status;
	octm_region_init(&neighbour.region);
	expect(!octm_part_attach(&neighbour.part, &neighbour.region, 0));
}

static const struct step *step_for(step_fn *make)
{
	const struct step *step = steps;

	while (step->make != make)
		step++;
	return step;
}

/* Everyone dies, in whatever state. That must wake every sleeper and free everything. */
static void stop(void)
{
	machine.doomed = 0;
	for_each_actor(actor) {
		if (doing(actor) & MAPPED)
			make_step(step_for(step_die), actor, actor->threads);
		for_each_thread(thread, actor) {
			if (thread->sleep)
				make_step(&resume_steps[thread->sleep], actor, thread);
			expect(!thread->sleep);
		}
		if (actor->client->attached)
			make_step(step_for(step_detach), actor, actor->threads);
	}
	octm_part_detach(&neighbour.part);
	octm_region_destroy(&neighbour.region);
	machine_stop();
}

unsigned long driver_run(const u8 *bytes, size_t size)
{
	struct actor *actor = run.actors;
	unsigned long count = 0;
	u32 slice;

	start(bytes, size);
	slice = 1 + pick(6);
	while (run.bytes < run.end) {
		if (one_in(slice))
			actor = &run.actors[pick(run.nr_actors)];
		count += try_step(actor);
	}
	stop();
	return count;
}
