/* SPDX-License-Identifier: GPL-2.0 */
/* The size of the simulated world. A set of pages is a u64. */
#ifndef SIZES_H
#define SIZES_H

#define NR_PAGES	40
#define NR_PARTS	6
#define NR_THREADS	2	/* of a participant */
#define NR_TXNS		12	/* running at once, counted unmerged */
#define MAX_DEPTH	3	/* of branches */

#define for_each_page_in(index, set)						\
	for (u64 _left = (set); _left && ((index) = __builtin_ctzll(_left), true);	\
	     _left &= _left - 1)

#endif
