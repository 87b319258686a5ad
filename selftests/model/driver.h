/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The driver reads a string of bytes as a history. It makes each step in the core and in
 * the model, and aborts the program as soon as they differ or an invariant breaks.
 *
 * It has one real thread. A call that would sleep is parked, and a later step resumes it.
 */
#ifndef DRIVER_H
#define DRIVER_H

#include <errno.h>

#include "machine.h"
#include "model.h"

#define MAX_RANGES	(OCTM_LANE_RANGES + 2)
#define NR_USERS	3

enum sleep { AWAKE, FOR_PAGE, IN_RETRY };

struct thread {
	enum sleep sleep;
	unsigned long wakes;		/* its client's, when it fell asleep */

	struct octm_access access;
	u32 flags;			/* MODEL_* */
	u64 age;			/* its place in the page's queue */
	int refusal;			/* model_refusal(), when it fell asleep */

	ktime_t deadline;		/* of a retry */
};

/* One participant, as the core and the model have it. */
struct actor {
	struct client *client;
	struct octm_part *part;
	struct model_part *spec;
	struct thread threads[NR_THREADS];
	bool until_commit;

	struct octm_range ranges[MAX_RANGES];	/* what it declared last */
	u32 nr_ranges;

	u64 leased;			/* the page on which it last earned a lease, as a set */
	ktime_t leased_at;
	bool lease_firm;		/* it has done nothing that might give the lease up */

	u64 membership;			/* at the last check: its epoch, or 0 if in no transaction */
	unsigned long outcome_wakes;
};

struct run {
	const u8 *bytes, *end;
	struct actor actors[NR_PARTS];
	u32 nr_actors, first_page, nr_pages;
	const struct octm_user *users[NR_USERS];	/* those who have attached */
	bool favours_lanes;
	u64 last_word;
	u64 stale;			/* the pages whose frame, in the core, has left the file */

	bool snapshot;
	u64 promised;			/* the pages that only commits have changed since it began */
	u64 promises[NR_PAGES];

	unsigned long allocations;	/* the machine's, when this step began */
	bool refused;			/* this step's call was */
};

extern struct run run;

#define for_each_actor(a) \
	for (struct actor *a = run.actors; a < run.actors + run.nr_actors; a++)
#define for_each_thread(t, a) \
	for (struct thread *t = (a)->threads; t < (a)->threads + NR_THREADS; t++)

/* driver.c */
extern bool driver_traces;

/* Returns the number of steps made. */
unsigned long driver_run(const u8 *bytes, size_t size);

__attribute__((format(printf, 1, 2))) void trace(const char *format, ...);
u32 pick(u32 choices);
bool one_in(u32 choices);
u32 pick_page(void);
ktime_t pick_deadline(void);
void agree(int core, int spec);
bool allocation_failed(void);
bool at_limit(const struct actor *actor, enum octm_quota quota);
void fall_asleep(const struct actor *actor, struct thread *thread, enum sleep sleep);
bool is_woken(const struct actor *actor, const struct thread *thread);

typedef void step_fn(struct actor *actor, struct thread *thread);

/* step_access.c */
step_fn step_load, step_store, step_hold, resume_access;
u64 adopt_holes(void);
void pick_decl(struct actor *actor, struct octm_decl *decl);
void take_declared(struct actor *actor, const struct octm_decl *decl);

/* step_txn.c */
step_fn step_begin, step_join, step_vote, step_release, step_abort, step_veto;
step_fn step_ack, step_attend, step_leave;

/* step_block.c */
step_fn step_block_begin, step_block_end, step_cancel, step_branch, step_retry, resume_retry;
step_fn step_probe;

/* step_world.c */
step_fn step_attach, step_detach, step_mmap, step_die, step_mode;
step_fn step_tick, step_punch, step_snapshot, step_read;

/* check.c */
struct octm_page *core_page(u32 index);
void check_all(void);

#endif
