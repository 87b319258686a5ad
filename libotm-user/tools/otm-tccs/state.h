/* SPDX-License-Identifier: MIT */
/* The explorer's states: terms up to the order of components and the choice of names. */
#ifndef TCCS_STATE_H
#define TCCS_STATE_H

#include "syntax.h"

enum tccs_role {
	TCCS_RUNNING,		/* a choice, a rec, a co, or an inactive transaction */
	TCCS_COMPENSATION,	/* the Q of an active [[ P |>k Q ]] */
	TCCS_ORIGINAL,		/* the choice that TSum drew in, which an abort brings back */
};

struct tccs_item {
	enum tccs_role role;
	unsigned int term;
	unsigned int txn;	/* the paper's k; 0 outside a transaction */
	/*
	 * Which of the transaction's [[ P |>k Q ]] it is in. It is 0 in a process that
	 * is plain or was drawn in, where Psi has erased any co that the term shows.
	 */
	unsigned int part;
	const uint32_t *channels;	/* for each restricted name in scope */
};

struct tccs_state {
	unsigned int count;
	unsigned int last_name;	/* of a transaction, a part or a channel */
	bool crowded;		/* it has too many processes, and some are missing */
	/* Each process may also have an original. */
	struct tccs_item items[2 * TCCS_MAX_PROCESSES + 2];
};

/* The states seen so far, numbered from 0. */
struct tccs_store;

struct tccs_store *tccs_store_new(const struct tccs_program *program);
void tccs_store_free(struct tccs_store *store);
size_t tccs_store_count(const struct tccs_store *store);

/* The size in words of all the states ever given to tccs_store_add(), new or not. */
uint64_t tccs_store_work(const struct tccs_store *store);

/* The number of the state, which is added if it is new. This reorders its items. */
size_t tccs_store_add(struct tccs_store *store, struct tccs_state *state);

/* The channels of @state, and of those made from it, last until the next call. */
void tccs_store_get(struct tccs_store *store, size_t number, struct tccs_state *state);

/* A copy of @channels that can be changed, and lasts as long. */
uint32_t *tccs_store_channels(struct tccs_store *store, const uint32_t *channels);

/* Forget the copies made since the last tccs_store_get(). */
void tccs_store_drop_copies(struct tccs_store *store);

/* Orders items; 0 if they are interchangeable. */
int tccs_item_compare(const struct tccs_store *store, const struct tccs_item *a,
		      const struct tccs_item *b);

#endif
