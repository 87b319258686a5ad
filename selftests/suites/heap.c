// SPDX-License-Identifier: MIT
/* The heap, as one participant sees it. */

#include <sys/stat.h>

#include <kselftest_harness.h>

#include "heaps.h"

#define PAGES		256
#define USABLE		224	/* the rest are tables */
#define LONGEST		112

FIXTURE(heap)
{
	int file;
	struct otm_region *region;
};

FIXTURE_SETUP(heap)
{
	self->file = bare_file(PAGES);
	self->region = heaps_open(self->file, 0);
}

FIXTURE_TEARDOWN(heap)
{
	close(self->file);
}

static bool is_all(const char *bytes, size_t length, char value)
{
	return bytes[0] == value && !memcmp(bytes, bytes + 1, length - 1);
}

static uint64_t resident(int file)
{
	struct stat st;

	return fstat(file, &st) ? UINT64_MAX : (uint64_t)st.st_blocks * 512;
}

TEST_F_TIMEOUT(heap, every_page_is_given_once_and_comes_back_zeroed, HEAP_TIMEOUT)
{
	uint64_t offsets[PAGES];

	EXPECT_EQ(USABLE, heaps_usage(self->region).free_pages);
	for (int round = 0; round < 2; round++) {
		ASSERT_EQ(USABLE, heaps_fill(self->region, 8, 0, offsets));
		for (int i = 0; i < USABLE; i++) {
			char *object = otm_at(self->region, offsets[i], PAGE);

			ASSERT_EQ(0, offsets[i] % PAGE);
			ASSERT_TRUE(is_all(object, PAGE, 0));
			memset(object, 0xff, PAGE);
		}
		EXPECT_EQ(USABLE, heaps_usage(self->region).objects);
		for (int i = 0; i < USABLE; i++)
			ASSERT_EQ(0, otm_free(self->region, offsets[i]));
		EXPECT_EQ(0, heaps_usage(self->region).used_pages);
	}
}

TEST_F_TIMEOUT(heap, the_largest_object_spans_groups_and_is_cleared_for_reuse, HEAP_TIMEOUT)
{
	uint64_t offset;

	EXPECT_EQ(-ENOSPC, otm_alloc(self->region, LONGEST * PAGE + 1, 0, &offset));
	EXPECT_EQ(-ENOSPC, otm_alloc(self->region, UINT64_MAX, 0, &offset));
	for (int round = 0; round < 2; round++) {
		char *object;

		offset = heaps_alloc(self->region, LONGEST * PAGE, 0);
		object = otm_at(self->region, offset, LONGEST * PAGE);
		EXPECT_TRUE(is_all(object, LONGEST * PAGE, 0));
		memset(object, 1, LONGEST * PAGE);
		EXPECT_EQ(LONGEST * PAGE, heaps_usage(self->region).bytes);
		ASSERT_EQ(0, otm_free(self->region, offset));
	}
}

TEST_F_TIMEOUT(heap, packed_objects_of_every_size_do_not_overlap, HEAP_TIMEOUT)
{
	enum { STEP = 7, COUNT = OTM_PACKED_MAX / STEP };
	uint64_t offsets[COUNT + 1];

	for (int round = 0; round < 2; round++) {
		for (size_t i = 1; i <= COUNT; i++) {
			offsets[i] = heaps_alloc(self->region, i * STEP, OTM_PACKED);
			ASSERT_EQ(0, offsets[i] % 16);
			ASSERT_NE(0, offsets[i] % PAGE);
			ASSERT_TRUE(is_all(otm_at(self->region, offsets[i], 1), i * STEP, 0));
			memset(otm_at(self->region, offsets[i], 1), (char)i | 1, i * STEP);
		}
		EXPECT_EQ(COUNT, heaps_usage(self->region).packed);
		for (size_t i = 1; i <= COUNT; i++) {
			ASSERT_TRUE(is_all(otm_at(self->region, offsets[i], 1), i * STEP,
					   (char)i | 1));
			ASSERT_EQ(0, otm_free(self->region, offsets[i]));
		}
		EXPECT_EQ(0, heaps_usage(self->region).used_pages);
	}
	EXPECT_EQ(0, heaps_alloc(self->region, OTM_PACKED_MAX + 1, OTM_PACKED) % PAGE);
}

