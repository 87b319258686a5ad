/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_BITOPS_H
#define SHIM_LINUX_BITOPS_H

#define BIT(n)		(1UL << (n))
#define BIT_ULL(n)	(1ULL << (n))
#define __ffs(word)	((unsigned long)__builtin_ctzl(word))
#define ffz(word)	__ffs(~(unsigned long)(word))
#define hweight32(word)	((unsigned int)__builtin_popcount(word))
#define hweight64(word)	((unsigned int)__builtin_popcountll(word))

#endif
