// SPDX-License-Identifier: GPL-2.0
/* Looking inside: the list of transactions and participants, counters, and fdinfo. */

#include <linux/pid_namespace.h>
#include <linux/sched.h>
#include <linux/seq_file.h>
#include <linux/slab.h>
#include <linux/time_namespace.h>
#include <linux/uaccess.h>

#include "module.h"

/* Name the client after the caller: whoever maps it, or until then whoever attached it. */
void octm_client_identify(struct octm_client *client)
{
	put_pid(client->pid);
	put_pid(client->tid);
	client->pid = get_pid(task_tgid(current));
	client->tid = get_pid(task_pid(current));
	get_task_comm(client->name, current);
}

/* The participant's process id as @ns sees it, and its name, which may have changed. */
pid_t octm_part_describe(const struct octm_part *part, struct pid_namespace *ns, char *name)
{
	const struct octm_client *client = octm_part_client(part);
	struct task_struct *task = get_pid_task(client->tid, PIDTYPE_PID);
	char comm[TASK_COMM_LEN];

	if (task) {
		get_task_comm(comm, task);
		put_task_struct(task);
	}
	strscpy_pad(name, task ? comm : client->name, OCTM_NAME_LEN);
	return pid_nr_ns(client->pid, ns);
}

static void octm_txn_fill(struct octm_txn_info *info, const struct octm_txn *txn)
{
	struct timespec64 offset = {};

	timens_add_monotonic(&offset);
	info->id = txn->id;
	info->age = ktime_get() - txn->born;
	if (txn->deadline.set)
		info->deadline = txn->deadline.node.expires + timespec64_to_ns(&offset);
	info->flags = (txn->held ? OCTM_TXN_HELD : 0) | (txn->no_restart ? OCTM_TXN_NO_RESTART : 0);
	info->members = txn->nr_members;
	info->unvoted = txn->nr_unvoted;
	info->pages = txn->nr_claims;
	info->undo_pages = txn->nr_undo;
	info->merges = txn->nr_aliases;
}

static void octm_part_fill_wait(struct octm_part_info *info, const struct octm_part *part)
{
	if (!list_empty(&part->waiters)) {
		const struct octm_access *access =
			list_first_entry(&part->waiters, struct octm_access, part_link);
		const struct octm_part *holder = access->use->holder;

		info->waits = access->waits;
		info->wait_offset = (u64)access->index << PAGE_SHIFT;
		if (holder && access->waits == OCTM_WAITS_BLOCK)
			info->wait_pid = pid_vnr(octm_part_client(holder)->pid);
	} else if (info->block == OCTM_BLOCK_ASLEEP) {
		info->waits = OCTM_WAITS_RETRY;
		if (part->block.nr_watches)
			info->wait_offset = (u64)part->block.watches->use->page->index << PAGE_SHIFT;
	} else if (part->state == OCTM_STATE_VOTED ||
		   (part->txn && octm_part_client(part)->nr_outcome_waiters)) {
		info->waits = OCTM_WAITS_OUTCOME;
	}
}

static void octm_part_fill(struct octm_part_info *info, const struct octm_part *part)
{
	info->txn = part->txn ? part->txn->id : 0;
	info->wait_offset = OCTM_NO_OFFSET;
	info->pid = octm_part_describe(part, task_active_pid_ns(current), info->name);
	info->tid = pid_vnr(octm_part_client(part)->tid);
	info->state = part->state;
	/* While a lane is open, only the status page knows whether its block runs. */
	info->block = READ_ONCE(part->status->block);
	info->flags = (part->observer ? OCTM_PART_OBSERVER : 0) |
		      (part->txn && part->wrote ? OCTM_PART_WROTE : 0);
	octm_part_fill_wait(info, part);
}

/* Records gathered under the region's lock, to be copied out after it. */
struct octm_table {
	void *records;
	size_t size;
	u32 room;
	u32 count;
};

/* Room for twice as many as were last counted, so that a busy region needs few tries. */
static int octm_table_reserve(struct octm_table *table, u32 user_room)
{
	u32 room = min(2 * table->count, user_room);

	table->count = 0;
	if (room <= table->room)
		return 0;
	kvfree(table->records);
	table->records = kvcalloc(room, table->size, OCTM_GFP);
	table->room = table->records ? room : 0;
	return table->records ? 0 : -ENOMEM;
}

static void *octm_table_next(struct octm_table *table)
{
	u32 slot = table->count++;

	return slot < table->room ? memset(table->records + slot * table->size, 0, table->size) :
				    NULL;
}

