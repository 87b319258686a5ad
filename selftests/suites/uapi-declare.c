// SPDX-License-Identifier: MIT
/* What work costs, by the module's counters: faults, declared ranges, the lane and the pool. */

#include "rig_suite.h"

FIXTURE(declare) {};
RIG_FIXTURE(declare);

static void store_all(const struct bare *bare, uint64_t pages, int64_t value)
{
	for (uint64_t page = 0; page < pages; page++)
		MUST(!bare_store(bare, page, value));
}

RIG_TEST(declare, a_load_and_a_store_share_one_fault)
{
	ASSERT_EQ(0, bare_begin(&a) || bare_get(&a, 0) || bare_store(&a, 0, 1));
	EXPECT_EQ(1, bare_stats(&a).faults);
	ASSERT_EQ(0, bare_abort(&a, 0));
	EXPECT_EQ(0, rig_file_word(file, 0));
}

RIG_TEST(declare, loads_copy_no_more_than_guess_pages)
{
	rig_set_param("guess_pages", 3);
	ASSERT_EQ(0, bare_begin(&a));
	for (int page = 0; page < 10; page++)
		MUST(!bare_get(&a, page));
	EXPECT_EQ(3, bare_stats(&a).undo_pages);
	ASSERT_EQ(0, bare_store(&a, 9, 1) || bare_abort(&a, 0));
	EXPECT_EQ(0, rig_file_word(file, 9));
}

RIG_TEST(declare, a_commit_unmaps_nothing)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1) || rig_commit(&a) || bare_store(&a, 0, 2));
	EXPECT_EQ(1, bare_stats(&a).faults);
	EXPECT_EQ(0, bare_stats(&a).revocations);
}

RIG_TEST(declare, a_declared_transaction_never_faults)
{
	for (int i = 1; i <= 3; i++) {
		ASSERT_EQ(0, rig_begin_on(&a, rig_range(0, 40, OCTM_RANGE_WRITE)));
		store_all(&a, 40, i);
		ASSERT_EQ(0, i < 3 ? rig_commit(&a) : bare_abort(&a, 0));
	}
	EXPECT_EQ(0, bare_stats(&a).faults);
	EXPECT_EQ(1, bare_stats(&a).revocations);
	EXPECT_EQ(2, rig_file_word(file, 39));
}

RIG_TEST(declare, the_most_ranges)
{
	struct octm_range ranges[OCTM_MAX_RANGES];

	for (int i = 0; i < OCTM_MAX_RANGES; i++)
		ranges[i] = (struct octm_range){ i * PAGE + 5, 1, OCTM_RANGE_WRITE, 0 };
	ASSERT_EQ(0, BARE(&a, BLOCK_BEGIN, block_begin, .nr_ranges = OCTM_MAX_RANGES,
			  .ranges = (uintptr_t)ranges));
	store_all(&a, OCTM_MAX_RANGES, 1);
	EXPECT_EQ(0, bare_stats(&a).faults);
	ASSERT_EQ(0, bare_block_cancel(&a));
	EXPECT_EQ(0, rig_file_word(file, OCTM_MAX_RANGES - 1));
}

RIG_TEST(declare, is_a_hint_and_no_promise)
{
	ASSERT_EQ(0, bare_store(&a, 0, 1) || bare_store(&a, 5, 1));
	ASSERT_EQ(0, rig_begin_on(&a, rig_range(0, 2, 0)));
	EXPECT_EQ(2, rig_txn(&eye, a.status->txn).pages);
	EXPECT_EQ(0, bare_stats(&a).undo_pages);
	ASSERT_EQ(0, bare_store(&a, 0, 2) || bare_store(&a, 5, 2) || bare_abort(&a, 0));
	EXPECT_EQ(1, rig_file_word(file, 0));
	EXPECT_EQ(1, rig_file_word(file, 5));
}

RIG_TEST(declare, busy_pages_are_left_to_fault)
{
	ASSERT_EQ(0, rig_txn_store(&b, 1, 1) || rig_block_store(&c, 2, 2));
	ASSERT_EQ(0, rig_begin_on(&a, rig_range(0, 4, OCTM_RANGE_WRITE | OCTM_RANGE_SURE)));
	EXPECT_EQ(2, rig_txn(&eye, a.status->txn).pages);
	EXPECT_NE(a.status->txn, b.status->txn);
	EXPECT_EQ(0, bare_block_end(&c));
	EXPECT_EQ(1, bare_get(&a, 1));
	EXPECT_EQ(a.status->txn, b.status->txn);
}

RIG_TEST(declare, only_a_sure_block_takes_a_claimed_page)
{
	ASSERT_EQ(0, rig_txn_store(&b, 0, 1));
	ASSERT_EQ(0, rig_block_on(&a, rig_range(0, 1, OCTM_RANGE_WRITE)));
	EXPECT_EQ(0, bare_block_end(&a));
	ASSERT_EQ(0, rig_block_on(&a, rig_range(0, 1, OCTM_RANGE_SURE)));
	EXPECT_EQ(1, bare_get(&a, 0));
	EXPECT_EQ(1, bare_block_end(&a));
	EXPECT_EQ(0, bare_stats(&a).faults);
}

