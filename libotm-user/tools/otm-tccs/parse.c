// SPDX-License-Identifier: MIT
/*
 * The grammar, by recursive descent. After an error every rule returns 0 and no
 * token is taken. Whatever can repeat without limit goes into "rest", so that any
 * pass may recurse on "body" as long as it loops on "rest".
 */

#include <stdlib.h>
#include <string.h>

#include "syntax.h"

struct parser {
	struct tccs_lexer lexer;
	struct tccs_program *program;
	unsigned int room;
	unsigned int nesting;
};

static unsigned int parse_parallel(struct parser *p);
static unsigned int parse_prefix(struct parser *p, bool after_prefix);

static bool failed(const struct parser *p)
{
	return p->program->error.place.line;
}

static bool at(const struct parser *p, int token)
{
	return !failed(p) && p->lexer.token == token;
}

static bool accept(struct parser *p, int token)
{
	if (!at(p, token))
		return false;
	tccs_lex(&p->lexer);
	return true;
}

static unsigned int expected(struct parser *p, const char *what)
{
	const struct tccs_lexer *lexer = &p->lexer;

	if (lexer->token == TCCS_TOKEN_END)
		tccs_fail(lexer->error, lexer->place, "expected %s, but the file ends", what);
	else
		tccs_fail(lexer->error, lexer->place, "expected %s, but found \"%s%s\"", what,
			  lexer->token == TCCS_TOKEN_OUTPUT ? "'" : "", lexer->text);
	return 0;
}

/* Expect the token that goes on with, or closes, what began at @start. */
static void expect_sequel(struct parser *p, int token, const char *text, struct tccs_place start)
{
	char what[64];

	if (accept(p, token))
		return;
	snprintf(what, sizeof(what), "%s at %u:%u", text, start.line, start.column);
	expected(p, what);
}

/* A new term at the current token, which it takes; or 0. */
static unsigned int take(struct parser *p, enum tccs_kind kind, bool named)
{
	struct tccs_program *program = p->program;
	struct tccs_term term = { .kind = kind };

	if (program->count > TCCS_MAX_TERMS)
		tccs_fail(&program->error, p->lexer.place, "a term has at most %d constructs",
			  TCCS_MAX_TERMS);
	if (failed(p))
		return 0;
	if (program->count == p->room) {
		p->room = 2 * p->room + 64;
		program->terms = tccs_resize(program->terms, p->room, sizeof(*program->terms));
		program->places = tccs_resize(program->places, p->room, sizeof(*program->places));
	}
	if (named) {
		size_t size = strlen(p->lexer.text) + 1;

		term.name = memcpy(tccs_resize(NULL, size, 1), p->lexer.text, size);
	}
	program->terms[program->count] = term;
	program->places[program->count] = p->lexer.place;
	tccs_lex(&p->lexer);
	return program->count++;
}

/* These take the part as an argument because parsing it may move the table. */
static unsigned int set_body(struct parser *p, unsigned int term, unsigned int body)
{
	if (failed(p))
		return 0;
	p->program->terms[term].body = body;
	return term;
}

static unsigned int set_rest(struct parser *p, unsigned int term, unsigned int rest)
{
	if (failed(p))
		return 0;
	p->program->terms[term].rest = rest;
	return term;
}

static unsigned int parse_transaction(struct parser *p)
{
	struct tccs_place start = p->lexer.place;
	unsigned int term = take(p, TCCS_TRANSACTION, false);

	set_body(p, term, parse_parallel(p));
	expect_sequel(p, TCCS_TOKEN_ELSE, "\"|>\" for the \"[[\"", start);
	set_rest(p, term, parse_parallel(p));
	expect_sequel(p, TCCS_TOKEN_CLOSE, "\"]]\" for the \"[[\"", start);
	return failed(p) ? 0 : term;
}

static unsigned int parse_atom(struct parser *p)
{
	struct tccs_place start = p->lexer.place;
	unsigned int term;

	if (accept(p, '0'))
		return 0;
	if (at(p, TCCS_TOKEN_OPEN))
		return parse_transaction(p);
	if (at(p, TCCS_TOKEN_VARIABLE)) {
		term = take(p, TCCS_VARIABLE, true);
		if (at(p, '.'))
			tccs_fail(p->lexer.error, start,
				  "a variable cannot be a prefix; a channel's name is lower-case");
		return term;
	}
	if (!accept(p, '('))
		return expected(p, "a process");
	term = parse_parallel(p);
	expect_sequel(p, ')', "\")\" for the \"(\"", start);
	return term;
}

