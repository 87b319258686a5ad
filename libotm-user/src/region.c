// SPDX-License-Identifier: MIT
/* Opening and closing a region, and the calls that only look at it. */

#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "internal.h"

static int failed(int error, const char *name)
{
	return otmi_open_failed(error, "%s: %s", name, otm_strerror(error));
}

/* Nothing is created or grown unless all of this is in order. */
static int check_request(const char *name, uint64_t size, unsigned int flags)
{
	char text[512];
	int err;

	if (flags & ~(OTM_CREATE | OTM_EXCL | OTM_RDONLY | OTM_NO_JOIN) ||
	    (flags & OTM_CREATE ? flags & OTM_RDONLY : flags & OTM_EXCL))
		return otmi_open_failed(-EINVAL, "%s: unknown or contradictory flags", name);
	if (flags & OTM_CREATE && !size)
		return otmi_open_failed(-EINVAL, "%s: a new region needs a size", name);
	if (size > OCTM_MAX_SIZE)
		return otmi_open_failed(-EFBIG, "%s: a region has at most %llu bytes", name,
					OCTM_MAX_SIZE);
	err = otm_diagnose(text, sizeof(text));
	return err ? otmi_open_failed(err, "%s", text) : 0;
}

/* Unlike ftruncate(), fallocate() never shrinks, so racing creators cannot cut off data. */
static int size_file(struct otm_region *region, uint64_t size)
{
	struct statfs fs;
	struct stat st;

	if (fstat(region->file, &st) || fstatfs(region->file, &fs))
		return -errno;
	if (!S_ISREG(st.st_mode) || fs.f_type != TMPFS_MAGIC)
		return -EMEDIUMTYPE;
	if ((uint64_t)st.st_size < size && region->flags & OTM_CREATE) {
		while (fallocate(region->file, 0, (off_t)size - 1, 1))
			if (errno != EINTR)
				return -errno;
		if (fstat(region->file, &st))
			return -errno;
	}
	if (!st.st_size || (uint64_t)st.st_size < size)
		return -ENODATA;
	region->size = st.st_size;
	region->dev = st.st_dev;
	region->ino = st.st_ino;
	return 0;
}

/* Keeps a duplicate of @file: never a standard stream, or stray output would land in the region. */
static int open_region(const char *name, int file, uint64_t size, unsigned int flags,
		       struct otm_region **result)
{
	struct otm_region *region = calloc(1, sizeof(*region));
	struct otm_part *part;
	int err;

	if (!region)
		return failed(-ENOMEM, name);
	region->flags = flags;
	region->file = fcntl(file, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
	err = region->file < 0 ? -errno : size_file(region, size);
	if (!err)
		err = otmi_parts_init();
	if (!err && !(flags & OTM_RDONLY)) {
		region->inherited = otmi_inherited_txn(region);
		err = otmi_signal_init();
	}
	if (!err)
		err = otmi_part_get(region, &part);
	if (!err) {
		*result = region;
		return 0;
	}
	if (region->file >= 0)
		close(region->file);
	free(region);
	if (err == -ECANCELED)
		return otmi_open_failed(err, "%s: the transaction around this program has ended",
					name);
	return failed(err, name);
}

static bool folder_is_foreign(const char *path)
{
	char copy[PATH_MAX];
	struct statfs fs;

	snprintf(copy, sizeof(copy), "%s", path);
	return !statfs(dirname(copy), &fs) && fs.f_type != TMPFS_MAGIC;
}

int otm_open(const char *path, uint64_t size, unsigned int flags, struct otm_region **region)
{
	int mode = O_CLOEXEC | O_NOCTTY | O_NONBLOCK | (flags & OTM_RDONLY ? O_RDONLY : O_RDWR);
	int err, file;

	if (!path || !region)
		return otmi_open_failed(-EINVAL, "otm_open() was given NULL");
	err = check_request(path, size, flags);
	if (err)
		return err;
	if (flags & OTM_CREATE) {
		if (access(path, F_OK) && folder_is_foreign(path))
			return failed(-EMEDIUMTYPE, path);
		mode |= O_CREAT | (flags & OTM_EXCL ? O_EXCL : 0);
	}
	file = open(path, mode, 0600);
	if (file < 0)
		return otmi_open_failed(-errno, "%s: %m", path);
	err = open_region(path, file, size, flags, region);
	close(file);
	return err;
}

int otm_open_fd(int fd, uint64_t size, unsigned int flags, struct otm_region **region)
{
	char name[32];
	int err;

	snprintf(name, sizeof(name), "descriptor %d", fd);
	if (!region || flags & OTM_EXCL)
		return failed(-EINVAL, name);
	err = check_request(name, size, flags);
	if (err)
		return err;
	if (!(flags & OTM_RDONLY) && (fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDONLY)
		return otmi_open_failed(-EACCES, "%s is read-only; pass OTM_RDONLY", name);
	return open_region(name, fd, size, flags, region);
}

int otm_close(struct otm_region *region)
{
	struct otm_part *part;
	int err = 0;

	if (!region)
		return 0;
	part = otmi_part_own(region);
	if (part && (otmi_part_is_busy(part) || part->scope || part->in_handler))
		return -EBUSY;
	if (part && part->base && part->fd >= 0)
		err = otmi_leave(part);
	otmi_parts_close(region);
	close(region->file);
	free(region);
	return err;
}

void *otm_base(struct otm_region *region)
{
	struct otm_part *part;
	int err = otmi_part_get(region, &part);

	if (!err && part->base)
		return part->base;
	errno = err ? -err : EACCES;
	return NULL;
}

uint64_t otm_size(const struct otm_region *region)
{
	return region ? region->size : 0;
}

int otm_fd(struct otm_region *region)
{
	struct otm_part *part;
	int err = otmi_part_get(region, &part);

	return err ? err : part->fd;
}

int otm_state(struct otm_region *region)
{
	struct otm_part *part;
	int err = otmi_part_get(region, &part);

	return err ? err : (int)otmi_state(part);
}

uint64_t otm_txn(struct otm_region *region)
{
	struct otm_part *part;

	if (otmi_part_get(region, &part) || otmi_state(part) == OCTM_STATE_PLAIN)
		return 0;
	return part->status->txn;
}

int otm_last_reason(struct otm_region *region, struct otm_reason *reason)
{
	struct otm_part *part;
	int err = reason ? otmi_part_get(region, &part) : -EINVAL;

	if (err)
		return err;
	otmi_note_reason(part);
	*reason = part->reason;
	return 0;
}

static int call(struct otm_region *region, unsigned long request, const void *arg)
{
	int fd = otm_fd(region);

	return fd < 0 ? fd : otmi_call(fd, request, arg);
}

int otm_read_committed(struct otm_region *region, uint64_t offset, void *buffer, size_t length)
{
	const struct octm_read read = { offset, length, (uintptr_t)buffer };

	return call(region, OCTM_IOC_READ, &read);
}

int otm_snapshot_begin(struct otm_region *region)
{
	return call(region, OCTM_IOC_SNAPSHOT_BEGIN, NULL);
}

int otm_snapshot_end(struct otm_region *region)
{
	return call(region, OCTM_IOC_SNAPSHOT_END, NULL);
}
