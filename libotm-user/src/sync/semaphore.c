// SPDX-License-Identifier: MIT
/* The counting semaphore. */

#include "object.h"

struct sem_op {
	struct otmi_op op;
	int change;
};

uint64_t otm_sem_size(void)
{
	return sizeof(struct otmi_header) + sizeof(uint64_t);
}

static uint64_t sem_size(uint32_t count, size_t max_length)
{
	return count || max_length ? 0 : otm_sem_size();
}

static const struct otmi_kind sem_kind = { 'S', false, sem_size };

int otm_sem_init(struct otm_region *region, uint64_t sem, uint32_t value)
{
	const struct otmi_op op = { region, &sem_kind, sem };

	return value > INT32_MAX ? -EINVAL : otmi_object_init(&op, 0, 0, value);
}

static int add(const struct otmi_object *sem, struct otmi_op *op)
{
	uint64_t *value = otmi_object_state(sem, 0);
	int change = ((struct sem_op *)op)->change;

	if (*value > INT32_MAX)
		return -EUCLEAN;
	if (!change)
		return (int)*value;
	if (change < 0 && !*value)
		return otm_retry(sem->region);
	if (change > 0 && *value == INT32_MAX)
		return -EOVERFLOW;
	*value += change;
	return 0;
}

static int run(struct otm_region *region, uint64_t sem, int change, uint64_t deadline)
{
	struct sem_op call = { { region, &sem_kind, sem }, change };

	return otmi_object_step(&call.op, change ? OTMI_WRITE_0 : OTMI_READ_0, add, deadline);
}

int otm_sem_up(struct otm_region *region, uint64_t sem)
{
	return run(region, sem, 1, OTM_FOREVER);
}

int otm_sem_down(struct otm_region *region, uint64_t sem, uint64_t deadline)
{
	return run(region, sem, -1, deadline);
}

int otm_sem_value(struct otm_region *region, uint64_t sem)
{
	return run(region, sem, 0, OTM_FOREVER);
}
