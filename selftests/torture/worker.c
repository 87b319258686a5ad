// SPDX-License-Identifier: MIT
/* A worker: draw a job, run it in some construct, and check what it was told. */

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "torture.h"

#define ONE_IN(n) (random_below(n) == 0)

static struct seat *seat;

/* Not on the stack, so that a job that is rewound does not abort again. */
static bool abort_pending;

static void become_new_program(void)
{
	char argument[64];

	snprintf(argument, sizeof(argument), "--resume=%d", board->board_file);
	board->execs++;
	execl("/proc/self/exe", "octm-torture", argument, NULL);
	die("exec", -errno);
}

/* A place where the invariants are broken. A fate strikes at one of the next few. */
void hazard(void)
{
	if (!seat || !seat->fate || !ONE_IN(3))
		return;
	switch (atomic_exchange(&seat->fate, FATE_NONE)) {
	case FATE_KILL:
		raise(SIGKILL);
		break;
	case FATE_EXEC:
		become_new_program();
		break;
	case FATE_STOP:
		raise(SIGSTOP);
		break;
	default:
		break;
	}
}

bool take_abort(void)
{
	bool pending = abort_pending;

	abort_pending = false;
	return pending;
}

static struct job draw_job(uint32_t worker)
{
	static const uint64_t sizes[] = { 32, 32, 200, 2016, 4096, 4096, 10000, 80000 };
	struct job job = { .id = ++seat->jobs * MAX_WORKERS + worker, .worker = worker };

	job.kind = board->config.no_rollback ? JOB_TRANSFER : random_below(NR_JOB_KINDS);
	job.from = random_below(NR_ACCOUNTS);
	job.to = random_below(NR_ACCOUNTS);
	job.choice = random_below(UINT32_MAX);
	job.amount = 1 + random_below(1000);
	job.size = sizes[random_below(sizeof(sizes) / sizeof(*sizes))];
	job.in_txn = random_below(3) > 0;
	return job;
}

static int in_block(struct otm_region *region, void *job)
{
	return otm_isolated(region, job_body, job);
}

static int run_job(struct job *job)
{
	struct otm_opts opts = { 0 };

	/* A call outside a transaction is several steps, which no abort could take back. */
	abort_pending = ONE_IN(32) && (job->in_txn || job->kind != JOB_RPC);
	if (!job->in_txn)
		return otm_scope(world.region, job->kind == JOB_RPC ? job_body : in_block, job);
	if (ONE_IN(32))
		opts.deadline = otm_after_ns(random_below(5000000));
	return otm_atomic_with(world.region, &opts,
			       job->kind != JOB_RPC && ONE_IN(3) ? in_block : job_body, NULL, job);
}

/* Every job signs the ledger, so the committed ledger must agree with the result. */
static void check_result(const struct job *job, int result)
{
	uint64_t place = otm_offset(world.region, &world.bank->ledgers[job->worker].last_job);
	uint64_t last;
	int err = otm_read_committed(world.region, place, &last, sizeof(last));

	if (err)
		die("reading the ledger", err);
	if ((last == job->id) != !result)
		violation("%s %#" PRIx64 " returned %d, but the last committed job is %#" PRIx64,
			  job_names[job->kind], job->id, result, last);
	if (result && result != -ECANCELED && result != -ETIMEDOUT &&
	    !(result == -EOWNERDEAD && job->kind == JOB_RPC))
		violation("%s failed: %s", job_names[job->kind], otm_strerror(result));
}

static void __attribute__((noreturn)) be_client(uint32_t worker)
{
	for (;;) {
		struct job job = draw_job(worker);
		int result = 0;

		seat->at_work = true;
		if (board->config.no_rollback)
			control_transfer(&job);
		else
			result = run_job(&job);
		seat->at_work = false;
		if (!board->config.no_rollback)
			check_result(&job, result);
		if (result) {
			board->aborts++;
		} else {
			board->commits[job.kind]++;
			seat->commits++;
		}
	}
}

static int handle(struct otm_region *region, struct otm_rpc_exchange *exchange, void *arg)
{
	int ret;

	seat->jobs++;
	seat->at_work = true;
	ret = serve_request(region, exchange, arg);
	seat->at_work = false;
	return ret;
}

void worker_main(uint32_t worker)
{
	seat = &board->seats[worker];
	seat->at_work = false;
	prctl(PR_SET_NAME, "torture-worker");
	random_seed(++seat->jobs * MAX_WORKERS + worker);
	if (worker >= NR_SERVERS || board->config.no_rollback)
		be_client(worker);
	die("serving", otm_rpc_serve(world.region, world.port, handle, NULL, OTM_FOREVER));
}
