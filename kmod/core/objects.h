/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The objects of the rules.
 *
 * A region has participants and pages. A page has a "use" while somebody claims,
 * holds, watches or waits for it. A transaction claims pages until it ends; a
 * block holds them until it finishes. A participant's "maps" mirror its page
 * table, and these invariants make the hardware enforce the rules:
 *
 *  - A held page is mapped by its holder alone, and a participant in a block
 *    maps only pages that it holds.
 *  - Otherwise a claimed page is mapped by members alone, and a member maps
 *    only pages that its transaction claims.
 *  - A held or claimed page is writable only once it has been copied, and by a
 *    secondary only once that counts as having written.
 *  - A watched page is writable by its holder alone.
 *
 * The region's lock guards every field, unless its comment says otherwise.
 */
#ifndef OCTM_CORE_OBJECTS_H
#define OCTM_CORE_OBJECTS_H

#include <linux/atomic.h>
#include <linux/ktime.h>
#include <linux/list.h>
#include <linux/mutex.h>
#include <linux/timerqueue.h>
#include <linux/types.h>
#include <linux/xarray.h>

#include "../../uapi/octm.h"

#define OCTM_CHUNK_PAGES	16U
#define OCTM_LANE_RANGES	8U
#define OCTM_LANE_PAGES		64U
#define OCTM_INLINE_WATCHES	4U
#define OCTM_NO_PAGE		U32_MAX

struct page;
struct vm_area_struct;
struct octm_region;

enum octm_quota {
	OCTM_QUOTA_PARTICIPANTS,
	OCTM_QUOTA_OBSERVERS,
	OCTM_QUOTA_TXNS,
	OCTM_QUOTA_PAGES,
	OCTM_QUOTA_UNDO,
	OCTM_QUOTA_SNAPSHOT,
	OCTM_NR_QUOTAS
};

/* Adjustable at any time, so read each with READ_ONCE(). */
struct octm_limits {
	unsigned int region[OCTM_NR_QUOTAS];
	unsigned int user[OCTM_NR_QUOTAS];
	unsigned int depth;		/* of branches in a block */
	unsigned int pool_pages;	/* spare undo pages in a region */
	unsigned int guess_pages;	/* copied on a load, by one block or primary */
	unsigned int grace_ms;		/* before the first restart */
};

struct octm_user {
	struct list_head link;		/* guarded by the lock of the table of users */
	unsigned int regions;		/* likewise */
	u32 uid;
	atomic_long_t used[OCTM_NR_QUOTAS];
};

struct octm_alarm {
	struct timerqueue_node node;
	void (*ring)(struct octm_region *region, struct octm_alarm *alarm);
	bool set;
};

/* Freed objects of one size, linked through their first word. */
struct octm_spares {
	void *first;
	unsigned int count;
};

struct octm_page {
	struct page *frame;		/* of the file; NULL until touched */
	struct octm_use *use;
	u32 index;
};

/* Neighbouring pages share one record, and one map for each participant. */
struct octm_chunk {
	struct list_head maps;
	struct octm_page pages[OCTM_CHUNK_PAGES];
};

struct octm_map {
	struct list_head chunk_link;
	struct list_head part_link;
	struct octm_chunk *chunk;
	struct octm_part *part;
	u32 mapped;			/* a bit for each page; never zero at rest */
	u32 writable;
};

/* A page as it was before a transaction, a block or a branch could write it. */
struct octm_copy {
	struct list_head link;		/* in a block's log, or the region's pool */
	struct page *frame;
	struct octm_use *use;
	struct octm_copy *below;	/* the same page's, from an outer branch */
	struct octm_user *payer;
	u32 depth;
	bool stored;			/* a store was seen; if not, only comparing tells */
};

struct octm_use {
	struct octm_page *page;
	struct octm_user *payer;
	unsigned int refs;		/* one for each relation below */

	struct octm_txn *txn;		/* claims it */
	struct list_head claim_link;
	struct octm_copy *undo;

	struct octm_part *holder;	/* its block holds it */
	struct list_head hold_link;
	struct octm_copy *saved;	/* the newest of the block's copies */

	struct list_head turns;		/* accesses that wait for a block, eldest first */
	struct list_head abstainers;	/* accesses that wait for the transaction */
	struct list_head leases;
	struct list_head watches;
};

struct octm_txn {
	struct list_head link;		/* in the region, or in the aliases of its merger */
	u64 id;
	struct octm_user *payer;
	ktime_t born;
	struct list_head aliases;	/* those merged into it, kept for their ids */
	struct list_head members;
	struct list_head claims;
	u32 nr_aliases, nr_members, nr_claims, nr_undo;
	u32 nr_unvoted;			/* primaries */
	u32 nr_awake;			/* members that keep it from being stalled */
	u32 restarts;
	bool held;
	bool no_restart;
	struct octm_alarm deadline;
	struct octm_alarm grace;
};

