// SPDX-License-Identifier: GPL-2.0
/* The limits, as module parameters. Lowering one takes nothing from those who have it. */

#include <linux/module.h>

#include "module.h"

module_param_named(region_participants, octm_limits.region[OCTM_QUOTA_PARTICIPANTS], uint, 0644);
MODULE_PARM_DESC(region_participants, "Most writing participants in a region");
module_param_named(user_participants, octm_limits.user[OCTM_QUOTA_PARTICIPANTS], uint, 0644);
MODULE_PARM_DESC(user_participants, "Most writing participants of a user");

module_param_named(region_observers, octm_limits.region[OCTM_QUOTA_OBSERVERS], uint, 0644);
MODULE_PARM_DESC(region_observers, "Most observers in a region");
module_param_named(user_observers, octm_limits.user[OCTM_QUOTA_OBSERVERS], uint, 0644);
MODULE_PARM_DESC(user_observers, "Most observers of a user");

module_param_named(region_transactions, octm_limits.region[OCTM_QUOTA_TXNS], uint, 0644);
MODULE_PARM_DESC(region_transactions, "Most transactions, counted unmerged, in a region");
module_param_named(user_transactions, octm_limits.user[OCTM_QUOTA_TXNS], uint, 0644);
MODULE_PARM_DESC(user_transactions, "Most transactions, counted unmerged, of a user");

module_param_named(region_pages, octm_limits.region[OCTM_QUOTA_PAGES], uint, 0644);
MODULE_PARM_DESC(region_pages, "Most pages claimed, held or waited for in a region");
module_param_named(user_pages, octm_limits.user[OCTM_QUOTA_PAGES], uint, 0644);
MODULE_PARM_DESC(user_pages, "Most pages claimed, held or waited for of a user");

module_param_named(region_undo_pages, octm_limits.region[OCTM_QUOTA_UNDO], uint, 0644);
MODULE_PARM_DESC(region_undo_pages, "Most undo pages in a region");
module_param_named(user_undo_pages, octm_limits.user[OCTM_QUOTA_UNDO], uint, 0644);
MODULE_PARM_DESC(user_undo_pages, "Most undo pages of a user");

module_param_named(region_snapshot_pages, octm_limits.region[OCTM_QUOTA_SNAPSHOT], uint, 0644);
MODULE_PARM_DESC(region_snapshot_pages, "Most pages kept for snapshots in a region");
module_param_named(user_snapshot_pages, octm_limits.user[OCTM_QUOTA_SNAPSHOT], uint, 0644);
MODULE_PARM_DESC(user_snapshot_pages, "Most pages kept for snapshots of a user");

module_param_named(depth, octm_limits.depth, uint, 0644);
MODULE_PARM_DESC(depth, "Deepest nesting of orElse branches");
module_param_named(pool_pages, octm_limits.pool_pages, uint, 0644);
MODULE_PARM_DESC(pool_pages, "Most spare undo pages in a region");
module_param_named(guess_pages, octm_limits.guess_pages, uint, 0644);
MODULE_PARM_DESC(guess_pages, "Most pages that a block or primary copies on a mere load");
module_param_named(grace_ms, octm_limits.grace_ms, uint, 0644);
MODULE_PARM_DESC(grace_ms, "Least time before a stalled transaction first restarts");

unsigned int octm_poll_us = 200;
module_param_named(poll_us, octm_poll_us, uint, 0644);
MODULE_PARM_DESC(poll_us, "Longest that a retry polls an idle CPU, if the one before it was brief");
