// SPDX-License-Identifier: MIT
/* The work, and what it should leave: transfers of one unit, and raising every word by one. */

#include <stdlib.h>

#include "bench.h"

struct transfers case_transfers(const struct bench_case *self)
{
	return (struct transfers){ .accounts = self->flags & CASE_RANDOM ? ACCOUNTS : 2 };
}

int64_t *expected_balances(unsigned int accounts, long total)
{
	struct transfers transfers = { .accounts = accounts };
	int64_t *balances = allocate(accounts * sizeof(*balances));

	while (total--) {
		struct transfer transfer = next_transfer(&transfers);

		balances[transfer.from]--;
		balances[transfer.to]++;
	}
	return balances;
}

/* The accounts lie @stride words apart. */
bool balances_are_right(const int64_t *words, size_t stride, unsigned int accounts, long total)
{
	int64_t *expected = expected_balances(accounts, total);
	bool right = true;

	for (size_t i = 0; i < accounts; i++)
		right &= words[i * stride] == expected[i];
	free(expected);
	return right;
}

/* Every case but libitm's and LMDB's runs this very code. */
__attribute__((noipa)) void raise_words(int64_t *words, size_t count)
{
	for (size_t i = 0; i < count; i++)
		words[i]++;
}

bool words_are(const int64_t *words, size_t count, int64_t value)
{
	for (size_t i = 0; i < count; i++)
		if (words[i] != value)
			return false;
	return true;
}
