// SPDX-License-Identifier: MIT
/*
 * One transaction with ten times the pages, participants or merges. These use the
 * bare uapi, where one process can be a thousand participants.
 */

#include <sys/resource.h>

#include "bare.h"
#include "bench.h"

struct state {
	long size;
	struct bare *parts;
	long good;
};

static struct state *open_state(long size, long nr_parts)
{
	struct state *state = allocate(sizeof(*state));
	int file = must(bare_file(size), "memfd");
	struct rlimit files;

	getrlimit(RLIMIT_NOFILE, &files);
	files.rlim_cur = files.rlim_max;
	setrlimit(RLIMIT_NOFILE, &files);
	state->size = size;
	state->parts = allocate(nr_parts * sizeof(*state->parts));
	while (nr_parts--)
		must(bare_open(&state->parts[nr_parts], file, 0), "attach");
	return state;
}

static void *pages_open(const struct bench_case *self)
{
	return open_state(self->size, 1);
}

static void *parts_open(const struct bench_case *self)
{
	return open_state(self->size, self->size);
}

static volatile int64_t *word(const struct bare *part, long page)
{
	return (int64_t *)(part->base + page * PAGE);
}

static void commit(const struct bare *part)
{
	must(BARE(part, VOTE, vote, .flags = OCTM_VOTE_ACK), "vote");
}

static uint64_t pages_run(void *arg, long count)
{
	struct state *state = arg;

	while (count--) {
		must(bare_begin(state->parts), "begin");
		for (long page = 0; page < state->size; page++)
			*word(state->parts, page) = 1;
		must(bare_abort(state->parts, 1), "abort");
		bare_ack(state->parts);
		state->good += bare_committed(state->parts, state->size - 1) == 0;
	}
	return 0;
}

/* All join through one page. */
static uint64_t joins_run(void *arg, long count)
{
	struct state *state = arg;

	while (count--) {
		uint64_t joins = bare_stats(state->parts).joins;

		must(bare_begin(state->parts), "begin");
		for (long i = 0; i < state->size; i++)
			++*word(&state->parts[i], 0);
		commit(state->parts);
		state->good += bare_stats(state->parts).joins - joins == state->size - 1ULL;
	}
	return 0;
}

/* Each begins on a page of its own, and then touches its neighbour's. */
static uint64_t merges_run(void *arg, long count)
{
	struct state *state = arg;

	while (count--) {
		uint64_t merges = bare_stats(state->parts).merges;

		for (long i = 0; i < state->size; i++) {
			must(bare_begin(&state->parts[i]), "begin");
			++*word(&state->parts[i], i);
		}
		for (long i = 1; i < state->size; i++)
			++*word(&state->parts[i], i - 1);
		for (long i = 0; i < state->size; i++)
			commit(&state->parts[i]);
		for (long i = 0; i < state->size - 1; i++)
			must(bare_ack(&state->parts[i]), "ack");
		state->good += bare_stats(state->parts).merges - merges == state->size - 1ULL;
	}
	return 0;
}

static bool check(void *arg, long total)
{
	return ((struct state *)arg)->good == total;
}

static const struct bench_case cases[] = {
	{ "scale/65536-pages", pages_open, pages_run, check, 1, 65536, 0 },
	{ "scale/6554-pages", pages_open, pages_run, check, 1, 6554, 0 },
	{ "scale/1000-participants", parts_open, joins_run, check, 1, 1000, 0 },
	{ "scale/100-participants", parts_open, joins_run, check, 1, 100, 0 },
	{ "scale/1000-merges", parts_open, merges_run, check, 1, 1001, 0 },
	{ "scale/100-merges", parts_open, merges_run, check, 1, 101, 0 },
};

const struct bench_group scale_group = { "scale", cases, COUNT(cases), 5 };
