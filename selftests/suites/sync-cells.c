// SPDX-License-Identifier: MIT
/* The objects whose calls are one step each: MVar, queue, future and semaphore. */

#include <kselftest_harness.h>

#include "talk.h"

#define MVAR	(0 * PAGE)
#define QUEUE	(1 * PAGE)
#define FUTURE	(2 * PAGE)
#define SEM	(3 * PAGE)
#define SPARE	(4 * PAGE)

static struct otm_region *shared;

FIXTURE(cells) { int unused; };

FIXTURE_SETUP(cells)
{
	stage_open();
	shared = stage.region;
	ASSERT_EQ(1, otm_mvar_init(shared, MVAR, 8));
	ASSERT_EQ(1, otm_queue_init(shared, QUEUE, 3, 8));
	ASSERT_EQ(1, otm_future_init(shared, FUTURE, 8));
	ASSERT_EQ(1, otm_sem_init(shared, SEM, 0));
}

FIXTURE_TEARDOWN(cells)
{
	EXPECT_EQ(0, otm_close(shared));
}

static int put(int value, uint64_t deadline)
{
	return otm_mvar_put(shared, MVAR, &value, sizeof(value), deadline);
}

static int take(uint64_t deadline)
{
	int value, length = otm_mvar_take(shared, MVAR, &value, sizeof(value), deadline);

	return length < 0 ? length : value;
}

static int enqueue(int value, uint64_t deadline)
{
	return otm_queue_put(shared, QUEUE, &value, sizeof(value), deadline);
}

static int dequeue(uint64_t deadline)
{
	int value, length = otm_queue_take(shared, QUEUE, &value, sizeof(value), deadline);

	return length < 0 ? length : value;
}

static int get(uint64_t deadline)
{
	int value, length = otm_future_get(shared, FUTURE, &value, sizeof(value), deadline);

	return length < 0 ? length : value;
}

static void exit_with_take(void)
{
	_exit(take(OTM_FOREVER));
}

static void put_2(void)
{
	MUST_EQ(0, put(2, OTM_FOREVER));
}

STAGE_TEST(cells, an_mvar_makes_both_sides_wait)
{
	pid_t child = talk_sleeper(exit_with_take);
	int value = 0;

	ASSERT_EQ(0, put(5, OTM_NOW));
	EXPECT_EQ(5, stage_reap(child));

	ASSERT_EQ(0, put(1, OTM_NOW));
	child = talk_sleeper(put_2);
	EXPECT_EQ(4, otm_mvar_read(shared, MVAR, &value, sizeof(value), OTM_NOW));
	EXPECT_EQ(1, value);
	EXPECT_EQ(1, take(OTM_NOW));
	EXPECT_EQ(2, take(OTM_FOREVER));
	EXPECT_EQ(0, stage_reap(child));
}

static bool equals(const void *message, size_t length, void *arg)
{
	return length == sizeof(int) && !memcmp(message, arg, length);
}

static void take_only_9(void)
{
	int value;

	MUST_EQ(4, otm_mvar_take_if(shared, MVAR, equals, &(int){ 9 }, &value, 4, OTM_FOREVER));
	_exit(value);
}

STAGE_TEST(cells, the_conditional_take_leaves_other_messages)
{
	pid_t child;

	ASSERT_EQ(0, put(8, OTM_NOW));
	child = talk_sleeper(take_only_9);
	EXPECT_EQ(8, take(OTM_NOW));
	ASSERT_EQ(0, put(9, OTM_NOW));
	EXPECT_EQ(9, stage_reap(child));
	EXPECT_EQ(-ETIMEDOUT, take(OTM_NOW));
}

