// SPDX-License-Identifier: MIT
/* From the SIGKILL of a writer in mid-transfer until a process that waits for it runs. */

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

struct shared {
	pthread_mutex_t mutex;
	int64_t word;
	uint64_t woke;
	long recovered;
};

struct state {
	struct otm_region *region;	/* or NULL, for the mutex */
	struct shared *shared;
	int orders[2], answers[2];
	pid_t waiter;
};

static int write_and_linger(struct otm_region *region, void *arg)
{
	const struct state *state = arg;

	*(volatile int64_t *)(region ? otm_base(region) : &state->shared->word) = 1;
	signal_peer(state->answers[1], 0);
	for (;;)
		pause();
	return 0;
}

static int look(struct otm_region *region, void *arg)
{
	struct shared *shared = arg;
	int64_t word = *(volatile int64_t *)otm_base(region);

	shared->woke = now_ns();
	shared->recovered += !word;
	return 0;
}

static void wait_for_writer(const struct state *state)
{
	struct shared *shared = state->shared;
	int error;

	if (state->region) {
		must(otm_isolated(state->region, look, shared), "otm_isolated");
		return;
	}
	error = pthread_mutex_lock(&shared->mutex);
	shared->woke = now_ns();
	shared->recovered += error == EOWNERDEAD;
	pthread_mutex_consistent(&shared->mutex);
	pthread_mutex_unlock(&shared->mutex);
}

static void *recovery_open(const struct bench_case *self)
{
	struct state *state = allocate(sizeof(*state));

	state->region = self->size ? new_region(PAGE_BYTES) : NULL;
	state->shared = shared_memory(sizeof(*state->shared));
	robust_mutex_init(&state->shared->mutex);
	must(pipe(state->orders), "pipe");
	must(pipe(state->answers), "pipe");
	state->waiter = start_helper();
	while (!state->waiter) {
		signal_peer(state->answers[1], await_peer(state->orders[0]));
		wait_for_writer(state);
		signal_peer(state->answers[1], 0);
	}
	return state;
}

static void await_sleep(pid_t pid)
{
	char path[32], text[256] = "";

	snprintf(path, sizeof(path), "/proc/%d/stat", pid);
	while (!strstr(text, ") S ")) {
		FILE *file = fopen(path, "r");

		if (!file || !fgets(text, sizeof(text), file))
			fail(path, strerror(errno));
		fclose(file);
		sched_yield();
	}
}

static uint64_t recover_once(struct state *state)
{
	pid_t writer = must(fork(), "fork");
	uint64_t killed;

	if (!writer) {
		if (state->region)
			otm_isolated(state->region, write_and_linger, state);
		else if (!pthread_mutex_lock(&state->shared->mutex))
			write_and_linger(NULL, state);
		fail("recovery", "the writer could not begin");
	}
	await_peer(state->answers[0]);
	signal_peer(state->orders[1], 0);
	await_peer(state->answers[0]);
	await_sleep(state->waiter);
	await_sleep(writer);

	killed = now_ns();
	kill(writer, SIGKILL);
	await_peer(state->answers[0]);
	waitpid(writer, NULL, 0);
	return state->shared->woke - killed;
}

static uint64_t recovery_run(void *state, long count)
{
	uint64_t time = 0;

	while (count--)
		time += recover_once(state);
	return time;
}

static bool recovery_check(void *arg, long total)
{
	return ((struct state *)arg)->shared->recovered == total;
}

static const struct bench_case cases[] = {
	{ "recovery/octm", WAY(recovery), 1, 1, 0 },
	{ "recovery/mutex", WAY(recovery), 1, 0, 0 },
};

const struct bench_group recovery_group = { "recovery", cases, COUNT(cases), 201 };
