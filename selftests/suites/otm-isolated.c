// SPDX-License-Identifier: MIT
/* otm_isolated(): indivisible, free of deadlock and starvation, and undone without trace. */

#include <sched.h>
#include <sys/wait.h>

#include <kselftest_harness.h>

#include "stage.h"

#define WORKERS 8

STAGE_FIXTURE(isolated)

static int worker;

static void start_workers(void (*run)(void), pid_t *pids, int count)
{
	for (worker = 0; worker < count; worker++)
		pids[worker] = stage_child(run);
	for (int i = 0; i < count; i++)
		stage_tell_child();
}

static void run_workers(void (*run)(void))
{
	pid_t pids[WORKERS];

	start_workers(run, pids, WORKERS);
	for (int i = 0; i < WORKERS; i++)
		MUST_EQ(0, stage_reap(pids[i]));
}

static void count(void)
{
	stage_hear_parent();
	for (int i = 0; i < 2000; i++)
		MUST(otm_isolated(stage.region, stage_increment, NULL) > i);
}

/* Nearly every block waits its turn, which is slow when the host is busy. */
TEST_F_TIMEOUT(isolated, a_counter_is_exact, 1200)
{
	run_workers(count);
	EXPECT_EQ(WORKERS * 2000, stage_committed(0));
}

static int take_both(struct otm_region *region, void *arg)
{
	int64_t first = (*stage_word(worker % 2))++;

	sched_yield();
	MUST_EQ(first, (*stage_word(!(worker % 2)))++);
	return 0;
}

static void take_both_often(void)
{
	stage_hear_parent();
	for (int i = 0; i < 100; i++)
		MUST_EQ(0, otm_isolated(stage.region, take_both, NULL));
}

STAGE_TEST(isolated, opposite_orders_all_finish)
{
	run_workers(take_both_often);
	EXPECT_EQ(WORKERS * 100, stage_committed(0));
	EXPECT_EQ(WORKERS * 100, stage_committed(1));
}

static int younger(struct otm_region *region, void *arg)
{
	stage_mark("y");
	stage_hear_parent();
	*stage_word(1) += 10;
	*stage_word(0) += 10;
	return 0;
}

static void run_younger(void)
{
	stage_hear_parent();
	MUST_EQ(0, otm_isolated(stage.region, younger, NULL));
}

static int elder(struct otm_region *region, void *arg)
{
	stage_mark("e");
	*stage_word(0) += 1;
	for (int i = 0; i < 3; i++)
		stage_tell_child();
	stage_await(*(pid_t *)arg, OCTM_WAITS_BLOCK);
	MUST_EQ(0, (*stage_word(1))++);
	return 0;
}

STAGE_TEST(isolated, the_elder_wins_and_the_younger_runs_again)
{
	pid_t child = stage_child(run_younger);

	EXPECT_EQ(0, otm_isolated(stage.region, elder, &child));
	EXPECT_EQ(0, stage_reap(child));
	EXPECT_STREQ("eyy", stage.notes->trace);
	EXPECT_EQ(11, stage_committed(0));
	EXPECT_EQ(11, stage_committed(1));
}

static int bump_own(struct otm_region *region, void *arg)
{
	++*stage_word(worker * 8);
	return 0;
}

static void bump_for_ever(void)
{
	stage_hear_parent();
	MUST_EQ(0, otm_isolated(stage.region, bump_own, NULL));
	stage_tell_parent();
	while (!otm_isolated(stage.region, bump_own, NULL))
		;
}

static int sweep(struct otm_region *region, void *arg)
{
	++*(int *)arg;
	for (int page = 0; page < 32; page++)
		stage_word(page)[1]++;
	return 0;
}

