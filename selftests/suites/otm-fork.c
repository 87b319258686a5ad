// SPDX-License-Identifier: MIT
/* fork(), otm_fork(), otm_spawn() and otm_export(), in transactions and out of them. */

#include <fcntl.h>
#include <spawn.h>
#include <string.h>

#include <kselftest_harness.h>

#include "stage.h"

STAGE_FIXTURE(fork)

/* A child of one of the three kinds, and what it runs. */
struct child {
	enum { BY_FORK, BY_OTM_FORK, BY_OTM_SPAWN, NR_KINDS } kind;
	otm_body_fn *body;
	pid_t pid;
	pthread_t thread;
};

/* Returns true in a child of fork(), which must then run the body itself. */
static bool start(struct child *child)
{
	if (child->kind == BY_OTM_SPAWN) {
		MUST_EQ(0, otm_spawn(stage.region, child->body, NULL, &child->thread));
		return false;
	}
	child->pid = child->kind == BY_FORK ? fork() : otm_fork(stage.region, child->body, NULL);
	MUST(child->pid >= 0);
	return !child->pid;
}

/* A process's exit status, or the one that stands for a thread's result. */
static int finish(const struct child *child)
{
	void *result;

	if (child->kind != BY_OTM_SPAWN)
		return stage_reap(child->pid);
	MUST_EQ(0, pthread_join(child->thread, &result));
	return (intptr_t)result == -ECANCELED ? OTM_EXIT_ABORTED : (intptr_t)result < 0;
}

static int fill(struct otm_region *region, void *arg)
{
	MUST_EQ(OTM_SECONDARY, otm_state(region));
	return stage_increment(region, arg);
}

static int delegate(struct otm_region *region, void *arg)
{
	struct child *child = arg;
	int64_t before = stage_committed(0);

	*stage_word(1) += 1;
	if (start(child))
		return child->body(region, NULL);
	MUST_EQ(0, finish(child));
	MUST_EQ(before + 1, *stage_word(0));
	MUST_EQ(before, stage_committed(0));
	return 0;
}

STAGE_TEST(fork, a_childs_work_commits_with_its_parents)
{
	for (int kind = 0; kind < NR_KINDS; kind++) {
		struct child child = { .kind = kind, .body = fill };

		EXPECT_EQ(0, otm_atomic(stage.region, delegate, NULL, &child));
		EXPECT_EQ(kind + 1, stage_committed(0));
	}
}

static int delegate_and_abort(struct otm_region *region, void *arg)
{
	pid_t parent = getpid();
	int ret = delegate(region, arg);

	return getpid() == parent ? otm_abort(region, 0) : ret;
}

STAGE_TEST(fork, and_is_undone_with_it_after_the_child_has_gone)
{
	for (int kind = 0; kind < NR_KINDS; kind++) {
		struct child child = { .kind = kind, .body = fill };

		EXPECT_EQ(-ECANCELED, otm_atomic(stage.region, delegate_and_abort, NULL, &child));
		EXPECT_EQ(0, *stage_word(0));
	}
	EXPECT_EQ(NR_KINDS, stage.notes->runs);
}

static int await_page_2(struct otm_region *region, void *arg)
{
	return *stage_word(2) ? 0 : otm_retry(region);
}

static int start_and_await(struct otm_region *region, void *arg)
{
	struct child *child = arg;

	*stage_word(1) = 1;
	if (start(child))
		return child->body(region, NULL);
	return otm_isolated(region, await_page_2, NULL);
}

static void check_child_aborts(otm_body_fn *body, uint32_t cause, uint64_t value)
{
	for (int kind = 0; kind < NR_KINDS; kind++) {
		struct child child = { .kind = kind, .body = body };

		MUST_EQ(-ECANCELED, otm_atomic(stage.region, start_and_await, stage_compensate,
					       &child));
		MUST_EQ(OTM_EXIT_ABORTED, finish(&child));
		MUST_EQ(cause, stage.notes->reason.cause);
		MUST_EQ(value, stage.notes->reason.value);
		MUST_EQ(0, *stage_word(0) + *stage_word(1));
	}
	MUST_EQ(NR_KINDS, stage.notes->compensations);
}

static int fill_and_abort(struct otm_region *region, void *arg)
{
	fill(region, arg);
	return otm_abort(region, 6);
}

STAGE_TEST(fork, a_childs_abort_reverts_both)
{
	check_child_aborts(fill_and_abort, OTM_CAUSE_MEMBER, 6);
}

static int fill_and_give_up(struct otm_region *region, void *arg)
{
	fill(region, arg);
	return -EIO;
}

STAGE_TEST(fork, so_does_its_giving_up)
{
	check_child_aborts(fill_and_give_up, OTM_CAUSE_ERROR, EIO);
}

