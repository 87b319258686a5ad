// SPDX-License-Identifier: GPL-2.0
/*
 * A process's end, when the close of its mapping would bring the news late.
 *
 * The close comes after the whole address space has been torn down, which for a
 * large process takes seconds; an MMU notifier hears before that begins. And a
 * reader of /proc can keep a dead process's address space for as long as it likes;
 * the closing of its descriptors does not wait for that.
 */

#include <linux/mmu_notifier.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>
#include <linux/wait_bit.h>

#include "module.h"

/* Act if the process that made the mapping is leaving it, by an exit or exec that cannot fail. */
int octm_flush(struct file *file, fl_owner_t owner)
{
	struct octm_client *client = file->private_data;
	bool exited = current->flags & PF_EXITING && !atomic_read(&current->signal->live);

	if (!(exited || current->in_execve) || !octm_client_attached(client))
		return 0;
	octm_part_lock(&client->part);
	if (client->part.mapped && client->pid == task_tgid(current))
		octm_part_evict(&client->part);
	octm_part_unlock(&client->part);
	return 0;
}

#ifdef CONFIG_MMU_NOTIFIER

static atomic_t octm_nr_exits;

/* One for each address space with mappings, whose mmap_lock guards the list. */
struct octm_exit {
	struct mmu_notifier notifier;
	struct list_head clients;
};

#define octm_notifier_exit(n) container_of(n, struct octm_exit, notifier)

/*
 * Nothing runs in the address space any more, so its entries need no revoking.
 * Every exit on the machine that has a notifier waits for this call, so it must
 * not wait for a region, whose lock a throttled writer can hold for long.
 */
static void octm_exit_release(struct mmu_notifier *notifier, struct mm_struct *mm)
{
	struct octm_client *client;

	list_for_each_entry(client, &octm_notifier_exit(notifier)->clients, exit_link) {
		if (!mutex_trylock(&client->part.region->lock))
			continue;
		octm_lane_close(&client->part);
		octm_part_die(&client->part);
		octm_part_unlock(&client->part);
	}
}

static struct mmu_notifier *octm_exit_alloc(struct mm_struct *mm)
{
	struct octm_exit *exit = kzalloc(sizeof(*exit), OCTM_GFP);

	if (!exit)
		return ERR_PTR(-ENOMEM);
	INIT_LIST_HEAD(&exit->clients);
	atomic_inc(&octm_nr_exits);
	return &exit->notifier;
}

static void octm_exit_free(struct mmu_notifier *notifier)
{
	kfree(octm_notifier_exit(notifier));
	if (atomic_dec_and_test(&octm_nr_exits))
		wake_up_var(&octm_nr_exits);
}

static const struct mmu_notifier_ops octm_exit_ops = {
	.release = octm_exit_release,
	.alloc_notifier = octm_exit_alloc,
	.free_notifier = octm_exit_free,
};

void octm_exit_watch(struct octm_client *client, struct mm_struct *mm)
{
	struct mmu_notifier *notifier = mmu_notifier_get_locked(&octm_exit_ops, mm);

	if (IS_ERR(notifier))
		return;
	client->exit = octm_notifier_exit(notifier);
	list_add(&client->exit_link, &client->exit->clients);
}

void octm_exit_unwatch(struct octm_client *client)
{
	if (!client->exit)
		return;
	list_del(&client->exit_link);
	mmu_notifier_put(&client->exit->notifier);
	client->exit = NULL;
}

/* Notifiers are freed by the module's code, from callbacks that run with softirqs off. */
void octm_exit_drain(void)
{
	wait_var_event(&octm_nr_exits, !atomic_read(&octm_nr_exits));
	synchronize_rcu();
}

#else

void octm_exit_watch(struct octm_client *client, struct mm_struct *mm) {}
void octm_exit_unwatch(struct octm_client *client) {}
void octm_exit_drain(void) {}

#endif
