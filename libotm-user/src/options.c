// SPDX-License-Identifier: MIT
/* Options and deadlines, and the public values that are the kernel's own. */

#include <time.h>

#include "internal.h"

#define SAME(a, b) _Static_assert((long long)(a) == (long long)(b), #a " differs from " #b)

SAME(sizeof(struct otm_range), sizeof(struct octm_range));
SAME(offsetof(struct otm_range, flags), offsetof(struct octm_range, flags));
SAME(OTM_RANGE_WRITE, OCTM_RANGE_WRITE);
SAME(OTM_RANGE_SURE, OCTM_RANGE_SURE);
SAME(OTM_MAX_RANGES, OCTM_MAX_RANGES);
SAME(OTM_TOUCH_NOWAIT, OCTM_HOLD_NOWAIT);
SAME(OTM_SECONDARY, OCTM_STATE_SECONDARY);
SAME(OTM_ABORTED, OCTM_STATE_ABORTED);
SAME(OTM_CAUSE_MEMBER, OCTM_CAUSE_MEMBER);
SAME(OTM_CAUSE_ERROR, OCTM_CAUSE_ERROR);

/* Check *@opts against the @flags allowed, and turn NULL into the defaults. */
int otmi_opts_check(const struct otm_opts **opts, unsigned int flags)
{
	static const struct otm_opts defaults;
	const struct otm_opts *given = *opts;

	if (!given)
		*opts = &defaults;
	else if (given->flags & ~flags || given->reserved[0] || given->reserved[1] ||
		 given->reserved[2])
		return -EINVAL;
	return 0;
}

uint64_t otmi_deadline_min(uint64_t a, uint64_t b)
{
	return a != OTM_FOREVER && (b == OTM_FOREVER || a < b) ? a : b;
}

uint64_t otm_after_ns(uint64_t nanoseconds)
{
	struct timespec now;
	uint64_t deadline;

	clock_gettime(CLOCK_MONOTONIC, &now);
	deadline = (uint64_t)now.tv_sec * 1000000000 + now.tv_nsec;
	return nanoseconds > UINT64_MAX - deadline ? UINT64_MAX : deadline + nanoseconds;
}

uint64_t otm_after_ms(uint64_t milliseconds)
{
	return milliseconds > UINT64_MAX / 1000000 ? UINT64_MAX :
						     otm_after_ns(milliseconds * 1000000);
}
