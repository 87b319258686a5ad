/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What surrounds the rules in core/: files, mappings, sleeping and timers.
 *
 * A client is one open of /dev/octm; once attached, it is a participant. A backing
 * is a region with the file behind it. The descriptor, each mapping and each
 * sleeping fault hold the client's file, and clients hold their backing.
 *
 * Lock order: client->lock, mmap_lock, the region's lock, a lane's lock. The tables
 * of backings and of users have locks under which no other is taken. User memory
 * may lie in a region, so it is touched under client->lock alone.
 */
#ifndef OCTM_MODULE_H
#define OCTM_MODULE_H

#include <linux/fs.h>
#include <linux/hrtimer.h>
#include <linux/kref.h>
#include <linux/poll.h>
#include <linux/wait.h>
#include <linux/workqueue.h>

#include "compat.h"
#include "core/core.h"
#include "core/host.h"

struct octm_exit;
struct octm_feed;
struct octm_snapshot;
struct pid_namespace;
struct seq_file;

struct octm_backing {
	struct octm_region region;
	struct inode *inode;		/* each client's file holds it */
	struct kref clients;
	struct hlist_node table_link;
	struct hrtimer timer;
	struct work_struct ring;
	struct list_head feeds;		/* guarded by the region's lock */
	struct list_head snapshots;	/* likewise */
};

struct octm_client {
	struct octm_part part;
	struct inode *anchor;		/* its address_space holds this client's mappings alone */
	struct page *status;
	struct mutex lock;		/* attaching, reading, and the snapshot */
	struct octm_snapshot *snapshot;
	struct octm_feed *feed;		/* set once, under the region's lock */
	struct file *file;		/* set once, last, on attaching */
	u64 ioctls;			/* racing threads may lose a count */

	wait_queue_head_t page_wait;	/* for a page, or in retry */
	wait_queue_head_t outcome_wait;	/* for an outcome or an event */
	struct fasync_struct *fasync;

	/* Guarded by the mapping's mmap_lock. */
	struct octm_exit *exit;
	struct list_head exit_link;

	/* Guarded by the region's lock. */
	unsigned long address;		/* of the mapping; also read without the lock */
	unsigned int nr_vmas;
	unsigned int nr_outcome_waiters;
	bool retried_briefly;
	struct pid *pid, *tid;
	char name[OCTM_NAME_LEN];
};

#define octm_part_client(p)	container_of(p, struct octm_client, part)
#define octm_region_backing(r)	container_of(r, struct octm_backing, region)

static inline bool octm_client_attached(const struct octm_client *client)
{
	/* Pairs with the release in octm_client_attach(). */
	return smp_load_acquire(&client->file);
}

/* params.c */
extern unsigned int octm_poll_us;

/* backing.c */
int octm_client_attach(struct octm_client *client, const struct octm_attach *attach);
void octm_client_detach(struct octm_client *client);
bool octm_file_write_sealed(struct file *file);

/* mapping.c */
int octm_mmap(struct file *file, struct vm_area_struct *vma);
struct vm_area_struct *octm_mapping_find(const struct octm_client *client);

/* exit.c: the first two under the mm's write lock. */
void octm_exit_watch(struct octm_client *client, struct mm_struct *mm);
void octm_exit_unwatch(struct octm_client *client);
void octm_exit_drain(void);
int octm_flush(struct file *file, fl_owner_t owner);

/* copy.c */
void octm_copy_choose(void);

/* ioctl.c */
long octm_ioctl(struct file *file, unsigned int cmd, unsigned long arg);

/* sleep.c: under the region's lock, which they drop while asleep. */
int octm_sleep_for_page(struct octm_access *access, unsigned int state);
int octm_sleep_in_retry(struct octm_part *part, ktime_t deadline, bool until_commit);
int octm_sleep_for_outcome(struct octm_part *part, ktime_t deadline);

/* snapshot.c */
int octm_read_committed(struct octm_client *client, const struct octm_read *read);
int octm_snapshot_begin(struct octm_client *client);
int octm_snapshot_end(struct octm_client *client);
int octm_snapshot_drop(struct octm_client *client);

/* events.c */
int octm_feed_subscribe(struct octm_client *client);
void octm_feed_close(struct octm_client *client);
bool octm_feed_ready(const struct octm_client *client);
ssize_t octm_feed_read(struct file *file, char __user *buffer, size_t size, loff_t *pos);

/* inspect.c */
void octm_client_identify(struct octm_client *client);
pid_t octm_part_describe(const struct octm_part *part, struct pid_namespace *ns, char *name);
int octm_list(struct octm_client *client, struct octm_list *list);
void octm_stats(struct octm_client *client, struct octm_stats *stats);
void octm_show_fdinfo(struct seq_file *m, struct file *file);

/* memory.c: what the module has now, shown in sysfs. */
struct octm_totals {
	atomic_long_t bytes;
	atomic_long_t regions;
	atomic_long_t participants;
};

extern struct octm_totals octm_totals;

struct page *octm_frame_alloc(gfp_t gfp);

#endif
