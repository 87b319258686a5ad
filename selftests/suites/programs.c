// SPDX-License-Identifier: MIT
/* Whole programs that open transactions are meant for. */

#include <sched.h>

#include <kselftest_harness.h>

#include "talk.h"

STAGE_FIXTURE(programs)

static void make_semaphores(const int *values, int count)
{
	for (int i = 0; i < count; i++)
		MUST_EQ(1, otm_sem_init(stage.region, i * PAGE, values[i]));
}

static void up(int page)
{
	MUST_EQ(0, otm_sem_up(stage.region, page * PAGE));
}

static void down(int page)
{
	MUST_EQ(0, otm_sem_down(stage.region, page * PAGE, OTM_FOREVER));
}

/* A semaphore's committed value, which is its last word. */
static int64_t units(int page)
{
	int64_t value;

	MUST_EQ(0, otm_read_committed(stage.region, page * PAGE + otm_sem_size() - sizeof(value),
				      &value, sizeof(value)));
	return value;
}

static int (*body)(struct otm_region *region, void *arg);
static struct otm_opts opts;

/* Exits with 0 on commit, or with the errno. */
static void run_transaction(void)
{
	_exit(-otm_atomic_with(stage.region, &opts, body, stage_compensate, NULL));
}

static pid_t start_transaction(otm_body_fn *which)
{
	body = which;
	return stage_child(run_transaction);
}

/* The handshake. Each side then writes a page; one votes, and the other decides. */

static struct {
	int decider;
	bool aborts;
} handshake;

static int finish_side(int side)
{
	*stage_word(2 + side) = 1;
	if (side != handshake.decider)
		return 0;
	stage_hear_parent();
	return handshake.aborts ? otm_abort(stage.region, 42) : 0;
}

static int left_side(struct otm_region *region, void *arg)
{
	up(0);
	down(1);
	return finish_side(0);
}

static int right_side(struct otm_region *region, void *arg)
{
	down(0);
	up(1);
	return finish_side(1);
}

STAGE_TEST(programs, handshake)
{
	static otm_body_fn * const sides[] = { left_side, right_side };

	make_semaphores((int[]){ 0, 0 }, 2);
	for (int variation = 0; variation < 8; variation++) {
		int early = variation & 1;
		pid_t pids[2];

		handshake.decider = variation >> 1 & 1;
		handshake.aborts = variation >> 2;
		*stage_word(2) = *stage_word(3) = 0;
		stage.notes->compensations = 0;
		pids[early] = start_transaction(sides[early]);
		stage_await(pids[early], OCTM_WAITS_RETRY);
		pids[!early] = start_transaction(sides[!early]);
		stage_await(pids[!handshake.decider], OCTM_WAITS_OUTCOME);
		EXPECT_EQ(0, stage_committed(2) + stage_committed(3));

		stage_tell_child();
		for (int side = 0; side < 2; side++) {
			EXPECT_EQ(handshake.aborts ? ECANCELED : 0, stage_reap(pids[side]));
			EXPECT_EQ(!handshake.aborts, stage_committed(2 + side));
			EXPECT_EQ(0, units(side));
		}
		EXPECT_EQ(handshake.aborts ? 2 : 0, stage.notes->compensations);
		EXPECT_EQ(handshake.aborts ? 42 : 0, stage.notes->reason.value);
	}
}

/* RPC. The server keeps a sum in the region, and counts its calls in a local variable. */

#define PORT (2 * PAGE)

static int serve_sums(struct otm_region *region, void *arg)
{
	for (int calls = 1;; calls++) {
		int request, answer[2];
		uint64_t ticket;

		MUST_EQ(4, otm_rpc_accept(region, PORT, &request, 4, &ticket, OTM_FOREVER));
		answer[0] = *stage_word(0) += request;
		answer[1] = calls;
		MUST_EQ(0, otm_rpc_reply(region, PORT, ticket, answer, sizeof(answer)));
	}
	return 0;
}

static void plain_server(void)
{
	otm_scope(stage.region, serve_sums, NULL);
}

static void expect_answer(int request, int sum, int calls)
{
	int answer[2];

	MUST_EQ(8, otm_rpc_call(stage.region, PORT, &request, 4, answer, 8, OTM_FOREVER));
	MUST_EQ(sum, answer[0]);
	MUST_EQ(calls, answer[1]);
}

