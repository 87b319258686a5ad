// SPDX-License-Identifier: MIT
/* libotm's SIGBUS handler among others, and signals that arrive in waits. */

#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include <kselftest_harness.h>

#include "stage.h"

STAGE_FIXTURE(signals)

/* A load past the end of a mapped file, which has nothing to do with OCTM. */
static int fault_elsewhere(int file)
{
	volatile char *map = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, file, 0);

	MUST(map != MAP_FAILED);
	return *map;
}

static int empty_file;

static void mend_the_file(int number, siginfo_t *info, void *context)
{
	sigset_t blocked;

	MUST_EQ(BUS_ADRERR, info->si_code);
	MUST_EQ(0, sigprocmask(SIG_BLOCK, NULL, &blocked));
	MUST(sigismember(&blocked, SIGBUS) && sigismember(&blocked, SIGUSR2));
	MUST_EQ(0, ftruncate(empty_file, PAGE));
	stage_mark("m");
}

static int fault_twice(struct otm_region *region, void *arg)
{
	stage_increment(region, arg);
	MUST_EQ(0, fault_elsewhere(empty_file));
	MUST_EQ(0, BARE(&stage.rival, ABORT, abort, .txn = otm_txn(region),
			.cause = OCTM_CAUSE_OPERATOR));
	stage_increment(region, arg);
	stage_mark("unaware");
	return 0;
}

TEST(an_earlier_handler_gets_its_own_faults_and_no_others)
{
	struct sigaction action = { .sa_sigaction = mend_the_file, .sa_flags = SA_SIGINFO };

	sigaddset(&action.sa_mask, SIGUSR2);
	ASSERT_EQ(0, sigaction(SIGBUS, &action, NULL));
	stage_open();
	empty_file = bare_file(0);
	EXPECT_EQ(-ECANCELED, otm_atomic(stage.region, fault_twice, NULL, NULL));
	EXPECT_STREQ("m", stage.notes->trace);
}

static void mark_signal(int number)
{
	stage_mark("s");
	stage_tell_parent();
}

static void raise_twice(void)
{
	raise(SIGBUS);
	raise(SIGBUS);
}

static void fault_in_a_file(void)
{
	fault_elsewhere(bare_file(0));
}

TEST(a_one_shot_handler_runs_once)
{
	const struct sigaction action = { .sa_handler = mark_signal, .sa_flags = SA_RESETHAND };

	ASSERT_EQ(0, sigaction(SIGBUS, &action, NULL));
	stage_open();
	EXPECT_EQ(-SIGBUS, stage_reap(stage_child(raise_twice)));
	EXPECT_STREQ("s", stage.notes->trace);
}

TEST(an_ignored_sigbus_stays_ignored_unless_it_is_a_fault)
{
	signal(SIGBUS, SIG_IGN);
	stage_open();
	EXPECT_EQ(0, stage_reap(stage_child(raise_twice)));
	EXPECT_EQ(-SIGBUS, stage_reap(stage_child(fault_in_a_file)));
}

STAGE_TEST(signals, with_no_handler_a_foreign_sigbus_kills_in_silence)
{
	char text[256];

	EXPECT_EQ(-SIGBUS, stage_child_output(fault_in_a_file, text, sizeof(text)));
	EXPECT_STREQ("", text);
	EXPECT_EQ(-SIGBUS, stage_reap(stage_child(raise_twice)));
}

static void *store_in_a_thread(void *word)
{
	*(volatile int64_t *)word = 1;
	return NULL;
}

static void lend_a_pointer(void)
{
	pthread_t thread;

	MUST_EQ(5, *stage_word(0));
	stage_rival_abort(0);
	MUST_EQ(0, pthread_create(&thread, NULL, store_in_a_thread, (void *)stage_word(0)));
	pthread_join(thread, NULL);
}

STAGE_TEST(signals, a_refusal_through_another_threads_mapping_says_so)
{
	char text[256];

	stage_rival_claim(0, 5);
	EXPECT_EQ(-SIGBUS, stage_child_output(lend_a_pointer, text, sizeof(text)));
	EXPECT_NE(NULL, strstr(text, "each thread needs its own otm_base()"));
	EXPECT_EQ(0, *stage_word(0));
}

static int be_aborted(struct otm_region *region, void *arg)
{
	stage_increment(region, arg);
	stage_rival_abort(0);
	return stage_increment(region, arg);
}

static void *work_with_signals_blocked(void *result)
{
	sigset_t all;

	sigfillset(&all);
	pthread_sigmask(SIG_BLOCK, &all, NULL);
	*(int *)result = otm_atomic(stage.region, be_aborted, NULL, NULL);
	return NULL;
}

STAGE_TEST(signals, a_thread_that_starts_with_all_of_them_blocked_survives_an_abort)
{
	pthread_t thread;
	int result = 0;

	stage_rival_claim(0, 5);
	ASSERT_EQ(0, pthread_create(&thread, NULL, work_with_signals_blocked, &result));
	pthread_join(thread, NULL);
	EXPECT_EQ(-ECANCELED, result);
}

static void load_past_the_end(void)
{
	MUST_EQ(0, ftruncate(stage.file, PAGE));
	MUST_EQ(0, *stage_word(7));
}

