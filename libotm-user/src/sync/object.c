// SPDX-License-Identifier: MIT
/* Making and checking a communication object, and running a block on it. */

#include <string.h>
#include <unistd.h>

#include "object.h"

#define LAYOUT_VERSION	1
#define PEEKED		(-EINPROGRESS)	/* gives up a block that went well */

_Static_assert(sizeof(struct otmi_header) == 32, "the header is a stored format");

uint64_t otmi_side_size(void)
{
	return getpagesize();
}

/* What follows a side's header. */
void *otmi_object_state(const struct otmi_object *object, unsigned int side)
{
	return object->start + side * otmi_side_size() + sizeof(struct otmi_header);
}

/* FNV-1a by words. Each round is a bijection, so damage to one word always shows. */
static uint64_t checksum(const struct otmi_header *header)
{
	uint64_t words[3], sum = 0xcbf29ce484222325;
	size_t i;

	memcpy(words, header, sizeof(words));
	for (i = 0; i < 3; i++)
		sum = (sum ^ words[i]) * 0x100000001b3;
	return sum;
}

static char side_letter(const struct otmi_kind *kind, unsigned int side)
{
	return (char)(side ? kind->letter - 'A' + 'a' : kind->letter);
}

static struct otmi_header make_header(const struct otmi_kind *kind, unsigned int side,
				      uint32_t count, uint32_t max_length)
{
	struct otmi_header header = {
		.magic = { 'O', 'T', 'M', side_letter(kind, side) },
		.version = LAYOUT_VERSION,
		.count = count,
		.max_length = max_length,
		.size = kind->size(count, max_length),
	};

	header.check = checksum(&header);
	return header;
}

static bool is_zero(const void *start, size_t size)
{
	const char *bytes = start;

	return !bytes[0] && !memcmp(bytes, bytes + 1, size - 1);
}

static int check_place(const struct otmi_op *op, uint64_t size)
{
	if (op->offset % (op->kind->two_sided ? otmi_side_size() : sizeof(uint64_t)))
		return -EINVAL;
	return op->offset > op->region->size || size > op->region->size - op->offset ? -ERANGE : 0;
}

static int check_header(const struct otmi_op *op, unsigned int side,
			const struct otmi_header *header)
{
	if (is_zero(header, sizeof(*header)))
		return -ENOENT;
	if (header->check != checksum(header) || memcmp(header->magic, "OTM", 3) != 0)
		return -EUCLEAN;
	if (header->magic[3] != side_letter(op->kind, side))
		return -EPROTOTYPE;
	if (header->version != LAYOUT_VERSION)
		return -EPROTONOSUPPORT;
	if (!header->size || header->size != op->kind->size(header->count, header->max_length))
		return -EUCLEAN;
	return check_place(op, header->size);
}

/* In a block: check the headers of these sides. */
int otmi_object_open(const struct otmi_op *op, unsigned int sides, struct otmi_object *object)
{
	unsigned int side = sides & OTMI_READ_0 ? 0 : 1;
	int err = check_place(op, side * otmi_side_size() + sizeof(struct otmi_header));
	struct otmi_header header;

	if (err)
		return err;
	object->region = op->region;
	object->start = (char *)otm_base(op->region) + op->offset;
	memcpy(&header, object->start + side * otmi_side_size(), sizeof(header));
	err = check_header(op, side, &header);
	if (err)
		return err;
	object->count = header.count;
	object->max_length = header.max_length;
	if ((sides & OTMI_READ_BOTH) != OTMI_READ_BOTH)
		return 0;
	header = make_header(op->kind, 1, header.count, header.max_length);
	return memcmp(object->start + otmi_side_size(), &header, sizeof(header)) ? -EUCLEAN : 0;
}

struct init {
	const struct otmi_op *op;
	struct otmi_header header;
	uint64_t state;
};

static int init_body(struct otm_region *region, void *arg)
{
	const struct init *init = arg;
	const struct otmi_header *header = &init->header;
	const struct otmi_kind *kind = init->op->kind;
	char *start = (char *)otm_base(region) + init->op->offset;
	uint64_t control = (kind->two_sided ? 2 : 1) * otmi_side_size();
	struct otmi_object object;

	if (!memcmp(start, header, sizeof(*header)))
		return otmi_object_open(init->op, kind->two_sided ? OTMI_READ_BOTH : OTMI_READ_0,
					&object);
	/* Nothing further on is read before it is written, and a large object stays sparse. */
	if (!is_zero(start, header->size < control ? header->size : control))
		return -EEXIST;
	memcpy(start, header, sizeof(*header));
	memcpy(start + sizeof(*header), &init->state, sizeof(init->state));
	if (kind->two_sided)
		*(struct otmi_header *)(start + otmi_side_size()) =
			make_header(kind, 1, header->count, header->max_length);
	return 1;
}

