// SPDX-License-Identifier: GPL-2.0
/* The ioctls: each checks its arguments, takes the lock and calls a rule. */

#include <linux/nospec.h>
#include <linux/slab.h>
#include <linux/time_namespace.h>
#include <linux/uaccess.h>

#include "module.h"

#define OCTM_FEATURES \
	(OCTM_FEATURE_TXN | OCTM_FEATURE_BLOCK | OCTM_FEATURE_READ | OCTM_FEATURE_INSPECT)

union octm_args {
	struct octm_info info;
	struct octm_attach attach;
	struct octm_status status;
	struct octm_mode mode;
	struct octm_begin begin;
	struct octm_join join;
	struct octm_vote vote;
	struct octm_abort abort;
	struct octm_wait wait;
	struct octm_release release;
	struct octm_block_begin block;
	struct octm_branch branch;
	struct octm_hold hold;
	struct octm_probe probe;
	struct octm_read read;
	struct octm_list list;
	struct octm_stats stats;
};

/* From the caller's time namespace to the kernel's clock. Far times saturate. */
static ktime_t octm_deadline(u64 deadline)
{
	struct timespec64 offset = {};

	if (!deadline)
		return 0;
	timens_add_monotonic(&offset);
	return max_t(s64, min_t(u64, deadline, KTIME_MAX / 2) - timespec64_to_ns(&offset), 1);
}

struct octm_user_decl {
	struct octm_decl decl;
	struct octm_range *many;
	struct octm_range few[OCTM_LANE_RANGES];
};

/* The caller frees user->many, even after an error. */
static int octm_decl_copy(struct octm_user_decl *user, u64 address, u32 count)
{
	struct octm_range *ranges = user->few;

	user->many = NULL;
	if (count > OCTM_MAX_RANGES)
		return -EINVAL;
	if (count > ARRAY_SIZE(user->few)) {
		user->many = kmalloc_array(count, sizeof(*ranges), OCTM_GFP);
		if (!user->many)
			return -ENOMEM;
		ranges = user->many;
	}
	user->decl = (struct octm_decl){ .ranges = ranges, .nr_ranges = count };
	if (count && copy_from_user(ranges, u64_to_user_ptr(address), count * sizeof(*ranges)))
		return -EFAULT;
	return 0;
}

/* Lock the participant, and before that the mapping, if there are pages to map. */
static int octm_decl_lock(struct octm_client *client, struct octm_decl *decl)
{
	if (decl->nr_ranges) {
		if (mmap_read_lock_killable(current->mm))
			return -EINTR;
		decl->vma = octm_mapping_find(client);
	}
	octm_part_lock(&client->part);
	return 0;
}

static void octm_decl_unlock(struct octm_client *client, const struct octm_decl *decl)
{
	octm_part_unlock(&client->part);
	if (decl->nr_ranges)
		mmap_read_unlock(current->mm);
}

static int octm_ioctl_info(struct octm_client *client, union octm_args *args)
{
	args->info.features = OCTM_FEATURES;
	args->info.page_size = PAGE_SIZE;
	if (octm_client_attached(client)) {
		args->info.size = client->part.size;
		args->info.flags = OCTM_INFO_ATTACHED;
		if (client->part.observer)
			args->info.flags |= OCTM_INFO_OBSERVER;
	}
	return 0;
}

static int octm_ioctl_attach(struct octm_client *client, union octm_args *args)
{
	if (args->attach.flags & ~OCTM_ATTACH_OBSERVER)
		return -EINVAL;
	return octm_client_attach(client, &args->attach);
}

static int octm_ioctl_status(struct octm_client *client, union octm_args *args)
{
	args->status = *client->part.status;
	return 0;
}

static int octm_ioctl_mode(struct octm_client *client, union octm_args *args)
{
	if (args->mode.join > OCTM_MODE_ASK || args->mode.reserved)
		return -EINVAL;
	client->part.mode = args->mode.join;
	octm_host_wake(&client->part);
	return 0;
}

static int octm_ioctl_begin(struct octm_client *client, union octm_args *args)
{
	struct octm_begin *begin = &args->begin;
	struct octm_user_decl user;
	int err;

	if (begin->flags & ~OCTM_BEGIN_NO_RESTART || begin->reserved)
		return -EINVAL;
	begin->deadline = octm_deadline(begin->deadline);
	err = octm_decl_copy(&user, begin->ranges, begin->nr_ranges) ?:
	      octm_decl_check(&client->part, &user.decl) ?:
	      octm_decl_lock(client, &user.decl);
	if (!err) {
		err = octm_txn_begin(&client->part, begin, &user.decl);
		octm_decl_unlock(client, &user.decl);
	}
	kfree(user.many);
	return err;
}

