// SPDX-License-Identifier: MIT
/* otm_atomic(): commit, abort and each of its causes, compensation, merging and nesting. */

#include <string.h>
#include <sys/wait.h>

#include <kselftest_harness.h>

#include "stage.h"

STAGE_FIXTURE(atomic)

static int write_two(struct otm_region *region, void *arg)
{
	MUST_EQ(OTM_PRIMARY, otm_state(region));
	MUST(otm_txn(region));
	*stage_word(0) = 10;
	*stage_word(9) = 20;
	MUST_EQ(0, stage_committed(0));
	return 7;
}

STAGE_TEST(atomic, commit_publishes_and_returns_the_result)
{
	EXPECT_EQ(7, otm_atomic(stage.region, write_two, stage_compensate, NULL));
	EXPECT_EQ(10, stage_committed(0));
	EXPECT_EQ(20, stage_committed(9));
	EXPECT_EQ(0, stage.notes->compensations);
	EXPECT_EQ(OTM_PLAIN, otm_state(stage.region));
	EXPECT_EQ(0, otm_txn(stage.region));
}

static int descend(struct otm_region *region, int depth) /* NOLINT(misc-no-recursion) */
{
	*stage_word(depth % STAGE_PAGES) = depth + 1;
	if (depth)
		descend(region, depth - 1);
	else
		otm_abort(region, UINT64_MAX);
	stage_mark("returned");
	return 0;
}

static int abort_deep(struct otm_region *region, void *arg)
{
	return descend(region, 500);
}

STAGE_TEST(atomic, abort_from_any_depth_restores_every_page)
{
	struct otm_reason reason;

	*stage_word(3) = 33;
	EXPECT_EQ(-ECANCELED, otm_atomic(stage.region, abort_deep, stage_compensate, NULL));
	EXPECT_STREQ("", stage.notes->trace);
	EXPECT_EQ(1, stage.notes->compensations);
	EXPECT_EQ(OTM_CAUSE_MEMBER, stage.notes->reason.cause);
	EXPECT_EQ(UINT64_MAX, stage.notes->reason.value);
	for (int page = 0; page < STAGE_PAGES; page++)
		EXPECT_EQ(page == 3 ? 33 : 0, *stage_word(page));
	ASSERT_EQ(0, otm_last_reason(stage.region, &reason));
	EXPECT_EQ(UINT64_MAX, reason.value);
	EXPECT_EQ(-ECANCELED, otm_atomic(stage.region, abort_deep, NULL, NULL));
}

static int give_up(struct otm_region *region, void *arg)
{
	*stage_word(1) = 1;
	return -ENOSPC;
}

STAGE_TEST(atomic, giving_up_aborts_with_the_error)
{
	EXPECT_EQ(-ENOSPC, otm_atomic(stage.region, give_up, stage_compensate, NULL));
	EXPECT_EQ(OTM_CAUSE_ERROR, stage.notes->reason.cause);
	EXPECT_EQ(ENOSPC, stage.notes->reason.value);
	EXPECT_EQ(0, *stage_word(1));
}

static void transact_again(struct otm_region *region, const struct otm_reason *reason, void *arg)
{
	MUST_EQ(0, *stage_word(1));
	MUST_EQ(1, otm_atomic(region, stage_increment, NULL, NULL));
}

STAGE_TEST(atomic, compensation_sees_restored_memory_and_may_transact)
{
	EXPECT_EQ(-ENOSPC, otm_atomic(stage.region, give_up, transact_again, NULL));
	EXPECT_EQ(1, stage_committed(0));
}

static int copy_by_libc(struct otm_region *region, void *arg)
{
	const int *ends = arg;

	memset((void *)stage_word(0), 1, 3 * PAGE);
	MUST_EQ(8, read(ends[0], (void *)stage_word(5), 8));
	MUST(*stage_word(5));
	return otm_abort(region, 0);
}

STAGE_TEST(atomic, stores_by_libc_and_by_system_calls_are_undone)
{
	int ends[2];

	ASSERT_EQ(0, pipe(ends));
	ASSERT_EQ(8, write(ends[1], "12345678", 8));
	EXPECT_EQ(-ECANCELED, otm_atomic(stage.region, copy_by_libc, NULL, ends));
	EXPECT_EQ(0, *stage_word(2));
	EXPECT_EQ(0, *stage_word(5));
}

