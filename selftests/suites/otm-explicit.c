// SPDX-License-Identifier: MIT
/* The calls of <otm/explicit.h>, alone and around bodies. */

#include <poll.h>

#include <kselftest_harness.h>

#include "stage.h"

STAGE_FIXTURE(explicit)

/* A page's first word, or the error. */
static int64_t get(uint64_t page)
{
	int64_t value;
	int err = otm_read(stage.region, page * PAGE, &value, sizeof(value));

	return err ? err : value;
}

static int put(uint64_t page, int64_t value)
{
	return otm_write(stage.region, page * PAGE, &value, sizeof(value));
}

static struct otm_reason last_reason(void)
{
	struct otm_reason reason;

	MUST_EQ(0, otm_last_reason(stage.region, &reason));
	return reason;
}

static bool has_outcome(void)
{
	return poll(&(struct pollfd){ .fd = otm_fd(stage.region), .events = POLLIN }, 1, 0);
}

/* Begin a transaction that has merged with the rival's. */
static void begin_merged(void)
{
	stage_rival_claim(0, 5);
	MUST_EQ(0, otm_begin(stage.region, NULL));
	MUST_EQ(0, put(1, get(0)));
}

STAGE_TEST(explicit, commit_and_rollback)
{
	ASSERT_EQ(0, otm_begin(stage.region, NULL));
	EXPECT_EQ(0, put(0, 1));
	EXPECT_EQ(0, stage_committed(0));
	EXPECT_EQ(0, otm_commit(stage.region));
	ASSERT_EQ(0, otm_begin(stage.region, NULL));
	EXPECT_EQ(0, put(0, 2));
	EXPECT_EQ(0, otm_rollback(stage.region, 4));
	EXPECT_EQ(4, last_reason().value);
	EXPECT_EQ(1, get(0));
}

STAGE_TEST(explicit, every_call_tells_of_an_abort_until_it_is_reported)
{
	begin_merged();
	stage_rival_abort(9);
	EXPECT_EQ(-ECANCELED, get(1));
	EXPECT_EQ(-ECANCELED, put(2, 1));
	EXPECT_EQ(-ECANCELED, otm_block_begin(stage.region, NULL));
	EXPECT_EQ(-ECANCELED, otm_block_end(stage.region));
	EXPECT_EQ(-ECANCELED, otm_isolated(stage.region, stage_increment, NULL));
	EXPECT_EQ(-ECANCELED, otm_atomic(stage.region, stage_increment, NULL, NULL));
	EXPECT_EQ(-ECANCELED, otm_vote(stage.region));
	EXPECT_EQ(-ECANCELED, otm_commit(stage.region));
	EXPECT_EQ(9, last_reason().value);
	EXPECT_EQ(0, get(0) + get(1) + get(2));
}

STAGE_TEST(explicit, a_restart_sends_the_caller_back_to_begin)
{
	begin_merged();
	ASSERT_EQ(0, BARE(&stage.rival, ABORT, abort, .cause = OCTM_CAUSE_RESTART));
	EXPECT_EQ(-EAGAIN, otm_commit(stage.region));
	ASSERT_EQ(0, otm_begin(stage.region, NULL));
	EXPECT_EQ(0, get(1));
	EXPECT_EQ(0, otm_commit(stage.region));
}

STAGE_TEST(explicit, a_vote_can_be_polled)
{
	begin_merged();
	EXPECT_EQ(0, otm_vote(stage.region));
	EXPECT_FALSE(has_outcome());
	EXPECT_EQ(-EBUSY, get(1));
	EXPECT_EQ(-ETIMEDOUT, otm_wait(stage.region, OTM_NOW));
	stage_rival_commit();
	EXPECT_TRUE(has_outcome());
	EXPECT_EQ(0, otm_wait(stage.region, OTM_NOW));
	EXPECT_FALSE(has_outcome());
	EXPECT_EQ(5, get(1));
}

STAGE_TEST(explicit, the_last_voter_polls_and_is_refused_like_any_other)
{
	ASSERT_EQ(0, otm_begin(stage.region, NULL));
	EXPECT_EQ(0, put(0, 1));
	EXPECT_EQ(0, otm_vote(stage.region));
	EXPECT_TRUE(has_outcome());
	EXPECT_EQ(-EBUSY, put(0, 2));
	EXPECT_EQ(-ESRCH, otm_rollback(stage.region, 0));
	EXPECT_EQ(0, otm_wait(stage.region, OTM_FOREVER));
	EXPECT_EQ(1, get(0));
}

