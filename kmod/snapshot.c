// SPDX-License-Identifier: GPL-2.0
/*
 * Committed reads that are consistent across pages.
 *
 * A reader takes the region's lock for one page at a time. When a commit replaces
 * a page's committed value, each snapshot that lacks the page gets a copy of the
 * old one, at its reader's expense. A writer never waits for that memory: if it
 * is not to be had at once, the snapshot is spoiled instead.
 */

#include <linux/memcontrol.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>
#include <linux/uaccess.h>

#include "module.h"

#define OCTM_GFP_NOWAIT (GFP_NOWAIT | __GFP_ACCOUNT | __GFP_NOWARN)

/* Guarded by the region's lock. */
struct octm_snapshot {
	struct list_head link;
	struct xarray frames;
	struct octm_user *payer;
	struct mem_cgroup *memcg;
	u32 first, last;		/* the pages that may yet be read */
	bool spoiled;
};

static int octm_snapshot_keep(struct octm_region *region, struct octm_snapshot *snapshot,
			      u32 index, struct page *old)
{
	struct page *frame;
	int err;

	err = octm_quota_charge(region, snapshot->payer, OCTM_QUOTA_SNAPSHOT);
	if (err)
		return err;
	err = -ENOMEM;
	frame = octm_frame_alloc(OCTM_GFP_NOWAIT);
	if (!frame)
		goto refund;
	err = xa_insert(&snapshot->frames, index, frame, OCTM_GFP_NOWAIT);
	if (err)
		goto free_frame;
	octm_host_frame_copy(frame, old);
	return 0;

free_frame:
	octm_host_frame_free(frame);
refund:
	octm_quota_refund(region, snapshot->payer, OCTM_QUOTA_SNAPSHOT);
	return err;
}

void octm_host_retire(struct octm_region *region, u32 index, struct page *frame)
{
	struct octm_snapshot *snapshot;

	list_for_each_entry(snapshot, &octm_region_backing(region)->snapshots, link) {
		struct mem_cgroup *own;

		if (snapshot->spoiled || index < snapshot->first || index > snapshot->last ||
		    xa_load(&snapshot->frames, index))
			continue;
		own = set_active_memcg(snapshot->memcg);
		snapshot->spoiled = octm_snapshot_keep(region, snapshot, index, frame);
		set_active_memcg(own);
	}
}

static void octm_snapshot_open(struct octm_part *part, struct octm_snapshot *snapshot,
			       u32 first, u32 last)
{
	struct octm_region *region = part->region;

	*snapshot = (struct octm_snapshot){ .payer = part->user, .first = first, .last = last };
	xa_init_flags(&snapshot->frames, XA_FLAGS_ACCOUNT);
	snapshot->memcg = get_mem_cgroup_from_mm(current->mm);

	octm_part_lock(part);
	list_add_tail(&snapshot->link, &octm_region_backing(region)->snapshots);
	WRITE_ONCE(region->nr_snapshots, region->nr_snapshots + 1);
	octm_part_unlock(part);
}

static void octm_snapshot_close(struct octm_part *part, struct octm_snapshot *snapshot)
{
	struct octm_region *region = part->region;
	unsigned long index;
	struct page *frame;

	octm_part_lock(part);
	list_del(&snapshot->link);
	WRITE_ONCE(region->nr_snapshots, region->nr_snapshots - 1);
	octm_part_unlock(part);

	/* A page at a time, so that a large snapshot holds nobody up. */
	xa_for_each(&snapshot->frames, index, frame) {
		octm_host_frame_free(frame);
		octm_part_lock(part);
		octm_quota_refund(region, snapshot->payer, OCTM_QUOTA_SNAPSHOT);
		octm_part_unlock(part);
		cond_resched();
	}
	xa_destroy(&snapshot->frames);
	mem_cgroup_put(snapshot->memcg);
}

static struct page *octm_snapshot_frame(struct octm_region *region, struct octm_snapshot *snapshot,
					u32 index)
{
	return xa_load(&snapshot->frames, index) ?: octm_page_committed(region, index);
}

