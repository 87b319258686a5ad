// SPDX-License-Identifier: MIT
/* otm_retry(), otm_or_else(), and the restart of stalled transactions. */

#include <time.h>

#include <kselftest_harness.h>

#include "stage.h"

STAGE_FIXTURE(retry)

static void exit_with_page_0(void)
{
	int value = otm_isolated(stage.region, stage_await_nonzero, NULL);

	MUST_EQ(0, otm_close(stage.region));
	_exit(value);
}

static pid_t start_sleeper(void (*run)(void))
{
	pid_t child = stage_child(run);

	stage_await(child, OCTM_WAITS_RETRY);
	return child;
}

static uint64_t cpu_time(pid_t pid)
{
	struct timespec time;
	clockid_t clock;

	MUST_EQ(0, clock_getcpuclockid(pid, &clock));
	MUST_EQ(0, clock_gettime(clock, &time));
	return time.tv_sec * 1000000000ULL + time.tv_nsec;
}

static long switches(pid_t pid)
{
	return stage_status_field(pid, "voluntary_ctxt_switches") +
	       stage_status_field(pid, "nonvoluntary_ctxt_switches");
}

static int write_elsewhere(struct otm_region *region, void *arg)
{
	++*stage_word(1);
	return 0;
}

STAGE_TEST(retry, a_sleeper_uses_no_cpu_and_wakes_on_a_plain_store)
{
	pid_t child = start_sleeper(exit_with_page_0);
	uint64_t time = cpu_time(child);
	long before = switches(child);

	/* Neither time, nor loads of its page, nor stores to others may run it. */
	for (int i = 0; i < 30; i++) {
		EXPECT_EQ(0, *stage_word(0));
		EXPECT_EQ(0, otm_isolated(stage.region, write_elsewhere, NULL));
		usleep(10000);
	}
	EXPECT_EQ(time, cpu_time(child));
	EXPECT_EQ(before, switches(child));
	EXPECT_EQ(1, stage.notes->runs);
	*stage_word(0) = 9;
	EXPECT_EQ(9, stage_reap(child));
}

STAGE_TEST(retry, a_block_wakes_every_living_sleeper)
{
	pid_t first = start_sleeper(exit_with_page_0), dead = start_sleeper(exit_with_page_0);
	pid_t last = start_sleeper(exit_with_page_0);

	stage_kill(dead);
	EXPECT_EQ(1, otm_isolated(stage.region, stage_increment, NULL));
	EXPECT_EQ(1, stage_reap(first));
	EXPECT_EQ(1, stage_reap(last));
}

STAGE_TEST(retry, a_rollback_wakes_a_sleeper_that_never_joined)
{
	pid_t child;

	*stage_word(0) = 4;
	stage_rival_claim(0, 0);
	child = start_sleeper(exit_with_page_0);
	EXPECT_EQ(0, bare_stats(&stage.viewer).joins);
	stage_rival_abort(0);
	EXPECT_EQ(4, stage_reap(child));
}

STAGE_TEST(retry, a_tentative_store_wakes_a_sleeper_which_joins)
{
	pid_t child = start_sleeper(exit_with_page_0);

	stage_rival_claim(0, 6);
	EXPECT_EQ(6, stage_reap(child));
	EXPECT_EQ(1, bare_stats(&stage.viewer).joins);
	stage_rival_commit();
}

static int await_turn(struct otm_region *region, void *arg)
{
	return *stage_word(0) == *(int64_t *)arg ? 0 : otm_retry(region);
}

static void take_turns(int64_t turn)
{
	for (; turn < 600; turn += 2) {
		MUST_EQ(0, otm_isolated(stage.region, await_turn, &turn));
		*stage_word(0) = turn + 1;
	}
}

static void take_odd_turns(void)
{
	take_turns(1);
}

STAGE_TEST(retry, no_wake_up_is_lost)
{
	pid_t child = stage_child(take_odd_turns);

	take_turns(0);
	EXPECT_EQ(0, stage_reap(child));
	EXPECT_EQ(600, stage_committed(0));
}

static int write_then_await(struct otm_region *region, void *arg)
{
	write_elsewhere(region, arg);
	return stage_await_nonzero(region, arg);
}

STAGE_TEST(retry, a_deadline_ends_the_sleep_and_leaves_no_trace)
{
	struct otm_opts opts = { .deadline = otm_after_ms(30) };

	EXPECT_EQ(-ETIMEDOUT, otm_isolated_with(stage.region, &opts, write_then_await, NULL));
	EXPECT_GE(otm_after_ns(0), opts.deadline);
	opts.deadline = OTM_NOW;
	EXPECT_EQ(-ETIMEDOUT, otm_isolated_with(stage.region, &opts, write_then_await, NULL));
	EXPECT_EQ(0, *stage_word(1));
	*stage_word(0) = 3;
	EXPECT_EQ(3, otm_isolated_with(stage.region, &opts, write_then_await, NULL));
}

