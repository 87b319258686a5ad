/* SPDX-License-Identifier: MIT */
/*
 * What the suites of libotm's constructs share: a fresh region for each test, a
 * rival whose steps a test makes one by one, children, and a record of what ran.
 */
#ifndef STAGE_H
#define STAGE_H

#include <errno.h>
#include <semaphore.h>
#include <signal.h>

#include <otm.h>

#include "bare.h"

/* Few bodies in a test need both of their parameters. */
#pragma GCC diagnostic ignored "-Wunused-parameter"

#define STAGE_PAGES 64

/* Ordinary shared memory, so no abort or rewind touches it. */
struct stage_notes {
	sem_t to_child, to_parent;
	int runs;			/* of a body */
	int compensations;
	struct otm_reason reason;	/* of the last compensation */
	char trace[64];
};

struct stage {
	int file;
	struct otm_region *region;
	struct bare rival;		/* the test's own process only */
	struct bare viewer;
	struct stage_notes *notes;
};

extern struct stage stage;

void stage_open(void);

/* The fixture of a suite. Its time limit only guards against a hang. */
#define STAGE_FIXTURE(name)						\
	FIXTURE(name) { int unused; };					\
	FIXTURE_SETUP(name) { stage_open(); }				\
	FIXTURE_TEARDOWN(name) { EXPECT_EQ(0, otm_close(stage.region)); }

#define STAGE_TEST(fixture, name) TEST_F_TIMEOUT(fixture, name, 300)

/* For bodies and children, where the harness's assertions cannot go. A failure aborts. */
#define MUST_EQ(expected, seen) \
	stage_must((int64_t)(expected), (int64_t)(seen), #seen, __FILE__, __LINE__)
#define MUST(condition) MUST_EQ(1, !!(condition))

void stage_must(int64_t expected, int64_t seen, const char *text, const char *file, int line);

/* A page's first word: in the calling thread's mapping, or its committed value. */
volatile int64_t *stage_word(uint64_t page);
int64_t stage_committed(uint64_t page);

/* The counters, with the calling thread as the participant. */
struct octm_stats stage_stats(void);

/* Append to the trace. stage_mark_string() is a handler whose argument is the text. */
void stage_mark(const char *text);
void stage_mark_string(void *text);

/* A compensation that fills in the notes. */
otm_compensation_fn stage_compensate;

/* Bodies: count a run and add 1 to page 0; count a run and retry until page 0 is not 0. */
otm_body_fn stage_increment, stage_await_nonzero;

/* The rival begins a transaction and stores to a page; later it votes, or aborts. */
void stage_rival_claim(uint64_t page, int64_t value);
void stage_rival_store(uint64_t page, int64_t value);
void stage_rival_commit(void);
void stage_rival_abort(uint64_t value);

/* A child of fork() that exits with 0 when @run returns, and dies with its parent. */
pid_t stage_child(void (*run)(void));

/* The same for one that the test expects to die; @text gets its standard error. */
int stage_child_output(void (*run)(void), char *text, size_t size);

/* Wait for a child: its exit status, or its signal, negated. */
int stage_reap(pid_t pid);
void stage_kill(pid_t pid);

/* Order the steps of a parent and a child or thread. */
void stage_tell_child(void);
void stage_tell_parent(void);
void stage_hear_child(void);
void stage_hear_parent(void);

/* Wait until the thread waits for this in the module, and is asleep. */
void stage_await(pid_t tid, enum octm_waits waits);

/* A number from the thread's status file, such as "voluntary_ctxt_switches". */
long stage_status_field(pid_t tid, const char *name);

#endif