static int ask_for_one_restart(struct otm_region *region, void *arg)
{
	if (fill(region, arg) && stage.notes->runs == 1)
		return otm_retry(region);
	*stage_word(2) = 1;
	return 0;
}

STAGE_TEST(fork, a_restart_ends_the_child_and_the_body_makes_another)
{
	struct child child = { .kind = BY_OTM_FORK, .body = ask_for_one_restart };

	EXPECT_EQ(0, otm_atomic(stage.region, start_and_await, stage_compensate, &child));
	EXPECT_EQ(0, finish(&child));
	EXPECT_EQ(2, stage.notes->runs);
	EXPECT_EQ(1, stage_committed(0));
	EXPECT_EQ(0, stage.notes->compensations);
}

static int start_and_abort(struct otm_region *region, void *arg)
{
	struct child *child = arg;

	if (start(child))
		return child->body(region, NULL);
	stage_hear_child();
	return otm_abort(region, 0);
}

static int pause_for_ever(struct otm_region *region, void *arg)
{
	stage_tell_parent();
	while (pause())
		;
	return 0;
}

static int retry_for_ever(struct otm_region *region, void *arg)
{
	stage_tell_parent();
	return otm_isolated(region, stage_await_nonzero, NULL);
}

STAGE_TEST(fork, a_child_ends_on_abort_and_a_process_even_if_it_touches_nothing)
{
	for (int kind = 0; kind < NR_KINDS; kind++) {
		struct child child = {
			.kind = kind,
			.body = kind == BY_OTM_SPAWN ? retry_for_ever : pause_for_ever,
		};

		EXPECT_EQ(-ECANCELED, otm_atomic(stage.region, start_and_abort, NULL, &child));
		EXPECT_EQ(OTM_EXIT_ABORTED, finish(&child));
	}
}

static int just_start(struct otm_region *region, void *arg)
{
	struct child *child = arg;

	return start(child) ? child->body(region, NULL) : 0;
}

static int give_up(struct otm_region *region, void *arg)
{
	*stage_word(3) = 1;
	return -EIO;
}

static int outlive(struct otm_region *region, void *arg)
{
	stage_hear_parent();
	MUST_EQ(OTM_PLAIN, otm_state(region));
	MUST_EQ(-EIO, otm_atomic(region, give_up, NULL, NULL));
	return otm_atomic(region, stage_increment, NULL, NULL);
}

STAGE_TEST(fork, a_commit_does_not_wait_for_a_child_which_carries_on_plain)
{
	for (int kind = 0; kind < NR_KINDS; kind++) {
		struct child child = { .kind = kind, .body = outlive };

		EXPECT_EQ(0, otm_atomic(stage.region, just_start, NULL, &child));
		stage_tell_child();
		EXPECT_EQ(0, finish(&child));
		EXPECT_EQ(kind + 1, stage_committed(0));
	}
}

static int join_and_report(struct otm_region *region, void *arg)
{
	int64_t seen;

	MUST_EQ(OTM_PLAIN, otm_state(region));
	seen = *stage_word(0);
	stage_mark(seen ? "t" : "c");
	stage_tell_parent();
	return 0;
}

STAGE_TEST(fork, outside_a_transaction_a_child_is_plain_and_in_a_scope)
{
	for (int kind = BY_OTM_FORK; kind < NR_KINDS; kind++) {
		struct child child = { .kind = kind, .body = join_and_report };

		stage_rival_claim(0, 5);
		start(&child);
		stage_hear_child();
		stage_rival_abort(0);
		stage_hear_child();
		EXPECT_EQ(0, finish(&child));
		child.body = give_up;
		start(&child);
		EXPECT_EQ(1, finish(&child));
	}
	EXPECT_STREQ("tctc", stage.notes->trace);
}

static volatile int64_t *inherited_pointer;

static void store_through_pointer(void)
{
	*inherited_pointer = 8;
}

STAGE_TEST(fork, a_childs_pointers_stay_good)
{
	inherited_pointer = stage_word(2);
	EXPECT_EQ(0, stage_reap(stage_child(store_through_pointer)));
	EXPECT_EQ(8, stage_committed(2));
	EXPECT_EQ(2, bare_stats(&stage.viewer).participants);
}

static int fork_in_a_block(struct otm_region *region, void *arg)
{
	pid_t *pid = arg;

	inherited_pointer = stage_word(0);
	stage_increment(region, NULL);
	MUST_EQ(-SIGSEGV, stage_reap(stage_child(store_through_pointer)));
	*pid = fork();
	return 0;
}

