/* SPDX-License-Identifier: MIT */
/*
 * The same constructs as calls that return errors and never jump across the
 * caller's frames, for C++ and foreign-function users. Reach the region through
 * otm_read() and otm_write(), not through pointers. Two errors steer the caller:
 *
 * -EAGAIN	The block was undone: go back to otm_block_begin(). From otm_commit(),
 *		the transaction was restarted: go back to otm_begin().
 * -ECANCELED	The transaction aborted. Every call says so until otm_commit(),
 *		otm_rollback() or otm_wait() has reported it; then see otm_last_reason().
 *
 * otm_isolated(), and what is built on it, may be called inside such a transaction
 * or block, and then reports in the same way. Outside, see otm_on_rollback().
 */
#ifndef OTM_EXPLICIT_H
#define OTM_EXPLICIT_H

#include <otm/region.h>

#ifdef __cplusplus
extern "C" {
#endif

/*
 * Begin a transaction; a secondary first waits for its own. This and
 * otm_block_begin() do not nest, in themselves or in a body: -EBUSY.
 */
int otm_begin(struct otm_region *region, const struct otm_opts *opts);

/* Vote and wait for the outcome. After -EINTR the vote stands; call otm_wait(). */
int otm_commit(struct otm_region *region);

/* Vote without waiting. Then poll() otm_fd() for POLLIN, and call otm_wait(). */
int otm_vote(struct otm_region *region);

/*
 * Wait for the outcome of the caller's transaction, as a voter or a secondary, and
 * report it as otm_commit() does. Returns 0 at once if it is in none.
 */
int otm_wait(struct otm_region *region, uint64_t deadline);

/* Abort the caller's transaction, if that has not happened, and become plain. */
int otm_rollback(struct otm_region *region, uint64_t value);

/*
 * As a secondary, detach cleanly: the caller's stores stay with the transaction,
 * and its death no longer aborts. If it has handlers, this waits for the outcome.
 */
int otm_leave(struct otm_region *region);

/* Loads and stores; they claim, join and merge. An observer reads committed bytes. */
int otm_read(struct otm_region *region, uint64_t offset, void *buffer, size_t length);
int otm_write(struct otm_region *region, uint64_t offset, const void *buffer, size_t length);

/*
 * An isolated block. After an error other than -EAGAIN from a call inside it,
 * call otm_block_cancel(); otm_block_end() and otm_block_retry() do that themselves.
 */
int otm_block_begin(struct otm_region *region, const struct otm_opts *opts);
int otm_block_end(struct otm_region *region);
int otm_block_cancel(struct otm_region *region);

/* Undo the block and sleep until a page that it touched changes; then -EAGAIN. */
int otm_block_retry(struct otm_region *region);

/*
 * orElse: begin a branch of the block, then keep or undo its stores. While one is
 * open, a body that retries does not sleep: its call gives -ENOMSG, and the block
 * goes on once the branch is undone.
 */
int otm_branch_begin(struct otm_region *region);
int otm_branch_keep(struct otm_region *region);
int otm_branch_undo(struct otm_region *region);

#ifdef __cplusplus
}
#endif

#endif
