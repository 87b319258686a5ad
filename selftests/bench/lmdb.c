// SPDX-License-Identifier: MIT
/* The same in LMDB: integer keys, a writable map, no syncing, and updates through a cursor. */

#include <lmdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bench.h"

struct state {
	MDB_env *env;
	MDB_dbi dbi;
	MDB_txn *txn;
	MDB_cursor *cursor;
	bool bulk;
	size_t keys;
	struct transfers transfers;
};

static void ok(int error)
{
	if (error)
		fail("LMDB", mdb_strerror(error));
}

static void begin(struct state *state)
{
	ok(mdb_txn_begin(state->env, NULL, 0, &state->txn));
	ok(mdb_cursor_open(state->txn, state->dbi, &state->cursor));
}

/* Move the cursor by @op, add @amount to what it finds, and return that. */
static int64_t add(const struct state *state, size_t number, MDB_cursor_op op, int64_t amount)
{
	MDB_val key = { sizeof(number), &number }, value;
	int64_t balance;

	ok(mdb_cursor_get(state->cursor, &key, &value, op));
	memcpy(&balance, value.mv_data, sizeof(balance));
	balance += amount;
	key = (MDB_val){ sizeof(number), &number };
	value = (MDB_val){ sizeof(balance), &balance };
	ok(mdb_cursor_put(state->cursor, &key, &value, MDB_CURRENT));
	return balance;
}

/* The case's size is the number of keys. */
void *lmdb_open(const struct bench_case *self)
{
	char path[] = "/dev/shm/bench-lmdb-XXXXXX", lock[sizeof(path) + 5];
	struct state *state = allocate(sizeof(*state));
	int64_t zero = 0;

	state->bulk = self->flags & CASE_BULK;
	state->keys = self->size;
	state->transfers = case_transfers(self);
	close(must(mkstemp(path), path));
	ok(mdb_env_create(&state->env));
	ok(mdb_env_set_mapsize(state->env, 64 << 20));
	ok(mdb_env_open(state->env, path, MDB_NOSUBDIR | MDB_NOSYNC | MDB_NOMETASYNC |
			MDB_WRITEMAP | MDB_NOMEMINIT, 0600));
	snprintf(lock, sizeof(lock), "%s-lock", path);
	unlink(path);
	unlink(lock);

	ok(mdb_txn_begin(state->env, NULL, 0, &state->txn));
	ok(mdb_dbi_open(state->txn, NULL, MDB_INTEGERKEY, &state->dbi));
	for (size_t number = 0; number < state->keys; number++)
		ok(mdb_put(state->txn, state->dbi, &(MDB_val){ sizeof(number), &number },
			   &(MDB_val){ sizeof(zero), &zero }, MDB_APPEND));
	ok(mdb_txn_commit(state->txn));
	return state;
}

/* The accounts are spread evenly over the keys. */
static size_t account_key(const struct state *state, unsigned int account)
{
	return account * (state->keys / state->transfers.accounts);
}

uint64_t lmdb_run(void *arg, long count)
{
	struct state *state = arg;

	while (count--) {
		struct transfer transfer = next_transfer(&state->transfers);

		begin(state);
		if (state->bulk) {
			for (size_t number = 0; number < state->keys; number++)
				add(state, number, MDB_NEXT, 1);
		} else {
			add(state, account_key(state, transfer.from), MDB_SET, -1);
			add(state, account_key(state, transfer.to), MDB_SET, 1);
		}
		ok(mdb_txn_commit(state->txn));
	}
	return 0;
}

bool lmdb_check(void *arg, long total)
{
	struct state *state = arg;
	int64_t *words = allocate(state->keys * sizeof(*words));
	bool right;

	begin(state);
	for (size_t number = 0; number < state->keys; number++)
		words[number] = add(state, number, MDB_NEXT, 0);
	mdb_txn_abort(state->txn);
	right = state->bulk ? words_are(words, state->keys, total) :
		balances_are_right(words, account_key(state, 1), state->transfers.accounts, total);
	free(words);
	return right;
}
