// SPDX-License-Identifier: MIT
/* A ring of messages: the bounded queue, and with one cell the MVar and the future. */

#include <string.h>

#include "object.h"

struct ring {
	uint32_t head;		/* the oldest message's cell */
	uint32_t used;
	uint64_t promiser;	/* of a future that is not set, or 0 */
};

struct cell {
	uint64_t length;
	char message[];
};

struct ring_op {
	struct otmi_op op;
	const void *message;
	void *buffer;
	size_t size;		/* of either */
	otm_predicate_fn *wanted;
	void *arg;
};

static uint64_t cell_size(size_t max_length)
{
	return sizeof(struct cell) + otmi_round_up(max_length, sizeof(uint64_t));
}

uint64_t otm_queue_size(uint32_t capacity, size_t max_length)
{
	uint64_t size;

	if (!capacity || capacity > INT32_MAX || max_length > OTM_MAX_MESSAGE)
		return 0;
	size = sizeof(struct otmi_header) + sizeof(struct ring) + capacity * cell_size(max_length);
	return size > OCTM_MAX_SIZE ? 0 : size;
}

static uint64_t single_size(uint32_t capacity, size_t max_length)
{
	return capacity == 1 ? otm_queue_size(1, max_length) : 0;
}

static const struct otmi_kind queue_kind = { 'Q', false, otm_queue_size };
static const struct otmi_kind mvar_kind = { 'M', false, single_size };
static const struct otmi_kind future_kind = { 'F', false, single_size };

/* NULL if it is damaged. */
static struct ring *ring_of(const struct otmi_object *object)
{
	struct ring *ring = otmi_object_state(object, 0);

	return ring->head < object->count && ring->used <= object->count ? ring : NULL;
}

static struct cell *cell_at(const struct otmi_object *object, struct ring *ring, uint32_t place)
{
	uint32_t index = (ring->head + place) % object->count;

	return (struct cell *)((char *)(ring + 1) + index * cell_size(object->max_length));
}

static int count(const struct otmi_object *object, struct otmi_op *op)
{
	const struct ring *ring = ring_of(object);

	(void)op;
	return ring ? (int)ring->used : -EUCLEAN;
}

static int put(const struct otmi_object *object, struct otmi_op *op)
{
	const struct ring_op *call = (struct ring_op *)op;
	struct ring *ring = ring_of(object);
	struct cell *cell;

	if (!ring)
		return -EUCLEAN;
	if (call->size > object->max_length)
		return -EMSGSIZE;
	if (ring->used == object->count)
		return op->kind == &future_kind ? -EALREADY : otm_retry(object->region);
	cell = cell_at(object, ring, ring->used);
	cell->length = call->size;
	otmi_deliver(cell->message, call->size, call->message, call->size);
	ring->used++;
	ring->promiser = 0;
	return 0;
}

static int await_message(const struct otmi_object *object, const struct ring *ring)
{
	int alive = ring->promiser ? otmi_is_alive(object->region, ring->promiser) : 1;

	if (alive <= 0)
		return alive ? alive : -EOWNERDEAD;
	return otm_retry(object->region);
}

static int look(const struct otmi_object *object, struct otmi_op *op)
{
	const struct ring_op *call = (struct ring_op *)op;
	struct ring *ring = ring_of(object);
	const struct cell *cell;

	if (!ring || (ring->promiser && op->kind != &future_kind))
		return -EUCLEAN;
	if (!ring->used)
		return await_message(object, ring);
	cell = cell_at(object, ring, 0);
	if (cell->length > object->max_length)
		return -EUCLEAN;
	if (call->wanted && !call->wanted(cell->message, cell->length, call->arg))
		return otm_retry(object->region);
	return otmi_deliver(call->buffer, call->size, cell->message, cell->length);
}

static int take(const struct otmi_object *object, struct otmi_op *op)
{
	struct ring *ring = otmi_object_state(object, 0);
	int length = look(object, op);

	if (length < 0)
		return length;
	ring->used--;
	/* A queue that keeps up stays on its first page, which is declared. */
	ring->head = ring->used ? (ring->head + 1) % object->count : 0;
	return length;
}

