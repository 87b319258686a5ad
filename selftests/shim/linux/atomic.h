/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_ATOMIC_H
#define SHIM_LINUX_ATOMIC_H

#include <linux/types.h>
#include <urcu/uatomic.h>

/* Not liburcu's volatile accesses, which ThreadSanitizer would take for races. */
#define READ_ONCE(x)			__atomic_load_n(&(x), __ATOMIC_RELAXED)
#define WRITE_ONCE(x, value)		__atomic_store_n(&(x), value, __ATOMIC_RELAXED)
/* Its callers say what it pairs with. */
#define smp_load_acquire(p)		__atomic_load_n(p, __ATOMIC_ACQUIRE)
/* Likewise. */
#define smp_store_release(p, value)	__atomic_store_n(p, value, __ATOMIC_RELEASE)

typedef struct {
	long counter;
} atomic_long_t;

typedef struct {
	s64 counter;
} atomic64_t;

#define ATOMIC64_INIT(value)		{ value }
#define atomic64_inc_return(v)		uatomic_add_return(&(v)->counter, 1)
#define atomic_long_inc_return(v)	uatomic_add_return(&(v)->counter, 1)
#define atomic_long_inc(v)		uatomic_inc(&(v)->counter)
#define atomic_long_dec(v)		uatomic_dec(&(v)->counter)
#define atomic_long_read(v)		READ_ONCE((v)->counter)

#endif
