// SPDX-License-Identifier: MIT
/* octm-bench [GROUP]...: run the groups, and print each case and then the ratios. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

#define WARM_ROUNDS	3
#define MAX_CASES	64

static const struct bench_group * const groups[] = {
	&small_group, &bulk_group, &plain_group, &size_group, &cpus_group, &rpc_group,
	&recovery_group, &scale_group,
};

/* "ratio" rows have targets. "also" rows complete the picture. */
static const struct comparison {
	const char *kind, *name, *ours, *theirs;
} comparisons[] = {
	{ "also", "small-against-lmdb-2-keys", "small/octm-declared", "small/lmdb-2-keys" },
	{ "also", "small-random-against-lmdb-1024-keys", "small/octm-random", "small/lmdb-1024-keys" },
	{ "also", "small-against-libpmemobj", "small/octm-declared", "small/libpmemobj" },
	{ "also", "small-against-libitm", "small/octm-declared", "small/libitm" },
	{ "also", "small-against-mutex", "small/octm-declared", "small/mutex" },
	{ "also", "bulk-against-lmdb", "bulk/octm-declared", "bulk/lmdb" },
	{ "also", "region-size-all-pages", "size/64GiB-all-pages", "size/1MiB" },
	{ "also", "two-cpus-random", "cpus/two-random", "cpus/one-random" },
	{ "also", "two-cpus-hot-page", "cpus/two-hot-page", "cpus/one-hot-page" },
	{ "also", "rpc-transaction-each", "rpc/octm-transaction-each", "rpc/socket" },
	{ "also", "ten-times-pages", "scale/65536-pages", "scale/6554-pages" },
	{ "also", "ten-times-participants", "scale/1000-participants", "scale/100-participants" },
	{ "also", "ten-times-merges", "scale/1000-merges", "scale/100-merges" },
	{ "ratio", "small-declared", "small/octm-declared", "small/lmdb" },
	{ "ratio", "small-random", "small/octm-random", "small/lmdb-random" },
	{ "ratio", "small-faulting", "small/octm-faulting", "small/mprotect" },
	{ "ratio", "bulk-declared", "bulk/octm-declared", "bulk/libpmemobj" },
	{ "ratio", "bulk-floor", "bulk/octm-declared", "bulk/floor" },
	{ "ratio", "bulk-faulting", "bulk/octm-faulting", "bulk/libitm" },
	{ "ratio", "plain", "plain/octm", "plain/shared-memory" },
	{ "ratio", "region-size", "size/64GiB", "size/1MiB" },
	{ "ratio", "two-cpus", "cpus/two", "cpus/one" },
	{ "ratio", "rpc", "rpc/octm", "rpc/socket" },
	{ "ratio", "recovery", "recovery/octm", "recovery/mutex" },
};

/* In memory shared with the processes that measure. Times are in microseconds. */
static struct result {
	const char *name;
	double low, median, high;
	struct counts counts;
} *results;
static size_t nr_results;
static bool quick;

static int by_value(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double time_round(const struct bench_case *self, void *state)
{
	uint64_t start = now_ns(), own = self->run(state, self->count);

	return (double)(own ? own : now_ns() - start) / 1000 / (double)self->count;
}

static void time_group(const struct bench_group *group, struct result *result)
{
	int warm = quick ? 0 : WARM_ROUNDS, rounds = quick ? 1 : group->rounds;
	double (*times)[rounds] = allocate(group->nr_cases * sizeof(*times));
	void *states[MAX_CASES];

	counting_add(getpid());
	for (size_t i = 0; i < group->nr_cases; i++)
		states[i] = group->cases[i].open(&group->cases[i]);
	for (int round = -warm; round < rounds; round++) {
		for (size_t turn = 0; turn < group->nr_cases; turn++) {
			/* Backwards every other round, so that none always follows the same case. */
			size_t i = round & 1 ? group->nr_cases - 1 - turn : turn;

			times[i][round < 0 ? 0 : round] = time_round(&group->cases[i], states[i]);
		}
	}
	for (size_t i = 0; i < group->nr_cases; i++, result++) {
		const struct bench_case *self = &group->cases[i];

		result->counts = count_run(self, states[i]);
		if (!self->check(states[i], (warm + rounds + 1) * self->count))
			fail(self->name, "the result is wrong");
		qsort(times[i], rounds, sizeof(double), by_value);
		result->name = self->name;
		result->low = times[i][rounds / 4];
		result->median = times[i][rounds / 2];
		result->high = times[i][rounds * 3 / 4];
	}
}

/* A process for each group gives back all that its cases have opened. */
static void run_group(const struct bench_group *group)
{
	pid_t pid = must(fork(), "fork");
	int status;

	if (!pid) {
		time_group(group, results + nr_results);
		_exit(0);
	}
	if (waitpid(pid, &status, 0) < 0 || status)
		fail(group->name, "the group failed");
	for (size_t i = 0; i < group->nr_cases; i++) {
		const struct result *result = &results[nr_results++];

		printf("%-26s %11.2f %11.2f %11.2f %9.2f %9.2f %9.2f\n", result->name, result->median,
		       result->low, result->high, result->counts.syscalls, result->counts.faults,
		       result->counts.revocations);
	}
}

static double median_of(const char *name)
{
	for (size_t i = 0; i < nr_results; i++)
		if (!strcmp(results[i].name, name))
			return results[i].median;
	return 0;
}

/* The peers read these as they load. */
static void configure_peers(char **argv)
{
	if (getenv("ITM_DEFAULT_METHOD"))
		return;
	setenv("ITM_DEFAULT_METHOD", "ml_wt", 1);
	setenv("PMEM_IS_PMEM_FORCE", "1", 1);
	setenv("PMEM_NO_FLUSH", "1", 1);
	setenv("PMEM_NO_MOVNT", "1", 1);
	must(execv("/proc/self/exe", argv), "execv");
}

/* A bit for each group named, and one more for the memory report. */
static unsigned int parse_arguments(char **argv)
{
	unsigned int wanted = 0;

	while (*++argv) {
		size_t i = 0;

		while (i < COUNT(groups) && strcmp(*argv, groups[i]->name))
			i++;
		if (i < COUNT(groups) || !strcmp(*argv, "memory"))
			wanted |= 1U << i;
		else if (!strcmp(*argv, "--quick"))
			quick = true;
		else
			fail("usage", "octm-bench [--quick] [small|bulk|plain|size|cpus|rpc|recovery|scale|memory]...");
	}
	return wanted ? wanted : ~0U;
}

int main(int argc, char **argv)
{
	unsigned int wanted = parse_arguments(argv);

	(void)argc;
	configure_peers(argv);
	setvbuf(stdout, NULL, _IOLBF, 0);
	results = shared_memory(MAX_CASES * sizeof(*results));
	puts("System calls, faults and revocations are those that the module serves.");
	printf("%-26s %11s %11s %11s %9s %9s %9s\n", "per transaction", "median us", "quartile 1",
	       "quartile 3", "syscalls", "faults", "revokes");
	for (size_t i = 0; i < COUNT(groups); i++)
		if (wanted & 1U << i)
			run_group(groups[i]);
	if (wanted & 1U << COUNT(groups))
		report_memory();
	for (size_t i = 0; i < COUNT(comparisons); i++) {
		const struct comparison *row = &comparisons[i];

		if (median_of(row->ours) > 0)
			printf("%s %s %.3f\n", row->kind, row->name,
			       median_of(row->ours) / median_of(row->theirs));
	}
	return 0;
}
