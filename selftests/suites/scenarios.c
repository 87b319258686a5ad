// SPDX-License-Identifier: MIT
/* What goes wrong for people who share memory by other means, and must not here. */

#include <fcntl.h>
#include <sched.h>
#include <sys/ptrace.h>

#include <kselftest_harness.h>

#include "heaps.h"
#include "stage.h"

STAGE_FIXTURE(scenario)

static void tell_and_sleep(void)
{
	stage_tell_parent();
	for (;;)
		pause();
}

static int store_and_sleep(struct otm_region *region, void *unused)
{
	*stage_word(0) = -1;
	tell_and_sleep();
	*stage_word(1) = -1;
	return 0;
}

static void sleep_in_txn(void)
{
	otm_atomic(stage.region, store_and_sleep, NULL, NULL);
}

static void sleep_in_block(void)
{
	otm_isolated(stage.region, store_and_sleep, NULL);
}

static pid_t start_and_hear(void (*run)(void))
{
	pid_t child = stage_child(run);

	stage_hear_child();
	return child;
}

static long long module_memory(void)
{
	int file = open("/sys/class/misc/octm/memory", O_RDONLY);
	char text[32] = "";

	MUST(read(file, text, sizeof(text) - 1) > 0);
	close(file);
	return strtoll(text, NULL, 10);
}

static void commit_increment(void)
{
	MUST_EQ(1, otm_atomic(stage.region, stage_increment, NULL, NULL));
}

STAGE_TEST(scenario, a_thousand_deaths_use_up_nothing)
{
	const struct octm_stats before = stage_stats();
	struct octm_stats after;
	long long memory = 0;

	for (int i = 0; i < 1000; i++) {
		stage_kill(start_and_hear(sleep_in_txn));
		/* By now the region has its records of the page, and its spares. */
		if (i == 1)
			memory = module_memory();
	}
	EXPECT_LE(module_memory(), memory);
	EXPECT_EQ(0, stage_reap(stage_child(commit_increment)));
	EXPECT_EQ(1, stage_committed(0));
	after = stage_stats();
	EXPECT_EQ(1000, after.aborts);
	EXPECT_EQ(before.participants, after.participants);
	EXPECT_EQ(0, after.busy_pages);
	EXPECT_EQ(0, after.undo_pages);
}

static void wait_for_old_values(void)
{
	const volatile int64_t *words = otm_base(heaps_open(stage.file, OTM_NO_JOIN));

	MUST_EQ(10, words[0]);
	MUST_EQ(20, words[PAGE / sizeof(*words)]);
}

STAGE_TEST(scenario, a_peer_of_a_writer_killed_between_two_stores_sees_neither)
{
	*stage_word(0) = 10;
	*stage_word(1) = 20;
	for (int in_block = 0; in_block < 2; in_block++) {
		pid_t writer = start_and_hear(in_block ? sleep_in_block : sleep_in_txn);
		pid_t peer = stage_child(wait_for_old_values);

		stage_await(peer, in_block ? OCTM_WAITS_BLOCK : OCTM_WAITS_TXN);
		stage_kill(writer);
		EXPECT_EQ(0, stage_reap(peer));
	}
}

static int store_to_page_1(struct otm_region *region, void *unused)
{
	*stage_word(1) = 7;
	return 0;
}

STAGE_TEST(scenario, a_sleeping_writer_holds_up_no_writer_of_another_page)
{
	pid_t sleeper = start_and_hear(sleep_in_txn);

	EXPECT_EQ(0, otm_atomic(stage.region, store_to_page_1, NULL, NULL));
	EXPECT_EQ(7, stage_committed(1));
	EXPECT_EQ(0, stage_committed(0));
	EXPECT_EQ(0, stage_stats().aborts);
	stage_kill(sleeper);
	EXPECT_EQ(7, stage_committed(1));
}

static uint64_t *owned;

static int free_owned(struct otm_region *region, void *unused)
{
	int err = otm_free(region, owned[0]) ?: otm_free(region, owned[1]);

	owned[0] = 0;
	owned[1] = 0;
	return err;
}

