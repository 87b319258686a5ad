/* SPDX-License-Identifier: MIT */
/* What the suites of the communication objects share, on top of the stage. */
#ifndef TALK_H
#define TALK_H

#include "stage.h"

/* A child that has fallen asleep in retry. */
pid_t talk_sleeper(void (*run)(void));

/* Start @count children, each with its own talk_seat from 0; later, see all exit with 0. */
extern int talk_seat;
void talk_start(pid_t *pids, int count, void (*run)(void));
void talk_finish(const pid_t *pids, int count);

/* Zeroed memory that children share, and that no abort or rewind touches. */
void *talk_shared(size_t size);

/* Sleep until killed, having told the parent. */
_Noreturn void talk_linger(void);

/*
 * In a child: let SIGUSR1 interrupt waits. Its handler tells the parent and waits to hear
 * back, so the parent can act between a wait's failure and the withdrawal that follows.
 * talk_interrupt() returns once the child is in the handler.
 */
void talk_allow_interruption(void);
void talk_interrupt(pid_t pid);

/* Run @body in a transaction that then aborts with the value 7. */
void talk_and_abort(otm_body_fn *body);

/* Remember the region's committed bytes, and later check that they are the same. */
void talk_remember(void);
bool talk_is_unchanged(void);

#endif
