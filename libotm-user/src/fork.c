// SPDX-License-Identifier: MIT
/*
 * ForkP and ForkT, for processes, threads and started programs.
 *
 * The parent attaches the child's participant, its "heir", and joins it before the
 * child exists. So the child can miss neither a commit nor an abort.
 */

#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>
#include <urcu/urcu-bp.h>

#include "internal.h"

#define TXN_VARIABLE "OCTM_TXN_%" PRIu64 "_%" PRIu64

/* A descriptor for a child, in the parent's transaction if there is one; or an error. */
static int make_heir(const struct otm_part *part, unsigned int join_flags)
{
	enum octm_state state;
	int fd;

	if (part->fd < 0)
		return part->fd;
	if (otmi_in_block(part))
		return -EDEADLK;
	/* If the transaction ends meanwhile, the parent's state then says how. */
	do {
		state = otmi_state(part);
		if (state == OCTM_STATE_ABORTED)
			return -ECANCELED;
		fd = otmi_attach(part->region,
				 state == OCTM_STATE_PRIMARY || state == OCTM_STATE_SECONDARY ?
				 part->status->txn : 0, join_flags);
	} while (fd == -ESRCH);
	return fd;
}

static void before_fork(void)
{
	struct otm_part *part;

	otmi_parts_lock();
	for (part = otmi_self.parts; part; part = part->next) {
		if (part->region && !part->has_heir)
			part->heir = make_heir(part, OCTM_JOIN_SIGNAL);
		part->has_heir = part->region;
	}
	urcu_bp_before_fork();
}

static void after_fork_in_parent(void)
{
	struct otm_part *part;

	urcu_bp_after_fork_parent();
	for (part = otmi_self.parts; part; part = part->next) {
		if (part->has_heir && part->heir >= 0)
			close(part->heir);
		part->has_heir = false;
	}
	otmi_parts_unlock();
}

static int ask_for_abort_notice(int fd)
{
	const struct f_owner_ex owner = { .type = F_OWNER_TID, .pid = gettid() };

	if (fcntl(fd, F_SETOWN_EX, &owner) || fcntl(fd, F_SETSIG, SIGBUS) ||
	    fcntl(fd, F_SETFL, O_ASYNC))
		return -errno;
	return 0;
}

/*
 * A child that cannot take part still has its parent's pointers. Keep other mappings
 * from where they point, and let the constructs that it is inside read a plain status.
 */
static void fence_off(const struct otm_part *part)
{
	const int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE;

	(void)mmap((void *)part->status, sizeof(*part->status), PROT_READ, flags, -1, 0);
	if (part->base)
		(void)mmap(part->base, part->span, PROT_NONE, flags, -1, 0);
}

/* The child maps at the parent's address, so that the pointers it inherits stay good. */
static void succeed(struct otm_part *part)
{
	int err = part->heir;

	if (part->fd >= 0)
		close(part->fd);
	part->fd = part->heir;
	part->has_heir = false;
	part->atomic = NULL;
	part->spawned = NULL;
	part->txn_open = false;
	part->checkpoints[part->active].epoch = 0;
	otmi_handlers_drop(part);

	if (err >= 0) {
		err = otmi_part_map(part);
		if (!err && part->birth)
			err = ask_for_abort_notice(part->fd);
		if (!err && otmi_state(part) == OCTM_STATE_ABORTED)
			err = -ECANCELED;
		if (err) {
			close(part->fd);
			part->fd = err;
		}
	}
	if (err == -ECANCELED)
		_exit(OTM_EXIT_ABORTED);
	if (err < 0)
		fence_off(part);
}

static void after_fork_in_child(void)
{
	struct otm_part *part;

	urcu_bp_after_fork_child();
	otmi_parts_drop_foreign();
	for (part = otmi_self.parts; part; part = part->next)
		if (part->region)
			succeed(part);
	otmi_parts_unlock();
}

