// SPDX-License-Identifier: MIT
/* A fixed number of transfers in one region, split over one process or two. */

#include <sched.h>
#include <unistd.h>

#include "bench.h"

#define CHECK (-1)

struct state {
	const struct bench_case *self;
	struct otm_region *region;
	int orders[2], answers;
};

static void pin(int nth)
{
	cpu_set_t allowed, one;

	must(sched_getaffinity(0, sizeof(allowed), &allowed), "sched_getaffinity");
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
		if (!CPU_ISSET(cpu, &allowed) || nth--)
			continue;
		CPU_ZERO(&one);
		CPU_SET(cpu, &one);
		must(sched_setaffinity(0, sizeof(one), &one), "sched_setaffinity");
	}
}

static void __attribute__((noreturn)) work(const struct state *state, int nth, int orders,
					   int answers)
{
	const struct bench_case *self = state->self;
	bool shared = self->flags & CASE_SHARED;
	/* On a hot page each process has its own words, so each can check its own. */
	void *octm = octm_open_at(self, state->region,
				  nth * (shared ? 2 * sizeof(int64_t) : ACCOUNTS * PAGE_BYTES),
				  shared ? sizeof(int64_t) : PAGE_BYTES, case_transfers(self).accounts);
	long total = 0;

	pin(nth);
	for (;;) {
		long count = await_peer(orders);

		if (count != CHECK) {
			octm_run(octm, count);
			total += count;
		}
		signal_peer(answers, count != CHECK || octm_check(octm, total) ? total : -1);
	}
}

/* The case's size is the number of processes. */
static void *cpus_open(const struct bench_case *self)
{
	struct state *state = allocate(sizeof(*state));
	int answers[2], orders[2];

	state->self = self;
	state->region = new_region(2 * ACCOUNTS * PAGE_BYTES);
	must(pipe(answers), "pipe");
	for (int i = 0; i < self->size; i++) {
		must(pipe(orders), "pipe");
		if (!start_helper())
			work(state, i, orders[0], answers[1]);
		close(orders[0]);
		state->orders[i] = orders[1];
	}
	close(answers[1]);
	state->answers = answers[0];
	return state;
}

static long order(const struct state *state, long count)
{
	long done = 0;

	for (int i = 0; i < state->self->size; i++)
		signal_peer(state->orders[i], count);
	for (int i = 0; i < state->self->size; i++)
		done += await_peer(state->answers);
	return done;
}

static uint64_t cpus_run(void *arg, long count)
{
	const struct state *state = arg;

	order(state, count / state->self->size);
	return 0;
}

static bool cpus_check(void *state, long total)
{
	return order(state, CHECK) == total;
}

static const struct bench_case cases[] = {
	{ "cpus/two", WAY(cpus), 20000, 2, CASE_DECLARED },
	{ "cpus/one", WAY(cpus), 20000, 1, CASE_DECLARED },
	{ "cpus/two-random", WAY(cpus), 4000, 2, CASE_DECLARED | CASE_RANDOM },
	{ "cpus/one-random", WAY(cpus), 4000, 1, CASE_DECLARED | CASE_RANDOM },
	{ "cpus/two-hot-page", WAY(cpus), 2000, 2, CASE_DECLARED | CASE_SHARED },
	{ "cpus/one-hot-page", WAY(cpus), 2000, 1, CASE_DECLARED | CASE_SHARED },
};

const struct bench_group cpus_group = { "cpus", cases, COUNT(cases), 21 };
