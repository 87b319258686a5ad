// SPDX-License-Identifier: MIT
/* isolated, retry and orElse. */

#include "internal.h"

static struct octm_block_begin block_args(const struct otm_opts *opts, uint64_t deadline)
{
	return (struct octm_block_begin){
		.nr_ranges = opts->nr_ranges,
		.ranges = (uintptr_t)opts->ranges,
		.deadline = deadline == OTM_NOW ? 0 : deadline,
	};
}

int otmi_block_begin(const struct otm_part *part, const struct otm_opts *opts)
{
	const struct octm_block_begin begin = block_args(opts, opts->deadline);

	return otmi_call(part->fd, OCTM_IOC_BLOCK_BEGIN, &begin);
}

/*
 * Undo the block, sleep, and begin it again. Returns 0; or 1, with no block, if
 * a secondary's commit has made its handlers due; or an error.
 */
int otmi_block_sleep(const struct otm_part *part, const struct otm_opts *opts, uint64_t deadline)
{
	struct octm_block_begin begin = block_args(opts, deadline);

	if (deadline == OTM_NOW)
		return -ETIMEDOUT;
	if (part->nr_handlers)
		begin.flags = OCTM_RETRY_UNTIL_COMMIT;
	return otmi_call(part->fd, OCTM_IOC_BLOCK_RETRY, &begin);
}

void otmi_block_cancel(struct otm_part *part, size_t mark)
{
	otmi_call(part->fd, OCTM_IOC_BLOCK_CANCEL, NULL);
	otmi_handlers_undo(part, mark);
}

/* Run the body once. block->frame.error then says whether it was left by a jump. */
static int attempt(struct otm_part *part, struct otm_block *block, uint64_t deadline,
		   otm_body_fn *body, void *arg)
{
	struct otm_part *outer = otmi_self.inside;
	int ret;

	block->frame.error = 0;
	block->branch = NULL;
	block->deadline = deadline;
	block->sleep_deadline = deadline;
	part->block = block;
	otmi_self.inside = part;
	otmi_self.attempts++;
	if (_setjmp(block->frame.jump))
		ret = block->frame.error;
	else
		ret = body(part->region, arg);
	part->block = NULL;
	otmi_self.inside = outer;
	return ret;
}

static int finish(struct otm_part *part, size_t mark)
{
	int ret = otmi_call(part->fd, OCTM_IOC_BLOCK_END, NULL);

	if (ret < 0)
		return ret;
	if (ret && part->scope)
		otmi_checkpoint_keep(part);
	if (part->nr_handlers)
		otmi_handlers_seal(part, mark);
	return 0;
}

static int run(struct otm_part *part, const struct otm_opts *opts, otm_body_fn *body, void *arg)
{
	size_t mark = part->nr_handlers;
	int err = otmi_block_begin(part, opts);
	struct otm_block block;

	while (!err) {
		int ret = attempt(part, &block, opts->deadline, body, arg);

		if (block.frame.error == OTM_RETRIED) {
			otmi_handlers_undo(part, mark);
			err = otmi_block_sleep(part, opts, block.sleep_deadline);
			if (err > 0) {
				otmi_handlers_settle(part);
				mark = part->nr_handlers;
				err = otmi_block_begin(part, opts);
				continue;
			}
		} else {
			err = ret < 0 ? ret : finish(part, mark);
			if (!err)
				return ret;
		}

		/* Whatever the body made of it, it lost a conflict and is run again. */
		if (err && otmi_block_error(part) == -EAGAIN && err != -EINTR) {
			otmi_handlers_undo(part, mark);
			err = otmi_block_begin(part, opts);
		} else if (err && otmi_block_error(part) == -ETIMEDOUT) {
			err = -ETIMEDOUT;
		}
	}
	otmi_block_cancel(part, mark);
	return otmi_state(part) == OCTM_STATE_ABORTED ? otmi_lost(part) : err;
}

static int run_nested(struct otm_part *part, uint64_t deadline, otm_body_fn *body, void *arg)
{
	struct otm_block *block = part->block;
	uint64_t outer = block->deadline;
	int ret;

	block->deadline = otmi_deadline_min(outer, deadline);
	ret = body(part->region, arg);
	block->deadline = outer;
	return ret;
}

/* Inside otm_block_begin(), where the caller is the one to run things again. */
static int run_in_explicit(struct otm_part *part, uint64_t deadline, otm_body_fn *body, void *arg)
{
	struct otm_block block;
	int ret;

	if (part->block_spent)
		return -EAGAIN;
	ret = attempt(part, &block, otmi_deadline_min(part->block_deadline, deadline), body, arg);
	if (block.frame.error == OTM_RETRIED && part->nr_branches)
		return -ENOMSG;
	if (block.frame.error == OTM_RETRIED)
		return otmi_explicit_retry(part, block.sleep_deadline);
	return ret < 0 ? otmi_explicit_note(part, ret) : ret;
}

