// SPDX-License-Identifier: MIT
/* set, write and restore. Each is one isolated block, so it is all or nothing. */

#include <stdlib.h>
#include <sys/ioctl.h>

#include "image.h"

struct store {
	uint64_t offset;
	const void *bytes;
	size_t length;
};

static int device = -1;

/* The death of a joiner that has written would abort the transaction of a stranger. */
static void leave_and_die(int number)
{
	ioctl(device, OCTM_IOC_LEAVE, NULL);
	die_of_signal(number);
}

static void leave_when_interrupted(const struct target *target)
{
	static const int signals[] = { SIGHUP, SIGINT, SIGQUIT, SIGPIPE, SIGTERM };
	const struct sigaction action = { .sa_handler = leave_and_die };
	struct sigaction old;
	size_t i;

	device = otm_fd(target->region);
	for (i = 0; i < ARRAY_SIZE(signals); i++)
		if (!sigaction(signals[i], NULL, &old) && old.sa_handler != SIG_IGN)
			sigaction(signals[i], &action, NULL);
}

/* Returns 0 once a finished block is committed, or -ECANCELED if it was rolled back. */
static int await_outcome(const struct target *target, uint64_t deadline)
{
	uint64_t txn = otm_txn(target->region);
	int err;

	if (txn)
		say("%s: joined transaction %" PRIu64 "; waiting for its outcome", target->path,
		    txn);
	err = otm_wait(target->region, deadline);
	if (err != -ETIMEDOUT)
		return err;
	err = otm_leave(target->region);
	if (!err)
		die(STATUS_TIMEOUT,
		    "%s: timed out; the store will commit or abort with transaction %" PRIu64,
		    target->path, txn);
	return err;
}

/* Outside "atomic", success means committed. Like any joiner, it runs again after an abort. */
static int store_and_close(const struct target *target, const struct args *args, block_fn *body,
			   void *arg)
{
	uint64_t deadline = deadline_after(args->timeout);
	int err;

	if (!target->inside)
		leave_when_interrupted(target);
	do {
		err = target_run_block(target, deadline, body, arg);
		if (!err && !target->inside)
			err = await_outcome(target, deadline);
	} while (err == -ECANCELED && !target->inside);

	if (err && err != -ECANCELED)
		die(err == -ETIMEDOUT ? STATUS_TIMEOUT : STATUS_FAILED,
		    "%s: %s; nothing was changed", target->path, otm_strerror(err));
	if (err)
		target_fail(target, err);
	target_close(target);
	return STATUS_OK;
}

static int store_body(const struct target *target, void *arg)
{
	const struct store *store = arg;

	return otm_write(target->region, store->offset, store->bytes, store->length);
}

int cmd_set(const struct args *args)
{
	uint64_t offset = parse_size("OFFSET", args->operands[1]);
	int64_t value = parse_value("VALUE", args->operands[2]);
	struct store store = { offset, &value, sizeof(value) };
	struct target target;

	target_open(&target, args->operands[0], args->no_join ? ACCESS_STORE_ALONE : ACCESS_STORE);
	target_check_range(&target, offset, sizeof(value));
	return store_and_close(&target, args, store_body, &store);
}

int cmd_write(const struct args *args)
{
	uint64_t offset = parse_size("OFFSET", args->operands[1]);
	struct target target;
	struct image image;

	target_open(&target, args->operands[0], args->no_join ? ACCESS_STORE_ALONE : ACCESS_STORE);
	target_check_range(&target, offset, 0);
	if (!image_read(&image, target.size - offset))
		die(STATUS_FAILED, "%s: the input is longer than the %" PRIu64
		    " bytes after OFFSET; nothing was changed", target.path, target.size - offset);
	free(image.extents);
	return store_and_close(&target, args, store_body,
			       &(struct store){ offset, image.bytes, image.length });
}

static int restore_extent(const struct target *target, const struct image *image,
			  const struct extent *extent)
{
	return otm_write(target->region, extent->start, image->bytes + extent->start,
			 extent->end - extent->start);
}

static uint64_t count_data(const struct target *target)
{
	struct extent extent = { 0 };
	uint64_t bytes = 0;

	while (target_next_data(target, &extent, target->size))
		bytes += extent.end - extent.start;
	return bytes;
}

/*
 * A hole that is to stay zeros is left alone. Someone may fill one behind the scan,
 * so scan until the block holds every page that is not a hole; whoever fills one
 * after that comes after the restore.
 */
static int restore_body(const struct target *target, void *arg)
{
	const struct image *image = arg;
	uint64_t held = 0;
	int err = 0;
	size_t i;

	for (i = 0; !err && i < image->nr_extents; i++)
		err = restore_extent(target, image, &image->extents[i]);
	while (!err && held != count_data(target)) {
		struct extent extent = { 0 };

		held = 0;
		while (!err && target_next_data(target, &extent, target->size)) {
			err = restore_extent(target, image, &extent);
			held += extent.end - extent.start;
		}
	}
	return err;
}

/* It never joins: that would change the pages under every transaction that is half done. */
int cmd_restore(const struct args *args)
{
	struct target target;
	struct image image;
	int status;

	target_open(&target, args->operands[0], ACCESS_STORE_ALONE);
	if (!image_read(&image, target.size))
		die(STATUS_FAILED, "%s: the input is longer than the region's %" PRIu64
		    " bytes; nothing was changed", target.path, target.size);
	if (image.length < target.size)
		die(STATUS_FAILED, "%s: the input ended after %" PRIu64 " of %" PRIu64
		    " bytes; nothing was changed", target.path, image.length, target.size);
	status = store_and_close(&target, args, restore_body, &image);
	free(image.extents);
	return status;
}