static int await_briefly(struct otm_region *region, void *arg)
{
	const struct otm_opts opts = { .deadline = otm_after_ms(10) };

	return otm_isolated_with(region, &opts, stage_await_nonzero, arg);
}

STAGE_TEST(retry, an_inner_deadline_limits_the_sleep)
{
	EXPECT_EQ(-ETIMEDOUT, otm_isolated(stage.region, await_briefly, NULL));
}

static int just_retry(struct otm_region *region, void *arg)
{
	return otm_retry(region);
}

STAGE_TEST(retry, is_an_error_where_nothing_could_wake_it)
{
	EXPECT_EQ(-EINVAL, otm_retry(stage.region));
	EXPECT_EQ(-EINVAL, otm_scope(stage.region, just_retry, NULL));
	EXPECT_EQ(-EDEADLK, otm_isolated(stage.region, just_retry, NULL));
}

static int ask_and_await(struct otm_region *region, void *arg)
{
	stage_mark("a");
	*stage_word(2) += 1;
	return otm_isolated(region, write_then_await, NULL);
}

static void ask(void)
{
	_exit(otm_atomic(stage.region, ask_and_await, stage_compensate, NULL));
}

STAGE_TEST(retry, undoes_the_block_and_not_its_transaction)
{
	pid_t child = start_sleeper(ask);

	/* Nobody sleeps on what it wrote, so many grace periods pass without a restart. */
	usleep(100000);
	*stage_word(0) = 5;
	EXPECT_EQ(5, stage_reap(child));
	EXPECT_STREQ("a", stage.notes->trace);
	EXPECT_EQ(1, stage_committed(1));
	EXPECT_EQ(1, stage_committed(2));
}

/* Take one from the page, or retry. */
static int take(struct otm_region *region, void *arg)
{
	int page = *(int *)arg;

	return --*stage_word(page) < 0 ? otm_retry(region) : page;
}

/* The same, but first it leaves its mark on page 8. */
static int down(struct otm_region *region, void *arg)
{
	*stage_word(8) += 1 << *(int *)arg;
	return take(region, arg);
}

static int pages[] = { 0, 1, 2 };

static int down_0_or_1(struct otm_region *region, void *arg)
{
	return otm_or_else(region, down, &pages[0], down, &pages[1]);
}

static int down_1_or_2(struct otm_region *region, void *arg)
{
	return otm_or_else(region, down, &pages[1], down, &pages[2]);
}

STAGE_TEST(retry, or_else_takes_the_first_branch_that_can_run)
{
	*stage_word(1) = 2;
	*stage_word(2) = 2;
	EXPECT_EQ(1, otm_or_else(stage.region, down, &pages[0], down_1_or_2, NULL));
	EXPECT_EQ(1, otm_or_else(stage.region, down_0_or_1, NULL, down, &pages[2]));
	EXPECT_EQ(2, otm_or_else(stage.region, down, &pages[0], down_1_or_2, NULL));
	EXPECT_EQ(2, otm_or_else(stage.region, down_0_or_1, NULL, down, &pages[2]));
	EXPECT_EQ(2 + 2 + 4 + 4, stage_committed(8));
	for (int page = 0; page < 3; page++)
		EXPECT_EQ(0, stage_committed(page));
}

static void down_any(void)
{
	_exit(otm_or_else(stage.region, down_0_or_1, NULL, down, &pages[2]));
}

STAGE_TEST(retry, or_else_waits_on_all_its_branches)
{
	for (int page = 0; page < 3; page++) {
		pid_t child = start_sleeper(down_any);

		*stage_word(page) = 1;
		EXPECT_EQ(page, stage_reap(child));
	}
	EXPECT_EQ(1 + 2 + 4, stage_committed(8));
}

static int keep_inner_then_retry(struct otm_region *region, void *arg)
{
	MUST_EQ(1, down_1_or_2(region, NULL));
	return otm_retry(region);
}

static int write_around_a_choice(struct otm_region *region, void *arg)
{
	*stage_word(8) = 100;
	MUST_EQ(1, otm_or_else(region, keep_inner_then_retry, NULL, stage_increment, NULL));
	return (int)*stage_word(8);
}

STAGE_TEST(retry, an_undone_branch_takes_its_inner_ones_and_no_more)
{
	*stage_word(1) = 1;
	EXPECT_EQ(100, otm_isolated(stage.region, write_around_a_choice, NULL));
	EXPECT_EQ(1, stage_committed(1));
}

static int write_and_fail(struct otm_region *region, void *arg)
{
	write_elsewhere(region, arg);
	return -EIO;
}

STAGE_TEST(retry, giving_up_in_a_branch_does_not_try_the_next)
{
	EXPECT_EQ(-EIO, otm_or_else(stage.region, write_and_fail, NULL, stage_increment, NULL));
	EXPECT_EQ(0, stage.notes->runs);
	EXPECT_EQ(0, *stage_word(1));
}