static void allocate_and_free_traced(void)
{
	MUST_EQ(0, ptrace(PTRACE_TRACEME, 0, NULL, NULL));
	raise(SIGSTOP);
	MUST_EQ(0, otm_alloc(stage.region, 9 * PAGE, 0, &owned[0]));
	MUST_EQ(0, otm_alloc(stage.region, 32, OTM_PACKED, &owned[1]));
	MUST_EQ(0, otm_isolated(stage.region, free_owned, NULL));
}

/* Kill it as it enters or leaves a system call for the @nth time. False if it ended first. */
static bool kill_at(pid_t child, int nth)
{
	int status;

	for (int stops = 0; stops <= nth; stops++) {
		MUST(!stops || !ptrace(PTRACE_SYSCALL, child, NULL, NULL));
		MUST_EQ(child, waitpid(child, &status, 0));
		if (!WIFSTOPPED(status)) {
			MUST_EQ(0, status);
			return false;
		}
		MUST_EQ(stops ? SIGTRAP : SIGSTOP, WSTOPSIG(status));
	}
	stage_kill(child);
	return true;
}

STAGE_TEST(scenario, a_death_anywhere_in_the_allocator_leaks_nothing)
{
	bool seen[3] = { false };
	uint64_t root;

	ASSERT_EQ(1, otm_root(stage.region, "owned", 2 * sizeof(*owned), &root));
	owned = otm_at(stage.region, root, 2 * sizeof(*owned));
	for (int nth = 1; kill_at(stage_child(allocate_and_free_traced), nth); nth++) {
		const struct otm_heap_usage usage = heaps_usage(stage.region);

		ASSERT_EQ(!!owned[0], usage.objects);
		ASSERT_EQ(!!owned[1], usage.packed);
		seen[usage.objects + usage.packed] = true;
		ASSERT_EQ(0, otm_isolated(stage.region, free_owned, NULL));
	}
	EXPECT_TRUE(seen[0] && seen[1] && seen[2]);
	EXPECT_EQ(1, heaps_usage(stage.region).used_pages);
}

#define WORKERS	4
#define ITEMS	300
#define QUEUE	(2 * PAGE)

/* Not the same in each child, since a successor would die where its forerunner did. */
static bool one_in(unsigned int n)
{
	static unsigned int seed;

	if (!seed)
		seed = getpid();
	return rand_r(&seed) % n == 0;
}

/* Page 0 counts the items consumed, and page 1 has a count for each. */
static int consume(struct otm_region *region, void *unused)
{
	uint32_t item;
	int ret = otm_queue_take(region, QUEUE, &item, sizeof(item), OTM_FOREVER);

	if (ret < 0)
		return ret;
	if (one_in(16))
		raise(SIGKILL);
	stage_word(1)[item]++;
	++*stage_word(0);
	return 0;
}

static void consumer(void)
{
	for (;;)
		MUST_EQ(0, otm_isolated(stage.region, consume, NULL));
}

static void producer(void)
{
	for (uint32_t item = 0; item < ITEMS; item++)
		MUST_EQ(0, otm_queue_put(stage.region, QUEUE, &item, sizeof(item), OTM_FOREVER));
}

/* Replace the workers who have killed themselves. Returns how many. */
static int replace_dead(pid_t *workers, void (*run)(void))
{
	int status, count = 0;

	sched_yield();
	for (int i = 0; i < WORKERS; i++) {
		if (workers[i] && !waitpid(workers[i], &status, WNOHANG))
			continue;
		MUST(!workers[i] || (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL));
		count += !!workers[i];
		workers[i] = stage_child(run);
	}
	return count;
}

static void kill_one(pid_t *workers, unsigned int *seed)
{
	pid_t *victim = &workers[rand_r(seed) % WORKERS];

	stage_kill(*victim);
	*victim = 0;
}

