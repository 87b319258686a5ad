/* SPDX-License-Identifier: MIT */
/* A TCCS^m term, as a table whose entries name each other by index. */
#ifndef TCCS_TERM_H
#define TCCS_TERM_H

#include <stdbool.h>
#include <stddef.h>

#define TCCS_MAX_SCOPE		256	/* restricted names around any one place */
#define TCCS_MAX_PROCESSES	256	/* at once; an active transaction counts as one more */

/* Entry 0 is the only TCCS_NIL. A choice is a list of guards, linked by "rest". */
enum tccs_kind {
	TCCS_NIL,
	TCCS_INPUT,		/* name.body + rest */
	TCCS_OUTPUT,		/* 'name.body + rest */
	TCCS_TAU,		/* tau.body + rest */
	TCCS_CO,		/* co.body */
	TCCS_PARALLEL,		/* body | rest */
	TCCS_RESTRICT,		/* body \ {name} */
	TCCS_REC,		/* rec name.body */
	TCCS_VARIABLE,		/* name, bound by the TCCS_REC in body */
	TCCS_TRANSACTION,	/* [[ body |> rest ]] */
};

struct tccs_term {
	enum tccs_kind kind;
	const char *name;
	unsigned int body;
	unsigned int rest;
	/*
	 * A restricted name is numbered by the restrictions around its own; a free
	 * one by the first entry that uses it.
	 */
	unsigned int channel;
	bool restricted;
	/* If not NULL: called after the prefix, or before the compensation. */
	void (*action)(void);
};

static inline bool tccs_is_choice(const struct tccs_term *term)
{
	return term->kind == TCCS_INPUT || term->kind == TCCS_OUTPUT || term->kind == TCCS_TAU;
}

/* The outcome, such as "{p q}", of a state made of these choices. The caller frees it. */
char *tccs_outcome(const struct tccs_term *terms, const unsigned int *choices, size_t count);

/* The exit statuses. */
enum {
	TCCS_ILL_FORMED = 1,
	TCCS_FAILED = 2,
	TCCS_BOUND_REACHED = 3,
};

/* Like reallocarray(), but it exits if there is no memory. */
void *tccs_resize(void *array, size_t count, size_t size);

#endif
