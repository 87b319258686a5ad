// SPDX-License-Identifier: GPL-2.0
/* As much of the kernel as kmod/core/ needs to run in user space. */

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include <linux/atomic.h>
#include <linux/lockdep.h>
#include <linux/timerqueue.h>
#include <linux/xarray.h>

struct xa_entry {
	struct xa_entry *next;
	unsigned long index;
	void *value;
};

/* Its address names the thread. */
static __thread char self;

void shim_fail(const char *file, int line, const char *text)
{
	fflush(stdout);
	fprintf(stderr, "%s:%d: failed: %s\n", file, line, text);
	abort();
}

void mutex_init(struct mutex *lock)
{
	shim_assert(!pthread_mutex_init(&lock->mutex, NULL));
	lock->owner = NULL;
}

void mutex_destroy(struct mutex *lock)
{
	shim_assert(!pthread_mutex_destroy(&lock->mutex));
}

bool shim_mutex_held(const struct mutex *lock)
{
	return READ_ONCE(lock->owner) == &self;
}

void mutex_lock(struct mutex *lock)
{
	shim_assert(!shim_mutex_held(lock));
	shim_assert(!pthread_mutex_lock(&lock->mutex));
	WRITE_ONCE(lock->owner, &self);
}

void mutex_unlock(struct mutex *lock)
{
	lockdep_assert_held(lock);
	WRITE_ONCE(lock->owner, NULL);
	shim_assert(!pthread_mutex_unlock(&lock->mutex));
}

void timerqueue_add(struct timerqueue_head *head, struct timerqueue_node *node)
{
	struct timerqueue_node *later;

	shim_assert(list_empty(&node->link));
	list_for_each_entry(later, &head->nodes, link) {
		if (later->expires > node->expires) {
			list_add_tail(&node->link, &later->link);
			return;
		}
	}
	list_add_tail(&node->link, &head->nodes);
}

void timerqueue_del(struct timerqueue_head *head, struct timerqueue_node *node)
{
	shim_assert(!list_empty(&node->link));
	list_del_init(&node->link);
}

/* The link to the first entry at @index or above. */
static struct xa_entry **xa_seek(struct xarray *xa, unsigned long index)
{
	struct xa_entry **link = &xa->first;

	while (*link && (*link)->index < index)
		link = &(*link)->next;
	return link;
}

void xa_init_flags(struct xarray *xa, unsigned int flags)
{
	xa->first = NULL;
}

void xa_destroy(struct xarray *xa)
{
	while (xa->first)
		xa_erase(xa, xa->first->index);
}

void *shim_xa_next(struct xarray *xa, unsigned long from, unsigned long *index)
{
	const struct xa_entry *entry = *xa_seek(xa, from);

	if (!entry)
		return NULL;
	*index = entry->index;
	return entry->value;
}

void *xa_load(struct xarray *xa, unsigned long index)
{
	const struct xa_entry *entry = *xa_seek(xa, index);

	return entry && entry->index == index ? entry->value : NULL;
}

int xa_insert(struct xarray *xa, unsigned long index, void *value, gfp_t gfp)
{
	struct xa_entry **link = xa_seek(xa, index), *entry;

	if (*link && (*link)->index == index)
		return -EBUSY;
	entry = shim_alloc(sizeof(*entry));
	if (!entry)
		return -ENOMEM;
	*entry = (struct xa_entry){ .next = *link, .index = index, .value = value };
	*link = entry;
	return 0;
}

void *xa_erase(struct xarray *xa, unsigned long index)
{
	struct xa_entry **link = xa_seek(xa, index), *entry = *link;
	void *value;

	if (!entry || entry->index != index)
		return NULL;
	value = entry->value;
	*link = entry->next;
	shim_free(entry, sizeof(*entry));
	return value;
}
