// SPDX-License-Identifier: GPL-2.0
/* /dev/octm: the module, the device, and the life of one open of it. */

#include <linux/device.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/mount.h>
#include <linux/pid.h>
#include <linux/pseudo_fs.h>

#include "module.h"

#define OCTM_FS_MAGIC 0x6f63746d

/*
 * Revoking goes through an address_space. Each client gets its own, from an inode
 * of this private filesystem, so that revoking reaches that client alone.
 */
static int octm_fs_init_context(struct fs_context *context)
{
	return init_pseudo(context, OCTM_FS_MAGIC) ? 0 : -ENOMEM;
}

/* It has no owner, or its mount would keep the module loaded for ever. */
static struct file_system_type octm_fs_type = {
	.name = "octm",
	.init_fs_context = octm_fs_init_context,
	.kill_sb = kill_anon_super,
};

static struct vfsmount *octm_fs;

static int octm_open(struct inode *inode, struct file *file)
{
	struct octm_client *client = octm_host_alloc(sizeof(*client));
	int err = -ENOMEM;

	if (!client)
		return -ENOMEM;
	client->status = octm_host_frame_alloc();
	if (!client->status)
		goto free_client;
	client->anchor = alloc_anon_inode(octm_fs->mnt_sb);
	if (IS_ERR(client->anchor)) {
		err = PTR_ERR(client->anchor);
		goto free_status;
	}

	client->part.status = page_address(client->status);
	clear_page(client->part.status);
	mutex_init(&client->lock);
	init_waitqueue_head(&client->page_wait);
	init_waitqueue_head(&client->outcome_wait);
	file->f_mapping = client->anchor->i_mapping;
	file->private_data = client;
	return stream_open(inode, file);

free_status:
	octm_host_frame_free(client->status);
free_client:
	octm_host_free(client, sizeof(*client));
	return err;
}

/* Mappings and sleeping faults hold the file, so none is left, nor any call. */
static int octm_release(struct inode *inode, struct file *file)
{
	struct octm_client *client = file->private_data;

	if (client->file) {
		octm_snapshot_drop(client);
		octm_feed_close(client);
		octm_client_detach(client);
	}
	put_pid(client->pid);
	put_pid(client->tid);
	mutex_destroy(&client->lock);
	file->f_mapping = inode->i_mapping;
	iput(client->anchor);
	octm_host_frame_free(client->status);
	octm_host_free(client, sizeof(*client));
	return 0;
}

/* Readable: an outcome to acknowledge, or an event. Writable: in no transaction. */
static __poll_t octm_poll(struct file *file, poll_table *table)
{
	struct octm_client *client = file->private_data;
	__poll_t events = 0;

	poll_wait(file, &client->outcome_wait, table);
	/* Join the queue before looking; pairs with wq_has_sleeper() in those who wake it. */
	smp_mb();
	switch (READ_ONCE(client->part.status->state)) {
	case OCTM_STATE_COMMITTED:
	case OCTM_STATE_ABORTED:
		events = EPOLLIN | EPOLLRDNORM;
		break;
	case OCTM_STATE_PLAIN:
		events = EPOLLOUT | EPOLLWRNORM;
		break;
	}
	if (octm_feed_ready(client))
		events |= EPOLLIN | EPOLLRDNORM;
	return events;
}

static int octm_fasync(int fd, struct file *file, int on)
{
	struct octm_client *client = file->private_data;

	return fasync_helper(fd, file, on, &client->fasync);
}

static const struct file_operations octm_fops = {
	.owner = THIS_MODULE,
	.open = octm_open,
	.flush = octm_flush,
	.release = octm_release,
	.read = octm_feed_read,
	.poll = octm_poll,
	.fasync = octm_fasync,
	.mmap = octm_mmap,
	.unlocked_ioctl = octm_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	.show_fdinfo = octm_show_fdinfo,
};

static ssize_t memory_show(struct device *device, struct device_attribute *attr, char *text)
{
	return sysfs_emit(text, "%ld\n", atomic_long_read(&octm_totals.bytes));
}
static DEVICE_ATTR_RO(memory);

static ssize_t regions_show(struct device *device, struct device_attribute *attr, char *text)
{
	return sysfs_emit(text, "%ld\n", atomic_long_read(&octm_totals.regions));
}
static DEVICE_ATTR_RO(regions);

static ssize_t participants_show(struct device *device, struct device_attribute *attr, char *text)
{
	return sysfs_emit(text, "%ld\n", atomic_long_read(&octm_totals.participants));
}
static DEVICE_ATTR_RO(participants);

static struct attribute *octm_attrs[] = {
	&dev_attr_memory.attr,
	&dev_attr_regions.attr,
	&dev_attr_participants.attr,
	NULL
};
ATTRIBUTE_GROUPS(octm);

static struct miscdevice octm_device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "octm",
	.fops = &octm_fops,
	.groups = octm_groups,
	.mode = 0660,
};

static int __init octm_init(void)
{
	int err;

	octm_copy_choose();
	octm_fs = kern_mount(&octm_fs_type);
	if (IS_ERR(octm_fs))
		return PTR_ERR(octm_fs);
	err = misc_register(&octm_device);
	if (err)
		kern_unmount(octm_fs);
	return err;
}

static void __exit octm_exit(void)
{
	misc_deregister(&octm_device);
	kern_unmount(octm_fs);
	octm_exit_drain();
	WARN(atomic_long_read(&octm_totals.bytes), "octm: leaked %ld bytes\n",
	     atomic_long_read(&octm_totals.bytes));
}

module_init(octm_init);
module_exit(octm_exit);

MODULE_DESCRIPTION("Open transactions on shared memory");
MODULE_LICENSE("GPL");
