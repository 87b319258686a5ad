// SPDX-License-Identifier: GPL-2.0
/* Run seeded histories through the core and the model. */

#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "count.h"
#include "driver.h"

#define HISTORY_BYTES 4096

static const char *program;
static unsigned long seed;
static bool running;

/* Make a failed check end as a sanitizer's report does, with a stack and the seed. */
const char *__asan_default_options(void)
{
	return "handle_abort=1";
}

static void name_seed(void)
{
	fflush(stdout);
	if (running)
		fprintf(stderr, "seed %lu failed; to see its steps: %s --trace %lu 1\n", seed,
			program, seed);
}

static unsigned long run_seed(void)
{
	unsigned short state[3] = { seed >> 16, seed, seed * 40503 };
	u8 bytes[HISTORY_BYTES];

	for (size_t i = 0; i < sizeof(bytes); i++)
		bytes[i] = nrand48(state) >> 23;
	return driver_run(bytes, sizeof(bytes));
}

int main(int argc, char **argv)
{
	unsigned long first, count, steps = 0;

	program = argv[0];
	driver_traces = argc > 1 && !strcmp(argv[1], "--trace");
	argv += 1 + driver_traces;
	if (argc != 3 + driver_traces || !parse_count(argv[0], &first) ||
	    !parse_count(argv[1], &count)) {
		fprintf(stderr, "usage: %s [--trace] FIRST_SEED COUNT\n", program);
		return 2;
	}

	__sanitizer_set_death_callback(name_seed);
	running = true;
	for (seed = first; seed - first < count; seed++)
		steps += run_seed();
	running = false;
	printf("%lu histories, %lu steps\n", count, steps);
	return 0;
}
