// SPDX-License-Identifier: MIT
/* Isolated blocks: conflicts, branches, holding, retry and restart. */

#include "rig_suite.h"

FIXTURE(block) {};
RIG_FIXTURE(block);

static int branch(enum octm_branch_op op)
{
	return BARE(&a, BRANCH, branch, .op = op);
}

static int hold(const struct bare *bare, uint64_t page, uint32_t flags)
{
	return BARE(bare, HOLD, hold, .offset = page * PAGE, .flags = flags);
}

/* Send a running block to sleep. */
static struct job *retry(const struct bare *bare, uint32_t flags)
{
	static const struct octm_block_begin plain, until = { .flags = OCTM_RETRY_UNTIL_COMMIT };
	struct job *sleeper = job_call(bare, OCTM_IOC_BLOCK_RETRY, flags ? &until : &plain);

	rig_await_block(bare, OCTM_BLOCK_ASLEEP);
	return sleeper;
}

static struct job *sleep_on(const struct bare *bare, uint64_t page)
{
	MUST(!bare_block_begin(bare) && bare_get(bare, page) >= 0);
	return retry(bare, 0);
}

RIG_TEST(block, others_wait_for_its_end_or_its_undoing)
{
	for (int finish = 0; finish <= 1; finish++) {
		struct job *loader;

		ASSERT_EQ(0, bare_get(&b, 0));
		ASSERT_EQ(0, rig_block_store(&a, 0, 9));
		loader = job_load(&b, 0);
		EXPECT_EQ(getpid(), rig_await(&eye, OCTM_WAITS_BLOCK, 1).wait_pid);
		ASSERT_EQ(0, bare_store(&a, 0, 1));
		ASSERT_EQ(0, finish ? bare_block_end(&a) : bare_block_cancel(&a));
		EXPECT_EQ(finish, job_finish(loader));
		EXPECT_EQ(OCTM_BLOCK_NONE, a.status->block);
	}
	EXPECT_EQ(0, bare_stats(&eye).busy_pages);
}

RIG_TEST(block, the_elder_wins_and_the_loser_keeps_its_age)
{
	ASSERT_EQ(0, bare_block_begin(&a) || rig_block_store(&b, 0, 2) || bare_store(&b, 1, 2));
	ASSERT_EQ(0, rig_block_store(&c, 2, 3));
	EXPECT_EQ(0, bare_get(&a, 0));
	EXPECT_EQ(OCTM_BLOCK_UNDONE, b.status->block);
	EXPECT_EQ(EAGAIN, b.status->block_error);
	EXPECT_EQ(0, rig_file_word(file, 1));
	EXPECT_EQ(-EAGAIN, bare_store(&b, 1, 2));
	EXPECT_EQ(1, bare_stats(&b).conflicts);

	ASSERT_EQ(0, bare_block_begin(&b));
	EXPECT_EQ(0, bare_get(&b, 2));
	EXPECT_EQ(-EAGAIN, bare_block_end(&c));
}

RIG_TEST(block, the_younger_wait_in_order_of_age)
{
	struct job *second, *third;

	ASSERT_EQ(0, rig_block_store(&a, 0, 1) || bare_block_begin(&b) || bare_block_begin(&c));
	third = job_load(&c, 0);
	rig_await(&eye, OCTM_WAITS_BLOCK, 1);
	second = job_store(&b, 0, 2);
	rig_await(&eye, OCTM_WAITS_BLOCK, 2);
	ASSERT_EQ(0, bare_block_end(&a));
	EXPECT_EQ(0, job_finish(second));
	ASSERT_EQ(0, bare_block_end(&b));
	EXPECT_EQ(2, job_finish(third));
	EXPECT_EQ(0, bare_stats(&c).conflicts);
}

RIG_TEST(block, joins_only_when_it_finishes)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1) || rig_block_store(&b, 0, 2) || bare_store(&b, 1, 2));
	EXPECT_EQ(OCTM_STATE_PLAIN, b.status->state);
	EXPECT_EQ(1, bare_block_end(&b));
	EXPECT_EQ(OCTM_STATE_SECONDARY, b.status->state);
	ASSERT_EQ(0, bare_abort(&a, 0));
	EXPECT_EQ(0, rig_file_word(file, 0) | rig_file_word(file, 1));
}

