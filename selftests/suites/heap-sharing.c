// SPDX-License-Identifier: MIT
/* The heap among several participants: who merges, and who must not. */

#include <kselftest_harness.h>

#include "heaps.h"

#define PAGES	1024
#define USABLE	928
#define CROWD	40

FIXTURE(heap)
{
	int file;
	struct otm_region *plain;
	struct otm_region *txns[CROWD];
};

FIXTURE_SETUP(heap)
{
	self->file = bare_file(PAGES);
	self->plain = heaps_open(self->file, 0);
}

FIXTURE_TEARDOWN(heap)
{
	close(self->file);
}

/* The even ones commit, and the odd ones abort. */
static int end(struct otm_region *region, int nth)
{
	return nth % 2 ? otm_rollback(region, 0) : otm_commit(region);
}

TEST_F_TIMEOUT(heap, first_allocations_and_roots_merge_nobody, HEAP_TIMEOUT)
{
	struct otm_heap_usage usage;
	uint64_t offset;
	char name[16];

	for (int i = 0; i < CROWD; i++) {
		struct otm_region *txn = heaps_open_in_txn(self->file);

		self->txns[i] = txn;
		snprintf(name, sizeof(name), "root %d", i);
		ASSERT_EQ(-ENOENT, otm_root_find(txn, "absent", &offset, NULL));
		ASSERT_EQ(1, otm_root(txn, name, 8, &offset));
		ASSERT_EQ(0, otm_write(txn, heaps_alloc(txn, 8, 0), &i, sizeof(i)));
		ASSERT_EQ(0, otm_write(txn, heaps_alloc(txn, 8, OTM_PACKED), &i, sizeof(i)));
	}
	ASSERT_EQ(1, otm_root(self->plain, "plain", 8, &offset));
	heaps_alloc(self->plain, 8, OTM_PACKED);
	heaps_alloc(self->plain, 20 * PAGE, 0);
	EXPECT_EQ(0, heaps_entanglements(self->plain));
	EXPECT_EQ(1, heaps_usage(self->plain).objects);

	for (int i = 0; i < CROWD; i++)
		ASSERT_EQ(0, end(self->txns[i], i));
	usage = heaps_usage(self->plain);
	EXPECT_EQ(CROWD / 2 + 1, usage.objects);
	EXPECT_EQ(CROWD / 2 + 1, usage.packed);
	EXPECT_EQ(CROWD / 2 + 1, usage.roots);
}

TEST_F_TIMEOUT(heap, frees_of_neighbours_merge_nobody_and_lose_nothing, HEAP_TIMEOUT)
{
	uint64_t objects[CROWD], slots[CROWD];
	struct otm_heap_usage usage;

	for (int i = 0; i < CROWD; i++) {
		objects[i] = heaps_alloc(self->plain, (1 + i % 3) * PAGE, 0);
		slots[i] = heaps_alloc(self->plain, 32, OTM_PACKED);
	}
	for (int i = 0; i < CROWD; i++) {
		self->txns[i] = heaps_open_in_txn(self->file);
		ASSERT_EQ(0, otm_free(self->txns[i], objects[i]));
		ASSERT_EQ(0, otm_free(self->txns[i], slots[i]));
	}
	for (int i = 0; i < CROWD; i++)
		ASSERT_EQ(0, end(self->txns[i], i));
	EXPECT_EQ(0, heaps_entanglements(self->plain));
	usage = heaps_usage(self->plain);
	EXPECT_EQ(CROWD / 2, usage.objects);
	EXPECT_EQ(CROWD / 2, usage.packed);
	EXPECT_GT(usage.parked, 0);

	for (int i = 1; i < CROWD; i += 2) {
		ASSERT_EQ(0, otm_free(self->plain, objects[i]));
		ASSERT_EQ(0, otm_free(self->plain, slots[i]));
	}
	EXPECT_EQ(USABLE, heaps_fill(self->plain, 8, 0, NULL));
	EXPECT_EQ(0, heaps_usage(self->plain).parked);
}

