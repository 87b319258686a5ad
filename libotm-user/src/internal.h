/* SPDX-License-Identifier: MIT */
/*
 * The library's objects. A region is the process's handle. Each thread that uses
 * it has a "part": its descriptor of /dev/octm, its mappings, and where it stands
 * in the constructs. Only that thread uses a part, until otm_close().
 *
 * Names that the files share start with otmi_, which keeps them unexported.
 */
#ifndef OTM_INTERNAL_H
#define OTM_INTERNAL_H

#include <errno.h>
#include <setjmp.h>
#include <stdbool.h>
#include <sys/ioctl.h>
#include <urcu/list.h>

#include <octm.h>
#include <otm.h>

#define OTM_DEVICE	"/dev/octm"
#define OTMI_MAX_ERRNO	4095
#define OTM_TXN_FLAGS	(OTM_NO_RESTART | OTM_HOLD | OTM_ATTENDED)
#define OTM_POLLED	(1U << 31)	/* with those: leave a commit for poll() to see */

struct otm_region {
	int file;
	unsigned int flags;
	uint64_t size;
	uint64_t dev, ino;
	uint64_t inherited;		/* the transaction named in the environment, or 0 */
};

/* Somewhere to jump to, on the stack. */
struct otm_frame {
	jmp_buf jump;
	int error;			/* why it was jumped to; 0 if it was not */
};

/* A jump's "error" when the body called otm_retry(). */
#define OTM_RETRIED 1

struct otm_block {
	struct otm_frame frame;
	struct otm_frame *branch;	/* the innermost first branch of otm_or_else() */
	uint64_t deadline;		/* the earliest among the calls under way */
	uint64_t sleep_deadline;	/* the earliest among those that retried */
};

struct otm_checkpoint {
	jmp_buf jump;
	char *low;			/* the copied stack starts here */
	size_t size;
	char *copy;
	size_t room;
	uint64_t epoch;			/* the one membership that it serves, or 0 */
};

struct otm_handler {
	otm_handler_fn *call;
	void *arg;
	uint64_t epoch;			/* of the membership that decides it */
	bool on_commit;
};

struct otm_part {
	struct otm_region *region;	/* NULL once another thread has closed that */
	struct otm_thread *thread;
	struct otm_part *next;		/* of the same thread */
	struct cds_list_head link;	/* among all, under RCU */

	int fd;				/* or the error that a forked child met */
	int heir;			/* during a fork: the child's fd, or an error */
	bool has_heir;
	char *base;			/* NULL for an observer */
	size_t span;			/* of the mapping */
	const volatile struct octm_status *status;
	struct otm_reason reason;

	/* The constructs that it is inside. */
	struct otm_frame *atomic;
	struct otm_block *block;
	struct otm_frame *guard;	/* otm_read() or otm_write() */
	struct otm_frame *spawned;	/* otm_spawn() */
	char *scope;			/* the top of the stack that can be rewound */
	uint64_t birth;			/* the epoch of the membership it was born in, or 0 */
	bool inherited;			/* and that came from the environment */
	unsigned int nr_flattened;	/* calls of otm_atomic() in that one */

	/* The same, for <otm/explicit.h>. */
	bool txn_open;
	bool block_open;
	bool block_spent;		/* -EAGAIN has been reported */
	unsigned int txn_flags;
	unsigned int restarts;
	uint64_t block_deadline;
	size_t block_mark;		/* how many handlers there were when it began */
	size_t *branch_marks;		/* the same, for each open branch */
	size_t nr_branches;

	struct otm_checkpoint checkpoints[2];
	unsigned int active;		/* the other one is the candidate */
	otm_compensation_fn *on_rollback;
	void *on_rollback_arg;

	struct otm_handler *handlers;
	size_t nr_handlers, nr_abort_handlers, handler_room;
	bool in_handler;
};

struct otm_thread {
	struct otm_part *parts;
	struct otm_part *inside;	/* whose jumping constructs it is in */
	uint64_t attempts;		/* runs of a block's body; it names the current one */
};

extern __thread struct otm_thread otmi_self __attribute__((tls_model("initial-exec")));

/* @fd may be the error that a forked child met instead of a descriptor. */
static inline int otmi_call(int fd, unsigned long request, const void *arg)
{
	int ret = ioctl(fd, request, arg);

	if (ret >= 0)
		return ret;
	return fd < 0 ? fd : -errno;
}

