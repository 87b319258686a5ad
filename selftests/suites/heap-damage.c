// SPDX-License-Identifier: MIT
/* A damaged heap is an error, and never a crash or a hang. */

#include <kselftest_harness.h>

#include "../../libotm-user/src/heap/format.h"
#include "heaps.h"

#define PAGES 32

/* All of this is recorded in the first table, but the notes, which are in the second. */
FIXTURE(heap)
{
	int file;
	struct otm_region *region;
	struct heap_table *tables;
	struct heap_slab *slab;
	uint64_t root, object, slot, parked_object, parked_slot;
};

FIXTURE_SETUP(heap)
{
	struct otm_region *txn;

	self->file = bare_file(PAGES);
	self->region = heaps_open(self->file, 0);
	ASSERT_EQ(1, otm_root(self->region, "root", 8, &self->root));
	self->object = heaps_alloc(self->region, 2 * PAGE, 0);
	self->parked_object = heaps_alloc(self->region, 8, 0);
	self->slot = heaps_alloc(self->region, 32, OTM_PACKED);
	self->parked_slot = heaps_alloc(self->region, 32, OTM_PACKED);

	txn = heaps_open_in_txn(self->file);
	heaps_alloc(txn, 32, OTM_PACKED);
	ASSERT_EQ(0, otm_free(self->region, self->parked_object));
	ASSERT_EQ(0, otm_free(self->region, self->parked_slot));
	ASSERT_EQ(0, otm_rollback(txn, 0));
	ASSERT_EQ(2, heaps_usage(self->region).parked);
	self->tables = otm_base(self->region);
	self->slab = otm_at(self->region, self->slot / PAGE * PAGE, PAGE);
}

FIXTURE_TEARDOWN(heap)
{
	close(self->file);
}

/* The format is permanent. */
TEST_F_TIMEOUT(heap, the_bytes_are_as_documented, HEAP_TIMEOUT)
{
	const char *base = otm_base(self->region);

	EXPECT_EQ(0, memcmp(base, "OTMHEAP1\1\0\0\0\0\20\0\0\0\0\0\0\1\0\0\0\1\0\0\0\0\0\0", 32));
	EXPECT_EQ(0, memcmp(base + PAGE + 64, &self->parked_object, 8));
	EXPECT_STREQ("root", base + 2048);
	EXPECT_EQ(0, memcmp(base + 3072, "\x02\x81\x03\x01\x21\0", 7));
	EXPECT_EQ(2 * PAGE, self->root);
	EXPECT_EQ(7 * PAGE - 113ULL * 32, self->slot);
}

TEST_F_TIMEOUT(heap, another_version_or_other_data_is_left_alone, HEAP_TIMEOUT)
{
	static const uint64_t magics[] = { HEAP_MAGIC, 42, 0 };
	static const int errors[] = { -EPROTONOSUPPORT, -EUCLEAN, -EUCLEAN };
	uint64_t offset;

	for (size_t i = 0; i < ARRAY_SIZE(errors); i++) {
		struct heap_table before;

		self->tables->version = HEAP_VERSION + 1;
		self->tables->magic = magics[i];
		before = *self->tables;
		EXPECT_EQ(errors[i], otm_alloc(self->region, 8, 0, &offset));
		EXPECT_EQ(errors[i], otm_alloc(self->region, 32, OTM_PACKED, &offset));
		EXPECT_EQ(errors[i], otm_free(self->region, self->object));
		EXPECT_EQ(errors[i], otm_root(self->region, "root", 8, &offset));
		EXPECT_EQ(errors[i], otm_heap_check(self->region, NULL));
		EXPECT_EQ(0, memcmp(&before, self->tables, sizeof(before)));
	}
}

/* Damage one field, see the validator blame @page, and mend it. */
#define EXPECT_BLAME(page, field, value)					\
	do {									\
		__typeof__(&(field)) place = &(field);				\
		__typeof__(*place) old = *place;				\
										\
		*place = (value);						\
		EXPECT_EQ(-EUCLEAN, otm_heap_check(self->region, &usage));	\
		EXPECT_EQ((page) * PAGE, usage.damage);				\
		*place = old;							\
	} while (0)

