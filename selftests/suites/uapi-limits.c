// SPDX-License-Identifier: MIT
/* Each limit, for a region and for a user; and large transactions, whose cost is counted. */

#include <stdlib.h>

#include "rig_suite.h"

#define LIMIT 3

/* Use one more of a resource, for a participant that has just attached. */
static int attach_only(const struct bare *own __attribute__((unused)),
		       int region __attribute__((unused)))
{
	return 0;
}

static int begin(const struct bare *own, int region __attribute__((unused)))
{
	const int err = bare_begin(own);

	MUST(own->status->state == (err ? OCTM_STATE_PLAIN : OCTM_STATE_PRIMARY));
	return err;
}

static uint64_t next_page;

static int claim(const struct bare *own, int region __attribute__((unused)))
{
	return bare_begin(own) ?: (int)bare_get(own, next_page++);
}

static int store(const struct bare *own, int region)
{
	const int err = rig_txn_store(own, next_page, 1);

	MUST(own->status->state == OCTM_STATE_PRIMARY && rig_file_word(region, next_page++) == !err);
	return err;
}

/* The writer's block works whether or not the snapshot gets its copy. */
static int keep(const struct bare *own, int region)
{
	struct bare writer;

	MUST(!bare_call(own, OCTM_IOC_SNAPSHOT_BEGIN, NULL) && !bare_open(&writer, region, 0));
	MUST(!rig_block_store(&writer, 0, 0) && !bare_block_end(&writer));
	bare_close(&writer);
	return (int)bare_committed(own, 0);
}

struct quota {
	const char *name;
	int (*use)(const struct bare *own, int region);
	uint32_t attach;
	int error;
};

FIXTURE(quota) {};
FIXTURE_VARIANT(quota) {
	struct quota quota;
};

FIXTURE_VARIANT_ADD(quota, participants) { { "participants", attach_only, 0, EUSERS } };
FIXTURE_VARIANT_ADD(quota, observers) {
	{ "observers", attach_only, OCTM_ATTACH_OBSERVER, EUSERS }
};

FIXTURE_VARIANT_ADD(quota, transactions) { { "transactions", begin, 0, EDQUOT } };
FIXTURE_VARIANT_ADD(quota, pages) { { "pages", claim, 0, EDQUOT } };
FIXTURE_VARIANT_ADD(quota, undo_pages) { { "undo_pages", store, 0, EDQUOT } };
FIXTURE_VARIANT_ADD(quota, snapshot_pages) { { "snapshot_pages", keep, 0, ENOBUFS } };
RIG_FIXTURE(quota);

static int take(const struct quota *quota, struct bare *own, int region, uid_t user)
{
	int err;

	MUST(!seteuid(user));
	err = bare_open(own, region, quota->attach);
	MUST(!seteuid(0));
	return err ?: quota->use(own, region);
}

static int take_briefly(const struct quota *quota, int region, uid_t user)
{
	struct bare own;
	const int err = take(quota, &own, region, user);

	bare_close(&own);
	return err;
}

static void exhaust(struct __test_metadata *_metadata, const struct quota *quota,
		    bool per_user)
{
	const int region = bare_file(PAGES), other = bare_file(PAGES);
	struct bare takers[LIMIT];
	char name[64];

	snprintf(name, sizeof(name), "%s_%s", per_user ? "user" : "region", quota->name);
	rig_set_param(name, LIMIT);
	for (int i = 0; i < LIMIT; i++)
		MUST(!take(quota, &takers[i], region, NOBODY));
	EXPECT_EQ(-quota->error, take_briefly(quota, region, NOBODY));
	EXPECT_EQ(per_user ? -quota->error : 0, take_briefly(quota, other, NOBODY));
	EXPECT_EQ(per_user ? 0 : -quota->error, take_briefly(quota, region, NOBODY - 1));

	/* Refusals have used nothing up, and what is given back can be had again. */
	bare_close(&takers[0]);
	EXPECT_EQ(0, take(quota, &takers[0], region, NOBODY));
	rig_set_param(name, LIMIT + 1);
	EXPECT_EQ(0, take_briefly(quota, region, NOBODY));
	for (int i = 0; i < LIMIT; i++)
		bare_close(&takers[i]);
}

RIG_TEST(quota, of_a_region)
{
	exhaust(_metadata, &variant->quota, false);
}

RIG_TEST(quota, of_a_user)
{
	exhaust(_metadata, &variant->quota, true);
}

FIXTURE(limit) {};
RIG_FIXTURE(limit);

RIG_TEST(limit, of_nesting)
{
	rig_set_param("depth", LIMIT);
	ASSERT_EQ(0, bare_block_begin(&a));
	for (int i = 1; i <= LIMIT; i++)
		MUST(!BARE(&a, BRANCH, branch, .op = OCTM_BRANCH_BEGIN) && !bare_store(&a, 0, i));
	EXPECT_EQ(-ELOOP, BARE(&a, BRANCH, branch, .op = OCTM_BRANCH_BEGIN));
	ASSERT_EQ(0, BARE(&a, BRANCH, branch, .op = OCTM_BRANCH_UNDO));
	EXPECT_EQ(LIMIT - 1, bare_get(&a, 0));
}