RIG_TEST(block, an_abort_undoes_an_outsiders_block)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1) || rig_block_store(&b, 0, 2) || bare_store(&b, 1, 2));
	ASSERT_EQ(0, bare_abort(&a, 0));
	EXPECT_EQ(-EAGAIN, bare_block_end(&b));
	EXPECT_EQ(OCTM_STATE_PLAIN, b.status->state);
	EXPECT_EQ(0, rig_file_word(file, 0) | rig_file_word(file, 1));
}

RIG_TEST(block, an_abort_from_a_block_reaches_what_it_touched)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1) || rig_block_store(&b, 0, 2));
	ASSERT_EQ(0, bare_abort(&b, 7));
	EXPECT_TRUE(rig_aborted(&a, OCTM_CAUSE_MEMBER, 7));
	EXPECT_EQ(OCTM_BLOCK_NONE, b.status->block);
	EXPECT_EQ(0, rig_file_word(file, 0));
}

RIG_TEST(block, cannot_vote_or_end_with_work_open)
{
	ASSERT_EQ(0, bare_begin(&a) || rig_block_store(&a, 0, 1) || branch(OCTM_BRANCH_BEGIN));
	EXPECT_EQ(-EBUSY, bare_vote(&a));
	EXPECT_EQ(-EBUSY, bare_block_end(&a));
	ASSERT_EQ(0, branch(OCTM_BRANCH_KEEP));
	EXPECT_EQ(-ENOENT, branch(OCTM_BRANCH_KEEP));
	EXPECT_EQ(-ENOENT, branch(OCTM_BRANCH_UNDO));
	EXPECT_EQ(0, bare_block_end(&a) || rig_commit(&a));
	EXPECT_EQ(1, bare_committed(&eye, 0));
}

RIG_TEST(block, in_wait_mode_it_lets_go_before_it_waits)
{
	struct job *loader;

	ASSERT_EQ(0, BARE(&b, MODE, mode, .join = OCTM_MODE_WAIT));
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1) || rig_block_store(&b, 1, 2));
	loader = job_load(&b, 0);
	rig_await(&eye, OCTM_WAITS_TXN, 1);
	EXPECT_EQ(0, bare_get(&a, 1));
	ASSERT_EQ(0, rig_commit(&a));
	EXPECT_EQ(-EAGAIN, job_finish(loader));
}

RIG_TEST(block, in_wait_mode_its_end_never_joins)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1) || rig_block_store(&b, 0, 2));
	ASSERT_EQ(0, BARE(&b, MODE, mode, .join = OCTM_MODE_WAIT));
	EXPECT_EQ(-EAGAIN, bare_block_end(&b));
	EXPECT_EQ(0, b.status->epoch);
	EXPECT_EQ(1, bare_get(&a, 0));
}

RIG_TEST(block, nested_branches)
{
	ASSERT_EQ(0, rig_block_store(&a, 0, 1));
	ASSERT_EQ(0, branch(OCTM_BRANCH_BEGIN) || bare_store(&a, 0, 2));
	ASSERT_EQ(0, branch(OCTM_BRANCH_BEGIN) || bare_store(&a, 0, 3) || bare_store(&a, 1, 3));
	ASSERT_EQ(0, branch(OCTM_BRANCH_UNDO));
	EXPECT_EQ(2, bare_get(&a, 0));
	EXPECT_EQ(0, bare_get(&a, 1));
	ASSERT_EQ(0, branch(OCTM_BRANCH_BEGIN) || bare_store(&a, 0, 4) || bare_store(&a, 2, 4));
	ASSERT_EQ(0, branch(OCTM_BRANCH_KEEP));
	EXPECT_EQ(4, bare_get(&a, 0));
	ASSERT_EQ(0, branch(OCTM_BRANCH_UNDO));
	EXPECT_EQ(-EALREADY, bare_block_begin(&b) ?: hold(&b, 2, OCTM_HOLD_NOWAIT));
	ASSERT_EQ(0, bare_block_end(&a));
	EXPECT_EQ(1, bare_committed(&eye, 0));
	EXPECT_EQ(0, bare_committed(&eye, 1) | bare_committed(&eye, 2));
}

