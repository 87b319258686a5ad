// SPDX-License-Identifier: MIT
/* Threads that do the waiting, so that a test's own thread can end it. */

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "rig.h"

struct job {
	int64_t (*work)(void *arg);
	void *arg;
	const struct bare *bare;
	const void *call_arg;
	unsigned long request;
	uint64_t page;
	int64_t value;
	int64_t result;
	pthread_t thread;
	atomic_int tid;
};

static atomic_int signals_caught;

static void *job_main(void *arg)
{
	struct job *job = arg;

	job->tid = gettid();
	job->result = job->work(job->arg ?: job);
	return NULL;
}

static struct job *job_start(const struct job *plan)
{
	struct job *job = malloc(sizeof(*job));

	MUST(job);
	*job = *plan;
	MUST(!pthread_create(&job->thread, NULL, job_main, job));
	return job;
}

static int64_t load(void *arg)
{
	const struct job *job = arg;

	return bare_get(job->bare, job->page);
}

static int64_t store(void *arg)
{
	const struct job *job = arg;

	return bare_store(job->bare, job->page, job->value);
}

static int64_t call(void *arg)
{
	const struct job *job = arg;

	return bare_call(job->bare, job->request, job->call_arg);
}

struct job *job_run(int64_t (*work)(void *arg), void *arg)
{
	return job_start(&(struct job){ .work = work, .arg = arg });
}

struct job *job_load(const struct bare *bare, uint64_t page)
{
	return job_start(&(struct job){ .work = load, .bare = bare, .page = page });
}

struct job *job_store(const struct bare *bare, uint64_t page, int64_t value)
{
	return job_start(&(struct job){ .work = store, .bare = bare, .page = page, .value = value });
}

struct job *job_call(const struct bare *bare, unsigned long request, const void *arg)
{
	return job_start(&(struct job){
		.work = call, .bare = bare, .request = request, .call_arg = arg,
	});
}

pid_t job_tid(const struct job *job)
{
	while (!job->tid)
		rig_pause();
	return job->tid;
}

void job_signal(const struct job *job, int number)
{
	MUST(!pthread_kill(job->thread, number));
}

int64_t job_finish(struct job *job)
{
	int64_t result;

	MUST(!pthread_join(job->thread, NULL));
	result = job->result;
	free(job);
	return result;
}

static void count_signal(int number __attribute__((unused)))
{
	signals_caught++;
}

void rig_catch_signal(int flags)
{
	const struct sigaction action = { .sa_handler = count_signal, .sa_flags = flags };

	MUST(!sigaction(SIGUSR1, &action, NULL));
}

int rig_signals_caught(void)
{
	return signals_caught;
}
