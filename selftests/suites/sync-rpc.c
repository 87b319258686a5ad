// SPDX-License-Identifier: MIT
/* Transactional RPC. The server adds each request to page 0, and answers with the sum. */

#include <kselftest_harness.h>

#include "talk.h"

#define PORT	(2 * PAGE)
#define SLOTS	2

/* Requests with a meaning of their own. */
enum { STOP = -1, REFUSE = -2, OVERRUN = -3, LINGER = -4, PAUSE = -5 };

static struct otm_region *shared;
static uint64_t ticket;

FIXTURE(rpc) { int unused; };

FIXTURE_SETUP(rpc)
{
	stage_open();
	shared = stage.region;
	ASSERT_EQ(1, otm_rpc_init(shared, PORT, SLOTS, sizeof(int)));
	talk_remember();
}

FIXTURE_TEARDOWN(rpc)
{
	EXPECT_EQ(0, otm_close(shared));
}

static int add(struct otm_region *region, struct otm_rpc_exchange *exchange, void *arg)
{
	int request = *(const int *)exchange->request;

	MUST_EQ(sizeof(int), exchange->length);
	MUST_EQ(sizeof(int), exchange->size);
	exchange->stop = request == STOP;
	if (request == REFUSE)
		return -EPERM;
	if (request == OVERRUN)
		return sizeof(int) + 1;
	if (request == LINGER)
		talk_linger();
	if (request == PAUSE) {
		stage_tell_parent();
		stage_hear_parent();
	}
	*(int *)exchange->answer = request > 0 ? *stage_word(0) += request : 0;
	return sizeof(int);
}

static void serve(void)
{
	MUST_EQ(0, otm_rpc_serve(shared, PORT, add, NULL, OTM_FOREVER));
}

static int call(int request, uint64_t deadline)
{
	int answer, length = otm_rpc_call(shared, PORT, &request, sizeof(request), &answer,
					  sizeof(answer), deadline);

	return length < 0 ? length : answer;
}

static int post(int request)
{
	return otm_rpc_post(shared, PORT, &request, sizeof(request), &ticket, OTM_NOW);
}

static int collect(uint64_t which, uint64_t deadline)
{
	int answer, length = otm_rpc_collect(shared, PORT, which, &answer, 4, deadline);

	return length < 0 ? length : answer;
}

static int accept_one(uint64_t *which, uint64_t deadline)
{
	int request, length = otm_rpc_accept(shared, PORT, &request, 4, which, deadline);

	return length < 0 ? length : request;
}

static int reply(uint64_t which, int answer)
{
	return otm_rpc_reply(shared, PORT, which, &answer, sizeof(answer));
}

static void stop(pid_t server)
{
	MUST_EQ(0, call(STOP, OTM_FOREVER));
	MUST_EQ(0, stage_reap(server));
}

static int call_body(struct otm_region *region, void *request)
{
	return call(*(int *)request, OTM_FOREVER);
}

static int call_in_transaction(int request)
{
	return otm_atomic(shared, call_body, stage_compensate, &request);
}

static int wanted;

static void exit_with_call(void)
{
	talk_allow_interruption();
	_exit(abs(call(wanted, OTM_FOREVER)));
}

static void exit_with_transaction(void)
{
	_exit(abs(call_in_transaction(wanted)));
}

static pid_t start_client(void (*run)(void), int request)
{
	wanted = request;
	return talk_sleeper(run);
}

