// SPDX-License-Identifier: MIT
/* A signal in every wait. In each, a waits, and b is in its way until it finishes. */

#include "rig_suite.h"

enum reaction {
	GOES_ON,	/* the handler runs, and the wait goes on */
	DEFERS,		/* the handler runs after the wait */
	RESTARTS,	/* EINTR, unless the handler has SA_RESTART */
	FAILS,		/* EINTR in any case */
};

static int64_t load(void *unused __attribute__((unused)))
{
	return bare_get(&a, 0) != 1;
}

static int64_t load_abstaining(void *unused)
{
	return BARE(&a, MODE, mode, .join = OCTM_MODE_WAIT) ?: load(unused);
}

static int64_t system_call(void *unused __attribute__((unused)))
{
	return rig_result(pwrite(file, a.base, 8, PAGE)) != 8;
}

static int64_t hold(void *unused __attribute__((unused)))
{
	return bare_block_begin(&a) ?: BARE(&a, HOLD, hold, .offset = 0);
}

static int64_t outcome(void *unused)
{
	return load(unused) ?: BARE(&a, WAIT, wait, 0);
}

static int64_t vote(void *unused)
{
	return bare_begin(&a) ?: load(unused) ?: BARE(&a, VOTE, vote, .flags = OCTM_VOTE_WAIT);
}

static int64_t retry(void *unused)
{
	return bare_block_begin(&a) ?: load(unused) ?: BARE(&a, BLOCK_RETRY, block_begin, 0);
}

struct wait {
	int64_t (*wait)(void *unused);	/* returns 0 once b has finished */
	enum octm_waits waits;
	enum reaction reaction;
	enum octm_state state;		/* after EINTR */
	enum octm_block_state block;
};

FIXTURE(wait) {};
FIXTURE_VARIANT(wait) {
	struct wait how;
};

FIXTURE_VARIANT_ADD(wait, fault_for_block) {
	{ .wait = load, OCTM_WAITS_BLOCK, GOES_ON }
};

FIXTURE_VARIANT_ADD(wait, fault_for_txn) {
	{ .wait = load_abstaining, OCTM_WAITS_TXN, GOES_ON }
};

FIXTURE_VARIANT_ADD(wait, fault_in_call) {
	{ .wait = system_call, OCTM_WAITS_BLOCK, DEFERS }
};

FIXTURE_VARIANT_ADD(wait, hold) {
	{ hold, OCTM_WAITS_BLOCK, RESTARTS, OCTM_STATE_PLAIN, OCTM_BLOCK_RUNNING }
};

FIXTURE_VARIANT_ADD(wait, outcome) {
	{ outcome, OCTM_WAITS_OUTCOME, RESTARTS, OCTM_STATE_SECONDARY, OCTM_BLOCK_NONE }
};

FIXTURE_VARIANT_ADD(wait, vote) {
	{ vote, OCTM_WAITS_OUTCOME, FAILS, OCTM_STATE_VOTED, OCTM_BLOCK_NONE }
};

FIXTURE_VARIANT_ADD(wait, retry) {
	{ retry, OCTM_WAITS_RETRY, RESTARTS, OCTM_STATE_PLAIN, OCTM_BLOCK_ASLEEP }
};

RIG_FIXTURE(wait);

static void obstruct(enum octm_waits waits)
{
	MUST(!(waits == OCTM_WAITS_BLOCK ? rig_block_store(&b, 0, 1) : rig_txn_store(&b, 0, 1)));
}

static void finish(enum octm_waits waits)
{
	if (waits == OCTM_WAITS_RETRY)
		MUST(!bare_store(&b, 0, 1));
	MUST(!(waits == OCTM_WAITS_BLOCK ? bare_block_end(&b) : rig_commit(&b)));
	MUST(bare_committed(&eye, 0) == 1);
}

