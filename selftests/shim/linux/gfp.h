/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_GFP_H
#define SHIM_LINUX_GFP_H

#include <linux/types.h>

#define GFP_KERNEL_ACCOUNT	1U
#define __GFP_RETRY_MAYFAIL	2U
#define __GFP_NOWARN		4U

/* The program provides these: zeroed memory for the shim's containers, or NULL. */
void *shim_alloc(size_t size);
void shim_free(void *object, size_t size);

#endif
