// SPDX-License-Identifier: MIT
/* What becomes of a joiner: rewinding in a scope, a handler, death, or not joining at all. */

#include <string.h>

#include <kselftest_harness.h>

#include "stage.h"

STAGE_FIXTURE(rewind)

static int join_by_load(void)
{
	return (int)*stage_word(0);
}

static int join_by_store(void)
{
	stage_word(0)[1] = 1;
	return (int)*stage_word(0);
}

static int copy_page_0(struct otm_region *region, void *arg)
{
	*stage_word(3) += 1;
	return (int)*stage_word(0);
}

static int join_by_block(void)
{
	return otm_isolated(stage.region, copy_page_0, NULL);
}

/* The ways in which a joiner can meet the abort. */
static void meet_by_access(void)
{
	*stage_word(4) += 1;
}

static void meet_by_block(void)
{
	otm_isolated(stage.region, copy_page_0, NULL);
}

static void meet_by_atomic(void)
{
	otm_atomic(stage.region, copy_page_0, NULL, NULL);
}

static void meet_by_wait(void)
{
	otm_wait(stage.region, OTM_FOREVER);
}

static void meet_far_below(void)
{
	volatile char filler[200000];

	filler[0] = 0;
	*stage_word(4) += filler[0] + 1;
}

struct plan {
	int (*join)(void);
	void (*meet)(void);	/* NULL for the scope's end */
};

/* It joins many frames down, and those are gone by the time of the abort. */
static int join_below(const struct plan *plan, int depth) /* NOLINT(misc-no-recursion) */
{
	volatile char frame[1000];
	int seen;

	frame[0] = (char)depth;
	seen = depth ? join_below(plan, depth - 1) : plan->join();
	MUST_EQ(depth, frame[0]++);
	return seen;
}

static int joiner(struct otm_region *region, void *arg)
{
	const struct plan *plan = arg;
	double real = stage.notes->runs + 0.5;
	volatile int local = 1;
	int seen;

	stage_mark("<");
	*stage_word(1) += 1;
	seen = join_below(plan, 100);
	MUST_EQ(1, local++);
	MUST(real == 0.5);
	*stage_word(2) += 1;
	stage_mark(seen ? "t" : "c");
	if (seen) {
		MUST_EQ(OTM_SECONDARY, otm_state(region));
		stage_rival_abort(0);
		if (plan->meet) {
			plan->meet();
			stage_mark("unaware");
		}
	}
	return seen + 10;
}

static void check_rewinds(int (*join)(void))
{
	void (*const meets[])(void) = {
		meet_by_access, meet_by_block, meet_by_atomic, meet_by_wait, meet_far_below, NULL
	};

	for (size_t i = 0; i < ARRAY_SIZE(meets); i++) {
		struct plan plan = { join, meets[i] };

		stage.notes->trace[0] = '\0';
		stage_rival_claim(0, 5);
		MUST_EQ(10, otm_scope(stage.region, joiner, &plan));
		MUST_EQ(0, strcmp("<tc", stage.notes->trace));
		MUST_EQ(i + 1, stage_committed(1));
		MUST_EQ(i + 1, stage_committed(2));
		MUST_EQ(0, stage_committed(4));
	}
}

STAGE_TEST(rewind, to_a_load)
{
	check_rewinds(join_by_load);
	EXPECT_EQ(0, stage_committed(3));
}

STAGE_TEST(rewind, to_a_store)
{
	check_rewinds(join_by_store);
	EXPECT_EQ(1, stage_word(0)[1]);
}

STAGE_TEST(rewind, to_the_start_of_a_block)
{
	check_rewinds(join_by_block);
	EXPECT_EQ(6, stage_committed(3));
}

static int join_thrice(struct otm_region *region, void *arg)
{
	volatile int local = 0;
	int seen = join_by_load();

	MUST_EQ(0, local++);
	stage.notes->runs++;
	if (seen)
		stage_rival_abort(0);
	if (seen > 1)
		stage_rival_claim(0, seen - 1);
	return seen;
}

STAGE_TEST(rewind, a_rewound_access_can_join_again)
{
	stage_rival_claim(0, 3);
	EXPECT_EQ(0, otm_scope(stage.region, join_thrice, NULL));
	EXPECT_EQ(4, stage.notes->runs);
}

static int join_two_in_turn(struct otm_region *region, void *arg)
{
	int (*join)(void) = *(int (**)(void))arg;

	MUST_EQ(5, join());
	stage_mark("1");
	*stage_word(1) += 1;
	stage_rival_commit();
	*stage_word(2) += 1;
	stage_rival_claim(0, 6);
	if (join() == 6)
		stage_rival_abort(0);
	stage_mark("2");
	return 0;
}

