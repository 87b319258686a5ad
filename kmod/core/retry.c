// SPDX-License-Identifier: GPL-2.0
/*
 * retry: undo the block and sleep until a page that it touched changes.
 *
 * No wake-up is lost. The block held each page alone when its watch began, so any
 * later change goes through a write fault, a finishing block or an abort.
 */

#include "internal.h"

static int octm_retry_watch(struct octm_part *part)
{
	struct octm_block *block = &part->block;
	struct octm_watch *watch = block->inline_watches;
	struct octm_use *use;

	if (block->nr_holds > OCTM_INLINE_WATCHES)
		watch = octm_host_alloc(block->nr_holds * sizeof(*watch));
	if (!watch)
		return -ENOMEM;
	block->watches = watch;
	block->nr_watches = block->nr_holds;
	list_for_each_entry(use, &block->holds, hold_link) {
		use->refs++;
		watch->use = use;
		watch->part = part;
		list_add_tail(&watch++->link, &use->watches);
		if (use->txn)
			octm_restart_consider(part->region, use->txn);
	}
	return 0;
}

void octm_retry_unwatch(struct octm_part *part)
{
	struct octm_block *block = &part->block;
	u32 i;

	for (i = 0; i < block->nr_watches; i++) {
		list_del(&block->watches[i].link);
		octm_use_put(part->region, block->watches[i].use);
	}
	if (block->watches != block->inline_watches)
		octm_host_free(block->watches, block->nr_watches * sizeof(*block->watches));
	block->watches = NULL;
	block->nr_watches = 0;
}

/**
 * octm_retry_sleep() - put the running block to sleep, or see if it still sleeps
 * @part: the participant
 * @deadline: for the sleep, or 0
 * @until_commit: give up the block once the participant is in no transaction
 *
 * Return: OCTM_WAIT; 0 if the block should begin again; -ESRCH if it was given
 * up by @until_commit; or another negative errno.
 */
int octm_retry_sleep(struct octm_part *part, ktime_t deadline, bool until_commit)
{
	struct octm_block *block = &part->block;
	int err;

	if (block->state == OCTM_BLOCK_NONE || block->error == -ETIMEDOUT)
		return octm_block_check(part);
	if (until_commit && !part->txn) {
		octm_block_discard(part);
		return -ESRCH;
	}
	if (block->state == OCTM_BLOCK_RUNNING && block->outdated)
		octm_block_undo(part, -EAGAIN);
	if (block->state == OCTM_BLOCK_UNDONE)
		return 0;

	if (block->state == OCTM_BLOCK_RUNNING) {
		if (!block->nr_holds && !block->probing && !deadline && !part->txn)
			return -EDEADLK;
		err = octm_retry_watch(part);
		if (err)
			return err;
		octm_block_roll_back(part);
		/* Kept through a sleep, its age would let it undo the same block for ever. */
		block->ticket = 0;
		block->slept = true;
		octm_alarm_set(part->region, &block->deadline, deadline);
		octm_block_set_state(part, OCTM_BLOCK_ASLEEP, 0);
		octm_count(part, retries);
	}
	block->until_commit = until_commit;
	return OCTM_WAIT;
}

/* The page has changed. The caller has a reference to @use. */
void octm_retry_wake(struct octm_use *use)
{
	while (octm_use_watched(use))
		octm_block_undo(list_first_entry(&use->watches, struct octm_watch, link)->part,
				-EAGAIN);
}

/* Is the participant @id alive? If it is, its death will end a retry of the caller's block. */
int octm_retry_probe(struct octm_part *part, u64 id)
{
	struct octm_part *other;

	list_for_each_entry(other, &part->region->parts, link) {
		if (other->id != id || !other->mapped)
			continue;
		if (part->block.state == OCTM_BLOCK_RUNNING) {
			other->probed = true;
			part->block.probing = true;
			part->block.as_declared = false;
		}
		return 1;
	}
	return 0;
}

/* Some of them may have probed another participant; running those again does no harm. */
void octm_retry_wake_probers(struct octm_part *dead)
{
	struct octm_part *part;

	if (!dead->probed)
		return;
	dead->probed = false;
	list_for_each_entry(part, &dead->region->parts, link) {
		if (!part->block.probing)
			continue;
		part->block.outdated = true;
		if (part->block.state == OCTM_BLOCK_ASLEEP)
			octm_block_undo(part, -EAGAIN);
	}
}
