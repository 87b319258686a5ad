// SPDX-License-Identifier: MIT
/* Outcomes as text. */

#include <err.h>
#include <stdlib.h>
#include <string.h>

#include "term.h"

void *tccs_resize(void *array, size_t count, size_t size)
{
	array = reallocarray(array, count ? count : 1, size);
	if (!array)
		errx(TCCS_FAILED, "out of memory");
	return array;
}

static int compare_names(const void *a, const void *b)
{
	return strcmp(*(const char *const *)a, *(const char *const *)b);
}

char *tccs_outcome(const struct tccs_term *terms, const unsigned int *choices, size_t count)
{
	size_t nr_names = 0, room = 8, size = sizeof("{}"), i;
	const char **names = tccs_resize(NULL, room, sizeof(*names));
	unsigned int guard;
	char *text, *end;

	for (i = 0; i < count; i++) {
		for (guard = choices[i]; guard; guard = terms[guard].rest) {
			if (terms[guard].kind != TCCS_OUTPUT || terms[guard].restricted)
				continue;
			if (nr_names == room) {
				room *= 2;
				names = tccs_resize(names, room, sizeof(*names));
			}
			names[nr_names++] = terms[guard].name;
			size += strlen(terms[guard].name) + 1;
		}
	}
	qsort(names, nr_names, sizeof(*names), compare_names);
	text = tccs_resize(NULL, size, 1);
	end = stpcpy(text, "{");
	for (i = 0; i < nr_names; i++)
		if (!i || strcmp(names[i - 1], names[i]) != 0)
			end = stpcpy(stpcpy(end, i ? " " : ""), names[i]);
	stpcpy(end, "}");
	free(names);
	return text;
}