/* It can lose only to blocks that began before it, and each of four others has one. */
STAGE_TEST(isolated, a_long_block_is_not_starved_by_short_ones)
{
	pid_t pids[4];

	start_workers(bump_for_ever, pids, 4);
	for (int i = 0; i < 4; i++)
		stage_hear_child();
	for (int i = 0; i < 10; i++) {
		int runs = 0;

		EXPECT_EQ(0, otm_isolated(stage.region, sweep, &runs));
		EXPECT_GE(5, runs);
		stage_word(0)[2]++;
	}
	for (int i = 0; i < 4; i++)
		stage_kill(pids[i]);
	EXPECT_EQ(10, stage_word(0)[1]);
	EXPECT_EQ(10, stage_word(0)[2]);
}

static int write_and_stop(struct otm_region *region, void *arg)
{
	*stage_word(0) = 1;
	raise(SIGSTOP);
	*stage_word(1) = 1;
	return 0;
}

static void stop_in_a_block(void)
{
	MUST_EQ(0, otm_isolated(stage.region, write_and_stop, NULL));
}

static pid_t start_stopped(void (*run)(void))
{
	pid_t child = stage_child(run);
	int status;

	MUST_EQ(child, waitpid(child, &status, WUNTRACED));
	MUST(WIFSTOPPED(status));
	return child;
}

static void load_both(void)
{
	int64_t first = *stage_word(0);

	_exit((int)(first + *stage_word(1)));
}

STAGE_TEST(isolated, a_plain_load_waits_for_the_whole_block)
{
	pid_t writer = start_stopped(stop_in_a_block), reader = stage_child(load_both);

	stage_await(reader, OCTM_WAITS_BLOCK);
	kill(writer, SIGCONT);
	EXPECT_EQ(0, stage_reap(writer));
	EXPECT_EQ(2, stage_reap(reader));
}

STAGE_TEST(isolated, death_undoes_the_block_and_wakes_the_waiter)
{
	pid_t writer = start_stopped(stop_in_a_block), reader = stage_child(load_both);

	stage_await(reader, OCTM_WAITS_BLOCK);
	stage_kill(writer);
	EXPECT_EQ(0, stage_reap(reader));
}

STAGE_TEST(isolated, a_deadline_ends_the_wait_for_another_block)
{
	pid_t writer = start_stopped(stop_in_a_block);
	const struct otm_opts opts = { .deadline = otm_after_ms(20) };

	EXPECT_EQ(-ETIMEDOUT, otm_isolated_with(stage.region, &opts, stage_increment, NULL));
	kill(writer, SIGCONT);
	EXPECT_EQ(0, stage_reap(writer));
	EXPECT_EQ(1, stage_committed(0));
}

static int note_and_stop(struct otm_region *region, void *arg)
{
	*stage_word(0) = 1;
	stage_mark("stopped");
	raise(SIGSTOP);
	*stage_word(1) = 1;
	return 0;
}

/* On a slow machine a deadline may pass before the first store; then try a longer one. */
static void stop_past_a_deadline(void)
{
	for (uint64_t ms = 50; !stage.notes->trace[0]; ms *= 2) {
		const struct otm_opts opts = { .deadline = otm_after_ms(ms) };
		int ret = otm_isolated_with(stage.region, &opts, note_and_stop, NULL);

		MUST_EQ(-ETIMEDOUT, ret);
	}
}

STAGE_TEST(isolated, a_deadline_evicts_a_stopped_process)
{
	pid_t child = start_stopped(stop_past_a_deadline);

	EXPECT_EQ(0, *stage_word(0));
	kill(child, SIGCONT);
	EXPECT_EQ(0, stage_reap(child));
	EXPECT_EQ(0, *stage_word(1));
}

static int give_up(struct otm_region *region, void *arg)
{
	*stage_word(1) = *stage_word(0) + 1;
	return -ENOENT;
}