static int octm_ioctl_join(struct octm_client *client, union octm_args *args)
{
	const struct octm_join *join = &args->join;
	bool signal = join->flags & OCTM_JOIN_SIGNAL;

	if (join->flags & ~OCTM_JOIN_SIGNAL || join->reserved || (join->txn && join->offset))
		return -EINVAL;
	if (join->txn)
		return octm_txn_join_id(&client->part, join->txn, signal);
	if (join->offset >= PAGE_ALIGN(client->part.size))
		return -ERANGE;
	return octm_txn_join_page(&client->part, join->offset >> PAGE_SHIFT, signal);
}

static int octm_ioctl_vote(struct octm_client *client, union octm_args *args)
{
	struct octm_part *part = &client->part;
	u32 flags = args->vote.flags;
	int ret;

	if (flags & ~(OCTM_VOTE_WAIT | OCTM_VOTE_ACK | OCTM_VOTE_HOLD | OCTM_VOTE_ATTENDED) ||
	    args->vote.reserved)
		return -EINVAL;
	ret = octm_txn_vote(part, flags);
	if (ret > 0 && flags & OCTM_VOTE_WAIT)
		ret = octm_sleep_for_outcome(part, 0);
	if (!ret && flags & OCTM_VOTE_ACK)
		octm_part_ack(part);
	/* The vote stands, so the call must not be restarted. */
	return ret == -ERESTARTSYS ? -EINTR : ret;
}

static int octm_ioctl_abort(struct octm_client *client, union octm_args *args)
{
	const struct octm_abort *abort = &args->abort;

	if (abort->reserved || !!abort->txn != (abort->cause == OCTM_CAUSE_OPERATOR))
		return -EINVAL;
	switch (abort->cause) {
	case OCTM_CAUSE_OPERATOR:
		return octm_txn_abort_id(&client->part, abort->txn, abort->value);
	case OCTM_CAUSE_MEMBER:
		break;
	case OCTM_CAUSE_RESTART:
		if (abort->value)
			return -EINVAL;
		break;
	case OCTM_CAUSE_ERROR:
		if (!abort->value || abort->value > MAX_ERRNO)
			return -EINVAL;
		break;
	default:
		return -EINVAL;
	}
	return octm_txn_abort_own(&client->part, abort->cause, abort->value);
}

static int octm_ioctl_wait(struct octm_client *client, union octm_args *args)
{
	/* The transaction may need the pages that the block holds. */
	if (client->part.block.state == OCTM_BLOCK_RUNNING)
		return -EBUSY;
	return octm_sleep_for_outcome(&client->part, octm_deadline(args->wait.deadline));
}

static int octm_ioctl_ack(struct octm_client *client, union octm_args *args)
{
	return octm_part_ack(&client->part);
}

static int octm_ioctl_leave(struct octm_client *client, union octm_args *args)
{
	return octm_part_leave(&client->part);
}

static int octm_ioctl_release(struct octm_client *client, union octm_args *args)
{
	return octm_txn_release(&client->part, args->release.txn);
}

static int octm_begin_block(struct octm_client *client, ktime_t deadline, struct octm_decl *decl)
{
	int err = octm_decl_lock(client, decl);

	if (err)
		return err;
	err = octm_block_begin(&client->part, deadline, decl);
	octm_decl_unlock(client, decl);
	return err;
}

static int octm_ioctl_block_begin(struct octm_client *client, union octm_args *args)
{
	const struct octm_block_begin *block = &args->block;
	struct octm_user_decl user;
	int err;

	if (block->flags)
		return -EINVAL;
	err = octm_decl_copy(&user, block->ranges, block->nr_ranges);
	if (!err && (block->deadline || !octm_lane_begin(&client->part, &user.decl)))
		err = octm_decl_check(&client->part, &user.decl) ?:
		      octm_begin_block(client, octm_deadline(block->deadline), &user.decl);
	kfree(user.many);
	return err;
}

static int octm_ioctl_block_end(struct octm_client *client, union octm_args *args)
{
	int ret;

	if (octm_lane_end(&client->part))
		return 0;
	octm_part_lock(&client->part);
	ret = octm_block_end(&client->part);
	octm_part_unlock(&client->part);
	return ret;
}

static int octm_ioctl_block_cancel(struct octm_client *client, union octm_args *args)
{
	return octm_block_cancel(&client->part);
}

