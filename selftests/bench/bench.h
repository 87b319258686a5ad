/* SPDX-License-Identifier: MIT */
/*
 * A case is one way to do some work. The cases of a group take turns in one
 * process, round after round, so that noise falls on all alike.
 */
#ifndef BENCH_H
#define BENCH_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include <otm.h>

#define PAGE_BYTES	4096ULL
#define PAGE_WORDS	(PAGE_BYTES / sizeof(int64_t))
#define ACCOUNTS	1024		/* one on each page */
#define BULK_PAGES	64
#define BULK_WORDS	(BULK_PAGES * PAGE_WORDS)
#define COUNT(array)	(sizeof(array) / sizeof((array)[0]))

struct bench_case {
	const char *name;
	void *(*open)(const struct bench_case *self);
	/* Do @count transactions. Returns their time in nanoseconds, or 0 to be timed whole. */
	uint64_t (*run)(void *state, long count);
	/* Is the data what @total transactions should have left? */
	bool (*check)(void *state, long total);
	long count;			/* in a round */
	long size;			/* the case's own parameter */
	unsigned int flags;		/* CASE_* */
};

#define CASE_RANDOM	(1U << 0)	/* other accounts each time */
#define CASE_DECLARED	(1U << 1)
#define CASE_ATOMIC	(1U << 2)	/* otm_atomic(), not otm_isolated() */
#define CASE_BULK	(1U << 3)
#define CASE_SHARED	(1U << 4)	/* the processes use the same pages */
#define CASE_SPARSE	(1U << 5)

struct bench_group {
	const char *name;
	const struct bench_case *cases;
	size_t nr_cases;
	int rounds;
};

extern const struct bench_group small_group, bulk_group, plain_group, size_group, cpus_group,
	rpc_group, recovery_group, scale_group;

/* support.c: each ends the benchmark on failure. */
void fail(const char *what, const char *why) __attribute__((noreturn));
int must(int result, const char *what);
void *allocate(size_t size);
void *shared_memory(size_t size);
struct otm_region *new_region(uint64_t size);
void robust_mutex_init(pthread_mutex_t *mutex);
uint64_t now_ns(void);

/* Fork a process that dies with this one and whose work is counted with its. */
pid_t start_helper(void);
void signal_peer(int fd, long value);
long await_peer(int fd);

/* work.c: the work that every case does. */
struct transfers {
	uint64_t random;
	unsigned int accounts;		/* 2 means the same two each time */
};

struct transfer {
	unsigned int from, to;
};

static inline struct transfer next_transfer(struct transfers *transfers)
{
	unsigned int from, step;

	if (transfers->accounts == 2)
		return (struct transfer){ 0, 1 };
	transfers->random = transfers->random * 6364136223846793005ULL + 1442695040888963407ULL;
	from = (transfers->random >> 44) * transfers->accounts >> 20;
	step = 1 + ((transfers->random >> 24 & 0xfffff) * (transfers->accounts - 1) >> 20);
	return (struct transfer){ from, (from + step) & (transfers->accounts - 1) };
}

struct transfers case_transfers(const struct bench_case *self);
int64_t *expected_balances(unsigned int accounts, long total);
bool balances_are_right(const int64_t *words, size_t stride, unsigned int accounts, long total);
void raise_words(int64_t *words, size_t count);
bool words_are(const int64_t *words, size_t count, int64_t value);

/* The ways to do it: octm.c, lmdb.c, pmem.c, itm.c and posix.c. */
#define DECLARE_WAY(way)					\
	void *way##_open(const struct bench_case *self);	\
	uint64_t way##_run(void *state, long count);		\
	bool way##_check(void *state, long total)

DECLARE_WAY(octm);
DECLARE_WAY(lmdb);
DECLARE_WAY(pmem);
DECLARE_WAY(itm);
DECLARE_WAY(mutex);
DECLARE_WAY(protect);
DECLARE_WAY(stores);

#define WAY(way) .open = way##_open, .run = way##_run, .check = way##_check

/* octm.c: transfers among accounts that lie @stride bytes apart from @first on. */
void *octm_open_at(const struct bench_case *self, struct otm_region *region, uint64_t first,
		   uint64_t stride, unsigned int accounts);

/* counts.c */
struct counts {
	double syscalls, faults, revocations;
};

void counting_add(pid_t pid);
struct counts count_run(const struct bench_case *self, void *state);

/* memory.c */
void report_memory(void);

#endif