static inline enum octm_state otmi_state(const struct otm_part *part)
{
	return __atomic_load_n(&part->status->state, __ATOMIC_ACQUIRE);
}

/* Why the kernel has undone the part's block, or 0. */
static inline int otmi_block_error(const struct otm_part *part)
{
	if (__atomic_load_n(&part->status->block, __ATOMIC_ACQUIRE) != OCTM_BLOCK_UNDONE)
		return 0;
	return -(int)part->status->block_error;
}

/* Is its current or last membership the one that it was born in? */
static inline bool otmi_is_born_member(const struct otm_part *part)
{
	return part->birth && part->birth == part->status->epoch;
}

/* Is it in, or aborted with, the transaction that its program was started in? */
static inline bool otmi_is_inheritor(const struct otm_part *part)
{
	return part->inherited && otmi_is_born_member(part) &&
	       otmi_state(part) != OCTM_STATE_PLAIN;
}

static inline bool otmi_in_block(const struct otm_part *part)
{
	return part->block || part->block_open;
}

static inline __attribute__((noreturn)) void otmi_jump(struct otm_frame *frame, int error)
{
	frame->error = error;
	_longjmp(frame->jump, 1);
}

/* part.c */
int otmi_parts_init(void);
void otmi_parts_lock(void);
void otmi_parts_unlock(void);
int otmi_attach(const struct otm_region *region, uint64_t txn, unsigned int join_flags);
int otmi_part_map(struct otm_part *part);
int otmi_part_adopt(struct otm_region *region, int fd, struct otm_part **part);
int otmi_part_get(struct otm_region *region, struct otm_part **part);
int otmi_enter(struct otm_region *region, struct otm_part **part);
int otmi_enter_construct(struct otm_region *region, struct otm_part **part);
int otmi_part_set_mode(const struct otm_part *part);
bool otmi_part_is_busy(const struct otm_part *part);
struct otm_part *otmi_part_own(const struct otm_region *region);
struct otm_part *otmi_part_at(const void *address, bool *foreign);
void otmi_parts_close(const struct otm_region *region);
void otmi_parts_drop_foreign(void);

/* options.c */
int otmi_opts_check(const struct otm_opts **opts, unsigned int flags);
uint64_t otmi_deadline_min(uint64_t a, uint64_t b);

/* error.c */
int otmi_open_failed(int error, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* signal.c */
int otmi_signal_init(void);
void otmi_signal_unblock(void);
void otmi_say(const char *what, const char *detail);
void otmi_die(const char *why, const char *detail) __attribute__((noreturn));

/* escape.c */
void otmi_note_reason(struct otm_part *part);
void otmi_acknowledge(struct otm_part *part);
int otmi_abort(const struct otm_part *part, enum octm_cause cause, uint64_t value);
int otmi_give_up(const struct otm_part *part, int error);
int otmi_lost(struct otm_part *part);
int otmi_escape(struct otm_part *part, int error);

/* atomic.c */
int otmi_txn_begin(struct otm_part *part, const struct otm_opts *opts, unsigned int restarts);
int otmi_txn_vote(const struct otm_part *part, unsigned int flags);
int otmi_txn_wait(struct otm_part *part, uint64_t deadline);

/* isolated.c */
int otmi_block_begin(const struct otm_part *part, const struct otm_opts *opts);
int otmi_block_sleep(const struct otm_part *part, const struct otm_opts *opts, uint64_t deadline);
void otmi_block_cancel(struct otm_part *part, size_t mark);

/* explicit.c */
int otmi_explicit_retry(struct otm_part *part, uint64_t deadline);
int otmi_explicit_note(struct otm_part *part, int error);
int otmi_leave(struct otm_part *part);

/* rewind.c */
int otmi_checkpoint(struct otm_part *part);
void otmi_checkpoint_keep(struct otm_part *part);
bool otmi_can_rewind(const struct otm_part *part);
void otmi_rewind(struct otm_part *part) __attribute__((noreturn));
void otmi_checkpoints_free(struct otm_part *part);

/* handlers.c */
void otmi_handlers_settle(struct otm_part *part);
void otmi_handlers_seal(struct otm_part *part, size_t mark);
void otmi_handlers_undo(struct otm_part *part, size_t mark);
void otmi_handlers_drop(struct otm_part *part);

/* fork.c */
int otmi_fork_init(void);
uint64_t otmi_inherited_txn(const struct otm_region *region);
void otmi_child_exit(struct otm_part *part, int result) __attribute__((noreturn));

#endif