static int octm_table_copy_out(const struct octm_table *table, u64 address, u32 user_size)
{
	char __user *user = u64_to_user_ptr(address);
	u32 i;

	for (i = 0; i < min(table->count, table->room); i++, user += user_size)
		if (copy_to_user(user, table->records + i * table->size, table->size) ||
		    clear_user(user + table->size, user_size - table->size))
			return -EFAULT;
	return 0;
}

static int octm_list_gather(struct octm_region *region, u64 id, struct octm_table *txns,
			    struct octm_table *parts)
{
	const struct octm_txn *only = id ? octm_txn_find(region, id) : NULL;
	const struct octm_part *part;
	const struct octm_txn *txn;
	void *record;

	if (id && !only)
		return -ESRCH;
	list_for_each_entry(txn, &region->txns, link) {
		record = !only || txn == only ? octm_table_next(txns) : NULL;
		if (record)
			octm_txn_fill(record, txn);
	}
	list_for_each_entry(part, &region->parts, link) {
		record = !only || part->txn == only ? octm_table_next(parts) : NULL;
		if (record)
			octm_part_fill(record, part);
	}
	return 0;
}

static bool octm_table_is_whole(const struct octm_table *table, u32 user_room)
{
	return table->room >= min(table->count, user_room);
}

static bool octm_list_size_ok(u32 room, u32 user_size, size_t size)
{
	return !room || (user_size >= size && user_size <= PAGE_SIZE);
}

/* Memory is allocated outside the lock, so that an observer short of it delays nobody. */
int octm_list(struct octm_client *client, struct octm_list *list)
{
	struct octm_table parts = { .size = sizeof(struct octm_part_info) };
	struct octm_table txns = { .size = sizeof(struct octm_txn_info) };
	int err;

	if (!octm_list_size_ok(list->nr_txns, list->txn_size, txns.size) ||
	    !octm_list_size_ok(list->nr_parts, list->part_size, parts.size))
		return -EINVAL;
	do {
		err = octm_table_reserve(&txns, list->nr_txns) ?:
		      octm_table_reserve(&parts, list->nr_parts);
		if (err)
			break;
		octm_part_lock(&client->part);
		err = octm_list_gather(client->part.region, list->txn, &txns, &parts);
		octm_part_unlock(&client->part);
	} while (!err && !(octm_table_is_whole(&txns, list->nr_txns) &&
			   octm_table_is_whole(&parts, list->nr_parts)));

	err = err ?: octm_table_copy_out(&txns, list->txns, list->txn_size) ?:
	      octm_table_copy_out(&parts, list->parts, list->part_size);
	list->nr_txns = txns.count;
	list->nr_parts = parts.count;
	kvfree(txns.records);
	kvfree(parts.records);
	return err;
}

void octm_stats(struct octm_client *client, struct octm_stats *stats)
{
	octm_region_stats(&client->part, stats);
	stats->ioctls = READ_ONCE(client->ioctls);
}

void octm_show_fdinfo(struct seq_file *m, struct file *file)
{
	static const char * const states[] = {
		"plain", "primary", "secondary", "voted", "committed", "aborted"
	};
	static const char * const blocks[] = { "none", "running", "undone", "asleep" };
	static const char * const waits[] = { "nothing", "block", "transaction", "retry", "outcome" };
	struct octm_client *client = file->private_data;
	struct octm_part_info info = {};
	struct octm_stats stats;

	if (!octm_client_attached(client))
		return;
	octm_part_lock(&client->part);
	octm_part_fill(&info, &client->part);
	octm_stats(client, &stats);
	octm_part_unlock(&client->part);

	seq_printf(m, "octm-ino:\t%lu\n", file_inode(client->file)->i_ino);
	seq_printf(m, "octm-size:\t%llu\n", client->part.size);
	seq_printf(m, "octm-state:\t%s\n", client->part.observer ? "observer" : states[info.state]);
	seq_printf(m, "octm-txn:\t%llu\n", info.txn);
	seq_printf(m, "octm-block:\t%s\n", blocks[info.block]);
	seq_printf(m, "octm-waits:\t%s\n", waits[info.waits]);
	seq_printf(m, "octm-ioctls:\t%llu\n", stats.ioctls);
	seq_printf(m, "octm-faults:\t%llu\n", stats.faults);
	seq_printf(m, "octm-revocations:\t%llu\n", stats.revocations);
	seq_printf(m, "octm-copies:\t%llu\n", stats.copies);
	seq_printf(m, "octm-blocks:\t%llu\n", stats.blocks);
	seq_printf(m, "octm-conflicts:\t%llu\n", stats.conflicts);
	seq_printf(m, "octm-retries:\t%llu\n", stats.retries);
}
