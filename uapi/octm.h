/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * /dev/octm: open transactions on shared memory.
 *
 * Every struct may grow at its end; the size travels in the ioctl number.
 * Unknown flags and non-zero reserved fields are refused. A deadline is an
 * absolute CLOCK_MONOTONIC time in nanoseconds, or 0 for none. Offsets count
 * bytes from the start of the region. A call that changes state has no output
 * but its return value and the status page. A call without a struct takes 0.
 *
 * Documentation/ioctls.md gives each call's errors.
 */
#ifndef _UAPI_LINUX_OCTM_H
#define _UAPI_LINUX_OCTM_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define OCTM_MAX_SIZE		(1ULL << 43)	/* of a region, in bytes */
#define OCTM_MAX_RANGES		64		/* declared in one call */
#define OCTM_NAME_LEN		16

/* Offsets for mmap(). Both mappings are MAP_SHARED and whole. */
#define OCTM_MMAP_REGION	0ULL		/* PROT_READ | PROT_WRITE */
#define OCTM_MMAP_STATUS	(1ULL << 43)	/* PROT_READ, one page */

#define OCTM_FEATURE_TXN	(1ULL << 0)	/* transactions */
#define OCTM_FEATURE_BLOCK	(1ULL << 1)	/* isolated blocks */
#define OCTM_FEATURE_READ	(1ULL << 2)	/* committed reads and snapshots */
#define OCTM_FEATURE_INSPECT	(1ULL << 3)	/* lists, counters and events */

enum octm_state {
	OCTM_STATE_PLAIN	= 0,
	OCTM_STATE_PRIMARY	= 1,
	OCTM_STATE_SECONDARY	= 2,
	OCTM_STATE_VOTED	= 3,	/* accesses are refused */
	OCTM_STATE_COMMITTED	= 4,	/* accesses may be refused, until OCTM_IOC_ACK */
	OCTM_STATE_ABORTED	= 5,	/* accesses are refused, until OCTM_IOC_ACK */
};

/* Why a transaction aborted, and what the value beside the cause means. */
enum octm_cause {
	OCTM_CAUSE_NONE		= 0,
	OCTM_CAUSE_MEMBER	= 1,	/* the member's value */
	OCTM_CAUSE_DIED		= 2,	/* 0 */
	OCTM_CAUSE_DEADLINE	= 3,	/* 0 */
	OCTM_CAUSE_OPERATOR	= 4,	/* the operator's value */
	OCTM_CAUSE_RESTART	= 5,	/* 0; run the body again */
	OCTM_CAUSE_ERROR	= 6,	/* a positive errno */
};

enum octm_block_state {
	OCTM_BLOCK_NONE		= 0,
	OCTM_BLOCK_RUNNING	= 1,
	/* In the rest, the block's stores are gone and accesses are refused. */
	OCTM_BLOCK_UNDONE	= 2,
	OCTM_BLOCK_ASLEEP	= 3,
};

/**
 * struct octm_status - the status page
 * @state: an enum octm_state; written last, so load it with acquire order
 * @block: an enum octm_block_state; likewise. An abort shows in @state first
 * @txn: the id of the participant's current or last transaction
 * @epoch: how many times it has begun or joined a transaction
 * @value: with @cause, the reason for its last abort
 * @cause: an enum octm_cause
 * @block_error: why the block is undone, as a positive errno; EAGAIN means
 *	"run it again"
 * @fault_error: why the last refused access was refused, as a positive errno;
 *	EINPROGRESS means that it would have joined, under OCTM_MODE_ASK
 * @reserved: zero
 * @id: the participant's own, for OCTM_IOC_PROBE; random, never 0, and new after a death
 */
struct octm_status {
	__u32 state;
	__u32 block;
	__aligned_u64 txn;
	__aligned_u64 epoch;
	__aligned_u64 value;
	__u32 cause;
	__u32 block_error;
	__u32 fault_error;
	__u32 reserved;
	__aligned_u64 id;
};

#define OCTM_INFO_ATTACHED	(1U << 0)
#define OCTM_INFO_OBSERVER	(1U << 1)

struct octm_info {
	__aligned_u64 features;	/* OCTM_FEATURE_* */
	__aligned_u64 size;	/* of the region; 0 before attaching */
	__u32 page_size;
	__u32 flags;		/* OCTM_INFO_* */
};

