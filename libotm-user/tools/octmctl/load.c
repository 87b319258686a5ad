// SPDX-License-Identifier: MIT
/* get, read and dump. */

#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "octmctl.h"

struct load {
	uint64_t offset;
	void *buffer;
	size_t length;
};

static int load_body(const struct target *target, void *arg)
{
	const struct load *load = arg;

	return otm_read(target->region, load->offset, load->buffer, load->length);
}

/* One instant's bytes: the transaction's for a member, and otherwise the committed ones. */
static void load_and_close(const struct target *target, struct load *load)
{
	int err = target->inside ? target_run_block(target, OTM_FOREVER, load_body, load) :
				   load_body(target, load);

	if (err)
		target_fail(target, err);
	target_close(target);
}

int cmd_get(const struct args *args)
{
	int64_t value;
	struct load load = { parse_size("OFFSET", args->operands[1]), &value, sizeof(value) };
	struct target target;

	target_open(&target, args->operands[0], ACCESS_LOAD);
	target_check_range(&target, load.offset, load.length);
	load_and_close(&target, &load);
	printf("%" PRId64 "\n", value);
	return STATUS_OK;
}

static void put_bytes(const char *bytes, size_t length)
{
	while (length) {
		ssize_t written = write(STDOUT_FILENO, bytes, length);

		if (written < 0)
			die_of_output();
		bytes += written;
		length -= written;
	}
}

static size_t chunk_of(uint64_t length)
{
	return length < CHUNK_SIZE ? length : CHUNK_SIZE;
}

/* Is the output at the end of a file, where a hole can stand for zeros? */
static bool output_takes_holes(void)
{
	struct stat st;

	return !fstat(STDOUT_FILENO, &st) && S_ISREG(st.st_mode) &&
	       !(fcntl(STDOUT_FILENO, F_GETFL) & O_APPEND) &&
	       lseek(STDOUT_FILENO, 0, SEEK_CUR) >= st.st_size;
}

static void put_zeros(uint64_t length)
{
	static char zeros[CHUNK_SIZE];

	if (length && output_takes_holes()) {
		off_t end = lseek(STDOUT_FILENO, (off_t)length, SEEK_CUR);

		if (end < 0 || ftruncate(STDOUT_FILENO, end))
			die_of_output();
		return;
	}
	for (; length; length -= chunk_of(length))
		put_bytes(zeros, chunk_of(length));
}

static int put_extent(const struct target *target, const struct extent *extent)
{
	static char buffer[CHUNK_SIZE];
	uint64_t at;

	for (at = extent->start; at < extent->end; at += CHUNK_SIZE) {
		size_t length = chunk_of(extent->end - at);
		int err = otm_read_committed(target->region, at, buffer, length);

		if (err)
			return err;
		put_bytes(buffer, length);
	}
	return 0;
}

/* However slowly the output is taken, it shows one instant and holds no writer up. */
static void put_snapshot(const struct target *target, uint64_t start, uint64_t end)
{
	struct extent extent = { start, start };
	int err = otm_snapshot_begin(target->region);
	uint64_t done = start;
	char last;

	while (!err && target_next_data(target, &extent, end)) {
		put_zeros(extent.start - done);
		err = put_extent(target, &extent);
		done = extent.end;
	}
	/* What was cut off a file looks like a hole. */
	if (!err && done < end)
		err = otm_read_committed(target->region, end - 1, &last, 1);
	if (err)
		die(STATUS_FAILED, "%s: %s; the output is incomplete", target->path,
		    otm_strerror(err));
	put_zeros(end - done);
	target_close(target);
}

int cmd_read(const struct args *args)
{
	uint64_t offset = parse_size("OFFSET", args->operands[1]);
	uint64_t length = parse_size("LENGTH", args->operands[2]);
	struct target target;

	target_open(&target, args->operands[0], ACCESS_LOAD);
	target_check_range(&target, offset, length);
	if (target.inside) {
		/* A block must not hold its pages while the output waits. */
		struct load load = { offset, must(malloc(length + 1)), length };

		load_and_close(&target, &load);
		put_bytes(load.buffer, load.length);
		free(load.buffer);
	} else {
		put_snapshot(&target, offset, offset + length);
	}
	return STATUS_OK;
}

int cmd_dump(const struct args *args)
{
	struct target target;

	target_open(&target, args->operands[0], ACCESS_OBSERVE);
	put_snapshot(&target, 0, target.size);
	return STATUS_OK;
}