STAGE_TEST(fork, in_a_block_the_child_takes_no_part)
{
	pid_t pid = -1;
	int ret = otm_isolated(stage.region, fork_in_a_block, &pid);

	if (!pid) {
		MUST_EQ(-EDEADLK, ret);
		MUST_EQ(-EDEADLK, otm_isolated(stage.region, stage_increment, NULL));
		MUST(!otm_base(stage.region));
		_exit(otm_close(stage.region));
	}
	EXPECT_EQ(0, ret);
	EXPECT_EQ(0, stage_reap(pid));
	EXPECT_EQ(1, stage_committed(0));
}

static int exec_true(struct otm_region *region, void *arg)
{
	if (arg)
		stage_increment(region, NULL);
	execl("/bin/true", "true", NULL);
	return -errno;
}

static int run_program(struct otm_region *region, void *arg)
{
	int status = stage_reap(otm_fork(region, exec_true, arg));

	MUST(arg || !status);
	return 0;
}

STAGE_TEST(fork, exec_is_a_death_that_aborts_only_after_a_store)
{
	EXPECT_EQ(0, otm_atomic(stage.region, run_program, stage_compensate, NULL));
	EXPECT_EQ(-ECANCELED, otm_atomic(stage.region, run_program, stage_compensate, "store"));
	EXPECT_EQ(OTM_CAUSE_DIED, stage.notes->reason.cause);
	EXPECT_EQ(0, *stage_word(0));
}

static int add_and_end(struct otm_region *region, void *how)
{
	*(int64_t *)otm_base(region) += 1;
	return strcmp(how, "abort") ? 0 : otm_abort(region, 7);
}

/* This program again, as one that knows nothing of the transaction around it. */
static int inheritor(const char *how)
{
	struct otm_region *region;
	int err = otm_open_fd(STDIN_FILENO, 0, 0, &region);

	if (err)
		return err == -ECANCELED ? 2 : 1;
	if (strcmp(how, "explicit"))
		return otm_atomic(region, add_and_end, NULL, (void *)how);
	return otm_begin(region, NULL) || otm_atomic(region, add_and_end, NULL, (void *)how) ||
	       otm_commit(region);
}

static int run_inheritor(char *entry, const char *how)
{
	char *words[] = { "otm-fork", "--inheritor", (char *)how, NULL };
	char *entries[] = { entry, NULL };
	posix_spawn_file_actions_t actions;
	pid_t pid;

	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, stage.file, STDIN_FILENO);
	posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
	MUST_EQ(0, posix_spawn(&pid, "/proc/self/exe", &actions, NULL, words, entries));
	posix_spawn_file_actions_destroy(&actions);
	return stage_reap(pid);
}

STAGE_TEST(fork, a_started_program_flattens_into_the_transaction)
{
	char entry[128];

	EXPECT_EQ(-ESRCH, otm_export(stage.region, entry, sizeof(entry)));
	ASSERT_EQ(0, otm_begin(stage.region, NULL));
	EXPECT_EQ(-ENAMETOOLONG, otm_export(stage.region, entry, 8));
	ASSERT_EQ(0, otm_export(stage.region, entry, sizeof(entry)));
	EXPECT_EQ(0, run_inheritor(entry, "atomic"));
	EXPECT_EQ(0, run_inheritor(entry, "explicit"));
	EXPECT_EQ(0, stage_committed(0));
	EXPECT_EQ(0, otm_commit(stage.region));
	EXPECT_EQ(2, stage_committed(0));

	/* An entry that is stale or damaged must not let it work outside the transaction. */
	EXPECT_EQ(2, run_inheritor(entry, "atomic"));
	strchr(entry, '=')[1] = 'x';
	EXPECT_EQ(2, run_inheritor(entry, "atomic"));
	EXPECT_EQ(2, stage_committed(0));
}

STAGE_TEST(fork, a_started_program_can_abort_it)
{
	struct otm_reason reason;
	char entry[128];

	ASSERT_EQ(0, otm_begin(stage.region, NULL));
	ASSERT_EQ(0, otm_export(stage.region, entry, sizeof(entry)));
	EXPECT_EQ(0, run_inheritor(entry, "atomic"));
	EXPECT_EQ(OTM_EXIT_ABORTED, run_inheritor(entry, "abort"));
	EXPECT_EQ(-ECANCELED, otm_export(stage.region, entry, sizeof(entry)));
	EXPECT_EQ(-ECANCELED, otm_commit(stage.region));
	ASSERT_EQ(0, otm_last_reason(stage.region, &reason));
	EXPECT_EQ(7, reason.value);
	EXPECT_EQ(0, *stage_word(0));
}

int main(int argc, char **argv)
{
	if (argc == 3 && !strcmp(argv[1], "--inheritor"))
		return inheritor(argv[2]);
	return test_harness_run(argc, argv);
}
