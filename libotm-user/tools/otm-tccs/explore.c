// SPDX-License-Identifier: MIT
/* The outcomes command: the paper's reductions, breadth first, without the module. */

#include <err.h>
#include <inttypes.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "commands.h"
#include "state.h"

/* So that the bound on states also bounds time and memory when states are large. */
#define WORK_PER_STATE	500
#define LEAST_WORK	1000000

struct explorer {
	const struct tccs_term *terms;
	const struct tccs_options *options;
	struct tccs_store *store;
	size_t number;		/* of "from" */
	struct tccs_state from, to;
	bool reduced;		/* "from" has a reduction */
	bool crowded;		/* some state was left out for its size */
	void *outcomes;		/* a tree of strings */
};

static bool is_spent(const struct explorer *e)
{
	return tccs_store_count(e->store) > e->options->states ||
	       tccs_store_work(e->store) > e->options->states * WORK_PER_STATE + LEAST_WORK;
}

static void append(struct tccs_state *state, struct tccs_item item, enum tccs_role role)
{
	item.role = role;
	if (state->count < sizeof(state->items) / sizeof(*state->items))
		state->items[state->count++] = item;
	else
		state->crowded = true;
}

/* Add the components of @index to the new state, where @item says. */
static void add(struct explorer *e, struct tccs_item item, unsigned int index)
{
	uint32_t *channels = NULL;

	while (index && !e->to.crowded) {
		const struct tccs_term *term = &e->terms[index];

		if (term->kind == TCCS_PARALLEL) {
			add(e, item, term->body);
			channels = NULL;
			index = term->rest;
		} else if (term->kind == TCCS_RESTRICT) {
			channels = channels ?: tccs_store_channels(e->store, item.channels);
			channels[term->channel] = ++e->to.last_name;
			item.channels = channels;
			index = term->body;
		} else if (term->kind == TCCS_VARIABLE || (term->kind == TCCS_CO && !item.part)) {
			index = term->body;
		} else {
			item.term = index;
			append(&e->to, item, TCCS_RUNNING);
			return;
		}
	}
}

static void start_empty(struct explorer *e)
{
	tccs_store_drop_copies(e->store);
	e->to.count = 0;
	e->to.crowded = false;
	e->to.last_name = e->from.last_name;
}

/* Start the new state as the old one without @a and @b. */
static void start_without(struct explorer *e, const struct tccs_item *a, const struct tccs_item *b)
{
	const struct tccs_item *item;

	start_empty(e);
	for (item = e->from.items; item < e->from.items + e->from.count; item++)
		if (item != a && item != b)
			append(&e->to, *item, item->role);
}

static bool fits(struct explorer *e)
{
	unsigned int processes = 0, i;

	for (i = 0; i < e->to.count; i++)
		processes += e->to.items[i].role != TCCS_ORIGINAL;
	if (!e->to.crowded && processes <= TCCS_MAX_PROCESSES)
		return true;
	e->crowded = true;
	return false;
}

static void finish(struct explorer *e, const char *label, const char *channel)
{
	size_t number;

	e->reduced = true;
	if (!fits(e))
		return;
	number = tccs_store_add(e->store, &e->to);
	if (e->options->dot)
		printf("\t%zu -> %zu [label=\"%s%s\"];\n", e->number, number, label, channel);
}

/* Sum on tau, and Rec; inside a transaction, by TTau. */
static void reduce_silently(struct explorer *e, const struct tccs_item *item, unsigned int prefix)
{
	start_without(e, item, NULL);
	add(e, *item, e->terms[prefix].body);
	finish(e, e->terms[prefix].kind == TCCS_REC ? "rec" : "tau", "");
}

/* TAct for a member of @txn; TSum for a plain choice. */
static void add_partner(struct explorer *e, struct tccs_item item, unsigned int guard,
			unsigned int txn)
{
	bool drawn_in = txn && !item.txn;

	item.txn = txn;
	if (drawn_in)
		append(&e->to, item, TCCS_ORIGINAL);
	add(e, item, e->terms[guard].body);
}

