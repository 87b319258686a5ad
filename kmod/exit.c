// SPDX-License-Identifier: GPL-2.0
/*
 * Early news of a process's end. Its mapping is closed only after its whole
 * address space has been torn down, which for a large process takes seconds while
 * others wait for its pages. An MMU notifier hears of it before that begins.
 *
 * This is only an optimisation: without it, the death comes with the close.
 */

#include <linux/mmu_notifier.h>
#include <linux/slab.h>

#include "module.h"

#ifdef CONFIG_MMU_NOTIFIER

/* One for each address space with mappings, whose mmap_lock guards the list. */
struct octm_exit {
	struct mmu_notifier notifier;
	struct list_head clients;
};

#define octm_notifier_exit(n) container_of(n, struct octm_exit, notifier)

/* Nothing runs in the address space any more, so its entries need no revoking. */
static void octm_exit_release(struct mmu_notifier *notifier, struct mm_struct *mm)
{
	struct octm_client *client;

	list_for_each_entry(client, &octm_notifier_exit(notifier)->clients, exit_link) {
		octm_part_lock(&client->part);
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
	return &exit->notifier;
}

static void octm_exit_free(struct mmu_notifier *notifier)
{
	kfree(octm_notifier_exit(notifier));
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

/* Notifiers are freed after a grace period, by the module's code. */
void octm_exit_flush(void)
{
	mmu_notifier_synchronize();
}

#else

void octm_exit_watch(struct octm_client *client, struct mm_struct *mm) {}
void octm_exit_unwatch(struct octm_client *client) {}
void octm_exit_flush(void) {}

#endif
