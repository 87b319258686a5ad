/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The rules, as the module calls them. Nothing here sleeps for another process:
 * a call says that it must wait, and the caller sleeps until octm_host_wake().
 * A call needs octm_part_lock() unless its comment says otherwise.
 */
#ifndef OCTM_CORE_CORE_H
#define OCTM_CORE_CORE_H

#include "objects.h"

/* Returned where the caller must sleep and then try again. */
#define OCTM_WAIT 1

#define octm_count(part, counter) octm_count_up(&(part)->stats.counter)

static inline void octm_count_up(u64 *counter)
{
	WRITE_ONCE(*counter, *counter + 1);
}

/* quota.c */
extern struct octm_limits octm_limits;
int octm_quota_charge(struct octm_region *region, struct octm_user *user, enum octm_quota quota);
void octm_quota_refund(struct octm_region *region, struct octm_user *user, enum octm_quota quota);

/* region.c: the first two without the lock. */
void octm_region_init(struct octm_region *region);
void octm_region_destroy(struct octm_region *region);
void octm_region_stats(const struct octm_part *part, struct octm_stats *stats);

/* participant.c: attach, detach and lock take the lock themselves. */
int octm_part_attach(struct octm_part *part, struct octm_region *region, u32 uid);
void octm_part_detach(struct octm_part *part);
void octm_part_lock(struct octm_part *part);
void octm_part_unlock(struct octm_part *part);
void octm_part_die(struct octm_part *part);
void octm_part_evict(struct octm_part *part);
int octm_part_attend(struct octm_part *part);
int octm_part_leave(struct octm_part *part);
int octm_part_ack(struct octm_part *part);

/* page.c */
struct page *octm_page_committed(struct octm_region *region, u32 index);

/* access.c */
int octm_access_try(struct octm_access *access);
void octm_access_refuse(struct octm_part *part, int error);

/* declare.c: without the lock. */
int octm_decl_check(const struct octm_part *part, const struct octm_decl *decl);

/* queue.c */
void octm_queue_leave(struct octm_access *access);

/* txn.c */
int octm_txn_begin(struct octm_part *part, const struct octm_begin *begin,
		   const struct octm_decl *decl);
struct octm_txn *octm_txn_find(struct octm_region *region, u64 id);
int octm_txn_join_id(struct octm_part *part, u64 id, bool signal);
int octm_txn_join_page(struct octm_part *part, u32 index, bool signal);

/* outcome.c */
int octm_txn_vote(struct octm_part *part, u32 flags);
int octm_txn_release(struct octm_part *part, u64 id);
int octm_txn_abort_own(struct octm_part *part, enum octm_cause cause, u64 value);
int octm_txn_abort_id(struct octm_part *part, u64 id, u64 value);

/* block.c */
int octm_block_begin(struct octm_part *part, ktime_t deadline, const struct octm_decl *decl);
int octm_block_check(const struct octm_part *part);
int octm_block_end(struct octm_part *part);
int octm_block_cancel(struct octm_part *part);
int octm_block_branch(struct octm_part *part, enum octm_branch_op op);

/* retry.c */
int octm_retry_sleep(struct octm_part *part, ktime_t deadline, bool until_commit);
int octm_retry_probe(struct octm_part *part, u64 id);

/* lane.c: the first two without the lock; if they return false, make the ordinary call. */
bool octm_lane_begin(struct octm_part *part, const struct octm_decl *decl);
bool octm_lane_end(struct octm_part *part);
void octm_lane_close(struct octm_part *part);

/* alarm.c: takes the lock itself. */
void octm_alarms_ring(struct octm_region *region);

#endif