STAGE_TEST(explicit, a_joiner_gets_an_error_and_not_a_signal)
{
	stage_rival_claim(0, 5);
	EXPECT_EQ(0, put(1, get(0)));
	EXPECT_EQ(OTM_SECONDARY, otm_state(stage.region));
	stage_rival_abort(2);
	EXPECT_EQ(-ECANCELED, get(0));
	EXPECT_EQ(-ECANCELED, otm_begin(stage.region, NULL));
	EXPECT_EQ(-ECANCELED, otm_wait(stage.region, OTM_FOREVER));
	EXPECT_EQ(0, get(1));
}

STAGE_TEST(explicit, leaving_gives_the_stores_to_the_transaction)
{
	stage_rival_claim(0, 5);
	EXPECT_EQ(0, put(1, get(0)));
	EXPECT_EQ(0, otm_leave(stage.region));
	EXPECT_EQ(0, put(2, 1));
	stage_rival_abort(0);
	EXPECT_EQ(0, get(1));
	EXPECT_EQ(1, get(2));
}

STAGE_TEST(explicit, a_block_ends_or_is_cancelled)
{
	for (int value = 1; value <= 2; value++) {
		ASSERT_EQ(0, otm_block_begin(stage.region, NULL));
		EXPECT_EQ(0, otm_on_commit(stage.region, stage_mark_string, "C"));
		EXPECT_EQ(0, otm_on_abort(stage.region, stage_mark_string, "a"));
		EXPECT_EQ(0, put(0, value));
		EXPECT_EQ(0, (value == 1 ? otm_block_end : otm_block_cancel)(stage.region));
		EXPECT_EQ(1, stage_committed(0));
	}
	EXPECT_STREQ("Ca", stage.notes->trace);
}

STAGE_TEST(explicit, an_undone_block_says_so_until_it_begins_again)
{
	ASSERT_EQ(0, bare_block_begin(&stage.rival));
	ASSERT_EQ(0, otm_block_begin(stage.region, NULL));
	EXPECT_EQ(0, put(0, 1) + put(1, 1));
	stage_rival_store(0, 5);
	ASSERT_EQ(0, bare_block_end(&stage.rival));
	EXPECT_EQ(-EAGAIN, get(1));
	EXPECT_EQ(-EAGAIN, otm_isolated(stage.region, stage_increment, NULL));
	EXPECT_EQ(-EAGAIN, otm_branch_begin(stage.region));
	EXPECT_EQ(-EAGAIN, otm_block_end(stage.region));
	ASSERT_EQ(0, otm_block_begin(stage.region, NULL));
	EXPECT_EQ(5, get(0) + get(1));
	EXPECT_EQ(0, otm_block_end(stage.region));
}

static bool by_body;

static void await_page_0(void)
{
	int ret;

	do {
		MUST_EQ(0, otm_block_begin(stage.region, NULL));
		MUST_EQ(0, put(1, get(1) + 1));
		if (by_body)
			ret = otm_isolated(stage.region, stage_await_nonzero, NULL);
		else
			ret = (int)get(0) ?: otm_block_retry(stage.region);
	} while (ret == -EAGAIN);
	MUST_EQ(0, otm_block_end(stage.region));
	_exit(ret);
}

STAGE_TEST(explicit, retry_sleeps_and_sends_the_caller_back)
{
	for (int i = 1; i <= 2; i++) {
		pid_t child;

		by_body = i == 2;
		EXPECT_EQ(0, put(0, 0));
		child = stage_child(await_page_0);
		stage_await(child, OCTM_WAITS_RETRY);
		EXPECT_EQ(0, put(0, 4));
		EXPECT_EQ(4, stage_reap(child));
		EXPECT_EQ(i, stage_committed(1));
	}
}

STAGE_TEST(explicit, a_retry_that_times_out_ends_the_block)
{
	ASSERT_EQ(0, otm_block_begin(stage.region, &(struct otm_opts){ .deadline = OTM_NOW }));
	EXPECT_EQ(0, put(0, 1));
	EXPECT_EQ(-ETIMEDOUT, otm_block_retry(stage.region));
	EXPECT_EQ(-EINVAL, otm_block_end(stage.region));
	EXPECT_EQ(0, get(0));
}

STAGE_TEST(explicit, branches_nest_and_catch_a_bodys_retry)
{
	ASSERT_EQ(0, otm_block_begin(stage.region, NULL));
	ASSERT_EQ(0, otm_branch_begin(stage.region));
	EXPECT_EQ(0, put(1, 1));
	ASSERT_EQ(0, otm_branch_begin(stage.region));
	EXPECT_EQ(0, put(1, 2));
	EXPECT_EQ(0, otm_on_abort(stage.region, stage_mark_string, "a"));
	EXPECT_EQ(-ENOMSG, otm_isolated(stage.region, stage_await_nonzero, NULL));
	EXPECT_EQ(0, otm_branch_undo(stage.region));
	EXPECT_STREQ("a", stage.notes->trace);
	EXPECT_EQ(0, otm_branch_keep(stage.region));
	EXPECT_EQ(-EINVAL, otm_branch_keep(stage.region));
	EXPECT_EQ(0, otm_block_end(stage.region));
	EXPECT_EQ(1, stage_committed(1));
}

