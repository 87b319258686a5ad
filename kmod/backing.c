// SPDX-License-Identifier: GPL-2.0
/* The file behind a region: who may attach to it, its pages, and its timer. */

#include <linux/cred.h>
#include <linux/file.h>
#include <linux/hashtable.h>
#include <linux/pagemap.h>
#include <linux/shmem_fs.h>

#include "module.h"

static DEFINE_MUTEX(octm_backings_lock);
static DEFINE_HASHTABLE(octm_backings, 10);

struct page *octm_host_frame_get(struct octm_region *region, u32 index)
{
	struct address_space *mapping = octm_region_backing(region)->inode->i_mapping;
	gfp_t gfp = mapping_gfp_mask(mapping) | __GFP_RETRY_MAYFAIL | __GFP_NOWARN;
	struct page *frame = shmem_read_mapping_page_gfp(mapping, index, gfp);

	/* That is how tmpfs says that the file has been cut short. */
	return frame == ERR_PTR(-EINVAL) ? ERR_PTR(-ENODATA) : frame;
}

/* Our reference kept the page from reclaim, which must now learn that it has data. */
void octm_host_frame_put(struct page *frame)
{
	set_page_dirty_lock(frame);
	put_page(frame);
}

bool octm_host_frame_stale(struct page *frame)
{
	return !READ_ONCE(page_folio(frame)->mapping);
}

static void octm_backing_ring(struct work_struct *work)
{
	octm_alarms_ring(&container_of(work, struct octm_backing, ring)->region);
}

static enum hrtimer_restart octm_backing_timer(struct hrtimer *timer)
{
	queue_work(system_unbound_wq, &container_of(timer, struct octm_backing, timer)->ring);
	return HRTIMER_NORESTART;
}

void octm_host_timer(struct octm_region *region, ktime_t when)
{
	hrtimer_start(&octm_region_backing(region)->timer, when, HRTIMER_MODE_ABS);
}

static struct octm_backing *octm_backing_find(const struct inode *inode)
{
	struct octm_backing *backing;

	lockdep_assert_held(&octm_backings_lock);

	hash_for_each_possible(octm_backings, backing, table_link, (unsigned long)inode)
		if (backing->inode == inode)
			return backing;
	return NULL;
}

static void octm_backing_add(struct octm_backing *backing, struct inode *inode)
{
	octm_region_init(&backing->region);
	backing->inode = inode;
	kref_init(&backing->clients);
	hrtimer_setup(&backing->timer, octm_backing_timer, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
	INIT_WORK(&backing->ring, octm_backing_ring);
	INIT_LIST_HEAD(&backing->feeds);
	INIT_LIST_HEAD(&backing->snapshots);
	hash_add(octm_backings, &backing->table_link, (unsigned long)inode);
	atomic_long_inc(&octm_totals.regions);
}

/* Allocating comes first, so that a caller whose cgroup is throttled delays nobody. */
static struct octm_backing *octm_backing_get(struct inode *inode)
{
	struct octm_backing *fresh = octm_host_alloc(sizeof(*fresh)), *backing;

	if (!fresh)
		return NULL;
	mutex_lock(&octm_backings_lock);
	backing = octm_backing_find(inode);
	if (backing)
		kref_get(&backing->clients);
	else
		octm_backing_add(fresh, inode);
	mutex_unlock(&octm_backings_lock);
	if (!backing)
		return fresh;
	octm_host_free(fresh, sizeof(*fresh));
	return backing;
}

/*
 * No participant is left, so no alarm is set and the work cannot start the timer
 * again. A new backing for the same file may appear meanwhile; this one has no
 * transaction, so the two share nothing but references to idle pages.
 */
static void octm_backing_release(struct kref *clients)
{
	struct octm_backing *backing = container_of(clients, struct octm_backing, clients);

	hash_del(&backing->table_link);
	mutex_unlock(&octm_backings_lock);

	hrtimer_cancel(&backing->timer);
	cancel_work_sync(&backing->ring);
	octm_region_destroy(&backing->region);
	octm_host_free(backing, sizeof(*backing));
	atomic_long_dec(&octm_totals.regions);
}

static void octm_backing_put(struct octm_backing *backing)
{
	kref_put_mutex(&backing->clients, octm_backing_release, &octm_backings_lock);
}

bool octm_file_write_sealed(struct file *file)
{
	return READ_ONCE(SHMEM_I(file_inode(file))->seals) & (F_SEAL_WRITE | F_SEAL_FUTURE_WRITE);
}

/* Count as a shared writable mapping does, so that F_SEAL_WRITE gives EBUSY from now on. */
static int octm_file_get_write(struct file *file)
{
	int err;

	if (IS_APPEND(file_inode(file)) || IS_IMMUTABLE(file_inode(file)))
		return -EPERM;
	err = mapping_map_writable(file->f_mapping);
	if (!err && octm_file_write_sealed(file)) {
		mapping_unmap_writable(file->f_mapping);
		err = -EPERM;
	}
	return err;
}

static void octm_file_put_write(const struct octm_part *part, struct file *file)
{
	if (!part->observer)
		mapping_unmap_writable(file->f_mapping);
}

static int octm_file_check(struct file *file, u64 *size)
{
	u64 whole;

	if (!S_ISREG(file_inode(file)->i_mode) || !shmem_mapping(file->f_mapping) ||
	    file->f_mapping->host != file_inode(file))
		return -EMEDIUMTYPE;
	if (!(file->f_mode & FMODE_READ))
		return -EACCES;
	whole = i_size_read(file_inode(file));
	if (!*size)
		*size = whole;
	if (!*size || *size > whole)
		return -ENODATA;
	return *size > OCTM_MAX_SIZE ? -EFBIG : 0;
}

static int octm_client_join_region(struct octm_client *client, struct inode *inode)
{
	struct octm_backing *backing = octm_backing_get(inode);
	int err;

	if (!backing)
		return -ENOMEM;

	octm_client_identify(client);
	err = octm_part_attach(&client->part, &backing->region, __kuid_val(current_euid()));
	if (err)
		octm_backing_put(backing);
	return err;
}

int octm_client_attach(struct octm_client *client, const struct octm_attach *attach)
{
	struct octm_part *part = &client->part;
	u64 size = attach->size;
	struct file *file;
	int err;

	if (mutex_lock_interruptible(&client->lock))
		return -ERESTARTSYS;
	err = -EISCONN;
	if (client->file)
		goto unlock;
	err = -EBADF;
	file = fget(attach->fd);
	if (!file)
		goto unlock;
	err = octm_file_check(file, &size);
	if (err)
		goto put_file;

	part->size = size;
	part->observer = attach->flags & OCTM_ATTACH_OBSERVER || !(file->f_mode & FMODE_WRITE);
	err = part->observer ? 0 : octm_file_get_write(file);
	if (err)
		goto put_file;
	err = octm_client_join_region(client, file_inode(file));
	if (err)
		goto put_write;

	atomic_long_inc(&octm_totals.participants);
	/* Pairs with the acquire in octm_client_attached(). */
	smp_store_release(&client->file, file);
	mutex_unlock(&client->lock);
	return 0;

put_write:
	octm_file_put_write(part, file);
put_file:
	fput(file);
unlock:
	mutex_unlock(&client->lock);
	return err;
}

void octm_client_detach(struct octm_client *client)
{
	struct octm_part *part = &client->part;

	octm_part_detach(part);
	octm_backing_put(octm_region_backing(part->region));
	octm_file_put_write(part, client->file);
	fput(client->file);
	atomic_long_dec(&octm_totals.participants);
}