static int octm_ioctl_block_retry(struct octm_client *client, union octm_args *args)
{
	const struct octm_block_begin *block = &args->block;
	ktime_t deadline = octm_deadline(block->deadline);
	struct octm_user_decl user;
	int ret;

	if (block->flags & ~OCTM_RETRY_UNTIL_COMMIT)
		return -EINVAL;
	ret = octm_decl_copy(&user, block->ranges, block->nr_ranges) ?:
	      octm_decl_check(&client->part, &user.decl);
	if (!ret) {
		octm_part_lock(&client->part);
		ret = octm_sleep_in_retry(&client->part, deadline,
					  block->flags & OCTM_RETRY_UNTIL_COMMIT);
		octm_part_unlock(&client->part);
		if (ret == -ESRCH)
			ret = 1;
		else if (!ret)
			ret = octm_begin_block(client, deadline, &user.decl);
	}
	kfree(user.many);
	return ret;
}

static int octm_ioctl_branch(struct octm_client *client, union octm_args *args)
{
	const struct octm_branch *branch = &args->branch;

	if (branch->op < OCTM_BRANCH_BEGIN || branch->op > OCTM_BRANCH_UNDO || branch->reserved)
		return -EINVAL;
	return octm_block_branch(&client->part, branch->op);
}

static int octm_ioctl_hold(struct octm_client *client, union octm_args *args)
{
	const struct octm_hold *hold = &args->hold;
	struct octm_access access = {
		.part = &client->part,
		.index = hold->offset >> PAGE_SHIFT,
		.flags = OCTM_ACCESS_BLOCK | OCTM_ACCESS_AVOID,
	};
	int ret;

	if (hold->flags & ~OCTM_HOLD_NOWAIT || hold->reserved)
		return -EINVAL;
	if (hold->offset >= client->part.size)
		return -ERANGE;
	if (hold->flags & OCTM_HOLD_NOWAIT)
		access.flags |= OCTM_ACCESS_NOWAIT;
	ret = octm_access_try(&access);
	return ret == OCTM_WAIT ? octm_sleep_for_page(&access, TASK_INTERRUPTIBLE) : ret;
}

static int octm_ioctl_probe(struct octm_client *client, union octm_args *args)
{
	return octm_retry_probe(&client->part, args->probe.id);
}

static int octm_ioctl_read(struct octm_client *client, union octm_args *args)
{
	const struct octm_read *read = &args->read;

	if (read->offset > client->part.size || read->length > client->part.size - read->offset)
		return -ERANGE;
	return read->length ? octm_read_committed(client, read) : 0;
}

static int octm_ioctl_snapshot_begin(struct octm_client *client, union octm_args *args)
{
	return octm_snapshot_begin(client);
}

static int octm_ioctl_snapshot_end(struct octm_client *client, union octm_args *args)
{
	return octm_snapshot_end(client);
}

static int octm_ioctl_list(struct octm_client *client, union octm_args *args)
{
	return octm_list(client, &args->list);
}

static int octm_ioctl_stats(struct octm_client *client, union octm_args *args)
{
	octm_stats(client, &args->stats);
	return 0;
}

static int octm_ioctl_subscribe(struct octm_client *client, union octm_args *args)
{
	return octm_feed_subscribe(client);
}

static int octm_ioctl_attend(struct octm_client *client, union octm_args *args)
{
	return octm_part_attend(&client->part);
}

#define OCTM_ATTACHED	BIT(0)
#define OCTM_WRITER	(BIT(1) | OCTM_ATTACHED)
#define OCTM_LOCKED	BIT(2)		/* call it under octm_part_lock() */

/* No struct has grown yet. The first that does needs its first size here, as the least. */
struct octm_command {
	int (*call)(struct octm_client *client, union octm_args *args);
	unsigned int cmd;
	unsigned int needs;
};