STAGE_TEST(explicit, ending_with_a_branch_open_cancels_the_block)
{
	ASSERT_EQ(0, otm_block_begin(stage.region, NULL));
	ASSERT_EQ(0, otm_branch_begin(stage.region));
	EXPECT_EQ(0, put(0, 1));
	EXPECT_EQ(-EBUSY, otm_block_end(stage.region));
	EXPECT_EQ(0, get(0));
}

static int be_aborted(struct otm_region *region, void *arg)
{
	stage_rival_abort(3);
	stage_increment(region, arg);
	stage_mark("unaware");
	return 0;
}

static int give_up(struct otm_region *region, void *arg)
{
	return -EIO;
}

STAGE_TEST(explicit, an_abort_leaves_a_body_but_not_its_caller)
{
	begin_merged();
	EXPECT_EQ(-ECANCELED, otm_isolated(stage.region, be_aborted, NULL));
	EXPECT_EQ(-ECANCELED, otm_commit(stage.region));
	begin_merged();
	EXPECT_EQ(6, otm_atomic(stage.region, stage_increment, NULL, NULL));
	EXPECT_EQ(-ECANCELED, otm_atomic(stage.region, be_aborted, NULL, NULL));
	EXPECT_EQ(0, otm_rollback(stage.region, 0));
	EXPECT_EQ(3, last_reason().value);
	begin_merged();
	EXPECT_EQ(-EIO, otm_atomic(stage.region, give_up, NULL, NULL));
	EXPECT_EQ(-ECANCELED, otm_commit(stage.region));
	EXPECT_EQ(EIO, last_reason().value);
	EXPECT_STREQ("", stage.notes->trace);
	EXPECT_EQ(0, get(0) + get(1));
}

static int steer_from_a_body(struct otm_region *region, void *arg)
{
	MUST_EQ(-EBUSY, otm_begin(region, NULL));
	MUST_EQ(-EBUSY, otm_commit(region));
	MUST_EQ(-EBUSY, otm_rollback(region, 0));
	MUST_EQ(-EBUSY, otm_block_begin(region, NULL));
	MUST_EQ(-EBUSY, otm_leave(region));
	return put(0, get(0) + 1);
}

STAGE_TEST(explicit, calls_out_of_place_change_nothing)
{
	char byte = 0;

	EXPECT_EQ(-ESRCH, otm_commit(stage.region));
	EXPECT_EQ(-ESRCH, otm_vote(stage.region));
	EXPECT_EQ(-ESRCH, otm_rollback(stage.region, 0));
	EXPECT_EQ(-EINVAL, otm_block_retry(stage.region));
	EXPECT_EQ(0, otm_wait(stage.region, OTM_FOREVER));
	EXPECT_EQ(0, otm_atomic(stage.region, steer_from_a_body, NULL, NULL));

	ASSERT_EQ(0, otm_begin(stage.region, NULL));
	EXPECT_EQ(-EBUSY, otm_begin(stage.region, NULL));
	EXPECT_EQ(-EBUSY, otm_leave(stage.region));
	EXPECT_EQ(-EBUSY, otm_close(stage.region));
	EXPECT_EQ(-EDEADLK, otm_wait(stage.region, OTM_FOREVER));
	ASSERT_EQ(0, otm_block_begin(stage.region, NULL));
	EXPECT_EQ(0, put(1, 1));
	EXPECT_EQ(-EBUSY, otm_block_begin(stage.region, NULL));
	EXPECT_EQ(-EBUSY, otm_commit(stage.region));
	EXPECT_EQ(-ERANGE, otm_write(stage.region, STAGE_PAGES * PAGE - 1, "ab", 2));
	EXPECT_EQ(-ERANGE, otm_read(stage.region, UINT64_MAX, &byte, 1));
	EXPECT_EQ(-ERANGE, otm_read(stage.region, 1, &byte, SIZE_MAX));
	EXPECT_EQ(-EINVAL, otm_read(stage.region, 0, NULL, 1));
	EXPECT_EQ(0, otm_block_end(stage.region));
	EXPECT_EQ(0, otm_commit(stage.region));
	EXPECT_EQ(2, get(0) + get(1));
}

TEST_HARNESS_MAIN
