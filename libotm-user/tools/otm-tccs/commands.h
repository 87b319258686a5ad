/* SPDX-License-Identifier: MIT */
/* The commands. Each takes a well-formed term and returns an exit status. */
#ifndef TCCS_COMMANDS_H
#define TCCS_COMMANDS_H

#include "syntax.h"

#define TCCS_DEFAULT_STATES 200000

struct tccs_options {
	uint64_t states;
	uint64_t seed;
	uint64_t runs;
	uint64_t steps;
	bool dot;
	bool race;
	bool trace;
};

/* What every skeleton has above and below its own part. */
extern const char tccs_interface_source[] __attribute__((visibility("hidden")));
extern const char tccs_engine_source[] __attribute__((visibility("hidden")));

int tccs_command_outcomes(const struct tccs_program *program, const struct tccs_options *options);
int tccs_command_run(const struct tccs_program *program, const struct tccs_options *options);
int tccs_command_skeleton(const struct tccs_program *program, const struct tccs_options *options);

#endif