#define OCTM_COMMAND(name, function, conditions) \
	[_IOC_NR(OCTM_IOC_##name)] = { function, OCTM_IOC_##name, conditions }

static const struct octm_command octm_commands[] = {
	OCTM_COMMAND(INFO, octm_ioctl_info, 0),
	OCTM_COMMAND(ATTACH, octm_ioctl_attach, 0),
	OCTM_COMMAND(STATUS, octm_ioctl_status, OCTM_ATTACHED | OCTM_LOCKED),
	OCTM_COMMAND(MODE, octm_ioctl_mode, OCTM_WRITER | OCTM_LOCKED),
	OCTM_COMMAND(BEGIN, octm_ioctl_begin, OCTM_WRITER),
	OCTM_COMMAND(JOIN, octm_ioctl_join, OCTM_WRITER | OCTM_LOCKED),
	OCTM_COMMAND(VOTE, octm_ioctl_vote, OCTM_WRITER | OCTM_LOCKED),
	OCTM_COMMAND(ABORT, octm_ioctl_abort, OCTM_WRITER | OCTM_LOCKED),
	OCTM_COMMAND(WAIT, octm_ioctl_wait, OCTM_WRITER | OCTM_LOCKED),
	OCTM_COMMAND(ACK, octm_ioctl_ack, OCTM_WRITER | OCTM_LOCKED),
	OCTM_COMMAND(LEAVE, octm_ioctl_leave, OCTM_WRITER | OCTM_LOCKED),
	OCTM_COMMAND(RELEASE, octm_ioctl_release, OCTM_WRITER | OCTM_LOCKED),
	OCTM_COMMAND(BLOCK_BEGIN, octm_ioctl_block_begin, OCTM_WRITER),
	OCTM_COMMAND(BLOCK_END, octm_ioctl_block_end, OCTM_WRITER),
	OCTM_COMMAND(BLOCK_CANCEL, octm_ioctl_block_cancel, OCTM_WRITER | OCTM_LOCKED),
	OCTM_COMMAND(BLOCK_RETRY, octm_ioctl_block_retry, OCTM_WRITER),
	OCTM_COMMAND(BRANCH, octm_ioctl_branch, OCTM_WRITER | OCTM_LOCKED),
	OCTM_COMMAND(HOLD, octm_ioctl_hold, OCTM_WRITER | OCTM_LOCKED),
	OCTM_COMMAND(READ, octm_ioctl_read, OCTM_ATTACHED),
	OCTM_COMMAND(SNAPSHOT_BEGIN, octm_ioctl_snapshot_begin, OCTM_ATTACHED),
	OCTM_COMMAND(SNAPSHOT_END, octm_ioctl_snapshot_end, OCTM_ATTACHED),
	OCTM_COMMAND(LIST, octm_ioctl_list, OCTM_ATTACHED),
	OCTM_COMMAND(STATS, octm_ioctl_stats, OCTM_ATTACHED | OCTM_LOCKED),
	OCTM_COMMAND(SUBSCRIBE, octm_ioctl_subscribe, OCTM_ATTACHED),
	OCTM_COMMAND(PROBE, octm_ioctl_probe, OCTM_WRITER | OCTM_LOCKED),
	OCTM_COMMAND(ATTEND, octm_ioctl_attend, OCTM_WRITER | OCTM_LOCKED),
};

/* The size may differ from ours: a newer caller's structs are larger. */
static const struct octm_command *octm_command_find(unsigned int cmd)
{
	const struct octm_command *command;
	unsigned int nr = _IOC_NR(cmd);

	if (nr >= ARRAY_SIZE(octm_commands))
		return NULL;
	command = &octm_commands[array_index_nospec(nr, ARRAY_SIZE(octm_commands))];
	if ((cmd ^ command->cmd) & ~IOCSIZE_MASK)
		return NULL;
	return command;
}

static int octm_command_call(struct octm_client *client, const struct octm_command *command,
			     union octm_args *args)
{
	int ret;

	if (command->needs & OCTM_ATTACHED && !octm_client_attached(client))
		return -ENOTCONN;
	if ((command->needs & OCTM_WRITER) == OCTM_WRITER && client->part.observer)
		return -EACCES;
	if (!(command->needs & OCTM_LOCKED))
		return command->call(client, args);
	octm_part_lock(&client->part);
	ret = command->call(client, args);
	octm_part_unlock(&client->part);
	return ret;
}

long octm_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	const struct octm_command *command = octm_command_find(cmd);
	struct octm_client *client = file->private_data;
	void __user *user = (void __user *)arg;
	size_t size, user_size = _IOC_SIZE(cmd);
	union octm_args args;
	int ret;

	if (!command)
		return -ENOTTY;
	octm_count_up(&client->ioctls);
	size = min_t(size_t, _IOC_SIZE(command->cmd), sizeof(args));
	if (user_size < size || (!size && (user_size || arg)))
		return -EINVAL;
	if (cmd & IOC_IN) {
		ret = copy_struct_from_user(&args, size, user, user_size);
		if (ret)
			return ret;
	} else if (cmd & IOC_OUT) {
		memset(&args, 0, sizeof(args));
	}

	ret = octm_command_call(client, command, &args);
	if (ret < 0 || !(cmd & IOC_OUT))
		return ret;
	if (copy_to_user(user, &args, size) || clear_user(user + size, user_size - size))
		return -EFAULT;
	return ret;
}
