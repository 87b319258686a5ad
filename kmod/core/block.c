// SPDX-License-Identifier: GPL-2.0
/*
 * Isolated blocks: IsolatedP, IsolatedT and orElse.
 *
 * A block holds each page that it touches, alone, and stores in place over a log
 * of copies. Nothing else changes until it finishes, so undoing it leaves no trace.
 */

#include "internal.h"

static void octm_block_deadline_ring(struct octm_region *region, struct octm_alarm *alarm)
{
	octm_block_undo(container_of(alarm, struct octm_part, block.deadline), -ETIMEDOUT);
}

void octm_block_init(struct octm_block *block)
{
	INIT_LIST_HEAD(&block->holds);
	INIT_LIST_HEAD(&block->log);
	octm_alarm_init(&block->deadline, octm_block_deadline_ring);
}

void octm_block_set_state(struct octm_part *part, enum octm_block_state state, int error)
{
	part->block.state = state;
	part->block.error = error;
	WRITE_ONCE(part->status->block_error, -error);
	/* Pairs with user space's acquire, as for the participant's state. */
	smp_store_release(&part->status->block, state);
	octm_restart_recount(part);
	octm_queue_wake_own(part);
}

/* 0 if the participant's block is running, or else why not. */
int octm_block_check(const struct octm_part *part)
{
	switch (part->block.state) {
	case OCTM_BLOCK_RUNNING:
		return 0;
	case OCTM_BLOCK_UNDONE:
		return part->block.error;
	case OCTM_BLOCK_ASLEEP:
		return -EBUSY;
	default:
		return part->state == OCTM_STATE_ABORTED ? -ECANCELED : -ENOENT;
	}
}

/* Start a block, or run an undone one again. */
int octm_block_begin(struct octm_part *part, ktime_t deadline, const struct octm_decl *decl)
{
	struct octm_block *block = &part->block;
	int err = octm_part_check_active(part);

	if (!part->mapped)
		return -ENXIO;
	if (err)
		return err;
	if (block->state == OCTM_BLOCK_RUNNING || block->state == OCTM_BLOCK_ASLEEP)
		return -EBUSY;
	if (deadline && deadline <= ktime_get())
		return -ETIMEDOUT;

	/* The loser of a conflict keeps its age, so in the end it is the eldest. */
	if (block->error != -EAGAIN || !block->ticket)
		block->ticket = octm_region_ticket(part->region);
	block->guesses = 0;
	block->probing = false;
	block->outdated = false;
	octm_alarm_set(part->region, &block->deadline, deadline);
	octm_block_set_state(part, OCTM_BLOCK_RUNNING, 0);
	block->as_declared = octm_decl_take(part, decl);
	octm_lane_note(part, decl);
	return 0;
}

void octm_block_hold(struct octm_part *part, struct octm_use *use)
{
	octm_map_revoke_page(use->page, part);
	use->refs++;
	use->holder = part;
	list_add_tail(&use->hold_link, &part->block.holds);
	part->block.nr_holds++;
}

static void octm_block_release(struct octm_part *part, struct octm_use *use)
{
	use->holder = NULL;
	list_del(&use->hold_link);
	octm_queue_pass_on(use);
	octm_use_put(part->region, use);
	if (--part->block.nr_holds % OCTM_CHUNK_PAGES == OCTM_CHUNK_PAGES - 1)
		cond_resched();
}

/* Copy a held page before the current branch's first store to it. */
int octm_block_save(struct octm_part *part, struct octm_use *use)
{
	struct octm_copy *copy = octm_copy_take(part, use);

	if (IS_ERR(copy))
		return PTR_ERR(copy);
	copy->depth = part->block.depth;
	copy->below = use->saved;
	use->saved = copy;
	list_add(&copy->link, &part->block.log);
	part->block.nr_copies++;
	return 0;
}

/* Take a page's newest copy out of the log. */
static void octm_block_unlog(struct octm_block *block, struct octm_copy *copy)
{
	copy->use->saved = copy->below;
	list_del(&copy->link);
	block->nr_copies--;
}

/* Forget the copies, without restoring or retiring them. */
void octm_block_drop_log(struct octm_part *part)
{
	struct octm_copy *copy, *next;

	list_for_each_entry_safe(copy, next, &part->block.log, link) {
		octm_block_unlog(&part->block, copy);
		octm_copy_put(part->region, copy);
	}
}

/* Undo the stores of the branches from @depth inwards. No page is mapped writable. */
static void octm_block_restore(struct octm_part *part, u32 depth)
{
	struct octm_copy *copy, *next;

	list_for_each_entry_safe(copy, next, &part->block.log, link) {
		if (copy->depth < depth)
			break;
		octm_copy_restore(copy);
		octm_block_unlog(&part->block, copy);
		octm_copy_put(part->region, copy);
		cond_resched();
	}
}

/* Undo a running block's stores and let its pages go. */
void octm_block_roll_back(struct octm_part *part)
{
	struct octm_use *use, *next;

	octm_map_revoke_all(part);
	octm_block_restore(part, 0);
	part->block.depth = 0;
	list_for_each_entry_safe(use, next, &part->block.holds, hold_link)
		octm_block_release(part, use);
}

static void octm_block_stop(struct octm_part *part)
{
	if (part->block.state == OCTM_BLOCK_RUNNING) {
		octm_block_roll_back(part);
	} else if (part->block.state == OCTM_BLOCK_ASLEEP) {
		octm_retry_unwatch(part);
		octm_host_wake(part);
	}
}

