// SPDX-License-Identifier: MIT
/* octmctl: the command line, and the help. */

#include <ctype.h>
#include <fcntl.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "octmctl.h"

enum option_id { OPT_TIMEOUT, OPT_HOLD, OPT_NO_JOIN, OPT_JSON, OPT_COUNT, OPT_VALUE, NR_OPTIONS };

#define TAKES(name)	(1U << OPT_##name)
#define OPTION_BASE	256	/* above every short option */

static const struct {
	const char *name, *argument, *help;
} options[NR_OPTIONS] = {
	[OPT_TIMEOUT] = { "timeout", "T", "give up after T, such as 500ms or 2s" },
	[OPT_HOLD] = { "hold", NULL, "after COMMAND, wait for \"octmctl commit\"" },
	[OPT_NO_JOIN] = { "no-join", NULL, "wait for a transaction's end instead of joining it" },
	[OPT_JSON] = { "json", NULL, "print JSON" },
	[OPT_COUNT] = { "count", "N", "exit after N events" },
	[OPT_VALUE] = { "value", "N", "the value in the reason that members get (0)" },
};

struct command {
	const char *name;
	int (*run)(const struct args *args);
	const char *operands[3];
	unsigned int options;
	const char *summary, *details;
};

#define ABOUT_LOADS \
	"Inside \"octmctl atomic\" this sees the transaction's stores. Outside, it sees what\n" \
	"is committed, and neither joins nor waits.\n"
#define ABOUT_STORES \
	"Outside \"octmctl atomic\" this exits 0 only once the store is committed. If a\n" \
	"transaction claims the page, it joins that, waits, and stores again after an abort.\n"

static const struct command commands[] = {
	{ "create", cmd_create, { "FILE", "SIZE" }, 0, "make a region of zeros",
	  "FILE must not exist, and must be on tmpfs, such as /dev/shm. Its mode is 0600.\n" },
	{ "get", cmd_get, { "FILE", "OFFSET" }, 0, "print a signed 64-bit integer", ABOUT_LOADS },
	{ "set", cmd_set, { "FILE", "OFFSET", "VALUE" }, TAKES(TIMEOUT) | TAKES(NO_JOIN),
	  "store a signed 64-bit integer", ABOUT_STORES },
	{ "read", cmd_read, { "FILE", "OFFSET", "LENGTH" }, 0, "copy bytes to standard output",
	  ABOUT_LOADS },
	{ "write", cmd_write, { "FILE", "OFFSET" }, TAKES(TIMEOUT) | TAKES(NO_JOIN),
	  "store standard input, all or nothing", ABOUT_STORES },
	{ "dump", cmd_dump, { "FILE" }, 0, "copy a committed snapshot to standard output",
	  "It shows one instant and holds no writer up. In a file, holes stay holes.\n" },
	{ "restore", cmd_restore, { "FILE" }, TAKES(TIMEOUT),
	  "replace everything with standard input, all or nothing",
	  "The input must have the region's size. It waits for running transactions.\n" },
	{ "atomic", cmd_atomic, { "FILE" }, TAKES(TIMEOUT) | TAKES(HOLD),
	  "run COMMAND in a transaction",
	  "The octmctl calls and libotm programs that COMMAND starts take part. It commits\n"
	  "if COMMAND exits 0, and aborts if that fails or is killed, or if octmctl is. The\n"
	  "exit status is 0 on commit, 124 on timeout, 125 if something else aborted it,\n"
	  "and otherwise that of COMMAND.\n" },
	{ "ps", cmd_ps, { "FILE" }, TAKES(JSON), "list transactions and who waits for what",
	  "There is a row for each member, then one for each participant in no transaction.\n" },
	{ "commit", cmd_commit, { "FILE", "ID" }, 0, "release a held vote",
	  "The transaction commits at once, unless a primary has yet to vote.\n" },
	{ "abort", cmd_abort, { "FILE", "ID" }, TAKES(VALUE), "abort a transaction",
	  "Its pages are restored, and its members get the cause \"operator\".\n" },
	{ "watch", cmd_watch, { "FILE" }, TAKES(JSON) | TAKES(COUNT),
	  "stream begins, joins, merges, votes and outcomes",
	  "A join or merge names the page that caused it. With --json a line is an object.\n" },
	{ "stats", cmd_stats, { "FILE" }, TAKES(JSON), "print a region's counters",
	  "They count from when the region last had nobody attached.\n" },
	{ "doctor", cmd_doctor, { NULL }, 0, "say why /dev/octm cannot be used, and what to do",
	  "The exit status is 0 if it can be used, and otherwise 4.\n" },
};

static size_t count_operands(const struct command *command)
{
	size_t count = 0;

	while (count < ARRAY_SIZE(command->operands) && command->operands[count])
		count++;
	return count;
}

static bool runs_program(const struct command *command)
{
	return command->run == cmd_atomic;
}

static int put_synopsis(FILE *stream, const struct command *command, bool with_options)
{
	int width = fprintf(stream, "%s", command->name);
	size_t i;

	for (i = 0; i < count_operands(command); i++)
		width += fprintf(stream, " %s", command->operands[i]);
	for (i = 0; with_options && i < NR_OPTIONS; i++)
		if (command->options & 1U << i)
			width += fprintf(stream, " [--%s%s%s]", options[i].name,
					 options[i].argument ? " " : "", options[i].argument ?: "");
	if (runs_program(command))
		width += fprintf(stream, " -- COMMAND...");
	return width;
}