TEST_F_TIMEOUT(heap, a_parked_free_cannot_be_repeated, HEAP_TIMEOUT)
{
	uint64_t object = heaps_alloc(self->plain, 8, 0);
	uint64_t slot = heaps_alloc(self->plain, 32, OTM_PACKED);
	struct otm_region *txn = heaps_open_in_txn(self->file);

	heaps_alloc(txn, 32, OTM_PACKED);
	ASSERT_EQ(0, otm_free(self->plain, object));
	ASSERT_EQ(0, otm_free(self->plain, slot));
	ASSERT_EQ(2, heaps_usage(self->plain).parked);
	for (int round = 0; round < 2; round++) {
		EXPECT_EQ(-EINVAL, otm_free(self->plain, object));
		EXPECT_EQ(-EINVAL, otm_free(self->plain, slot));
		EXPECT_EQ(-EINVAL, otm_free(self->plain, slot + 64));
		ASSERT_EQ(0, round ? 0 : otm_commit(txn));
	}
	EXPECT_EQ(0, heaps_entanglements(self->plain));
	EXPECT_EQ(1, heaps_usage(self->plain).packed);
}

/* The one double free that goes unreported must not take the slot's next owner with it. */
TEST_F_TIMEOUT(heap, a_free_parked_out_of_sight_is_harmless_to_repeat, HEAP_TIMEOUT)
{
	uint64_t slot = heaps_alloc(self->plain, OTM_PACKED_MAX, OTM_PACKED);

	for (int i = 0; i < 4; i++) {
		self->txns[i] = heaps_open_in_txn(self->file);
		heaps_alloc(self->txns[i], OTM_PACKED_MAX, OTM_PACKED);
	}
	ASSERT_EQ(0, otm_free(self->plain, slot));
	for (int i = 0; i < 4; i++)
		ASSERT_EQ(0, i ? otm_rollback(self->txns[i], 0) : otm_commit(self->txns[i]));
	ASSERT_EQ(0, otm_free(self->plain, slot));
	ASSERT_EQ(1, heaps_usage(self->plain).parked);

	EXPECT_EQ(2 * USABLE - 1, heaps_fill(self->plain, OTM_PACKED_MAX, OTM_PACKED, NULL));
	EXPECT_EQ(2 * USABLE, heaps_usage(self->plain).packed);
}

TEST_F_TIMEOUT(heap, a_slab_emptied_while_its_table_is_claimed_comes_back, HEAP_TIMEOUT)
{
	uint64_t first = heaps_alloc(self->plain, OTM_PACKED_MAX, OTM_PACKED);
	uint64_t second = heaps_alloc(self->plain, OTM_PACKED_MAX, OTM_PACKED);
	struct otm_region *txn = heaps_open_in_txn(self->file);

	heaps_alloc(txn, 8, 0);
	ASSERT_EQ(0, otm_free(self->plain, first));
	ASSERT_EQ(0, otm_free(self->plain, second));
	EXPECT_EQ(0, heaps_entanglements(self->plain));
	EXPECT_GT(heaps_usage(self->plain).parked, 0);
	ASSERT_EQ(0, otm_rollback(txn, 0));
	EXPECT_EQ(USABLE, heaps_fill(self->plain, 8, 0, NULL));
}

TEST_F_TIMEOUT(heap, more_frees_are_parked_than_one_table_holds, HEAP_TIMEOUT)
{
	struct otm_region *reader = heaps_open_in_txn(self->file);
	uint64_t slots[500], value;

	for (size_t i = 0; i < ARRAY_SIZE(slots); i++)
		slots[i] = heaps_alloc(self->plain, 16, OTM_PACKED);
	for (size_t i = 0; i < ARRAY_SIZE(slots); i++)
		ASSERT_EQ(0, otm_read(reader, slots[i], &value, sizeof(value)));
	for (size_t i = 0; i < ARRAY_SIZE(slots); i++)
		ASSERT_EQ(0, otm_free(self->plain, slots[i]));
	EXPECT_EQ(0, heaps_entanglements(self->plain));
	EXPECT_EQ(ARRAY_SIZE(slots), heaps_usage(self->plain).parked);
	ASSERT_EQ(0, otm_commit(reader));
	EXPECT_EQ(USABLE, heaps_fill(self->plain, 8, 0, NULL));
}

TEST_F_TIMEOUT(heap, freeing_a_tentative_object_merges_with_its_maker, HEAP_TIMEOUT)
{
	/* A page, a slot of a new slab, and a slot of an old one. */
	for (int kind = 0; kind < 3; kind++) {
		struct otm_region *maker = heaps_open_in_txn(self->file);
		struct otm_region *freer = heaps_open_in_txn(self->file);

		if (kind == 2)
			heaps_alloc(self->plain, 8, OTM_PACKED);
		ASSERT_EQ(0, otm_free(freer, heaps_alloc(maker, 8, kind ? OTM_PACKED : 0)));
		ASSERT_EQ(0, otm_vote(maker));
		ASSERT_EQ(0, otm_commit(freer));
		EXPECT_EQ(kind + 1, heaps_entanglements(self->plain));
		EXPECT_EQ(0, heaps_usage(self->plain).objects);
		EXPECT_EQ(kind == 2, heaps_usage(self->plain).packed);
	}
}

