// SPDX-License-Identifier: MIT
/* The skeleton command: empty actions, the term as a table, and the engine that "run" uses. */

#include <string.h>

#include "commands.h"

#define EMBED(symbol, files)						\
	__asm__(".pushsection .rodata\n" #symbol ":\n"			\
		".irp file," files "\n"					\
		".incbin \"libotm-user/tools/otm-tccs/\\file\"\n"	\
		".endr\n.byte 0\n.popsection")

EMBED(tccs_interface_source, "term.h,engine.h");
EMBED(tccs_engine_source, "machine.h,term.c,slot.c,channel.c,keeper.c,worker.c,scheduler.c");

static const char introduction[] =
	" *\n"
	" * Build it with: cc -pthread FILE.c $(pkg-config --cflags --libs libotm)\n"
	" *\n"
	" * Fill in the functions under \"Your part\". Each is called by the thread of its\n"
	" * process, once its prefix has happened or its transaction has aborted. Keep shared\n"
	" * data in the first TCCS_DATA_SIZE bytes of tccs_region, and reach it by otm_read()\n"
	" * and otm_write(): an abort then undoes it. If either fails, just return. Other\n"
	" * effects are not undone, so put them after a co or in a compensation.\n"
	" *\n"
	" * A transaction aborts when nothing else can move. The program prints the outputs\n"
	" * that are left on offer; having met no input, their functions are not called.\n"
	" */\n"
	"\n"
	"#ifndef _GNU_SOURCE\n"
	"#define _GNU_SOURCE\n"
	"#endif\n";

static const char main_function[] =
	"int main(void)\n"
	"{\n"
	"\tconst struct tccs_config config = {\n"
	"\t\t.terms = program,\n"
	"\t\t.root = PROGRAM_ROOT,\n"
	"\t\t.pace = TCCS_FREE,\n"
	"\t\t.max_steps = TCCS_DEFAULT_STEPS,\t/* UINT64_MAX, for a service */\n"
	"\t};\n"
	"\n"
	"\ttccs_start(&config);\n"
	"\treturn tccs_run(1);\n"
	"}\n";

static const struct {
	const char *constant;
	const char *function;	/* how its action's name starts, if it has one */
} kinds[] = {
	[TCCS_NIL]		= { "TCCS_NIL", NULL },
	[TCCS_INPUT]		= { "TCCS_INPUT", "on_input" },
	[TCCS_OUTPUT]		= { "TCCS_OUTPUT", "on_output" },
	[TCCS_TAU]		= { "TCCS_TAU", "on_tau" },
	[TCCS_CO]		= { "TCCS_CO", "on_co" },
	[TCCS_PARALLEL]		= { "TCCS_PARALLEL", NULL },
	[TCCS_RESTRICT]		= { "TCCS_RESTRICT", NULL },
	[TCCS_REC]		= { "TCCS_REC", NULL },
	[TCCS_VARIABLE]		= { "TCCS_VARIABLE", NULL },
	[TCCS_TRANSACTION]	= { "TCCS_TRANSACTION", "compensate" },
};

static bool starts_with(const char *text, const char *start)
{
	return !strncmp(text, start, strlen(start));
}

/* As one file, so without the lines that include each other, or the gaps those leave. */
static void print_source(const char *line)
{
	bool after_gap = false;

	while (*line) {
		size_t length = strcspn(line, "\n");
		bool starts_file = starts_with(line + 2, " SPDX-");

		if (starts_file || !length) {
			fputs(after_gap ? "" : "\n", stdout);
			after_gap = true;
		} else if (!starts_with(line, "#include \"")) {
			printf("%.*s\n", (int)length, line);
			after_gap = false;
		}
		line += length + 1;
	}
}

static void print_heading(const char *title)
{
	printf("\n/* ======== %s ======== */\n", title);
}

static void print_term_comment(const struct tccs_program *program)
{
	char text[2048], *line = text;

	tccs_format(program->terms, program->root, text, sizeof(text));
	printf("/*\n * Written by otm-tccs for this term:\n *\n");
	while (*line) {
		size_t length = strnlen(line, 80);
		const char *blank = line[length] ? memrchr(line, ' ', length) : NULL;

		if (blank && blank > line)
			length = blank - line;
		/* A backslash must not end a line. */
		if (length > 2 && line[length - 1] == '\\')
			length -= 2;
		printf(" *\t%.*s\n", (int)length, line);
		line += length + (line[length] == ' ');
	}
}

static void print_action_name(const struct tccs_term *terms, unsigned int index)
{
	const struct tccs_term *term = &terms[index];

	printf("%s%s%s_%u", kinds[term->kind].function, term->name ? "_" : "", term->name ?: "",
	       index);
}

static void print_action(const struct tccs_program *program, unsigned int index)
{
	char text[64];

	tccs_format(program->terms, index, text, sizeof(text));
	printf("\n/* Line %u, column %u: %s */\nstatic void ", program->places[index].line,
	       program->places[index].column, text);
	print_action_name(program->terms, index);
	printf("(void)\n{\n}\n");
}

static void print_entry(const struct tccs_term *terms, unsigned int index)
{
	const struct tccs_term *term = &terms[index];

	printf("\t[%u] = { .kind = %s", index, kinds[term->kind].constant);
	if (term->name)
		printf(", .name = \"%s\"", term->name);
	if (term->body)
		printf(", .body = %u", term->body);
	if (term->rest)
		printf(", .rest = %u", term->rest);
	if (term->channel || term->restricted || term->kind == TCCS_RESTRICT)
		printf(", .channel = %u", term->channel);
	if (term->restricted)
		printf(", .restricted = true");
	if (kinds[term->kind].function) {
		printf(",\n\t\t.action = ");
		print_action_name(terms, index);
	}
	printf(" },\n");
}

int tccs_command_skeleton(const struct tccs_program *program, const struct tccs_options *options)
{
	unsigned int i;

	(void)options;
	print_term_comment(program);
	fputs(introduction, stdout);
	print_source(tccs_interface_source);

	print_heading("Your part");
	for (i = 0; i < program->count; i++)
		if (kinds[program->terms[i].kind].function)
			print_action(program, i);

	print_heading("The term");
	printf("\n#define PROGRAM_ROOT %u\n\nstatic const struct tccs_term program[] = {\n",
	       program->root);
	for (i = 0; i < program->count; i++)
		print_entry(program->terms, i);
	printf("};\n\n%s", main_function);

	print_heading("The engine, which is the same for every term");
	print_source(tccs_engine_source);
	return 0;
}
