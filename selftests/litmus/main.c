// SPDX-License-Identifier: MIT
/* octm-litmus FILE...: replay each script against the module, and print TAP. */

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "litmus.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

/* Returns 1 for a step that gave its result, 0 for no step, or -1. */
static int replay_line(struct cast *cast, const char *path, size_t number, char *line, size_t length)
{
	const char *why = "not UTF-8 text; if it is UTF-16, save it as UTF-8";
	char actual[RESULT_SIZE];
	struct step step;
	int ret = -1;

	if (strlen(line) == length) {
		if (number == 1 && !strncmp(line, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)))
			line += strlen(BYTE_ORDER_MARK);
		ret = parse_step(line, &step, &why);
	}
	if (ret < 0)
		printf("# %s:%zu: %s\n", path, number, why);
	if (ret <= 0)
		return ret;
	cast_perform(cast, &step, actual);
	if (!strcmp(actual, step.expected))
		return 1;
	printf("# %s:%zu: expected '%s', actual '%s'\n", path, number, step.expected, actual);
	return -1;
}

static bool replay(struct cast *cast, const char *path, FILE *script)
{
	size_t room = 0, number = 0, steps = 0;
	char *line = NULL;
	ssize_t length;
	int ret = 0;

	while (ret >= 0 && (length = getline(&line, &room, script)) >= 0) {
		ret = replay_line(cast, path, ++number, line, length);
		steps += ret > 0;
	}
	if (ferror(script))
		printf("# %s: %s\n", path, strerror(errno));
	else if (ret >= 0 && !steps)
		printf("# %s: it has no steps\n", path);
	free(line);
	return ret >= 0 && steps && !ferror(script);
}

static bool run(const char *path)
{
	FILE *script = fopen(path, "r");
	bool passed = false;
	struct cast cast;
	int err;

	if (!script) {
		printf("# %s: %s\n", path, strerror(errno));
		return false;
	}
	err = cast_open(&cast);
	if (err) {
		printf("# cannot use /dev/octm: %s\n", strerror(-err));
	} else {
		passed = replay(&cast, path, script);
		cast_close(&cast);
	}
	fclose(script);
	return passed;
}

int main(int argc, char **argv)
{
	int failed = 0;

	if (argc < 2 || argv[1][0] == '-') {
		bool asked = argc == 2 && !strcmp(argv[1], "--help");

		fputs("Usage: octm-litmus FILE...\nReplay litmus scripts against /dev/octm.\n",
		      asked ? stdout : stderr);
		return asked ? 0 : 2;
	}
	setvbuf(stdout, NULL, _IOLBF, 0);
	printf("TAP version 13\n1..%d\n", argc - 1);
	for (int i = 1; i < argc; i++) {
		bool passed = run(argv[i]);

		printf("%s %d %s\n", passed ? "ok" : "not ok", i, argv[i]);
		failed |= !passed;
	}
	return failed;
}
