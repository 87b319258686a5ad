/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_LOCKDEP_H
#define SHIM_LINUX_LOCKDEP_H

#include <linux/kernel.h>
#include <linux/mutex.h>

#define lockdep_assert_held(lock) shim_assert(shim_mutex_held(lock))

#endif