STAGE_TEST(cells, deadlines_end_every_wait_and_change_nothing)
{
	uint64_t deadline = otm_after_ms(20);

	talk_remember();
	EXPECT_EQ(-ETIMEDOUT, take(deadline));
	EXPECT_GE(otm_after_ns(0), deadline);
	EXPECT_EQ(-ETIMEDOUT, dequeue(OTM_NOW));
	EXPECT_EQ(-ETIMEDOUT, dequeue(otm_after_ms(20)));
	EXPECT_EQ(-ETIMEDOUT, get(OTM_NOW));
	EXPECT_EQ(-ETIMEDOUT, get(otm_after_ms(20)));
	EXPECT_EQ(-ETIMEDOUT, otm_sem_down(shared, SEM, OTM_NOW));
	EXPECT_EQ(-ETIMEDOUT, otm_sem_down(shared, SEM, otm_after_ms(20)));
	EXPECT_TRUE(talk_is_unchanged());

	ASSERT_EQ(0, put(1, OTM_NOW));
	for (int i = 0; i < 3; i++)
		ASSERT_EQ(0, enqueue(i, OTM_NOW));
	talk_remember();
	EXPECT_EQ(-ETIMEDOUT, put(2, OTM_NOW));
	EXPECT_EQ(-ETIMEDOUT, enqueue(3, otm_after_ms(20)));
	EXPECT_TRUE(talk_is_unchanged());
}

STAGE_TEST(cells, bad_arguments_lose_nothing)
{
	char text[9];

	ASSERT_EQ(0, otm_queue_put(shared, QUEUE, "1234567", 8, OTM_NOW));
	ASSERT_EQ(1, otm_sem_init(shared, SPARE, INT32_MAX));
	talk_remember();
	EXPECT_EQ(-EMSGSIZE, otm_queue_put(shared, QUEUE, "12345678", 9, OTM_NOW));
	EXPECT_EQ(-EMSGSIZE, otm_mvar_put(shared, MVAR, text, (1ULL << 32) + 1, OTM_NOW));
	EXPECT_EQ(-EMSGSIZE, otm_future_set(shared, FUTURE, "12345678", 9));
	EXPECT_EQ(-EMSGSIZE, otm_queue_take(shared, QUEUE, text, 7, OTM_NOW));
	EXPECT_EQ(-EINVAL, otm_queue_take(shared, QUEUE, NULL, 8, OTM_NOW));
	EXPECT_EQ(-EINVAL, otm_queue_put(shared, QUEUE, NULL, 1, OTM_NOW));
	EXPECT_EQ(-EINVAL, otm_mvar_take_if(shared, MVAR, NULL, NULL, text, 8, OTM_NOW));
	EXPECT_EQ(-EOVERFLOW, otm_sem_up(shared, SPARE));
	EXPECT_TRUE(talk_is_unchanged());

	EXPECT_EQ(INT32_MAX, otm_sem_value(shared, SPARE));
	EXPECT_EQ(8, otm_queue_take(shared, QUEUE, text, sizeof(text), OTM_NOW));
	EXPECT_STREQ("1234567", text);
	EXPECT_EQ(0, otm_mvar_put(shared, MVAR, NULL, 0, OTM_NOW));
	EXPECT_EQ(0, otm_mvar_take(shared, MVAR, NULL, 0, OTM_NOW));
}

STAGE_TEST(cells, impossible_states_are_damage)
{
	char *base = otm_base(shared);

	ASSERT_EQ(0, put(1, OTM_NOW));
	*(uint64_t *)(base + MVAR + 48) = 9;	/* the message's length */
	*(uint32_t *)(base + QUEUE + 32) = 3;	/* the head */
	*(uint32_t *)(base + FUTURE + 36) = 2;	/* the number of messages */
	*(int64_t *)(base + SEM + 32) = -1;
	EXPECT_EQ(-EUCLEAN, take(OTM_FOREVER));
	EXPECT_EQ(-EUCLEAN, enqueue(1, OTM_FOREVER));
	EXPECT_EQ(-EUCLEAN, get(OTM_FOREVER));
	EXPECT_EQ(-EUCLEAN, otm_sem_down(shared, SEM, OTM_FOREVER));
}

enum { ITEMS = 150 };

static void produce(void)
{
	for (int i = 0; i < ITEMS; i++)
		MUST_EQ(0, enqueue(talk_seat * ITEMS + i, OTM_FOREVER));
}

STAGE_TEST(cells, a_queue_keeps_each_producers_order)
{
	int next[3] = { 0 };
	pid_t pids[3];

	talk_start(pids, 3, produce);
	for (int i = 0; i < 3 * ITEMS; i++) {
		int value = dequeue(OTM_FOREVER);

		ASSERT_TRUE(value >= 0 && value < 3 * ITEMS);
		ASSERT_EQ(next[value / ITEMS]++, value % ITEMS);
	}
	talk_finish(pids, 3);
	EXPECT_EQ(0, otm_queue_count(shared, QUEUE));
}

