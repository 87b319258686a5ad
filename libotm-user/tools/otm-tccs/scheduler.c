// SPDX-License-Identifier: MIT
/*
 * A run. The scheduler knows nothing of the calculus: it waits until every worker
 * sleeps, and gives a turn to one that wishes to move. When none does, the run is over.
 */

#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <octm.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "machine.h"

#define TCCS_BURST 8	/* moves without a turn, in one round of a race */

struct otm_region *tccs_region;

struct tccs_machine tccs = {
	/* Restricted channels are serials, so these start above every free channel. */
	.last_serial = UINT32_MAX,
	.report_lock = PTHREAD_MUTEX_INITIALIZER,
	.lock = PTHREAD_MUTEX_INITIALIZER,
	.quiet = PTHREAD_COND_INITIALIZER,
};

/* The module lists one instant, and a sleeper that has been woken is not listed as asleep. */
static bool all_asleep(void)
{
	static struct octm_part_info parts[2 * (TCCS_MAX_PROCESSES + 1)];
	struct octm_list list = {
		.parts = (uintptr_t)parts,
		.nr_parts = sizeof(parts) / sizeof(*parts),
		.part_size = sizeof(*parts),
	};
	unsigned int room = list.nr_parts, asleep = 0, i;

	if (ioctl(otm_fd(tccs_region), OCTM_IOC_LIST, &list))
		tccs_check(-errno, "listing the participants");
	for (i = 0; i < list.nr_parts && i < room; i++)
		asleep += parts[i].waits == OCTM_WAITS_RETRY || parts[i].waits == OCTM_WAITS_OUTCOME;
	return asleep == tccs.nr_workers;
}

/* The workers' own count is only a cue for when to ask the module. */
static void settle(void)
{
	unsigned int tries = 0;

	do {
		if (tries++ > 4)
			usleep(100);
		else if (tries > 1)
			sched_yield();
		pthread_mutex_lock(&tccs.lock);
		while (tccs.nr_awake || tccs.poked)
			pthread_cond_wait(&tccs.quiet, &tccs.lock);
		pthread_mutex_unlock(&tccs.lock);
	} while (!all_asleep());
	if (tccs.config.report)
		tccs.config.report(TCCS_REPORT_SETTLED, NULL, 0);
}

static void poke(void)
{
	pthread_mutex_lock(&tccs.lock);
	tccs.poked = true;
	pthread_mutex_unlock(&tccs.lock);
}

/* Give each worker its entry of @moves, if that is not 0, all in one step. */
static void grant(const unsigned int *moves)
{
	unsigned int slot;
	int err;

	poke();
	do {
		err = otm_block_begin(tccs_region, NULL);
		for (slot = 0; !err && slot < tccs.nr_workers; slot++) {
			struct tccs_turn turn = { 0, moves[slot] };

			if (!turn.move)
				continue;
			turn.serial = ++tccs.last_serial;
			err = otm_write(tccs_region, tccs_turn_offset(slot), &turn, sizeof(turn));
		}
		if (!err)
			err = otm_block_end(tccs_region);
	} while (err == -EAGAIN);
	tccs_check(err, "giving a turn");
}

/* Any transaction may abort at any turn, so that even one that loops comes to an end. */
static unsigned int weight(const struct tccs_worker *worker, unsigned int move)
{
	if (move == TCCS_MOVE_STEP)
		return tccs.config.pace == TCCS_RACE ? 8 : 64;
	return worker->doomed ? 16 : 1;
}

/* Draw one of the wishes among @allowed into @moves. Returns false if there is none. */
static bool draw(unsigned int allowed, unsigned int *moves)
{
	unsigned int winner = 0, winning_move = 0, slot, move;
	uint64_t best = 0;

	for (slot = 0; slot < tccs.nr_workers; slot++) {
		const struct tccs_worker *worker = &tccs.workers[slot];
		uint64_t chance = tccs_mix(~worker->process.name, ~tccs.steps);

		for (move = TCCS_MOVE_STEP; move <= TCCS_MOVE_ABORT; move++) {
			uint64_t rank = tccs_mix(chance, move) / weight(worker, move);

			if (worker->wishes & allowed & move && (!winning_move || rank < best)) {
				best = rank;
				winner = slot;
				winning_move = move;
			}
		}
	}
	moves[winner] = winning_move;
	return winning_move;
}

/* Let everyone who can move do so, and go on for a while without asking. */
static void open_race(unsigned int *moves)
{
	uint64_t left = tccs.config.max_steps - tccs.steps;
	uint64_t most = tccs.config.pace == TCCS_RACE ? TCCS_BURST : INT64_MAX;
	unsigned int slot;

	tccs.credit = (int64_t)(left < most ? left : most);
	for (slot = 0; slot < tccs.nr_workers; slot++)
		if (!moves[slot])
			moves[slot] = tccs.workers[slot].wishes & TCCS_MOVE_STEP;
}