static int aborted_by_operator(struct otm_region *region, void *arg)
{
	volatile int64_t *word = stage_word(0);
	int ends[2];

	*word = 1;
	MUST_EQ(0, BARE(&stage.rival, ABORT, abort, .txn = otm_txn(region), .value = 99,
			.cause = OCTM_CAUSE_OPERATOR));
	MUST_EQ(OTM_ABORTED, otm_state(region));
	MUST_EQ(0, pipe(ends));
	MUST(write(ends[1], (void *)word, 8) < 0 && errno == EFAULT);
	*word = 2;
	stage_mark("unaware");
	return 0;
}

STAGE_TEST(atomic, an_operators_abort_refuses_every_later_access)
{
	EXPECT_EQ(-ECANCELED,
		  otm_atomic(stage.region, aborted_by_operator, stage_compensate, NULL));
	EXPECT_STREQ("", stage.notes->trace);
	EXPECT_EQ(OTM_CAUSE_OPERATOR, stage.notes->reason.cause);
	EXPECT_EQ(99, stage.notes->reason.value);
	EXPECT_EQ(0, *stage_word(0));
}

static int merge_and_be_vetoed(struct otm_region *region, void *arg)
{
	*stage_word(1) = *stage_word(0);
	stage_rival_abort(5);
	return 0;
}

STAGE_TEST(atomic, an_abort_after_the_last_access_is_met_at_the_vote)
{
	stage_rival_claim(0, 1);
	EXPECT_EQ(-ECANCELED,
		  otm_atomic(stage.region, merge_and_be_vetoed, stage_compensate, NULL));
	EXPECT_EQ(OTM_CAUSE_MEMBER, stage.notes->reason.cause);
	EXPECT_EQ(5, stage.notes->reason.value);
	EXPECT_EQ(0, *stage_word(1));
}

static int offer(struct otm_region *region, void *arg)
{
	*stage_word(0) = 1;
	stage_tell_parent();
	stage_hear_parent();
	return (int)*stage_word(0);
}

static void offer_and_commit(void)
{
	MUST_EQ(2, otm_atomic(stage.region, offer, stage_compensate, NULL));
}

static int answer(struct otm_region *region, void *arg)
{
	MUST_EQ(2, ++*stage_word(0));
	stage_tell_child();
	stage_await(*(pid_t *)arg, OCTM_WAITS_OUTCOME);
	MUST_EQ(0, stage_committed(0));
	return 0;
}

STAGE_TEST(atomic, merged_members_see_each_other_and_commit_together)
{
	pid_t child = stage_child(offer_and_commit);

	stage_hear_child();
	EXPECT_EQ(0, otm_atomic(stage.region, answer, stage_compensate, &child));
	EXPECT_EQ(0, stage_reap(child));
	EXPECT_EQ(2, stage_committed(0));
	EXPECT_EQ(0, stage.notes->compensations);
}

static void offer_and_be_refused(void)
{
	MUST_EQ(-ECANCELED, otm_atomic(stage.region, offer, stage_compensate, NULL));
}

static int answer_and_refuse(struct otm_region *region, void *arg)
{
	answer(region, arg);
	return otm_abort(region, 8);
}

STAGE_TEST(atomic, every_primary_compensates_even_after_its_vote)
{
	pid_t child = stage_child(offer_and_be_refused);

	stage_hear_child();
	EXPECT_EQ(-ECANCELED,
		  otm_atomic(stage.region, answer_and_refuse, stage_compensate, &child));
	EXPECT_EQ(0, stage_reap(child));
	EXPECT_EQ(2, stage.notes->compensations);
	EXPECT_EQ(8, stage.notes->reason.value);
	EXPECT_EQ(0, *stage_word(0));
}

static int merge_and_kill(struct otm_region *region, void *arg)
{
	*stage_word(1) = *stage_word(0);
	stage_kill(*(pid_t *)arg);
	return 0;
}

STAGE_TEST(atomic, a_primarys_death_aborts_its_partner)
{
	pid_t child = stage_child(offer_and_commit);

	stage_hear_child();
	EXPECT_EQ(-ECANCELED, otm_atomic(stage.region, merge_and_kill, stage_compensate, &child));
	EXPECT_EQ(OTM_CAUSE_DIED, stage.notes->reason.cause);
	EXPECT_EQ(0, *stage_word(0) + *stage_word(1));
}

static struct otm_opts child_opts;

static void increment_with_opts(void)
{
	_exit(otm_atomic_with(stage.region, &child_opts, stage_increment, stage_compensate, NULL));
}

