// SPDX-License-Identifier: MIT
/* A call and its answer between two processes: the server returns its number plus one. */

#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "bench.h"

#define PORT 0

struct state {
	struct otm_region *region;
	int socket;
	long calls;			/* in one transaction; 0 for a whole round */
	long value, tentative, left;
};

static int add_one(struct otm_region *region, struct otm_rpc_exchange *exchange, void *arg)
{
	long value;

	(void)region;
	(void)arg;
	memcpy(&value, exchange->request, sizeof(value));
	value++;
	memcpy(exchange->answer, &value, sizeof(value));
	return sizeof(value);
}

static void *port_open(const struct bench_case *self)
{
	struct state *state = allocate(sizeof(*state));

	state->calls = self->size;
	state->region = new_region(otm_rpc_size(1, sizeof(long)));
	must(otm_rpc_init(state->region, PORT, 1, sizeof(long)), "otm_rpc_init");
	if (!start_helper())
		fail("otm_rpc_serve",
		     otm_strerror(otm_rpc_serve(state->region, PORT, add_one, NULL, OTM_FOREVER)));
	return state;
}

static int make_calls(struct otm_region *region, void *arg)
{
	struct state *state = arg;

	state->tentative = state->value;
	for (long i = 0; i < state->left; i++) {
		long request = state->tentative;

		must(otm_rpc_call(region, PORT, &request, sizeof(request), &state->tentative,
				  sizeof(state->tentative), OTM_FOREVER), "otm_rpc_call");
	}
	return 0;
}

static uint64_t port_run(void *arg, long count)
{
	struct state *state = arg;

	for (state->left = state->calls ? state->calls : count; count; count -= state->left) {
		must(otm_atomic(state->region, make_calls, NULL, state), "otm_atomic");
		state->value = state->tentative;
	}
	return 0;
}

static void *socket_open(const struct bench_case *self)
{
	struct state *state = allocate(sizeof(*state));
	int pair[2];

	(void)self;
	must(socketpair(AF_UNIX, SOCK_STREAM, 0, pair), "socketpair");
	if (!start_helper())
		for (;;)
			signal_peer(pair[1], await_peer(pair[1]) + 1);
	state->socket = pair[0];
	return state;
}

static uint64_t socket_run(void *arg, long count)
{
	struct state *state = arg;

	while (count--) {
		signal_peer(state->socket, state->value);
		state->value = await_peer(state->socket);
	}
	return 0;
}

static bool check(void *arg, long total)
{
	return ((struct state *)arg)->value == total;
}

static const struct bench_case cases[] = {
	{ "rpc/octm", port_open, port_run, check, 200, 0, 0 },
	{ "rpc/socket", socket_open, socket_run, check, 200, 0, 0 },
	{ "rpc/octm-transaction-each", port_open, port_run, check, 200, 1, 0 },
};

const struct bench_group rpc_group = { "rpc", cases, COUNT(cases), 61 };
