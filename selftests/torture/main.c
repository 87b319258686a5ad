// SPDX-License-Identifier: MIT
/* Options, the check of the module's memory, and the verdict. */

#include <ctype.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "torture.h"

#define MEMORY_FILE	"/sys/class/misc/octm/memory"
#define DEFAULT_SECONDS	10

static const char usage[] =
	"Usage: octm-torture [OPTION]...\n"
	"Run transfers, queues, allocation and RPC under random SIGKILL, SIGSTOP, exec and\n"
	"aborts, while an observer checks what is committed. Nothing else may use the module.\n"
	"\n"
	"  --seconds N    stop after N seconds (10, unless --kills is given)\n"
	"  --kills N      stop after N kills\n"
	"  --seed S       for the random choices; the scheduler makes its own (1)\n"
	"  --workers N    from 8 to 64 (8)\n"
	"  --patience N   it is a stall to wait at least N seconds for progress (60)\n"
	"  --no-rollback  the control: transfers under a robust mutex, without the module\n"
	"\n"
	"The status is 0 without violations, 1 with, and 2 if the run could not be made.\n";

static uint64_t number(const char *name, uint64_t min, uint64_t max)
{
	uint64_t value;
	char *end;

	errno = 0;
	value = strtoull(optarg, &end, 10);
	if (isdigit((unsigned char)*optarg) && !errno && !*end && value >= min && value <= max)
		return value;
	fprintf(stderr, "octm-torture: --%s needs a number from %" PRIu64 " to %" PRIu64
		", not '%s'\n", name, min, max, optarg);
	exit(2);
}

/* A worker that has called exec takes its seat again, at a new address. */
static void __attribute__((noreturn)) resume(int board_file)
{
	board_map(board_file);
	world_open(0);
	for (uint32_t i = 0; i < board->config.workers; i++)
		if (board->seats[i].pid == getpid())
			worker_main(i);
	die("--resume is for workers", 0);
}

static struct config parse(int argc, char **argv)
{
	static const struct option options[] = {
		{ "seconds", required_argument, NULL, 't' },
		{ "kills", required_argument, NULL, 'k' },
		{ "seed", required_argument, NULL, 's' },
		{ "workers", required_argument, NULL, 'w' },
		{ "patience", required_argument, NULL, 'p' },
		{ "no-rollback", no_argument, NULL, 'n' },
		{ "resume", required_argument, NULL, 'r' },
		{ "help", no_argument, NULL, 'h' },
		{ 0 },
	};
	struct config config = { .seed = 1, .workers = MIN_WORKERS, .patience = 60 };
	int option;

	while ((option = getopt_long(argc, argv, "h", options, NULL)) != -1) {
		switch (option) {
		case 't':
			config.seconds = number("seconds", 1, UINT32_MAX);
			break;
		case 'k':
			config.kills = number("kills", 1, UINT32_MAX);
			break;
		case 's':
			config.seed = number("seed", 0, UINT64_MAX);
			break;
		case 'w':
			config.workers = number("workers", MIN_WORKERS, MAX_WORKERS);
			break;
		case 'p':
			config.patience = number("patience", 1, UINT32_MAX);
			break;
		case 'n':
			config.no_rollback = true;
			break;
		case 'r':
			resume((int)number("resume", 0, INT32_MAX));
		case 'h':
			fputs(usage, stdout);
			exit(0);
		default:
			die("see --help", 0);
		}
	}
	if (optind < argc)
		die("it takes options only; see --help", 0);
	if (!config.seconds && !config.kills)
		config.seconds = DEFAULT_SECONDS;
	return config;
}

static long long module_memory(void)
{
	FILE *file = fopen(MEMORY_FILE, "re");
	char line[32];

	if (!file || !fgets(line, sizeof(line), file))
		die(MEMORY_FILE, -errno);
	fclose(file);
	return strtoll(line, NULL, 10);
}

/* The kernel may put off the last close of a dead process's descriptor. */
static void check_memory(long long start)
{
	long long now = module_memory();

	for (uint64_t naps = 0; now > start && naps < 100 * board->config.patience; naps++) {
		nap_us(10000);
		now = module_memory();
	}
	if (now > start)
		violation("the module has kept %lld bytes", now - start);
	printf("module memory: %lld bytes at the start, %lld at the end\n", start, now);
}

int main(int argc, char **argv)
{
	const struct config config = parse(argc, argv);
	uint64_t began = otm_after_ns(0);
	long long memory = 0;
	struct tally tally;
	char diagnosis[512];

	board_create(&config);
	if (config.no_rollback)
		control_init();
	else if (otm_diagnose(diagnosis, sizeof(diagnosis)))
		die(diagnosis, 0);
	else
		memory = module_memory();
	tally = supervise();
	if (!config.no_rollback)
		check_memory(memory);

	printf("seed %" PRIu64 ", %.1f s: %" PRIu64 " kills in mid-job, %" PRIu64 " execs, %" PRIu64
	       " stops, %" PRIu64 " aborts by id\n", config.seed,
	       (double)(otm_after_ns(0) - began) / 1e9, tally.kills_at_work, board->execs,
	       tally.stops, tally.operator_aborts);
	for (int kind = 0; kind < NR_JOB_KINDS; kind++)
		printf("%" PRIu64 " %s, ", board->commits[kind], job_names[kind]);
	printf("%" PRIu64 " undone; %" PRIu64 " observations\n", board->aborts,
	       board->observations);
	printf("%" PRIu64 " kills, %" PRIu64 " commits, %" PRIu64 " violations\n", tally.kills,
	       total_commits(), board->violations);
	return board->violations > 0;
}