/* Sync and TSync. */
static void reduce_sync(struct explorer *e, const struct tccs_item *a, unsigned int a_guard,
			const struct tccs_item *b, unsigned int b_guard)
{
	unsigned int txn = a->txn ?: b->txn, i;

	start_without(e, a, b);
	for (i = 0; b->txn && i < e->to.count; i++)
		if (e->to.items[i].txn == b->txn)
			e->to.items[i].txn = txn;
	add_partner(e, *a, a_guard, txn);
	add_partner(e, *b, b_guard, txn);
	finish(e, "sync ", e->terms[a_guard].name);
}

/* TNew. */
static void reduce_new(struct explorer *e, const struct tccs_item *inactive)
{
	const struct tccs_term *term = &e->terms[inactive->term];
	struct tccs_item item = *inactive;

	start_without(e, inactive, NULL);
	item.txn = ++e->to.last_name;
	item.part = ++e->to.last_name;
	item.term = term->rest;
	append(&e->to, item, TCCS_COMPENSATION);
	add(e, item, term->body);
	finish(e, "new", "");
}

/* TCo or TAb, broadcast by TB1 and TB2. Making a process plain applies Psi to it. */
static void reduce_end(struct explorer *e, unsigned int txn, bool commit)
{
	unsigned int i;

	start_empty(e);
	for (i = 0; i < e->from.count; i++) {
		struct tccs_item item = e->from.items[i];

		if (item.txn != txn) {
			append(&e->to, item, item.role);
		} else if ((item.role == TCCS_RUNNING) == commit) {
			item.txn = 0;
			item.part = 0;
			add(e, item, item.term);
		}
	}
	finish(e, commit ? "commit" : "abort", "");
}

static bool has_co(const struct explorer *e, unsigned int part)
{
	const struct tccs_item *item;

	for (item = e->from.items; item < e->from.items + e->from.count; item++)
		if (item->part == part && e->terms[item->term].kind == TCCS_CO)
			return true;
	return false;
}

/* The first compensation of a transaction speaks for all its parts. */
static void try_ends(struct explorer *e, const struct tccs_item *compensation)
{
	const struct tccs_item *item;
	bool ready = true;

	for (item = e->from.items; item < e->from.items + e->from.count; item++) {
		if (item->role != TCCS_COMPENSATION || item->txn != compensation->txn)
			continue;
		if (item < compensation)
			return;
		ready = ready && has_co(e, item->part);
	}
	if (ready)
		reduce_end(e, compensation->txn, true);
	reduce_end(e, compensation->txn, false);
}

static bool is_waiting(const struct explorer *e, const struct tccs_item *item)
{
	return item->role == TCCS_RUNNING && tccs_is_choice(&e->terms[item->term]);
}

/* Does it only repeat the item before it, which is not @partner? */
static bool is_twin(const struct explorer *e, const struct tccs_item *item,
		    const struct tccs_item *partner)
{
	return item > e->from.items && item - 1 != partner &&
	       !tccs_item_compare(e->store, item - 1, item);
}

static bool answers(const struct tccs_item *a, const struct tccs_term *input,
		    const struct tccs_item *b, const struct tccs_term *output)
{
	if (output->kind != TCCS_OUTPUT || input->restricted != output->restricted)
		return false;
	return input->restricted ? a->channels[input->channel] == b->channels[output->channel] :
				   input->channel == output->channel;
}

static void try_input(struct explorer *e, const struct tccs_item *item, unsigned int guard)
{
	const struct tccs_item *other;
	unsigned int output;

	for (other = e->from.items; other < e->from.items + e->from.count; other++) {
		if (other == item || !is_waiting(e, other) || is_twin(e, other, item))
			continue;
		for (output = other->term; output && !is_spent(e); output = e->terms[output].rest)
			if (answers(item, &e->terms[guard], other, &e->terms[output]))
				reduce_sync(e, item, guard, other, output);
	}
}