TEST_F_TIMEOUT(heap, a_slot_freed_in_a_full_heap_is_found_and_zeroed, HEAP_TIMEOUT)
{
	uint64_t offsets[2 * PAGES];

	ASSERT_EQ(2 * USABLE, heaps_fill(self->region, OTM_PACKED_MAX, OTM_PACKED, offsets));
	memset(otm_at(self->region, offsets[77], 1), 1, OTM_PACKED_MAX);
	ASSERT_EQ(0, otm_free(self->region, offsets[77]));
	EXPECT_EQ(offsets[77], heaps_alloc(self->region, OTM_PACKED_MAX, OTM_PACKED));
	EXPECT_TRUE(is_all(otm_at(self->region, offsets[77], 1), OTM_PACKED_MAX, 0));
}

TEST_F_TIMEOUT(heap, bad_frees_are_errors_and_change_nothing, HEAP_TIMEOUT)
{
	uint64_t object = heaps_alloc(self->region, 2 * PAGE, 0);
	uint64_t slot = heaps_alloc(self->region, 32, OTM_PACKED);
	const uint64_t bad[] = {
		8, PAGE, object + 16, object + PAGE, slot + 16, slot + 32, slot - 32,
		slot / PAGE * PAGE, 100 * PAGE, 100 * PAGE + 64,
	};
	struct otm_heap_usage before, after;
	uint64_t root, last = heaps_alloc(self->region, 32, OTM_PACKED);

	ASSERT_EQ(0, otm_free(self->region, last));
	ASSERT_EQ(1, otm_root(self->region, "root", 8, &root));
	before = heaps_usage(self->region);
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		EXPECT_EQ(-EINVAL, otm_free(self->region, bad[i]));
	EXPECT_EQ(-EPERM, otm_free(self->region, root));
	EXPECT_EQ(-ERANGE, otm_free(self->region, PAGES * PAGE));
	EXPECT_EQ(-ERANGE, otm_free(self->region, UINT64_MAX));
	EXPECT_EQ(0, otm_free(self->region, 0));
	after = heaps_usage(self->region);
	EXPECT_EQ(0, memcmp(&before, &after, sizeof(before)));

	EXPECT_EQ(0, otm_free(self->region, object));
	EXPECT_EQ(-EINVAL, otm_free(self->region, object));
	EXPECT_EQ(0, otm_free(self->region, slot));
	EXPECT_EQ(-EINVAL, otm_free(self->region, slot));
}

TEST_F_TIMEOUT(heap, bad_arguments, HEAP_TIMEOUT)
{
	struct otm_region *observer = heaps_open(self->file, OTM_RDONLY);
	char name[OTM_ROOT_NAME_MAX + 2] = "";
	uint64_t offset;

	EXPECT_EQ(-EINVAL, otm_alloc(NULL, 8, 0, &offset));
	EXPECT_EQ(-EINVAL, otm_alloc(self->region, 0, 0, &offset));
	EXPECT_EQ(-EINVAL, otm_alloc(self->region, 8, 2, &offset));
	EXPECT_EQ(-EINVAL, otm_alloc(self->region, 8, 0, NULL));
	EXPECT_EQ(-EINVAL, otm_free(NULL, PAGE));
	EXPECT_EQ(-EINVAL, otm_heap_check(NULL, NULL));
	EXPECT_EQ(-EINVAL, otm_root(self->region, "", 8, &offset));
	EXPECT_EQ(-EINVAL, otm_root(self->region, NULL, 8, &offset));
	EXPECT_EQ(-EINVAL, otm_root(self->region, "a", 0, &offset));
	EXPECT_EQ(-EINVAL, otm_root_find(self->region, "a", NULL, NULL));
	EXPECT_EQ(-EACCES, otm_alloc(observer, 8, 0, &offset));
	EXPECT_EQ(-EACCES, otm_free(observer, 2 * PAGE));
	EXPECT_EQ(-EACCES, otm_root(observer, "a", 8, &offset));
	memset(name, 'x', OTM_ROOT_NAME_MAX + 1);
	EXPECT_EQ(-ENAMETOOLONG, otm_root(self->region, name, 8, &offset));
	EXPECT_EQ(0, heaps_usage(self->region).table_pages);
	EXPECT_EQ(1, otm_root(self->region, name + 1, 8, &offset));
}

TEST_F_TIMEOUT(heap, roots_are_found_by_name, HEAP_TIMEOUT)
{
	struct otm_region *observer = heaps_open(self->file, OTM_RDONLY);
	uint64_t offsets[40], offset, size;
	char name[16];

	EXPECT_EQ(-ENOENT, otm_root_find(self->region, "1", &offset, &size));
	for (int created = 1; created >= 0; created--) {
		for (size_t i = 0; i < ARRAY_SIZE(offsets); i++) {
			snprintf(name, sizeof(name), "%zu", i);
			ASSERT_EQ(created, otm_root(self->region, name, 100 + i, &offset));
			if (created)
				offsets[i] = offset;
			ASSERT_EQ(offsets[i], offset);
		}
	}
	EXPECT_EQ(-EEXIST, otm_root(self->region, "1", 8, &offset));
	EXPECT_EQ(0, otm_root_find(observer, "39", &offset, &size));
	EXPECT_EQ(offsets[39], offset);
	EXPECT_EQ(139, size);
	EXPECT_EQ(40, heaps_usage(observer).roots);
}

