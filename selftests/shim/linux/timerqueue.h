/* SPDX-License-Identifier: GPL-2.0 */
/* A sorted list, where the kernel has a tree. */
#ifndef SHIM_LINUX_TIMERQUEUE_H
#define SHIM_LINUX_TIMERQUEUE_H

#include <linux/ktime.h>
#include <linux/list.h>

struct timerqueue_node {
	struct list_head link;
	ktime_t expires;
};

struct timerqueue_head {
	struct list_head nodes;
};

static inline void timerqueue_init_head(struct timerqueue_head *head)
{
	INIT_LIST_HEAD(&head->nodes);
}

static inline void timerqueue_init(struct timerqueue_node *node)
{
	INIT_LIST_HEAD(&node->link);
}

static inline struct timerqueue_node *timerqueue_getnext(struct timerqueue_head *head)
{
	return list_first_entry_or_null(&head->nodes, struct timerqueue_node, link);
}

void timerqueue_add(struct timerqueue_head *head, struct timerqueue_node *node);
void timerqueue_del(struct timerqueue_head *head, struct timerqueue_node *node);

#endif
