// SPDX-License-Identifier: GPL-2.0
/* The model's loads and stores: admit one, touch its page, then read or write the word. */

#include <errno.h>

#include <linux/bitops.h>

#include "model.h"

/* Why the participant can reach no page at all, or 0. */
int model_refusal(const struct model_part *part)
{
	if (!part->mapped)
		return -ENXIO;
	return part->block.state ? model_block_check(part) : model_active(part);
}

/* Does it wait for the end of the page's transaction, rather than join? */
bool model_abstains(const struct model_part *part, u32 index, u32 flags)
{
	if (part->txn || !model.pages[index].txn)
		return false;
	return part->mode == OCTM_MODE_WAIT ||
	       (part->mode == OCTM_MODE_ASK && flags & MODEL_SYSCALL && !part->block.state);
}

/* Returns 0, MODEL_WAIT or an error. Whichever block loses by it is undone. */
int model_admit(struct model_part *part, u32 index, u32 flags, bool wins_tie)
{
	const struct model_txn *txn = model.pages[index].txn;
	struct model_part *holder = model_holder(index);

	if (flags & MODEL_HOLD && part->mapped && !part->block.state)
		return model_block_check(part);
	if (model_refusal(part) || holder == part)
		return model_refusal(part);
	if (txn && txn != part->txn && flags & MODEL_AVOID)
		return -EBUSY;
	if (model_abstains(part, index, flags)) {
		if (flags & MODEL_NOWAIT)
			return -EBUSY;
		if (part->block.state)
			model_block_undo(part, -EAGAIN);
		return MODEL_WAIT;
	}
	if (!holder)
		return 0;
	if (flags & MODEL_NOWAIT)
		return -EALREADY;
	if (!part->block.state || part->block.age >= holder->block.age + wins_tie)
		return MODEL_WAIT;
	model_block_undo(holder, -EAGAIN);
	return 0;
}

void model_touch(struct model_part *part, u32 index)
{
	if (part->block.state) {
		part->block.pages |= BIT_ULL(index);
	} else {
		model_entangle(part, index);
		model.pages[index].txn = part->txn;
	}
}

/* The word as whoever may reach the page now sees it. */
u64 model_word(u32 index)
{
	const struct model_page *page = &model.pages[index];
	const struct model_part *holder = model_holder(index);
	const struct model_view *view = holder ? &holder->block.views[holder->block.depth] : NULL;

	if (view && view->written & BIT_ULL(index))
		return view->words[index];
	return page->written ? page->work : page->heap;
}

void model_store(struct model_part *part, u32 index, u64 word)
{
	struct model_page *page = &model.pages[index];

	if (part->block.state) {
		part->block.views[part->block.depth].written |= BIT_ULL(index);
		part->block.views[part->block.depth].words[index] = word;
		return;
	}
	if (part->txn) {
		page->work = word;
		page->written = true;
		part->wrote = true;
	} else {
		page->heap = word;
	}
	model_wake(index);
}
