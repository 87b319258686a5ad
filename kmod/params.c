// SPDX-License-Identifier: GPL-2.0
/* The limits, as module parameters. Lowering one takes nothing from those who have it. */

#include <linux/module.h>

#include "module.h"

#define OCTM_PARAM(name, field, text)				\
	module_param_named(name, octm_limits.field, uint, 0644);	\
	MODULE_PARM_DESC(name, text)

#define OCTM_QUOTA_PARAMS(name, quota, text)					\
	OCTM_PARAM(region_##name, region[quota], "Most " text " in a region");	\
	OCTM_PARAM(user_##name, user[quota], "Most " text " of a user")

OCTM_QUOTA_PARAMS(participants, OCTM_QUOTA_PARTICIPANTS, "writing participants");
OCTM_QUOTA_PARAMS(observers, OCTM_QUOTA_OBSERVERS, "observers");
OCTM_QUOTA_PARAMS(transactions, OCTM_QUOTA_TXNS, "running transactions, counted unmerged,");
OCTM_QUOTA_PARAMS(pages, OCTM_QUOTA_PAGES, "pages claimed, held or waited for");
OCTM_QUOTA_PARAMS(undo_pages, OCTM_QUOTA_UNDO, "undo pages");
OCTM_QUOTA_PARAMS(snapshot_pages, OCTM_QUOTA_SNAPSHOT, "pages kept for snapshots");
OCTM_PARAM(depth, depth, "Deepest nesting of orElse branches");
OCTM_PARAM(pool_pages, pool_pages, "Most spare undo pages in a region");
OCTM_PARAM(guess_pages, guess_pages, "Most pages that a block or primary copies on a mere load");
OCTM_PARAM(grace_ms, grace_ms, "Least time before a stalled transaction first restarts");
