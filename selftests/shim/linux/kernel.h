/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_KERNEL_H
#define SHIM_LINUX_KERNEL_H

#include <linux/types.h>
#include <urcu/compiler.h>

#define container_of	caa_container_of
#define ARRAY_SIZE	CAA_ARRAY_SIZE
#define likely		caa_likely
#define unlikely	caa_unlikely

#define shim_pick(a, op, b) ({			\
	typeof(a) _a = (a);			\
	typeof(b) _b = (b);			\
						\
	_a op _b ? _a : _b;			\
})
#define min(a, b) shim_pick(a, <, b)
#define max(a, b) shim_pick(a, >, b)

#define swap(a, b) do {				\
	typeof(a) _old = (a);			\
						\
	(a) = (b);				\
	(b) = _old;				\
} while (0)

/* Print the message and abort. */
_Noreturn void shim_fail(const char *file, int line, const char *text);

/* A function, so that coverage counts no branch for a check that must never fail. */
static inline bool shim_check(bool holds, const char *file, int line, const char *text)
{
	if (!holds)
		shim_fail(file, line, text);
	return false;
}

#define shim_assert(condition)	shim_check(condition, __FILE__, __LINE__, #condition)
#define WARN_ON(condition)	shim_assert(!(condition))

#endif