STAGE_TEST(cells, messages_may_span_pages)
{
	static char in[3 * PAGE + 1], out[sizeof(in)];

	ASSERT_EQ(1, otm_queue_init(shared, SPARE + 8, 2, sizeof(in)));
	for (int i = 0; i < 5; i++) {
		memset(in, 'a' + i, sizeof(in));
		ASSERT_EQ(0, otm_queue_put(shared, SPARE + 8, in, sizeof(in) - i, OTM_NOW));
		if (!i)
			continue;
		memset(in, 'a' + i - 1, sizeof(in));
		ASSERT_EQ(sizeof(in) - i + 1,
			  otm_queue_take(shared, SPARE + 8, out, sizeof(out), OTM_NOW));
		EXPECT_EQ(0, memcmp(in, out, sizeof(in) - i + 1));
	}
}

static int move(struct otm_region *region, void *deadline)
{
	int value = dequeue(*(uint64_t *)deadline);

	return value < 0 ? value : put(value, *(uint64_t *)deadline);
}

static void move_when_possible(void)
{
	MUST_EQ(0, otm_isolated(shared, move, &(uint64_t){ OTM_FOREVER }));
}

STAGE_TEST(cells, calls_in_one_block_are_one_step)
{
	pid_t child;

	ASSERT_EQ(0, enqueue(4, OTM_NOW));
	ASSERT_EQ(0, put(3, OTM_NOW));
	EXPECT_EQ(-ETIMEDOUT, otm_isolated(shared, move, &(uint64_t){ OTM_NOW }));
	child = talk_sleeper(move_when_possible);
	EXPECT_EQ(1, otm_queue_count(shared, QUEUE));
	EXPECT_EQ(3, take(OTM_NOW));
	EXPECT_EQ(0, stage_reap(child));
	EXPECT_EQ(0, otm_queue_count(shared, QUEUE));
	EXPECT_EQ(4, take(OTM_NOW));
}

static int take_body(struct otm_region *region, void *arg)
{
	return take(OTM_FOREVER);
}

static int get_body(struct otm_region *region, void *arg)
{
	return get(OTM_FOREVER);
}

static void exit_with_either(void)
{
	_exit(abs(otm_or_else(shared, get_body, NULL, take_body, NULL)));
}

STAGE_TEST(cells, or_else_waits_for_either)
{
	pid_t child = talk_sleeper(exit_with_either);

	ASSERT_EQ(0, put(3, OTM_NOW));
	EXPECT_EQ(3, stage_reap(child));
	child = talk_sleeper(exit_with_either);
	ASSERT_EQ(0, otm_future_set(shared, FUTURE, &(int){ 4 }, sizeof(int)));
	EXPECT_EQ(4, stage_reap(child));
}

static int use_all(struct otm_region *region, void *arg)
{
	MUST_EQ(1, dequeue(OTM_NOW));
	MUST_EQ(0, put(2, OTM_NOW));
	MUST_EQ(0, otm_future_set(region, FUTURE, &(int){ 3 }, sizeof(int)));
	return otm_sem_down(region, SEM, OTM_NOW);
}

static int use_all_and_linger(struct otm_region *region, void *arg)
{
	MUST_EQ(0, use_all(region, arg));
	talk_linger();
}

static void linger_in_construct(void)
{
	if (talk_seat)
		otm_isolated(shared, use_all_and_linger, NULL);
	else
		otm_atomic(shared, use_all_and_linger, NULL, NULL);
}

STAGE_TEST(cells, an_abort_or_a_death_takes_the_calls_back)
{
	ASSERT_EQ(0, enqueue(1, OTM_NOW));
	ASSERT_EQ(0, otm_sem_up(shared, SEM));
	talk_remember();
	talk_and_abort(use_all);
	EXPECT_TRUE(talk_is_unchanged());
	for (talk_seat = 0; talk_seat < 2; talk_seat++) {
		pid_t child = stage_child(linger_in_construct);

		stage_hear_child();
		stage_kill(child);
		EXPECT_TRUE(talk_is_unchanged());
	}
	EXPECT_EQ(0, otm_atomic(shared, use_all, NULL, NULL));
	EXPECT_EQ(2, take(OTM_NOW));
	EXPECT_EQ(0, otm_sem_value(shared, SEM));
}