struct octm_watch {
	struct list_head link;
	struct octm_use *use;
	struct octm_part *part;
};

struct octm_block {
	enum octm_block_state state;
	int error;			/* why it is undone */
	u64 ticket;			/* lower is elder; kept when it runs again */
	struct list_head holds;
	struct list_head log;		/* its copies, newest first */
	u32 nr_holds, nr_copies, depth, guesses;
	bool as_declared;		/* it holds the declared pages and no others */
	bool probing;			/* it has found a participant alive */
	bool outdated;			/* and one that was probed has died since */
	bool slept;			/* in retry, and has not finished since */
	struct octm_alarm deadline;
	struct octm_watch *watches;	/* while asleep */
	u32 nr_watches;
	bool until_commit;
	struct octm_watch inline_watches[OCTM_INLINE_WATCHES];
};

/* See lane.c. */
struct octm_lane {
	struct mutex lock;		/* while it is open, guards the block too */
	bool open;			/* written under both locks */
	bool running;
	bool repeated;			/* the last two blocks declared the same */
	u32 nr_ranges;
	struct octm_range ranges[OCTM_LANE_RANGES];
};

/* See queue.c. */
struct octm_lease {
	struct list_head link;
	struct octm_use *use;
	ktime_t end;
	u32 count;
};

struct octm_part_stats {
	u64 faults, revocations, copies, blocks, conflicts, retries;
};

struct octm_part {
	/* Constant once attached. */
	struct octm_region *region;
	struct octm_user *user;
	struct octm_status *status;
	u64 id;
	u64 size;
	bool observer;

	struct list_head link;
	bool mapped;
	bool probed;			/* a block has found it alive */
	enum octm_join_mode mode;
	struct list_head maps;
	struct list_head waiters;

	enum octm_state state;
	struct octm_txn *txn;		/* if primary, secondary or voted */
	struct list_head member_link;
	u64 epoch;
	int outcome;			/* of its last membership: 0 if committed */
	u32 guesses;
	bool wrote;
	bool awake;			/* counted in txn->nr_awake */
	bool attended;
	bool signal_abort;

	struct octm_block block;
	struct octm_lane lane;
	struct octm_lease lease;
	struct octm_part_stats stats;	/* readers take no lane lock: use READ_ONCE() */
};

struct octm_region_stats {
	u64 begins, joins, merges, commits, aborts, restarts;
};

struct octm_region {
	struct mutex lock;		/* nests inside mmap_lock, outside a lane's lock */
	struct xarray chunks;
	struct list_head accounts;	/* guarded by the lock of the table of users */
	struct list_head parts;
	struct list_head txns;
	u64 clock;			/* the last ticket; lanes read it without the lock */
	unsigned int nr_snapshots;	/* lanes read it without the lock */
	struct timerqueue_head alarms;
	ktime_t timer_due;
	unsigned long used[OCTM_NR_QUOTAS];
	unsigned long nr_frames;
	unsigned long nr_vacancies;	/* times that it has forgotten which pages were touched */
	unsigned long nr_lane_holds, nr_lane_copies;
	struct list_head pool;
	unsigned int nr_pooled;
	struct octm_spares spare_uses, spare_maps;
	struct octm_region_stats stats;
};

#define OCTM_ACCESS_WRITE	(1U << 0)
#define OCTM_ACCESS_SYSCALL	(1U << 1)	/* made by the kernel, so it cannot be rewound */
#define OCTM_ACCESS_HINT	(1U << 2)	/* it may never happen */
#define OCTM_ACCESS_AVOID	(1U << 3)	/* -EBUSY rather than join or merge */
#define OCTM_ACCESS_NOWAIT	(1U << 4)	/* -EALREADY rather than wait for a block */
#define OCTM_ACCESS_BLOCK	(1U << 5)	/* refused outside a block */

/* One attempt to reach a page, from its first try to its last. */
struct octm_access {
	struct octm_part *part;
	struct vm_area_struct *vma;	/* where to map it; NULL to get no further than its turn */
	u32 index;
	u32 flags;			/* OCTM_ACCESS_* */

	/* While it waits. */
	struct octm_use *use;
	enum octm_waits waits;
	struct list_head use_link;
	struct list_head part_link;
	u64 ticket;
	ktime_t until;			/* try again then, even if not woken; or 0 */
};

/* The ranges declared for a transaction or block, and where to map them. */
struct octm_decl {
	const struct octm_range *ranges;
	u32 nr_ranges;
	struct vm_area_struct *vma;	/* NULL if the caller is not the mapping's process */
};

#endif
