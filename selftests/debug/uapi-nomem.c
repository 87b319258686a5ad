// SPDX-License-Identifier: MIT
/*
 * Fail the Nth allocation of a whole story, for every N. The step that meets the failure must
 * work or give ENOMEM. From there the story is both carried on and given up, and either way the
 * file must hold exactly what was committed.
 */

#include <stdlib.h>

#include "rig_suite.h"

/* Steps leave out the fields that they do not need. */
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"

#define DEBUGFS		"/sys/kernel/debug/"
#define FAR		(1U << 20)	/* a page that needs tables of its own */

FIXTURE(nomem) {};

static int nth_file;

FIXTURE_SETUP(nomem)
{
	cast_set_up();
	rig_change(DEBUGFS "failslab/ignore-gfp-wait", 0);
	rig_change(DEBUGFS "failslab/verbose", 0);
	rig_change(DEBUGFS "fail_page_alloc/ignore-gfp-wait", 0);
	rig_change(DEBUGFS "fail_page_alloc/ignore-gfp-highmem", 0);
	rig_change(DEBUGFS "fail_page_alloc/min-order", 0);
	rig_change(DEBUGFS "fail_page_alloc/verbose", 0);
	rig_set_param("pool_pages", 0);
	nth_file = open("/proc/thread-self/fail-nth", O_RDWR);
	ASSERT_LE(0, nth_file);
}

FIXTURE_TEARDOWN(nomem)
{
	cast_tear_down(_metadata);
}

static void arm(int nth)
{
	char text[16];

	MUST(pwrite(nth_file, text, snprintf(text, sizeof(text), "%d", nth), 0) > 0);
}

/* Returns whether an allocation has been failed. */
static bool disarm(void)
{
	char first;

	MUST(pread(nth_file, &first, 1, 0) == 1);
	arm(0);
	return first == '0';
}

enum op {
	OPEN, OBSERVE, SUBSCRIBE, SNAPSHOT, BEGIN, BLOCK, LOAD, STORE, HOLD, BRANCH, RETRY, LIST,
	READ,
	/* These must never fail. */
	KEEP, END, CANCEL, VOTE, ABORT, ACK, CLOSE,
};

struct step {
	struct bare *who;
	enum op op;
	uint64_t page;
	int64_t value;		/* stored, or expected; for BEGIN and BLOCK, ranges declared */
};

struct story {
	const struct step *steps;
	size_t nr_steps;
	size_t first;		/* the step from which allocations count */
	size_t commit;		/* the step that commits, if one does */
	int64_t after[4];	/* the first pages then; before, they hold 1 */
};

static int declare(const struct step *step)
{
	struct octm_range ranges[OCTM_MAX_RANGES];
	const uint32_t count = step->value;

	for (uint32_t i = 0; i < count; i++)
		ranges[i] = rig_range(step->page + i % 2, 1, OCTM_RANGE_WRITE);
	if (step->op == BEGIN)
		return BARE(step->who, BEGIN, begin, 0, count, (uintptr_t)ranges);
	return BARE(step->who, BLOCK_BEGIN, block_begin, 0, count, (uintptr_t)ranges);
}

static int check_value(const struct step *step, int64_t value)
{
	MUST(value < 0 || value == step->value);
	return value < 0 ? (int)value : 0;
}

static int perform(const struct step *step)
{
	struct bare *who = step->who;
	struct octm_part_info parts[4];
	struct octm_txn_info txns[4];
	int ret;

	switch (step->op) {
	case OPEN:
	case OBSERVE:
		return bare_open(who, file, step->op == OPEN ? 0 : OCTM_ATTACH_OBSERVER);
	case SUBSCRIBE:
		return bare_call(who, OCTM_IOC_SUBSCRIBE, NULL);
	case SNAPSHOT:
		return bare_call(who, OCTM_IOC_SNAPSHOT_BEGIN, NULL);
	case BEGIN:
	case BLOCK:
		return declare(step);
	case LOAD:
		return check_value(step, bare_get(who, step->page));
	case STORE:
		return bare_store(who, step->page, step->value);
	case HOLD:
		return BARE(who, HOLD, hold, .offset = step->page * PAGE);
	case BRANCH:
	case KEEP:
		return BARE(who, BRANCH, branch,
			    .op = step->op == KEEP ? OCTM_BRANCH_KEEP : OCTM_BRANCH_BEGIN);
	case RETRY:
		ret = BARE(who, BLOCK_RETRY, block_begin, .deadline = 1);
		return ret == -ETIMEDOUT ? 0 : ret;
	case LIST:
		return BARE(who, LIST, list, 0, (uintptr_t)txns, (uintptr_t)parts, 4, 4,
			    sizeof(*txns), sizeof(*parts));
	case READ:
		/* A commit that had no memory for the snapshot has spoiled it. */
		ret = check_value(step, bare_committed(who, step->page));
		return ret == -ENOBUFS ? 0 : ret;
	case END:
		return bare_block_end(who);
	case CANCEL:
		return bare_block_cancel(who);
	case VOTE:
		return bare_vote(who);
	case ABORT:
		return bare_abort(who, 0);
	case ACK:
		return bare_ack(who);
	case CLOSE:
		bare_close(who);
		return 0;
	}
	return -EINVAL;
}