/* Undo the block and refuse its accesses until its owner has taken note. */
void octm_block_undo(struct octm_part *part, int error)
{
	if (part->block.state == OCTM_BLOCK_RUNNING && error == -EAGAIN)
		octm_count(part, conflicts);
	octm_block_stop(part);
	octm_block_set_state(part, OCTM_BLOCK_UNDONE, error);
}

static void octm_block_clear(struct octm_part *part)
{
	octm_alarm_set(part->region, &part->block.deadline, 0);
	part->block.slept = false;
	octm_block_set_state(part, OCTM_BLOCK_NONE, 0);
}

/* Undo the block, if there is one, and forget it. */
void octm_block_discard(struct octm_part *part)
{
	octm_block_stop(part);
	octm_block_clear(part);
}

int octm_block_cancel(struct octm_part *part)
{
	if (part->block.state == OCTM_BLOCK_NONE)
		return octm_block_check(part);
	octm_block_discard(part);
	return 0;
}

/* Join and merge all that claim the block's pages. Returns whether it joined. */
bool octm_block_entangle(struct octm_part *part)
{
	bool was_plain = !part->txn;
	struct octm_use *use;

	list_for_each_entry(use, &part->block.holds, hold_link)
		octm_txn_entangle(part, use);
	return was_plain && part->txn;
}

/*
 * Another thread of the participant may be storing still. So where a later store
 * would go unnoticed, "unchanged" counts only once the page is revoked.
 */
static bool octm_block_changed(struct octm_part *part, struct octm_use *use)
{
	if (octm_copy_differs(use->saved))
		return true;
	if (octm_access_may_write(part, use))
		return false;
	octm_map_revoke_one(part, use->page, true);
	return octm_copy_differs(use->saved);
}

/* The block's copy becomes the transaction's undo copy, unless that has an older one. */
static void octm_block_publish_store(struct octm_part *part, struct octm_use *use)
{
	struct octm_copy *copy = use->saved;
	struct octm_txn *txn = part->txn;
	bool changed = (txn || octm_use_watched(use)) && octm_block_changed(part, use);

	octm_block_unlog(&part->block, copy);
	if (!txn) {
		octm_copy_retire(part->region, copy);
	} else if (changed) {
		if (!use->undo) {
			use->undo = copy;
			txn->nr_undo++;
		}
		use->undo->stored = true;
		part->wrote = true;
	}
	if (use->undo != copy)
		octm_copy_put(part->region, copy);
	if (changed)
		octm_retry_wake(use);
}

/* Make the block's work everyone's, or its transaction's. This allocates nothing. */
void octm_block_publish(struct octm_part *part)
{
	struct octm_use *use, *next;

	list_for_each_entry_safe(use, next, &part->block.holds, hold_link) {
		if (part->txn && !use->txn)
			octm_txn_claim(part->region, part->txn, use);
		if (use->saved)
			octm_block_publish_store(part, use);
		octm_block_release(part, use);
	}
	octm_block_clear(part);
}

/* Its transaction may have committed, or its mode changed, since it took the page. */
static bool octm_block_joins_unwillingly(const struct octm_part *part)
{
	const struct octm_use *use;

	if (part->txn || part->mode != OCTM_MODE_WAIT)
		return false;
	list_for_each_entry(use, &part->block.holds, hold_link)
		if (use->txn)
			return true;
	return false;
}

/* As octm_block_check(), but it first undoes a block that must not take effect. */
int octm_block_may_finish(struct octm_part *part)
{
	if (octm_alarm_overdue(&part->block.deadline))
		octm_block_undo(part, -ETIMEDOUT);
	else if (octm_block_joins_unwillingly(part))
		octm_block_undo(part, -EAGAIN);
	return octm_block_check(part);
}

/* Finish the block. Returns 1 if that joined a transaction, or else 0. */
int octm_block_end(struct octm_part *part)
{
	int ret = part->block.depth ? -EBUSY : octm_block_may_finish(part);

	if (ret)
		return ret;
	octm_count(part, blocks);
	ret = octm_block_entangle(part);
	if (!octm_lane_open(part))
		octm_block_publish(part);
	return ret;
}

/* The innermost branch's stores become those of the branch around it. */
static void octm_block_keep_branch(struct octm_part *part)
{
	struct octm_block *block = &part->block;
	struct octm_copy *copy, *next;

	list_for_each_entry_safe(copy, next, &block->log, link) {
		if (copy->depth < block->depth)
			break;
		copy->depth--;
		if (copy->below && copy->below->depth == copy->depth) {
			copy->below->stored |= copy->stored;
			octm_block_unlog(block, copy);
			octm_copy_put(part->region, copy);
		}
	}
}

/* orElse. An undone branch's pages stay held: the next branch runs because of them. */
int octm_block_branch(struct octm_part *part, enum octm_branch_op op)
{
	struct octm_block *block = &part->block;
	int err = octm_block_check(part);

	if (err)
		return err;
	if (op == OCTM_BRANCH_BEGIN) {
		if (block->depth >= READ_ONCE(octm_limits.depth))
			return -ELOOP;
		octm_map_revoke_writable(part);
		block->as_declared = false;
		block->depth++;
		return 0;
	}
	if (!block->depth)
		return -ENOENT;
	if (op == OCTM_BRANCH_KEEP) {
		octm_block_keep_branch(part);
	} else {
		octm_map_revoke_writable(part);
		octm_block_restore(part, block->depth);
	}
	block->depth--;
	return 0;
}
