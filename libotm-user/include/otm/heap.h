/* SPDX-License-Identifier: MIT */
#ifndef OTM_HEAP_H
#define OTM_HEAP_H

#include <otm/region.h>

#endif