TEST_F_TIMEOUT(heap, two_transactions_cannot_both_free_one_object, HEAP_TIMEOUT)
{
	for (unsigned int flags = 0; flags <= OTM_PACKED; flags++) {
		uint64_t object = heaps_alloc(self->plain, 8, flags);

		EXPECT_EQ(0, otm_free(heaps_open_in_txn(self->file), object));
		EXPECT_EQ(-EINVAL, otm_free(heaps_open_in_txn(self->file), object));
	}
}

TEST_F_TIMEOUT(heap, a_freed_page_that_is_still_claimed_is_passed_over, HEAP_TIMEOUT)
{
	struct otm_region *reader = heaps_open_in_txn(self->file);
	uint64_t value, object = heaps_alloc(self->plain, 2 * PAGE, 0);

	ASSERT_EQ(0, otm_read(reader, object + PAGE, &value, sizeof(value)));
	ASSERT_EQ(0, otm_free(self->plain, object));
	EXPECT_EQ(object + 2 * PAGE, heaps_alloc(self->plain, 2 * PAGE, 0));
	EXPECT_EQ(0, heaps_entanglements(self->plain));
}

TEST_F_TIMEOUT(heap, with_every_table_claimed_the_answer_is_busy, HEAP_TIMEOUT)
{
	int file = bare_file(16);
	struct otm_region *plain = heaps_open(file, 0), *txn = heaps_open_in_txn(file);
	uint64_t offset, object = heaps_alloc(plain, 8, 0);

	heaps_alloc(heaps_open_in_txn(file), 8, 0);
	heaps_alloc(txn, 8, 0);
	EXPECT_EQ(-EBUSY, otm_alloc(plain, 8, 0, &offset));
	EXPECT_EQ(-EBUSY, otm_root(plain, "root", 8, &offset));
	EXPECT_EQ(-EBUSY, otm_free(plain, object));
	EXPECT_EQ(0, heaps_entanglements(plain));
	ASSERT_EQ(0, otm_commit(txn));
	EXPECT_EQ(0, otm_free(plain, object));
	EXPECT_EQ(1, heaps_usage(plain).objects);
}

TEST_F_TIMEOUT(heap, an_unfinished_block_holds_up_no_allocation, HEAP_TIMEOUT)
{
	struct otm_region *slow = heaps_open(self->file, 0);

	ASSERT_EQ(0, otm_block_begin(slow, NULL));
	heaps_alloc(slow, 8, 0);
	heaps_alloc(self->plain, 8, 0);
	ASSERT_EQ(0, otm_block_end(slow));
	EXPECT_EQ(2, heaps_usage(self->plain).objects);
}

TEST_F_TIMEOUT(heap, looking_up_a_root_claims_nothing, HEAP_TIMEOUT)
{
	struct otm_region *a = heaps_open_in_txn(self->file), *b = heaps_open_in_txn(self->file);
	uint64_t root, offset;

	ASSERT_EQ(1, otm_root(self->plain, "root", 8, &root));
	heaps_alloc(a, 8, 0);
	ASSERT_EQ(0, otm_root(a, "root", 8, &offset));
	ASSERT_EQ(0, otm_write(a, offset, &root, sizeof(root)));
	EXPECT_EQ(0, otm_root(b, "root", 8, &offset));
	EXPECT_EQ(0, otm_root_find(self->plain, "root", &offset, NULL));
	EXPECT_EQ(root, offset);
	EXPECT_EQ(0, heaps_entanglements(self->plain));
}

TEST_F_TIMEOUT(heap, two_creators_of_one_root_share_it_and_its_fate, HEAP_TIMEOUT)
{
	struct otm_region *a = heaps_open_in_txn(self->file), *b = heaps_open_in_txn(self->file);
	struct otm_region *observer = heaps_open(self->file, OTM_RDONLY);
	uint64_t first, second;

	ASSERT_EQ(1, otm_root(a, "root", 8, &first));
	ASSERT_EQ(0, otm_root(b, "root", 8, &second));
	EXPECT_EQ(first, second);
	EXPECT_EQ(-ENOENT, otm_root_find(observer, "root", &second, NULL));
	ASSERT_EQ(0, otm_rollback(a, 0));
	EXPECT_EQ(-ECANCELED, otm_commit(b));
	EXPECT_EQ(-ENOENT, otm_root_find(self->plain, "root", &second, NULL));
}

