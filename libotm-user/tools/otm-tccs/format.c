// SPDX-License-Identifier: MIT
/* Terms as text that parses back to the same term. */

#include <string.h>

#include "syntax.h"

/* How tightly a form binds. */
enum level { PARALLEL, CHOICE, PREFIX, ATOM };

struct writer {
	const struct tccs_term *terms;
	char *next;
	char *end;	/* where the last NUL goes */
	bool cut;
};

static void put_term(struct writer *w, unsigned int index, enum level least);

static void put(struct writer *w, const char *text)
{
	for (; *text && w->next < w->end; text++)
		*w->next++ = *text;
	w->cut |= *text != '\0';
}

static enum level level_of(const struct tccs_term *term)
{
	if (term->kind == TCCS_PARALLEL)
		return PARALLEL;
	if (tccs_is_choice(term))
		return term->rest ? CHOICE : PREFIX;
	return term->kind == TCCS_CO || term->kind == TCCS_REC ? PREFIX : ATOM;
}

static void put_prefixes(struct writer *w, const struct tccs_term *term)
{
	static const char *const words[] = {
		[TCCS_INPUT] = "", [TCCS_OUTPUT] = "'", [TCCS_TAU] = "tau", [TCCS_CO] = "co",
		[TCCS_REC] = "rec ",
	};

	for (; !w->cut; term = &w->terms[term->rest]) {
		put(w, words[term->kind]);
		put(w, term->name ?: "");
		if (term->body || term->kind == TCCS_REC) {
			put(w, ".");
			put_term(w, term->body, PREFIX);
		}
		if (!term->rest)
			break;
		put(w, " + ");
	}
}

static void put_restricted_names(struct writer *w, const struct tccs_term *term)
{
	if (w->terms[term->body].kind == TCCS_RESTRICT) {
		put_restricted_names(w, &w->terms[term->body]);
		put(w, ", ");
	} else {
		put_term(w, term->body, ATOM);
		put(w, " \\ {");
	}
	put(w, term->name);
}

static void put_bare(struct writer *w, const struct tccs_term *term)
{
	switch (term->kind) {
	case TCCS_NIL:
	case TCCS_VARIABLE:
		put(w, term->name ?: "0");
		break;
	case TCCS_PARALLEL:
		for (; term->kind == TCCS_PARALLEL && !w->cut; term = &w->terms[term->rest]) {
			put_term(w, term->body, CHOICE);
			put(w, " | ");
		}
		put_term(w, term - w->terms, CHOICE);
		break;
	case TCCS_RESTRICT:
		put_restricted_names(w, term);
		put(w, "}");
		break;
	case TCCS_TRANSACTION:
		put(w, "[[ ");
		put_term(w, term->body, PARALLEL);
		put(w, " |> ");
		put_term(w, term->rest, PARALLEL);
		put(w, " ]]");
		break;
	default:
		put_prefixes(w, term);
	}
}

static void put_term(struct writer *w, unsigned int index, enum level least)
{
	bool bracket = level_of(&w->terms[index]) < least;

	if (w->cut)
		return;
	put(w, bracket ? "(" : "");
	put_bare(w, &w->terms[index]);
	put(w, bracket ? ")" : "");
}

void tccs_format(const struct tccs_term *terms, unsigned int index, char *text, size_t size)
{
	struct writer w = { .terms = terms, .next = text, .end = text + size - 1 };

	put_term(&w, index, PARALLEL);
	*w.next = '\0';
	if (w.cut)
		memset(w.end - 3, '.', 3);
}
