// SPDX-License-Identifier: MIT
/* Input is taken whole before the first store, so that a slow or broken one harms nothing. */

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "image.h"

/* Returns how many bytes of a hole it passed, if the input is a file and is at one. */
static uint64_t skip_hole(void)
{
	off_t here = lseek(STDIN_FILENO, 0, SEEK_CUR), data;
	struct stat st;

	if (here < 0 || fstat(STDIN_FILENO, &st) || !S_ISREG(st.st_mode) || here >= st.st_size)
		return 0;
	data = lseek(STDIN_FILENO, here, SEEK_DATA);
	if (data < 0 && errno == ENXIO)
		data = lseek(STDIN_FILENO, 0, SEEK_END);
	return data > here ? data - here : 0;
}

/* Less than @size only at the end. */
static size_t read_fully(char *buffer, size_t size)
{
	size_t length = 0;
	ssize_t got;

	do {
		got = read(STDIN_FILENO, buffer + length, size - length);
		if (got < 0)
			die(STATUS_FAILED, "cannot read standard input: %m; nothing was changed");
		length += got;
	} while (got && length < size);
	return length;
}

static void append_piece(struct image *image, const char *piece, size_t length)
{
	uint64_t start = image->length;

	image->length += length;
	if (!*piece && !memcmp(piece, piece + 1, length - 1))
		return;
	memcpy(image->bytes + start, piece, length);
	if (image->nr_extents && image->extents[image->nr_extents - 1].end == start) {
		image->extents[image->nr_extents - 1].end = image->length;
		return;
	}
	if (image->nr_extents == image->extent_room) {
		image->extent_room = 2 * image->extent_room + 16;
		image->extents = must(reallocarray(image->extents, image->extent_room,
						   sizeof(*image->extents)));
	}
	image->extents[image->nr_extents++] = (struct extent){ start, image->length };
}

bool image_read(struct image *image, uint64_t limit)
{
	static char buffer[CHUNK_SIZE];
	size_t page = getpagesize(), got, at;

	*image = (struct image){ 0 };
	image->bytes = mmap(NULL, limit + 1, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (image->bytes == MAP_FAILED)
		die(STATUS_FAILED, "no memory for the input: %m; nothing was changed");
	/* Or each scattered page would cost a huge one. */
	madvise(image->bytes, limit + 1, MADV_NOHUGEPAGE);

	do {
		image->length += skip_hole();
		got = read_fully(buffer, sizeof(buffer));
		if (image->length + got > limit)
			return false;
		for (at = 0; at < got; at += page)
			append_piece(image, buffer + at, got - at < page ? got - at : page);
	} while (got == sizeof(buffer));
	return true;
}