/* Returns whether the Nth allocation was reached, and counts the errors that were seen. */
static bool tell(const struct story *story, int nth, bool give_up, int *errors)
{
	bool failed = false;
	size_t done;

	cast_detach();
	close(file);
	MUST(rig_total("memory") == memory_before);
	file = bare_file(FAR + 1);
	for (size_t page = 0; page < ARRAY_SIZE(story->after); page++)
		MUST(pwrite(file, &(int64_t){ 1 }, 8, (off_t)(page * PAGE)) == 8);

	for (done = 0; done < story->first; done++)
		MUST(!perform(&story->steps[done]));
	arm(nth);
	for (; done < story->nr_steps; done++) {
		const int ret = perform(&story->steps[done]);

		if (ret >= 0)
			continue;
		if (failed || !disarm() || ret != -ENOMEM || story->steps[done].op >= KEEP) {
			ksft_print_msg("allocation %d: step %zu gave %d\n", nth, done, ret);
			MUST(false);
		}
		failed = true;
		++*errors;
		if (give_up)
			break;
		MUST(perform(&story->steps[done]) >= 0);
	}
	failed = failed || disarm();
	cast_detach();
	for (size_t page = 0; page < ARRAY_SIZE(story->after); page++)
		MUST(rig_file_word(file, page) == (done > story->commit ? story->after[page] : 1));
	return failed;
}

static void tell_all(struct __test_metadata *_metadata, const struct story *story)
{
	int nth = 0, errors = 0, in_a_row = 0;

	/* The number of allocations varies a little from one telling to the next. */
	while (in_a_row < 3) {
		const int before = errors;

		in_a_row = tell(story, ++nth, false, &errors) ? 0 : in_a_row + 1;
		if (errors > before)
			tell(story, nth, true, &(int){ 0 });
	}
	TH_LOG("%d allocations failed in turn; %d gave ENOMEM", nth - in_a_row, errors);
	EXPECT_LT(10, errors);
}

TEST_F_TIMEOUT(nomem, open_attach_and_map, 5 * HANG_SECONDS)
{
	static const struct step steps[] = {
		{ &a, OPEN }, { &a, SUBSCRIBE }, { &a, STORE, FAR, 2 },
	};

	tell_all(_metadata, &(struct story){ steps, ARRAY_SIZE(steps), 0, SIZE_MAX });
}

TEST_F_TIMEOUT(nomem, fault_merge_and_commit, 5 * HANG_SECONDS)
{
	static const struct step steps[] = {
		{ &a, OPEN }, { &b, OPEN }, { &c, OPEN }, { &eye, OBSERVE }, { &eye, SUBSCRIBE },
		{ &c, LOAD, 3, 1 }, { &a, BEGIN }, { &a, LOAD, 0, 1 }, { &a, STORE, 0, 2 },
		{ &a, STORE, FAR, 2 }, { &b, BEGIN, 1, 1 }, { &b, STORE, 1, 3 },
		{ &c, LOAD, 1, 3 }, { &c, STORE, 2, 4 }, { &c, LOAD, 0, 2 }, { &eye, LIST },
		{ &eye, READ, 0, 1 }, { &eye, SNAPSHOT }, { &a, VOTE },
		{ &b, VOTE }, { &eye, READ, 1, 1 }, { &eye, READ, FAR, 0 }, { &c, READ, FAR, 2 },
	};

	tell_all(_metadata, &(struct story){ steps, ARRAY_SIZE(steps), 5, 19, { 2, 3, 4, 1 } });
}

TEST_F_TIMEOUT(nomem, blocks_branches_and_retry, 5 * HANG_SECONDS)
{
	static const struct step steps[] = {
		{ &a, OPEN }, { &a, BLOCK, 2, 9 }, { &a, STORE, 2, 9 }, { &a, STORE, 4, 9 },
		{ &a, STORE, 3, 9 }, { &a, HOLD, 20 }, { &a, HOLD, 21 }, { &a, RETRY },
		{ &a, CANCEL }, { &a, BLOCK }, { &a, LOAD, 2, 1 }, { &a, STORE, 0, 2 },
		{ &a, BRANCH }, { &a, STORE, 0, 3 }, { &a, STORE, 1, 3 }, { &a, KEEP },
		{ &a, END }, { &a, READ, 0, 3 },
	};

	tell_all(_metadata, &(struct story){ steps, ARRAY_SIZE(steps), 1, 16, { 3, 3, 1, 1 } });
}

TEST_F_TIMEOUT(nomem, a_merging_block_an_abort_and_a_death, 5 * HANG_SECONDS)
{
	static const struct step steps[] = {
		{ &a, OPEN }, { &b, OPEN }, { &c, OPEN }, { &a, BEGIN }, { &a, STORE, 0, 2 },
		{ &b, BEGIN }, { &b, STORE, 1, 2 }, { &c, BLOCK }, { &c, STORE, 0, 3 },
		{ &c, LOAD, 1, 2 }, { &c, STORE, 2, 3 }, { &c, END }, { &b, ABORT }, { &a, ACK },
		{ &a, BEGIN }, { &a, LOAD, 2, 1 }, { &a, STORE, 3, 4 }, { &a, CLOSE },
	};

	tell_all(_metadata, &(struct story){ steps, ARRAY_SIZE(steps), 3, SIZE_MAX });
}

RIG_TEST(nomem, no_ending_allocates)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1) || rig_block_store(&b, 0, 2) || bare_store(&b, 1, 2));
	ASSERT_EQ(0, rig_txn_store(&c, 2, 3));
	arm(1);
	EXPECT_EQ(1, bare_block_end(&b));
	EXPECT_EQ(0, bare_abort(&a, 0));
	EXPECT_EQ(0, rig_commit(&c));
	EXPECT_FALSE(disarm());
}

TEST_HARNESS_MAIN
