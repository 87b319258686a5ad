/* SPDX-License-Identifier: GPL-2.0 */
/*
 * All that the rules need from their surroundings. The module provides these,
 * and so do the tests that run the rules in user space.
 */
#ifndef OCTM_CORE_HOST_H
#define OCTM_CORE_HOST_H

#include <linux/gfp.h>

#include "objects.h"

/* Fail rather than have the OOM killer choose a victim. */
#define OCTM_GFP (GFP_KERNEL_ACCOUNT | __GFP_RETRY_MAYFAIL | __GFP_NOWARN)

/* Zeroed memory, charged to the caller; NULL on failure. */
void *octm_host_alloc(size_t size);
void octm_host_free(void *object, size_t size);

/* The file's page, held until put; or an ERR_PTR(). It is stale once the file drops it. */
struct page *octm_host_frame_get(struct octm_region *region, u32 index);
void octm_host_frame_put(struct page *frame);
bool octm_host_frame_stale(struct page *frame);

/* Pages for copies; NULL on failure. */
struct page *octm_host_frame_alloc(void);
void octm_host_frame_free(struct page *frame);
void octm_host_frame_copy(struct page *to, struct page *from);
bool octm_host_frame_same(struct page *a, struct page *b);

/* Mapping never changes a present entry. Once revoking returns, no access is in flight. */
int octm_host_map(struct vm_area_struct *vma, u32 index, struct page *frame, bool writable);
void octm_host_revoke(struct octm_part *part, u32 first, u32 count);

/* While there are snapshots: a commit is replacing @frame as the page's committed value. */
void octm_host_retire(struct octm_region *region, u32 index, struct page *frame);

/* Wake those of the participant's threads that wait for a page or in retry, or for an outcome. */
void octm_host_wake(struct octm_part *part);
void octm_host_wake_outcome(struct octm_part *part, bool signal);

/* Call octm_alarms_ring() at @when, instead of at any time set before. */
void octm_host_timer(struct octm_region *region, ktime_t when);

struct octm_report {
	enum octm_event_type type;
	enum octm_cause cause;
	const struct octm_part *actor;	/* or NULL */
	u64 txn;
	u64 value;
	u32 index;			/* or OCTM_NO_PAGE */
};

void octm_host_report(struct octm_region *region, const struct octm_report *report);
void octm_host_report_claim(struct octm_region *region, u64 txn, u32 index);

#endif
