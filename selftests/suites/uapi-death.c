// SPDX-License-Identifier: MIT
/* Each way to die in each role, and deadlines on a stopped process. */

#include <sched.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "rig_suite.h"

enum end { BY_SIGNAL, BY_EXIT, BY_EXEC, BY_MUNMAP };

FIXTURE(death) {};
FIXTURE_VARIANT(death) {
	enum end end;
	bool heir;	/* its child keeps the descriptor */
};

FIXTURE_VARIANT_ADD(death, signal) { BY_SIGNAL, false };
FIXTURE_VARIANT_ADD(death, exit) { BY_EXIT, false };
FIXTURE_VARIANT_ADD(death, exec) { BY_EXEC, false };
FIXTURE_VARIANT_ADD(death, munmap) { BY_MUNMAP, false };
FIXTURE_VARIANT_ADD(death, signal_with_heir) { BY_SIGNAL, true };
FIXTURE_VARIANT_ADD(death, exit_with_heir) { BY_EXIT, true };
RIG_FIXTURE(death);

/* What a victim does before it dies, while a's transaction claims page 0. */
enum role { PLAIN, PRIMARY, VOTED, ATTENDED, READER, ATTENDANT, WRITER, LEFT, IN_BLOCK, NR_ROLES };

static const struct {
	bool aborts;
	int64_t page_1;		/* in the end */
} fates[NR_ROLES] = {
	[PLAIN] = { false, 2 },
	[PRIMARY] = { true, 0 },
	[VOTED] = { false, 2 },
	[ATTENDED] = { true, 0 },
	[READER] = { false, 0 },
	[ATTENDANT] = { true, 0 },
	[WRITER] = { true, 0 },
	[LEFT] = { false, 2 },
	[IN_BLOCK] = { false, 0 },
};

static void play(const struct bare *own, enum role role)
{
	if (role == PRIMARY || role == VOTED || role == ATTENDED)
		MUST(!bare_begin(own));
	if (role == IN_BLOCK)
		MUST(!rig_block_store(own, 0, 9));
	else if (role != PLAIN)
		MUST(bare_get(own, 0) == 1);
	MUST(role == READER || role == ATTENDANT ? !bare_get(own, 1) : !bare_store(own, 1, 2));
	if (role == ATTENDANT || role == LEFT)
		MUST(!bare_call(own, OCTM_IOC_ATTEND, NULL));
	if (role == VOTED || role == ATTENDED)
		MUST(BARE(own, VOTE, vote, .flags = role == VOTED ? 0 : OCTM_VOTE_ATTENDED) == 1);
	if (role == LEFT)
		MUST(!bare_call(own, OCTM_IOC_LEAVE, NULL));
}

/* The heir lives until @lifeline ends. After exec and munmap the descriptor is still open. */
static void live_and_die(enum end end, bool heir, enum role role, int lifeline)
{
	struct bare own;
	char byte;

	MUST(!bare_open(&own, file, 0) && !fcntl(own.fd, F_SETFD, 0));
	play(&own, role);
	if (heir && !fork())
		_exit((int)read(lifeline, &byte, 1));
	rig_park();
	switch (end) {
	case BY_SIGNAL:
		raise(SIGTERM);
		break;
	case BY_EXIT:
		_exit(0);
	case BY_EXEC:
		execl("/bin/sh", "sh", "-c", "kill -STOP $$", NULL);
		break;
	case BY_MUNMAP:
		rig_unmap(&own);
		rig_park();
		break;
	}
	_exit(1);
}