static void put_overview(FILE *stream)
{
	size_t i;

	fputs("Usage: octmctl COMMAND [OPTION]... [OPERAND]...\n"
	      "Use and inspect regions of transactional shared memory.\n\n", stream);
	for (i = 0; i < ARRAY_SIZE(commands); i++) {
		int width;

		fputs("  ", stream);
		width = put_synopsis(stream, &commands[i], false);
		fprintf(stream, "%*s%s\n", 27 - width, "", commands[i].summary);
	}
	fputs("\nNumbers: 4096, 0x1000, 64k, 64M, 1GiB, -5. Times: 500ms, 2s.\n"
	      "Exit status: 0 done, 1 failed, 2 bad usage, 3 no such transaction,\n"
	      "4 no usable device, 124 timed out, 125 aborted.\n"
	      "See \"octmctl COMMAND --help\", \"octmctl --version\" and octmctl(1).\n", stream);
}

static void put_help(const struct command *command)
{
	size_t i;

	fputs("Usage: octmctl ", stdout);
	put_synopsis(stdout, command, true);
	printf("\n%c%s.\n\n%s\n", toupper(*command->summary), command->summary + 1,
	       command->details);
	for (i = 0; i < NR_OPTIONS; i++)
		if (command->options & 1U << i)
			printf("  --%s %-*s %s\n", options[i].name, 9 - (int)strlen(options[i].name),
			       options[i].argument ?: "", options[i].help);
	puts("  --help       print this");
}

/* After a message that says what is wrong. */
static void __attribute__((noreturn)) exit_with_usage(const struct command *command)
{
	fputs("Usage: octmctl ", stderr);
	put_synopsis(stderr, command, true);
	fputc('\n', stderr);
	exit(STATUS_USAGE);
}

static void __attribute__((noreturn)) finish(int status)
{
	flush_output();
	/* Some file systems report a failed write only now. */
	if (fclose(stdout))
		die_of_output();
	exit(status);
}

static void parse_option(const struct command *command, int argc, char **argv, struct args *args)
{
	struct option known[NR_OPTIONS + 2] = { { "help", no_argument, NULL, 'h' } };
	const char *word = argv[optind];
	int count = 1, i;

	for (i = 0; i < NR_OPTIONS; i++)
		if (command->options & 1U << i)
			known[count++] = (struct option){
				.name = options[i].name,
				.has_arg = options[i].argument ? required_argument : no_argument,
				.val = OPTION_BASE + i,
			};

	switch (getopt_long(argc, argv, "+:h", known, NULL)) {
	case OPTION_BASE + OPT_TIMEOUT:
		args->timeout = parse_duration("--timeout", optarg);
		break;
	case OPTION_BASE + OPT_HOLD:
		args->hold = true;
		break;
	case OPTION_BASE + OPT_NO_JOIN:
		args->no_join = true;
		break;
	case OPTION_BASE + OPT_JSON:
		args->json = true;
		break;
	case OPTION_BASE + OPT_COUNT:
		args->count = parse_positive("--count", optarg);
		break;
	case OPTION_BASE + OPT_VALUE:
		args->value = parse_value("--value", optarg);
		break;
	case 'h':
		put_help(command);
		finish(STATUS_OK);
	case ':':
		say("option '%s' needs a value", word);
		exit_with_usage(command);
	default:
		say("%s has no option '%s'", command->name, word);
		exit_with_usage(command);
	}
}

/* A negative number is an operand. */
static bool is_option(const char *word)
{
	return word[0] == '-' && word[1] && word[1] != '.' && !isdigit((unsigned char)word[1]);
}

/* Options may stand anywhere before "--". */
static void parse(const struct command *command, int argc, char **argv, struct args *args)
{
	size_t wanted = count_operands(command), count = 0;
	bool past_options = false;

	while (optind < argc && !args->program) {
		if (!past_options && !strcmp(argv[optind], "--")) {
			past_options = true;
			optind++;
			if (runs_program(command))
				args->program = &argv[optind];
		} else if (!past_options && is_option(argv[optind])) {
			parse_option(command, argc, argv, args);
		} else if (count < wanted) {
			args->operands[count++] = argv[optind++];
		} else {
			say("unexpected operand '%s'%s", argv[optind],
			    runs_program(command) ? "; put -- before COMMAND" : "");
			exit_with_usage(command);
		}
	}
	if (count < wanted || (runs_program(command) && (!args->program || !*args->program))) {
		say("%s needs %s", command->name,
		    count < wanted ? command->operands[count] : "-- COMMAND");
		exit_with_usage(command);
	}
}

static const struct command *find_command(const char *name)
{
	size_t i;

	for (i = 0; i < ARRAY_SIZE(commands); i++)
		if (!strcmp(name, commands[i].name))
			return &commands[i];
	die(STATUS_USAGE, "unknown command '%s'; see \"octmctl --help\"", name);
}

/*
 * If a standard descriptor is closed, the region would get its number, and a
 * message would be written into it. The stand-ins fail as closed ones do.
 */
static void occupy_standard_descriptors(void)
{
	int fd;

	for (fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0 && open("/", O_PATH | O_CLOEXEC) != fd)
			exit(STATUS_FAILED);
}

int main(int argc, char **argv)
{
	const struct command *command;
	struct args args = { 0 };

	occupy_standard_descriptors();
	/* Whole lines, since a COMMAND shares the stream. */
	setvbuf(stderr, NULL, _IOLBF, 0);
	if (argc < 2) {
		put_overview(stderr);
		return STATUS_USAGE;
	}
	if (!strcmp(argv[1], "--version")) {
		puts("octmctl " OTM_VERSION);
		finish(STATUS_OK);
	}
	if (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h") || !strcmp(argv[1], "help")) {
		if (argc > 2)
			put_help(find_command(argv[2]));
		else
			put_overview(stdout);
		finish(STATUS_OK);
	}
	command = find_command(argv[1]);
	parse(command, argc - 1, argv + 1, &args);
	finish(command->run(&args));
}
