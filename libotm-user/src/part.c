// SPDX-License-Identifier: MIT
/* A participant for each thread: making, finding and ending it. */

#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>
#include <urcu/rculist.h>
#include <urcu/urcu-bp.h>

#include "internal.h"

__thread struct otm_thread otmi_self __attribute__((tls_model("initial-exec")));

/* The lock guards changes to the list, and is held across fork(). The SIGBUS handler reads. */
static pthread_mutex_t parts_lock = PTHREAD_MUTEX_INITIALIZER;
static CDS_LIST_HEAD(parts);
static pthread_key_t thread_key;

void otmi_parts_lock(void)
{
	pthread_mutex_lock(&parts_lock);
}

void otmi_parts_unlock(void)
{
	pthread_mutex_unlock(&parts_lock);
}

/* A new descriptor for the region, a secondary of @txn unless that is 0; or an error. */
int otmi_attach(const struct otm_region *region, uint64_t txn, unsigned int join_flags)
{
	const struct octm_join join = { .txn = txn, .flags = join_flags };
	const struct octm_attach attach = {
		.fd = region->file,
		.flags = region->flags & OTM_RDONLY ? OCTM_ATTACH_OBSERVER : 0,
		.size = region->size,
	};
	int fd = open(OTM_DEVICE, O_RDWR | O_CLOEXEC);
	int err;

	if (fd < 0)
		return errno == ENOENT ? -ENODEV : -errno;
	err = otmi_call(fd, OCTM_IOC_ATTACH, &attach);
	if (!err && txn)
		err = otmi_call(fd, OCTM_IOC_JOIN, &join);
	if (err >= 0)
		return fd;
	close(fd);
	return err;
}

int otmi_part_set_mode(const struct otm_part *part)
{
	struct octm_mode mode = { .join = part->scope ? OCTM_MODE_ASK : OCTM_MODE_JOIN };

	if (part->region->flags & OTM_NO_JOIN)
		mode.join = OCTM_MODE_WAIT;
	return otmi_call(part->fd, OCTM_IOC_MODE, &mode);
}

/* Map the status page, and the region: where part->base says, if that is set. */
int otmi_part_map(struct otm_part *part)
{
	int flags = MAP_SHARED | (part->base ? MAP_FIXED_NOREPLACE : 0);
	size_t page = sysconf(_SC_PAGESIZE);
	void *status, *base;
	int err;

	status = mmap((void *)part->status, sizeof(*part->status), PROT_READ,
		      MAP_SHARED | (part->status ? MAP_FIXED_NOREPLACE : 0), part->fd,
		      OCTM_MMAP_STATUS);
	if (status == MAP_FAILED)
		return -errno;
	part->status = status;
	if (part->region->flags & OTM_RDONLY)
		return 0;

	err = part->region->size > SIZE_MAX ? -EFBIG : otmi_part_set_mode(part);
	if (!err) {
		base = mmap(part->base, part->region->size, PROT_READ | PROT_WRITE, flags, part->fd,
			    OCTM_MMAP_REGION);
		if (base != MAP_FAILED) {
			part->base = base;
			part->span = (part->region->size + page - 1) / page * page;
			part->birth = part->status->epoch;
			return 0;
		}
		err = -errno;
	}
	munmap(status, sizeof(*part->status));
	return err;
}

/* Make @fd the calling thread's participant. Closes it on failure. */
int otmi_part_adopt(struct otm_region *region, int fd, struct otm_part **result)
{
	struct otm_part *part = calloc(1, sizeof(*part));
	int err = part ? -pthread_setspecific(thread_key, &otmi_self) : -ENOMEM;

	if (!err) {
		part->region = region;
		part->thread = &otmi_self;
		part->fd = fd;
		err = otmi_part_map(part);
	}
	if (err) {
		free(part);
		close(fd);
		return err;
	}
	part->inherited = part->birth && region->inherited;
	/* Not for the first time in the signal handler. */
	urcu_bp_register_thread();
	if (part->base)
		otmi_signal_unblock();

	otmi_parts_lock();
	cds_list_add_rcu(&part->link, &parts);
	part->next = otmi_self.parts;
	otmi_self.parts = part;
	otmi_parts_unlock();
	*result = part;
	return 0;
}

struct otm_part *otmi_part_own(const struct otm_region *region)
{
	struct otm_part *part = otmi_self.parts;

	while (part && __atomic_load_n(&part->region, __ATOMIC_RELAXED) != region)
		part = part->next;
	return part;
}

/* Free the calling thread's parts whose regions have been closed. Needs the lock. */
static void sweep(void)
{
	struct otm_part **link = &otmi_self.parts, *part;

	while ((part = *link)) {
		if (part->region) {
			link = &part->next;
		} else {
			*link = part->next;
			free(part);
		}
	}
}