RIG_TEST(death, in_each_role)
{
	const bool lingers = variant->end == BY_EXEC || variant->end == BY_MUNMAP;

	ASSERT_EQ(0, prctl(PR_SET_CHILD_SUBREAPER, 1));
	for (enum role role = 0; role < NR_ROLES; role++) {
		int lifeline[2];
		pid_t victim;

		ASSERT_EQ(0, bare_store(&b, 0, 0) || bare_store(&b, 1, 0));
		ASSERT_EQ(0, pipe(lifeline) || rig_txn_store(&a, 0, 1));
		victim = rig_fork();
		if (!victim) {
			close(lifeline[1]);
			live_and_die(variant->end, variant->heir, role, lifeline[0]);
		}
		ASSERT_TRUE(rig_parked(victim));
		ASSERT_EQ(OCTM_STATE_PRIMARY, a.status->state);
		MUST(lingers ? rig_resume(victim) :
			       rig_reap(victim) == (variant->end == BY_EXIT ? 0 : 128 + SIGTERM));
		EXPECT_EQ(3 + (lingers || variant->heir), bare_stats(&eye).participants);

		EXPECT_EQ(fates[role].aborts, rig_aborted(&a, OCTM_CAUSE_DIED, 0))
			TH_LOG("role %d", role);
		EXPECT_EQ(fates[role].aborts ? -ECANCELED : 0, bare_vote(&a));
		ASSERT_EQ(0, bare_ack(&a));
		EXPECT_EQ(!fates[role].aborts, bare_get(&b, 0));
		EXPECT_EQ(fates[role].page_1, bare_get(&b, 1));

		close(lifeline[0]);
		close(lifeline[1]);
		if (lingers)
			rig_kill(victim);
		if (variant->heir)
			MUST(wait(NULL) > 0);
	}
}

FIXTURE(life) {};
RIG_FIXTURE(life);

RIG_TEST(life, closing_the_descriptor_is_no_death)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1) || bare_store(&b, 0, 2));
	close(b.fd);
	b.fd = -1;
	EXPECT_EQ(0, bare_store(&b, 1, 3));
	EXPECT_EQ(0, rig_commit(&a));
	EXPECT_EQ(3, bare_committed(&eye, 1));
}

RIG_TEST(life, the_dead_can_map_again)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	rig_unmap(&a);
	ASSERT_EQ(0, rig_map(&a));
	EXPECT_TRUE(rig_aborted(&a, OCTM_CAUSE_DIED, 0));
	EXPECT_EQ(-ECANCELED, bare_get(&a, 0));
	ASSERT_EQ(0, bare_ack(&a));
	EXPECT_EQ(0, bare_get(&a, 0));
}

RIG_TEST(life, a_held_vote_outlives_its_voter)
{
	uint64_t id;

	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	ASSERT_EQ(1, BARE(&a, VOTE, vote, .flags = OCTM_VOTE_HOLD));
	id = a.status->txn;
	bare_close(&a);
	EXPECT_EQ(0, rig_txn(&eye, id).members);
	EXPECT_EQ(0, BARE(&b, RELEASE, release, id));
	EXPECT_EQ(1, bare_committed(&eye, 0));
}

RIG_TEST(life, a_held_vote_does_not_outlive_the_last_writer)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	ASSERT_EQ(1, BARE(&a, VOTE, vote, .flags = OCTM_VOTE_HOLD));
	bare_close(&a);
	bare_close(&b);
	EXPECT_EQ(0, bare_stats(&eye).aborts);
	bare_close(&c);
	EXPECT_EQ(1, bare_stats(&eye).aborts);
	EXPECT_EQ(0, rig_file_word(file, 0));
}

RIG_TEST(life, a_death_wakes_those_who_wait)
{
	struct job *for_txn, *for_block;

	ASSERT_EQ(0, rig_txn_store(&a, 0, 1) || rig_block_store(&a, 1, 2));
	ASSERT_EQ(0, BARE(&b, MODE, mode, .join = OCTM_MODE_WAIT));
	for_txn = job_load(&b, 0);
	for_block = job_load(&c, 1);
	rig_await(&eye, OCTM_WAITS_TXN, 1);
	rig_await(&eye, OCTM_WAITS_BLOCK, 1);
	bare_close(&a);
	EXPECT_EQ(0, job_finish(for_txn));
	EXPECT_EQ(0, job_finish(for_block));
}

