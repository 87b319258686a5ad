// SPDX-License-Identifier: MIT
/* The same in libpmemobj, which main() has told to flush nothing. */

#include <libpmemobj.h>
#include <stdio.h>
#include <unistd.h>

#include "bench.h"

/* Room for the whole undo log, so that no transaction allocates one. */
#define LOG_BYTES (2 * BULK_PAGES * PAGE_BYTES)

struct state {
	PMEMobjpool *pool;
	int64_t *words;
	void *log;
	bool bulk;
	struct transfers transfers;
};

static void ok(bool good)
{
	if (!good)
		fail("libpmemobj", pmemobj_errormsg());
}

void *pmem_open(const struct bench_case *self)
{
	struct state *state = allocate(sizeof(*state));
	char path[64];

	snprintf(path, sizeof(path), "/dev/shm/bench-pmem-%d", getpid());
	state->pool = pmemobj_create(path, "bench", 32 << 20, 0600);
	unlink(path);
	ok(state->pool);
	state->words = pmemobj_direct(pmemobj_root(state->pool, ACCOUNTS * PAGE_BYTES + LOG_BYTES));
	ok(state->words);
	state->log = state->words + ACCOUNTS * PAGE_WORDS;
	state->bulk = self->flags & CASE_BULK;
	state->transfers = case_transfers(self);
	return state;
}

static void add(int64_t *word, int64_t amount)
{
	ok(!pmemobj_tx_add_range_direct(word, sizeof(*word)));
	*word += amount;
}

uint64_t pmem_run(void *arg, long count)
{
	struct state *state = arg;

	while (count--) {
		struct transfer transfer = next_transfer(&state->transfers);

		ok(!pmemobj_tx_begin(state->pool, NULL, TX_PARAM_NONE));
		if (state->bulk) {
			ok(!pmemobj_tx_log_append_buffer(TX_LOG_TYPE_SNAPSHOT, state->log, LOG_BYTES));
			ok(!pmemobj_tx_add_range_direct(state->words, BULK_PAGES * PAGE_BYTES));
			raise_words(state->words, BULK_WORDS);
		} else {
			add(state->words + transfer.from * PAGE_WORDS, -1);
			add(state->words + transfer.to * PAGE_WORDS, 1);
		}
		pmemobj_tx_commit();
		ok(!pmemobj_tx_end());
	}
	return 0;
}

bool pmem_check(void *arg, long total)
{
	const struct state *state = arg;

	return state->bulk ? words_are(state->words, BULK_WORDS, total) :
	       balances_are_right(state->words, PAGE_WORDS, state->transfers.accounts, total);
}
