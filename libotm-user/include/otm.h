/* SPDX-License-Identifier: MIT */
/*
 * libotm: open transactions on memory shared between processes.
 *
 * Know three things first:
 *
 * - otm_atomic() is all-or-nothing, but it does not isolate: its members see
 *   each other's stores and can race. otm_isolated() isolates.
 * - The unit is the page. Two variables on one page are one to OCTM.
 * - The calls in <otm/language.h> leave a body by longjmp() and may run it
 *   again, so no destructor runs. C++ and other languages use <otm/explicit.h>.
 *
 * Calls return a negative errno on failure and leave errno undefined.
 */
#ifndef OTM_H
#define OTM_H

#include <otm/region.h>
#include <otm/language.h>
#include <otm/explicit.h>
#include <otm/heap.h>
#include <otm/sync.h>

#endif
