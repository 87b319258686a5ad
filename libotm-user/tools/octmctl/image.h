/* SPDX-License-Identifier: MIT */
#ifndef OCTMCTL_IMAGE_H
#define OCTMCTL_IMAGE_H

#include "octmctl.h"

/* All of standard input, in memory that only its non-zero pages take up. */
struct image {
	char *bytes;
	uint64_t length;
	struct extent *extents;		/* outside these it is zeros */
	size_t nr_extents, extent_room;
};

/* Returns false if the input is longer than @limit. */
bool image_read(struct image *image, uint64_t limit);

#endif
