// SPDX-License-Identifier: GPL-2.0
/* Run seeded histories through the core and the model, or save them for the fuzzer to start from. */

#include <err.h>
#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "count.h"
#include "driver.h"

#define HISTORY_BYTES 4096

static const char *program;
static unsigned long seed;
static bool running, saving;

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

static void save(const u8 *bytes, size_t size)
{
	char name[32];
	FILE *file;

	snprintf(name, sizeof(name), "seed-%lu", seed);
	file = fopen(name, "w");
	if (!file || fwrite(bytes, 1, size, file) != size || fclose(file))
		err(1, "%s", name);
}

static unsigned long run_seed(void)
{
	unsigned short state[3] = { seed >> 16, seed, seed * 40503 };
	u8 bytes[HISTORY_BYTES];

	for (size_t i = 0; i < sizeof(bytes); i++)
		bytes[i] = nrand48(state) >> 23;
	if (!saving)
		return driver_run(bytes, sizeof(bytes));
	save(bytes, sizeof(bytes));
	return 0;
}

int main(int argc, char **argv)
{
	unsigned long first, count, steps = 0;

	program = argv[0];
	driver_traces = argc > 1 && !strcmp(argv[1], "--trace");
	saving = argc > 1 && !strcmp(argv[1], "--save");
	if (argc != 3 + driver_traces + saving || !parse_count(argv[argc - 2], &first) ||
	    !parse_count(argv[argc - 1], &count)) {
		fprintf(stderr, "usage: %s [--trace | --save] FIRST_SEED COUNT\n", program);
		return 2;
	}

	__sanitizer_set_death_callback(name_seed);
	running = !saving;
	for (seed = first; seed - first < count; seed++)
		steps += run_seed();
	running = false;
	printf("%lu histories, %lu steps\n", count, steps);
	return 0;
}