static int call_twice(struct otm_region *region, void *arg)
{
	expect_answer(10, 11, 2);
	expect_answer(20, 31, 3);
	MUST_EQ(1, stage_committed(0));
	return 0;
}

static int next_client(struct otm_region *region, void *arg)
{
	expect_answer(5, 6, 2);
	return 0;
}

STAGE_TEST(programs, rpc_server_is_rewound)
{
	pid_t server;

	ASSERT_EQ(1, otm_rpc_init(stage.region, PORT, 4, 8));
	server = stage_child(plain_server);
	expect_answer(1, 1, 1);
	talk_and_abort(call_twice);
	EXPECT_EQ(1, stage_committed(0));
	EXPECT_EQ(0, stage_reap(start_transaction(next_client)));
	EXPECT_EQ(6, stage_committed(0));
	stage_kill(server);
}

/* A semaphore. Ups are counted before they happen and downs after. */

enum { USERS = 6, TURNS = 100 };

static int *surplus;

static void up_or_down(void)
{
	for (int i = 0; i < TURNS; i++) {
		if (talk_seat % 2) {
			__atomic_add_fetch(surplus, 1, __ATOMIC_SEQ_CST);
			up(0);
		} else {
			down(0);
			MUST(__atomic_sub_fetch(surplus, 1, __ATOMIC_SEQ_CST) >= 0);
		}
		MUST(units(0) >= 0);
	}
}

STAGE_TEST(programs, semaphore_ends_at_zero)
{
	pid_t pids[USERS];

	surplus = talk_shared(sizeof(*surplus));
	make_semaphores((int[]){ 0 }, 1);
	talk_start(pids, USERS, up_or_down);
	talk_finish(pids, USERS);
	EXPECT_EQ(0, units(0));
}

/* Down on any of three semaphores. Returns which. */

static int down_this(struct otm_region *region, void *page)
{
	down(*(int *)page);
	return *(int *)page;
}

static int down_any(struct otm_region *region, void *page)
{
	int next = *(int *)page + 1;

	return otm_or_else(region, down_this, page, next == 2 ? down_this : down_any, &next);
}

static void exit_with_any(void)
{
	_exit(down_any(stage.region, &(int){ 0 }));
}

STAGE_TEST(programs, down_on_any)
{
	make_semaphores((int[]){ 0, 2, 1 }, 3);
	EXPECT_EQ(1, down_any(stage.region, &(int){ 0 }));
	EXPECT_EQ(0, units(0));
	EXPECT_EQ(1, units(1));
	EXPECT_EQ(1, units(2));

	down(1);
	down(2);
	for (int page = 0; page < 3; page++) {
		pid_t sleeper = talk_sleeper(exit_with_any);

		up(page);
		EXPECT_EQ(page, stage_reap(sleeper));
		EXPECT_EQ(0, units(0) + units(1) + units(2));
	}
}

/* A barrier among transactions. The last to arrive is also the last to vote. */

enum { PARTIES = 5 };

static int cross(struct otm_region *region, void *arg)
{
	int last;

	*stage_word(2 + talk_seat) = 1;
	last = otm_barrier_wait(region, 0, OTM_FOREVER);
	MUST_EQ(talk_seat == PARTIES - 1, last);
	__atomic_add_fetch(&stage.notes->runs, 1, __ATOMIC_SEQ_CST);
	if (last)
		stage_hear_parent();
	return 0;
}

STAGE_TEST(programs, barrier_among_transactions)
{
	pid_t pids[PARTIES];

	ASSERT_EQ(1, otm_barrier_init(stage.region, 0, PARTIES));
	for (talk_seat = 0; talk_seat < PARTIES; talk_seat++) {
		EXPECT_EQ(0, stage.notes->runs);
		pids[talk_seat] = start_transaction(cross);
		if (talk_seat < PARTIES - 1)
			stage_await(pids[talk_seat], OCTM_WAITS_RETRY);
	}
	for (int i = 0; i < PARTIES - 1; i++)
		stage_await(pids[i], OCTM_WAITS_OUTCOME);
	for (int i = 0; i < PARTIES; i++)
		EXPECT_EQ(0, stage_committed(2 + i));

	stage_tell_child();
	talk_finish(pids, PARTIES);
	for (int i = 0; i < PARTIES; i++)
		EXPECT_EQ(1, stage_committed(2 + i));
	EXPECT_EQ(1, stage_stats().commits);
}