STAGE_TEST(rewind, never_goes_back_into_a_committed_transaction)
{
	int (*joins[])(void) = { join_by_load, join_by_block };

	for (int i = 0; i < 2; i++) {
		stage_rival_claim(0, 5);
		EXPECT_EQ(0, otm_scope(stage.region, join_two_in_turn, &joins[i]));
	}
	EXPECT_STREQ("122122", stage.notes->trace);
	EXPECT_EQ(2, stage_committed(1));
	EXPECT_EQ(2, stage_committed(2));
}

static int join_then_work(struct otm_region *region, void *arg)
{
	int seen = join_by_load();

	stage_mark("j");
	MUST_EQ(seen, join_by_block());
	if (seen)
		stage_rival_abort(0);
	return seen;
}

static int nest_scopes(struct otm_region *region, void *arg)
{
	int seen = otm_scope(region, join_then_work, arg);

	stage_mark("o");
	return seen;
}

STAGE_TEST(rewind, later_blocks_and_inner_scopes_keep_the_first_join)
{
	stage_rival_claim(0, 5);
	EXPECT_EQ(0, otm_scope(stage.region, nest_scopes, NULL));
	EXPECT_STREQ("jojo", stage.notes->trace);
	EXPECT_EQ(1, stage_committed(3));
}

static int count_each(struct otm_region *region, void *arg)
{
	for (int i = 0; i < 300; i++) {
		*stage_word(1) += 1;
		stage_word(0)[1] += 1;
		MUST_EQ(0, otm_wait(region, OTM_FOREVER));
	}
	return 0;
}

static void count_in_a_scope(void)
{
	MUST_EQ(0, otm_scope(stage.region, count_each, NULL));
	stage_tell_parent();
}

/*
 * Transactions end at any point around the joins. They only load, so whatever the
 * outcome, a stale or a missing checkpoint would repeat or lose a count.
 */
STAGE_TEST(rewind, counts_stay_exact_while_transactions_come_and_go)
{
	pid_t child;

	stage_rival_claim(0, 0);
	child = stage_child(count_in_a_scope);
	stage_await(child, OCTM_WAITS_OUTCOME);
	for (int i = 0; sem_trywait(&stage.notes->to_parent); i++) {
		if (i % 3)
			stage_rival_commit();
		else
			stage_rival_abort(0);
		stage_rival_claim(0, 0);
	}
	stage_rival_commit();
	EXPECT_EQ(0, stage_reap(child));
	EXPECT_EQ(300, *stage_word(1));
	EXPECT_EQ(300, stage_word(0)[1]);
}

static int veto(struct otm_region *region, void *arg)
{
	stage_mark("v");
	return *stage_word(0) ? otm_abort(region, 9) : 1;
}

static int veto_in_a_block(struct otm_region *region, void *arg)
{
	return otm_isolated(region, veto, arg);
}

STAGE_TEST(rewind, a_joiner_that_aborts_is_rewound_too)
{
	stage_rival_claim(0, 5);
	EXPECT_EQ(1, otm_scope(stage.region, veto, NULL));
	EXPECT_EQ(9, stage.rival.status->value);
	ASSERT_EQ(0, bare_ack(&stage.rival));
	stage_rival_claim(0, 5);
	EXPECT_EQ(1, otm_scope(stage.region, veto_in_a_block, NULL));
	EXPECT_EQ(OCTM_STATE_ABORTED, stage.rival.status->state);
	EXPECT_STREQ("vvv", stage.notes->trace);
}

static void increment_in_a_scope(void)
{
	_exit(otm_scope(stage.region, stage_increment, NULL));
}

STAGE_TEST(rewind, a_scopes_end_waits_for_the_outcome)
{
	for (int commit = 0; commit < 2; commit++) {
		pid_t child;

		stage_rival_claim(0, 5);
		child = stage_child(increment_in_a_scope);
		stage_await(child, OCTM_WAITS_OUTCOME);
		commit ? stage_rival_commit() : stage_rival_abort(0);
		EXPECT_EQ(commit ? 6 : 1, stage_reap(child));
		EXPECT_EQ(commit ? 6 : 1, stage_committed(0));
	}
}

static int join_and_sleep(struct otm_region *region, void *arg)
{
	return *stage_word(1) ? otm_isolated(region, stage_await_nonzero, NULL) : 77;
}

static void sleep_in_a_scope(void)
{
	_exit(otm_scope(stage.region, join_and_sleep, NULL));
}

STAGE_TEST(rewind, a_joiner_asleep_in_retry_is_rewound)
{
	pid_t child;

	stage_rival_claim(1, 5);
	child = stage_child(sleep_in_a_scope);
	stage_await(child, OCTM_WAITS_RETRY);
	stage_rival_abort(0);
	EXPECT_EQ(77, stage_reap(child));
}

static int load_by_system_call(struct otm_region *region, void *arg)
{
	int64_t value = -1;
	int ends[2];

	MUST_EQ(0, pipe(ends));
	MUST_EQ(8, write(ends[1], (void *)stage_word(0), 8));
	MUST_EQ(8, read(ends[0], &value, 8));
	return (int)value;
}