static void interrupt(struct __test_metadata *_metadata, const struct wait *how, int flags)
{
	struct job *waiter;

	rig_catch_signal(flags);
	obstruct(how->waits);
	waiter = job_run(how->wait, NULL);
	rig_await(&eye, how->waits, 1);
	job_signal(waiter, SIGUSR1);
	if (how->reaction == FAILS || (how->reaction == RESTARTS && !flags)) {
		EXPECT_EQ(-EINTR, job_finish(waiter));
		EXPECT_EQ(how->state, a.status->state);
		EXPECT_EQ(how->block, a.status->block);
		finish(how->waits);
	} else {
		while (how->reaction != DEFERS && !rig_signals_caught())
			rig_pause();
		rig_await(&eye, how->waits, 1);
		finish(how->waits);
		EXPECT_EQ(0, job_finish(waiter));
	}
	EXPECT_EQ(1, rig_signals_caught());
}

RIG_TEST(wait, a_handler)
{
	interrupt(_metadata, &variant->how, 0);
}

RIG_TEST(wait, a_restarting_handler)
{
	interrupt(_metadata, &variant->how, SA_RESTART);
}

RIG_TEST(wait, a_kill)
{
	pid_t child;

	obstruct(variant->how.waits);
	child = rig_fork();
	if (!child)
		_exit(bare_open(&a, file, 0) || variant->how.wait(NULL));
	EXPECT_EQ(child, rig_await(&eye, variant->how.waits, 1).pid);
	rig_kill(child);
	EXPECT_EQ(3, bare_stats(&eye).participants);
	finish(variant->how.waits);
}

FIXTURE(other) {};
RIG_FIXTURE(other);

static int64_t read_event(void *event)
{
	return rig_result(read(eye.fd, event, sizeof(struct octm_event)));
}

RIG_TEST(other, reading_the_feed)
{
	struct octm_event event;
	struct job *reader;

	rig_catch_signal(0);
	ASSERT_EQ(0, bare_call(&eye, OCTM_IOC_SUBSCRIBE, NULL));
	reader = job_run(read_event, &event);
	rig_await_sleep(job_tid(reader));
	job_signal(reader, SIGUSR1);
	EXPECT_EQ(-EINTR, job_finish(reader));

	reader = job_run(read_event, &event);
	rig_await_sleep(job_tid(reader));
	ASSERT_EQ(0, bare_begin(&a));
	EXPECT_EQ(sizeof(event), job_finish(reader));
	EXPECT_EQ(a.status->txn, event.txn);
}

RIG_TEST(other, waiting_for_another_threads_read)
{
	struct job *reader, *second;

	rig_catch_signal(0);
	ASSERT_EQ(0, rig_block_store(&b, 0, 1));
	reader = JOB(&a, READ, read, PAGE, 8, (uintptr_t)a.base);
	rig_await(&eye, OCTM_WAITS_BLOCK, 1);
	second = job_call(&a, OCTM_IOC_SNAPSHOT_BEGIN, NULL);
	rig_await_sleep(job_tid(second));
	job_signal(second, SIGUSR1);
	EXPECT_EQ(-EINTR, job_finish(second));
	ASSERT_EQ(0, bare_block_end(&b));
	EXPECT_EQ(0, job_finish(reader));
	EXPECT_EQ(-ENOENT, bare_call(&a, OCTM_IOC_SNAPSHOT_END, NULL));
}

RIG_TEST(other, a_stopped_waiter_keeps_nobody_behind_it)
{
	pid_t child;

	ASSERT_EQ(0, rig_block_store(&b, 0, 1));
	child = rig_fork();
	if (!child)
		_exit(bare_open(&a, file, 0) || bare_get(&a, 0) != 2);
	rig_await(&eye, OCTM_WAITS_BLOCK, 1);
	ASSERT_EQ(0, kill(child, SIGSTOP) || !rig_parked(child));
	ASSERT_EQ(0, bare_block_end(&b));
	EXPECT_EQ(0, rig_block_store(&c, 0, 2) || bare_block_end(&c));
	EXPECT_EQ(0, rig_reap(child));
}

TEST_HARNESS_MAIN
