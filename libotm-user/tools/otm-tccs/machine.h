/* SPDX-License-Identifier: MIT */
/*
 * Inside the engine. Each sequential process is a thread, its "worker", and so a
 * participant. All its state is on one page of the region, its "slot". A reduction
 * is one isolated block on the slots of just the processes that take part, so the
 * module joins and merges exactly where the calculus does, and a rollback puts every
 * process back by itself.
 *
 * Any other page is read only in blocks that are cancelled or retry, which leave no
 * trace: the channels, which say who offers what, and the turns, which the scheduler
 * hands out. No transaction ever claims one of those.
 */
#ifndef TCCS_MACHINE_H
#define TCCS_MACHINE_H

#include <pthread.h>
#include <stdatomic.h>

#include "engine.h"

#define TCCS_CHANNEL_PAGES 256	/* channels beyond that many share them */

/* What a slot holds. */
struct tccs_process {
	uint64_t serial;	/* new at each step, and never used again */
	uint64_t name;		/* the same in all runs of one seed, unlike the slot */
	uint64_t keeper_serial;	/* with "keeper": whom its co is for */
	unsigned int keeper;
	unsigned int term;
	unsigned int action;	/* the entry whose action comes first, or 0 */
	bool ready;		/* in a keeper: its body has reached a co */
	uint64_t channels[TCCS_MAX_SCOPE];
};

#define TCCS_MOVE_STEP	(1U << 0)	/* any reduction but an abort */
#define TCCS_MOVE_ABORT	(1U << 1)

struct tccs_turn {
	uint64_t serial;
	unsigned int move;
};

struct tccs_worker {
	unsigned int slot;
	struct tccs_process process;	/* as it last saw its slot */
	uint64_t acted;			/* the serial whose action it has called */
	uint64_t turn_seen, turn_used;
	uint64_t posted;		/* the serial whose offers are on the channels */
	uint8_t offers[TCCS_CHANNEL_PAGES];
	atomic_bool occupied;		/* a hint for others who need a free slot */
	/* The scheduler reads these, and the name, while the worker sleeps. */
	unsigned int wishes;		/* TCCS_MOVE_* */
	bool doomed;			/* as a keeper, it will not vote */
};

struct tccs_machine {
	struct tccs_config config;
	struct otm_region *clerk;	/* a second handle, whose participants never join */
	uint64_t page_size;
	size_t process_size;		/* without the channels that the term has no use for */
	unsigned int doom;		/* in this run, how many transactions in 8 never vote */
	atomic_uint_least64_t last_serial;
	atomic_uint_least64_t steps;
	atomic_int_least64_t credit;	/* moves that may be made without a turn */
	atomic_bool crowded;		/* a process has found no free slot */
	atomic_uint nr_workers;
	struct tccs_worker workers[TCCS_MAX_PROCESSES];

	pthread_mutex_t report_lock;
	pthread_mutex_t lock;		/* guards the rest, and additions to the workers */
	pthread_cond_t quiet;
	unsigned int nr_awake;
	bool poked;			/* the scheduler has woken a worker that has yet to run */
};

extern struct tccs_machine tccs;

static inline uint64_t tccs_slot_offset(unsigned int slot)
{
	return TCCS_DATA_SIZE + slot * tccs.page_size;
}

static inline uint64_t tccs_turn_offset(unsigned int slot)
{
	return tccs_slot_offset(TCCS_MAX_PROCESSES + slot);
}

static inline uint64_t tccs_channel_offset(unsigned int page)
{
	return tccs_slot_offset(2 * TCCS_MAX_PROCESSES + page);
}

/* All chance comes from this hash, the output function of SplitMix64. */
static inline uint64_t tccs_mix(uint64_t a, uint64_t b)
{
	a += (b + 1) * UINT64_C(0x9e3779b97f4a7c15);
	a = (a ^ a >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	a = (a ^ a >> 27) * UINT64_C(0x94d049bb133111eb);
	return a ^ a >> 31;
}

/* These return as the explicit calls of libotm do: -EAGAIN means "look again". */
void tccs_enter(struct tccs_process *process, unsigned int term);
void tccs_pass(struct tccs_process *process, unsigned int prefix);
int tccs_load(unsigned int slot, struct tccs_process *process);
int tccs_store(unsigned int slot, const struct tccs_process *process);
int tccs_open(struct tccs_worker *self);
int tccs_give_up(void);
int tccs_finish(struct tccs_worker *self, const struct tccs_process *next, const char *channel);
int tccs_become(struct tccs_worker *self, const struct tccs_process *next);
int tccs_spawn(struct tccs_worker *self, const struct tccs_process *child,
	       const struct tccs_process *next);

int tccs_post_offers(struct tccs_worker *self);
int tccs_choose(struct tccs_worker *self);
int tccs_keep(struct tccs_worker *self);
int tccs_reach_co(struct tccs_worker *self);
bool tccs_hire(unsigned int slot);

void tccs_check(int error, const char *doing);
int tccs_await_turn(struct tccs_worker *self, unsigned int wishes);
int tccs_await_outcome(struct tccs_worker *self);
void tccs_moved(struct tccs_worker *self);

#endif
