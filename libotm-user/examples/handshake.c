// SPDX-License-Identifier: MIT
/*
 * The paper's opening example. Two transactions wait for each other, which isolated
 * ones could never do. They merge, and so commit together or compensate together.
 */

#include <inttypes.h>

#include "example.h"

enum { OFFERED, ACCEPTED, SOLD, BOUGHT, PAGES };

static int sell(struct otm_region *region, void *arg)
{
	(void)arg;
	++*long_at(region, page(SOLD));
	must(otm_sem_up(region, page(OFFERED)));
	return otm_sem_down(region, page(ACCEPTED), OTM_FOREVER);
}

static int buy(struct otm_region *region, void *arg)
{
	const bool *regret = arg;

	must(otm_sem_down(region, page(OFFERED), OTM_FOREVER));
	must(otm_sem_up(region, page(ACCEPTED)));
	++*long_at(region, page(BOUGHT));
	return *regret ? otm_abort(region, 42) : 0;
}

static void compensate(struct otm_region *region, const struct otm_reason *reason, void *arg)
{
	(void)region;
	printf("the %s compensates, for reason %" PRIu64 "\n", arg ? "buyer" : "seller",
	       reason->value);
}

static int buyer(struct otm_region *region, void *regret)
{
	int ret = otm_atomic(region, buy, compensate, regret);

	expect("the buyer's outcome", ret, *(bool *)regret ? -ECANCELED : 0);
	return 0;
}

static void trade(struct otm_region *region, bool regret)
{
	must(otm_fork(region, buyer, &regret));
	expect("the seller's outcome", otm_atomic(region, sell, compensate, NULL),
	       regret ? -ECANCELED : 0);
	expect("the buyer's exit status", reap(), 0);
	expect("sold", *long_at(region, page(SOLD)), 1);
	expect("bought", *long_at(region, page(BOUGHT)), 1);
	printf("%s: 1 sold and 1 bought\n", regret ? "both aborted" : "both committed");
}

int main(void)
{
	struct otm_region *region = new_region(PAGES);

	must(otm_sem_init(region, page(OFFERED), 0));
	must(otm_sem_init(region, page(ACCEPTED), 0));
	trade(region, false);
	trade(region, true);
	return otm_close(region) != 0;
}
