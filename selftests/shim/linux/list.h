/* SPDX-License-Identifier: GPL-2.0 */
/* liburcu's lists under the kernel's names, with the checks of CONFIG_DEBUG_LIST. */
#ifndef SHIM_LINUX_LIST_H
#define SHIM_LINUX_LIST_H

#include <linux/kernel.h>
#include <urcu/list.h>

#define list_head			cds_list_head
#define LIST_HEAD			CDS_LIST_HEAD
#define INIT_LIST_HEAD			CDS_INIT_LIST_HEAD
#define list_add			cds_list_add
#define list_add_tail			cds_list_add_tail
#define list_del_init			cds_list_del_init
#define list_move			cds_list_move
#define list_splice			cds_list_splice
#define list_entry			cds_list_entry
#define list_first_entry		cds_list_first_entry
#define list_last_entry(head, type, member) list_entry((head)->prev, type, member)

#define list_first_entry_or_null(head, type, member) \
	(list_empty(head) ? NULL : list_first_entry(head, type, member))

#define list_for_each_entry		cds_list_for_each_entry
#define list_for_each_entry_reverse	cds_list_for_each_entry_reverse
#define list_for_each_entry_safe	cds_list_for_each_entry_safe

static inline bool list_empty(const struct list_head *head)
{
	return head->next == head;
}

static inline void list_del(struct list_head *entry)
{
	shim_assert(entry->prev->next == entry && entry->next->prev == entry);
	cds_list_del(entry);
	entry->next = NULL;
	entry->prev = NULL;
}

static inline void list_move_tail(struct list_head *entry, struct list_head *head)
{
	list_del(entry);
	list_add_tail(entry, head);
}

static inline void list_splice_tail_init(struct list_head *list, struct list_head *head)
{
	list_splice(list, head->prev);
	INIT_LIST_HEAD(list);
}

static inline size_t list_count_nodes(const struct list_head *head)
{
	const struct list_head *node;
	size_t count = 0;

	cds_list_for_each(node, head)
		count++;
	return count;
}

#endif
