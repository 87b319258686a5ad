// SPDX-License-Identifier: MIT
/* Committed reads and snapshots. */

#include <stdatomic.h>
#include <sys/stat.h>

#include "rig_suite.h"

#define WORDS (PAGE / sizeof(int64_t))

FIXTURE(committed) {};
RIG_FIXTURE(committed);

static int read_bytes(uint64_t offset, uint64_t length, void *buffer)
{
	return BARE(&eye, READ, read, offset, length, (uintptr_t)buffer);
}

static int snapshot_begin(const struct bare *bare)
{
	return bare_call(bare, OCTM_IOC_SNAPSHOT_BEGIN, NULL);
}

static int snapshot_end(const struct bare *bare)
{
	return bare_call(bare, OCTM_IOC_SNAPSHOT_END, NULL);
}

RIG_TEST(committed, hides_a_transaction_until_it_commits)
{
	ASSERT_EQ(0, bare_store(&a, 0, 1));
	ASSERT_EQ(0, rig_txn_store(&a, 0, 2));
	EXPECT_EQ(1, bare_committed(&eye, 0));
	EXPECT_EQ(1, bare_committed(&a, 0));
	EXPECT_EQ(1, bare_committed(&b, 0));
	EXPECT_EQ(OCTM_STATE_PLAIN, b.status->state);
	ASSERT_EQ(0, rig_commit(&a));
	EXPECT_EQ(2, bare_committed(&eye, 0));
}

RIG_TEST(committed, hides_a_block_and_does_not_wait_for_it)
{
	ASSERT_EQ(0, bare_store(&a, 0, 1));
	ASSERT_EQ(0, rig_block_store(&a, 0, 2));
	ASSERT_EQ(0, BARE(&a, BRANCH, branch, .op = OCTM_BRANCH_BEGIN));
	ASSERT_EQ(0, bare_store(&a, 0, 3));
	EXPECT_EQ(1, bare_committed(&eye, 0));
	ASSERT_EQ(0, BARE(&a, BRANCH, branch, .op = OCTM_BRANCH_KEEP));
	ASSERT_EQ(0, bare_block_end(&a));
	EXPECT_EQ(3, bare_committed(&eye, 0));
}

RIG_TEST(committed, a_commit_under_a_block)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	ASSERT_EQ(0, rig_block_store(&b, 0, 2));
	EXPECT_EQ(0, bare_committed(&eye, 0));
	ASSERT_EQ(0, rig_commit(&a));
	EXPECT_EQ(1, bare_committed(&eye, 0));
	EXPECT_EQ(0, bare_block_end(&b));
	EXPECT_EQ(2, bare_committed(&eye, 0));
}

RIG_TEST(committed, any_bytes_of_touched_and_untouched_pages)
{
	static unsigned char expected[4 * PAGE], got[4 * PAGE];

	for (size_t i = 0; i < sizeof(expected); i++)
		expected[i] = i % 251;
	ASSERT_EQ(sizeof(expected), pwrite(file, expected, sizeof(expected), 0));
	ASSERT_EQ(0, bare_begin(&a));
	memset(a.base + PAGE, 0xff, PAGE);
	EXPECT_EQ(expected[2 * PAGE], ((volatile unsigned char *)b.base)[2 * PAGE]);

	ASSERT_EQ(0, read_bytes(3, sizeof(got) - 8, got));
	EXPECT_EQ(0, memcmp(expected + 3, got, sizeof(got) - 8));
	EXPECT_EQ(0, got[sizeof(got) - 8]);
}

RIG_TEST(committed, bounds)
{
	char byte = 1;

	EXPECT_EQ(0, read_bytes(PAGES * PAGE, 0, NULL));
	EXPECT_EQ(-ERANGE, read_bytes(PAGES * PAGE, 1, &byte));
	EXPECT_EQ(-ERANGE, read_bytes(PAGES * PAGE + 1, 0, &byte));
	EXPECT_EQ(-ERANGE, read_bytes(1, UINT64_MAX, &byte));
	EXPECT_EQ(1, byte);
	EXPECT_EQ(0, read_bytes(PAGES * PAGE - 1, 1, &byte));
	EXPECT_EQ(0, byte);
}

RIG_TEST(committed, fills_no_holes)
{
	static char buffer[PAGES * PAGE];
	struct stat st;

	memset(buffer, 1, sizeof(buffer));
	ASSERT_EQ(0, read_bytes(0, sizeof(buffer), buffer));
	EXPECT_EQ(NULL, memchr(buffer, 1, sizeof(buffer)));
	ASSERT_EQ(0, snapshot_begin(&eye));
	ASSERT_EQ(0, read_bytes(0, sizeof(buffer), buffer));
	ASSERT_EQ(0, fstat(file, &st));
	EXPECT_EQ(0, st.st_blocks);
	EXPECT_EQ(0, bare_stats(&eye).touched_pages);
}

