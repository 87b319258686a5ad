/* SPDX-License-Identifier: MIT */
/*
 * What the communication objects share.
 *
 * A transaction that sleeps on a page which it has changed is restarted. So an object
 * whose users first announce themselves and then wait has two "sides", its first two
 * pages: they write to one and sleep on the other. Each side starts with a header,
 * so that a block can use one without touching the other.
 *
 * A body checks before it stores: inside a caller's block an error undoes nothing.
 * It also keeps its inputs apart from its outputs, since it may be run again.
 */
#ifndef OTM_SYNC_OBJECT_H
#define OTM_SYNC_OBJECT_H

#include "../internal.h"

/* Every version keeps this as it is. */
struct otmi_header {
	char magic[4];		/* "OTM" and the kind's letter, in lower case on a second side */
	uint32_t version;
	uint32_t count;		/* of messages, slots or parties */
	uint32_t max_length;
	uint64_t size;
	uint64_t check;		/* of the fields above */
};

struct otmi_kind {
	char letter;
	bool two_sided;
	/* 0 if the dimensions are out of range. */
	uint64_t (*size)(uint32_t count, size_t max_length);
};

/* An object, as checked by the running block. */
struct otmi_object {
	struct otm_region *region;
	char *start;
	uint32_t count;
	uint32_t max_length;
};

/* The sides that a block uses. Other objects have only side 0. */
#define OTMI_READ_0	(1U << 0)
#define OTMI_READ_1	(1U << 1)
#define OTMI_WRITE_0	(1U << 2 | OTMI_READ_0)
#define OTMI_WRITE_1	(1U << 3 | OTMI_READ_1)
#define OTMI_READ_BOTH	(OTMI_READ_0 | OTMI_READ_1)
#define OTMI_WRITE_BOTH	(OTMI_WRITE_0 | OTMI_WRITE_1)

/* A call on an object. Embed it first in a struct that has the call's arguments. */
struct otmi_op {
	struct otm_region *region;
	const struct otmi_kind *kind;
	uint64_t offset;
};

typedef int otmi_step_fn(const struct otmi_object *object, struct otmi_op *op);

static inline uint64_t otmi_round_up(uint64_t size, uint64_t unit)
{
	return (size + unit - 1) / unit * unit;
}

/* object.c */
uint64_t otmi_side_size(void);
void *otmi_object_state(const struct otmi_object *object, unsigned int side);
int otmi_object_init(const struct otmi_op *op, uint32_t count, size_t max_length, uint64_t state);
int otmi_object_open(const struct otmi_op *op, unsigned int sides, struct otmi_object *object);
int otmi_object_step(struct otmi_op *op, unsigned int sides, otmi_step_fn *step, uint64_t deadline);
int otmi_object_peek(struct otmi_op *op, unsigned int sides, otmi_step_fn *step, uint64_t deadline);
int otmi_two_steps(struct otm_region *region);
int otmi_take_back(struct otmi_op *op, otmi_step_fn *step);
int otmi_deliver(void *buffer, size_t size, const void *message, uint32_t length);
uint64_t otmi_own_id(const struct otm_region *region);
int otmi_is_alive(const struct otm_region *region, uint64_t id);

#endif