/* A future that a forked child fills. */

static int fill(struct otm_region *region, void *aborts)
{
	MUST_EQ(0, otm_future_set(region, 0, &(int){ 42 }, sizeof(int)));
	stage_hear_parent();
	return *(bool *)aborts ? otm_abort(region, 9) : 0;
}

static int fork_and_get(struct otm_region *region, void *aborts)
{
	pid_t child = otm_fork(region, fill, aborts);
	int value;

	MUST(child > 0);
	MUST_EQ(sizeof(value), otm_future_get(region, 0, &value, sizeof(value), OTM_FOREVER));
	MUST_EQ(42, value);
	*stage_word(1) = value;
	stage_tell_child();
	MUST_EQ(*(bool *)aborts ? OTM_EXIT_ABORTED : 0, stage_reap(child));
	return 0;
}

STAGE_TEST(programs, future_from_a_forked_child)
{
	struct otm_region *region = stage.region;
	int value = 0;

	ASSERT_EQ(1, otm_future_init(region, 0, sizeof(int)));
	EXPECT_EQ(-ECANCELED, otm_atomic(region, fork_and_get, stage_compensate, &(bool){ true }));
	EXPECT_EQ(9, stage.notes->reason.value);
	EXPECT_EQ(0, stage_committed(1));
	EXPECT_EQ(-ETIMEDOUT, otm_future_get(region, 0, &value, sizeof(value), OTM_NOW));

	EXPECT_EQ(0, otm_atomic(region, fork_and_get, NULL, &(bool){ false }));
	EXPECT_EQ(42, stage_committed(1));
	EXPECT_EQ(4, otm_future_get(region, 0, &value, sizeof(value), OTM_NOW));
	EXPECT_EQ(42, value);
}

/* Crowdfunding. A backer's transaction stays open until the pot has been collected. */

enum { COLLECTED, POT, WALLETS, TARGET = 100, SAVINGS = 50 };

static const int pledges[] = { 40, 40, 30 };

static int pay(struct otm_region *region, void *arg)
{
	*stage_word(WALLETS + talk_seat) -= pledges[talk_seat];
	*stage_word(POT) += pledges[talk_seat];
	return 0;
}

static int back(struct otm_region *region, void *arg)
{
	MUST_EQ(0, otm_isolated(region, pay, NULL));
	MUST(otm_isolated(region, stage_await_nonzero, NULL) >= TARGET);
	return 0;
}

static int collect_pot(struct otm_region *region, void *arg)
{
	if (*stage_word(POT) < TARGET)
		return otm_retry(region);
	*stage_word(COLLECTED) = *stage_word(POT);
	*stage_word(POT) = 0;
	return 0;
}

static int campaign(struct otm_region *region, void *seen)
{
	if (seen)
		*(int64_t *)seen = *stage_word(POT);
	return otm_isolated(region, collect_pot, NULL);
}

/* Pledges are meant to stand while the campaign sleeps on the pot, so they opt out of restarts. */
static void pledge_80(pid_t *backers)
{
	opts.flags = OTM_NO_RESTART;
	for (int i = 0; i < 3; i++)
		*stage_word(WALLETS + i) = SAVINGS;
	talk_remember();
	for (talk_seat = 0; talk_seat < 2; talk_seat++) {
		backers[talk_seat] = start_transaction(back);
		stage_await(backers[talk_seat], OCTM_WAITS_RETRY);
	}
	MUST(talk_is_unchanged());
}

STAGE_TEST(programs, crowdfunding_meets_its_target)
{
	pid_t pids[4];

	pledge_80(pids);
	pids[3] = start_transaction(campaign);
	stage_await(pids[3], OCTM_WAITS_RETRY);
	EXPECT_TRUE(talk_is_unchanged());
	pids[2] = start_transaction(back);
	talk_finish(pids, 4);
	EXPECT_EQ(110, stage_committed(COLLECTED));
	EXPECT_EQ(0, stage_committed(POT));
	for (int i = 0; i < 3; i++)
		EXPECT_EQ(SAVINGS - pledges[i], stage_committed(WALLETS + i));
}

