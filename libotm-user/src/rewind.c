// SPDX-License-Identifier: MIT
/*
 * Scopes, and rewinding a joiner: the compensation that ReadJoin and WriteJoin
 * give it is to run the rest of its program again.
 *
 * A checkpoint is the registers and a copy of the stack up to the scope. Restoring
 * both makes otmi_checkpoint() return a second time to callers that cannot tell.
 * For a load or a store those include the signal frame, whose return repeats the
 * access. All of this runs in the signal handler, so memory comes from mmap().
 */

#include <alloca.h>
#include <string.h>
#include <sys/mman.h>

#include "internal.h"

#define COPY_UNIT	65536
#define MAX_STACK	(1024UL << 20)	/* anything further away is on another stack */
#define CLEARANCE	1024		/* below the restored stack, for those who restore it */

static struct otm_checkpoint *candidate(struct otm_part *part)
{
	return &part->checkpoints[!part->active];
}

static void free_copy(struct otm_checkpoint *checkpoint)
{
	if (checkpoint->copy)
		munmap(checkpoint->copy, checkpoint->room);
	checkpoint->copy = NULL;
	checkpoint->room = 0;
}

void otmi_checkpoints_free(struct otm_part *part)
{
	free_copy(&part->checkpoints[0]);
	free_copy(&part->checkpoints[1]);
}

/* Its own frame lies below all of its caller's, and is not needed again. */
static __attribute__((noinline)) int save_stack(struct otm_checkpoint *checkpoint, const char *top)
{
	char *low = __builtin_frame_address(0);
	size_t size = (uintptr_t)top - (uintptr_t)low;

	if (size > MAX_STACK)
		return -EFAULT;
	if (size > checkpoint->room) {
		size_t room = (2 * size / COPY_UNIT + 1) * COPY_UNIT;
		void *copy = mmap(NULL, room, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS,
				  -1, 0);

		if (copy == MAP_FAILED)
			return -errno;
		free_copy(checkpoint);
		checkpoint->copy = copy;
		checkpoint->room = room;
	}
	checkpoint->low = low;
	checkpoint->size = size;
	memcpy(checkpoint->copy, low, size);
	return 0;
}

/* Take a candidate checkpoint. Returns 0 or an error, and 1 when rewound to. */
__attribute__((noinline)) int otmi_checkpoint(struct otm_part *part)
{
	if (_setjmp(candidate(part)->jump))
		return 1;
	return save_stack(candidate(part), part->scope);
}

/* The part has just joined, at the candidate. */
void otmi_checkpoint_keep(struct otm_part *part)
{
	candidate(part)->epoch = part->status->epoch;
	part->checkpoints[part->active].epoch = 0;
	part->active = !part->active;
}

bool otmi_can_rewind(const struct otm_part *part)
{
	uint64_t epoch = part->checkpoints[part->active].epoch;

	return part->scope && epoch && epoch == part->status->epoch;
}

__attribute__((noinline, noreturn))
static void restore(struct otm_checkpoint *checkpoint, volatile char *floor)
{
	floor[0] = 0;
	memcpy(checkpoint->low, checkpoint->copy, checkpoint->size);
	_longjmp(checkpoint->jump, 1);
}

/* Step below the stack that is to be restored, and restore it from there. */
void otmi_rewind(struct otm_part *part)
{
	struct otm_checkpoint *checkpoint = &part->checkpoints[part->active];
	uintptr_t here = (uintptr_t)__builtin_frame_address(0), low = (uintptr_t)checkpoint->low;

	checkpoint->epoch = 0;
	part->block = NULL;
	restore(checkpoint, alloca((here > low ? here - low : 0) + CLEARANCE));
}

/* A membership that began elsewhere cannot be rewound here, and is not waited for. */
__attribute__((noinline))
static int run_scope(struct otm_part *part, otm_body_fn *body, void *arg)
{
	int ret = body(part->region, arg);
	int err;

	if (!otmi_can_rewind(part))
		return ret;
	err = otmi_txn_wait(part, OTM_FOREVER);
	if (err == -ECANCELED)
		return otmi_lost(part);
	/* The checkpoint dies with the scope, so an interrupted wait takes the transaction too. */
	if (err && otmi_give_up(part, err) != -ESRCH) {
		otmi_acknowledge(part);
		return err;
	}
	otmi_handlers_settle(part);
	return ret;
}

int otm_scope(struct otm_region *region, otm_body_fn *body, void *arg)
{
	struct otm_part *part;
	int ret = body ? otmi_enter_construct(region, &part) : -EINVAL;

	if (ret)
		return ret;
	if (otmi_self.inside || otmi_part_is_busy(part))
		return body(region, arg);

	part->scope = __builtin_frame_address(0);
	ret = otmi_part_set_mode(part);
	if (!ret) {
		otmi_self.inside = part;
		ret = run_scope(part, body, arg);
		otmi_self.inside = NULL;
	}
	part->scope = NULL;
	part->checkpoints[part->active].epoch = 0;
	otmi_part_set_mode(part);
	return ret;
}
