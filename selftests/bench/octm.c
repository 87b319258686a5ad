// SPDX-License-Identifier: MIT
/* Transfers and bulk updates through libotm. */

#include "bench.h"

struct state {
	struct otm_region *region;
	unsigned int flags;
	uint64_t first, stride;
	struct transfers transfers;
	char *base;
	struct otm_range ranges[2];
};

void *octm_open_at(const struct bench_case *self, struct otm_region *region, uint64_t first,
		   uint64_t stride, unsigned int accounts)
{
	struct state *state = allocate(sizeof(*state));

	*state = (struct state){
		.region = region, .flags = self->flags, .first = first, .stride = stride,
		.transfers.accounts = accounts, .base = otm_base(region),
	};
	for (int i = 0; i < 2; i++) {
		state->ranges[i].length = self->flags & CASE_BULK ? BULK_PAGES * PAGE_BYTES : 8;
		state->ranges[i].flags = OTM_RANGE_WRITE;
	}
	return state;
}

void *octm_open(const struct bench_case *self)
{
	return octm_open_at(self, new_region(ACCOUNTS * PAGE_BYTES), 0, PAGE_BYTES,
			    case_transfers(self).accounts);
}

static int transfer(struct otm_region *region, void *arg)
{
	const struct state *state = arg;
	volatile int64_t *from = (int64_t *)(state->base + state->ranges[0].offset);
	volatile int64_t *to = (int64_t *)(state->base + state->ranges[1].offset);

	/* A load and then a store, not one instruction that faults as a store. */
	(void)region;
	*from = *from - 1;
	*to = *to + 1;
	return 0;
}

static int raise_all(struct otm_region *region, void *arg)
{
	(void)region;
	raise_words((int64_t *)((struct state *)arg)->base, BULK_WORDS);
	return 0;
}

uint64_t octm_run(void *arg, long count)
{
	struct state *state = arg;
	bool bulk = state->flags & CASE_BULK;
	otm_body_fn *body = bulk ? raise_all : transfer;
	struct otm_opts opts = { .ranges = state->ranges };

	if (state->flags & CASE_DECLARED)
		opts.nr_ranges = bulk ? 1 : 2;
	while (count--) {
		struct transfer next = next_transfer(&state->transfers);

		state->ranges[0].offset = state->first + next.from * state->stride;
		state->ranges[1].offset = state->first + next.to * state->stride;
		must(state->flags & CASE_ATOMIC ?
		     otm_atomic_with(state->region, &opts, body, NULL, state) :
		     otm_isolated_with(state->region, &opts, body, state), "libotm");
	}
	return 0;
}

bool octm_check(void *arg, long total)
{
	const struct state *state = arg;
	const int64_t *words = (int64_t *)(state->base + state->first);

	if (state->flags & CASE_BULK)
		return words_are(words, BULK_WORDS, total);
	return balances_are_right(words, state->stride / sizeof(*words), state->transfers.accounts,
				  total);
}