static int use_everything(struct otm_region *region, void *doomed)
{
	uint64_t offset;

	return otm_alloc(region, 3 * PAGE, 0, &offset) ?:
	       otm_alloc(region, 32, OTM_PACKED, &offset) ?:
	       otm_free(region, *(uint64_t *)doomed) ?: otm_root(region, "new", 8, &offset) - 1;
}

static int then_abort(struct otm_region *region, void *doomed)
{
	return use_everything(region, doomed) ?: otm_abort(region, 1);
}

static int then_retry(struct otm_region *region, void *doomed)
{
	return use_everything(region, doomed) ?: otm_retry(region);
}

static int give_seven(struct otm_region *region, void *unused)
{
	(void)region;
	(void)unused;
	return 7;
}

TEST_F_TIMEOUT(heap, each_construct_undoes_or_keeps_its_work, HEAP_TIMEOUT)
{
	uint64_t doomed = heaps_alloc(self->region, 8, 0);
	struct otm_heap_usage before = heaps_usage(self->region), after;

	EXPECT_EQ(-ECANCELED, otm_atomic(self->region, then_abort, NULL, &doomed));
	EXPECT_EQ(-ECANCELED, otm_isolated(self->region, then_abort, &doomed));
	EXPECT_EQ(7, otm_or_else(self->region, then_retry, &doomed, give_seven, NULL));
	ASSERT_EQ(0, otm_begin(self->region, NULL));
	EXPECT_EQ(0, use_everything(self->region, &doomed));
	ASSERT_EQ(0, otm_rollback(self->region, 0));
	ASSERT_EQ(0, otm_block_begin(self->region, NULL));
	EXPECT_EQ(0, use_everything(self->region, &doomed));
	ASSERT_EQ(0, otm_block_cancel(self->region));
	after = heaps_usage(self->region);
	EXPECT_EQ(0, memcmp(&before, &after, sizeof(before)));

	EXPECT_EQ(0, otm_atomic(self->region, use_everything, NULL, &doomed));
	after = heaps_usage(self->region);
	EXPECT_EQ(1, after.objects);
	EXPECT_EQ(1, after.packed);
	EXPECT_EQ(1, after.roots);
	EXPECT_EQ(4 * PAGE + 32, after.bytes);
}

TEST_F_TIMEOUT(heap, a_transaction_reuses_what_it_freed_and_survives_a_failure, HEAP_TIMEOUT)
{
	uint64_t offsets[PAGES], offset;

	ASSERT_EQ(USABLE, heaps_fill(self->region, 8, 0, offsets));
	ASSERT_EQ(0, otm_begin(self->region, NULL));
	ASSERT_EQ(0, otm_block_begin(self->region, NULL));
	EXPECT_EQ(-ENOSPC, otm_root(self->region, "no room", 8, &offset));
	ASSERT_EQ(0, otm_block_end(self->region));
	ASSERT_EQ(0, otm_free(self->region, offsets[50]));
	EXPECT_EQ(offsets[50], heaps_alloc(self->region, 8, 0));
	ASSERT_EQ(0, otm_commit(self->region));
	EXPECT_EQ(USABLE, heaps_usage(self->region).objects);
	EXPECT_EQ(-ENOENT, otm_root_find(self->region, "no room", &offset, NULL));
}

TEST_F_TIMEOUT(heap, a_grown_file_is_used_by_those_who_open_it_again, HEAP_TIMEOUT)
{
	struct otm_region *larger;
	uint64_t offset, root;

	ASSERT_EQ(USABLE, heaps_fill(self->region, 8, 0, NULL));
	ASSERT_EQ(0, ftruncate(self->file, (PAGES + 50) * PAGE + 100));
	EXPECT_EQ(USABLE, heaps_usage(self->region).objects);
	larger = heaps_open(self->file, 0);
	ASSERT_EQ(1, otm_root(larger, "far", 8, &root));
	EXPECT_EQ(50 - 32 - 1, heaps_fill(larger, 8, 0, NULL));
	EXPECT_EQ(0, heaps_usage(larger).free_pages);

	EXPECT_EQ(-ENOSPC, otm_alloc(self->region, 8, 0, &offset));
	EXPECT_EQ(-ERANGE, otm_root(self->region, "far", 8, &offset));
	EXPECT_EQ(-ERANGE, otm_free(self->region, root));
	EXPECT_EQ(-ERANGE, otm_heap_check(self->region, NULL));
}