RIG_TEST(life, a_probe_tells_who_is_alive)
{
	struct bare stranger;

	ASSERT_EQ(0, bare_open(&stranger, bare_file(1), 0));
	EXPECT_EQ(1, BARE(&a, PROBE, probe, b.status->id));
	EXPECT_EQ(0, BARE(&a, PROBE, probe, eye.status->id));
	EXPECT_EQ(0, BARE(&a, PROBE, probe, stranger.status->id));
	rig_unmap(&b);
	EXPECT_EQ(0, BARE(&a, PROBE, probe, b.status->id));
	bare_close(&stranger);
}

static int64_t read_into_region(void *fd)
{
	return rig_result(read(*(int *)fd, b.base, 1));
}

/* A reader of /proc/PID/cmdline holds the address space while its own buffer makes it wait. */
static void die_while_read(struct __test_metadata *_metadata, enum end end)
{
	pid_t victim = rig_fork();
	struct job *reader;
	char path[32];
	int cmdline;

	if (!victim) {
		struct bare own;

		MUST(!bare_open(&own, file, 0) && !rig_txn_store(&own, 1, 2));
		rig_park();
		execl("/bin/sh", "sh", "-c", "kill -STOP $$", NULL);
		_exit(1);
	}
	ASSERT_TRUE(rig_parked(victim));
	snprintf(path, sizeof(path), "/proc/%d/cmdline", victim);
	cmdline = open(path, O_RDONLY);
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1) ?: BARE(&b, MODE, mode, .join = OCTM_MODE_WAIT));
	reader = job_run(read_into_region, &cmdline);
	rig_await(&eye, OCTM_WAITS_TXN, 1);

	if (end == BY_EXEC)
		MUST(rig_resume(victim));
	else
		rig_kill(victim);
	EXPECT_EQ(1, bare_stats(&eye).aborts);
	EXPECT_EQ(0, rig_file_word(file, 1));
	ASSERT_EQ(0, rig_commit(&a));
	EXPECT_EQ(1, job_finish(reader));
	close(cmdline);
	if (end == BY_EXEC)
		rig_kill(victim);
}

RIG_TEST(life, a_reader_of_proc_cannot_put_a_kill_off)
{
	die_while_read(_metadata, BY_SIGNAL);
}

RIG_TEST(life, a_reader_of_proc_cannot_put_an_exec_off)
{
	die_while_read(_metadata, BY_EXEC);
}

RIG_TEST(life, mapping_again_does_not_revive_an_id)
{
	uint64_t dead = b.status->id;

	rig_unmap(&b);
	ASSERT_EQ(0, rig_map(&b));
	EXPECT_EQ(0, BARE(&a, PROBE, probe, dead));
	EXPECT_EQ(1, BARE(&a, PROBE, probe, b.status->id));
}

RIG_TEST(life, a_probed_death_ends_a_retry_before_or_after_it_starts)
{
	struct job *sleeper;

	ASSERT_EQ(1, bare_block_begin(&a) ?: BARE(&a, PROBE, probe, b.status->id));
	sleeper = JOB(&a, BLOCK_RETRY, block_begin, .flags = 0);
	rig_await_block(&a, OCTM_BLOCK_ASLEEP);
	bare_close(&b);
	EXPECT_EQ(0, job_finish(sleeper));

	ASSERT_EQ(1, BARE(&a, PROBE, probe, c.status->id));
	bare_close(&c);
	EXPECT_EQ(OCTM_BLOCK_RUNNING, a.status->block);
	EXPECT_EQ(0, BARE(&a, BLOCK_RETRY, block_begin, .flags = 0));
}

/* A stopped child's block holds page 0 with 5 in it, inside a's transaction. */
static pid_t stop_in_transaction(void)
{
	pid_t child;

	MUST(!rig_txn_store(&a, 0, 1));
	child = rig_fork();
	if (!child) {
		MUST(!bare_open(&b, file, 0) && !rig_txn_store(&b, 1, 2) && bare_get(&b, 0) == 1);
		MUST(!rig_block_store(&b, 0, 5));
		rig_park();
		MUST(rig_aborted(&b, OCTM_CAUSE_DEADLINE, 0) && b.status->block == OCTM_BLOCK_NONE);
		_exit(bare_store(&b, 0, 6) != -ECANCELED);
	}
	MUST(rig_parked(child));
	return child;
}

