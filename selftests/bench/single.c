// SPDX-License-Identifier: MIT
/* The groups that one process runs alone. */

#include "bench.h"

#define RANDOM_DECLARED (CASE_RANDOM | CASE_DECLARED)
#define BULK_DECLARED	(CASE_BULK | CASE_DECLARED)

static const struct bench_case small[] = {
	{ "small/octm-declared", WAY(octm), 2000, 0, CASE_DECLARED },
	{ "small/lmdb", WAY(lmdb), 1000, BULK_WORDS, 0 },
	{ "small/octm-random", WAY(octm), 1000, 0, RANDOM_DECLARED },
	{ "small/lmdb-random", WAY(lmdb), 1000, BULK_WORDS, CASE_RANDOM },
	{ "small/octm-faulting", WAY(octm), 500, 0, CASE_RANDOM },
	{ "small/mprotect", WAY(protect), 200, 0, CASE_RANDOM },
	{ "small/octm-atomic", WAY(octm), 1000, 0, CASE_DECLARED | CASE_ATOMIC },
	{ "small/lmdb-2-keys", WAY(lmdb), 1000, 2, 0 },
	{ "small/lmdb-1024-keys", WAY(lmdb), 1000, ACCOUNTS, CASE_RANDOM },
	{ "small/libpmemobj", WAY(pmem), 1000, 0, 0 },
	{ "small/libitm", WAY(itm), 5000, 0, 0 },
	{ "small/mutex", WAY(mutex), 20000, 0, 0 },
};

const struct bench_group small_group = { "small", small, COUNT(small), 41 };

static const struct bench_case bulk[] = {
	{ "bulk/octm-declared", WAY(octm), 50, 0, BULK_DECLARED },
	{ "bulk/floor", WAY(stores), 50, 1, CASE_BULK },
	{ "bulk/libpmemobj", WAY(pmem), 25, 0, CASE_BULK },
	{ "bulk/octm-faulting", WAY(octm), 20, 0, CASE_BULK },
	{ "bulk/libitm", WAY(itm), 3, 0, CASE_BULK },
	{ "bulk/mprotect", WAY(protect), 5, 0, CASE_BULK },
	{ "bulk/mutex", WAY(mutex), 50, 0, CASE_BULK },
	{ "bulk/lmdb", WAY(lmdb), 1, BULK_WORDS, CASE_BULK },
};

const struct bench_group bulk_group = { "bulk", bulk, COUNT(bulk), 41 };

static void *plain_open(const struct bench_case *self)
{
	size_t size = BULK_PAGES * PAGE_BYTES;

	return self->size ? otm_base(new_region(size)) : shared_memory(size);
}

static uint64_t plain_run(void *words, long count)
{
	while (count--)
		raise_words(words, BULK_WORDS);
	return 0;
}

static bool plain_check(void *words, long total)
{
	return words_are(words, BULK_WORDS, total);
}

static const struct bench_case plain[] = {
	{ "plain/octm", WAY(plain), 20, 1, 0 },
	{ "plain/shared-memory", WAY(plain), 20, 0, 0 },
};

const struct bench_group plain_group = { "plain", plain, COUNT(plain), 501 };

#define LARGE_BYTES	(64ULL << 30)
#define LARGE_TOUCHED	((256ULL << 20) / PAGE_BYTES)
#define SMALL_PAGES	((1ULL << 20) / PAGE_BYTES)

/* The case's size is the number of accounts, which are spread over the whole region. */
static void *size_open(const struct bench_case *self)
{
	uint64_t bytes = self->flags & CASE_SPARSE ? LARGE_BYTES : SMALL_PAGES * PAGE_BYTES;
	uint64_t touched = self->flags & CASE_SPARSE ? LARGE_TOUCHED : SMALL_PAGES;
	struct otm_region *region = new_region(bytes);
	volatile char *base = otm_base(region);

	for (uint64_t offset = 0; offset < bytes; offset += bytes / touched)
		base[offset] = 0;
	return octm_open_at(self, region, 0, bytes / self->size, self->size);
}

static const struct bench_case size[] = {
	{ "size/64GiB", size_open, octm_run, octm_check, 300, SMALL_PAGES,
	  CASE_DECLARED | CASE_SPARSE },
	{ "size/1MiB", size_open, octm_run, octm_check, 300, SMALL_PAGES, CASE_DECLARED },
	{ "size/64GiB-all-pages", size_open, octm_run, octm_check, 300, LARGE_TOUCHED,
	  CASE_DECLARED | CASE_SPARSE },
};

const struct bench_group size_group = { "size", size, COUNT(size), 101 };