/* A child that has merged with the rival, and voted. */
static pid_t start_voter(uint32_t flags)
{
	pid_t child;

	child_opts.flags = flags;
	stage_rival_claim(0, 1);
	child = stage_child(increment_with_opts);
	stage_await(child, OCTM_WAITS_OUTCOME);
	return child;
}

STAGE_TEST(atomic, a_vote_outlives_the_voter)
{
	stage_kill(start_voter(0));
	stage_rival_commit();
	EXPECT_EQ(2, stage_committed(0));
}

STAGE_TEST(atomic, an_attended_vote_does_not)
{
	stage_kill(start_voter(OTM_ATTENDED));
	EXPECT_EQ(-ECANCELED, bare_vote(&stage.rival));
	EXPECT_EQ(0, *stage_word(0));
}

STAGE_TEST(atomic, a_held_vote_waits_for_its_release)
{
	pid_t child = start_voter(OTM_HOLD);

	EXPECT_EQ(1, bare_vote(&stage.rival));
	EXPECT_EQ(0, stage_committed(0));
	EXPECT_EQ(0, BARE(&stage.rival, RELEASE, release, .txn = stage.rival.status->txn));
	EXPECT_EQ(2, stage_reap(child));
	EXPECT_EQ(2, stage_committed(0));
}

static int write_and_stop(struct otm_region *region, void *arg)
{
	*stage_word(0) = 1;
	raise(SIGSTOP);
	*stage_word(0) = 2;
	return 0;
}

static void stop_in_a_transaction(void)
{
	MUST_EQ(-ECANCELED, otm_atomic(stage.region, write_and_stop, stage_compensate, NULL));
}

/* The deadline comes by a merge, so that it cannot pass before the child has stopped. */
STAGE_TEST(atomic, a_deadline_aborts_a_stopped_process)
{
	pid_t child = stage_child(stop_in_a_transaction);
	struct otm_opts opts = { 0 };
	int status;

	ASSERT_EQ(child, waitpid(child, &status, WUNTRACED));
	for (uint64_t ms = 20; !bare_stats(&stage.viewer).merges; ms *= 2) {
		opts.deadline = otm_after_ms(ms);
		EXPECT_EQ(-ECANCELED,
			  otm_atomic_with(stage.region, &opts, stage_increment, NULL, NULL));
	}
	EXPECT_GE(otm_after_ns(0), opts.deadline);
	EXPECT_EQ(0, *stage_word(0));
	EXPECT_EQ(OTM_PLAIN, otm_state(stage.region));
	kill(child, SIGCONT);
	EXPECT_EQ(0, stage_reap(child));
	EXPECT_EQ(OTM_CAUSE_DEADLINE, stage.notes->reason.cause);
	EXPECT_EQ(0, *stage_word(0));
}

static int spin(struct otm_region *region, void *arg)
{
	while (++*stage_word(0))
		;
	return 0;
}

STAGE_TEST(atomic, a_deadline_ends_a_body_that_never_calls_the_library)
{
	const struct otm_opts opts = { .deadline = otm_after_ms(20) };

	EXPECT_EQ(-ECANCELED, otm_atomic_with(stage.region, &opts, spin, stage_compensate, NULL));
	EXPECT_EQ(OTM_CAUSE_DEADLINE, stage.notes->reason.cause);
	EXPECT_EQ(0, *stage_word(0));
}

static int nest(struct otm_region *region, void *arg)
{
	uint64_t txn = otm_txn(region);

	MUST_EQ(1, otm_atomic(region, stage_increment, transact_again, NULL));
	MUST_EQ(txn, otm_txn(region));
	MUST_EQ(0, stage_committed(0));
	if (arg)
		otm_atomic(region, *(otm_body_fn **)arg, transact_again, NULL);
	stage_mark("end");
	return 0;
}

STAGE_TEST(atomic, nesting_flattens)
{
	EXPECT_EQ(0, otm_atomic(stage.region, nest, NULL, NULL));
	EXPECT_EQ(1, stage_committed(0));
	EXPECT_EQ(1, bare_stats(&stage.viewer).begins);
}

STAGE_TEST(atomic, an_inner_abort_or_error_ends_the_outermost)
{
	otm_body_fn *inner = abort_deep;

	EXPECT_EQ(-ECANCELED, otm_atomic(stage.region, nest, stage_compensate, &inner));
	inner = give_up;
	EXPECT_EQ(-ENOSPC, otm_atomic(stage.region, nest, stage_compensate, &inner));
	EXPECT_STREQ("", stage.notes->trace);
	EXPECT_EQ(2, stage.notes->compensations);
	EXPECT_EQ(0, *stage_word(0));
}