TEST_F_TIMEOUT(heap, small_regions, HEAP_TIMEOUT)
{
	static const uint64_t usable[][2] = { { 1, 0 }, { 2, 0 }, { 3, 1 }, { 16, 14 }, { 17, 14 } };

	for (size_t i = 0; i < ARRAY_SIZE(usable); i++) {
		struct otm_region *region = heaps_open(bare_file(usable[i][0]), 0);

		EXPECT_EQ(usable[i][1], heaps_usage(region).free_pages);
		EXPECT_EQ(usable[i][1], heaps_fill(region, PAGE, 0, NULL));
	}
}

TEST_F_TIMEOUT(heap, a_sparse_terabyte_stays_sparse, HEAP_TIMEOUT)
{
	const uint64_t size = 1ULL << 30;
	int file = bare_file((1ULL << 40) / PAGE);
	struct otm_region *region = heaps_open(file, 0);
	uint64_t first = 0, offset;

	/* Freed pages keep their memory, so they must be the ones that are used again. */
	for (int i = 0; i < 1000; i++) {
		offset = heaps_alloc(region, 8, 0);
		ASSERT_EQ(0, otm_free(region, first));
		first = offset;
	}
	EXPECT_LE(resident(file), 16 * PAGE);

	for (int round = 0; round < 2; round++) {
		offset = heaps_alloc(region, size, 0);
		EXPECT_EQ(0, *(char *)otm_at(region, offset + size - 1, 1));
		*(char *)otm_at(region, offset + size - 1, 1) = 1;
		EXPECT_EQ(size + PAGE, heaps_usage(region).bytes);
		ASSERT_EQ(0, otm_free(region, offset));
	}
	EXPECT_LE(resident(file), size / 256);
}

struct node;
typedef OTM_REF(struct node) node_ref;

struct node {
	node_ref next;
	uint64_t values[3];
};

#define NODES	1000000
#define BATCH	10000

static int push_batch(struct otm_region *region, void *arg)
{
	struct node *head = OTM_GET(region, *(node_ref *)arg);

	for (int i = 0; i < BATCH; i++) {
		node_ref next = head->next;
		int err = OTM_NEW(region, &head->next, OTM_PACKED);

		if (err)
			return err;
		*OTM_GET(region, head->next) = (struct node){ next, { ++head->values[0] } };
	}
	return 0;
}

TEST_F_TIMEOUT(heap, a_million_nodes_fit_in_twice_their_size, HEAP_TIMEOUT)
{
	const uint64_t room = 2ULL * NODES * sizeof(struct node);
	int file = bare_file(room / PAGE);
	struct otm_region *region = heaps_open(file, 0);
	const struct node *node;
	uint64_t count = NODES;
	node_ref head;

	ASSERT_EQ(32, sizeof(struct node));
	ASSERT_EQ(1, OTM_ROOT(region, "list", &head));
	for (int i = 0; i < NODES / BATCH; i++)
		ASSERT_EQ(0, otm_isolated(region, push_batch, &head));
	for (node = OTM_GET(region, head); (node = OTM_GET(region, node->next)); count--)
		ASSERT_EQ(count, node->values[0]);
	EXPECT_EQ(0, count);
	EXPECT_EQ(NODES, heaps_usage(region).packed);
	TH_LOG("%.1f bytes a node", (double)resident(file) / NODES);
}

TEST_F_TIMEOUT(heap, offsets_and_addresses, HEAP_TIMEOUT)
{
	char *base = otm_base(self->region);

	EXPECT_EQ(base + PAGES * PAGE - 8, otm_at(self->region, PAGES * PAGE - 8, 8));
	EXPECT_EQ(NULL, otm_at(self->region, PAGES * PAGE - 8, 9));
	EXPECT_EQ(NULL, otm_at(self->region, 8, UINT64_MAX));
	EXPECT_EQ(NULL, otm_at(self->region, 0, 8));
	EXPECT_EQ(NULL, otm_at(heaps_open(self->file, OTM_RDONLY), 8, 8));
	EXPECT_EQ(PAGE, otm_offset(self->region, base + PAGE));
	EXPECT_EQ(0, otm_offset(self->region, base + PAGES * PAGE));
	EXPECT_EQ(0, otm_offset(self->region, NULL));
}

TEST_HARNESS_MAIN
