// SPDX-License-Identifier: MIT

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "talk.h"

int talk_seat;

pid_t talk_sleeper(void (*run)(void))
{
	pid_t pid = stage_child(run);

	stage_await(pid, OCTM_WAITS_RETRY);
	return pid;
}

void talk_start(pid_t *pids, int count, void (*run)(void))
{
	for (talk_seat = 0; talk_seat < count; talk_seat++)
		pids[talk_seat] = stage_child(run);
}

void talk_finish(const pid_t *pids, int count)
{
	for (int i = 0; i < count; i++)
		MUST_EQ(0, stage_reap(pids[i]));
}

void *talk_shared(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	MUST(memory != MAP_FAILED);
	return memory;
}

void talk_linger(void)
{
	stage_tell_parent();
	for (;;)
		pause();
}

static void hold_on(int number)
{
	stage_tell_parent();
	stage_hear_parent();
}

void talk_allow_interruption(void)
{
	MUST_EQ(0, sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = hold_on }, NULL));
}

void talk_interrupt(pid_t pid)
{
	MUST_EQ(0, kill(pid, SIGUSR1));
	stage_hear_child();
}

static int run_and_abort(struct otm_region *region, void *arg)
{
	otm_body_fn **body = arg;

	MUST_EQ(0, (*body)(region, NULL));
	return otm_abort(region, 7);
}

void talk_and_abort(otm_body_fn *body)
{
	struct otm_reason reason;

	MUST_EQ(-ECANCELED, otm_atomic(stage.region, run_and_abort, NULL, &body));
	MUST_EQ(0, otm_last_reason(stage.region, &reason));
	MUST_EQ(7, reason.value);
}

static char remembered[STAGE_PAGES * PAGE], current[STAGE_PAGES * PAGE];

void talk_remember(void)
{
	MUST_EQ(0, otm_read_committed(stage.region, 0, remembered, sizeof(remembered)));
}

bool talk_is_unchanged(void)
{
	MUST_EQ(0, otm_read_committed(stage.region, 0, current, sizeof(current)));
	return !memcmp(remembered, current, sizeof(current));
}
