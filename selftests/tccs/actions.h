/* SPDX-License-Identifier: MIT */
/* The body of every function in a skeleton that is filled in: count the calls that last. */
#include <stdio.h>

static void count_call(const char *name)
{
	unsigned int count;

	if (otm_read(tccs_region, 0, &count, sizeof(count)))
		return;
	count++;
	if (!otm_write(tccs_region, 0, &count, sizeof(count)))
		printf("%s %u\n", name, count);
}
