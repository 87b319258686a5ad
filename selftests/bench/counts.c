// SPDX-License-Identifier: MIT
/*
 * The module's counts for this process and its helpers. On these paths libotm makes
 * no system call but its ioctls.
 */

#include <glob.h>
#include <stdio.h>

#include "bench.h"

static pid_t pids[32];
static size_t nr_pids;

void counting_add(pid_t pid)
{
	if (nr_pids < COUNT(pids))
		pids[nr_pids++] = pid;
}

static void add_fdinfo(struct counts *counts, const char *path)
{
	FILE *file = fopen(path, "r");
	char line[128];
	double value;

	while (file && fgets(line, sizeof(line), file)) {
		if (sscanf(line, "octm-ioctls: %lf", &value) == 1)
			counts->syscalls += value;
		else if (sscanf(line, "octm-faults: %lf", &value) == 1)
			counts->faults += value;
		else if (sscanf(line, "octm-revocations: %lf", &value) == 1)
			counts->revocations += value;
	}
	if (file)
		fclose(file);
}

static struct counts module_counts(void)
{
	struct counts counts = { 0 };

	for (size_t i = 0; i < nr_pids; i++) {
		char pattern[64];
		glob_t found;

		snprintf(pattern, sizeof(pattern), "/proc/%d/fdinfo/*", pids[i]);
		if (glob(pattern, 0, NULL, &found))
			continue;
		for (size_t j = 0; j < found.gl_pathc; j++)
			add_fdinfo(&counts, found.gl_pathv[j]);
		globfree(&found);
	}
	return counts;
}

struct counts count_run(const struct bench_case *self, void *state)
{
	struct counts before = module_counts(), after;

	self->run(state, self->count);
	after = module_counts();
	return (struct counts){
		(after.syscalls - before.syscalls) / self->count,
		(after.faults - before.faults) / self->count,
		(after.revocations - before.revocations) / self->count,
	};
}
