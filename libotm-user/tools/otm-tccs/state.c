// SPDX-License-Identifier: MIT
/*
 * A state is stored as words: its items sorted, its names numbered in order of
 * appearance, and no channel that an item cannot use again. Equal words mean the
 * same state. One state may have several spellings, but only finitely many.
 */

#include <obstack.h>
#include <stdlib.h>
#include <string.h>

#include "state.h"

#define ITEM_WORDS	3
#define SET_WORDS	(TCCS_MAX_SCOPE / 64)

struct name_set {
	uint64_t bits[SET_WORDS];
};

struct tccs_store {
	struct name_set *live;	/* for each term, the restricted names that it may use */
	unsigned int scope;	/* the most in scope anywhere */
	uint32_t *words;
	size_t room;
	size_t *starts;		/* of each state's words, and of the free ones */
	size_t count;
	uint32_t *table;	/* open addressing; a state's number plus 1 */
	size_t table_size;	/* also the room in "starts" */
	uint32_t *renamed;
	size_t renamed_room;
	uint64_t work;
	struct obstack channels;
	void *first_channels, *first_copy;
};

static void *chunk_alloc(long size)
{
	return tccs_resize(NULL, size, 1);
}

/* Add to the sets of @index and all within it. Returns whether any grew. */
static bool spread_live(struct tccs_store *store, const struct tccs_term *terms, unsigned int index,
			unsigned int *stack)
{
	unsigned int depth = 0, i;
	bool grew = false;

	for (; index; index = terms[index].rest)
		stack[depth++] = index;
	while (depth--) {
		const struct tccs_term *term = &terms[stack[depth]];
		struct name_set *live = &store->live[stack[depth]], set;

		if (term->kind != TCCS_VARIABLE)
			grew |= spread_live(store, terms, term->body, stack + depth + 1);
		for (i = 0; i < SET_WORDS; i++)
			set.bits[i] = store->live[term->body].bits[i] | store->live[term->rest].bits[i];
		if (term->restricted)
			set.bits[term->channel / 64] |= UINT64_C(1) << term->channel % 64;
		if (term->kind == TCCS_RESTRICT) {
			set.bits[term->channel / 64] &= ~(UINT64_C(1) << term->channel % 64);
			if (term->channel >= store->scope)
				store->scope = term->channel + 1;
		}
		grew |= memcmp(live, &set, sizeof(set)) != 0;
		*live = set;
	}
	return grew;
}

static bool is_live(const struct tccs_store *store, unsigned int term, unsigned int name)
{
	return store->live[term].bits[name / 64] >> name % 64 & 1;
}

static void *zeroed(size_t count, size_t size)
{
	return memset(tccs_resize(NULL, count, size), 0, count * size);
}

struct tccs_store *tccs_store_new(const struct tccs_program *program)
{
	unsigned int *stack = tccs_resize(NULL, program->count, sizeof(*stack));
	struct tccs_store *store = zeroed(1, sizeof(*store));

	store->live = zeroed(program->count, sizeof(*store->live));
	/* A variable uses what its rec does, so go round until nothing is added. */
	while (spread_live(store, program->terms, program->root, stack))
		;
	free(stack);
	store->table_size = 64;
	store->table = zeroed(store->table_size, sizeof(*store->table));
	store->starts = zeroed(store->table_size, sizeof(*store->starts));
	obstack_specify_allocation(&store->channels, 0, 0, chunk_alloc, free);
	store->first_channels = obstack_alloc(&store->channels, 0);
	return store;
}

void tccs_store_free(struct tccs_store *store)
{
	obstack_free(&store->channels, NULL);
	free(store->renamed);
	free(store->table);
	free(store->starts);
	free(store->words);
	free(store->live);
	free(store);
}

size_t tccs_store_count(const struct tccs_store *store)
{
	return store->count;
}

uint64_t tccs_store_work(const struct tccs_store *store)
{
	return store->work;
}

uint32_t *tccs_store_channels(struct tccs_store *store, const uint32_t *channels)
{
	size_t size = store->scope * sizeof(*channels);
	uint32_t *copy = obstack_alloc(&store->channels, size);

	return channels ? memcpy(copy, channels, size) : memset(copy, 0, size);
}

void tccs_store_drop_copies(struct tccs_store *store)
{
	obstack_free(&store->channels, store->first_copy);
}

static int order(unsigned int a, unsigned int b)
{
	return (a > b) - (a < b);
}

