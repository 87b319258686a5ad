// SPDX-License-Identifier: MIT
/* Opening the region in the role that a command needs, and working on it. */

#include <fcntl.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "octmctl.h"

void require_device(void)
{
	char text[512];

	if (otm_diagnose(text, sizeof(text)))
		die(STATUS_NO_DEVICE, "%s", text);
}

void target_fail(const struct target *target, int error)
{
	if (error == -ECANCELED)
		die(STATUS_ABORTED, "%s: the transaction around this command has ended",
		    target->path);
	die(error == -ETIMEDOUT ? STATUS_TIMEOUT : STATUS_FAILED, "%s: %s", target->path,
	    otm_strerror(error));
}

static int open_file(const char *path, int mode)
{
	/* A FIFO or a terminal is refused later, and must not block or capture us first. */
	return open(path, mode | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
}

/* The name of the entry that otm_export() makes for the region. */
static void name_variable(const struct target *target, char *name, size_t size)
{
	struct stat st;

	if (fstat(target->file, &st))
		target_fail(target, -errno);
	snprintf(name, size, "OCTM_TXN_%ju_%ju", (uintmax_t)st.st_dev, (uintmax_t)st.st_ino);
}

/* Returns false if the caller may only observe. */
static bool reopen_for_writing(struct target *target)
{
	int file = open_file(target->path, O_RDWR);

	if (file < 0 && errno != EACCES && errno != EROFS)
		target_fail(target, -errno);
	if (file < 0)
		return false;
	close(target->file);
	target->file = file;
	return true;
}

void target_open(struct target *target, const char *path, enum access access)
{
	bool writes = access != ACCESS_OBSERVE && access != ACCESS_LOAD;
	unsigned int flags = OTM_RDONLY;
	char variable[64];
	int err;

	require_device();
	*target = (struct target){ .path = path };
	target->file = open_file(path, writes ? O_RDWR : O_RDONLY);
	if (target->file < 0)
		die(STATUS_FAILED, "%s: cannot open for %s: %m", path,
		    writes ? "writing" : "reading");

	name_variable(target, variable, sizeof(variable));
	if (access == ACCESS_OPERATE)
		unsetenv(variable);
	if (access == ACCESS_LOAD && secure_getenv(variable))
		writes = reopen_for_writing(target);
	target->inside = writes && secure_getenv(variable);

	/* A member that outlives the commit must not drift into a stranger's transaction. */
	if (writes)
		flags = target->inside || access == ACCESS_STORE_ALONE ? OTM_NO_JOIN : 0;
	err = otm_open_fd(target->file, 0, flags, &target->region);
	if (err)
		target_fail(target, err);
	target->size = otm_size(target->region);
}

/* This is where a member learns of an abort that came after its last access. */
void target_close(const struct target *target)
{
	int err = otm_close(target->region);

	if (err)
		target_fail(target, err);
	close(target->file);
}

void target_check_range(const struct target *target, uint64_t offset, uint64_t length)
{
	if (offset > target->size || length > target->size - offset)
		die(STATUS_USAGE, "%s: OFFSET %" PRIu64 " with %" PRIu64
		    " bytes is out of range: the region has %" PRIu64,
		    target->path, offset, length, target->size);
}

int target_call(const struct target *target, unsigned long request, const void *arg)
{
	int ret = ioctl(otm_fd(target->region), request, arg);

	return ret < 0 ? -errno : ret;
}

/* Run @body as one isolated block, again after each conflict. */
int target_run_block(const struct target *target, uint64_t deadline, block_fn *body, void *arg)
{
	const struct otm_opts opts = { .deadline = deadline };
	int err;

	do {
		err = otm_block_begin(target->region, &opts);
		if (!err)
			err = body(target, arg);
		if (!err)
			err = otm_block_end(target->region);
	} while (err == -EAGAIN);
	if (err)
		otm_block_cancel(target->region);
	return err;
}

/*
 * Move @extent on to the next stretch before @end that is not a hole. A page gets
 * its memory before its first access, so a hole has always been zeros.
 */
bool target_next_data(const struct target *target, struct extent *extent, uint64_t end)
{
	off_t data = lseek(target->file, (off_t)extent->end, SEEK_DATA), hole;

	if (data < 0 && errno != ENXIO)
		target_fail(target, -errno);
	if (data < 0 || (uint64_t)data >= end)
		return false;
	hole = lseek(target->file, data, SEEK_HOLE);
	if (hole < 0)
		target_fail(target, -ENODATA);
	extent->start = data;
	extent->end = (uint64_t)hole < end ? (uint64_t)hole : end;
	return true;
}

uint64_t deadline_after(uint64_t timeout)
{
	return timeout ? otm_after_ns(timeout) : OTM_FOREVER;
}
