// SPDX-License-Identifier: MIT
/*
 * A user's program, built against an installed libotm with pkg-config's flags alone.
 * Usage: program fill|check|rewind FILE
 * Each command ends by printing the path of the libotm that it ran, if that is shared.
 */

#include <octm.h>
#include <otm.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define SIZE	(1 << 20)
#define WORDS	(SIZE / sizeof(uint64_t))

#define REQUIRE(condition) require(condition, #condition)

static int claimed[2], joined[2];
static int loads;

static void require(int holds, const char *text)
{
	if (holds)
		return;
	fprintf(stderr, "program: false: %s\n", text);
	exit(1);
}

static uint64_t pattern(size_t index)
{
	return (index + 1) * 0x9e3779b97f4a7c15;
}

static int store_pattern(struct otm_region *region, void *arg)
{
	uint64_t *words = otm_base(region);

	for (size_t i = 0; i < WORDS; i++)
		words[i] = pattern(i);
	return 0;
}

static int erase_and_die(struct otm_region *region, void *arg)
{
	memset(otm_base(region), 0, SIZE);
	return raise(SIGKILL);
}

static int erase_and_abort(struct otm_region *region, void *arg)
{
	char byte = 0;

	memset(otm_base(region), 0, SIZE);
	REQUIRE(write(claimed[1], &byte, 1) == 1);
	REQUIRE(read(joined[0], &byte, 1) == 1);
	return otm_abort(region, 0);
}

static pid_t start_transaction(struct otm_region *region, otm_body_fn *body)
{
	pid_t child = fork();

	REQUIRE(child >= 0);
	if (!child)
		_exit(otm_atomic(region, body, NULL, NULL) < 0);
	return child;
}

static void fill(struct otm_region *region)
{
	int status;

	REQUIRE(otm_atomic(region, store_pattern, NULL, NULL) == 0);
	REQUIRE(waitpid(start_transaction(region, erase_and_die), &status, 0) > 0);
	REQUIRE(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}

static int load_first_word(struct otm_region *region, void *arg)
{
	const volatile uint64_t *words = otm_base(region);
	const uint64_t word = words[0];

	loads++;
	if (!word)
		REQUIRE(write(joined[1], "", 1) == 1);
	return word == pattern(0);
}

/* Rewinding jumps between stack frames, which a distribution's hardening flags could upset. */
static void rewind_joiner(struct otm_region *region)
{
	pid_t child;
	char byte;

	REQUIRE(!pipe(claimed) && !pipe(joined));
	child = start_transaction(region, erase_and_abort);
	close(claimed[1]);
	REQUIRE(read(claimed[0], &byte, 1) == 1);
	REQUIRE(otm_scope(region, load_first_word, NULL) == 1);
	REQUIRE(loads == 2);
	REQUIRE(waitpid(child, NULL, 0) == child);
}

static void check(struct otm_region *region)
{
	const uint64_t *words = otm_base(region);
	struct octm_info info;

	REQUIRE(!ioctl(otm_fd(region), OCTM_IOC_INFO, &info) && info.size == SIZE);
	for (size_t i = 0; i < WORDS; i++)
		REQUIRE(words[i] == pattern(i));
}

static void print_library(void)
{
	FILE *maps = fopen("/proc/self/maps", "r");
	char line[512];

	REQUIRE(!!maps);
	while (fgets(line, sizeof(line), maps)) {
		if (strstr(line, "/libotm.so")) {
			fputs(strchr(line, '/'), stdout);
			break;
		}
	}
	fclose(maps);
}

int main(int argc, char **argv)
{
	struct otm_region *region;

	REQUIRE(argc == 3);
	if (otm_open(argv[2], SIZE, strcmp(argv[1], "fill") ? 0 : OTM_CREATE, &region)) {
		fprintf(stderr, "program: %s\n", otm_open_error());
		return 2;
	}
	if (!strcmp(argv[1], "fill"))
		fill(region);
	else if (!strcmp(argv[1], "rewind"))
		rewind_joiner(region);
	else
		REQUIRE(!strcmp(argv[1], "check"));
	check(region);
	print_library();
	return !!otm_close(region);
}