TEST_F_TIMEOUT(heap, the_validator_names_the_damaged_page, HEAP_TIMEOUT)
{
	struct heap_table *tables = self->tables;
	struct otm_heap_usage usage;

	EXPECT_BLAME(0, tables[0].group, 1);
	EXPECT_BLAME(0, tables[0].nr_roots, 0);
	EXPECT_BLAME(0, tables[0].nr_roots, 2);
	EXPECT_BLAME(0, tables[0].reserved[0], 1);
	EXPECT_BLAME(0, tables[0].states[7], PAGE_HEAD);
	EXPECT_BLAME(0, tables[0].roots[0].offset, PAGES * PAGE);
	EXPECT_BLAME(1, tables[1].nr_notes, TABLE_NOTES + 1);
	EXPECT_BLAME(1, tables[1].notes[0].offset, PAGE);
	EXPECT_BLAME(2, tables[0].roots[0].size, PAGE + 1);
	EXPECT_BLAME(2, tables[0].states[0], PAGE_HEAD);
	EXPECT_BLAME(3, tables[1].notes[0].offset, self->object);
	EXPECT_BLAME(4, tables[0].states[1], PAGE_HEAD);
	EXPECT_BLAME(5, tables[0].states[2], PAGE_FREE);
	EXPECT_BLAME(5, tables[0].states[3], PAGE_FREE);
	EXPECT_BLAME(5, *(uint64_t *)otm_at(self->region, self->parked_object, 8), 0);
	EXPECT_BLAME(6, tables[0].states[4], PAGE_ROOM);
	EXPECT_BLAME(6, self->slab->magic, 0);
	EXPECT_BLAME(6, self->slab->class, NR_CLASSES);
	EXPECT_BLAME(6, self->slab->used, 3);
	EXPECT_BLAME(6, self->slab->stamps[9], 1);
	EXPECT_BLAME(7, tables[0].states[5], 0x7f);
	EXPECT_BLAME(7, tables[0].states[5], PAGE_HEAD | PAGE_MORE);
	EXPECT_EQ(0, otm_heap_check(self->region, NULL));
}

static bool is_sane(int result)
{
	static const int errors[] = {
		EUCLEAN, EPROTONOSUPPORT, EINVAL, EPERM, ERANGE, ENOSPC, EBUSY, EEXIST,
	};

	for (size_t i = 0; i < ARRAY_SIZE(errors); i++)
		if (result == -errors[i])
			return true;
	return result == 0 || result == 1;
}

TEST_F_TIMEOUT(heap, no_damaged_byte_does_worse_than_an_error, HEAP_TIMEOUT)
{
	const struct { uint64_t start, length; } spans[] = {
		{ 0, 32 }, { PAGE, 32 }, { PAGE + 64, 32 }, { 2048 + 44, 20 }, { 3072, 8 },
		{ PAGE + 3072, 8 }, { 6 * PAGE, 32 },
	};
	static char intact[PAGES * PAGE];
	char *base = otm_base(self->region);
	unsigned int noticed = 0;
	uint64_t offset;

	memcpy(intact, base, sizeof(intact));
	for (size_t i = 0; i < ARRAY_SIZE(spans); i++) {
		for (uint64_t step = 0; step < 3 * spans[i].length; step++) {
			int verdict;

			base[spans[i].start + step / 3] ^= "\x01\x80\xff"[step % 3];
			verdict = otm_heap_check(self->region, NULL);
			noticed += !!verdict;
			ASSERT_TRUE(is_sane(verdict));
			ASSERT_TRUE(is_sane(otm_root(self->region, "root", 8, &offset)));
			ASSERT_TRUE(is_sane(otm_alloc(self->region, 32, OTM_PACKED, &offset)));
			ASSERT_TRUE(is_sane(otm_free(self->region, self->slot)));
			ASSERT_TRUE(is_sane(otm_free(self->region, self->object)));
			ASSERT_TRUE(is_sane(otm_alloc(self->region, 10 * PAGE, 0, &offset)));
			memcpy(base, intact, sizeof(intact));
		}
	}
	EXPECT_GT(noticed, 300);
}

TEST_HARNESS_MAIN
