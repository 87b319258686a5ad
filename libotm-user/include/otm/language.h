/* SPDX-License-Identifier: MIT */
/*
 * The constructs of OCTM, with bodies as functions.
 *
 * An abort, a conflict or a retry leaves a body by longjmp(), from an access to
 * the region or a call of this library and from nowhere else. A thread is inside
 * the constructs of one region at a time; one of a second region gives -EXDEV.
 */
#ifndef OTM_LANGUAGE_H
#define OTM_LANGUAGE_H

#include <pthread.h>
#include <sys/types.h>

#include <otm/region.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Returns its result, which is not negative, or a negative errno to give up. */
typedef int otm_body_fn(struct otm_region *region, void *arg);
typedef void otm_compensation_fn(struct otm_region *region, const struct otm_reason *reason,
				 void *arg);
typedef void otm_handler_fn(void *arg);

/*
 * Run @body as a primary of a new transaction, vote, and wait for the outcome.
 * Returns the body's result on commit. On abort it runs @compensation, if there
 * is one, and returns -ECANCELED, or the error with which this body gave up. A
 * restart runs the body again.
 *
 * Inside a primary's body it only calls @body: the options and compensation of
 * the outermost call apply. A secondary first waits for its transaction's end.
 * Inside a block it is an error, -EDEADLK.
 */
int otm_atomic(struct otm_region *region, otm_body_fn *body, otm_compensation_fn *compensation,
	       void *arg);
int otm_atomic_with(struct otm_region *region, const struct otm_opts *opts, otm_body_fn *body,
		    otm_compensation_fn *compensation, void *arg);

/*
 * Run @body as one indivisible step, inside a transaction or outside, and return
 * its result. It may be run several times. If it gives up, or the deadline passes
 * (-ETIMEDOUT), or a signal without SA_RESTART ends a retry (-EINTR), the block
 * leaves no trace.
 *
 * Inside a block it only calls @body, whose stores stand or fall with the outermost
 * block; its deadline then limits the sleep if @body retries.
 */
int otm_isolated(struct otm_region *region, otm_body_fn *body, void *arg);
int otm_isolated_with(struct otm_region *region, const struct otm_opts *opts, otm_body_fn *body,
		      void *arg);

/*
 * In a block: undo it, sleep until a page that it touched changes, and run it
 * again. Directly in otm_atomic(): restart the transaction. Elsewhere it returns
 * -EINVAL. Write "return otm_retry(region);".
 */
int otm_retry(struct otm_region *region);

/* In one block: run @first, and if that retries, undo it and run @second. */
int otm_or_else(struct otm_region *region, otm_body_fn *first, void *first_arg,
		otm_body_fn *second, void *second_arg);

/*
 * Abort the caller's transaction, with all that its block would have joined or
 * merged. A block outside any transaction is undone and gives -ECANCELED. It
 * returns only where there is nowhere to jump: -ECANCELED once it has aborted,
 * or -ESRCH if there was nothing to abort.
 */
int otm_abort(struct otm_region *region, uint64_t value);

/*
 * Run @body so that it can be rewound: if it joins a transaction that aborts, it
 * resumes at the access or block that joined, with the registers and the stack
 * from @body down as they were. Returns the body's result once the transaction
 * it is in, if any, has committed.
 */
int otm_scope(struct otm_region *region, otm_body_fn *body, void *arg);

/*
 * A joiner outside any scope dies of SIGBUS when its transaction aborts, unless
 * its thread has set @handler. That is called instead; then the access is made
 * on restored memory, or the library call returns -ECANCELED.
 */
int otm_on_rollback(struct otm_region *region, otm_compensation_fn *handler, void *arg);

/* The exit status of a forked child whose transaction aborted. */
#define OTM_EXIT_ABORTED 125

/*
 * Run @body in a new process or thread, inside a scope. In a transaction the
 * child is a secondary from birth and ends on abort, a process with the status
 * OTM_EXIT_ABORTED and a thread with the result -ECANCELED. Otherwise a process
 * exits with 0, or 1 if @body gave up, and pthread_join() gives the result as an
 * intptr_t. Giving up aborts the child's transaction. Inside a block: -EDEADLK.
 */
pid_t otm_fork(struct otm_region *region, otm_body_fn *body, void *arg);
int otm_spawn(struct otm_region *region, otm_body_fn *body, void *arg, pthread_t *thread);

/*
 * Call @handler once the work done so far is final, or once it is undone (by an
 * abort, a restart, a retry or a conflict). Commit handlers run in order and abort
 * handlers in reverse; neither may use the region. A secondary's run at its next
 * library call. Outside any transaction or block the work is final already.
 */
int otm_on_commit(struct otm_region *region, otm_handler_fn *handler, void *arg);
int otm_on_abort(struct otm_region *region, otm_handler_fn *handler, void *arg);

#define OTM_TOUCH_NOWAIT (1U << 0)

/*
 * In a block: touch the page at @offset, unless that would join or merge (-EBUSY)
 * or, with OTM_TOUCH_NOWAIT, wait for another block (-EALREADY). A refusal leaves
 * no trace.
 */
int otm_try_touch(struct otm_region *region, uint64_t offset, unsigned int flags);

#ifdef __cplusplus
}
#endif

#endif
