/* SPDX-License-Identifier: MIT */
/*
 * octm-torture. Workers move money about a region while the supervisor kills, stops
 * and aborts them, and an observer checks that what is committed adds up.
 */
#ifndef TORTURE_H
#define TORTURE_H

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include <otm.h>

#define REGION_SIZE	(16U << 20)
#define MIN_WORKERS	8
#define MAX_WORKERS	64
#define NR_SERVERS	2		/* the first workers; the others are clients */
#define NR_ACCOUNTS	24
#define NR_QUEUES	2
#define NR_KEPT		8

#define ON_ITS_OWN_PAGE __attribute__((aligned(4096)))

struct account {
	int64_t balance;
} ON_ITS_OWN_PAGE;

/* What a queue should hold. */
struct book {
	uint64_t put, taken;
	int64_t in_flight;
} ON_ITS_OWN_PAGE;

struct ledger {
	uint64_t last_job;
	uint64_t kept[NR_KEPT];		/* offsets of objects, or 0 */
} ON_ITS_OWN_PAGE;

/* Money is only ever moved, and starts at 0, so it always sums to 0. */
struct bank {
	struct account accounts[NR_ACCOUNTS], vault;
	struct book books[NR_QUEUES];
	struct ledger ledgers[MAX_WORKERS];
};

enum job_kind { JOB_TRANSFER, JOB_QUEUE, JOB_ALLOC, JOB_RPC, NR_JOB_KINDS };

/* What a worker is to do to itself in the middle of a job. */
enum fate { FATE_NONE, FATE_KILL, FATE_EXEC, FATE_STOP };

/* A worker's place, which passes to its successor. */
struct seat {
	_Atomic uint64_t jobs, commits, txn;
	_Atomic int fate;
	_Atomic bool at_work;
	pid_t pid;
};

struct config {
	uint64_t seconds, kills, seed, workers, patience;
	bool no_rollback;
};

/* Ordinary shared memory, which nothing rolls back. It survives exec as a descriptor. */
struct board {
	struct config config;
	int board_file, region_file;
	pthread_mutex_t mutex;			/* for --no-rollback */
	_Atomic uint64_t commits[NR_JOB_KINDS];
	_Atomic uint64_t aborts, execs, observations, violations;
	struct seat seats[MAX_WORKERS];
};

/* The calling process's view of the region. With --no-rollback, only @bank is set. */
struct world {
	struct otm_region *region;
	struct bank *bank;			/* NULL for an observer */
	uint64_t bank_offset, port, queues[NR_QUEUES];
};

/* Drawn before the job starts, so that each run of its body does the same. */
struct job {
	uint64_t id;
	enum job_kind kind;
	uint32_t worker, from, to, choice;
	int64_t amount;
	uint64_t size;
	bool in_txn;
};

extern struct board *board;
extern struct world world;

/* common.c */
void violation(const char *format, ...) __attribute__((format(printf, 1, 2)));
void die(const char *what, int error) __attribute__((noreturn));
void random_seed(uint64_t stream);
uint32_t random_below(uint32_t limit);
void nap_us(uint32_t microseconds);
uint64_t total_commits(void);
void board_create(const struct config *config);
void board_map(int file);
void world_open(unsigned int flags);

/* jobs.c */
extern const char * const job_names[NR_JOB_KINDS];
int transfer(const struct job *job);
int job_body(struct otm_region *region, void *job);
int serve_request(struct otm_region *region, struct otm_rpc_exchange *exchange, void *unused);
void drain_queues(void);

/* worker.c */
void hazard(void);
bool take_abort(void);
void worker_main(uint32_t worker) __attribute__((noreturn));

/* control.c */
void control_init(void);
void control_lock(void);
void control_unlock(void);
void control_transfer(const struct job *job);

/* observer.c */
_Noreturn void observer_main(void);

/* supervisor.c */
struct tally {
	uint64_t kills, kills_at_work, stops, operator_aborts;
};

struct tally supervise(void);

#endif