RIG_TEST(block, a_retry_waits_on_undone_branches_too)
{
	struct job *sleeper;

	ASSERT_EQ(0, bare_block_begin(&a) || branch(OCTM_BRANCH_BEGIN) || bare_get(&a, 0));
	ASSERT_EQ(0, branch(OCTM_BRANCH_UNDO) || branch(OCTM_BRANCH_BEGIN) || bare_get(&a, 1));
	sleeper = retry(&a, 0);
	ASSERT_EQ(0, bare_store(&b, 0, 1));
	EXPECT_EQ(0, job_finish(sleeper));
	EXPECT_EQ(0, bare_block_end(&a));
}

RIG_TEST(block, hold_never_joins)
{
	struct job *holder;

	ASSERT_EQ(0, rig_txn_store(&c, 2, 1) || rig_block_store(&a, 0, 1) || bare_block_begin(&b));
	EXPECT_EQ(-EBUSY, hold(&b, 2, 0));
	EXPECT_EQ(-EALREADY, hold(&b, 0, OCTM_HOLD_NOWAIT));
	EXPECT_EQ(0, hold(&b, 1, 0));
	EXPECT_EQ(-EALREADY, hold(&a, 1, OCTM_HOLD_NOWAIT));
	holder = JOB(&b, HOLD, hold, .offset = 0);
	rig_await(&eye, OCTM_WAITS_BLOCK, 1);
	ASSERT_EQ(0, bare_block_end(&a));
	EXPECT_EQ(0, job_finish(holder));
	EXPECT_EQ(0, bare_block_end(&b));
	EXPECT_EQ(0, b.status->epoch);
}

RIG_TEST(block, a_waiting_hold_fails_when_its_block_goes)
{
	struct job *holder;

	ASSERT_EQ(0, rig_block_store(&a, 0, 1) || bare_block_begin(&b));
	holder = JOB(&b, HOLD, hold, .offset = 0);
	rig_await(&eye, OCTM_WAITS_BLOCK, 1);
	ASSERT_EQ(0, bare_block_cancel(&b) || bare_block_end(&a));
	EXPECT_EQ(-ENOENT, job_finish(holder));
}

RIG_TEST(block, retry_sleeps_through_all_but_a_change)
{
	struct job *sleeper;

	ASSERT_EQ(0, bare_store(&b, 3, 0) || bare_block_begin(&a));
	for (int page = 3; page < 12; page++)
		MUST(!bare_store(&a, page, 9));
	sleeper = retry(&a, 0);
	EXPECT_EQ(3 * PAGE, rig_await(&eye, OCTM_WAITS_RETRY, 1).wait_offset);
	EXPECT_EQ(0, bare_get(&b, 3));
	ASSERT_EQ(0, bare_store(&b, 2, 1));
	ASSERT_EQ(0, rig_block_store(&b, 3, 1) || bare_block_cancel(&b));
	ASSERT_EQ(0, bare_block_begin(&b) || bare_get(&b, 3) || bare_block_end(&b));
	ASSERT_EQ(0, bare_begin(&b) || bare_get(&b, 3) || bare_abort(&b, 0) || bare_ack(&b));
	EXPECT_EQ(OCTM_BLOCK_ASLEEP, a.status->block);
	EXPECT_EQ(-EBUSY, bare_get(&a, 3));

	ASSERT_EQ(0, bare_store(&b, 11, 1));
	EXPECT_EQ(0, job_finish(sleeper));
	EXPECT_EQ(OCTM_BLOCK_RUNNING, a.status->block);
	EXPECT_EQ(1, bare_get(&a, 11));
	EXPECT_EQ(1, bare_stats(&a).retries);
}

RIG_TEST(block, retry_wakes_for_a_block_a_transaction_and_a_rollback)
{
	struct job *sleeper = sleep_on(&a, 0);

	ASSERT_EQ(0, rig_block_store(&b, 0, 1));
	EXPECT_EQ(OCTM_BLOCK_ASLEEP, a.status->block);
	ASSERT_EQ(0, bare_block_end(&b));
	EXPECT_EQ(0, job_finish(sleeper) || bare_block_cancel(&a));

	sleeper = sleep_on(&a, 0);
	ASSERT_EQ(0, rig_txn_store(&b, 0, 2));
	EXPECT_EQ(0, job_finish(sleeper) || bare_block_cancel(&a));

	sleeper = sleep_on(&a, 0);
	ASSERT_EQ(0, bare_abort(&b, 0));
	EXPECT_EQ(0, job_finish(sleeper));
	EXPECT_EQ(1, bare_get(&a, 0));
}