int otm_isolated_with(struct otm_region *region, const struct otm_opts *opts, otm_body_fn *body,
		      void *arg)
{
	struct otm_part *part;
	int err = body ? otmi_opts_check(&opts, 0) : -EINVAL;

	if (!err)
		err = otmi_enter_construct(region, &part);
	if (err)
		return err;
	if (part->block)
		return run_nested(part, opts->deadline, body, arg);
	if (part->block_open)
		return run_in_explicit(part, opts->deadline, body, arg);

	/* Only its end tells whether the block joins, and a rewind comes back to its start. */
	if (part->scope && !part->atomic) {
		do
			err = otmi_checkpoint(part);
		while (err > 0);
		if (err)
			return err;
	}
	return run(part, opts, body, arg);
}

int otm_isolated(struct otm_region *region, otm_body_fn *body, void *arg)
{
	return otm_isolated_with(region, NULL, body, arg);
}

int otm_retry(struct otm_region *region)
{
	struct otm_block *block;
	struct otm_part *part;
	int err = otmi_enter_construct(region, &part);

	if (err)
		return err;
	block = part->block;
	if (block) {
		block->sleep_deadline = otmi_deadline_min(block->sleep_deadline, block->deadline);
		otmi_jump(block->branch ? block->branch : &block->frame, OTM_RETRIED);
	}
	if (!part->atomic && !(otmi_is_born_member(part) && otmi_state(part) != OCTM_STATE_PLAIN))
		return -EINVAL;
	otmi_abort(part, OCTM_CAUSE_RESTART, 0);
	return otmi_escape(part, -EINVAL);
}

/* A call inside a block. If the block is no longer running, control leaves it. */
static int block_call(struct otm_part *part, unsigned long request, const void *arg)
{
	int err = otmi_call(part->fd, request, arg);

	if (err && (otmi_block_error(part) || otmi_state(part) == OCTM_STATE_ABORTED))
		return part->block ? otmi_escape(part, err) : otmi_explicit_note(part, err);
	return err;
}

static int branch(struct otm_part *part, enum octm_branch_op op)
{
	const struct octm_branch branch = { .op = op };

	return block_call(part, OCTM_IOC_BRANCH, &branch);
}

struct choice {
	otm_body_fn *first, *second;
	void *first_arg, *second_arg;
};

static int try_first(struct otm_part *part, const struct choice *choice, struct otm_frame *frame)
{
	struct otm_block *block = part->block;
	struct otm_frame *outer = block->branch;
	uint64_t deadline = block->deadline;
	int ret;

	frame->error = 0;
	block->branch = frame;
	if (_setjmp(frame->jump))
		ret = frame->error;
	else
		ret = choice->first(part->region, choice->first_arg);
	block->branch = outer;
	block->deadline = deadline;
	return ret;
}

static int choose(struct otm_region *region, void *arg)
{
	struct otm_part *part = otmi_self.inside;
	const struct choice *choice = arg;
	size_t mark = part->nr_handlers;
	struct otm_frame frame;
	int ret = branch(part, OCTM_BRANCH_BEGIN);

	if (ret)
		return ret;
	ret = try_first(part, choice, &frame);
	if (ret >= 0 && !frame.error) {
		branch(part, OCTM_BRANCH_KEEP);
		return ret;
	}
	branch(part, OCTM_BRANCH_UNDO);
	otmi_handlers_undo(part, mark);
	return frame.error ? choice->second(region, choice->second_arg) : ret;
}

int otm_or_else(struct otm_region *region, otm_body_fn *first, void *first_arg,
		otm_body_fn *second, void *second_arg)
{
	struct choice choice = { first, second, first_arg, second_arg };

	return first && second ? otm_isolated(region, choose, &choice) : -EINVAL;
}

int otm_try_touch(struct otm_region *region, uint64_t offset, unsigned int flags)
{
	const struct octm_hold hold = { .offset = offset, .flags = flags };
	struct otm_part *part;
	int err = otmi_enter(region, &part);

	if (err)
		return err;
	if (!otmi_in_block(part))
		return -EINVAL;
	/* Like a load or a store, it is not given up for a signal. */
	do
		err = block_call(part, OCTM_IOC_HOLD, &hold);
	while (err == -EINTR);
	return err;
}