#define RACERS	4
#define NAMES	30

/* Each root counts its visitors, and its creators in the upper half. */
static int visit(struct otm_region *region, void *name)
{
	uint64_t offset;
	int created = otm_root(region, name, sizeof(uint64_t), &offset);

	if (created < 0)
		return created;
	*(uint64_t *)otm_at(region, offset, sizeof(uint64_t)) += 1 + ((uint64_t)created << 32);
	return 0;
}

/* Having allocated, each racer has a table of its own to put the name in. */
static int allocate_and_visit(struct otm_region *region, void *name)
{
	uint64_t offset;

	return otm_alloc(region, 8, 0, &offset) ?: otm_isolated(region, visit, name);
}

TEST_F_TIMEOUT(heap, racing_processes_create_each_root_once, HEAP_TIMEOUT)
{
	uint64_t offset;
	char name[16];
	int status;

	for (int racer = 0; racer < RACERS; racer++) {
		if (fork())
			continue;
		for (int i = 0; i < NAMES; i++) {
			snprintf(name, sizeof(name), "%d", i);
			if (otm_atomic(self->plain, allocate_and_visit, NULL, name))
				_exit(1);
		}
		_exit(0);
	}
	while (wait(&status) > 0)
		ASSERT_EQ(0, status);
	EXPECT_EQ(NAMES, heaps_usage(self->plain).roots);
	for (int i = 0; i < NAMES; i++) {
		snprintf(name, sizeof(name), "%d", i);
		ASSERT_EQ(0, otm_root_find(self->plain, name, &offset, NULL));
		ASSERT_EQ(RACERS + (1ULL << 32), *(uint64_t *)otm_at(self->plain, offset, 8));
	}
}

TEST_F_TIMEOUT(heap, an_observer_validates_its_snapshot, HEAP_TIMEOUT)
{
	struct otm_region *observer = heaps_open(self->file, OTM_RDONLY);

	heaps_alloc(self->plain, 8, 0);
	ASSERT_EQ(0, otm_snapshot_begin(observer));
	heaps_alloc(self->plain, 30 * PAGE, 0);
	EXPECT_EQ(1, heaps_usage(observer).objects);
	ASSERT_EQ(0, otm_snapshot_end(observer));
	EXPECT_EQ(2, heaps_usage(observer).objects);
}

#define ACTORS	6
#define OWNED	24

struct actor {
	struct otm_region *region;
	uint64_t now[OWNED], committed[OWNED];
};

static uint64_t count_committed(const struct actor *actors)
{
	uint64_t count = 0;

	for (int i = 0; i < ACTORS * OWNED; i++)
		count += !!actors[i / OWNED].committed[i % OWNED];
	return count;
}

/* Nobody touches an object, so any merge would be the heap's doing. */
TEST_F_TIMEOUT(heap, random_transactions_agree_with_a_model, HEAP_TIMEOUT)
{
	static const uint64_t sizes[] = { 16, 32, 1000, OTM_PACKED_MAX, PAGE, 3 * PAGE, 9 * PAGE };
	int file = bare_file(1 << 14);
	struct actor actors[ACTORS] = { 0 };
	struct otm_heap_usage usage;
	unsigned int seed = 1;

	for (int i = 0; i < ACTORS; i++)
		actors[i].region = heaps_open_in_txn(file);
	for (int step = 0; step < 2000; step++) {
		struct actor *actor = &actors[rand_r(&seed) % ACTORS];
		uint64_t *object = &actor->now[rand_r(&seed) % OWNED];
		int choice = rand_r(&seed) % 40;

		if (choice < 3) {
			ASSERT_EQ(0, end(actor->region, choice));
			memcpy(choice % 2 ? actor->now : actor->committed,
			       choice % 2 ? actor->committed : actor->now, sizeof(actor->now));
			usage = heaps_usage(actor->region);
			ASSERT_EQ(count_committed(actors), usage.objects + usage.packed);
			ASSERT_EQ(0, otm_begin(actor->region, NULL));
		} else if (*object) {
			ASSERT_EQ(0, otm_free(actor->region, *object));
			*object = 0;
		} else {
			*object = heaps_alloc(actor->region, sizes[choice % ARRAY_SIZE(sizes)],
					      OTM_PACKED);
		}
	}
	EXPECT_EQ(0, heaps_entanglements(actors[0].region));
}

TEST_HARNESS_MAIN