STAGE_TEST(programs, crowdfunding_refunds_at_its_deadline)
{
	int64_t seen = 0;
	pid_t backers[2];

	pledge_80(backers);
	/* The deadline is the backers' too only once the campaign has got as far as the pot. */
	for (uint64_t milliseconds = 50; !seen; milliseconds *= 2) {
		opts.deadline = otm_after_ms(milliseconds);
		ASSERT_GT(0, otm_atomic_with(stage.region, &opts, campaign, NULL, &seen));
	}
	EXPECT_EQ(80, seen);
	EXPECT_EQ(ECANCELED, stage_reap(backers[0]));
	EXPECT_EQ(ECANCELED, stage_reap(backers[1]));
	EXPECT_EQ(2, stage.notes->compensations);
	EXPECT_EQ(OTM_CAUSE_DEADLINE, stage.notes->reason.cause);
	EXPECT_TRUE(talk_is_unchanged());
}

/* A Petri net, with a semaphore for each place and a transaction for each transition. */

enum { P1, P2, P3, P4 };

static int t1(struct otm_region *region, void *arg)
{
	down(P1);
	up(P3);
	up(P4);
	return 0;
}

static int t2(struct otm_region *region, void *arg)
{
	down(P1);
	down(P2);
	up(P4);
	return 0;
}

STAGE_TEST(programs, petri_net)
{
	pid_t stuck;

	make_semaphores((int[]){ 1, 0, 0, 0 }, 4);
	stuck = start_transaction(t2);
	stage_await(stuck, OCTM_WAITS_RETRY);
	EXPECT_EQ(0, stage_stats().restarts);
	EXPECT_EQ(0, stage_reap(start_transaction(t1)));
	EXPECT_LE(1, stage_stats().restarts);
	EXPECT_EQ(0, stage.notes->compensations);
	stage_await(stuck, OCTM_WAITS_RETRY);
	for (int place = P1; place <= P4; place++)
		EXPECT_EQ(place >= P3, units(place));
	stage_kill(stuck);
}

/* Philosophers. Their first meal starts in the deadlock in which each holds one fork. */

enum { PHILOSOPHERS = 7, MEALS = 10 };

static int dine(struct otm_region *region, void *hesitate)
{
	int right = (talk_seat + 1) % PHILOSOPHERS;

	down(talk_seat);
	if (*(bool *)hesitate) {
		*(bool *)hesitate = false;
		stage_tell_parent();
		stage_hear_parent();
	}
	down(right);
	++*stage_word(PHILOSOPHERS + talk_seat);
	up(talk_seat);
	up(right);
	return 0;
}

static void philosopher(void)
{
	bool hesitate = true;

	for (int i = 0; i < MEALS; i++)
		MUST_EQ(0, otm_atomic(stage.region, dine, NULL, &hesitate));
}

/* Returns the number of meals in one committed state. */
static int check_table(void)
{
	int meals = 0;

	MUST_EQ(0, otm_snapshot_begin(stage.region));
	for (int seat = 0; seat < PHILOSOPHERS; seat++) {
		int64_t eaten;

		MUST_EQ(1, units(seat));
		MUST_EQ(0, otm_read_committed(stage.region, (PHILOSOPHERS + seat) * PAGE, &eaten,
					      sizeof(eaten)));
		MUST(eaten <= MEALS);
		meals += eaten;
	}
	MUST_EQ(0, otm_snapshot_end(stage.region));
	return meals;
}

STAGE_TEST(programs, seven_philosophers)
{
	pid_t pids[PHILOSOPHERS];

	make_semaphores((int[]){ 1, 1, 1, 1, 1, 1, 1 }, PHILOSOPHERS);
	talk_start(pids, PHILOSOPHERS, philosopher);
	for (int i = 0; i < PHILOSOPHERS; i++)
		stage_hear_child();
	EXPECT_EQ(0, check_table());
	for (int i = 0; i < PHILOSOPHERS; i++)
		stage_tell_child();
	while (check_table() < PHILOSOPHERS * MEALS)
		sched_yield();
	talk_finish(pids, PHILOSOPHERS);
	EXPECT_LE(1, stage_stats().restarts);
}

TEST_HARNESS_MAIN