STAGE_TEST(scenario, each_item_is_consumed_once_though_consumers_are_killed)
{
	pid_t workers[WORKERS] = { 0 }, source;
	int64_t done, next_kill = 0;
	unsigned int seed = 1;
	int deaths = 0;

	ASSERT_EQ(1, otm_queue_init(stage.region, QUEUE, 8, sizeof(uint32_t)));
	source = stage_child(producer);
	while ((done = stage_committed(0)) < ITEMS) {
		deaths += replace_dead(workers, consumer);
		if (done >= next_kill) {
			kill_one(workers, &seed);
			next_kill = done + 5;
		}
	}
	EXPECT_EQ(0, stage_reap(source));
	deaths += replace_dead(workers, consumer);
	for (int i = 0; i < WORKERS; i++)
		stage_kill(workers[i]);
	EXPECT_GT(deaths, 0);
	EXPECT_EQ(0, otm_queue_count(stage.region, QUEUE));
	for (int item = 0; item < ITEMS; item++)
		ASSERT_EQ(1, stage_word(1)[item]);
}

static void await_five(void)
{
	MUST_EQ(5, otm_isolated(stage.region, stage_await_nonzero, NULL));
}

STAGE_TEST(scenario, a_dead_sleeper_takes_no_wake_up_from_the_others)
{
	enum { SLEEPERS = 5 };
	pid_t sleepers[SLEEPERS];

	for (int i = 0; i < SLEEPERS; i++) {
		sleepers[i] = stage_child(await_five);
		stage_await(sleepers[i], OCTM_WAITS_RETRY);
	}
	/* The first, the middle and the last. */
	for (int i = 0; i < SLEEPERS; i += 2)
		stage_kill(sleepers[i]);
	*stage_word(0) = 5;
	for (int i = 1; i < SLEEPERS; i += 2)
		EXPECT_EQ(0, stage_reap(sleepers[i]));
}

#define CLIENTS		21
#define BYSTANDER	2	/* and above; client 1 merges with client 0 */

static int client_number;

static int client_body(struct otm_region *region, void *unused)
{
	*stage_word(client_number) = 1;
	if (client_number == 1)
		MUST_EQ(1, *stage_word(0));
	if (!client_number)
		tell_and_sleep();
	stage_tell_parent();
	stage_hear_parent();
	return 0;
}

static void client(void)
{
	MUST_EQ(client_number < BYSTANDER ? -ECANCELED : 0,
		otm_atomic(stage.region, client_body, stage_compensate, NULL));
}

STAGE_TEST(scenario, one_death_among_21_aborts_only_those_merged_with_it)
{
	pid_t clients[CLIENTS];

	for (client_number = 0; client_number < CLIENTS; client_number++)
		clients[client_number] = start_and_hear(client);
	stage_kill(clients[0]);
	for (int i = 1; i < CLIENTS; i++)
		stage_tell_child();
	for (int i = 1; i < CLIENTS; i++)
		EXPECT_EQ(0, stage_reap(clients[i]));
	for (int i = 0; i < CLIENTS; i++)
		EXPECT_EQ(i >= BYSTANDER, stage_committed(i));
	EXPECT_EQ(1, stage.notes->compensations);
	EXPECT_EQ(OTM_CAUSE_DIED, stage.notes->reason.cause);
}

#define ACCOUNTS	8
#define SURVIVORS	2	/* each counts its commits on a page after the accounts */

static int survivor_number = -1;

static int transfer(struct otm_region *region, void *arg)
{
	unsigned int choice = *(unsigned int *)arg;

	__atomic_sub_fetch(stage_word(choice % ACCOUNTS), 10, __ATOMIC_RELAXED);
	if (survivor_number >= 0)
		++*stage_word(ACCOUNTS + survivor_number);
	else if (one_in(16))
		raise(SIGKILL);
	__atomic_add_fetch(stage_word(choice / ACCOUNTS % ACCOUNTS), 10, __ATOMIC_RELAXED);
	return 0;
}

static void teller(void)
{
	for (unsigned int seed = getpid();;) {
		unsigned int choice = rand_r(&seed);
		int err = otm_atomic(stage.region, transfer, NULL, &choice);

		MUST(!err || err == -ECANCELED);
	}
}

static int64_t committed_sum(void)
{
	static int64_t accounts[ACCOUNTS][PAGE / sizeof(int64_t)];
	int64_t sum = 0;

	MUST_EQ(0, otm_read_committed(stage.region, 0, accounts, sizeof(accounts)));
	for (int i = 0; i < ACCOUNTS; i++)
		sum += accounts[i][0];
	return sum;
}