static unsigned int parse_restrictions(struct parser *p, unsigned int term, bool after_prefix)
{
	if (!term && after_prefix && at(p, '\\'))
		tccs_fail(&p->program->warning, p->lexer.place,
			  "this restricts only the final 0; to restrict more, write (P) \\ {a}");
	while (accept(p, '\\')) {
		struct tccs_place start = p->lexer.place;

		if (!accept(p, '{'))
			return expected(p, "\"{\" and the names to restrict");
		if (accept(p, '}'))
			continue;
		do {
			if (!at(p, TCCS_TOKEN_INPUT))
				return expected(p, "a channel's plain name");
			term = set_body(p, take(p, TCCS_RESTRICT, true), term);
		} while (accept(p, ','));
		expect_sequel(p, '}', "\",\" or \"}\" for the \"{\"", start);
	}
	return term;
}

static unsigned int parse_rec(struct parser *p)
{
	unsigned int term;

	accept(p, TCCS_TOKEN_REC);
	if (!at(p, TCCS_TOKEN_VARIABLE))
		return expected(p, "a variable, which starts with a capital");
	term = take(p, TCCS_REC, true);
	if (!accept(p, '.'))
		return expected(p, "\".\"");
	return set_body(p, term, parse_prefix(p, true));
}

/* Leaving out ".0" never changes the meaning, even before a restriction. */
static unsigned int parse_action(struct parser *p, enum tccs_kind kind)
{
	unsigned int term = take(p, kind, kind == TCCS_INPUT || kind == TCCS_OUTPUT);

	return set_body(p, term,
			accept(p, '.') ? parse_prefix(p, true) : parse_restrictions(p, 0, true));
}

static unsigned int parse_prefix(struct parser *p, bool after_prefix)
{
	unsigned int term;

	if (p->nesting > TCCS_MAX_NESTING)
		tccs_fail(p->lexer.error, p->lexer.place,
			  "prefixes and brackets nest at most %d deep", TCCS_MAX_NESTING);
	if (failed(p))
		return 0;
	p->nesting++;
	if (at(p, TCCS_TOKEN_INPUT))
		term = parse_action(p, TCCS_INPUT);
	else if (at(p, TCCS_TOKEN_OUTPUT))
		term = parse_action(p, TCCS_OUTPUT);
	else if (at(p, TCCS_TOKEN_TAU))
		term = parse_action(p, TCCS_TAU);
	else if (at(p, TCCS_TOKEN_CO))
		term = parse_action(p, TCCS_CO);
	else if (at(p, TCCS_TOKEN_REC))
		term = parse_rec(p);
	else
		term = parse_restrictions(p, parse_atom(p), after_prefix);
	p->nesting--;
	return term;
}

/* A summand may be a choice itself, and 0 is the empty one. */
static unsigned int parse_choice(struct parser *p)
{
	struct tccs_place start = p->lexer.place;
	unsigned int term = parse_prefix(p, false), first = 0, last = 0;

	if (!at(p, '+'))
		return term;
	while (!failed(p)) {
		if (term && !tccs_is_choice(&p->program->terms[term]))
			tccs_fail(p->lexer.error, start,
				  "rule Sum: each branch of a choice starts with a, 'a or tau");
		if (last)
			set_rest(p, last, term);
		else
			first = term;
		for (; term; term = p->program->terms[term].rest)
			last = term;
		if (!accept(p, '+'))
			break;
		start = p->lexer.place;
		term = parse_prefix(p, false);
	}
	return first;
}

static unsigned int parse_parallel(struct parser *p)
{
	unsigned int term = parse_choice(p), first = 0, last = 0;

	while (at(p, '|')) {
		unsigned int pair = set_body(p, take(p, TCCS_PARALLEL, false), term);

		if (last)
			set_rest(p, last, pair);
		else
			first = pair;
		last = pair;
		term = parse_choice(p);
	}
	if (!last)
		return term;
	set_rest(p, last, term);
	return first;
}

bool tccs_parse(struct tccs_program *program, const uint8_t *bytes, size_t size)
{
	struct parser p = {
		.lexer = { .next_place = { 1, 1 }, .error = &program->error },
		.program = program,
	};
	uint32_t *text;

	*program = (struct tccs_program){ 0 };
	if (size > TCCS_MAX_BYTES)
		return tccs_fail(&program->error, p.lexer.next_place, "a file has at most %d bytes",
				 TCCS_MAX_BYTES);
	text = tccs_decode(bytes, size);
	p.lexer.next = text;
	take(&p, TCCS_NIL, false);
	program->root = parse_parallel(&p);
	if (!at(&p, TCCS_TOKEN_END))
		expected(&p, "\"|\", \"+\" or the end of the file");
	free(text);
	return !failed(&p);
}

void tccs_program_free(struct tccs_program *program)
{
	unsigned int i;

	for (i = 0; i < program->count; i++)
		free((void *)program->terms[i].name);
	free(program->terms);
	free(program->places);
}