/* @state is the first word after the header. */
int otmi_object_init(const struct otmi_op *op, uint32_t count, size_t max_length, uint64_t state)
{
	uint64_t size = op->kind->size(count, max_length);
	struct init init = { .op = op, .state = state };
	struct otmi_header committed;
	struct otm_part *part;
	int err = size ? otmi_enter_construct(op->region, &part) : -EINVAL;

	if (!err)
		err = check_place(op, size);
	if (err)
		return err;
	init.header = make_header(op->kind, 0, count, max_length);

	/* A newcomer that only makes sure of the object must not join those who are using it. */
	if (!otmi_in_block(part) && otmi_state(part) == OCTM_STATE_PLAIN &&
	    !otm_read_committed(op->region, op->offset, &committed, sizeof(committed)) &&
	    !memcmp(&committed, &init.header, sizeof(committed)))
		return 0;
	return otm_isolated(op->region, init_body, &init);
}

struct step {
	struct otmi_op *op;
	unsigned int sides;
	otmi_step_fn *call;
};

static int step_body(struct otm_region *region, void *arg)
{
	const struct step *step = arg;
	struct otmi_object object;
	int err = otmi_object_open(step->op, step->sides, &object);

	(void)region;
	return err ? err : step->call(&object, step->op);
}

static int peek_body(struct otm_region *region, void *arg)
{
	int ret = step_body(region, arg);

	return ret < 0 ? ret : PEEKED;
}

static int run(struct step *step, otm_body_fn *body, uint64_t deadline)
{
	struct otm_range ranges[2];
	struct otm_opts opts = { .deadline = deadline, .ranges = ranges };
	unsigned int side;

	for (side = 0; side < 2; side++) {
		unsigned int use = step->sides >> side & OTMI_WRITE_0;

		if (!use)
			continue;
		ranges[opts.nr_ranges++] = (struct otm_range){
			.offset = step->op->offset + side * otmi_side_size(),
			.length = sizeof(struct otmi_header),
			.flags = OTM_RANGE_SURE | (use == OTMI_WRITE_0 ? OTM_RANGE_WRITE : 0),
		};
	}
	return otm_isolated_with(step->op->region, &opts, body, step);
}

/* Run @call in a block, with these sides declared and checked. */
int otmi_object_step(struct otmi_op *op, unsigned int sides, otmi_step_fn *call, uint64_t deadline)
{
	struct step step = { op, sides, call };

	return run(&step, step_body, deadline);
}

/* The same for a check, which claims and joins nothing. Returns 0 or its error. */
int otmi_object_peek(struct otmi_op *op, unsigned int sides, otmi_step_fn *call, uint64_t deadline)
{
	struct step step = { op, sides, call };
	int ret = run(&step, peek_body, deadline);

	return ret == PEEKED ? 0 : ret;
}

/* Nobody sees a block's first step before its end, so a second would wait for ever. */
int otmi_two_steps(struct otm_region *region)
{
	struct otm_part *part;
	int err = otmi_enter_construct(region, &part);

	if (err)
		return err;
	return otmi_in_block(part) ? -EDEADLK : 0;
}

/* The second step has failed: undo the first. A rollback handler's abort may interrupt that. */
int otmi_take_back(struct otmi_op *op, otmi_step_fn *call)
{
	int ret;

	do
		ret = otmi_object_step(op, OTMI_WRITE_BOTH, call, OTM_FOREVER);
	while (ret == -EINTR || (ret == -ECANCELED && otm_state(op->region) == OTM_PLAIN));
	return ret;
}

/* Copy a message out. Returns its length. */
int otmi_deliver(void *buffer, size_t size, const void *message, uint32_t length)
{
	if (length > size)
		return -EMSGSIZE;
	if (length)
		memcpy(buffer, message, length);
	return (int)length;
}

/* In a block: the module's id for the calling thread, which no other will ever have. */
uint64_t otmi_own_id(const struct otm_region *region)
{
	return otmi_part_own(region)->status->id;
}

/* In a block: 1, 0 or an error. After a 1, that thread's death wakes the block from retry. */
int otmi_is_alive(const struct otm_region *region, uint64_t id)
{
	const struct otm_part *part = otmi_part_own(region);
	const struct octm_probe probe = { .id = id };

	return id == part->status->id ? 1 : otmi_call(part->fd, OCTM_IOC_PROBE, &probe);
}
