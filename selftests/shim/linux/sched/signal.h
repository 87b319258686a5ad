/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_SCHED_SIGNAL_H
#define SHIM_LINUX_SCHED_SIGNAL_H

#include <linux/types.h>

struct task_struct;

#define current NULL

/* The program provides this. */
bool fatal_signal_pending(const struct task_struct *task);

static inline void cond_resched(void)
{
}

#endif