static void try_item(struct explorer *e, const struct tccs_item *item)
{
	enum tccs_kind kind = e->terms[item->term].kind;
	unsigned int guard;

	if (item->role == TCCS_COMPENSATION)
		try_ends(e, item);
	if (item->role != TCCS_RUNNING)
		return;
	if (kind == TCCS_REC)
		reduce_silently(e, item, item->term);
	if (kind == TCCS_TRANSACTION && !item->txn)
		reduce_new(e, item);
	if (!tccs_is_choice(&e->terms[item->term]))
		return;
	for (guard = item->term; guard && !is_spent(e); guard = e->terms[guard].rest) {
		if (e->terms[guard].kind == TCCS_TAU)
			reduce_silently(e, item, guard);
		else if (e->terms[guard].kind == TCCS_INPUT)
			try_input(e, item, guard);
	}
}

static int compare_texts(const void *a, const void *b)
{
	return strcmp(a, b);
}

/* A state without a reduction has no active transaction, so all its items are choices. */
static const char *note_outcome(struct explorer *e)
{
	unsigned int choices[TCCS_MAX_PROCESSES], i;
	char *text, *const *entry;

	for (i = 0; i < e->from.count; i++)
		choices[i] = e->from.items[i].term;
	text = tccs_outcome(e->terms, choices, e->from.count);
	entry = tsearch(text, &e->outcomes, compare_texts);
	if (!entry)
		errx(TCCS_FAILED, "out of memory");
	if (*entry != text)
		free(text);
	return *entry;
}

static void draw_state(const struct explorer *e, const char *outcome)
{
	static const char *const roles[] = { "", "|> ", "was " };
	const struct tccs_item *item;
	char text[64], *c;

	printf("\t%zu [label=\"%s", e->number, e->from.count ? "" : "0\\l");
	for (item = e->from.items; item < e->from.items + e->from.count; item++) {
		if (item->txn)
			printf("k%u: %s", item->txn, roles[item->role]);
		tccs_format(e->terms, item->term, text, sizeof(text));
		for (c = text; *c; c++)
			printf("%s%c", *c == '\\' ? "\\" : "", *c);
		printf("\\l");
	}
	if (outcome)
		printf("%s\\n\", peripheries=2];\n", outcome);
	else
		printf("\"%s];\n", e->number ? "" : ", style=bold");
}

static void explore(struct explorer *e, unsigned int root)
{
	unsigned int i;

	add(e, (struct tccs_item){ .channels = tccs_store_channels(e->store, NULL) }, root);
	if (fits(e))
		tccs_store_add(e->store, &e->to);
	for (; e->number < tccs_store_count(e->store) && !is_spent(e); e->number++) {
		const char *outcome;

		tccs_store_get(e->store, e->number, &e->from);
		e->reduced = false;
		for (i = 0; i < e->from.count; i++)
			if (!is_twin(e, &e->from.items[i], NULL))
				try_item(e, &e->from.items[i]);
		outcome = e->reduced ? NULL : note_outcome(e);
		if (e->options->dot)
			draw_state(e, outcome);
	}
}

static void print_outcome(const void *node, VISIT visit, int depth)
{
	(void)depth;
	if (visit == postorder || visit == leaf)
		puts(*(char *const *)node);
}

int tccs_command_outcomes(const struct tccs_program *program, const struct tccs_options *options)
{
	struct explorer e = {
		.terms = program->terms, .options = options, .store = tccs_store_new(program),
	};
	int status = TCCS_BOUND_REACHED;

	if (options->dot)
		puts("digraph tccs {\n\tnode [shape=box, fontname=monospace];");
	explore(&e, program->root);
	if (options->dot)
		puts("}");
	else
		twalk(e.outcomes, print_outcome);
	fflush(stdout);

	if (tccs_store_count(e.store) > options->states)
		warnx("outcomes may be missing: there are more than %" PRIu64 " states; raise --states",
		      options->states);
	else if (is_spent(&e))
		warnx("outcomes may be missing: stopped after %zu large states; raise --states",
		      tccs_store_count(e.store));
	else if (e.crowded)
		warnx("outcomes may be missing: a state has more than %d processes",
		      TCCS_MAX_PROCESSES);
	else
		status = 0;
	tdestroy(e.outcomes, free);
	tccs_store_free(e.store);
	return status;
}
