// SPDX-License-Identifier: MIT
/*
 * A trip needs a flight, a room and a car from three services. They know nothing of
 * each other and cannot cancel a booking, yet one refusal undoes all three.
 */

#include <sys/prctl.h>

#include "example.h"

enum { SERVICES = 3, PAGES_EACH = 3 };

static const struct service {
	const char *name;
	long stock;
} services[SERVICES] = { { "flights", 5 }, { "rooms", 5 }, { "cars", 3 } };

/* Each service has a page for its stock and two for its port. */
static long *stock_of(struct otm_region *region, const struct service *service)
{
	return long_at(region, page((service - services) * PAGES_EACH));
}

static uint64_t port_of(const struct service *service)
{
	return page((service - services) * PAGES_EACH + 1);
}

static int reserve(struct otm_region *region, struct otm_rpc_exchange *exchange, void *service)
{
	const long *wanted = exchange->request;
	long *stock = stock_of(region, service);

	if (exchange->length != sizeof(*wanted))
		return -EINVAL;
	if (*stock < *wanted)
		return -EBUSY;
	*stock -= *wanted;
	return 0;
}

static int run_service(struct otm_region *region, void *service)
{
	prctl(PR_SET_PDEATHSIG, SIGTERM);
	return otm_rpc_serve(region, port_of(service), reserve, service, OTM_FOREVER);
}

/* Giving up with a service's error aborts the transaction, which the services have joined. */
static int book_trip(struct otm_region *region, void *travellers)
{
	int err = 0;

	for (int i = 0; i < SERVICES && !err; i++)
		err = otm_rpc_call(region, port_of(&services[i]), travellers, sizeof(long), NULL, 0,
				   OTM_FOREVER);
	return err;
}

static void book(struct otm_region *region, long travellers, int outcome, long booked)
{
	expect("the outcome", otm_atomic(region, book_trip, NULL, &travellers), outcome);
	printf("a trip for %ld is %s; left:", travellers, outcome ? "refused" : "booked");
	for (int i = 0; i < SERVICES; i++) {
		long stock = *stock_of(region, &services[i]);

		expect(services[i].name, stock, services[i].stock - booked);
		printf(" %ld %s", stock, services[i].name);
	}
	putchar('\n');
}

int main(void)
{
	struct otm_region *region = new_region(SERVICES * PAGES_EACH);
	pid_t pids[SERVICES];

	for (int i = 0; i < SERVICES; i++) {
		*stock_of(region, &services[i]) = services[i].stock;
		must(otm_rpc_init(region, port_of(&services[i]), 4, sizeof(long)));
		pids[i] = must(otm_fork(region, run_service, (void *)&services[i]));
	}
	book(region, 2, 0, 2);
	book(region, 2, -EBUSY, 2);	/* there are flights and rooms, but only one car */
	book(region, 1, 0, 3);

	for (int i = 0; i < SERVICES; i++) {
		kill(pids[i], SIGTERM);
		expect("a service's end", reap(), -SIGTERM);
	}
	return otm_close(region) != 0;
}
