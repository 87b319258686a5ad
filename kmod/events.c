// SPDX-License-Identifier: GPL-2.0
/* Telling others what happens: tracepoints, and the feeds that subscribers read. */

#include <linux/kfifo.h>
#include <linux/pid_namespace.h>
#include <linux/time_namespace.h>

#include "module.h"

#define CREATE_TRACE_POINTS
#include "trace.h"

#define OCTM_FEED_EVENTS 1024

/* Filled under the region's lock and emptied under the client's. A full one drops events. */
struct octm_feed {
	struct list_head link;
	struct octm_client *client;
	struct pid_namespace *pid_ns;
	s64 time_offset;
	u32 lost;
	DECLARE_KFIFO(events, struct octm_event, OCTM_FEED_EVENTS);
};

static void octm_trace(unsigned long ino, const struct octm_report *report)
{
	switch (report->type) {
	case OCTM_EVENT_BEGIN:
		trace_octm_begin(ino, report->txn);
		break;
	case OCTM_EVENT_JOIN:
		trace_octm_join(ino, report->txn, report->index);
		break;
	case OCTM_EVENT_MERGE:
		trace_octm_merge(ino, report->txn, report->value, report->index);
		break;
	case OCTM_EVENT_VOTE:
		trace_octm_vote(ino, report->txn);
		break;
	case OCTM_EVENT_COMMIT:
		trace_octm_commit(ino, report->txn);
		break;
	case OCTM_EVENT_ABORT:
		trace_octm_abort(ino, report->txn, report->cause, report->value);
		break;
	case OCTM_EVENT_RESTART:
		trace_octm_restart(ino, report->txn);
		break;
	}
}

static void octm_feed_add(struct octm_feed *feed, const struct octm_report *report)
{
	struct octm_event event = {
		.time = ktime_get_ns() + feed->time_offset,
		.txn = report->txn,
		.value = report->value,
		.offset = report->index == OCTM_NO_PAGE ?
			  OCTM_NO_OFFSET : (u64)report->index << PAGE_SHIFT,
		.type = report->type,
		.cause = report->cause,
		.lost = feed->lost,
	};

	if (report->actor)
		event.pid = octm_part_describe(report->actor, feed->pid_ns, event.name);
	if (!kfifo_put(&feed->events, event)) {
		feed->lost += feed->lost < U32_MAX;
		return;
	}
	feed->lost = 0;
	octm_host_wake_outcome(&feed->client->part, false);
}

void octm_host_report(struct octm_region *region, const struct octm_report *report)
{
	struct octm_backing *backing = octm_region_backing(region);
	struct octm_feed *feed;

	octm_trace(backing->inode->i_ino, report);
	list_for_each_entry(feed, &backing->feeds, link)
		octm_feed_add(feed, report);
}

void octm_host_report_claim(struct octm_region *region, u64 txn, u32 index)
{
	trace_octm_claim(octm_region_backing(region)->inode->i_ino, txn, index);
}

static struct octm_feed *octm_client_feed(const struct octm_client *client)
{
	/* Pairs with the release in octm_feed_subscribe(). */
	return smp_load_acquire(&client->feed);
}

int octm_feed_subscribe(struct octm_client *client)
{
	struct octm_feed *feed = octm_host_alloc(sizeof(*feed));
	struct timespec64 offset = {};
	int err = -EBUSY;

	if (!feed)
		return -ENOMEM;
	timens_add_monotonic(&offset);
	feed->time_offset = timespec64_to_ns(&offset);
	feed->client = client;
	INIT_KFIFO(feed->events);

	octm_part_lock(&client->part);
	if (!client->feed) {
		feed->pid_ns = get_pid_ns(task_active_pid_ns(current));
		list_add_tail(&feed->link, &octm_region_backing(client->part.region)->feeds);
		/* Pairs with the acquire in octm_client_feed(). */
		smp_store_release(&client->feed, feed);
		err = 0;
	}
	octm_part_unlock(&client->part);
	if (err)
		octm_host_free(feed, sizeof(*feed));
	return err;
}

void octm_feed_close(struct octm_client *client)
{
	struct octm_feed *feed = client->feed;

	if (!feed)
		return;
	octm_part_lock(&client->part);
	list_del(&feed->link);
	octm_part_unlock(&client->part);
	put_pid_ns(feed->pid_ns);
	octm_host_free(feed, sizeof(*feed));
}

bool octm_feed_ready(const struct octm_client *client)
{
	struct octm_feed *feed = octm_client_feed(client);

	return feed && !kfifo_is_empty(&feed->events);
}

ssize_t octm_feed_read(struct file *file, char __user *buffer, size_t size, loff_t *pos)
{
	struct octm_client *client = file->private_data;
	struct octm_feed *feed = octm_client_feed(client);
	unsigned int copied = 0;
	int err;

	if (!feed)
		return -ENOTCONN;
	if (size < sizeof(struct octm_event))
		return -EINVAL;
	do {
		if (file->f_flags & O_NONBLOCK && !octm_feed_ready(client))
			return -EAGAIN;
		if (wait_event_interruptible(client->outcome_wait, octm_feed_ready(client)) ||
		    mutex_lock_interruptible(&client->lock))
			return -ERESTARTSYS;
		err = kfifo_to_user(&feed->events, buffer, size, &copied);
		mutex_unlock(&client->lock);
	} while (!err && !copied);
	return copied ? (ssize_t)copied : err;
}