STAGE_TEST(isolated, giving_up_neither_stores_nor_joins)
{
	stage_rival_claim(0, 5);
	EXPECT_EQ(-ENOENT, otm_isolated(stage.region, give_up, NULL));
	EXPECT_EQ(OTM_PLAIN, otm_state(stage.region));
	EXPECT_EQ(0, *stage_word(1));
	EXPECT_EQ(1, bare_stats(&stage.viewer).busy_pages);
}

static int keep_one_block(struct otm_region *region, void *arg)
{
	MUST_EQ(1, otm_isolated(region, stage_increment, NULL));
	MUST_EQ(-ENOENT, otm_isolated(region, give_up, NULL));
	MUST_EQ(0, stage_committed(0));
	return arg ? otm_abort(region, 0) : 0;
}

STAGE_TEST(isolated, in_a_transaction_a_block_shares_its_outcome)
{
	EXPECT_EQ(-ECANCELED, otm_atomic(stage.region, keep_one_block, NULL, "abort"));
	EXPECT_EQ(0, *stage_word(0));
	EXPECT_EQ(0, otm_atomic(stage.region, keep_one_block, NULL, NULL));
	EXPECT_EQ(1, stage_committed(0));
	EXPECT_EQ(0, stage_committed(1));
}

static int join_late(struct otm_region *region, void *arg)
{
	*stage_word(1) = 7;
	stage_increment(region, arg);
	return otm_state(region);
}

STAGE_TEST(isolated, a_block_joins_whole_when_it_finishes)
{
	stage_rival_claim(0, 5);
	EXPECT_EQ(OTM_PLAIN, otm_isolated(stage.region, join_late, NULL));
	EXPECT_EQ(OTM_SECONDARY, otm_state(stage.region));
	EXPECT_EQ(0, stage_committed(1));
	stage_rival_commit();
	EXPECT_EQ(6, stage_committed(0));
	EXPECT_EQ(7, stage_committed(1));
}

static int see_retracted(struct otm_region *region, void *arg)
{
	int seen = stage_increment(region, arg);

	if (stage.notes->runs == 1)
		stage_rival_abort(0);
	return seen;
}

STAGE_TEST(isolated, a_block_that_saw_an_aborted_value_runs_again)
{
	stage_rival_claim(0, 5);
	EXPECT_EQ(1, otm_isolated(stage.region, see_retracted, NULL));
	EXPECT_EQ(2, stage.notes->runs);
	EXPECT_EQ(1, stage_committed(0));
}

static int increment_and_abort(struct otm_region *region, void *arg)
{
	stage_increment(region, arg);
	return otm_abort(region, 42);
}

STAGE_TEST(isolated, abort_outside_a_transaction_undoes_the_block)
{
	struct otm_reason reason;

	EXPECT_EQ(-ECANCELED, otm_isolated(stage.region, increment_and_abort, NULL));
	EXPECT_EQ(0, *stage_word(0));
	ASSERT_EQ(0, otm_last_reason(stage.region, &reason));
	EXPECT_EQ(42, reason.value);
}

STAGE_TEST(isolated, abort_reaches_what_the_block_would_have_joined)
{
	stage_rival_claim(0, 5);
	EXPECT_EQ(-ECANCELED, otm_isolated(stage.region, increment_and_abort, NULL));
	EXPECT_EQ(OCTM_STATE_ABORTED, stage.rival.status->state);
	EXPECT_EQ(42, stage.rival.status->value);
	EXPECT_EQ(0, *stage_word(0));
}

static int abort_in_a_block(struct otm_region *region, void *arg)
{
	*stage_word(1) = 1;
	otm_isolated(region, increment_and_abort, NULL);
	stage_mark("returned");
	return 0;
}

STAGE_TEST(isolated, abort_in_a_block_leaves_the_transactions_body)
{
	EXPECT_EQ(-ECANCELED, otm_atomic(stage.region, abort_in_a_block, stage_compensate, NULL));
	EXPECT_STREQ("", stage.notes->trace);
	EXPECT_EQ(42, stage.notes->reason.value);
	EXPECT_EQ(0, *stage_word(1));
	EXPECT_EQ(1, otm_isolated(stage.region, stage_increment, NULL));
}