static int load_in_a_body(struct otm_region *region, void *arg)
{
	stage_increment(region, arg);
	load_past_the_end();
	return 0;
}

STAGE_TEST(signals, a_page_that_cannot_be_had_is_an_error_wherever_one_can_be_returned)
{
	char text[256];

	EXPECT_EQ(-SIGBUS, stage_child_output(load_past_the_end, text, sizeof(text)));
	EXPECT_NE(NULL, strstr(text, otm_strerror(-ENODATA)));
	EXPECT_EQ(-ENODATA, otm_read(stage.region, 7 * PAGE, text, 1));
	EXPECT_EQ(-ENODATA, otm_isolated(stage.region, load_in_a_body, NULL));
	EXPECT_EQ(-ENODATA, otm_atomic(stage.region, load_in_a_body, stage_compensate, NULL));
	EXPECT_EQ(OTM_CAUSE_ERROR, stage.notes->reason.cause);
	EXPECT_EQ(0, *stage_word(0));
}

/* Each of these waits behind the rival's page 0, and exits with its result or its errno. */
static void wait_in_retry(void)
{
	_exit(abs(otm_isolated(stage.region, stage_await_nonzero, NULL)));
}

static void wait_in_a_vote(void)
{
	_exit(abs(otm_atomic(stage.region, stage_increment, stage_compensate, NULL)));
}

static void wait_in_a_scope(void)
{
	_exit(abs(otm_scope(stage.region, stage_increment, NULL)));
}

static void wait_in_a_load(void)
{
	MUST_EQ(0, otm_open_fd(stage.file, 0, OTM_NO_JOIN, &stage.region));
	_exit((int)*stage_word(0));
}

static void wait_in_a_commit(void)
{
	MUST_EQ(0, otm_begin(stage.region, NULL));
	MUST_EQ(0, otm_write(stage.region, 0, &(int64_t){ 1 }, 8));
	MUST_EQ(-EINTR, otm_commit(stage.region));
	_exit(-otm_wait(stage.region, OTM_FOREVER));
}

/* Start a child, and have it handle a signal in its wait. */
static pid_t interrupt(void (*run)(void), enum octm_waits waits, int flags)
{
	const struct sigaction action = { .sa_handler = mark_signal, .sa_flags = flags };
	pid_t child;

	MUST_EQ(0, sigaction(SIGUSR1, &action, NULL));
	stage_rival_claim(0, 0);
	child = stage_child(run);
	stage_await(child, waits);
	MUST_EQ(0, kill(child, SIGUSR1));
	stage_hear_child();
	return child;
}

/* The child is waiting again, also after being stopped; let it finish. */
static int release(pid_t child, enum octm_waits waits)
{
	int status;

	stage_await(child, waits);
	MUST_EQ(0, kill(child, SIGSTOP));
	MUST_EQ(child, waitpid(child, &status, WUNTRACED));
	MUST_EQ(0, kill(child, SIGCONT));
	stage_rival_store(0, 3);
	stage_rival_commit();
	return stage_reap(child);
}

STAGE_TEST(signals, one_ends_a_retry)
{
	EXPECT_EQ(EINTR, stage_reap(interrupt(wait_in_retry, OCTM_WAITS_RETRY, 0)));
	stage_rival_commit();
}

STAGE_TEST(signals, one_in_a_vote_aborts_so_that_the_outcome_is_known)
{
	EXPECT_EQ(EINTR, stage_reap(interrupt(wait_in_a_vote, OCTM_WAITS_OUTCOME, 0)));
	EXPECT_EQ(OTM_CAUSE_ERROR, stage.notes->reason.cause);
	EXPECT_EQ(EINTR, stage.rival.status->value);
	EXPECT_EQ(0, *stage_word(0));
}

STAGE_TEST(signals, so_does_one_at_a_scopes_end)
{
	EXPECT_EQ(EINTR, stage_reap(interrupt(wait_in_a_scope, OCTM_WAITS_OUTCOME, 0)));
	EXPECT_EQ(EINTR, stage.rival.status->value);
	EXPECT_EQ(0, *stage_word(0));
}

STAGE_TEST(signals, with_sa_restart_the_waits_go_on)
{
	EXPECT_EQ(3, release(interrupt(wait_in_retry, OCTM_WAITS_RETRY, SA_RESTART),
			     OCTM_WAITS_RETRY));
	EXPECT_EQ(1, release(interrupt(wait_in_a_vote, OCTM_WAITS_OUTCOME, SA_RESTART),
			     OCTM_WAITS_OUTCOME));
	EXPECT_EQ(1, release(interrupt(wait_in_a_scope, OCTM_WAITS_OUTCOME, SA_RESTART),
			     OCTM_WAITS_OUTCOME));
}

STAGE_TEST(signals, a_waiting_load_handles_one_and_goes_on)
{
	EXPECT_EQ(3, release(interrupt(wait_in_a_load, OCTM_WAITS_TXN, 0), OCTM_WAITS_TXN));
}

STAGE_TEST(signals, an_explicit_vote_stands)
{
	EXPECT_EQ(0, release(interrupt(wait_in_a_commit, OCTM_WAITS_OUTCOME, 0),
			     OCTM_WAITS_OUTCOME));
}

TEST_HARNESS_MAIN
