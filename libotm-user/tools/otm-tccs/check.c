// SPDX-License-Identifier: MIT
/*
 * Names and types. A term of type p may stand anywhere, and one of type c only in
 * a transaction's body. Only active transactions have type t, and they have no
 * syntax, so a term is well formed if it is closed and has type p.
 */

#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "syntax.h"

/* Restrictions and recursions around a place, innermost first. */
struct scope {
	const struct scope *outer;
	unsigned int binder;
	unsigned int nr_restricted;
};

struct checker {
	struct tccs_program *program;
	void *free_names;	/* a tree of the first term that uses each */
	bool *commits;		/* for each rec: its variable has type c */
};

/* Why a place needs type p. */
struct demand {
	const char *rule;
	const char *where;
};

static const struct demand at_top = { "Proc", "outside any transaction" };
static const struct demand after_co = { "Co", "after another co" };
static const struct demand in_compensation = { "Trans", "in a compensation" };

static int compare_terms(const void *a, const void *b)
{
	return strcmp(((const struct tccs_term *)a)->name, ((const struct tccs_term *)b)->name);
}

static unsigned int find_binder(const struct tccs_term *terms, const struct scope *scope,
				const char *name)
{
	while (scope->binder && strcmp(terms[scope->binder].name, name) != 0)
		scope = scope->outer;
	return scope->binder;
}

static bool bind_channel(struct checker *c, unsigned int index, const struct scope *scope)
{
	struct tccs_term *terms = c->program->terms, *term = &terms[index];
	unsigned int binder = find_binder(terms, scope, term->name);
	struct tccs_term *const *first;

	term->restricted = binder;
	if (binder) {
		term->channel = terms[binder].channel;
		return true;
	}
	first = tsearch(term, &c->free_names, compare_terms);
	if (!first)
		return tccs_fail(&c->program->error, c->program->places[index], "out of memory");
	term->channel = *first - terms;
	return true;
}

static bool bind(struct checker *c, unsigned int index, const struct scope *scope)
{
	struct tccs_program *program = c->program;

	for (; index; index = program->terms[index].rest) {
		struct scope inner = { scope, index, scope->nr_restricted };
		struct tccs_term *term = &program->terms[index];

		switch (term->kind) {
		case TCCS_VARIABLE:
			term->body = find_binder(program->terms, scope, term->name);
			return term->body ||
			       tccs_fail(&program->error, program->places[index],
					 "rule Var: %s is bound by no rec; \"rec %s.\" covers one prefix or (...)",
					 term->name, term->name);
		case TCCS_RESTRICT:
			term->channel = inner.nr_restricted++;
			if (inner.nr_restricted > TCCS_MAX_SCOPE)
				return tccs_fail(&program->error, program->places[index],
						 "at most %d restricted names may be in scope",
						 TCCS_MAX_SCOPE);
			return bind(c, term->body, &inner);
		case TCCS_REC:
			return bind(c, term->body, &inner);
		default:
			if ((term->name && !bind_channel(c, index, scope)) ||
			    !bind(c, term->body, scope))
				return false;
		}
	}
	return true;
}

/* Is there a co, or a variable of type c, that no transaction within @index encloses? */
static bool needs_transaction(const struct checker *c, unsigned int index)
{
	const struct tccs_term *terms = c->program->terms;

	for (; index && terms[index].kind != TCCS_TRANSACTION; index = terms[index].rest) {
		if (terms[index].kind == TCCS_VARIABLE)
			return c->commits[terms[index].body];
		if (terms[index].kind == TCCS_CO || needs_transaction(c, terms[index].body))
			return true;
	}
	return false;
}

/* Check for type p, for the reason @demand; or for type c if that is NULL. */
static bool check(struct checker *c, unsigned int index, const struct demand *demand)
{
	struct tccs_program *program = c->program;

	for (; index; index = program->terms[index].rest) {
		const struct tccs_term *term = &program->terms[index];
		const struct demand *for_body = demand;

		switch (term->kind) {
		case TCCS_VARIABLE:
			return !demand || !c->commits[term->body] ||
			       tccs_fail(&program->error, program->places[index],
					 "rule %s: %s has type c, since it leads to a co, but a term %s needs type p",
					 demand->rule, term->name, demand->where);
		case TCCS_CO:
			if (demand)
				return tccs_fail(&program->error, program->places[index],
						 "rule %s: co has type c, but a term %s needs type p",
						 demand->rule, demand->where);
			for_body = &after_co;
			break;
		case TCCS_REC:
			/* Type p if the body allows it: a variable of that type fits everywhere. */
			c->commits[index] = !demand && needs_transaction(c, term->body);
			break;
		case TCCS_TRANSACTION:
			for_body = NULL;
			demand = &in_compensation;
			break;
		default:
			break;
		}
		if (!check(c, term->body, for_body))
			return false;
	}
	return true;
}

static void keep_term(void *term)
{
	(void)term;
}

bool tccs_type_check(struct tccs_program *program)
{
	struct checker c = { .program = program };
	const struct scope outermost = { 0 };
	bool well_formed;

	c.commits = tccs_resize(NULL, program->count, sizeof(*c.commits));
	memset(c.commits, 0, program->count * sizeof(*c.commits));
	well_formed = bind(&c, program->root, &outermost) && check(&c, program->root, &at_top);
	tdestroy(c.free_names, keep_term);
	free(c.commits);
	return well_formed;
}
