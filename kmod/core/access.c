// SPDX-License-Identifier: GPL-2.0
/*
 * What a load or a store does: the paper's ReadP, ReadT, ReadJoin and ReadMerge,
 * their Write twins, and the holds that make IsolatedP and IsolatedT one step.
 */

#include "internal.h"

static bool octm_access_stores(const struct octm_access *access)
{
	return (access->flags & (OCTM_ACCESS_WRITE | OCTM_ACCESS_HINT)) == OCTM_ACCESS_WRITE;
}

static bool octm_access_entangles(const struct octm_access *access, const struct octm_use *use)
{
	return use->txn && use->txn != access->part->txn;
}

/* Outside a block, may it store to the page without the rules hearing of it? */
bool octm_access_may_write(const struct octm_part *part, const struct octm_use *use)
{
	if (octm_use_watched(use))
		return false;
	if (!part->txn)
		return true;
	return use->undo && (part->state == OCTM_STATE_PRIMARY || part->wrote);
}

/*
 * A store often follows a load, and a copy is cheaper than a second fault. Never
 * guess for a secondary, whose death aborts only if it has written.
 */
static bool octm_access_wants_copy(const struct octm_access *access, const struct octm_use *use,
				   u32 *guesses)
{
	if (access->flags & (OCTM_ACCESS_WRITE | OCTM_ACCESS_HINT))
		return access->flags & OCTM_ACCESS_WRITE;
	if (access->part->state == OCTM_STATE_SECONDARY || octm_access_entangles(access, use) ||
	    *guesses >= READ_ONCE(octm_limits.guess_pages))
		return false;
	++*guesses;
	return true;
}

/* Returns 0 once the block holds the page. The elder of two blocks wins. */
static int octm_access_hold(struct octm_access *access, struct octm_use *use)
{
	struct octm_part *part = access->part, *holder = use->holder;
	bool nowait = access->flags & OCTM_ACCESS_NOWAIT;

	if (octm_access_entangles(access, use)) {
		if (access->flags & OCTM_ACCESS_AVOID)
			return -EBUSY;
		if (!part->txn && part->mode == OCTM_MODE_WAIT) {
			if (nowait)
				return -EBUSY;
			/* The transaction may need the pages that this block holds. */
			octm_block_undo(part, -EAGAIN);
			return octm_queue_wait(access, use, OCTM_WAITS_TXN);
		}
	}
	if (holder && !nowait &&
	    octm_is_elder(part->block.ticket, part, holder->block.ticket, holder))
		octm_block_undo(holder, -EAGAIN);
	if (use->holder || !octm_queue_may_hold(access, use))
		return nowait ? -EALREADY : octm_queue_wait(access, use, OCTM_WAITS_BLOCK);
	octm_block_hold(part, use);
	return 0;
}

static int octm_access_in_block(struct octm_access *access, struct octm_use *use)
{
	struct octm_part *part = access->part;
	struct octm_block *block = &part->block;
	bool saved;
	int err;

	block->as_declared = false;
	if (use->holder != part) {
		err = octm_access_hold(access, use);
		if (err)
			return err;
	}
	if (!access->vma)
		return 0;

	saved = use->saved && use->saved->depth == block->depth;
	if (!saved && octm_access_wants_copy(access, use, &block->guesses)) {
		err = octm_block_save(part, use);
		if (err && access->flags & OCTM_ACCESS_WRITE)
			return err;
		saved = !err;
	}
	err = octm_map_grant(access, use->page, saved);
	if (!err && octm_access_stores(access))
		use->saved->stored = true;
	return err;
}

/* The member's transaction claims the page, and gets an undo copy if it needs one. */
static int octm_access_claim(const struct octm_access *access, struct octm_use *use)
{
	struct octm_part *part = access->part;
	struct octm_copy *copy;

	if (!use->txn) {
		/* It maps no unclaimed page but a declared one, whose rights are about to be set. */
		octm_map_revoke_page(use->page, part);
		octm_txn_claim(part->region, part->txn, use);
	}
	if (use->undo || !octm_access_wants_copy(access, use, &part->guesses))
		return 0;
	copy = octm_copy_take(part, use);
	if (IS_ERR(copy))
		return access->flags & OCTM_ACCESS_WRITE ? PTR_ERR(copy) : 0;
	use->undo = copy;
	part->txn->nr_undo++;
	return 0;
}

static bool octm_access_abstains(const struct octm_access *access)
{
	const struct octm_part *part = access->part;

	if (part->txn || part->mode == OCTM_MODE_JOIN)
		return false;
	return part->mode == OCTM_MODE_WAIT || access->flags & OCTM_ACCESS_SYSCALL;
}

static int octm_access_open(struct octm_access *access, struct octm_use *use)
{
	struct octm_part *part = access->part;
	bool stores = octm_access_stores(access);
	int err;

	if (octm_access_entangles(access, use)) {
		if (access->flags & OCTM_ACCESS_AVOID)
			return -EBUSY;
		if (octm_access_abstains(access))
			return octm_queue_wait(access, use, OCTM_WAITS_TXN);
	}
	if (use->holder)
		return access->flags & OCTM_ACCESS_NOWAIT ?
		       -EALREADY : octm_queue_wait(access, use, OCTM_WAITS_BLOCK);
	if (!access->vma) {
		octm_lease_grant(part, use);
		return 0;
	}

	if (use->txn && !part->txn) {
		if (part->mode == OCTM_MODE_ASK)
			return -EINPROGRESS;
		octm_map_revoke_all(part);
	}
	octm_txn_entangle(part, use);
	if (part->txn) {
		err = octm_access_claim(access, use);
		if (err)
			return err;
	}
	err = octm_map_grant(access, use->page, stores || octm_access_may_write(part, use));
	if (err || !stores)
		return err;

	if (part->txn) {
		use->undo->stored = true;
		part->wrote = true;
		octm_restart_recount(part);
	}
	if (octm_use_watched(use)) {
		/* The store has yet to land, so keep the sleepers off the page until it can. */
		octm_lease_grant(part, use);
		octm_retry_wake(use);
	}
	return 0;
}

/**
 * octm_access_try() - decide an access, and map its page if it is allowed
 * @access: the access; after its last try, pass it to octm_queue_leave()
 *
 * Return: 0 if allowed, OCTM_WAIT, or the negative errno that refuses it.
 */
int octm_access_try(struct octm_access *access)
{
	struct octm_part *part = access->part;
	struct octm_region *region = part->region;
	bool in_block = part->block.state != OCTM_BLOCK_NONE;
	struct octm_page *page;
	struct octm_use *use;
	int ret;

	lockdep_assert_held(&region->lock);

	if (!part->mapped)
		return -ENXIO;
	ret = in_block || access->flags & OCTM_ACCESS_BLOCK ?
	      octm_block_check(part) : octm_part_check_active(part);
	if (ret)
		return ret;
	page = octm_page_get(region, access->index);
	if (IS_ERR(page))
		return PTR_ERR(page);

	/* ReadP, WriteP: an idle page is ordinary shared memory. No waiter gets here. */
	if (!page->use && !part->txn && !in_block)
		return octm_map_grant(access, page, true);

	use = octm_use_get(part, page);
	if (IS_ERR(use))
		return PTR_ERR(use);
	access->until = 0;
	ret = in_block ? octm_access_in_block(access, use) : octm_access_open(access, use);
	octm_use_put(region, use);
	return ret;
}

/* Say why the participant is about to get SIGBUS or EFAULT. */
void octm_access_refuse(struct octm_part *part, int error)
{
	WRITE_ONCE(part->status->fault_error, -error);
}
