// SPDX-License-Identifier: MIT
/* Tellers move money with no lock to name. One is killed in mid-transfer, and none is lost. */

#include <stdlib.h>

#include "example.h"

enum { ACCOUNTS = 8, OPENING_BALANCE = 100, TELLERS = 4, TRANSFERS = 200 };

struct order {
	unsigned int from, to;
	long amount;
};

static int transfer(struct otm_region *bank, void *arg)
{
	const struct order *order = arg;
	long *from = long_at(bank, page(order->from));
	long *to = long_at(bank, page(order->to));

	if (*from < order->amount)
		return -ENOSPC;
	*from -= order->amount;
	*to += order->amount;
	return 0;
}

static int teller(struct otm_region *bank, void *arg)
{
	(void)arg;
	srandom(getpid());
	for (int i = 0; i < TRANSFERS; i++) {
		struct order order = { random() % ACCOUNTS, random() % ACCOUNTS, random() % 80 };
		int err = otm_isolated(bank, transfer, &order);

		if (err && err != -ENOSPC)
			return err;
	}
	return 0;
}

static int debit_and_die(struct otm_region *bank, void *arg)
{
	(void)arg;
	*long_at(bank, page(0)) -= 50;
	return raise(SIGKILL);
}

static int doomed_teller(struct otm_region *bank, void *arg)
{
	return otm_isolated(bank, debit_and_die, arg);
}

int main(void)
{
	struct otm_region *bank = new_region(ACCOUNTS);
	int finished = 0;
	long total = 0;

	for (int i = 0; i < ACCOUNTS; i++)
		*long_at(bank, page(i)) = OPENING_BALANCE;
	for (int i = 0; i < TELLERS; i++)
		must(otm_fork(bank, i == 1 ? doomed_teller : teller, NULL));
	for (int i = 0; i < TELLERS; i++)
		finished += reap() == 0;
	expect("tellers that finished", finished, TELLERS - 1);

	for (int i = 0; i < ACCOUNTS; i++) {
		expect("overdrawn", *long_at(bank, page(i)) < 0, false);
		total += *long_at(bank, page(i));
	}
	expect("total", total, ACCOUNTS * OPENING_BALANCE);
	printf("%d tellers finished, %d was killed, and the total is still %ld\n", finished,
	       TELLERS - finished, total);
	return otm_close(bank) != 0;
}