int tccs_item_compare(const struct tccs_store *store, const struct tccs_item *a,
		      const struct tccs_item *b)
{
	int result = order(a->term, b->term) ?: order(a->role, b->role) ?:
		     order(a->txn, b->txn) ?: order(a->part, b->part);
	unsigned int name;

	for (name = 0; !result && name < store->scope; name++)
		if (is_live(store, a->term, name))
			result = order(a->channels[name], b->channels[name]);
	return result;
}

static int compare_items(const void *a, const void *b, void *store)
{
	return tccs_item_compare(store, a, b);
}

static uint32_t renumber(struct tccs_store *store, uint32_t name, uint32_t *last)
{
	if (name && !store->renamed[name])
		store->renamed[name] = ++*last;
	return store->renamed[name];
}

/* Write the state after the last one stored. Returns where its words end. */
static size_t encode(struct tccs_store *store, struct tccs_state *state)
{
	size_t at = store->starts[store->count];
	size_t most = at + (size_t)state->count * (ITEM_WORDS + store->scope) + 1;
	unsigned int i, name;
	uint32_t last = 0;

	if (most > store->room) {
		store->room = most + most / 2;
		store->words = tccs_resize(store->words, store->room, sizeof(*store->words));
	}
	if (state->last_name >= store->renamed_room) {
		store->renamed_room = 2 * (size_t)state->last_name + 1;
		store->renamed = tccs_resize(store->renamed, store->renamed_room, sizeof(uint32_t));
	}
	memset(store->renamed, 0, (state->last_name + 1) * sizeof(*store->renamed));
	qsort_r(state->items, state->count, sizeof(*state->items), compare_items, store);
	for (i = 0; i < state->count; i++) {
		const struct tccs_item *item = &state->items[i];

		store->words[at++] = item->term << 2 | item->role;
		store->words[at++] = renumber(store, item->txn, &last);
		store->words[at++] = renumber(store, item->part, &last);
		for (name = 0; name < store->scope; name++)
			if (is_live(store, item->term, name))
				store->words[at++] = renumber(store, item->channels[name], &last);
	}
	return at;
}

static uint32_t take_name(const uint32_t **word, struct tccs_state *state)
{
	if (**word > state->last_name)
		state->last_name = **word;
	return *(*word)++;
}

void tccs_store_get(struct tccs_store *store, size_t number, struct tccs_state *state)
{
	const uint32_t *word = store->words + store->starts[number];

	obstack_free(&store->channels, store->first_channels);
	state->count = 0;
	state->last_name = 0;
	state->crowded = false;
	while (word < store->words + store->starts[number + 1]) {
		struct tccs_item *item = &state->items[state->count++];
		uint32_t *channels = tccs_store_channels(store, NULL);
		unsigned int name;

		item->role = *word & 3;
		item->term = *word++ >> 2;
		item->txn = take_name(&word, state);
		item->part = take_name(&word, state);
		for (name = 0; name < store->scope; name++)
			if (is_live(store, item->term, name))
				channels[name] = take_name(&word, state);
		item->channels = channels;
	}
	store->first_copy = obstack_alloc(&store->channels, 0);
}

/* The entry of the table that has the state in words @start to @end, or would. */
static uint32_t *find_entry(const struct tccs_store *store, size_t start, size_t end)
{
	uint64_t hash = 0;
	size_t at;

	for (at = start; at < end; at++)
		hash = (hash ^ hash >> 29 ^ store->words[at]) * UINT64_C(0x9e3779b97f4a7c15);
	for (at = hash >> 32;; at++) {
		uint32_t *entry = &store->table[at % store->table_size];

		if (!*entry || (store->starts[*entry] - store->starts[*entry - 1] == end - start &&
				!memcmp(store->words + store->starts[*entry - 1], store->words + start,
					(end - start) * sizeof(*store->words))))
			return entry;
	}
}

static void grow_table(struct tccs_store *store)
{
	size_t i;

	free(store->table);
	store->table_size *= 2;
	store->table = zeroed(store->table_size, sizeof(*store->table));
	store->starts = tccs_resize(store->starts, store->table_size, sizeof(*store->starts));
	for (i = 0; i < store->count; i++)
		*find_entry(store, store->starts[i], store->starts[i + 1]) = i + 1;
}

size_t tccs_store_add(struct tccs_store *store, struct tccs_state *state)
{
	size_t start = store->starts[store->count], end = encode(store, state);
	uint32_t *entry;

	store->work += end - start + 1;
	if (store->count >= store->table_size / 2)
		grow_table(store);
	entry = find_entry(store, start, end);
	if (!*entry) {
		*entry = ++store->count;
		store->starts[store->count] = end;
	}
	return *entry - 1;
}
