/* SPDX-License-Identifier: MIT */
/* What the commands of octmctl share. A helper that cannot do its job says why and exits. */
#ifndef OCTMCTL_H
#define OCTMCTL_H

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/types.h>

#include <octm.h>
#include <otm.h>

#define ARRAY_SIZE(array)	(sizeof(array) / sizeof((array)[0]))
#define NS_PER_MS		UINT64_C(1000000)
#define NS_PER_S		UINT64_C(1000000000)
#define CHUNK_SIZE		((size_t)256 * 1024)	/* of one read or write of a stream */

/* From 124 up they mean what they do for timeout(1) and the shell. */
enum status {
	STATUS_OK		= 0,
	STATUS_FAILED		= 1,
	STATUS_USAGE		= 2,
	STATUS_NO_TXN		= 3,
	STATUS_NO_DEVICE	= 4,
	STATUS_TIMEOUT		= 124,
	STATUS_ABORTED		= OTM_EXIT_ABORTED,
	STATUS_CANNOT_RUN	= 126,
	STATUS_NOT_FOUND	= 127,
	STATUS_SIGNAL		= 128,
};

/* A command line. The first operand is FILE. */
struct args {
	const char *operands[3];
	char **program;			/* what follows "--", for atomic */
	uint64_t timeout;		/* in nanoseconds; 0 for none */
	uint64_t count;			/* 0 for no limit */
	int64_t value;
	bool json;
	bool hold;
	bool no_join;
};

int cmd_create(const struct args *args);
int cmd_get(const struct args *args);
int cmd_set(const struct args *args);
int cmd_read(const struct args *args);
int cmd_write(const struct args *args);
int cmd_dump(const struct args *args);
int cmd_restore(const struct args *args);
int cmd_atomic(const struct args *args);
int cmd_ps(const struct args *args);
int cmd_commit(const struct args *args);
int cmd_abort(const struct args *args);
int cmd_watch(const struct args *args);
int cmd_stats(const struct args *args);
int cmd_doctor(const struct args *args);

/* number.c: @what names the operand or option in a refusal. */
uint64_t parse_size(const char *what, const char *text);
int64_t parse_value(const char *what, const char *text);
uint64_t parse_positive(const char *what, const char *text);
uint64_t parse_duration(const char *what, const char *text);

/* text.c */
void say(const char *format, ...) __attribute__((format(printf, 1, 2)));
void die(int status, const char *format, ...) __attribute__((format(printf, 2, 3), noreturn));
_Noreturn void die_of_output(void);
_Noreturn void die_of_signal(int number);
void flush_output(void);
int put_text(FILE *stream, const char *text);
void put_json_string(const char *text);
void put_json_page(uint64_t offset);
void put_page(uint64_t offset);
const char *describe_reason(uint32_t cause, uint64_t value);
void *must(void *allocation);

/* target.c */
enum access {
	ACCESS_OBSERVE,			/* needs only the right to read */
	ACCESS_LOAD,			/* a member inside "atomic", and otherwise an observer */
	ACCESS_STORE,			/* a member inside "atomic", and otherwise plain */
	ACCESS_STORE_ALONE,		/* the same, but never joining by a page */
	ACCESS_OPERATE,			/* a writer, outside even the transaction around it */
};

/* The region that a command works on. */
struct target {
	const char *path;
	struct otm_region *region;
	uint64_t size;
	int file;
	bool inside;			/* a member of the transaction around this program */
};

struct extent {
	uint64_t start, end;
};

typedef int block_fn(const struct target *target, void *arg);

void require_device(void);
void target_open(struct target *target, const char *path, enum access access);
void target_close(const struct target *target);
_Noreturn void target_fail(const struct target *target, int error);
void target_check_range(const struct target *target, uint64_t offset, uint64_t length);
int target_call(const struct target *target, unsigned long request, const void *arg);
int target_run_block(const struct target *target, uint64_t deadline, block_fn *body, void *arg);
bool target_next_data(const struct target *target, struct extent *extent, uint64_t end);
uint64_t deadline_after(uint64_t timeout);

/* child.c */
struct pids {
	pid_t *pids;
	size_t count;
};

struct child {
	pid_t pid;			/* 0 once it has been reaped */
	int wait_status;
	int signals;			/* a signalfd */
	int interruption;		/* the signal that told octmctl to end, or 0 */
	struct pids spared;		/* children that octmctl had before this one */
};

void child_start(struct child *child, char **program);
bool child_poll(struct child *child, int fd, uint64_t deadline);
void child_end_all(struct child *child);

#endif