static int branch_for_ever(struct otm_region *region, void *arg)
{
	stage_increment(region, arg);
	return otm_or_else(region, branch_for_ever, NULL, just_retry, NULL);
}

STAGE_TEST(retry, branches_that_nest_too_deeply_are_an_error)
{
	EXPECT_EQ(-ELOOP, otm_isolated(stage.region, branch_for_ever, NULL));
	EXPECT_EQ(0, *stage_word(0));
}

static int retry_twice(struct otm_region *region, void *arg)
{
	MUST_EQ(1, stage_increment(region, arg));
	return stage.notes->runs < 3 ? otm_retry(region) : 0;
}

STAGE_TEST(retry, directly_in_atomic_it_restarts_without_compensation)
{
	EXPECT_EQ(0, otm_atomic(stage.region, retry_twice, stage_compensate, NULL));
	EXPECT_EQ(3, stage.notes->runs);
	EXPECT_EQ(0, stage.notes->compensations);
	EXPECT_EQ(1, stage_committed(0));
}

STAGE_TEST(retry, a_transaction_that_opts_out_compensates_instead)
{
	const struct otm_opts opts = { .flags = OTM_NO_RESTART };

	EXPECT_EQ(-ECANCELED,
		  otm_atomic_with(stage.region, &opts, retry_twice, stage_compensate, NULL));
	EXPECT_EQ(1, stage.notes->runs);
	EXPECT_EQ(OTM_CAUSE_RESTART, stage.notes->reason.cause);
}

STAGE_TEST(retry, restarts_end_at_the_deadline)
{
	const struct otm_opts opts = { .deadline = otm_after_ms(30) };

	EXPECT_EQ(-ECANCELED,
		  otm_atomic_with(stage.region, &opts, just_retry, stage_compensate, NULL));
	EXPECT_EQ(OTM_CAUSE_DEADLINE, stage.notes->reason.cause);
}

static int retry_too_late(struct otm_region *region, void *arg)
{
	stage.notes->runs++;
	return otm_retry(region);
}

STAGE_TEST(retry, a_body_never_runs_again_after_the_deadline)
{
	const struct otm_opts opts = { .deadline = OTM_NOW };

	for (int i = 1; i <= 20; i++) {
		EXPECT_EQ(-ECANCELED, otm_atomic_with(stage.region, &opts, retry_too_late,
						      stage_compensate, NULL));
		EXPECT_EQ(OTM_CAUSE_DEADLINE, stage.notes->reason.cause);
		EXPECT_EQ(i, stage.notes->runs);
	}
}

/* Forks are pages 0 and 1. The first time, each waits until the other has one. */
static int dine(struct otm_region *region, void *arg)
{
	static bool met;
	int seat = *(int *)arg;

	MUST_EQ(seat, otm_isolated(region, take, &pages[seat]));
	if (!met) {
		met = true;
		seat ? stage_tell_parent() : stage_tell_child();
		seat ? stage_hear_parent() : stage_hear_child();
	}
	MUST_EQ(!seat, otm_isolated(region, take, &pages[!seat]));
	*stage_word(8) += 1;
	*stage_word(0) = 1;
	*stage_word(1) = 1;
	return 0;
}

static void dine_in_seat_1(void)
{
	_exit(-otm_atomic(stage.region, dine, stage_compensate, &pages[1]));
}

STAGE_TEST(retry, stalled_transactions_restart_and_finish)
{
	pid_t child;

	*stage_word(0) = 1;
	*stage_word(1) = 1;
	child = stage_child(dine_in_seat_1);
	EXPECT_EQ(0, otm_atomic(stage.region, dine, stage_compensate, &pages[0]));
	EXPECT_EQ(0, stage_reap(child));
	EXPECT_LE(1, bare_stats(&stage.viewer).restarts);
	EXPECT_EQ(0, stage.notes->compensations);
	EXPECT_EQ(2, stage_committed(8));
}

static int take_and_stall(struct otm_region *region, void *arg)
{
	MUST_EQ(0, otm_isolated(region, take, &pages[0]));
	return otm_isolated(region, take, &pages[1]);
}

static void stall_without_restart(void)
{
	const struct otm_opts opts = { .flags = OTM_NO_RESTART };

	_exit(otm_atomic_with(stage.region, &opts, take_and_stall, NULL, NULL));
}

STAGE_TEST(retry, one_that_opts_out_keeps_others_waiting)
{
	struct otm_opts opts = { 0 };
	pid_t child;

	*stage_word(0) = 1;
	child = start_sleeper(stall_without_restart);
	opts.deadline = otm_after_ms(200);
	EXPECT_EQ(-ETIMEDOUT, otm_isolated_with(stage.region, &opts, take, &pages[0]));
	EXPECT_EQ(0, bare_stats(&stage.viewer).restarts);
	*stage_word(1) = 1;
	EXPECT_EQ(1, stage_reap(child));
}

TEST_HARNESS_MAIN