#define OCTM_ATTACH_OBSERVER	(1U << 0)	/* even if the file is writable */

struct octm_attach {
	__s32 fd;		/* a tmpfs file or memfd */
	__u32 flags;		/* OCTM_ATTACH_* */
	__aligned_u64 size;	/* how much of the file to use; 0 for all */
};

/* What a plain participant does when it touches a claimed page. */
enum octm_join_mode {
	OCTM_MODE_JOIN		= 0,
	OCTM_MODE_WAIT		= 1,	/* for the transaction's end */
	OCTM_MODE_ASK		= 2,	/* SIGBUS, then OCTM_IOC_JOIN; a system call waits */
};

struct octm_mode {
	__u32 join;		/* an enum octm_join_mode */
	__u32 reserved;
};

#define OCTM_RANGE_WRITE	(1U << 0)
#define OCTM_RANGE_SURE		(1U << 1)	/* a block takes it even from another transaction */

/* Pages to take now, so that they do not fault. Busy ones are left to fault. */
struct octm_range {
	__aligned_u64 offset;
	__aligned_u64 length;
	__u32 flags;		/* OCTM_RANGE_* */
	__u32 reserved;
};

#define OCTM_BEGIN_NO_RESTART	(1U << 0)

struct octm_begin {
	__u32 flags;		/* OCTM_BEGIN_* */
	__u32 nr_ranges;
	__aligned_u64 ranges;	/* the address of an array of struct octm_range */
	__aligned_u64 deadline;
	__u32 restarts;		/* so far; each doubles the grace period */
	__u32 reserved;
};

#define OCTM_JOIN_SIGNAL	(1U << 0)	/* send the O_ASYNC signal if it aborts */

struct octm_join {
	__aligned_u64 txn;	/* or 0, for the one that claims @offset */
	__aligned_u64 offset;
	__u32 flags;		/* OCTM_JOIN_* */
	__u32 reserved;
};

#define OCTM_VOTE_WAIT		(1U << 0)	/* for the outcome */
#define OCTM_VOTE_ACK		(1U << 1)	/* acknowledge a commit that this call sees */
#define OCTM_VOTE_HOLD		(1U << 2)	/* the commit also needs OCTM_IOC_RELEASE */
#define OCTM_VOTE_ATTENDED	(1U << 3)	/* the voter's death still aborts */

struct octm_vote {
	__u32 flags;		/* OCTM_VOTE_* */
	__u32 reserved;
};

struct octm_abort {
	__aligned_u64 txn;	/* with OCTM_CAUSE_OPERATOR; otherwise 0 */
	__aligned_u64 value;
	__u32 cause;		/* MEMBER, OPERATOR, RESTART or ERROR */
	__u32 reserved;
};

struct octm_wait {
	__aligned_u64 deadline;
};

struct octm_release {
	__aligned_u64 txn;
};

/* Only for OCTM_IOC_BLOCK_RETRY: a secondary's commit ends the sleep and the block. */
#define OCTM_RETRY_UNTIL_COMMIT	(1U << 0)

struct octm_block_begin {
	__u32 flags;		/* OCTM_RETRY_* */
	__u32 nr_ranges;
	__aligned_u64 ranges;	/* the address of an array of struct octm_range */
	__aligned_u64 deadline;
};

/* The steps of orElse. */
enum octm_branch_op {
	OCTM_BRANCH_BEGIN	= 1,
	OCTM_BRANCH_KEEP	= 2,
	OCTM_BRANCH_UNDO	= 3,	/* its pages stay with the block */
};

struct octm_branch {
	__u32 op;		/* an enum octm_branch_op */
	__u32 reserved;
};

#define OCTM_HOLD_NOWAIT	(1U << 0)	/* not even for another block */

/* Add a page to the running block, unless that would join or merge. */
struct octm_hold {
	__aligned_u64 offset;
	__u32 flags;		/* OCTM_HOLD_* */
	__u32 reserved;
};

/* If it lives, its death counts as a change for a retry of the caller's block. */
struct octm_probe {
	__aligned_u64 id;	/* from a status page */
};

