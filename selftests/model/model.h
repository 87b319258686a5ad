/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The rules once more, in the simplest form, sharing nothing with the core but the uapi.
 *
 * Where the core stores in place and keeps undo copies, the model does as the paper does:
 * a heap, a working memory that a commit copies into it, and a private view for each block.
 * It knows nothing of page tables, faults, queues or memory. Calls return as the ioctls do.
 */
#ifndef MODEL_H
#define MODEL_H

#include <linux/ktime.h>

#include "../../uapi/octm.h"
#include "sizes.h"

#define MODEL_WAIT 1

/* What is special about an access. */
#define MODEL_SYSCALL	(1U << 0)
#define MODEL_AVOID	(1U << 1)	/* it gives up rather than join or merge */
#define MODEL_NOWAIT	(1U << 2)
#define MODEL_HOLD	(1U << 3)	/* it needs a block */

struct model_txn {
	u64 id;				/* stays once it has ended, to be tried again */
	struct model_txn *root;		/* what the id names now; NULL once it has ended */
	ktime_t deadline;
	u32 restarts;
	bool held, no_restart;
	ktime_t earliest, latest;	/* for its restart; 0 while there can be none */
	ktime_t first_end;		/* a bound on its grace period, while that surely runs */
};

struct model_view {
	u64 written;
	u64 words[NR_PAGES];
};

struct model_block {
	enum octm_block_state state;
	int error;
	u64 age;			/* lower is elder */
	bool keeps_age;
	bool slept;			/* in retry, and has not finished since */
	bool probing, outdated;		/* it found someone alive; and someone died since */
	ktime_t deadline;
	u64 pages;			/* held while it runs, and watched while it sleeps */
	u32 depth;
	struct model_view views[MAX_DEPTH + 1];
};

struct model_part {
	bool mapped, probed;
	enum octm_join_mode mode;
	enum octm_state state;
	struct model_txn *txn;
	bool wrote, attended, wants_signal;
	u64 epoch, signals;
	int outcome;
	enum octm_cause cause;
	u64 value;
	struct model_block block;
};

struct model_page {
	u64 heap;
	struct model_txn *txn;		/* claims it */
	bool written;			/* by that transaction */
	u64 work;
};

struct model {
	ktime_t now, grace;
	u32 max_depth;
	u64 clock;			/* the last age given out */
	struct model_page pages[NR_PAGES];
	struct model_part parts[NR_PARTS];
	struct model_txn txns[NR_TXNS];
	u64 events[OCTM_EVENT_RESTART + 1];
};

extern struct model model;

#define for_each_model_part(part) \
	for (struct model_part *part = model.parts; part < model.parts + NR_PARTS; part++)
#define for_each_model_page(page) \
	for (struct model_page *page = model.pages; page < model.pages + NR_PAGES; page++)
#define for_each_model_txn(txn) \
	for (struct model_txn *txn = model.txns; txn < model.txns + NR_TXNS; txn++)

/* model_txn.c */
bool model_overdue(ktime_t deadline);
int model_active(const struct model_part *part);
int model_may_begin(const struct model_part *part);
void model_begin(struct model_part *part, struct model_txn *txn, const struct octm_begin *begin);
void model_entangle(struct model_part *part, u32 index);
int model_join(struct model_part *part, struct model_txn *txn, bool signal);
unsigned int model_unvoted(const struct model_txn *txn);
int model_vote(struct model_part *part, u32 flags);
int model_release(struct model_txn *txn);
void model_abort(struct model_txn *txn, enum octm_cause cause, u64 value);
int model_abort_own(struct model_part *part, enum octm_cause cause, u64 value);
int model_attend(struct model_part *part);
int model_leave(struct model_part *part);
int model_ack(struct model_part *part);
void model_die(struct model_part *part);
void model_time_restarts(void);

/* model_block.c */
u64 model_next_age(void);
struct model_part *model_holder(u32 index);
bool model_watched(u32 index);
void model_wake(u32 index);
int model_block_check(const struct model_part *part);
int model_block_begin(struct model_part *part, ktime_t deadline, bool in_lane);
void model_block_undo(struct model_part *part, int error);
void model_block_forget(struct model_part *part);
void model_block_entangle(struct model_part *part);
int model_block_may_finish(struct model_part *part);
int model_block_end(struct model_part *part);
int model_block_cancel(struct model_part *part);
int model_branch(struct model_part *part, enum octm_branch_op op);
int model_may_retry(struct model_part *part, ktime_t deadline, bool until_commit);
void model_sleep(struct model_part *part, ktime_t deadline);
int model_probe(struct model_part *part, struct model_part *other);
void model_wake_probers(struct model_part *dead);

/* model_access.c */
int model_refusal(const struct model_part *part);
bool model_abstains(const struct model_part *part, u32 index, u32 flags);
int model_admit(struct model_part *part, u32 index, u32 flags, bool wins_tie);
void model_touch(struct model_part *part, u32 index);
u64 model_word(u32 index);
void model_store(struct model_part *part, u32 index, u64 word);

#endif
