// SPDX-License-Identifier: GPL-2.0
/*
 * The core under real threads, for ThreadSanitizer.
 *
 * Tellers move money between accounts in blocks: mostly between two of their own, which
 * opens lanes, and sometimes inside transactions that commit, abort or die. Two players
 * take turns through retry. An auditor sums the accounts in snapshots, looks at the tellers
 * as another thread of theirs would, and moves the clock. A word is a plain variable, so
 * an access that the rules fail to order is reported as a race. A lost wake-up hangs.
 */

#include <sched.h>
#include <stdio.h>

#include "count.h"
#include "machine.h"

#define NR_TELLERS	3
#define NR_PLAYERS	2
#define NR_ACCOUNTS	(2 * NR_TELLERS)
#define FIRST_ACCOUNT	(OCTM_CHUNK_PAGES - NR_TELLERS)
#define BALL		(FIRST_ACCOUNT + NR_ACCOUNTS)
#define BALANCE		1000ULL

/* The run goes on until each of these has happened often enough. */
enum feat { LANE_BLOCKS, CONFLICTS, JOINS, COMMITS, ABORTS, AUDITS, NR_FEATS };

static const char *const feat_names[] = {
	"blocks in a lane", "conflicts", "joins", "commits", "aborts", "audits",
};

static unsigned long feats[NR_FEATS], goal;

struct worker {
	pthread_t thread;
	struct client *client;
	struct octm_part *part;
	unsigned int number, seed;
};

static void tally(enum feat feat)
{
	/* Relaxed, so that counting orders nothing that the core has not. */
	__atomic_fetch_add(&feats[feat], 1, __ATOMIC_RELAXED);
}

static bool goal_reached(void)
{
	for (int feat = 0; feat < NR_FEATS; feat++)
		if (READ_ONCE(feats[feat]) < goal)
			return false;
	return true;
}

static unsigned int roll(struct worker *worker, unsigned int sides)
{
	return (unsigned int)rand_r(&worker->seed) / 16 % sides;
}

static void pass_time(ktime_t span)
{
	__atomic_fetch_add(&machine.now, span, __ATOMIC_RELAXED);
}

/* Drop the region's lock until woken, or let the time pass until @until. */
static void sleep_until(struct client *client, ktime_t until)
{
	unsigned long wakes = client->wakes;

	octm_part_unlock(&client->part);
	if (until) {
		sched_yield();
		pass_time(max(until - ktime_get(), 0));
	} else {
		pthread_mutex_lock(&client->wake_lock);
		while (client->wakes == wakes)
			pthread_cond_wait(&client->woken, &client->wake_lock);
		pthread_mutex_unlock(&client->wake_lock);
	}
	octm_part_lock(&client->part);
}

static int access_word(struct worker *worker, u32 index, bool store, u64 *word)
{
	int ret = 0;

	while (!ret && !machine_access(worker->client, index, store, word)) {
		struct octm_access access = {
			.part = worker->part, .vma = &worker->client->vma, .index = index,
			.flags = store ? OCTM_ACCESS_WRITE : 0,
		};

		octm_part_lock(worker->part);
		while ((ret = octm_access_try(&access)) == OCTM_WAIT) {
			access.vma = NULL;
			sleep_until(worker->client, access.until);
		}
		octm_queue_leave(&access);
		octm_part_unlock(worker->part);
	}
	return ret;
}

static int add(struct worker *worker, u32 index, u64 amount)
{
	u64 word;
	int err = access_word(worker, index, false, &word);

	if (err)
		return err;
	if (!roll(worker, 4))
		sched_yield();
	word += amount;
	return access_word(worker, index, true, &word);
}

static int begin_block(struct worker *worker, const struct octm_decl *decl)
{
	if (octm_lane_begin(worker->part, decl))
		return 0;
	return LOCKED(worker, octm_block_begin(worker->part, 0, decl));
}

static int end_block(struct worker *worker)
{
	int ret;

	if (octm_lane_end(worker->part)) {
		tally(LANE_BLOCKS);
		return 0;
	}
	ret = LOCKED(worker, octm_block_end(worker->part));
	if (ret > 0)
		tally(JOINS);
	return min(ret, 0);
}

/* Returns 0, or -ECANCELED if the teller's transaction aborted. */
static int transfer(struct worker *teller, u32 from, u32 to, bool declares)
{
	const struct octm_range ranges[] = {
		{ .offset = from * PAGE_SIZE, .length = 1, .flags = OCTM_RANGE_WRITE },
		{ .offset = to * PAGE_SIZE, .length = 1, .flags = OCTM_RANGE_WRITE },
	};
	const struct octm_decl decl = { ranges, declares ? 2 : 0, &teller->client->vma };
	u64 amount = 1 + roll(teller, 100);
	int err;

	while ((err = begin_block(teller, &decl) ?: add(teller, from, -amount) ?:
		      add(teller, to, amount) ?: end_block(teller)) == -EAGAIN)
		tally(CONFLICTS);
	expect(!err || err == -ECANCELED);
	return err;
}

static void transfer_anywhere(struct worker *teller)
{
	u32 from = FIRST_ACCOUNT + roll(teller, NR_ACCOUNTS);
	u32 to = FIRST_ACCOUNT + roll(teller, NR_ACCOUNTS);

	transfer(teller, from, to, roll(teller, 2));
}

