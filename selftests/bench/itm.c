// SPDX-License-Identifier: MIT
/* The same with GCC's libitm, which main() has told to use ml_wt. It serves threads only. */

#include "bench.h"

struct state {
	int64_t *words;
	bool bulk;
	struct transfers transfers;
};

void *itm_open(const struct bench_case *self)
{
	struct state *state = allocate(sizeof(*state));

	state->words = shared_memory(ACCOUNTS * PAGE_BYTES);
	state->bulk = self->flags & CASE_BULK;
	state->transfers = case_transfers(self);
	return state;
}

static __attribute__((noinline)) void raise_all(int64_t *words)
{
	__transaction_atomic {
		for (size_t i = 0; i < BULK_WORDS; i++)
			words[i]++;
	}
}

static __attribute__((noinline)) void move(int64_t *from, int64_t *to)
{
	__transaction_atomic {
		--*from;
		++*to;
	}
}

uint64_t itm_run(void *arg, long count)
{
	struct state *state = arg;

	while (count--) {
		struct transfer transfer = next_transfer(&state->transfers);

		if (state->bulk)
			raise_all(state->words);
		else
			move(state->words + transfer.from * PAGE_WORDS,
			     state->words + transfer.to * PAGE_WORDS);
	}
	return 0;
}

bool itm_check(void *arg, long total)
{
	const struct state *state = arg;

	return state->bulk ? words_are(state->words, BULK_WORDS, total) :
	       balances_are_right(state->words, PAGE_WORDS, state->transfers.accounts, total);
}
