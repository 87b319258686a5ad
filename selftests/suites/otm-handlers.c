// SPDX-License-Identifier: MIT
/* On-commit and on-abort handlers: each runs once, in order, when its work is decided. */

#include <string.h>

#include <kselftest_harness.h>

#include "stage.h"

STAGE_FIXTURE(handlers)

static void expect(const char *on_commit, const char *on_abort)
{
	MUST_EQ(0, otm_on_commit(stage.region, stage_mark_string, (void *)on_commit));
	MUST_EQ(0, otm_on_abort(stage.region, stage_mark_string, (void *)on_abort));
}

static int register_two(struct otm_region *region, void *result)
{
	expect("A", "a");
	expect("B", "b");
	stage_increment(region, NULL);
	stage_mark(".");
	return result ? *(int *)result : 0;
}

static void mark_compensation(struct otm_region *region, const struct otm_reason *reason, void *arg)
{
	stage_mark("!");
}

STAGE_TEST(handlers, run_in_order_on_commit_and_in_reverse_before_compensation)
{
	EXPECT_EQ(0, otm_atomic(stage.region, register_two, mark_compensation, NULL));
	EXPECT_EQ(-EIO, otm_atomic(stage.region, register_two, mark_compensation, &(int){ -EIO }));
	EXPECT_STREQ(".AB.ba!", stage.notes->trace);
}

STAGE_TEST(handlers, follow_a_block_on_its_own)
{
	EXPECT_EQ(0, otm_isolated(stage.region, register_two, NULL));
	EXPECT_EQ(-EIO, otm_isolated(stage.region, register_two, &(int){ -EIO }));
	EXPECT_STREQ(".AB.ba", stage.notes->trace);
}

STAGE_TEST(handlers, outside_everything_the_work_is_final)
{
	expect("A", "a");
	EXPECT_STREQ("A", stage.notes->trace);
	EXPECT_EQ(-EIO, otm_atomic(stage.region, register_two, NULL, &(int){ -EIO }));
	EXPECT_STREQ("A.ba", stage.notes->trace);
	EXPECT_EQ(-EINVAL, otm_on_commit(stage.region, NULL, NULL));
}

static int two_blocks(struct otm_region *region, void *result)
{
	expect("T", "t");
	MUST_EQ(0, otm_isolated(region, register_two, NULL));
	MUST_EQ(-EIO, otm_isolated(region, register_two, &(int){ -EIO }));
	stage_mark("|");
	return *(int *)result;
}

STAGE_TEST(handlers, of_a_finished_block_wait_for_its_transaction)
{
	EXPECT_EQ(0, otm_atomic(stage.region, two_blocks, NULL, &(int){ 0 }));
	EXPECT_EQ(-EIO, otm_atomic(stage.region, two_blocks, NULL, &(int){ -EIO }));
	EXPECT_STREQ("..ba|TAB..ba|bat", stage.notes->trace);
}

static int retry_once(struct otm_region *region, void *arg)
{
	register_two(region, NULL);
	return stage.notes->runs == 1 ? otm_retry(region) : 0;
}

STAGE_TEST(handlers, a_restart_undoes)
{
	EXPECT_EQ(0, otm_atomic(stage.region, retry_once, mark_compensation, NULL));
	EXPECT_STREQ(".ba.AB", stage.notes->trace);
}

static void retry_in_a_block(void)
{
	MUST_EQ(0, otm_isolated(stage.region, retry_once, NULL));
}

STAGE_TEST(handlers, a_retry_undoes_before_it_sleeps)
{
	pid_t child = stage_child(retry_in_a_block);

	stage_await(child, OCTM_WAITS_RETRY);
	EXPECT_STREQ(".ba", stage.notes->trace);
	*stage_word(0) = 1;
	EXPECT_EQ(0, stage_reap(child));
	EXPECT_EQ(0, strcmp(".AB", strrchr(stage.notes->trace, '.')));
}

static int choose(struct otm_region *region, void *arg)
{
	expect("T", "t");
	return otm_or_else(region, retry_once, NULL, register_two, NULL);
}

STAGE_TEST(handlers, an_undone_branch_takes_only_its_own)
{
	EXPECT_EQ(0, otm_isolated(stage.region, choose, NULL));
	EXPECT_STREQ(".ba.TAB", stage.notes->trace);
}