static void join_then_begin(void)
{
	MUST_EQ(1, *stage_word(0));
	MUST_EQ(2, otm_atomic(stage.region, stage_increment, NULL, NULL));
}

STAGE_TEST(atomic, a_secondary_first_waits_for_its_transaction)
{
	pid_t child;

	stage_rival_claim(0, 1);
	child = stage_child(join_then_begin);
	stage_await(child, OCTM_WAITS_OUTCOME);
	EXPECT_EQ(0, stage.notes->runs);
	stage_rival_commit();
	EXPECT_EQ(0, stage_reap(child));
	EXPECT_EQ(2, bare_stats(&stage.viewer).commits);
}

STAGE_TEST(atomic, that_wait_takes_the_deadline)
{
	const struct otm_opts opts = { .deadline = otm_after_ms(5) };

	stage_rival_claim(0, 1);
	EXPECT_EQ(1, *stage_word(0));
	EXPECT_EQ(-ETIMEDOUT, otm_atomic_with(stage.region, &opts, stage_increment, NULL, NULL));
	EXPECT_EQ(0, stage.notes->runs);
	stage_rival_commit();
}

static int enter_another(struct otm_region *region, void *other)
{
	MUST_EQ(-EXDEV, otm_atomic(other, stage_increment, NULL, NULL));
	MUST_EQ(-EXDEV, otm_isolated(other, stage_increment, NULL));
	MUST_EQ(-EXDEV, otm_scope(other, stage_increment, NULL));
	MUST_EQ(-EBUSY, otm_close(region));
	MUST_EQ(-EDEADLK, otm_wait(region, OTM_FOREVER));
	return stage_increment(region, NULL);
}

STAGE_TEST(atomic, wrong_calls_in_a_body_leave_it_running)
{
	struct otm_region *other;

	ASSERT_EQ(0, otm_open_fd(bare_file(1), 0, 0, &other));
	EXPECT_EQ(1, otm_atomic(stage.region, enter_another, NULL, other));
	EXPECT_EQ(1, stage_committed(0));
	EXPECT_EQ(0, otm_close(other));
}

STAGE_TEST(atomic, bad_arguments_begin_nothing)
{
	const struct otm_range outside = { .offset = STAGE_PAGES * PAGE, .length = 1 };
	const struct { struct otm_opts opts; int error; } cases[] = {
		{ { .flags = 1U << 31 }, -EINVAL },
		{ { .reserved[2] = 1 }, -EINVAL },
		{ { .nr_ranges = OTM_MAX_RANGES + 1, .ranges = &outside }, -EINVAL },
		{ { .nr_ranges = 1 }, -EFAULT },
		{ { .nr_ranges = 1, .ranges = &outside }, -ERANGE },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		EXPECT_EQ(cases[i].error, otm_atomic_with(stage.region, &cases[i].opts,
							  stage_increment, stage_compensate, NULL));
		EXPECT_EQ(cases[i].error, otm_isolated_with(stage.region, &cases[i].opts,
							    stage_increment, NULL));
		EXPECT_EQ(cases[i].error, otm_begin(stage.region, &cases[i].opts));
	}
	EXPECT_EQ(-EINVAL, otm_atomic(stage.region, NULL, NULL, NULL));
	EXPECT_EQ(-EINVAL, otm_atomic(NULL, stage_increment, NULL, NULL));
	EXPECT_EQ(-ESRCH, otm_abort(stage.region, 1));
	EXPECT_EQ(0, stage.notes->runs + stage.notes->compensations);
	EXPECT_EQ(0, bare_stats(&stage.viewer).begins);
}

STAGE_TEST(atomic, declared_pages_do_not_fault)
{
	const struct otm_range range = { .length = 10 * PAGE, .flags = OTM_RANGE_WRITE };
	const struct otm_opts opts = { .nr_ranges = 1, .ranges = &range };

	EXPECT_EQ(-ENOSPC, otm_atomic_with(stage.region, &opts, give_up, NULL, NULL));
	EXPECT_EQ(7, otm_atomic_with(stage.region, &opts, write_two, NULL, NULL));
	EXPECT_EQ(0, stage_stats().faults);
	EXPECT_EQ(0, stage_committed(1));
	EXPECT_EQ(20, stage_committed(9));
}

TEST_HARNESS_MAIN
