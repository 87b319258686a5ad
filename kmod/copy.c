// SPDX-License-Identifier: GPL-2.0
/*
 * Copying and comparing pages, which is most of what a block costs. The
 * architecture's copy_page() is best on most hardware, but may be a string
 * instruction that an emulator runs a word at a time. So, as for RAID
 * checksums, the module times both ways when it loads.
 */

#include <linux/mm.h>
#include <linux/timekeeping.h>

#include "module.h"

#define OCTM_COPY_STRIDE	64	/* words */
#define OCTM_COPY_TRIALS	32

static bool octm_copy_by_words __ro_after_init;

/* The marked accesses keep the compiler from turning this back into memcpy(). */
static void octm_copy_words(unsigned long *to, const unsigned long *from)
{
	const unsigned long *end = from + PAGE_SIZE / sizeof(*from);
	int i;

	for (; from < end; from += OCTM_COPY_STRIDE, to += OCTM_COPY_STRIDE) {
#pragma GCC unroll 64
		for (i = 0; i < OCTM_COPY_STRIDE; i++)
			WRITE_ONCE(to[i], READ_ONCE(from[i]));
	}
}

void octm_host_frame_copy(struct page *to, struct page *from)
{
	if (octm_copy_by_words)
		octm_copy_words(page_address(to), page_address(from));
	else
		copy_page(page_address(to), page_address(from));
}

bool octm_host_frame_same(struct page *a, struct page *b)
{
	return !memcmp(page_address(a), page_address(b), PAGE_SIZE);
}

static u64 __init octm_copy_time(struct page *pages, bool by_words)
{
	u64 best = U64_MAX;
	int trial;

	octm_copy_by_words = by_words;
	for (trial = 0; trial < OCTM_COPY_TRIALS; trial++) {
		u64 start = ktime_get_ns();

		octm_host_frame_copy(pages, pages + 1);
		best = min(best, ktime_get_ns() - start);
	}
	return best;
}

void __init octm_copy_choose(void)
{
	struct page *pages = alloc_pages(GFP_KERNEL | __GFP_ZERO, 1);
	u64 by_words, by_arch;

	if (!pages)
		return;
	by_words = octm_copy_time(pages, true);
	by_arch = octm_copy_time(pages, false);
	octm_copy_by_words = by_words < by_arch;
	__free_pages(pages, 1);
}
