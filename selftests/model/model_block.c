// SPDX-License-Identifier: GPL-2.0
/* The model's isolated blocks, retry and orElse. */

#include <errno.h>

#include <linux/bitops.h>

#include "model.h"

/* Odd ages are left for blocks that begin in a lane, which cannot tell who came first. */
u64 model_next_age(void)
{
	model.clock += 2;
	return model.clock;
}

static struct model_part *find_block(enum octm_block_state state, u32 index)
{
	for_each_model_part(part)
		if (part->block.state == state && part->block.pages & BIT_ULL(index))
			return part;
	return NULL;
}

struct model_part *model_holder(u32 index)
{
	return find_block(OCTM_BLOCK_RUNNING, index);
}

bool model_watched(u32 index)
{
	return find_block(OCTM_BLOCK_ASLEEP, index);
}

void model_wake(u32 index)
{
	while (model_watched(index))
		model_block_undo(find_block(OCTM_BLOCK_ASLEEP, index), -EAGAIN);
}

int model_block_check(const struct model_part *part)
{
	if (!part->block.state)
		return part->state == OCTM_STATE_ABORTED ? -ECANCELED : -ENOENT;
	return part->block.state == OCTM_BLOCK_ASLEEP ? -EBUSY : part->block.error;
}

int model_block_begin(struct model_part *part, ktime_t deadline, bool in_lane)
{
	struct model_block *block = &part->block;

	if (!part->mapped)
		return -ENXIO;
	if (model_active(part))
		return model_active(part);
	if (block->state && block->state != OCTM_BLOCK_UNDONE)
		return -EBUSY;
	if (model_overdue(deadline))
		return -ETIMEDOUT;
	if (!block->keeps_age)
		block->age = in_lane ? model.clock + 1 : model_next_age();
	block->state = OCTM_BLOCK_RUNNING;
	block->error = 0;
	block->deadline = deadline;
	block->probing = false;
	block->outdated = false;
	block->pages = 0;
	block->depth = 0;
	block->views[0].written = 0;
	return 0;
}

/* Only the loser of a conflict keeps its age. */
void model_block_undo(struct model_part *part, int error)
{
	part->block.keeps_age = part->block.state == OCTM_BLOCK_RUNNING && error == -EAGAIN;
	part->block.state = OCTM_BLOCK_UNDONE;
	part->block.error = error;
}

void model_block_forget(struct model_part *part)
{
	part->block.state = OCTM_BLOCK_NONE;
	part->block.error = 0;
	part->block.deadline = 0;
	part->block.keeps_age = false;
	part->block.slept = false;
}

int model_block_cancel(struct model_part *part)
{
	if (!part->block.state)
		return model_block_check(part);
	model_block_forget(part);
	return 0;
}

void model_block_entangle(struct model_part *part)
{
	u32 index;

	for_each_page_in(index, part->block.pages)
		model_entangle(part, index);
}

/* A block that is late, or would join against its will, is undone instead. */
int model_block_may_finish(struct model_part *part)
{
	u32 index;

	if (model_overdue(part->block.deadline))
		model_block_undo(part, -ETIMEDOUT);
	for_each_page_in(index, part->block.pages)
		if (part->block.state == OCTM_BLOCK_RUNNING && model_abstains(part, index, 0))
			model_block_undo(part, -EAGAIN);
	return model_block_check(part);
}

/* IsolatedP, IsolatedT: all the block's accesses happen now, as one step. */
int model_block_end(struct model_part *part)
{
	const struct model_block *block = &part->block;
	bool was_plain = !part->txn;
	u32 index;

	if (block->state == OCTM_BLOCK_RUNNING && block->depth)
		return -EBUSY;
	if (model_block_may_finish(part))
		return model_block_check(part);

	model_block_entangle(part);
	model_block_forget(part);
	for_each_page_in(index, block->pages)
		model_touch(part, index);
	for_each_page_in(index, block->views[0].written)
		model_store(part, index, block->views[0].words[index]);
	return was_plain && part->txn;
}

int model_branch(struct model_part *part, enum octm_branch_op op)
{
	struct model_block *block = &part->block;

	if (model_block_check(part))
		return model_block_check(part);
	if (op == OCTM_BRANCH_BEGIN) {
		if (block->depth == model.max_depth)
			return -ELOOP;
		block->views[block->depth + 1] = block->views[block->depth];
		block->depth++;
		return 0;
	}
	if (!block->depth)
		return -ENOENT;
	block->depth--;
	if (op == OCTM_BRANCH_KEEP)
		block->views[block->depth] = block->views[block->depth + 1];
	return 0;
}

/* Returns MODEL_WAIT if the block is to sleep, 0 if it is to run again, or an error. */
int model_may_retry(struct model_part *part, ktime_t deadline, bool until_commit)
{
	const struct model_block *block = &part->block;

	if (!block->state || block->error == -ETIMEDOUT)
		return model_block_check(part);
	if (until_commit && !part->txn) {
		model_block_forget(part);
		return -ESRCH;
	}
	if (block->state == OCTM_BLOCK_RUNNING && block->outdated)
		model_block_undo(part, -EAGAIN);
	if (block->state != OCTM_BLOCK_RUNNING)
		return block->state == OCTM_BLOCK_ASLEEP ? MODEL_WAIT : 0;
	return block->pages || block->probing || deadline || part->txn ? MODEL_WAIT : -EDEADLK;
}

void model_sleep(struct model_part *part, ktime_t deadline)
{
	if (part->block.state == OCTM_BLOCK_RUNNING)
		part->block.deadline = deadline;
	part->block.state = OCTM_BLOCK_ASLEEP;
	part->block.slept = true;
}

/* Returns whether @other is alive. */
int model_probe(struct model_part *part, struct model_part *other)
{
	if (!other->mapped)
		return 0;
	if (part->block.state == OCTM_BLOCK_RUNNING) {
		part->block.probing = true;
		other->probed = true;
	}
	return 1;
}

/* The death of anyone probed counts as a change for every block that probed anyone. */
void model_wake_probers(struct model_part *dead)
{
	for_each_model_part(part) {
		if (!dead->probed || !part->block.probing)
			continue;
		part->block.outdated = true;
		if (part->block.state == OCTM_BLOCK_ASLEEP)
			model_block_undo(part, -EAGAIN);
	}
	dead->probed = false;
}
