/* SPDX-License-Identifier: GPL-2.0 */
/* A sorted list, where the kernel has a tree. Each insertion allocates, and so can fail. */
#ifndef SHIM_LINUX_XARRAY_H
#define SHIM_LINUX_XARRAY_H

#include <linux/gfp.h>

struct xarray {
	struct xa_entry *first;
};

#define XA_FLAGS_ACCOUNT	1U
#define DEFINE_XARRAY(name)	struct xarray name

void xa_init_flags(struct xarray *xa, unsigned int flags);
void xa_destroy(struct xarray *xa);
void *xa_load(struct xarray *xa, unsigned long index);
int xa_insert(struct xarray *xa, unsigned long index, void *value, gfp_t gfp);
void *xa_erase(struct xarray *xa, unsigned long index);

/* The first value at @from or above, and its index; or NULL. */
void *shim_xa_next(struct xarray *xa, unsigned long from, unsigned long *index);

#define xa_for_each(xa, index, value)				\
	for ((value) = shim_xa_next(xa, 0, &(index)); (value);	\
	     (value) = shim_xa_next(xa, (index) + 1, &(index)))

#endif
