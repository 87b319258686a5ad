/* SPDX-License-Identifier: MIT */
/* Every ioctl, with an argument that is well formed and never makes the call wait. */
#ifndef RIG_CALLS_H
#define RIG_CALLS_H

#include <stddef.h>

#include <octm.h>

enum rig_right { RIG_ANYONE, RIG_ATTACHED, RIG_WRITER };

struct rig_call {
	const char *name;
	unsigned int request;
	enum rig_right right;
	const void *arg;	/* NULL if the call has no input */
};

/* In the order of their numbers. */
extern const struct rig_call rig_calls[];
extern const size_t rig_nr_calls;

#endif