static int lose_once(struct otm_region *region, void *arg)
{
	register_two(region, NULL);
	if (stage.notes->runs == 1)
		stage_rival_abort(0);
	return 0;
}

STAGE_TEST(handlers, a_block_that_runs_again_undoes)
{
	stage_rival_claim(0, 5);
	EXPECT_EQ(0, otm_isolated(stage.region, lose_once, NULL));
	EXPECT_STREQ(".ba.AB", stage.notes->trace);
}

static int serve_two(struct otm_region *region, void *arg)
{
	MUST_EQ(5, *stage_word(0));
	expect("A", "a");
	stage_rival_commit();
	stage_rival_claim(1, 6);
	if (*stage_word(1)) {
		expect("B", "b");
		stage_rival_abort(0);
	}
	stage_mark(".");
	return 0;
}

STAGE_TEST(handlers, of_a_joiner_follow_each_transaction_that_it_was_in)
{
	stage_rival_claim(0, 5);
	EXPECT_EQ(0, otm_scope(stage.region, serve_two, NULL));
	EXPECT_STREQ("A.b.", stage.notes->trace);
}

static void tell_parent(void *arg)
{
	stage_tell_parent();
}

static int serve_and_sleep(struct otm_region *region, void *arg)
{
	MUST_EQ(5, *stage_word(1));
	MUST_EQ(0, otm_on_commit(region, tell_parent, NULL));
	return otm_isolated(region, stage_await_nonzero, NULL);
}

STAGE_TEST(handlers, of_a_joiner_run_although_it_sleeps_in_retry)
{
	pid_t child;

	stage_rival_claim(1, 5);
	child = otm_fork(stage.region, serve_and_sleep, NULL);
	stage_await(child, OCTM_WAITS_RETRY);
	EXPECT_EQ(-1, sem_trywait(&stage.notes->to_parent));
	stage_rival_commit();
	stage_hear_child();
	*stage_word(0) = 1;
	EXPECT_EQ(0, stage_reap(child));
}

struct family {
	pid_t child;
	int result;
};

static int fork_and_end(struct otm_region *region, void *arg)
{
	struct family *family = arg;

	family->child = otm_fork(region, register_two, NULL);
	stage_await(family->child, OCTM_WAITS_OUTCOME);
	return family->result;
}

STAGE_TEST(handlers, keep_a_child_until_the_outcome)
{
	struct family family = { 0 };

	EXPECT_EQ(0, otm_atomic(stage.region, fork_and_end, NULL, &family));
	EXPECT_EQ(0, stage_reap(family.child));
	family.result = -EIO;
	EXPECT_EQ(-EIO, otm_atomic(stage.region, fork_and_end, NULL, &family));
	EXPECT_EQ(OTM_EXIT_ABORTED, stage_reap(family.child));
	EXPECT_STREQ(".AB.ba", stage.notes->trace);
}

static int register_and_fork(struct otm_region *region, void *arg)
{
	expect("A", "a");
	return stage_reap(otm_fork(region, stage_increment, NULL));
}

STAGE_TEST(handlers, are_not_inherited)
{
	EXPECT_EQ(0, otm_atomic(stage.region, register_and_fork, NULL, NULL));
	EXPECT_STREQ("A", stage.notes->trace);
}

static void use_the_region(void *arg)
{
	MUST_EQ(-EBUSY, otm_isolated(stage.region, stage_increment, NULL));
	MUST_EQ(-EBUSY, otm_on_commit(stage.region, use_the_region, NULL));
	MUST_EQ(-EBUSY, otm_close(stage.region));
	MUST_EQ(stage.notes->runs++, *(int *)arg);
}

static int register_many(struct otm_region *region, void *arg)
{
	static int order[1000];

	for (int i = 0; i < 1000; i++) {
		order[i] = i;
		MUST_EQ(0, otm_on_commit(region, use_the_region, &order[i]));
	}
	return 0;
}

STAGE_TEST(handlers, may_be_many_and_cannot_call_back)
{
	EXPECT_EQ(0, otm_atomic(stage.region, register_many, NULL, NULL));
	EXPECT_EQ(1000, stage.notes->runs);
}

TEST_HARNESS_MAIN