RIG_TEST(block, retry_with_nothing_to_wait_for)
{
	ASSERT_EQ(0, bare_block_begin(&a));
	EXPECT_EQ(-EDEADLK, BARE(&a, BLOCK_RETRY, block_begin, .flags = 0));
	EXPECT_EQ(OCTM_BLOCK_RUNNING, a.status->block);
	EXPECT_EQ(-ETIMEDOUT, BARE(&a, BLOCK_RETRY, block_begin, .deadline = bare_after_ms(2)));
	EXPECT_EQ(OCTM_BLOCK_UNDONE, a.status->block);
	EXPECT_EQ(ETIMEDOUT, a.status->block_error);
}

RIG_TEST(block, retry_ends_with_the_transaction)
{
	struct job *sleeper;

	ASSERT_EQ(0, bare_begin(&a) || bare_get(&a, 0) || bare_get(&b, 0));
	sleeper = sleep_on(&b, 1);
	ASSERT_EQ(0, bare_abort(&a, 0));
	EXPECT_EQ(-ECANCELED, job_finish(sleeper));

	ASSERT_EQ(0, bare_ack(&a) || bare_ack(&b));
	ASSERT_EQ(0, bare_begin(&a) || bare_get(&a, 0) || bare_get(&b, 0));
	ASSERT_EQ(0, bare_block_begin(&b) || bare_get(&b, 1));
	sleeper = retry(&b, OCTM_RETRY_UNTIL_COMMIT);
	ASSERT_EQ(0, rig_commit(&a));
	EXPECT_EQ(1, job_finish(sleeper));
	EXPECT_EQ(OCTM_BLOCK_NONE, b.status->block);
}

RIG_TEST(block, a_stalled_transaction_restarts_unless_it_opts_out)
{
	struct job *keeper, *stalled;

	rig_set_param("grace_ms", 1);
	ASSERT_EQ(0, BARE(&a, BEGIN, begin, .flags = OCTM_BEGIN_NO_RESTART));
	ASSERT_EQ(0, bare_store(&a, 0, 1));
	keeper = sleep_on(&a, 0);

	/* Its grace period starts later and is longer, so the first's would be over. */
	ASSERT_EQ(0, BARE(&b, BEGIN, begin, .restarts = 2) || bare_store(&b, 1, 2));
	ASSERT_EQ(0, bare_block_begin(&b) || bare_get(&b, 1) != 2);
	stalled = JOB(&b, BLOCK_RETRY, block_begin, .flags = 0);
	EXPECT_EQ(-ECANCELED, job_finish(stalled));
	EXPECT_TRUE(rig_aborted(&b, OCTM_CAUSE_RESTART, 0));
	EXPECT_EQ(0, rig_file_word(file, 1));
	EXPECT_EQ(1, bare_stats(&eye).restarts);

	ASSERT_EQ(0, bare_store(&c, 0, 3));
	EXPECT_EQ(0, job_finish(keeper));
	EXPECT_EQ(OCTM_STATE_PRIMARY, a.status->state);
}

#define INCREMENTS 200

/* Two counters, taken in either order, which every participant raises in one block. */
static int64_t increment(void *arg)
{
	const struct bare *own = arg;
	const uint64_t first = own == &b;

	for (int done = 0; done < INCREMENTS;) {
		int64_t x = 0, y = 0;
		int err;

		MUST(!(own == &c ? rig_block_on(own, rig_range(0, 2, OCTM_RANGE_WRITE)) :
				   bare_block_begin(own)));
		err = bare_load(own, first, &x) ?: bare_load(own, !first, &y) ?:
		      bare_store(own, first, x + 1) ?: bare_store(own, !first, y + 1) ?:
		      bare_block_end(own);
		MUST(err ? err == -EAGAIN : x == y);
		done += !err;
	}
	return 0;
}

RIG_TEST(block, contending_blocks_lose_no_update)
{
	struct job *first = job_run(increment, &a), *second = job_run(increment, &b);

	increment(&c);
	job_finish(first);
	job_finish(second);
	EXPECT_EQ(3 * INCREMENTS, bare_committed(&eye, 0));
	EXPECT_EQ(3 * INCREMENTS, bare_committed(&eye, 1));
}

TEST_HARNESS_MAIN
