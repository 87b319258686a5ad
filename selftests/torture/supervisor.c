// SPDX-License-Identifier: MIT
/*
 * The supervisor: one fault after each commit or so, and now and then a calm.
 *
 * A kill would release whoever was stuck, so faults wait for progress, and in a
 * calm every client and every kind of job must commit. Patience is counted in the
 * supervisor's own naps, so it stretches with the machine: time that an emulator
 * spends descheduled, or that all spend suspended, is one nap.
 */

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <octm.h>

#include "torture.h"

#define NAP_US		1000
#define FAULTS_PER_CALM	200
#define FAULTS_PER_LOOK	16	/* by the observer, at most */
#define CHILD_NICENESS	10
#define MAX_STOP_NAPS	20

static struct tally tally;
static pid_t observer;
static uint32_t stopped_naps[MAX_WORKERS];	/* until each is continued; 0 if it runs */

/* Returns 0 in the child, which does not outlive the supervisor. */
static pid_t start_child(void)
{
	pid_t parent = getpid(), pid = fork();

	if (pid < 0)
		die("fork", -errno);
	if (!pid && (prctl(PR_SET_PDEATHSIG, SIGKILL) || getppid() != parent))
		_exit(2);
	/* Busy workers would keep the supervisor from its next fault. */
	if (!pid)
		setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + CHILD_NICENESS);
	return pid;
}

static void start_worker(uint32_t worker)
{
	struct seat *seat = &board->seats[worker];
	pid_t pid;

	stopped_naps[worker] = 0;
	seat->fate = FATE_NONE;
	seat->at_work = false;
	pid = start_child();
	seat->pid = pid ? pid : getpid();
	if (!pid)
		worker_main(worker);
}

static void note_change(uint32_t worker, int status)
{
	if (WIFSTOPPED(status)) {
		tally.stops++;
		stopped_naps[worker] = 1 + random_below(MAX_STOP_NAPS);
		return;
	}
	if (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL) {
		tally.kills++;
		tally.kills_at_work += board->seats[worker].at_work;
	} else {
		violation("worker %u ended by itself, with wait status %#x", worker, status);
	}
	start_worker(worker);
}

/* Replace the dead, continue the stopped, and nap. */
static void tend(void)
{
	int status;
	pid_t pid;

	while ((pid = waitpid(-1, &status, WNOHANG | WUNTRACED)) > 0) {
		if (pid == observer && !WIFSTOPPED(status))
			die("the observer has ended", 0);
		for (uint32_t i = 0; i < board->config.workers; i++)
			if (board->seats[i].pid == pid)
				note_change(i, status);
	}
	for (uint32_t i = 0; i < board->config.workers; i++)
		if (stopped_naps[i] && !--stopped_naps[i])
			kill(board->seats[i].pid, SIGCONT);
	nap_us(NAP_US);
}

static void show_participants(void)
{
	struct octm_part_info parts[2 * MAX_WORKERS];
	struct octm_list list = {
		.parts = (uintptr_t)parts, .nr_parts = 2 * MAX_WORKERS, .part_size = sizeof(*parts),
	};

	if (!world.region || ioctl(otm_fd(world.region), OCTM_IOC_LIST, &list))
		return;
	for (uint32_t i = 0; i < list.nr_parts && i < 2 * MAX_WORKERS; i++)
		dprintf(STDOUT_FILENO, "  pid %d: txn %llu, state %u, block %u, waits %u at %#llx\n",
			parts[i].pid, parts[i].txn, parts[i].state, parts[i].block, parts[i].waits,
			parts[i].wait_offset);
}

static uint64_t read_counter(const _Atomic uint64_t *counter)
{
	return counter ? *counter : total_commits();
}

/* Wait for @counter, or all commits, to pass @mark. Returns false on a stall. */
static bool await(const _Atomic uint64_t *counter, uint64_t mark, const char *what)
{
	for (uint64_t naps = 0; naps / (1000000 / NAP_US) < board->config.patience; naps++) {
		tend();
		if (read_counter(counter) > mark)
			return true;
	}
	violation("stall: no progress by %s", what);
	show_participants();
	return false;
}

/* The first observation to end may have begun before now. */
static bool await_observer(void)
{
	return await(&board->observations, board->observations + 1, "the observer");
}

static bool calm(void)
{
	const struct config *config = &board->config;
	uint32_t workers = config->workers, kinds = config->no_rollback ? 1 : NR_JOB_KINDS;
	uint64_t by_worker[MAX_WORKERS], by_kind[NR_JOB_KINDS];

	for (uint32_t i = 0; i < workers; i++) {
		board->seats[i].fate = FATE_NONE;
		by_worker[i] = board->seats[i].commits;
	}
	for (uint32_t i = 0; i < kinds; i++)
		by_kind[i] = board->commits[i];
	for (uint32_t i = NR_SERVERS; i < workers; i++)
		if (!await(&board->seats[i].commits, by_worker[i], "a client"))
			return false;
	for (uint32_t i = 0; i < kinds; i++)
		if (!await(&board->commits[i], by_kind[i], job_names[i]))
			return false;
	return await_observer();
}

static void abort_as_operator(const struct seat *seat)
{
	const struct octm_abort request = { .txn = seat->txn, .cause = OCTM_CAUSE_OPERATOR };

	if (request.txn && !ioctl(otm_fd(world.region), OCTM_IOC_ABORT, &request))
		tally.operator_aborts++;
}

/* A fate strikes between two stores. A signal strikes anywhere, in the module too. */
static void inflict(void)
{
	struct seat *seat = &board->seats[random_below(board->config.workers)];
	uint32_t choice = random_below(100);

	if (choice < 40)
		seat->fate = FATE_KILL;
	else if (choice < 82)
		kill(seat->pid, SIGKILL);
	else if (choice < 85)
		seat->fate = FATE_EXEC;
	else if (choice < 89)
		seat->fate = FATE_STOP;
	else if (choice < 93)
		kill(seat->pid, SIGSTOP);
	else
		abort_as_operator(seat);
}

static void end_child(pid_t pid)
{
	kill(pid, SIGKILL);
	waitpid(pid, NULL, 0);
}

/* Returns false on a stall. */
static bool torment(void)
{
	const struct config *config = &board->config;
	uint64_t end = config->seconds ? otm_after_ms(1000 * config->seconds) : UINT64_MAX;
	uint64_t kills = config->kills ? config->kills : UINT64_MAX;
	uint64_t looks = 0;

	for (uint64_t faults = 1; tally.kills < kills && otm_after_ns(0) < end; faults++) {
		if (!await(NULL, total_commits(), "anybody"))
			return false;
		/* Or every fault would come just after a commit. */
		nap_us(random_below(NAP_US));
		inflict();
		if (faults % FAULTS_PER_LOOK == 0) {
			if (!await(&board->observations, looks, "the observer"))
				return false;
			looks = board->observations;
		}
		if (faults % FAULTS_PER_CALM == 0 && !calm())
			return false;
	}
	return calm();
}

struct tally supervise(void)
{
	bool lively;

	random_seed(0);
	world_open(OTM_CREATE);
	observer = start_child();
	if (!observer) {
		otm_close(world.region);
		observer_main();
	}
	for (uint32_t i = 0; i < board->config.workers; i++)
		start_worker(i);
	lively = torment();

	for (uint32_t i = 0; i < board->config.workers; i++) {
		end_child(board->seats[i].pid);
		board->seats[i].pid = 0;
		stopped_naps[i] = 0;
	}
	if (lively && world.region)
		drain_queues();
	if (lively)
		await_observer();
	end_child(observer);
	otm_close(world.region);
	return tally;
}