RIG_TEST(declare, an_unused_write_range_does_not_make_a_writer)
{
	ASSERT_EQ(0, rig_txn_store(&b, 0, 1));
	ASSERT_EQ(0, rig_block_on(&a, rig_range(0, 2, OCTM_RANGE_WRITE | OCTM_RANGE_SURE)));
	ASSERT_EQ(1, bare_block_end(&a));
	bare_close(&a);
	EXPECT_EQ(0, rig_commit(&b));
}

static void lane_begin(int64_t value)
{
	MUST(!rig_block_on(&a, rig_range(0, 2, OCTM_RANGE_WRITE)));
	MUST(a.status->block == OCTM_BLOCK_RUNNING);
	store_all(&a, 2, value);
}

/* Finish blocks that store 1 to @count, and start one more. A lane's pages count as idle. */
static void enter_lane(int count)
{
	for (int i = 1; i <= count; i++) {
		lane_begin(i);
		MUST(!bare_block_end(&a) && a.status->block == OCTM_BLOCK_NONE);
	}
	lane_begin(count + 1);
	MUST(!bare_stats(&eye).busy_pages && bare_stats(&eye).pool_pages == 2);
}

RIG_TEST(declare, a_lane_costs_two_calls_a_block)
{
	const struct octm_stats before = bare_stats(&a);
	struct octm_stats after;

	enter_lane(99);
	ASSERT_EQ(0, bare_block_end(&a));
	after = bare_stats(&a);
	EXPECT_EQ(2 * 100 + 1, after.ioctls - before.ioctls);
	EXPECT_EQ(100, after.blocks);
	EXPECT_EQ(2 * 100, after.copies);
	EXPECT_EQ(0, after.faults + after.revocations);
}

RIG_TEST(declare, a_lanes_block_is_isolated_and_can_be_undone)
{
	struct job *loader;

	enter_lane(3);
	loader = job_load(&b, 1);
	rig_await(&eye, OCTM_WAITS_BLOCK, 1);
	EXPECT_EQ(3, bare_committed(&eye, 0));
	ASSERT_EQ(0, bare_block_cancel(&a));
	EXPECT_EQ(3, job_finish(loader));
}

RIG_TEST(declare, a_death_undoes_only_the_lanes_running_block)
{
	enter_lane(3);
	bare_close(&a);
	EXPECT_EQ(3, rig_file_word(file, 0));
	ASSERT_EQ(0, bare_open(&a, file, 0));
	enter_lane(5);
	ASSERT_EQ(0, bare_block_end(&a));
	bare_close(&a);
	EXPECT_EQ(6, rig_file_word(file, 0));
}

RIG_TEST(declare, an_idle_lane_holds_nobody_up)
{
	enter_lane(3);
	ASSERT_EQ(0, bare_block_end(&a));
	EXPECT_EQ(4, bare_get(&b, 0));
	ASSERT_EQ(0, rig_txn_store(&b, 0, 9));
	lane_begin(5);
	EXPECT_EQ(1, bare_block_end(&a));
	ASSERT_EQ(0, bare_abort(&b, 0));
	EXPECT_EQ(4, rig_file_word(file, 0));
	EXPECT_EQ(4, rig_file_word(file, 1));
}

RIG_TEST(declare, a_plain_store_between_a_lanes_blocks_stays)
{
	enter_lane(3);
	ASSERT_EQ(0, bare_block_end(&a) || bare_store(&a, 0, 50));
	lane_begin(5);
	ASSERT_EQ(0, bare_store(&a, 7, 5) || bare_block_cancel(&a));
	EXPECT_EQ(50, rig_file_word(file, 0));
	EXPECT_EQ(0, rig_file_word(file, 7));
}

RIG_TEST(declare, one_undo_page_for_each_page_written)
{
	ASSERT_EQ(0, bare_begin(&a));
	for (int i = 1; i <= 20; i++) {
		store_all(&a, 8, i);
		ASSERT_EQ(0, rig_block_store(&b, i % 8, i));
		ASSERT_LE(0, bare_block_end(&b));
	}
	EXPECT_EQ(8, bare_stats(&eye).undo_pages);
	ASSERT_EQ(0, rig_commit(&a));
	EXPECT_EQ(0, bare_stats(&eye).undo_pages);
	EXPECT_EQ(0, bare_stats(&eye).busy_pages);
}

RIG_TEST(declare, memory_at_rest_is_bounded_by_the_pool)
{
	const long start = rig_total("memory");
	long first = 0;

	rig_set_param("pool_pages", 4);
	for (int i = 0; i < 10; i++) {
		ASSERT_EQ(0, rig_begin_on(&a, rig_range(0, PAGES, OCTM_RANGE_WRITE)));
		EXPECT_LE(start + PAGES * PAGE, rig_total("memory"));
		ASSERT_EQ(0, rig_commit(&a));
		EXPECT_EQ(4, bare_stats(&eye).pool_pages);
		first = first ?: rig_total("memory");
		EXPECT_EQ(first, rig_total("memory"));
	}
	EXPECT_GT(start + 6 * PAGE, first);
}

TEST_HARNESS_MAIN