STAGE_TEST(rpc, answers_and_errors_come_back_and_leave_the_port_as_new)
{
	pid_t server = stage_child(serve);
	char tiny;

	EXPECT_EQ(0, call(0, OTM_FOREVER));
	EXPECT_EQ(-EPERM, call(REFUSE, OTM_FOREVER));
	EXPECT_EQ(-EMSGSIZE, call(OVERRUN, OTM_FOREVER));
	EXPECT_EQ(-EMSGSIZE, otm_rpc_call(shared, PORT, &(int){ 0 }, 4, &tiny, 1, OTM_FOREVER));
	EXPECT_EQ(-EMSGSIZE, otm_rpc_call(shared, PORT, "12345", 5, NULL, 0, OTM_FOREVER));
	EXPECT_EQ(-EINVAL, otm_rpc_call(shared, PORT, NULL, 4, NULL, 0, OTM_FOREVER));
	EXPECT_EQ(-EINVAL, otm_rpc_call(shared, PORT, "123", 4, NULL, 4, OTM_FOREVER));
	EXPECT_EQ(-EINVAL, otm_rpc_serve(shared, PORT, NULL, NULL, OTM_FOREVER));
	stop(server);
	EXPECT_TRUE(talk_is_unchanged());
}

enum { CLIENTS = 5, CALLS = 40, LARGE = 5000 };

#define ECHO (8 * PAGE)

static int echo(struct otm_region *region, struct otm_rpc_exchange *exchange, void *arg)
{
	MUST(otm_isolated(region, stage_increment, NULL) > 0);
	memcpy(exchange->answer, exchange->request, exchange->length);
	return exchange->length;
}

static void serve_echo(void)
{
	MUST_EQ(0, otm_rpc_serve(shared, ECHO, echo, NULL, OTM_FOREVER));
}

static int call_echo(struct otm_region *region, void *round)
{
	int length = 1 + (*(int *)round * 131 + talk_seat) % LARGE;
	char request[LARGE], answer[LARGE];

	memset(request, talk_seat * CALLS + *(int *)round, length);
	MUST_EQ(length, otm_rpc_call(region, ECHO, request, length, answer, LARGE, OTM_FOREVER));
	MUST_EQ(0, memcmp(request, answer, length));
	return 0;
}

static int call_echo_and_abort(struct otm_region *region, void *round)
{
	call_echo(region, round);
	return otm_abort(region, 0);
}

/* Seat 0 only aborts, and drags in the others, who are plain or in transactions. */
static int call_echo_often(struct otm_region *region, void *arg)
{
	for (int round = 0; round < CALLS; round++) {
		if (!talk_seat)
			MUST_EQ(-ECANCELED, otm_atomic(region, call_echo_and_abort, NULL, &round));
		else if (talk_seat % 2)
			call_echo(region, &round);
		else
			while (otm_atomic(region, call_echo, NULL, &round) == -ECANCELED)
				;
	}
	return 0;
}

static void echo_client(void)
{
	MUST_EQ(0, otm_scope(shared, call_echo_often, NULL));
}

STAGE_TEST(rpc, among_aborts_each_call_is_served_once_and_gets_its_own_answer)
{
	pid_t clients[CLIENTS], servers[2];

	ASSERT_EQ(1, otm_rpc_init(shared, ECHO, 3, LARGE));
	talk_start(servers, 2, serve_echo);
	talk_start(clients, CLIENTS, echo_client);
	talk_finish(clients, CLIENTS);
	EXPECT_EQ((CLIENTS - 1) * CALLS, stage_committed(0));
	stage_kill(servers[0]);
	stage_kill(servers[1]);
}