/* Returns whether the run has ended by itself. */
static bool play(void)
{
	for (;;) {
		unsigned int moves[TCCS_MAX_PROCESSES] = { 0 };

		settle();
		if (tccs.crowded)
			return false;
		if (!(tccs.config.pace == TCCS_FREE && draw(TCCS_MOVE_STEP, moves)) &&
		    !draw(TCCS_MOVE_STEP | TCCS_MOVE_ABORT, moves))
			return true;
		if (tccs.steps >= tccs.config.max_steps)
			return false;
		if (tccs.config.pace != TCCS_TURNS)
			open_race(moves);
		grant(moves);
	}
}

/* The next run's first block must find no slot claimed. */
static void abort_all(void)
{
	tccs.credit = 0;
	for (;;) {
		unsigned int moves[TCCS_MAX_PROCESSES] = { 0 };

		if (!draw(TCCS_MOVE_ABORT, moves))
			return;
		grant(moves);
		settle();
	}
}

/* Put the term in the first slot, and empty the others. */
static void reset(uint64_t seed)
{
	/* One rate would make "all commit" or "all abort" rare among many transactions. */
	static const unsigned int dooms[] = { 1, 2, 5 };
	struct tccs_process root = { .name = tccs_mix(seed, 0) }, nobody = { 0 };
	unsigned int nr_workers = tccs.nr_workers, slot;
	bool occupied[TCCS_MAX_PROCESSES];
	int err;

	tccs.doom = tccs.config.pace == TCCS_FREE ? 0 : dooms[root.name % 3];
	tccs.steps = 0;
	tccs.credit = 0;
	tccs.crowded = false;
	tccs_enter(&root, tccs.config.root);
	for (slot = 0; slot < nr_workers; slot++)
		occupied[slot] = tccs.workers[slot].occupied;
	poke();
	do {
		err = otm_block_begin(tccs_region, NULL);
		for (slot = 0; !err && slot < nr_workers; slot++)
			if (!slot || occupied[slot])
				err = tccs_store(slot, slot ? &nobody : &root);
		if (!err)
			err = otm_block_end(tccs_region);
	} while (err == -EAGAIN);
	tccs_check(err, "starting a run");
}

/* From the region's committed bytes, not from what the workers believe. */
static void print_outcome(void)
{
	unsigned int choices[TCCS_MAX_PROCESSES], slot;
	struct tccs_process process;
	char *text;

	for (slot = 0; slot < tccs.nr_workers; slot++) {
		tccs_check(otm_read_committed(tccs_region, tccs_slot_offset(slot), &process,
					      tccs.process_size), "reading the outcome");
		if (process.term && !tccs_is_choice(&tccs.config.terms[process.term]))
			errx(TCCS_FAILED, "a process that could move has not been woken");
		choices[slot] = process.term;
	}
	text = tccs_outcome(tccs.config.terms, choices, slot);
	if (puts(text) < 0 || fflush(stdout))
		err(TCCS_FAILED, "cannot write the outcome");
	free(text);
}

int tccs_run(uint64_t seed)
{
	reset(seed);
	if (play()) {
		print_outcome();
		return 0;
	}
	if (tccs.crowded)
		warnx("seed %" PRIu64 ": no outcome: more than %d processes at once", seed,
		      TCCS_MAX_PROCESSES);
	else
		warnx("seed %" PRIu64 ": no outcome within %" PRIu64 " steps", seed,
		      tccs.config.max_steps);
	abort_all();
	return TCCS_BOUND_REACHED;
}

/* The most restricted names around any place in @index, counting those around it. */
static unsigned int deepest_scope(const struct tccs_term *terms, unsigned int index)
{
	unsigned int deepest = 0;

	for (; index && terms[index].kind != TCCS_VARIABLE; index = terms[index].rest) {
		unsigned int depth = deepest_scope(terms, terms[index].body);

		if (!depth && terms[index].kind == TCCS_RESTRICT)
			depth = terms[index].channel + 1;
		if (depth > deepest)
			deepest = depth;
	}
	return deepest;
}

/*
 * Turns leave nothing to do in parallel, and on one processor a revocation needs to
 * interrupt no other. This only saves time, so it may fail.
 */
static void stay_on_this_cpu(void)
{
	int cpu = sched_getcpu();
	cpu_set_t set;

	if (cpu < 0)
		return;
	CPU_ZERO(&set);
	CPU_SET(cpu, &set);
	sched_setaffinity(0, sizeof(set), &set);
}

void tccs_start(const struct tccs_config *config)
{
	int fd = memfd_create("tccs", MFD_CLOEXEC);
	uint64_t size;

	if (fd < 0)
		err(TCCS_FAILED, "cannot create a region");
	tccs.config = *config;
	tccs.page_size = sysconf(_SC_PAGESIZE);
	tccs.process_size = offsetof(struct tccs_process, channels) +
			    deepest_scope(config->terms, config->root) * sizeof(uint64_t);
	size = tccs_channel_offset(TCCS_CHANNEL_PAGES);
	if (otm_open_fd(fd, size, OTM_CREATE, &tccs_region) ||
	    otm_open_fd(fd, size, 0, &tccs.clerk))
		errx(TCCS_FAILED, "%s", otm_open_error());
	close(fd);
	if (config->pace == TCCS_TURNS)
		stay_on_this_cpu();
	tccs_hire(0);
	settle();
}
