/* SPDX-License-Identifier: MIT */
/* Regions, and what both forms of the transactional calls share. */
#ifndef OTM_REGION_H
#define OTM_REGION_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/*
 * One handle serves a whole process and survives fork(). Each thread that uses
 * it becomes a participant with a mapping of its own, so keep offsets in the
 * region and never hand a pointer into it to another thread.
 */
struct otm_region;

#define OTM_CREATE	(1U << 0)	/* with mode 0600; grow it to the size */
#define OTM_EXCL	(1U << 1)	/* with OTM_CREATE: fail if it exists */
#define OTM_RDONLY	(1U << 2)	/* observe: committed reads, no mapping */
#define OTM_NO_JOIN	(1U << 3)	/* wait for a transaction's end instead of joining */

/*
 * Open a file on tmpfs, or a memfd, as a region of at least @size bytes.
 * Processes may race to create it. A new region is all zeros. otm_open_fd()
 * keeps a duplicate of @fd.
 */
int otm_open(const char *path, uint64_t size, unsigned int flags, struct otm_region **region);
int otm_open_fd(int fd, uint64_t size, unsigned int flags, struct otm_region **region);

/*
 * Detach cleanly and free the handle, which no other thread may be using.
 * -EBUSY, inside a body or a block, changes nothing. -ECANCELED says that a
 * transaction of the caller's had aborted unnoticed; the handle is freed.
 */
int otm_close(struct otm_region *region);

/* The calling thread's mapping; NULL, with errno set, if it cannot have one. */
void *otm_base(struct otm_region *region);
uint64_t otm_size(const struct otm_region *region);

/* The calling thread's descriptor of /dev/octm, for poll() and the ioctls of tools. */
int otm_fd(struct otm_region *region);

/* What a negative return value means here. The text is static. */
const char *otm_strerror(int error);

/* The cause and cure of the calling thread's last failure to open a region. */
const char *otm_open_error(void);

/*
 * Check that /dev/octm can be used. Returns 0, or the error; either way @text
 * gets a sentence, with the cause and the cure if there is a fault.
 */
int otm_diagnose(char *text, size_t size);

/* A deadline is a CLOCK_MONOTONIC time in nanoseconds, or one of these. */
#define OTM_FOREVER	UINT64_C(0)
#define OTM_NOW		UINT64_C(1)	/* a block runs, but times out rather than sleep in retry */

uint64_t otm_after_ns(uint64_t nanoseconds);
uint64_t otm_after_ms(uint64_t milliseconds);

#define OTM_RANGE_WRITE	(1U << 0)
#define OTM_RANGE_SURE	(1U << 1)	/* the block will touch it, so it may join or merge */

/*
 * Bytes whose pages are taken at the start, so that they do not fault. This is
 * a hint: other pages work as ever. A declared page that was free counts as touched.
 */
struct otm_range {
	uint64_t offset;
	uint64_t length;
	uint32_t flags;		/* OTM_RANGE_* */
	uint32_t reserved;	/* zero */
};

#define OTM_MAX_RANGES	64

#define OTM_NO_RESTART	(1U << 0)	/* never roll back a stalled transaction to rerun it */
#define OTM_HOLD	(1U << 1)	/* hold the vote until "octmctl commit" */
#define OTM_ATTENDED	(1U << 2)	/* the caller's death aborts even after its vote */

/* Options of a transaction or a block. All zeros, or NULL, is the default. */
struct otm_opts {
	uint64_t deadline;
	uint32_t flags;		/* for a transaction; a block has none */
	uint32_t nr_ranges;
	const struct otm_range *ranges;
	uint64_t reserved[3];	/* zero */
};

enum otm_state {
	OTM_PLAIN	= 0,
	OTM_PRIMARY	= 1,
	OTM_SECONDARY	= 2,
	OTM_VOTED	= 3,
	OTM_COMMITTED	= 4,
	OTM_ABORTED	= 5,
};

enum otm_cause {
	OTM_CAUSE_NONE		= 0,
	OTM_CAUSE_MEMBER	= 1,	/* the value is the one given to otm_abort() */
	OTM_CAUSE_DIED		= 2,
	OTM_CAUSE_DEADLINE	= 3,
	OTM_CAUSE_OPERATOR	= 4,
	OTM_CAUSE_RESTART	= 5,
	OTM_CAUSE_ERROR		= 6,	/* the value is a positive errno */
};

struct otm_reason {
	uint64_t value;
	uint32_t cause;		/* an enum otm_cause */
	uint32_t reserved;
};

/* The calling thread's enum otm_state, its transaction's id or 0, and its last abort. */
int otm_state(struct otm_region *region);
uint64_t otm_txn(struct otm_region *region);
int otm_last_reason(struct otm_region *region, struct otm_reason *reason);

/* One word for an enum otm_cause: "member", "died", "deadline", ... */
const char *otm_cause_name(uint32_t cause);

/*
 * Copy committed bytes, as of one instant, without joining anything. Between
 * otm_snapshot_begin() and otm_snapshot_end() every such read of the calling
 * thread sees the same instant. -ENOBUFS: too much has changed since; start again.
 */
int otm_read_committed(struct otm_region *region, uint64_t offset, void *buffer, size_t length);
int otm_snapshot_begin(struct otm_region *region);
int otm_snapshot_end(struct otm_region *region);

/*
 * Write "NAME=VALUE" for the environment of a program that is to take part in
 * the caller's transaction: there, every thread that opens the region is a
 * secondary, and otm_atomic() flattens.
 */
int otm_export(struct otm_region *region, char *entry, size_t size);

#ifdef __cplusplus
}
#endif

#endif
