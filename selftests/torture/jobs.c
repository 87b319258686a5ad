// SPDX-License-Identifier: MIT
/*
 * The work. Each job breaks an invariant and then mends it, with a hazard between.
 * One body serves as a transaction and as a block, so whatever merged transactions
 * could race on is an atomic addition or a block of its own.
 */

#include <inttypes.h>
#include <string.h>

#include "torture.h"

#define WAIT_MS 5

const char * const job_names[NR_JOB_KINDS] = { "transfer", "queue", "allocation", "RPC" };

/* The start of every object. Its last word is the job too. */
struct parcel {
	uint64_t job, size;
	int64_t amount;
};

struct message {
	uint64_t number, parcel;
};

struct request {
	uint64_t job;
	int64_t amount;
	uint32_t from;
	bool paid;		/* by the client, in its transaction */
	bool refuse;
};

static void add(int64_t *money, int64_t amount)
{
	hazard();
	atomic_fetch_add((_Atomic int64_t *)money, amount);
	hazard();
}

static int64_t *account(uint32_t number)
{
	return &world.bank->accounts[number].balance;
}

int transfer(const struct job *job)
{
	add(account(job->from), -2 * job->amount);
	add(account(job->to), job->amount);
	add(account(job->choice % NR_ACCOUNTS), job->amount);
	return 0;
}

static uint64_t *last_word(struct parcel *parcel, uint64_t size)
{
	return (uint64_t *)((char *)parcel + size) - 1;
}

static int parcel_make(const struct job *job, uint64_t *offset)
{
	int err = otm_alloc(world.region, job->size, job->size < 2048 ? OTM_PACKED : 0, offset);
	struct parcel *parcel;

	if (err)
		return err;
	hazard();
	parcel = otm_at(world.region, *offset, job->size);
	if (parcel->job || parcel->size || parcel->amount || *last_word(parcel, job->size))
		violation("the new object at %#" PRIx64 " is not zeroed", *offset);
	*parcel = (struct parcel){ job->id, job->size, job->amount };
	*last_word(parcel, job->size) = job->id;
	return 0;
}

/* Returns the parcel's amount. */
static int parcel_free(uint64_t offset)
{
	struct parcel *parcel = otm_at(world.region, offset, sizeof(*parcel));
	int amount, err;

	if (!parcel || !parcel->job || !otm_at(world.region, offset, parcel->size) ||
	    *last_word(parcel, parcel->size) != parcel->job) {
		violation("the object at %#" PRIx64 " was overwritten", offset);
		return -EUCLEAN;
	}
	amount = (int)parcel->amount;
	err = otm_free(world.region, offset);
	hazard();
	return err ? err : amount;
}

/* Some objects are freed unread, since only then can a packed object's free be parked. */
static int replace_object(const struct job *job)
{
	uint64_t *kept = &world.bank->ledgers[job->worker].kept[job->choice % NR_KEPT];
	int ret = *kept && job->from % 2 ? parcel_free(*kept) : otm_free(world.region, *kept);

	hazard();
	return ret < 0 ? ret : parcel_make(job, kept);
}

static int produce(struct otm_region *region, void *arg)
{
	const struct job *job = arg;
	struct book *book = &world.bank->books[job->choice % NR_QUEUES];
	struct message message = { .number = ++book->put };
	int err;

	add(account(job->from), -job->amount);
	book->in_flight += job->amount;
	err = parcel_make(job, &message.parcel);
	return err ?: otm_queue_put(region, world.queues[job->choice % NR_QUEUES], &message,
				    sizeof(message), OTM_FOREVER);
}

static int consume(struct otm_region *region, void *arg)
{
	const struct job *job = arg;
	struct book *book = &world.bank->books[job->choice % NR_QUEUES];
	struct message message;
	int ret = otm_queue_take(region, world.queues[job->choice % NR_QUEUES], &message,
				 sizeof(message), OTM_FOREVER);

	if (ret < 0)
		return ret;
	hazard();
	if (message.number != ++book->taken)
		violation("message %" PRIu64 " came in place of %" PRIu64, message.number,
			  book->taken);
	ret = parcel_free(message.parcel);
	if (ret < 0)
		return ret;
	book->in_flight -= ret;
	add(account(job->to), ret);
	return 0;
}

/* A queue is never both full and empty, so only the last way can sleep. */
static int use_queue(struct job *job)
{
	if (job->choice / NR_QUEUES % 8 < 4)
		return otm_or_else(world.region, produce, job, consume, job);
	if (job->choice / NR_QUEUES % 8 < 7)
		return otm_or_else(world.region, consume, job, produce, job);
	return otm_isolated_with(world.region,
				 &(struct otm_opts){ .deadline = otm_after_ms(WAIT_MS) },
				 consume, job);
}

static int deposit(struct otm_region *region, void *arg)
{
	const struct request *request = arg;

	(void)region;
	if (!request->paid)
		add(account(request->from), -request->amount);
	add(&world.bank->vault.balance, request->amount);
	return 0;
}

int serve_request(struct otm_region *region, struct otm_rpc_exchange *exchange, void *unused)
{
	struct request request;

	(void)unused;
	memcpy(&request, exchange->request, sizeof(request));
	if (request.refuse)
		return otm_abort(region, request.job);
	memcpy(exchange->answer, &request.job, sizeof(request.job));
	if (!request.paid)
		return otm_isolated(region, deposit, &request) ?: (int)sizeof(request.job);
	deposit(region, &request);
	return sizeof(request.job);
}

/* In a transaction the client pays and the server banks, so they must commit together. */
static int call_server(const struct job *job)
{
	const struct request request = {
		job->id, job->amount, job->from, job->in_txn, job->in_txn && job->choice % 32 == 0,
	};
	uint64_t answer = 0;
	int ret;

	if (request.paid)
		add(account(job->from), -job->amount);
	ret = otm_rpc_call(world.region, world.port, &request, sizeof(request), &answer,
			   sizeof(answer), OTM_FOREVER);
	if (ret >= 0 && answer != job->id)
		violation("call %#" PRIx64 " got the answer to %#" PRIx64, job->id, answer);
	hazard();
	return ret < 0 ? ret : 0;
}

int job_body(struct otm_region *region, void *arg)
{
	struct job *job = arg;
	int err;

	board->seats[job->worker].txn = otm_txn(region);
	switch (job->kind) {
	case JOB_TRANSFER:
		err = transfer(job);
		break;
	case JOB_QUEUE:
		err = use_queue(job);
		break;
	case JOB_ALLOC:
		err = replace_object(job);
		break;
	default:
		err = call_server(job);
	}
	if (err)
		return err;
	world.bank->ledgers[job->worker].last_job = job->id;
	return take_abort() ? otm_abort(region, job->id) : 0;
}

/* With the workers gone, each queue must hold just what its book says. */
void drain_queues(void)
{
	const struct otm_opts now = { .deadline = OTM_NOW };

	for (uint32_t queue = 0; queue < NR_QUEUES; queue++) {
		const struct book *book = &world.bank->books[queue];
		struct job job = { .choice = queue };
		int err;

		do
			err = otm_isolated_with(world.region, &now, consume, &job);
		while (!err);
		if (err != -ETIMEDOUT || book->put != book->taken || book->in_flight)
			violation("queue %u gave %" PRIu64 " of %" PRIu64 " messages, then: %s",
				  queue, book->taken, book->put, otm_strerror(err));
	}
}
