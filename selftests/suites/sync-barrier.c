// SPDX-License-Identifier: MIT
/* The barrier. */

#include <kselftest_harness.h>

#include "talk.h"

#define BARRIER	0
#define PARTIES	3

FIXTURE(barrier) { int unused; };

FIXTURE_SETUP(barrier)
{
	stage_open();
	ASSERT_EQ(1, otm_barrier_init(stage.region, BARRIER, PARTIES));
}

FIXTURE_TEARDOWN(barrier)
{
	EXPECT_EQ(0, otm_close(stage.region));
}

static int cross(uint64_t deadline)
{
	return otm_barrier_wait(stage.region, BARRIER, deadline);
}

static void exit_with_crossing(void)
{
	talk_allow_interruption();
	_exit(abs(cross(OTM_FOREVER)));
}

enum { ROUNDS = 40 };

static struct {
	int arrived[ROUNDS];
	int last[ROUNDS];
} *tally;

static void cross_many_times(void)
{
	for (int round = 0; round < ROUNDS; round++) {
		__atomic_add_fetch(&tally->arrived[round], 1, __ATOMIC_SEQ_CST);
		__atomic_add_fetch(&tally->last[round], cross(OTM_FOREVER), __ATOMIC_SEQ_CST);
		MUST_EQ(PARTIES, __atomic_load_n(&tally->arrived[round], __ATOMIC_SEQ_CST));
	}
}

STAGE_TEST(barrier, each_round_has_everyone_and_one_last)
{
	pid_t pids[PARTIES];

	tally = talk_shared(sizeof(*tally));
	talk_start(pids, PARTIES, cross_many_times);
	talk_finish(pids, PARTIES);
	for (int round = 0; round < ROUNDS; round++)
		EXPECT_EQ(1, tally->last[round]);
}

STAGE_TEST(barrier, giving_up_takes_the_arrival_back)
{
	pid_t child;

	talk_remember();
	EXPECT_EQ(-ETIMEDOUT, cross(OTM_NOW));
	EXPECT_EQ(-ETIMEDOUT, cross(otm_after_ms(50)));
	child = talk_sleeper(exit_with_crossing);
	talk_interrupt(child);
	stage_tell_child();
	EXPECT_EQ(EINTR, stage_reap(child));
	EXPECT_TRUE(talk_is_unchanged());
}

STAGE_TEST(barrier, giving_up_too_late_is_crossing)
{
	pid_t pids[] = { talk_sleeper(exit_with_crossing), talk_sleeper(exit_with_crossing) };

	talk_interrupt(pids[0]);
	EXPECT_EQ(1, cross(OTM_NOW));
	stage_tell_child();
	talk_finish(pids, 2);
}

STAGE_TEST(barrier, the_dead_do_not_count_and_can_be_replaced)
{
	pid_t pids[] = { talk_sleeper(exit_with_crossing), 0 };

	for (int i = 0; i < PARTIES + 1; i++)
		stage_kill(talk_sleeper(exit_with_crossing));
	EXPECT_EQ(-ETIMEDOUT, cross(OTM_NOW));
	pids[1] = talk_sleeper(exit_with_crossing);
	EXPECT_EQ(1, cross(OTM_NOW));
	talk_finish(pids, 2);
}

static int cross_body(struct otm_region *region, void *arg)
{
	return cross(OTM_FOREVER);
}

static void cross_in_transaction(void)
{
	_exit(abs(otm_atomic(stage.region, cross_body, stage_compensate, NULL)));
}

STAGE_TEST(barrier, a_death_aborts_the_transactions_that_have_arrived)
{
	pid_t survivor, victim;

	talk_remember();
	survivor = talk_sleeper(cross_in_transaction);
	victim = talk_sleeper(cross_in_transaction);
	stage_kill(victim);
	EXPECT_EQ(ECANCELED, stage_reap(survivor));
	EXPECT_EQ(OTM_CAUSE_DIED, stage.notes->reason.cause);
	EXPECT_TRUE(talk_is_unchanged());
}

static uint64_t ticket;

static int arrive(struct otm_region *region, void *arg)
{
	return otm_barrier_arrive(region, BARRIER, &ticket);
}

static int await(struct otm_region *region, void *arg)
{
	return otm_barrier_await(region, BARRIER, ticket, OTM_FOREVER);
}

static int give_9(struct otm_region *region, void *arg)
{
	return 9;
}

STAGE_TEST(barrier, its_halves_work_in_blocks)
{
	struct otm_region *region = stage.region;
	pid_t pids[2];

	EXPECT_EQ(-EDEADLK, otm_isolated(region, cross_body, NULL));
	talk_and_abort(arrive);
	ASSERT_EQ(0, otm_isolated(region, arrive, NULL));
	EXPECT_EQ(-EALREADY, arrive(region, NULL));
	EXPECT_EQ(9, otm_or_else(region, await, NULL, give_9, NULL));
	EXPECT_EQ(0, otm_barrier_withdraw(region, BARRIER, ticket));
	EXPECT_EQ(-ESTALE, otm_barrier_withdraw(region, BARRIER, ticket));
	EXPECT_EQ(-ESTALE, otm_barrier_await(region, BARRIER, ticket + 1, OTM_FOREVER));
	EXPECT_EQ(-ESTALE, otm_barrier_await(region, BARRIER, 0, OTM_FOREVER));
	EXPECT_EQ(-EINVAL, otm_barrier_arrive(region, BARRIER, NULL));

	ASSERT_EQ(0, arrive(region, NULL));
	pids[0] = talk_sleeper(exit_with_crossing);
	pids[1] = stage_child(exit_with_crossing);
	EXPECT_EQ(1, stage_reap(pids[1]));
	EXPECT_EQ(0, stage_reap(pids[0]));
	EXPECT_EQ(0, otm_or_else(region, await, NULL, give_9, NULL));
	EXPECT_EQ(1, otm_barrier_withdraw(region, BARRIER, ticket));
}

STAGE_TEST(barrier, one_party_never_waits)
{
	ASSERT_EQ(1, otm_barrier_init(stage.region, 2 * PAGE, 1));
	EXPECT_EQ(1, otm_barrier_wait(stage.region, 2 * PAGE, OTM_NOW));
	EXPECT_EQ(1, otm_barrier_wait(stage.region, 2 * PAGE, OTM_FOREVER));
}

TEST_HARNESS_MAIN
