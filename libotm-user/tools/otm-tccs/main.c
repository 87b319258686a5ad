// SPDX-License-Identifier: MIT
/* otm-tccs: type-check, explore and run terms of TCCS^m. */

#include <err.h>
#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "commands.h"
#include "engine.h"

#define MAX_STATES 1000000000

static const struct command {
	const char *name;
	const char *options;	/* the values, in long_options[], of those that it takes */
	int (*call)(const struct tccs_program *program, const struct tccs_options *options);
} commands[] = {
	{ "check", "", NULL },
	{ "outcomes", "db", tccs_command_outcomes },
	{ "run", "snmrt", tccs_command_run },
	{ "skeleton", "", tccs_command_skeleton },
	{}
};

static const struct option long_options[] = {
	{ "dot", no_argument, NULL, 'd' },
	{ "states", required_argument, NULL, 'b' },
	{ "seed", required_argument, NULL, 's' },
	{ "runs", required_argument, NULL, 'n' },
	{ "steps", required_argument, NULL, 'm' },
	{ "race", no_argument, NULL, 'r' },
	{ "trace", no_argument, NULL, 't' },
	{ "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
	{}
};

static void usage(FILE *out)
{
	fprintf(out,
		"Usage: otm-tccs COMMAND FILE [OPTION]...\n"
		"Type-check, explore and run a term of TCCS^m. FILE may be - for standard input.\n"
		"\n"
		"  check FILE      say which rule the term breaks, if any\n"
		"  outcomes FILE   print every outcome, without the module\n"
		"    --dot           print the graph of states instead, for Graphviz\n"
		"    --states N      explore at most N states (%d)\n"
		"  run FILE        run the term on /dev/octm and print its outcome\n"
		"    --seed S        the first run's seed (1)\n"
		"    --runs N        make N runs, with the seeds S, S + 1, ... (1)\n"
		"    --steps N       give a run up after N moves (%d)\n"
		"    --race          let the processes race instead of taking turns\n"
		"    --trace         show synchronisations, joins, merges, commits and aborts\n"
		"  skeleton FILE   print a C program on libotm that runs the term\n"
		"\n"
		"Terms: P | Q,  P + Q,  a.P,  'a.P,  tau.P,  co.P,  rec X.P,  P \\ {a, b},  0,  X,\n"
		"(P),  [[ P |> Q ]]\n"
		"Exit status: 0; 1 if the term is not well formed; 2 on a failure; 3 at a bound.\n",
		TCCS_DEFAULT_STATES, TCCS_DEFAULT_STEPS);
}

static uint64_t number(const char *option, uint64_t least, uint64_t most)
{
	uint64_t value;
	char *end;

	errno = 0;
	value = strtoull(optarg, &end, 10);
	if (*optarg < '0' || *optarg > '9' || *end || errno || value < least || value > most)
		errx(TCCS_FAILED, "--%s needs a number from %" PRIu64 " to %" PRIu64 ", not '%s'",
		     option, least, most, optarg);
	return value;
}

static int finish_output(int status)
{
	if (fflush(stdout) || ferror(stdout))
		err(TCCS_FAILED, "cannot write the output");
	return status;
}

/* Returns the options that were given, as bits by their place in long_options[]. */
static unsigned int parse_options(int argc, char **argv, struct tccs_options *options)
{
	unsigned int given = 0;
	int option, index = 0;

	while ((option = getopt_long(argc, argv, "h", long_options, &index)) != -1) {
		const char *name = long_options[index].name;

		given |= 1U << index;
		switch (option) {
		case 'd':
			options->dot = true;
			break;
		case 'b':
			options->states = number(name, 1, MAX_STATES);
			break;
		case 's':
			options->seed = number(name, 0, UINT64_MAX);
			break;
		case 'n':
			options->runs = number(name, 1, UINT64_MAX);
			break;
		case 'm':
			options->steps = number(name, 1, UINT64_MAX);
			break;
		case 'r':
			options->race = true;
			break;
		case 't':
			options->trace = true;
			break;
		case 'h':
			usage(stdout);
			exit(finish_output(0));
		case 'V':
			puts("otm-tccs " OTM_VERSION);
			exit(finish_output(0));
		default:
			errx(TCCS_FAILED, "see otm-tccs --help");
		}
	}
	return given;
}

static const struct command *find_command(const char *name, unsigned int given)
{
	const struct command *command = commands;
	unsigned int i;

	while (command->name && strcmp(command->name, name) != 0)
		command++;
	if (!command->name)
		errx(TCCS_FAILED, "unknown command '%s'; choose check, outcomes, run or skeleton",
		     name);
	for (i = 0; long_options[i].name; i++)
		if (given >> i & 1 && !strchr(command->options, long_options[i].val))
			errx(TCCS_FAILED, "%s does not take --%s", name, long_options[i].name);
	return command;
}

static void complain(const char *path, const char *kind, const struct tccs_error *error)
{
	if (error->place.line)
		fprintf(stderr, "%s:%u:%u: %s: %s\n", path, error->place.line, error->place.column,
			kind, error->text);
}

/* It reads one byte past the limit, so that an endless file is refused at once. */
static bool load(const char *path, struct tccs_program *program)
{
	static uint8_t bytes[TCCS_MAX_BYTES + 1];
	FILE *file = strcmp(path, "-") != 0 ? fopen(path, "rbe") : stdin;
	bool well_formed;
	size_t size;

	if (!file)
		err(TCCS_FAILED, "%s", path);
	size = fread(bytes, 1, sizeof(bytes), file);
	if (ferror(file))
		err(TCCS_FAILED, "%s", path);
	if (file == stdin)
		path = "<stdin>";
	else
		fclose(file);
	well_formed = tccs_parse(program, bytes, size) && tccs_type_check(program);
	complain(path, "error", &program->error);
	complain(path, "warning", &program->warning);
	return well_formed;
}

int main(int argc, char **argv)
{
	struct tccs_options options = {
		.states = TCCS_DEFAULT_STATES, .seed = 1, .runs = 1, .steps = TCCS_DEFAULT_STEPS,
	};
	unsigned int given = parse_options(argc, argv, &options);
	/* The engine's threads use it until the process ends. */
	static struct tccs_program program;
	const struct command *command;

	if (optind == argc) {
		usage(stderr);
		return TCCS_FAILED;
	}
	command = find_command(argv[optind], given);
	if (argc - optind != 2)
		errx(TCCS_FAILED, "%s takes one FILE, or - for standard input", command->name);
	if (!load(argv[optind + 1], &program))
		return TCCS_ILL_FORMED;
	return finish_output(command->call ? command->call(&program, &options) : 0);
}
