// SPDX-License-Identifier: MIT
/* One line of a litmus script. */

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "litmus.h"

#define SPACE " \t\r\n"

static const char * const verbs[] = {
	[VERB_BEGIN] = "begin", [VERB_READ] = "read", [VERB_WRITE] = "write",
	[VERB_ISOLATED] = "isolated", [VERB_ATTEMPT] = "attempt", [VERB_VOTE] = "vote",
	[VERB_ABORT] = "abort", [VERB_ACK] = "ack", [VERB_KILL] = "kill", [VERB_LEAVE] = "leave",
	[VERB_STATUS] = "status", [VERB_WITH] = "with",
};

/* Values are 64 bits, written signed or unsigned. */
static const char *parse_value(const char *word, int64_t *value)
{
	char *end;

	if (!word)
		return "a number is missing";
	errno = 0;
	*value = *word == '-' ? strtoll(word, &end, 10) : (int64_t)strtoull(word, &end, 10);
	return errno || end == word || *end ? "not a decimal 64-bit number" : NULL;
}

static const char *parse_access(struct step *step, const char *page, bool store, const char *value)
{
	struct access *access = &step->accesses[step->nr_accesses];
	int64_t number;
	const char *why = parse_value(page, &number);

	if (why)
		return why;
	if (number < 0 || number >= REGION_PAGES)
		return "pages go from 0 to 4095";
	if (step->nr_accesses++ == MAX_ACCESSES)
		return "a block has at most 64 accesses";
	access->page = number;
	access->store = store;
	return store ? parse_value(value, &access->value) : NULL;
}

static const char *parse_block(struct step *step, char **rest)
{
	const char *why = NULL;
	char *word;

	while (!why && (word = strtok_r(NULL, SPACE, rest))) {
		char *value = strchr(word, '=');

		if (*word != (value ? 'w' : 'r'))
			return "an access is rPAGE or wPAGE=VALUE";
		if (value)
			*value++ = 0;
		why = parse_access(step, word + 1, value, value);
	}
	return why;
}

static const char *parse_name(const char *word, int *process)
{
	if (!word || *word < 'A' || *word > 'Z' || word[1])
		return "a process's name is one capital letter";
	*process = *word - 'A';
	return NULL;
}

static const char *parse_operands(struct step *step, char **rest)
{
	const char *word;

	if (step->verb == VERB_ISOLATED || step->verb == VERB_ATTEMPT)
		return parse_block(step, rest);
	word = strtok_r(NULL, SPACE, rest);
	switch (step->verb) {
	case VERB_READ:
	case VERB_HEAP:
		return parse_access(step, word, false, NULL);
	case VERB_WRITE:
		return parse_access(step, word, true, strtok_r(NULL, SPACE, rest));
	case VERB_ABORT:
		return parse_value(word, &step->value);
	case VERB_WITH:
		return parse_name(word, &step->other);
	default:
		return word ? "too many words" : NULL;
	}
}

static const char *parse_action(struct step *step, const char *first, char **rest)
{
	const char *why, *word;

	step->verb = VERB_HEAP;
	if (strcmp(first, "heap")) {
		why = parse_name(first, &step->process);
		if (why)
			return why;
		word = strtok_r(NULL, SPACE, rest);
		for (step->verb = 0; step->verb < VERB_HEAP; step->verb++)
			if (word && !strcmp(word, verbs[step->verb]))
				break;
		if (step->verb == VERB_HEAP)
			return "unknown step";
	}
	why = parse_operands(step, rest);
	return why || !strtok_r(NULL, SPACE, rest) ? why : "too many words";
}

/* With single spaces, as results are printed. */
static const char *parse_expected(char *text, char *expected)
{
	size_t length = 0;
	char *word, *rest;

	for (word = strtok_r(text, SPACE, &rest); word; word = strtok_r(NULL, SPACE, &rest)) {
		length += snprintf(expected + length, RESULT_SIZE - length, "%s%s",
				   length ? " " : "", word);
		if (length >= RESULT_SIZE)
			return "the result is too long";
	}
	return length ? NULL : "no result after ->";
}

int parse_step(char *line, struct step *step, const char **why)
{
	char *arrow, *first, *rest;

	*step = (struct step){ .expected = "ok" };
	line[strcspn(line, "#")] = 0;
	arrow = strstr(line, "->");
	if (arrow)
		*arrow = 0;
	first = strtok_r(line, SPACE, &rest);
	if (!first && !arrow)
		return 0;
	*why = first ? parse_action(step, first, &rest) : "no step before ->";
	if (!*why && arrow)
		*why = parse_expected(arrow + 2, step->expected);
	return *why ? -1 : 1;
}