STAGE_TEST(rpc, tickets_correlate_answers_given_out_of_order)
{
	uint64_t first, second, taken[2];

	ASSERT_EQ(0, post(9));
	first = ticket;
	ASSERT_EQ(0, post(1));
	EXPECT_EQ(0, otm_rpc_cancel(shared, PORT, first));
	first = ticket;
	ASSERT_EQ(0, post(2));
	second = ticket;
	EXPECT_EQ(-EDEADLK, post(3));

	/* The oldest comes first, though it has the later slot. */
	EXPECT_EQ(-EMSGSIZE, otm_rpc_accept(shared, PORT, NULL, 0, &taken[0], OTM_NOW));
	EXPECT_EQ(-ESTALE, reply(first, 10));
	ASSERT_EQ(1, accept_one(&taken[0], OTM_NOW));
	ASSERT_EQ(2, accept_one(&taken[1], OTM_NOW));
	EXPECT_EQ(first, taken[0]);
	EXPECT_EQ(-EMSGSIZE, otm_rpc_reply(shared, PORT, second, "12345", 5));
	EXPECT_EQ(-EINVAL, otm_rpc_reply(shared, PORT, second, NULL, -4096));
	ASSERT_EQ(0, reply(second, 20));
	EXPECT_EQ(-ESTALE, reply(second, 21));
	EXPECT_EQ(-ETIMEDOUT, collect(first, OTM_NOW));
	EXPECT_EQ(-EMSGSIZE, otm_rpc_collect(shared, PORT, second, NULL, 0, OTM_NOW));
	EXPECT_EQ(20, collect(second, OTM_NOW));
	EXPECT_EQ(-ESTALE, collect(second, OTM_FOREVER));
	EXPECT_EQ(1, otm_rpc_cancel(shared, PORT, first));
	EXPECT_EQ(-ESTALE, reply(first, 10));
	EXPECT_EQ(-ESTALE, collect(0, OTM_FOREVER));
	EXPECT_EQ(-ESTALE, collect(UINT64_MAX, OTM_FOREVER));
	EXPECT_TRUE(talk_is_unchanged());
}

static int post_body(struct otm_region *region, void *arg)
{
	return post(5);
}

static int collect_body(struct otm_region *region, void *arg)
{
	return collect(ticket, OTM_FOREVER);
}

static int serve_body(struct otm_region *region, void *arg)
{
	return otm_rpc_serve(region, PORT, add, NULL, OTM_FOREVER);
}

static int double_one(struct otm_region *region, void *arg)
{
	uint64_t taken;
	int request = accept_one(&taken, OTM_FOREVER);

	return request < 0 ? request : reply(taken, 2 * request);
}

static void misuse_ticket(void)
{
	MUST_EQ(-ESTALE, collect(ticket, OTM_FOREVER));
	MUST_EQ(-ESTALE, otm_rpc_cancel(shared, PORT, ticket));
}

STAGE_TEST(rpc, only_its_halves_work_in_blocks)
{
	uint64_t aborted;

	EXPECT_EQ(-EDEADLK, otm_isolated(shared, call_body, &(int){ 1 }));
	EXPECT_EQ(-EDEADLK, otm_isolated(shared, serve_body, NULL));
	talk_and_abort(post_body);
	aborted = ticket;

	ASSERT_EQ(0, otm_isolated(shared, post_body, NULL));
	EXPECT_EQ(-ESTALE, collect(aborted, OTM_FOREVER));
	EXPECT_EQ(0, stage_reap(stage_child(misuse_ticket)));
	EXPECT_EQ(0, otm_or_else(shared, collect_body, NULL, double_one, NULL));
	EXPECT_EQ(10, otm_or_else(shared, collect_body, NULL, double_one, NULL));
	EXPECT_TRUE(talk_is_unchanged());
}

STAGE_TEST(rpc, a_call_that_gives_up_is_cancelled)
{
	pid_t server, client;

	EXPECT_EQ(-ETIMEDOUT, call(1, OTM_NOW));
	EXPECT_EQ(-ETIMEDOUT, call(1, otm_after_ms(50)));
	EXPECT_EQ(-ETIMEDOUT, otm_rpc_serve(shared, PORT, add, NULL, OTM_NOW));
	EXPECT_EQ(-ETIMEDOUT, otm_rpc_serve(shared, PORT, add, NULL, otm_after_ms(20)));
	EXPECT_TRUE(talk_is_unchanged());

	/* Even in mid-service. The late answer goes nowhere, and the server carries on. */
	server = stage_child(serve);
	client = start_client(exit_with_call, PAUSE);
	stage_hear_child();
	stage_await(client, OCTM_WAITS_RETRY);
	ASSERT_EQ(0, kill(server, SIGSTOP));
	ASSERT_EQ(server, waitpid(server, NULL, WUNTRACED));
	talk_interrupt(client);
	stage_tell_child();
	EXPECT_EQ(EINTR, stage_reap(client));
	ASSERT_EQ(0, kill(server, SIGCONT));
	stage_tell_child();
	stop(server);
	EXPECT_TRUE(talk_is_unchanged());
}