static int part_create(struct otm_region *region, struct otm_part **part)
{
	int fd = otmi_attach(region, region->inherited, 0);

	if (fd < 0)
		return fd == -ESRCH ? -ECANCELED : fd;
	otmi_parts_lock();
	sweep();
	otmi_parts_unlock();
	return otmi_part_adopt(region, fd, part);
}

int otmi_part_get(struct otm_region *region, struct otm_part **part)
{
	if (!region)
		return -EINVAL;
	*part = otmi_part_own(region);
	if (!*part)
		return part_create(region, part);
	return (*part)->fd < 0 ? (*part)->fd : 0;
}

/* The start of every transactional call. */
int otmi_enter(struct otm_region *region, struct otm_part **result)
{
	int err = otmi_part_get(region, result);

	if (err)
		return err;
	if (!(*result)->base)
		return -EACCES;
	if ((*result)->in_handler)
		return -EBUSY;
	if ((*result)->nr_handlers && !otmi_in_block(*result))
		otmi_handlers_settle(*result);
	return 0;
}

/* The same, for a call that may jump: no jump may cross another region's construct. */
int otmi_enter_construct(struct otm_region *region, struct otm_part **part)
{
	if (region && otmi_self.inside && otmi_self.inside->region != region)
		return -EXDEV;
	return otmi_enter(region, part);
}

/* Is it in the middle of a transaction's body or of a block? */
bool otmi_part_is_busy(const struct otm_part *part)
{
	return part->atomic || part->nr_flattened || part->txn_open || otmi_in_block(part);
}

/* The calling thread's part that maps @address. If another thread's does, *@foreign is set. */
struct otm_part *otmi_part_at(const void *address, bool *foreign)
{
	struct otm_part *part, *found = NULL;

	urcu_bp_read_lock();
	cds_list_for_each_entry_rcu(part, &parts, link) {
		if (!part->base || (uintptr_t)address - (uintptr_t)part->base >= part->span)
			continue;
		if (part->thread == &otmi_self)
			found = part;
		else
			*foreign = true;
		break;
	}
	urcu_bp_read_unlock();
	return found;
}

static void part_free_buffers(struct otm_part *part)
{
	otmi_checkpoints_free(part);
	free(part->handlers);
	free(part->branch_marks);
}

/* To the kernel this is a death. The thread frees the part itself. Needs the lock. */
static void part_end(struct otm_part *part)
{
	cds_list_del_rcu(&part->link);
	urcu_bp_synchronize_rcu();
	if (part->fd >= 0) {
		if (part->base)
			munmap(part->base, part->span);
		munmap((void *)part->status, sizeof(*part->status));
		close(part->fd);
	}
	part_free_buffers(part);
	__atomic_store_n(&part->region, NULL, __ATOMIC_RELAXED);
}

static void part_leave_if_idle(const struct otm_part *part)
{
	if (part->base && part->fd >= 0 && !otmi_part_is_busy(part))
		otmi_call(part->fd, OCTM_IOC_LEAVE, NULL);
}

void otmi_parts_close(const struct otm_region *region)
{
	struct otm_part *part, *next;

	otmi_parts_lock();
	cds_list_for_each_entry_safe(part, next, &parts, link) {
		if (part->region == region) {
			part_leave_if_idle(part);
			part_end(part);
		}
	}
	sweep();
	otmi_parts_unlock();
}

/* In a forked child, which has neither the other threads nor their mappings. Needs the lock. */
void otmi_parts_drop_foreign(void)
{
	struct otm_part *part, *next;

	cds_list_for_each_entry_safe(part, next, &parts, link) {
		if (part->thread == &otmi_self)
			continue;
		cds_list_del(&part->link);
		if (part->fd >= 0)
			close(part->fd);
		part_free_buffers(part);
		free(part);
	}
}

/* A program in an inherited transaction knows nothing of it, so its ordinary end is clean. */
__attribute__((destructor)) static void leave_inherited(void)
{
	struct otm_part *part;

	for (part = otmi_self.parts; part; part = part->next)
		if (part->region && part->inherited && otmi_is_born_member(part))
			part_leave_if_idle(part);
}

static void thread_ends(void *unused)
{
	struct otm_part *part;

	(void)unused;
	otmi_parts_lock();
	leave_inherited();
	for (part = otmi_self.parts; part; part = part->next)
		if (part->region)
			part_end(part);
	sweep();
	otmi_self.inside = NULL;
	otmi_parts_unlock();
}

static int init_error;

static void init_once(void)
{
	init_error = -pthread_key_create(&thread_key, thread_ends);
	if (!init_error)
		init_error = otmi_fork_init();
}

int otmi_parts_init(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, init_once);
	return init_error;
}