/* The buffer lies in another region, whose block stops the read between its two pages. */
RIG_TEST(committed, one_read_ignores_a_commit_in_its_midst)
{
	const int other = bare_file(2);
	struct bare buffer, holder;
	struct job *reader;

	ASSERT_EQ(0, bare_open(&buffer, other, 0) || bare_open(&holder, other, 0));
	ASSERT_EQ(0, bare_store(&a, 0, 10) || bare_store(&a, 1, 20));
	ASSERT_EQ(0, rig_block_store(&holder, 0, 0));
	reader = JOB(&eye, READ, read, 0, 2 * PAGE, (uintptr_t)buffer.base);
	rig_await(&holder, OCTM_WAITS_BLOCK, 1);

	ASSERT_EQ(0, rig_txn_store(&a, 0, 11) || bare_store(&a, 1, 21));
	ASSERT_EQ(0, rig_commit(&a));
	ASSERT_EQ(0, bare_block_end(&holder));
	ASSERT_EQ(0, job_finish(reader));
	EXPECT_EQ(10, bare_get(&buffer, 0));
	EXPECT_EQ(20, bare_get(&buffer, 1));
	bare_close(&buffer);
	bare_close(&holder);
}

RIG_TEST(committed, a_snapshot_spans_reads)
{
	long kept;

	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	ASSERT_EQ(0, snapshot_begin(&eye));
	EXPECT_EQ(-EBUSY, snapshot_begin(&eye));
	ASSERT_EQ(0, rig_commit(&a));
	ASSERT_EQ(0, snapshot_begin(&c));
	ASSERT_EQ(0, rig_txn_store(&a, 0, 2) || rig_commit(&a));
	ASSERT_EQ(0, rig_block_store(&b, 40, 3) || bare_block_end(&b));
	EXPECT_EQ(0, bare_committed(&eye, 0));
	EXPECT_EQ(0, bare_committed(&eye, 40));
	EXPECT_EQ(1, bare_committed(&c, 0));

	kept = rig_total("memory");
	ASSERT_EQ(0, snapshot_end(&eye));
	EXPECT_LE(2 * PAGE, kept - rig_total("memory"));
	EXPECT_EQ(-ENOENT, snapshot_end(&eye));
	EXPECT_EQ(2, bare_committed(&eye, 0));
	EXPECT_EQ(3, bare_committed(&eye, 40));
}

RIG_TEST(committed, a_snapshot_does_not_hide_plain_stores)
{
	ASSERT_EQ(0, snapshot_begin(&eye));
	ASSERT_EQ(0, bare_store(&a, 0, 1));
	EXPECT_EQ(1, bare_committed(&eye, 0));
}

RIG_TEST(committed, a_snapshot_hides_a_lane)
{
	for (int i = 1; i <= 6; i++) {
		ASSERT_EQ(0, rig_block_on(&a, rig_range(0, 2, OCTM_RANGE_WRITE)));
		ASSERT_EQ(0, bare_store(&a, 0, i));
		if (i == 4)
			MUST(!snapshot_begin(&eye));
		ASSERT_EQ(0, bare_store(&a, 1, i) || bare_block_end(&a));
	}
	EXPECT_EQ(3, bare_committed(&eye, 0));
	EXPECT_EQ(3, bare_committed(&eye, 1));
}

static atomic_bool stop;
static atomic_long transfers;

/* Keep four pages' sum at zero: by transactions, aborted ones, blocks and a lane in turn. */
static int64_t transfer(void *arg)
{
	const struct bare *own = arg;
	const uint64_t first = own == &a ? 0 : 2;
	volatile int64_t *words = (volatile int64_t *)(own->base + first * PAGE);

	for (int i = 0; !stop; i = (i + 1) % 8, transfers++) {
		MUST(!(i < 2 ? bare_begin(own) :
			       rig_block_on(own, rig_range(first, 2, OCTM_RANGE_WRITE))));
		words[0]--;
		if (!i) {
			MUST(!bare_abort(own, 0) && !bare_ack(own));
			continue;
		}
		words[WORDS]++;
		MUST(!(i < 2 ? rig_commit(own) : bare_block_end(own)));
	}
	return words[WORDS];
}

RIG_TEST(committed, consistent_while_others_commit)
{
	struct job *first = job_run(transfer, &a), *second = job_run(transfer, &b);
	static int64_t words[4 * WORDS];

	for (int i = 0; i < 500 || transfers < 2000; i++) {
		ASSERT_EQ(0, read_bytes(0, sizeof(words), words));
		ASSERT_EQ(0, words[0] + words[WORDS]);
		ASSERT_EQ(0, words[2 * WORDS] + words[3 * WORDS]);
		ASSERT_EQ(0, snapshot_begin(&eye));
		ASSERT_EQ(0, bare_committed(&eye, 1) + bare_committed(&eye, 0));
		ASSERT_EQ(0, snapshot_end(&eye));
	}
	stop = true;
	EXPECT_LT(1000, job_finish(first) + job_finish(second));
}

TEST_HARNESS_MAIN