STAGE_TEST(rpc, an_answer_at_the_last_moment_is_delivered)
{
	pid_t client = start_client(exit_with_call, 21);

	talk_interrupt(client);
	ASSERT_EQ(0, double_one(shared, NULL));
	stage_tell_child();
	EXPECT_EQ(42, stage_reap(client));
}

STAGE_TEST(rpc, serving_now_drains_the_port)
{
	pid_t first = start_client(exit_with_call, 1);
	pid_t second = start_client(exit_with_call, 2);

	EXPECT_EQ(-ETIMEDOUT, otm_rpc_serve(shared, PORT, add, NULL, OTM_NOW));
	EXPECT_EQ(1, stage_reap(first));
	EXPECT_EQ(3, stage_reap(second));
}

static void post_and_linger(void)
{
	MUST_EQ(0, post(50));
	talk_linger();
}

/* They die with their requests posted, taken, or answered, and while another waits for a slot. */
STAGE_TEST(rpc, dead_clients_give_their_slots_back)
{
	for (int steps = 0; steps < 3; steps++) {
		pid_t dead[SLOTS], waiter;
		uint64_t taken[SLOTS];

		talk_start(dead, SLOTS, post_and_linger);
		for (int i = 0; i < SLOTS; i++)
			stage_hear_child();
		for (int i = 0; i < SLOTS && steps > 0; i++)
			ASSERT_EQ(50, accept_one(&taken[i], OTM_NOW));
		for (int i = 0; i < SLOTS && steps > 1; i++)
			ASSERT_EQ(0, reply(taken[i], 0));
		EXPECT_EQ(-ETIMEDOUT, post(1));

		waiter = start_client(exit_with_call, 4);
		for (int i = 0; i < SLOTS; i++)
			stage_kill(dead[i]);
		stage_await(waiter, OCTM_WAITS_RETRY);
		ASSERT_EQ(0, post(3));
		for (int i = 0; i < SLOTS && steps == 1; i++)
			EXPECT_EQ(-ESTALE, reply(taken[i], 0));
		ASSERT_EQ(0, double_one(shared, NULL));
		ASSERT_EQ(0, double_one(shared, NULL));
		EXPECT_EQ(6, collect(ticket, OTM_NOW));
		EXPECT_EQ(8, stage_reap(waiter));
		EXPECT_TRUE(talk_is_unchanged());
	}
}

STAGE_TEST(rpc, a_dead_transactional_client_is_undone_in_the_server)
{
	pid_t server = stage_child(serve);
	pid_t client = start_client(exit_with_transaction, PAUSE);

	stage_hear_child();
	stage_kill(client);
	stage_tell_child();
	stop(server);
	EXPECT_TRUE(talk_is_unchanged());
}

STAGE_TEST(rpc, a_dead_server_fails_only_the_call_that_it_took)
{
	pid_t server = stage_child(serve);
	pid_t served = start_client(exit_with_call, LINGER), queued;

	stage_hear_child();
	queued = start_client(exit_with_call, 5);
	stage_kill(server);
	EXPECT_EQ(EOWNERDEAD, stage_reap(served));
	server = stage_child(serve);
	EXPECT_EQ(5, stage_reap(queued));
	stop(server);
}

STAGE_TEST(rpc, a_dead_server_aborts_its_clients_transaction)
{
	pid_t server = stage_child(serve);
	pid_t client = start_client(exit_with_transaction, LINGER);

	stage_hear_child();
	stage_kill(server);
	EXPECT_EQ(ECANCELED, stage_reap(client));
	EXPECT_EQ(OTM_CAUSE_DIED, stage.notes->reason.cause);
	EXPECT_TRUE(talk_is_unchanged());
}