/*
 * A page that no participant has touched comes from the file, which fills no hole.
 * That read is made without the lock, so it counts only if the page is known to
 * have stayed untouched throughout.
 */
static int octm_snapshot_fetch(struct octm_client *client, struct octm_snapshot *snapshot,
			       u32 index, size_t needed, struct page *bounce)
{
	struct octm_region *region = client->part.region;
	unsigned long vacancies;
	struct page *frame;
	ssize_t got;
	int err = 0;

	octm_part_lock(&client->part);
	do {
		loff_t pos = (loff_t)index << PAGE_SHIFT;

		frame = octm_snapshot_frame(region, snapshot, index);
		if (frame)
			break;
		vacancies = region->nr_vacancies;
		octm_part_unlock(&client->part);
		got = kernel_read(client->file, page_address(bounce), needed, &pos);
		err = got < 0 ? got : got < needed ? -ENODATA : 0;
		octm_part_lock(&client->part);
		frame = octm_snapshot_frame(region, snapshot, index);
	} while (!frame && vacancies != region->nr_vacancies && !fatal_signal_pending(current));

	if (frame) {
		octm_host_frame_copy(bounce, frame);
		err = 0;
	}
	if (snapshot->spoiled)
		err = -ENOBUFS;
	octm_part_unlock(&client->part);
	return fatal_signal_pending(current) ? -EINTR : err;
}

static int octm_snapshot_read(struct octm_client *client, struct octm_snapshot *snapshot,
			      const struct octm_read *read)
{
	char __user *buffer = u64_to_user_ptr(read->buffer);
	struct page *bounce = octm_host_frame_alloc();
	u64 pos = read->offset, end = pos + read->length;
	int err = 0;

	if (!bounce)
		return -ENOMEM;
	while (!err && pos < end) {
		size_t skip = offset_in_page(pos);
		size_t size = min_t(u64, PAGE_SIZE - skip, end - pos);

		err = octm_snapshot_fetch(client, snapshot, pos >> PAGE_SHIFT, skip + size, bounce);
		if (!err && copy_to_user(buffer, page_address(bounce) + skip, size))
			err = -EFAULT;
		buffer += size;
		pos += size;
		cond_resched();
	}
	octm_host_frame_free(bounce);
	return err;
}

int octm_read_committed(struct octm_client *client, const struct octm_read *read)
{
	struct octm_snapshot brief;
	int err;

	if (mutex_lock_interruptible(&client->lock))
		return -ERESTARTSYS;
	if (client->snapshot) {
		err = octm_snapshot_read(client, client->snapshot, read);
	} else {
		octm_snapshot_open(&client->part, &brief, read->offset >> PAGE_SHIFT,
				   (read->offset + read->length - 1) >> PAGE_SHIFT);
		err = octm_snapshot_read(client, &brief, read);
		octm_snapshot_close(&client->part, &brief);
	}
	mutex_unlock(&client->lock);
	return err;
}

int octm_snapshot_begin(struct octm_client *client)
{
	int err = -EBUSY;

	if (mutex_lock_interruptible(&client->lock))
		return -ERESTARTSYS;
	if (!client->snapshot) {
		client->snapshot = octm_host_alloc(sizeof(*client->snapshot));
		err = client->snapshot ? 0 : -ENOMEM;
		if (!err)
			octm_snapshot_open(&client->part, client->snapshot, 0, OCTM_NO_PAGE);
	}
	mutex_unlock(&client->lock);
	return err;
}

/* The caller has client->lock, or the client's last reference. */
int octm_snapshot_drop(struct octm_client *client)
{
	if (!client->snapshot)
		return -ENOENT;
	octm_snapshot_close(&client->part, client->snapshot);
	octm_host_free(client->snapshot, sizeof(*client->snapshot));
	client->snapshot = NULL;
	return 0;
}

int octm_snapshot_end(struct octm_client *client)
{
	int err;

	if (mutex_lock_interruptible(&client->lock))
		return -ERESTARTSYS;
	err = octm_snapshot_drop(client);
	mutex_unlock(&client->lock);
	return err;
}
