// SPDX-License-Identifier: MIT
/*
 * Workers take a job and record its result in one transaction. Each is killed in the
 * middle of its tenth, and replaced. Every job is still done exactly once.
 */

#include "example.h"

enum { JOBS = 100, WORKERS = 3, LIFETIME = 10 };
enum { QUEUE, TALLIES, PAGES };

static int do_one_job(struct otm_region *region, void *arg)
{
	int *jobs_taken = arg;
	int job, length = otm_queue_take(region, page(QUEUE), &job, sizeof(job), OTM_NOW);

	if (length < 0)
		return length;
	long_at(region, page(TALLIES))[job]++;
	if (++*jobs_taken == LIFETIME)
		raise(SIGKILL);
	return 0;
}

/* Workers merge through the queue, so a death also undoes the jobs that others have in hand. */
static int worker(struct otm_region *region, void *arg)
{
	int jobs_taken = 0, ret;

	(void)arg;
	do
		ret = otm_atomic(region, do_one_job, NULL, &jobs_taken);
	while (!ret || ret == -ECANCELED);
	return ret == -ETIMEDOUT ? 0 : ret;
}

int main(void)
{
	struct otm_region *region = new_region(PAGES);
	int killed = 0;

	must(otm_queue_init(region, page(QUEUE), JOBS, sizeof(int)));
	for (int job = 0; job < JOBS; job++)
		must(otm_queue_put(region, page(QUEUE), &job, sizeof(job), OTM_NOW));
	for (int i = 0; i < WORKERS; i++)
		must(otm_fork(region, worker, NULL));

	for (int running = WORKERS; running;) {
		int status = reap();

		if (status == -SIGKILL) {
			killed++;
			must(otm_fork(region, worker, NULL));
		} else {
			expect("a worker's exit status", status, 0);
			running--;
		}
	}
	for (int job = 0; job < JOBS; job++)
		expect("times that a job was done", long_at(region, page(TALLIES))[job], 1);
	expect("jobs left", otm_queue_count(region, page(QUEUE)), 0);
	printf("%d jobs were done once each, though %d workers were killed\n", JOBS, killed);
	return otm_close(region) != 0;
}