struct octm_read {
	__aligned_u64 offset;
	__aligned_u64 length;
	__aligned_u64 buffer;
};

#define OCTM_TXN_HELD		(1U << 0)
#define OCTM_TXN_NO_RESTART	(1U << 1)

struct octm_txn_info {
	__aligned_u64 id;
	__aligned_u64 age;	/* in nanoseconds, of the oldest merged part */
	__aligned_u64 deadline;
	__u32 flags;		/* OCTM_TXN_* */
	__u32 members;
	__u32 unvoted;		/* primaries that have yet to vote */
	__u32 pages;		/* claimed */
	__u32 undo_pages;
	__u32 merges;
};

/* What a participant waits for. */
enum octm_waits {
	OCTM_WAITS_NOTHING	= 0,
	OCTM_WAITS_BLOCK	= 1,	/* another's block, which holds the page */
	OCTM_WAITS_TXN		= 2,	/* the transaction that claims the page */
	OCTM_WAITS_RETRY	= 3,	/* a change; the page is the first that it read */
	OCTM_WAITS_OUTCOME	= 4,	/* its own transaction */
};

#define OCTM_PART_OBSERVER	(1U << 0)
#define OCTM_PART_WROTE		(1U << 1)	/* exact for a secondary; a primary's may go unseen */

struct octm_part_info {
	__aligned_u64 txn;		/* 0 if it is in none */
	__aligned_u64 wait_offset;	/* of the page, for BLOCK, TXN and RETRY */
	__s32 pid;			/* 0 if not in the caller's namespace */
	__s32 tid;
	__u32 state;			/* an enum octm_state */
	__u32 block;			/* an enum octm_block_state */
	__u32 waits;			/* an enum octm_waits */
	__s32 wait_pid;			/* for BLOCK, the holder, if there is one */
	__u32 flags;			/* OCTM_PART_* */
	__u32 reserved;
	char name[OCTM_NAME_LEN];	/* any bytes, ending in NUL */
};

/*
 * One instant's transactions and participants. The counts go in as the room in
 * each array and come out as the number that exist, which may be larger.
 */
struct octm_list {
	__aligned_u64 txn;	/* only the one that this id names; 0 for all */
	__aligned_u64 txns;	/* the address of an array of struct octm_txn_info */
	__aligned_u64 parts;	/* the address of an array of struct octm_part_info */
	__u32 nr_txns;
	__u32 nr_parts;
	__u32 txn_size;		/* the caller's size of one element */
	__u32 part_size;
};

struct octm_stats {
	/* This participant, since it attached. */
	__aligned_u64 ioctls;
	__aligned_u64 faults;
	__aligned_u64 revocations;	/* ranges taken out of its page tables */
	__aligned_u64 copies;		/* pages that it saved for undoing */
	__aligned_u64 blocks;		/* finished */
	__aligned_u64 conflicts;	/* blocks undone to be run again */
	__aligned_u64 retries;
	/* The region, since its first participant attached. */
	__aligned_u64 begins;
	__aligned_u64 joins;
	__aligned_u64 merges;
	__aligned_u64 commits;
	__aligned_u64 aborts;
	__aligned_u64 restarts;
	/* The region, now. */
	__aligned_u64 participants;
	__aligned_u64 observers;
	__aligned_u64 touched_pages;
	__aligned_u64 busy_pages;	/* claimed, held, or waited for */
	__aligned_u64 undo_pages;
	__aligned_u64 pool_pages;
};

enum octm_event_type {
	OCTM_EVENT_BEGIN	= 1,
	OCTM_EVENT_JOIN		= 2,
	OCTM_EVENT_MERGE	= 3,
	OCTM_EVENT_VOTE		= 4,
	OCTM_EVENT_COMMIT	= 5,
	OCTM_EVENT_ABORT	= 6,
	OCTM_EVENT_RESTART	= 7,
};

#define OCTM_NO_OFFSET		(~0ULL)