static int nest(struct otm_region *region, void *arg)
{
	pthread_t thread;

	MUST_EQ(1, otm_isolated(region, stage_increment, NULL));
	MUST_EQ(0, stage_committed(0));
	MUST_EQ(-EDEADLK, otm_atomic(region, stage_increment, NULL, NULL));
	MUST_EQ(-EDEADLK, otm_fork(region, stage_increment, NULL));
	MUST_EQ(-EDEADLK, otm_spawn(region, stage_increment, NULL, &thread));
	MUST_EQ(-EDEADLK, otm_wait(region, OTM_FOREVER));
	MUST_EQ(-EBUSY, otm_close(region));
	return *(int *)arg;
}

STAGE_TEST(isolated, blocks_flatten_and_atomic_and_fork_are_errors)
{
	EXPECT_EQ(-EIO, otm_isolated(stage.region, nest, &(int){ -EIO }));
	EXPECT_EQ(3, otm_isolated(stage.region, nest, &(int){ 3 }));
	EXPECT_EQ(1, stage_committed(0));
	EXPECT_EQ(1, stage_stats().blocks);
}

static int probe(struct otm_region *region, void *arg)
{
	MUST_EQ(-EALREADY, otm_try_touch(region, 0, OTM_TOUCH_NOWAIT));
	MUST_EQ(-EBUSY, otm_try_touch(region, 2 * PAGE, 0));
	MUST_EQ(-ERANGE, otm_try_touch(region, STAGE_PAGES * PAGE, 0));
	MUST_EQ(-EINVAL, otm_try_touch(region, 0, 2));
	return otm_try_touch(region, 3 * PAGE, 0);
}

STAGE_TEST(isolated, try_touch_neither_joins_nor_waits)
{
	pid_t holder = start_stopped(stop_in_a_block);

	stage_rival_claim(2, 1);
	EXPECT_EQ(-EINVAL, otm_try_touch(stage.region, 0, 0));
	EXPECT_EQ(0, otm_isolated(stage.region, probe, NULL));
	EXPECT_EQ(OTM_PLAIN, otm_state(stage.region));
	stage_kill(holder);
}

STAGE_TEST(isolated, a_declared_block_costs_two_calls_and_no_fault)
{
	const struct otm_range range = { .length = 8, .flags = OTM_RANGE_WRITE };
	const struct otm_opts opts = { .nr_ranges = 1, .ranges = &range };
	uint64_t before = stage_stats().ioctls;

	for (int i = 1; i <= 100; i++)
		EXPECT_EQ(i, otm_isolated_with(stage.region, &opts, stage_increment, NULL));
	EXPECT_EQ(before + 200 + 1, stage_stats().ioctls);
	EXPECT_EQ(0, stage_stats().faults);
	EXPECT_EQ(-ECANCELED, otm_isolated_with(stage.region, &opts, increment_and_abort, NULL));
	EXPECT_EQ(100, stage_committed(0));
}

STAGE_TEST(isolated, bad_arguments_run_nothing)
{
	const struct otm_opts flagged = { .flags = OTM_HOLD }, late = { .deadline = 2 };

	EXPECT_EQ(-EINVAL, otm_isolated(stage.region, NULL, NULL));
	EXPECT_EQ(-EINVAL, otm_isolated(NULL, stage_increment, NULL));
	EXPECT_EQ(-EINVAL, otm_isolated_with(stage.region, &flagged, stage_increment, NULL));
	EXPECT_EQ(-ETIMEDOUT, otm_isolated_with(stage.region, &late, stage_increment, NULL));
	EXPECT_EQ(-EINVAL, otm_or_else(stage.region, stage_increment, NULL, NULL, NULL));
	EXPECT_EQ(0, stage.notes->runs);
}

TEST_HARNESS_MAIN
