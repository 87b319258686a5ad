// SPDX-License-Identifier: MIT
/* For libFuzzer: any bytes give a placed error, or a term that prints, reparses and explores. */

#include <assert.h>
#include <string.h>

#include "commands.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

static void check_round_trip(const struct tccs_program *program)
{
	static char text[1 << 16], again[sizeof(text)];
	struct tccs_program copy;

	tccs_format(program->terms, program->root, text, sizeof(text));
	if (strlen(text) == sizeof(text) - 1)
		return;
	assert(tccs_parse(&copy, (const uint8_t *)text, strlen(text)));
	assert(tccs_type_check(&copy));
	assert(copy.count == program->count);
	tccs_format(copy.terms, copy.root, again, sizeof(again));
	assert(!strcmp(text, again));
	tccs_program_free(&copy);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
	const struct tccs_options options = { .states = 20, .dot = size % 2 };
	struct tccs_program program;

	if (tccs_parse(&program, bytes, size) && tccs_type_check(&program)) {
		check_round_trip(&program);
		tccs_command_outcomes(&program, &options);
	} else {
		assert(program.error.place.line && program.error.place.column);
		assert(program.error.text[0]);
	}
	tccs_program_free(&program);
	return 0;
}