static void system_call_in_a_scope(void)
{
	_exit(otm_scope(stage.region, load_by_system_call, NULL));
}

/* The child touches a page that holds 2, and tentatively 5. Returns its status. */
static int check_abstains(void (*run)(void), bool commit)
{
	pid_t child;

	*stage_word(0) = 2;
	stage_rival_claim(0, 5);
	child = stage_child(run);
	stage_await(child, OCTM_WAITS_TXN);
	commit ? stage_rival_commit() : stage_rival_abort(0);
	MUST_EQ(0, bare_stats(&stage.viewer).joins);
	return stage_reap(child);
}

STAGE_TEST(rewind, in_a_scope_a_system_call_waits_instead_of_joining)
{
	EXPECT_EQ(2, check_abstains(system_call_in_a_scope, false));
	EXPECT_EQ(5, check_abstains(system_call_in_a_scope, true));
}

STAGE_TEST(rewind, outside_a_scope_a_system_call_joins)
{
	stage_rival_claim(0, 5);
	EXPECT_EQ(5, load_by_system_call(stage.region, NULL));
	EXPECT_EQ(OTM_SECONDARY, otm_state(stage.region));
	stage_rival_commit();
}

static void reopen_without_joining(void)
{
	MUST_EQ(0, otm_open_fd(stage.file, 0, OTM_NO_JOIN, &stage.region));
}

static void load_without_joining(void)
{
	reopen_without_joining();
	_exit(join_by_load());
}

static void block_without_joining(void)
{
	reopen_without_joining();
	_exit(join_by_block());
}

static void scope_without_joining(void)
{
	reopen_without_joining();
	increment_in_a_scope();
}

STAGE_TEST(rewind, no_join_waits_for_the_end)
{
	EXPECT_EQ(2, check_abstains(load_without_joining, false));
	EXPECT_EQ(5, check_abstains(load_without_joining, true));
	EXPECT_EQ(2, check_abstains(block_without_joining, false));
	EXPECT_EQ(5, check_abstains(block_without_joining, true));
	EXPECT_EQ(3, check_abstains(scope_without_joining, false));
	EXPECT_EQ(2, stage_committed(3));
}

static void join_and_lose(void)
{
	MUST_EQ(5, join_by_store());
	stage_rival_abort(3);
}

static void lose_and_access(void)
{
	join_and_lose();
	meet_by_access();
}

static void lose_and_call(void)
{
	join_and_lose();
	meet_by_block();
}

static void lose_and_enter_a_scope(void)
{
	join_and_lose();
	increment_in_a_scope();
}

STAGE_TEST(rewind, an_unscoped_joiner_dies_with_one_line)
{
	void (*const runs[])(void) = { lose_and_access, lose_and_call, lose_and_enter_a_scope };
	char expected[256], text[256];

	snprintf(expected, sizeof(expected), "%s: libotm: %s\n", program_invocation_short_name,
		 "joined a transaction outside otm_scope(), and it was aborted: member");
	for (size_t i = 0; i < ARRAY_SIZE(runs); i++) {
		stage_rival_claim(0, 5);
		EXPECT_EQ(-SIGBUS, stage_child_output(runs[i], text, sizeof(text)));
		EXPECT_STREQ(expected, text);
	}
	EXPECT_EQ(0, *stage_word(0) + *stage_word(3) + *stage_word(4));
}

STAGE_TEST(rewind, a_rollback_handler_lets_it_carry_on)
{
	ASSERT_EQ(0, otm_on_rollback(stage.region, stage_compensate, NULL));
	stage_rival_claim(0, 5);
	lose_and_access();
	EXPECT_EQ(1, stage.notes->compensations);
	EXPECT_EQ(3, stage.notes->reason.value);
	EXPECT_EQ(0, stage_word(0)[1]);
	EXPECT_EQ(1, stage_committed(4));

	stage_rival_claim(0, 5);
	join_and_lose();
	EXPECT_EQ(-ECANCELED, join_by_block());
	EXPECT_EQ(2, stage.notes->compensations);
	EXPECT_EQ(0, join_by_block());
}

STAGE_TEST(rewind, an_unscoped_joiner_may_abort_and_carries_on_after_a_commit)
{
	stage_rival_claim(0, 5);
	EXPECT_EQ(-ECANCELED, veto(stage.region, NULL));
	ASSERT_EQ(0, bare_ack(&stage.rival));
	stage_rival_claim(0, 5);
	EXPECT_EQ(6, stage_increment(stage.region, NULL));
	stage_rival_commit();
	EXPECT_EQ(7, stage_increment(stage.region, NULL));
	EXPECT_EQ(7, stage_committed(0));
}

TEST_HARNESS_MAIN
