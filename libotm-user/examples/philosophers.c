// SPDX-License-Identifier: MIT
/*
 * Philosophers who all pick up their left fork first. With locks they would deadlock.
 * Here a stalled transaction is restarted, which puts its fork back.
 */

#include "example.h"

enum { PHILOSOPHERS = 5, MEALS = 10 };

static uint64_t fork_at(int seat)
{
	return page(seat % PHILOSOPHERS);
}

static long *meals_at(struct otm_region *table, int seat)
{
	return long_at(table, page(PHILOSOPHERS + seat));
}

static int dine(struct otm_region *table, void *arg)
{
	int seat = *(int *)arg;

	must(otm_sem_down(table, fork_at(seat), OTM_FOREVER));
	usleep(1000);	/* long enough for the neighbours to do the same */
	must(otm_sem_down(table, fork_at(seat + 1), OTM_FOREVER));
	++*meals_at(table, seat);
	must(otm_sem_up(table, fork_at(seat)));
	return otm_sem_up(table, fork_at(seat + 1));
}

static int philosopher(struct otm_region *table, void *seat)
{
	for (int i = 0; i < MEALS; i++)
		must(otm_atomic(table, dine, NULL, seat));
	return 0;
}

int main(void)
{
	struct otm_region *table = new_region(2 * PHILOSOPHERS);

	for (int seat = 0; seat < PHILOSOPHERS; seat++)
		must(otm_sem_init(table, fork_at(seat), 1));
	for (int seat = 0; seat < PHILOSOPHERS; seat++)
		must(otm_fork(table, philosopher, &seat));
	for (int seat = 0; seat < PHILOSOPHERS; seat++)
		expect("a philosopher's exit status", reap(), 0);

	for (int seat = 0; seat < PHILOSOPHERS; seat++) {
		expect("meals", *meals_at(table, seat), MEALS);
		expect("forks in one place", otm_sem_value(table, fork_at(seat)), 1);
	}
	printf("%d philosophers ate %d meals each, and all forks are down\n", PHILOSOPHERS, MEALS);
	return otm_close(table) != 0;
}