static int promise(const struct otmi_object *object, struct otmi_op *op)
{
	uint64_t self = otmi_own_id(op->region);
	struct ring *ring = ring_of(object);
	int alive = 0;

	if (!ring)
		return -EUCLEAN;
	if (ring->used)
		return -EALREADY;
	if (ring->promiser && ring->promiser != self)
		alive = otmi_is_alive(op->region, ring->promiser);
	if (alive)
		return alive < 0 ? alive : -EBUSY;
	ring->promiser = self;
	return 0;
}

static int run_put(struct otmi_op op, const void *message, size_t length, uint64_t deadline)
{
	struct ring_op call = { .op = op, .message = message, .size = length };

	if (!message && length)
		return -EINVAL;
	return otmi_object_step(&call.op, OTMI_WRITE_0, put, deadline);
}

static int run_get(struct ring_op *call, otmi_step_fn *step, uint64_t deadline)
{
	if (!call->buffer && call->size)
		return -EINVAL;
	return otmi_object_step(&call->op, step == take ? OTMI_WRITE_0 : OTMI_READ_0, step,
				deadline);
}

int otm_queue_init(struct otm_region *region, uint64_t queue, uint32_t capacity, size_t max_length)
{
	const struct otmi_op op = { region, &queue_kind, queue };

	return otmi_object_init(&op, capacity, max_length, 0);
}

int otm_queue_put(struct otm_region *region, uint64_t queue, const void *message, size_t length,
		  uint64_t deadline)
{
	return run_put((struct otmi_op){ region, &queue_kind, queue }, message, length, deadline);
}

int otm_queue_take(struct otm_region *region, uint64_t queue, void *buffer, size_t size,
		   uint64_t deadline)
{
	struct ring_op call = { { region, &queue_kind, queue }, .buffer = buffer, .size = size };

	return run_get(&call, take, deadline);
}

int otm_queue_count(struct otm_region *region, uint64_t queue)
{
	struct otmi_op op = { region, &queue_kind, queue };

	return otmi_object_step(&op, OTMI_READ_0, count, OTM_FOREVER);
}

uint64_t otm_mvar_size(size_t max_length)
{
	return single_size(1, max_length);
}

int otm_mvar_init(struct otm_region *region, uint64_t mvar, size_t max_length)
{
	const struct otmi_op op = { region, &mvar_kind, mvar };

	return otmi_object_init(&op, 1, max_length, 0);
}

int otm_mvar_put(struct otm_region *region, uint64_t mvar, const void *message, size_t length,
		 uint64_t deadline)
{
	return run_put((struct otmi_op){ region, &mvar_kind, mvar }, message, length, deadline);
}

int otm_mvar_take(struct otm_region *region, uint64_t mvar, void *buffer, size_t size,
		  uint64_t deadline)
{
	struct ring_op call = { { region, &mvar_kind, mvar }, .buffer = buffer, .size = size };

	return run_get(&call, take, deadline);
}

int otm_mvar_read(struct otm_region *region, uint64_t mvar, void *buffer, size_t size,
		  uint64_t deadline)
{
	struct ring_op call = { { region, &mvar_kind, mvar }, .buffer = buffer, .size = size };

	return run_get(&call, look, deadline);
}

int otm_mvar_take_if(struct otm_region *region, uint64_t mvar, otm_predicate_fn *wanted, void *arg,
		     void *buffer, size_t size, uint64_t deadline)
{
	struct ring_op call = { { region, &mvar_kind, mvar }, NULL, buffer, size, wanted, arg };

	return wanted ? run_get(&call, take, deadline) : -EINVAL;
}

uint64_t otm_future_size(size_t max_length)
{
	return single_size(1, max_length);
}

int otm_future_init(struct otm_region *region, uint64_t future, size_t max_length)
{
	const struct otmi_op op = { region, &future_kind, future };

	return otmi_object_init(&op, 1, max_length, 0);
}

int otm_future_promise(struct otm_region *region, uint64_t future)
{
	struct otmi_op op = { region, &future_kind, future };

	return otmi_object_step(&op, OTMI_WRITE_0, promise, OTM_FOREVER);
}

int otm_future_set(struct otm_region *region, uint64_t future, const void *message, size_t length)
{
	return run_put((struct otmi_op){ region, &future_kind, future }, message, length,
		       OTM_FOREVER);
}

int otm_future_get(struct otm_region *region, uint64_t future, void *buffer, size_t size,
		   uint64_t deadline)
{
	struct ring_op call = { { region, &future_kind, future }, .buffer = buffer, .size = size };

	return run_get(&call, look, deadline);
}