RIG_TEST(limit, of_pages_for_blocks_and_declarations)
{
	rig_set_param("region_pages", LIMIT);
	EXPECT_EQ(-EDQUOT, rig_begin_on(&a, rig_range(0, LIMIT + 1, 0)));
	EXPECT_EQ(-EDQUOT, rig_block_on(&a, rig_range(0, LIMIT + 1, 0)));
	ASSERT_EQ(0, rig_block_on(&a, rig_range(0, LIMIT, 0)));
	EXPECT_EQ(-EDQUOT, BARE(&a, HOLD, hold, .offset = LIMIT * PAGE));
	EXPECT_EQ(-EDQUOT, bare_store(&a, LIMIT, 1));
	EXPECT_EQ(0, bare_store(&b, LIMIT, 1));
	EXPECT_EQ(0, bare_store(&a, 0, 1) || bare_block_end(&a));
}

RIG_TEST(limit, lowering_one_takes_nothing_away)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1) || bare_store(&a, 1, 1));
	rig_set_param("region_undo_pages", 0);
	EXPECT_EQ(-EDQUOT, bare_store(&a, 2, 1));
	EXPECT_EQ(0, bare_get(&a, 3));
	EXPECT_EQ(0, bare_store(&b, 1, 2) || rig_commit(&a));
	EXPECT_EQ(2, bare_committed(&eye, 1));
}

struct cost {
	uint64_t steps;		/* calls, faults, revocations and copies */
	long bytes;		/* of the module's memory, at the most */
};

static uint64_t steps_of(const struct bare *bare)
{
	const struct octm_stats stats = bare_stats(bare);

	return stats.ioctls + stats.faults + stats.revocations + stats.copies;
}

/* Each stores to a page of its own, after joining a's transaction or before merging with it. */
static struct cost crowd(uint32_t count, bool merge)
{
	struct bare *members = calloc(count, sizeof(*members));
	struct octm_txn_info info;
	struct cost cost = {};
	uint64_t id;

	cast_move(bare_file(count + 1));
	cost.bytes = -rig_total("memory");
	MUST(members && !rig_txn_store(&a, count, 1));
	id = a.status->txn;
	for (uint32_t i = 0; i < count; i++) {
		MUST(!bare_open(&members[i], file, 0));
		MUST(!(merge ? rig_txn_store(&members[i], i, 2) : 0));
		MUST(bare_get(&members[i], count) == 1 && !bare_store(&members[i], i, 2));
		/* The smaller side of a merge is the one that is renamed. */
		MUST(a.status->txn == id);
	}
	info = rig_txn(&eye, members[count - 1].status->txn);
	MUST(info.members == count + 1 && info.merges == (merge ? count : 0));
	cost.bytes += rig_total("memory");

	for (uint32_t i = 0; merge && i < count; i++)
		MUST(bare_vote(&members[i]) == 1);
	MUST(!(merge ? bare_vote(&a) : bare_abort(&a, 7)));
	for (uint32_t i = 0; i < count; i++) {
		MUST(merge ? members[i].status->state == OCTM_STATE_COMMITTED :
			     rig_aborted(&members[i], OCTM_CAUSE_MEMBER, 7));
		MUST(rig_file_word(file, i) == (merge ? 2 : 0));
		cost.steps += steps_of(&members[i]);
		bare_close(&members[i]);
	}
	free(members);
	return cost;
}

/* Store to every page by a fault and abort; then declare them all, store and commit. */
static struct cost sweep(uint32_t pages)
{
	struct cost cost;

	cast_move(bare_file(pages));
	cost.bytes = -rig_total("memory");
	MUST(!bare_begin(&a));
	for (uint64_t page = 0; page < pages; page++)
		*(volatile int64_t *)(a.base + page * PAGE) = -1;
	MUST(rig_txn(&eye, a.status->txn).undo_pages == pages);
	cost.bytes += rig_total("memory");
	MUST(!bare_abort(&a, 0) && !bare_ack(&a) && bare_stats(&a).revocations == 1);

	MUST(!rig_begin_on(&a, rig_range(0, pages, OCTM_RANGE_WRITE)));
	for (uint64_t page = 0; page < pages; page++)
		*(volatile int64_t *)(a.base + page * PAGE) += (int64_t)page;
	MUST(!rig_commit(&a) && bare_stats(&a).faults == pages);
	for (uint64_t page = 0; page < pages; page++)
		MUST(*(volatile uint64_t *)(a.base + page * PAGE) == page);
	cost.steps = steps_of(&a);
	return cost;
}

static void expect_linear(struct __test_metadata *_metadata, struct cost tenth, struct cost whole)
{
	TH_LOG("%ju steps and %ld bytes; for ten times as much, %ju and %ld",
	       (uintmax_t)tenth.steps, tenth.bytes, (uintmax_t)whole.steps, whole.bytes);
	EXPECT_GE(11 * tenth.steps, whole.steps);
	EXPECT_GE(11 * tenth.bytes, whole.bytes);
}

TEST_F_TIMEOUT(limit, a_thousand_participants, 5 * HANG_SECONDS)
{
	const struct cost tenth = crowd(100, false);

	expect_linear(_metadata, tenth, crowd(1000, false));
}

TEST_F_TIMEOUT(limit, a_thousand_merges, 5 * HANG_SECONDS)
{
	const struct cost tenth = crowd(100, true);

	expect_linear(_metadata, tenth, crowd(1000, true));
}

TEST_F_TIMEOUT(limit, a_transaction_of_65536_pages, 5 * HANG_SECONDS)
{
	const struct cost tenth = sweep(6554), whole = sweep(65536);

	expect_linear(_metadata, tenth, whole);
	EXPECT_GT(65536 * PAGE * 11 / 10, whole.bytes);
}

TEST_HARNESS_MAIN
