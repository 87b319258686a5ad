/* SPDX-License-Identifier: GPL-2.0 */
/* What the files of the rules call of each other, all under the region's lock. */
#ifndef OCTM_CORE_INTERNAL_H
#define OCTM_CORE_INTERNAL_H

#include <linux/bitops.h>
#include <linux/err.h>
#include <linux/errno.h>
#include <linux/kernel.h>
#include <linux/lockdep.h>
#include <linux/mm.h>
#include <linux/sched/signal.h>
#include <linux/string.h>

#include "core.h"
#include "host.h"

static inline struct octm_chunk *octm_page_chunk(struct octm_page *page)
{
	return container_of(page - page->index % OCTM_CHUNK_PAGES, struct octm_chunk, pages[0]);
}

static inline bool octm_use_watched(const struct octm_use *use)
{
	return !list_empty(&use->watches);
}

/* Tickets go up by two: the odd ones are for lanes. */
static inline u64 octm_region_ticket(struct octm_region *region)
{
	WRITE_ONCE(region->clock, region->clock + 2);
	return region->clock;
}

/* A total order, since two lanes can share a ticket. */
static inline bool octm_is_elder(u64 ticket, const struct octm_part *part,
				 u64 other_ticket, const struct octm_part *other)
{
	if (ticket != other_ticket)
		return ticket < other_ticket;
	return (unsigned long)part < (unsigned long)other;
}

/* quota.c: these two without the lock. */
struct octm_user *octm_user_get(struct octm_region *region, u32 uid);
void octm_users_put(struct octm_region *region);

/* region.c */
void octm_region_vacate(struct octm_region *region, const struct octm_part *last);

/* pool.c */
void *octm_spare_get(struct octm_spares *spares, size_t size);
void octm_spare_put(struct octm_spares *spares, void *object, size_t size);
struct octm_copy *octm_copy_take(struct octm_part *part, struct octm_use *use);
bool octm_copy_differs(const struct octm_copy *copy);
void octm_copy_restore(const struct octm_copy *copy);
void octm_copy_retire(struct octm_region *region, const struct octm_copy *copy);
void octm_copy_put(struct octm_region *region, struct octm_copy *copy);
void octm_pools_drain(struct octm_region *region);

/* page.c */
struct octm_page *octm_page_find(struct octm_region *region, u32 index);
struct octm_page *octm_page_get(struct octm_region *region, u32 index);
void octm_pages_release(struct octm_region *region);
struct octm_use *octm_use_get(struct octm_part *part, struct octm_page *page);
struct page *octm_use_finished(const struct octm_use *use);
void octm_use_put(struct octm_region *region, struct octm_use *use);

/* map.c */
int octm_map_grant(const struct octm_access *access, struct octm_page *page, bool writable);
void octm_map_revoke_page(struct octm_page *page, const struct octm_part *except);
void octm_map_revoke_one(struct octm_part *part, struct octm_page *page, bool only_writable);
void octm_map_revoke_undeclared(struct octm_part *part, const struct octm_decl *decl);
void octm_map_revoke_writable(struct octm_part *part);
void octm_map_revoke_all(struct octm_part *part);

/* participant.c */
void octm_part_set_state(struct octm_part *part, enum octm_state state);
int octm_part_check_active(const struct octm_part *part);

/* access.c */
bool octm_access_may_write(const struct octm_part *part, const struct octm_use *use);

/* declare.c */
u32 octm_decl_mask(const struct octm_decl *decl, u32 first);
bool octm_decl_take(struct octm_part *part, const struct octm_decl *decl);

/* queue.c */
int octm_queue_wait(struct octm_access *access, struct octm_use *use, enum octm_waits waits);
bool octm_queue_may_hold(struct octm_access *access, struct octm_use *use);
void octm_queue_pass_on(struct octm_use *use);
void octm_queue_wake_abstainers(struct octm_use *use);
void octm_queue_wake_own(struct octm_part *part);
unsigned long octm_leases_idle(const struct octm_region *region);
void octm_lease_grant(struct octm_part *part, struct octm_use *use);
void octm_lease_drop(struct octm_part *part);

/* txn.c */
void octm_txn_report(struct octm_region *region, const struct octm_txn *txn,
		     enum octm_event_type type, const struct octm_part *actor, u32 index);
void octm_txn_claim(struct octm_region *region, struct octm_txn *txn, struct octm_use *use);
void octm_txn_entangle(struct octm_part *part, struct octm_use *use);
void octm_txn_remove(struct octm_part *part, enum octm_state state, int outcome);
void octm_txn_free(struct octm_region *region, struct octm_txn *txn);

/* outcome.c */
void octm_txn_abort(struct octm_region *region, struct octm_txn *txn, enum octm_cause cause,
		    u64 value, const struct octm_part *actor);
void octm_txn_deadline_ring(struct octm_region *region, struct octm_alarm *alarm);

/* restart.c */
void octm_restart_recount(struct octm_part *part);
void octm_restart_consider(struct octm_region *region, struct octm_txn *txn);
void octm_restart_ring(struct octm_region *region, struct octm_alarm *alarm);

/* block.c */
void octm_block_init(struct octm_block *block);
void octm_block_set_state(struct octm_part *part, enum octm_block_state state, int error);
void octm_block_hold(struct octm_part *part, struct octm_use *use);
int octm_block_save(struct octm_part *part, struct octm_use *use);
void octm_block_drop_log(struct octm_part *part);
int octm_block_may_finish(struct octm_part *part);
bool octm_block_entangle(struct octm_part *part);
void octm_block_publish(struct octm_part *part);
void octm_block_roll_back(struct octm_part *part);
void octm_block_undo(struct octm_part *part, int error);
void octm_block_discard(struct octm_part *part);

/* retry.c */
void octm_retry_unwatch(struct octm_part *part);
void octm_retry_wake(struct octm_use *use);
void octm_retry_wake_probers(struct octm_part *dead);

/* lane.c */
void octm_lane_note(struct octm_part *part, const struct octm_decl *decl);
bool octm_lane_open(struct octm_part *part);

/* alarm.c */
void octm_alarm_init(struct octm_alarm *alarm,
		     void (*ring)(struct octm_region *region, struct octm_alarm *alarm));
void octm_alarm_set(struct octm_region *region, struct octm_alarm *alarm, ktime_t when);
bool octm_alarm_overdue(const struct octm_alarm *alarm);

#endif