/* The deadline comes by a merge, so that it cannot pass before the child has stopped. */
RIG_TEST(life, a_deadline_aborts_a_stopped_process)
{
	const pid_t child = stop_in_transaction();

	for (uint64_t ms = 5; a.status->state != OCTM_STATE_ABORTED; ms *= 2) {
		ASSERT_EQ(0, BARE(&c, BEGIN, begin, .deadline = bare_after_ms(ms)));
		bare_get(&c, 1);
		EXPECT_EQ(-ECANCELED, BARE(&c, WAIT, wait, 0));
		ASSERT_EQ(0, bare_ack(&c));
	}
	EXPECT_TRUE(rig_aborted(&a, OCTM_CAUSE_DEADLINE, 0));
	EXPECT_EQ(0, bare_get(&b, 0) | bare_get(&b, 1));
	EXPECT_EQ(0, rig_reap(child));
	EXPECT_EQ(0, rig_file_word(file, 0));
}

RIG_TEST(life, a_deadline_undoes_a_stopped_block)
{
	const pid_t child = rig_fork();

	if (!child) {
		MUST(!bare_open(&a, file, 0));
		for (uint64_t ms = 50;
		     BARE(&a, BLOCK_BEGIN, block_begin, .deadline = bare_after_ms(ms)) ||
		     bare_store(&a, 0, 5); ms *= 2)
			;
		rig_park();
		MUST(bare_store(&a, 0, 6) == -ETIMEDOUT && bare_block_end(&a) == -ETIMEDOUT);
		_exit(bare_block_cancel(&a) != 0);
	}
	ASSERT_TRUE(rig_parked(child));
	EXPECT_EQ(0, bare_get(&b, 0));
	EXPECT_EQ(0, rig_reap(child));
	EXPECT_EQ(0, bare_get(&b, 0));
}

RIG_TEST(life, a_deadline_that_has_passed)
{
	EXPECT_EQ(-ETIMEDOUT, BARE(&a, BLOCK_BEGIN, block_begin, .deadline = 1));
	EXPECT_EQ(OCTM_BLOCK_NONE, a.status->block);
	ASSERT_EQ(0, BARE(&a, BEGIN, begin, .deadline = 1));
	EXPECT_EQ(-ECANCELED, bare_vote(&a));
	EXPECT_TRUE(rig_aborted(&a, OCTM_CAUSE_DEADLINE, 0));
}

RIG_TEST(life, a_deadline_ends_only_its_own_transaction)
{
	ASSERT_EQ(0, BARE(&a, BEGIN, begin, .deadline = UINT64_MAX) || bare_store(&a, 0, 1));
	ASSERT_EQ(0, rig_txn_store(&b, 1, 2));
	ASSERT_EQ(0, BARE(&c, BEGIN, begin, .deadline = bare_after_ms(2)));
	rig_await_state(&c, OCTM_STATE_ABORTED);
	EXPECT_EQ(0, rig_commit(&a));
	EXPECT_EQ(0, rig_commit(&b));
}

RIG_TEST(life, deadlines_are_in_the_callers_time_namespace)
{
	pid_t child;

	ASSERT_EQ(0, unshare(CLONE_NEWTIME));
	rig_set_text("/proc/self/timens_offsets", "monotonic 1000000 0");
	child = rig_fork();
	if (!child) {
		const uint64_t far = bare_after_ms(1000000);

		MUST(!bare_open(&a, file, 0) && !BARE(&a, BEGIN, begin, .deadline = far));
		MUST(rig_txn(&a, a.status->txn).deadline == far);
		MUST(BARE(&a, WAIT, wait, bare_after_ms(1)) == -ETIMEDOUT && !rig_commit(&a));
		MUST(!BARE(&a, BEGIN, begin, .deadline = bare_after_ms(1)));
		_exit(BARE(&a, WAIT, wait, 0) != -ECANCELED);
	}
	EXPECT_EQ(0, rig_reap(child));
}

TEST_HARNESS_MAIN
