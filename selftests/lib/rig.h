/* SPDX-License-Identifier: MIT */
/*
 * What the suites on the bare uapi share: the module's settings, children, threads that
 * wait, and ways to wait for a state. A helper that cannot do its job ends the process.
 */
#ifndef RIG_H
#define RIG_H

#include <stddef.h>

#include "bare.h"

#define NOBODY 65534

/* For children, threads and helpers, where the harness's own checks do not work. */
#define MUST(condition) rig_must(condition, #condition, __FILE__, __LINE__)
void rig_must(bool holds, const char *text, const char *file, int line);

/* A system call's result, or its negative errno. */
long rig_result(long ret);

long rig_get_number(const char *path);
void rig_set_number(const char *path, long value);
void rig_set_text(const char *path, const char *text);

/* The number after @key in a file of "key value" lines. */
long rig_get_field(const char *path, const char *key);

/* One of the module's totals in sysfs. */
long rig_total(const char *name);

/* Change a file that holds a number, or a module parameter, until rig_restore(). */
void rig_change(const char *path, long value);
void rig_set_param(const char *name, long value);
void rig_restore(void);

/* An open of the device and no more. */
struct bare rig_device(void);

/* Map the region of an attached participant, or unmap it: a death that leaves the rest. */
int rig_map(struct bare *bare);
void rig_unmap(struct bare *bare);

/* Another open of the same file. */
int rig_reopen(int file, int flags);

/* A sparse file on a filesystem of its own, which goes when the file does. */
int rig_file_on(const char *type, const char *options, uint64_t pages);

/* A page's first word, past the module. */
int64_t rig_file_word(int file, uint64_t page);

struct octm_range rig_range(uint64_t page, uint64_t pages, uint32_t flags);
int rig_begin_on(const struct bare *bare, struct octm_range range);
int rig_block_on(const struct bare *bare, struct octm_range range);

/* Begin a transaction, or a block, and store. */
int rig_txn_store(const struct bare *bare, uint64_t page, int64_t value);
int rig_block_store(const struct bare *bare, uint64_t page, int64_t value);

/* Vote and acknowledge. Returns as the vote does. */
int rig_commit(const struct bare *bare);

/* Is its transaction aborted, and for this reason? */
bool rig_aborted(const struct bare *bare, enum octm_cause cause, uint64_t value);

/* The descriptor's POLLIN and POLLOUT, now. */
int rig_ready(const struct bare *bare);

struct octm_txn_info rig_txn(const struct bare *viewer, uint64_t id);

/* Wait until @count participants wait for this, and describe the last. */
struct octm_part_info rig_await(const struct bare *viewer, enum octm_waits waits, uint32_t count);
void rig_await_state(const struct bare *bare, enum octm_state state);
void rig_await_block(const struct bare *bare, enum octm_block_state block);
void rig_await_sleep(pid_t tid);
void rig_pause(void);

/* A child that dies with its parent. It parks, by stopping, wherever the parent is to act. */
pid_t rig_fork(void);
void rig_park(void);
bool rig_parked(pid_t child);

/* Let it go on. The second returns its exit status, or 128 and its signal. */
bool rig_resume(pid_t child);
int rig_reap(pid_t child);
void rig_kill(pid_t child);

/* A thread that does one thing that may wait. Finishing joins it and gives the result. */
struct job;
struct job *job_run(int64_t (*work)(void *arg), void *arg);
struct job *job_load(const struct bare *bare, uint64_t page);
struct job *job_store(const struct bare *bare, uint64_t page, int64_t value);
struct job *job_call(const struct bare *bare, unsigned long request, const void *arg);
pid_t job_tid(const struct job *job);
void job_signal(const struct job *job, int number);
int64_t job_finish(struct job *job);

#define JOB(bare, name, type, ...) \
	job_call(bare, OCTM_IOC_##name, &(struct octm_##type){ __VA_ARGS__ })

/* Make a handler for SIGUSR1 that only counts. */
void rig_catch_signal(int flags);
int rig_signals_caught(void);

#endif