static void accept_and_close(void)
{
	MUST_EQ(1, accept_one(&ticket, OTM_FOREVER));
	MUST_EQ(0, otm_close(shared));
}

/* A clean detach aborts nothing, so unless it is restarted the client must notice by itself. */
STAGE_TEST(rpc, a_server_that_leaves_without_answering_is_noticed)
{
	const struct otm_opts opts = { .flags = OTM_NO_RESTART };
	pid_t server = stage_child(accept_and_close);

	EXPECT_EQ(-EOWNERDEAD, otm_atomic_with(shared, &opts, call_body, NULL, &(int){ 1 }));
	EXPECT_EQ(0, stage_reap(server));
}

#define RELAY (4 * PAGE)

static int relay(struct otm_region *region, struct otm_rpc_exchange *exchange, void *arg)
{
	++*stage_word(1);
	return otm_rpc_call(region, PORT, exchange->request, exchange->length, exchange->answer,
			    exchange->size, OTM_FOREVER);
}

static void serve_relay(void)
{
	otm_rpc_serve(shared, RELAY, relay, NULL, OTM_FOREVER);
}

static int call_relay(struct otm_region *region, void *arg)
{
	int answer;

	MUST_EQ(4, otm_rpc_call(region, RELAY, &(int){ 7 }, 4, &answer, 4, OTM_FOREVER));
	MUST_EQ(7, answer);
	return 0;
}

STAGE_TEST(rpc, a_transaction_reaches_the_server_of_a_server)
{
	pid_t back, front;

	ASSERT_EQ(1, otm_rpc_init(shared, RELAY, 1, sizeof(int)));
	talk_remember();
	back = stage_child(serve);
	front = stage_child(serve_relay);
	talk_and_abort(call_relay);
	EXPECT_TRUE(talk_is_unchanged());
	EXPECT_EQ(0, otm_atomic(shared, call_relay, NULL, NULL));
	EXPECT_EQ(7, stage_committed(0));
	EXPECT_EQ(1, stage_committed(1));
	stage_kill(front);
	stop(back);
}

static int call_and_idle(struct otm_region *region, void *arg)
{
	stage.notes->runs++;
	MUST_EQ(1, call(1, OTM_FOREVER));
	MUST_EQ(-ETIMEDOUT, otm_sem_down(region, PAGE, otm_after_ms(200)));
	return 0;
}

STAGE_TEST(rpc, an_idle_server_does_not_get_its_client_restarted)
{
	pid_t server;

	ASSERT_EQ(1, otm_sem_init(shared, PAGE, 0));
	server = stage_child(serve);
	EXPECT_EQ(0, otm_atomic(shared, call_and_idle, NULL, NULL));
	EXPECT_EQ(1, stage.notes->runs);
	stop(server);
}

STAGE_TEST(rpc, a_call_in_a_transaction_takes_two_blocks_and_no_fault)
{
	pid_t server = talk_sleeper(serve);
	struct octm_stats before, after;

	/* A stopped server cannot be in the way of the declared pages. */
	ASSERT_EQ(0, kill(server, SIGSTOP));
	ASSERT_EQ(server, waitpid(server, NULL, WUNTRACED));
	ASSERT_EQ(0, otm_begin(shared, NULL));
	before = stage_stats();
	EXPECT_EQ(-ETIMEDOUT, call(0, OTM_NOW));
	after = stage_stats();
	EXPECT_EQ(0, after.faults - before.faults);

	ASSERT_EQ(0, kill(server, SIGCONT));
	EXPECT_EQ(0, call(0, OTM_FOREVER));
	EXPECT_EQ(2, stage_stats().blocks - after.blocks);
	ASSERT_EQ(0, otm_commit(shared));
	stop(server);
}

TEST_HARNESS_MAIN