static void run_transaction(struct worker *teller)
{
	const struct octm_decl nothing = {};
	struct octm_begin begin = {};

	if (!roll(teller, 4))
		begin.deadline = ktime_get() + NSEC_PER_MSEC;
	expect(!LOCKED(teller, octm_txn_begin(teller->part, &begin, &nothing)));
	transfer_anywhere(teller);
	sched_yield();
	transfer_anywhere(teller);
	switch (roll(teller, 4)) {
	case 0:
		if (!LOCKED(teller, octm_txn_abort_own(teller->part, OCTM_CAUSE_MEMBER, 1)))
			tally(ABORTS);
		break;
	case 1:
		machine_munmap(teller->client);
		machine_mmap(teller->client);
		break;
	default:
		if (!LOCKED(teller, octm_txn_vote(teller->part, 0)))
			tally(COMMITS);
	}
}

static void *teller_main(void *argument)
{
	struct worker *teller = argument;
	u32 home = FIRST_ACCOUNT + 2 * teller->number;

	while (!goal_reached()) {
		for (unsigned int left = roll(teller, 16); left; left--)
			transfer(teller, home, home + 1, true);
		expect(!LOCKED(teller, octm_part_leave(teller->part) &&
			       octm_part_ack(teller->part)));
		if (roll(teller, 2))
			run_transaction(teller);
		else
			transfer_anywhere(teller);
		expect(!LOCKED(teller, octm_part_leave(teller->part) &&
			       octm_part_ack(teller->part)));
	}
	return NULL;
}

static int sleep_in_retry(struct worker *player)
{
	int ret;

	octm_part_lock(player->part);
	while ((ret = octm_retry_sleep(player->part, 0, false)) == OCTM_WAIT)
		sleep_until(player->client, 0);
	octm_part_unlock(player->part);
	return ret ?: -EAGAIN;
}

/* One player hits the ball in its block, and the other afterwards, with a plain store. */
static int hit(struct worker *player)
{
	bool in_block = player->number % 2;
	const struct octm_decl nothing = {};
	u64 ball;
	int err;

	err = begin_block(player, &nothing) ?: access_word(player, BALL, false, &ball);
	if (err)
		return err;
	if (ball % NR_PLAYERS != player->number % NR_PLAYERS)
		return sleep_in_retry(player);
	ball++;
	if (in_block)
		return access_word(player, BALL, true, &ball) ?: end_block(player);
	return end_block(player) ?: access_word(player, BALL, true, &ball);
}

static void *player_main(void *argument)
{
	for (unsigned long hits = 0; hits < goal;) {
		int err = hit(argument);

		expect(!err || err == -EAGAIN);
		hits += !err;
	}
	return NULL;
}

static void audit(struct client *auditor)
{
	u64 sum = 0;

	machine_snapshot(auditor, true);
	for (u32 account = 0; account < NR_ACCOUNTS; account++) {
		sum += machine_read_committed(auditor, FIRST_ACCOUNT + account);
		if (account == 2)
			sched_yield();
	}
	machine_snapshot(auditor, false);
	expect(sum == NR_ACCOUNTS * BALANCE);
}

static void supervise(struct worker *auditor)
{
	while (!goal_reached()) {
		struct octm_part *teller = &machine.clients[roll(auditor, NR_TELLERS)].part;
		struct octm_stats stats;

		audit(auditor->client);
		tally(AUDITS);
		sched_yield();
		octm_part_lock(teller);
		octm_region_stats(teller, &stats);
		octm_part_unlock(teller);
		expect(stats.busy_pages <= NR_ACCOUNTS + 1);
		pass_time(200 * NSEC_PER_USEC);
		machine_ring();
		sched_yield();
	}
}

int main(int argc, char **argv)
{
	struct worker workers[NR_TELLERS + NR_PLAYERS + 1];
	struct worker *auditor = &workers[NR_TELLERS + NR_PLAYERS], *worker;

	_Static_assert(ARRAY_SIZE(workers) <= NR_PARTS, "each worker needs a participant");
	if (argc != 2 || !parse_count(argv[1], &goal)) {
		fprintf(stderr, "usage: %s COUNT\n", argv[0]);
		return 2;
	}

	machine_start(BALANCE);
	for (worker = workers; worker <= auditor; worker++) {
		worker->number = worker - workers;
		worker->seed = worker->number;
		worker->client = &machine.clients[worker->number];
		worker->part = &worker->client->part;
		expect(!machine_attach(worker->client, worker->number % 2, worker == auditor));
		if (worker != auditor)
			machine_mmap(worker->client);
	}
	for (worker = workers; worker < auditor; worker++)
		expect(!pthread_create(&worker->thread, NULL, worker->number < NR_TELLERS ?
				       teller_main : player_main, worker));
	supervise(auditor);
	for (worker = workers; worker < auditor; worker++)
		expect(!pthread_join(worker->thread, NULL));

	audit(auditor->client);
	expect(machine_read_committed(auditor->client, BALL) == BALANCE + NR_PLAYERS * goal);
	for (worker = workers; worker <= auditor; worker++) {
		machine_munmap(worker->client);
		machine_detach(worker->client);
	}
	machine_stop();
	for (int feat = 0; feat < NR_FEATS; feat++)
		printf("%lu %s%s", feats[feat], feat_names[feat], feat + 1 < NR_FEATS ? ", " : "\n");
	return 0;
}