/* What read() returns after OCTM_IOC_SUBSCRIBE. Its size is fixed. */
struct octm_event {
	__aligned_u64 time;	/* CLOCK_MONOTONIC, in nanoseconds */
	__aligned_u64 txn;
	__aligned_u64 value;	/* MERGE: the id merged into @txn; ABORT: the reason's */
	__aligned_u64 offset;	/* of the page behind a JOIN or MERGE, or OCTM_NO_OFFSET */
	__u32 type;		/* an enum octm_event_type; skip unknown ones */
	__u32 cause;		/* ABORT: an enum octm_cause */
	__s32 pid;		/* who acted; 0 for the kernel */
	__u32 lost;		/* events dropped just before this one */
	char name[OCTM_NAME_LEN];
	__aligned_u64 reserved[2];
};

#define OCTM_IOC_TYPE		0xBE

#define OCTM_IOC_INFO		_IOR(OCTM_IOC_TYPE, 0x00, struct octm_info)
#define OCTM_IOC_ATTACH		_IOW(OCTM_IOC_TYPE, 0x01, struct octm_attach)
#define OCTM_IOC_STATUS		_IOR(OCTM_IOC_TYPE, 0x02, struct octm_status)
#define OCTM_IOC_MODE		_IOW(OCTM_IOC_TYPE, 0x03, struct octm_mode)

#define OCTM_IOC_BEGIN		_IOW(OCTM_IOC_TYPE, 0x04, struct octm_begin)
/* Returns 1 if it joined, or 0 if nobody claims the page any more. */
#define OCTM_IOC_JOIN		_IOW(OCTM_IOC_TYPE, 0x05, struct octm_join)
/* Returns 0 if the transaction has committed, or 1 if the outcome is open. */
#define OCTM_IOC_VOTE		_IOW(OCTM_IOC_TYPE, 0x06, struct octm_vote)
#define OCTM_IOC_ABORT		_IOW(OCTM_IOC_TYPE, 0x07, struct octm_abort)
#define OCTM_IOC_WAIT		_IOW(OCTM_IOC_TYPE, 0x08, struct octm_wait)
#define OCTM_IOC_ACK		_IO(OCTM_IOC_TYPE, 0x09)
#define OCTM_IOC_LEAVE		_IO(OCTM_IOC_TYPE, 0x0a)
#define OCTM_IOC_RELEASE	_IOW(OCTM_IOC_TYPE, 0x0b, struct octm_release)

#define OCTM_IOC_BLOCK_BEGIN	_IOW(OCTM_IOC_TYPE, 0x0c, struct octm_block_begin)
/* Returns 1 if finishing the block joined a transaction, or else 0. */
#define OCTM_IOC_BLOCK_END	_IO(OCTM_IOC_TYPE, 0x0d)
#define OCTM_IOC_BLOCK_CANCEL	_IO(OCTM_IOC_TYPE, 0x0e)
/* Undo, sleep and begin again. Returns 0, or 1 by OCTM_RETRY_UNTIL_COMMIT. */
#define OCTM_IOC_BLOCK_RETRY	_IOW(OCTM_IOC_TYPE, 0x0f, struct octm_block_begin)
#define OCTM_IOC_BRANCH		_IOW(OCTM_IOC_TYPE, 0x10, struct octm_branch)
#define OCTM_IOC_HOLD		_IOW(OCTM_IOC_TYPE, 0x11, struct octm_hold)

#define OCTM_IOC_READ		_IOW(OCTM_IOC_TYPE, 0x12, struct octm_read)
/* Between these two, OCTM_IOC_READ sees the commits made before the first. */
#define OCTM_IOC_SNAPSHOT_BEGIN	_IO(OCTM_IOC_TYPE, 0x13)
#define OCTM_IOC_SNAPSHOT_END	_IO(OCTM_IOC_TYPE, 0x14)
#define OCTM_IOC_LIST		_IOWR(OCTM_IOC_TYPE, 0x15, struct octm_list)
#define OCTM_IOC_STATS		_IOR(OCTM_IOC_TYPE, 0x16, struct octm_stats)
#define OCTM_IOC_SUBSCRIBE	_IO(OCTM_IOC_TYPE, 0x17)
/* Returns 1 if the region has a living participant with this id, or else 0. */
#define OCTM_IOC_PROBE		_IOW(OCTM_IOC_TYPE, 0x18, struct octm_probe)
/* For a secondary: its death aborts, as if it had written. */
#define OCTM_IOC_ATTEND		_IO(OCTM_IOC_TYPE, 0x19)

#endif /* _UAPI_LINUX_OCTM_H */