STAGE_TEST(cells, work_inside_the_explicit_calls)
{
	ASSERT_EQ(0, otm_begin(shared, NULL));
	ASSERT_EQ(0, otm_block_begin(shared, NULL));
	EXPECT_EQ(0, put(6, OTM_NOW));
	EXPECT_EQ(0, otm_sem_up(shared, SEM));
	ASSERT_EQ(0, otm_block_end(shared));
	EXPECT_EQ(-ETIMEDOUT, dequeue(OTM_NOW));
	ASSERT_EQ(0, otm_commit(shared));

	ASSERT_EQ(0, otm_begin(shared, NULL));
	EXPECT_EQ(6, take(OTM_NOW));
	ASSERT_EQ(0, otm_rollback(shared, 0));
	EXPECT_EQ(6, take(OTM_NOW));
	EXPECT_EQ(1, otm_sem_value(shared, SEM));
}

STAGE_TEST(cells, a_dead_waiter_takes_nothing)
{
	pid_t dead = talk_sleeper(exit_with_take);
	pid_t living = talk_sleeper(exit_with_take);

	stage_kill(dead);
	ASSERT_EQ(0, put(5, OTM_NOW));
	EXPECT_EQ(5, stage_reap(living));
}

static void promise_and_linger(void)
{
	MUST_EQ(0, otm_future_promise(shared, FUTURE));
	talk_linger();
}

STAGE_TEST(cells, a_broken_promise_wakes_those_who_wait)
{
	pid_t promiser = stage_child(promise_and_linger), waiter;

	stage_hear_child();
	waiter = talk_sleeper(exit_with_either);
	EXPECT_EQ(-EBUSY, otm_future_promise(shared, FUTURE));
	stage_kill(promiser);
	EXPECT_EQ(EOWNERDEAD, stage_reap(waiter));
	EXPECT_EQ(-EOWNERDEAD, get(OTM_FOREVER));

	ASSERT_EQ(0, otm_future_promise(shared, FUTURE));
	EXPECT_EQ(-ETIMEDOUT, get(OTM_NOW));
	ASSERT_EQ(0, otm_future_set(shared, FUTURE, &(int){ 4 }, sizeof(int)));
	EXPECT_EQ(-EALREADY, otm_future_set(shared, FUTURE, &(int){ 5 }, sizeof(int)));
	EXPECT_EQ(-EALREADY, otm_future_promise(shared, FUTURE));
	EXPECT_EQ(4, get(OTM_NOW));
	EXPECT_EQ(4, get(OTM_NOW));
}

static void *promise(void *arg)
{
	MUST_EQ(0, otm_future_promise(shared, FUTURE));
	return NULL;
}

static void promise_and_exec(void)
{
	promise(NULL);
	stage_tell_parent();
	execlp("sleep", "sleep", "1000", NULL);
}

/* In both, the process and its id live on. */
STAGE_TEST(cells, a_threads_end_and_an_exec_are_deaths)
{
	pthread_t thread;
	pid_t child;

	ASSERT_EQ(0, pthread_create(&thread, NULL, promise, NULL));
	ASSERT_EQ(0, pthread_join(thread, NULL));
	EXPECT_EQ(-EOWNERDEAD, get(OTM_FOREVER));

	child = stage_child(promise_and_exec);
	stage_hear_child();
	EXPECT_EQ(-EOWNERDEAD, get(OTM_FOREVER));
	stage_kill(child);
}

/* The promiser is process 1 of a namespace of its own, and this namespace's process 1 lives on. */
STAGE_TEST(cells, liveness_does_not_depend_on_pid_namespaces)
{
	pid_t child;

	ASSERT_EQ(0, unshare(CLONE_NEWPID));
	child = stage_child(promise_and_linger);
	stage_hear_child();
	EXPECT_EQ(-ETIMEDOUT, get(OTM_NOW));
	stage_kill(child);
	EXPECT_EQ(-EOWNERDEAD, get(OTM_NOW));
}

TEST_HARNESS_MAIN