int otmi_fork_init(void)
{
	return -pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

/* A child's body has returned @result. Returns that, or -ECANCELED after an abort. */
static int child_finish(struct otm_part *part, int result)
{
	if (part->fd < 0)
		return part->fd;
	if (result < 0 && otmi_is_born_member(part))
		otmi_give_up(part, result);
	return otmi_leave(part) ? -ECANCELED : result;
}

void otmi_child_exit(struct otm_part *part, int result)
{
	result = child_finish(part, result);
	if (result == -ECANCELED)
		_exit(OTM_EXIT_ABORTED);
	fflush(NULL);
	_exit(result < 0);
}

static int prepare_child(struct otm_region *region, otm_body_fn *body, unsigned int join_flags,
			 struct otm_part **part)
{
	int fd = body ? otmi_enter_construct(region, part) : -EINVAL;

	if (fd)
		return fd;
	fd = make_heir(*part, join_flags);
	return fd == -ECANCELED ? otmi_lost(*part) : fd;
}

pid_t otm_fork(struct otm_region *region, otm_body_fn *body, void *arg)
{
	struct otm_part *part;
	int fd = prepare_child(region, body, OCTM_JOIN_SIGNAL, &part);
	pid_t pid;

	if (fd < 0)
		return fd;
	part->heir = fd;
	part->has_heir = true;
	fflush(NULL);
	pid = fork();
	if (pid)
		return pid < 0 ? -errno : pid;

	otmi_self.inside = NULL;
	part->scope = NULL;
	part->nr_flattened = 0;
	otmi_child_exit(part, otm_scope(region, body, arg));
}

struct spawn {
	struct otm_region *region;
	otm_body_fn *body;
	void *arg;
	int fd;
};

static int run_spawned(struct otm_part *part, const struct spawn *spawn)
{
	struct otm_frame frame;
	int ret;

	part->spawned = &frame;
	if (_setjmp(frame.jump))
		ret = frame.error;
	else
		ret = child_finish(part, otm_scope(spawn->region, spawn->body, spawn->arg));
	part->spawned = NULL;
	return ret;
}

static void *thread_main(void *arg)
{
	const struct spawn spawn = *(struct spawn *)arg;
	struct otm_part *part;
	int ret;

	free(arg);
	ret = otmi_part_adopt(spawn.region, spawn.fd, &part);
	if (!ret)
		ret = run_spawned(part, &spawn);
	return (void *)(intptr_t)ret; /* NOLINT(performance-no-int-to-ptr) */
}

int otm_spawn(struct otm_region *region, otm_body_fn *body, void *arg, pthread_t *thread)
{
	struct spawn *spawn;
	struct otm_part *part;
	int fd = thread ? prepare_child(region, body, 0, &part) : -EINVAL;
	int err = ENOMEM;

	if (fd < 0)
		return fd;
	spawn = malloc(sizeof(*spawn));
	if (spawn) {
		*spawn = (struct spawn){ region, body, arg, fd };
		err = pthread_create(thread, NULL, thread_main, spawn);
	}
	if (err) {
		free(spawn);
		close(fd);
	}
	return -err;
}

int otm_export(struct otm_region *region, char *entry, size_t size)
{
	int state = otm_state(region);
	int length;

	if (state < 0)
		return state;
	if (state != OTM_PRIMARY && state != OTM_SECONDARY)
		return state == OTM_ABORTED ? -ECANCELED : -ESRCH;
	length = snprintf(entry, size, TXN_VARIABLE "=%" PRIu64, region->dev, region->ino,
			  otm_txn(region));
	return (size_t)length < size ? 0 : -ENAMETOOLONG;
}

/* A damaged entry names no transaction, so opening fails rather than work outside it. */
uint64_t otmi_inherited_txn(const struct otm_region *region)
{
	const char *value;
	char name[64], *end;
	uint64_t id;

	snprintf(name, sizeof(name), TXN_VARIABLE, region->dev, region->ino);
	value = secure_getenv(name);
	if (!value)
		return 0;
	id = strtoull(value, &end, 10);
	return id && !*end ? id : UINT64_MAX;
}