STAGE_TEST(scenario, transfers_keep_their_sum_and_survivors_go_on_under_kills)
{
	pid_t workers[WORKERS] = { 0 }, survivors[SURVIVORS];
	unsigned int seed = 1;

	for (survivor_number = 0; survivor_number < SURVIVORS; survivor_number++)
		survivors[survivor_number] = stage_child(teller);
	survivor_number = -1;
	for (int round = 0; round < 40; round++) {
		int64_t commits = stage_committed(ACCOUNTS + round % SURVIVORS);

		do {
			replace_dead(workers, teller);
			ASSERT_EQ(0, committed_sum());
		} while (stage_committed(ACCOUNTS + round % SURVIVORS) == commits);
		kill_one(workers, &seed);
	}
	for (int i = 0; i < SURVIVORS; i++) {
		EXPECT_EQ(0, waitpid(survivors[i], NULL, WNOHANG));
		stage_kill(survivors[i]);
	}
	for (int i = 0; i < WORKERS; i++)
		if (workers[i])
			stage_kill(workers[i]);
	EXPECT_EQ(0, committed_sum());
	EXPECT_GT(stage_stats().aborts, 0);
}

#define PATH_VARIABLE "SCENARIO_REGION"

struct meeting {
	uint64_t base;		/* where the first has mapped the region */
	uint64_t answer;	/* the offset of the stranger's own base */
};

static int answer(struct otm_region *region, void *arg)
{
	struct meeting *meeting = arg;
	int err = otm_alloc(region, sizeof(uint64_t), 0, &meeting->answer);

	if (!err)
		*(uint64_t *)otm_at(region, meeting->answer, 8) = (uintptr_t)otm_base(region);
	return err;
}

/* This program, started afresh with nothing but a path. */
static void __attribute__((constructor)) stranger(void)
{
	const char *path = getenv(PATH_VARIABLE);
	struct otm_region *region;
	struct meeting meeting;
	uint64_t root;

	if (!path)
		return;
	/* A second handle cannot have the address that the first has. */
	do {
		MUST_EQ(0, otm_open(path, 0, 0, &region));
		MUST_EQ(0, otm_root_find(region, "meeting", &root, NULL));
		MUST_EQ(0, otm_read_committed(region, root, &meeting, sizeof(meeting)));
	} while (meeting.base == (uintptr_t)otm_base(region));
	_exit(!!otm_atomic(region, answer, NULL, otm_at(region, root, sizeof(meeting))));
}

static void start_stranger(void)
{
	execl("/proc/self/exe", "stranger", NULL);
	abort();
}

static int await_answer(struct otm_region *region, void *arg)
{
	return ((struct meeting *)arg)->answer ? 0 : otm_retry(region);
}

static int meet(struct otm_region *region, void *meeting)
{
	return otm_isolated(region, await_answer, meeting);
}

STAGE_TEST(scenario, unrelated_processes_transact_at_different_addresses)
{
	char path[] = "/dev/shm/scenario-XXXXXX";
	struct otm_region *region;
	struct meeting *meeting;
	uint64_t root, other;
	pid_t child;

	ASSERT_EQ(0, close(mkstemp(path)));
	ASSERT_EQ(0, otm_open(path, STAGE_PAGES * PAGE, OTM_CREATE, &region));
	ASSERT_EQ(1, otm_root(region, "meeting", sizeof(*meeting), &root));
	meeting = otm_at(region, root, sizeof(*meeting));
	meeting->base = (uintptr_t)otm_base(region);
	ASSERT_EQ(0, setenv(PATH_VARIABLE, path, 1));
	child = stage_child(start_stranger);

	ASSERT_EQ(0, otm_atomic(region, meet, NULL, meeting));
	EXPECT_EQ(0, stage_reap(child));
	EXPECT_EQ(0, unlink(path));
	ASSERT_EQ(0, otm_read_committed(region, meeting->answer, &other, sizeof(other)));
	EXPECT_NE(0, other);
	EXPECT_NE(meeting->base, other);
}

TEST_HARNESS_MAIN
