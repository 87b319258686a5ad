/* SPDX-License-Identifier: MIT */
#ifndef OTM_SYNC_H
#define OTM_SYNC_H

#include <otm/region.h>

#endif
