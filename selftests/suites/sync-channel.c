// SPDX-License-Identifier: MIT
/* Synchronous channels and choice. */

#include <kselftest_harness.h>

#include "talk.h"

#define A	(2 * PAGE)
#define B	(4 * PAGE)
#define SLOTS	2

static struct otm_region *shared;
static uint64_t ticket;
static int in, out = 5;

/* A mixed choice: send on A, or receive on B. */
static struct otm_case mixed[] = {
	{ A, OTM_SEND, 0, &out, sizeof(out) },
	{ B, OTM_RECEIVE, 0, &in, sizeof(in) },
};

FIXTURE(chan) { int unused; };

FIXTURE_SETUP(chan)
{
	stage_open();
	shared = stage.region;
	ASSERT_EQ(1, otm_chan_init(shared, A, SLOTS, sizeof(int)));
	ASSERT_EQ(1, otm_chan_init(shared, B, SLOTS, sizeof(int)));
	talk_remember();
}

FIXTURE_TEARDOWN(chan)
{
	EXPECT_EQ(0, otm_close(shared));
}

static int send_on(uint64_t chan, int value, uint64_t deadline)
{
	return otm_chan_send(shared, chan, &value, sizeof(value), deadline);
}

static int receive_on(uint64_t chan, uint64_t deadline)
{
	int value, length = otm_chan_receive(shared, chan, &value, sizeof(value), deadline);

	return length < 0 ? length : value;
}

static void send_on_a(void)
{
	MUST_EQ(0, send_on(A, out, OTM_FOREVER));
}

static void exit_with_a(void)
{
	_exit(receive_on(A, OTM_FOREVER));
}

/* Exits with 0 if it sent, with the message if it received, or with the error. */
static void exit_with_choice(void)
{
	int won;

	talk_allow_interruption();
	won = otm_chan_select(shared, mixed, 2, OTM_FOREVER);
	if (won == 1)
		MUST_EQ(sizeof(in), mixed[1].received);
	_exit(won == 1 ? in : -won);
}

STAGE_TEST(chan, whoever_comes_first_waits)
{
	pid_t child = talk_sleeper(send_on_a);

	EXPECT_EQ(-ETIMEDOUT, send_on(A, 1, OTM_NOW));
	EXPECT_EQ(5, receive_on(A, OTM_NOW));
	EXPECT_EQ(0, stage_reap(child));
	child = talk_sleeper(exit_with_a);
	EXPECT_EQ(0, send_on(A, 6, OTM_NOW));
	EXPECT_EQ(6, stage_reap(child));
	EXPECT_TRUE(talk_is_unchanged());
}

STAGE_TEST(chan, offers_are_met_oldest_first_and_the_rest_wait_for_room)
{
	pid_t pids[SLOTS + 1];

	for (out = 0; out < SLOTS + 1; out++)
		pids[out] = talk_sleeper(send_on_a);
	for (int i = 0; i < SLOTS + 1; i++) {
		EXPECT_EQ(i, receive_on(A, OTM_FOREVER));
		EXPECT_EQ(0, stage_reap(pids[i]));
		if (!i)
			stage_await(pids[SLOTS], OCTM_WAITS_RETRY);
	}
}

/* The chooser is held in a signal handler, so its spent offer is still on the other channel. */
STAGE_TEST(chan, one_case_wins_even_while_the_chooser_gives_up)
{
	pid_t child = talk_sleeper(exit_with_choice);

	talk_interrupt(child);
	EXPECT_EQ(5, receive_on(A, OTM_NOW));
	EXPECT_EQ(-ETIMEDOUT, send_on(B, 9, OTM_NOW));
	EXPECT_EQ(-ETIMEDOUT, receive_on(A, OTM_NOW));
	stage_tell_child();
	EXPECT_EQ(0, stage_reap(child));

	child = talk_sleeper(exit_with_choice);
	talk_interrupt(child);
	EXPECT_EQ(0, send_on(B, 9, OTM_NOW));
	EXPECT_EQ(-ETIMEDOUT, receive_on(A, OTM_NOW));
	stage_tell_child();
	EXPECT_EQ(9, stage_reap(child));
	EXPECT_TRUE(talk_is_unchanged());
}

STAGE_TEST(chan, giving_up_withdraws_every_offer)
{
	pid_t child = talk_sleeper(exit_with_choice);

	talk_interrupt(child);
	stage_tell_child();
	EXPECT_EQ(EINTR, stage_reap(child));
	EXPECT_EQ(-ETIMEDOUT, otm_chan_select(shared, mixed, 2, OTM_NOW));
	EXPECT_EQ(-ETIMEDOUT, otm_chan_select(shared, mixed, 2, otm_after_ms(50)));
	EXPECT_TRUE(talk_is_unchanged());
}

enum { PEERS = 4, EXCHANGES = 200 };

static struct {
	int sent[PEERS][2 * EXCHANGES];
	int received[PEERS][2 * EXCHANGES];
	int total;
} *tally;

/* Everyone offers both directions on both channels, so each choice competes with all others. */
static void gossip(void)
{
	int message[2] = { talk_seat, 0 }, heard[2];
	struct otm_case cases[4];

	for (int i = 0; i < 4; i++) {
		int which = (i + talk_seat) % 4;

		cases[i] = (struct otm_case){
			(8 + which / 2 * 2) * PAGE, which % 2 ? OTM_SEND : OTM_RECEIVE, 0,
			which % 2 ? message : heard, sizeof(message),
		};
	}
	while (__atomic_load_n(&tally->total, __ATOMIC_SEQ_CST) < EXCHANGES) {
		int won = otm_chan_select(shared, cases, 4, otm_after_ms(1 + 30 * talk_seat));

		if (won == -ETIMEDOUT)
			continue;
		MUST(won >= 0);
		if (cases[won].direction == OTM_SEND) {
			tally->sent[talk_seat][message[1]++] = 1;
			__atomic_add_fetch(&tally->total, 1, __ATOMIC_SEQ_CST);
		} else {
			MUST(heard[0] != talk_seat);
			__atomic_add_fetch(&tally->received[heard[0]][heard[1]], 1,
					   __ATOMIC_SEQ_CST);
		}
	}
}

STAGE_TEST(chan, among_mixed_choices_and_timeouts_what_is_sent_is_received_once)
{
	pid_t pids[PEERS];

	tally = talk_shared(sizeof(*tally));
	ASSERT_EQ(1, otm_chan_init(shared, 8 * PAGE, 5, 8));
	ASSERT_EQ(1, otm_chan_init(shared, 10 * PAGE, 5, 8));
	talk_remember();
	talk_start(pids, PEERS, gossip);
	talk_finish(pids, PEERS);
	EXPECT_EQ(0, memcmp(tally->sent, tally->received, sizeof(tally->sent)));
	EXPECT_TRUE(talk_is_unchanged());
}

STAGE_TEST(chan, the_dead_neither_send_nor_receive_nor_keep_slots)
{
	pid_t living;

	for (int i = 0; i < SLOTS + 1; i++)
		stage_kill(talk_sleeper(exit_with_choice));
	EXPECT_EQ(-ETIMEDOUT, receive_on(A, OTM_NOW));
	EXPECT_EQ(-ETIMEDOUT, send_on(B, 9, OTM_NOW));
	living = talk_sleeper(exit_with_choice);
	EXPECT_EQ(0, send_on(B, 9, OTM_NOW));
	EXPECT_EQ(9, stage_reap(living));
}

STAGE_TEST(chan, a_death_after_the_exchange_makes_room)
{
	pid_t dead[SLOTS], living;

	for (int i = 0; i < SLOTS; i++) {
		dead[i] = talk_sleeper(exit_with_choice);
		talk_interrupt(dead[i]);
		ASSERT_EQ(5, receive_on(A, OTM_NOW));
	}
	out = 6;
	living = talk_sleeper(send_on_a);
	EXPECT_EQ(-ETIMEDOUT, receive_on(A, OTM_NOW));
	for (int i = 0; i < SLOTS; i++)
		stage_kill(dead[i]);
	stage_await(living, OCTM_WAITS_RETRY);
	EXPECT_EQ(6, receive_on(A, OTM_NOW));
	EXPECT_EQ(0, stage_reap(living));
}

static int hold_a_and_offer(struct otm_region *region, void *arg)
{
	MUST_EQ(0, otm_try_touch(region, A, 0));
	stage_tell_parent();
	stage_hear_parent();
	return otm_chan_offer(region, (struct otm_case[]){ mixed[0], mixed[0] }, 2, &ticket,
			      OTM_NOW);
}

static void fill_a(void)
{
	MUST_EQ(2, otm_isolated(shared, hold_a_and_offer, NULL));
}

static void try_to_send_on_b(void)
{
	MUST_EQ(-ETIMEDOUT, send_on(B, 9, OTM_NOW));
}

/* The sender has found the chooser alive, and waits for A. There, the chooser's slot is reused. */
STAGE_TEST(chan, a_death_in_the_middle_of_a_meeting_is_not_damage)
{
	pid_t chooser = talk_sleeper(exit_with_choice);
	pid_t pids[] = { stage_child(fill_a), 0 };

	stage_hear_child();
	pids[1] = stage_child(try_to_send_on_b);
	stage_await(pids[1], OCTM_WAITS_BLOCK);
	stage_kill(chooser);
	stage_tell_child();
	talk_finish(pids, 2);
}

static int receive_body(struct otm_region *region, void *arg)
{
	return receive_on(A, OTM_FOREVER);
}

static void receive_in_scope(void)
{
	_exit(otm_scope(shared, receive_body, NULL));
}

static void receive_in_transaction(void)
{
	_exit(abs(otm_atomic(shared, receive_body, stage_compensate, NULL)));
}

static int send_1_and_see_it_taken(struct otm_region *region, void *arg)
{
	MUST_EQ(0, send_on(A, 1, OTM_FOREVER));
	stage_await(talk_seat, OCTM_WAITS_OUTCOME);
	return 0;
}

STAGE_TEST(chan, an_abort_takes_the_message_back_from_a_plain_receiver)
{
	talk_seat = talk_sleeper(receive_in_scope);
	talk_and_abort(send_1_and_see_it_taken);
	EXPECT_EQ(0, send_on(A, 2, OTM_FOREVER));
	EXPECT_EQ(2, stage_reap(talk_seat));
}

STAGE_TEST(chan, transactions_that_meet_share_their_outcome)
{
	talk_seat = talk_sleeper(receive_in_transaction);
	talk_and_abort(send_1_and_see_it_taken);
	EXPECT_EQ(ECANCELED, stage_reap(talk_seat));
	EXPECT_EQ(7, stage.notes->reason.value);

	talk_seat = talk_sleeper(receive_in_transaction);
	EXPECT_EQ(0, otm_atomic(shared, send_1_and_see_it_taken, NULL, NULL));
	EXPECT_EQ(1, stage_reap(talk_seat));

	stage_kill(talk_sleeper(receive_in_transaction));
	EXPECT_TRUE(talk_is_unchanged());
}

static int accept_body(struct otm_region *region, void *one)
{
	int err = otm_chan_accept(region, one, 1, OTM_FOREVER);

	return err ? err : 1 + (int)((struct otm_case *)one - mixed);
}

static int offer_body(struct otm_region *region, void *arg)
{
	return otm_chan_offer(region, mixed, 2, &ticket, OTM_NOW);
}

static int collect_body(struct otm_region *region, void *arg)
{
	return otm_chan_collect(region, mixed, 2, ticket, OTM_FOREVER);
}

static void send_9_on_b(void)
{
	MUST_EQ(0, send_on(B, 9, OTM_FOREVER));
}

static void misuse_ticket(void)
{
	MUST_EQ(-ESTALE, collect_body(shared, NULL));
	MUST_EQ(-ESTALE, otm_chan_withdraw(shared, mixed, 2, ticket));
}

static int give_9(struct otm_region *region, void *arg)
{
	return 9;
}

STAGE_TEST(chan, only_its_halves_work_in_blocks)
{
	pid_t child = stage_child(send_9_on_b);

	EXPECT_EQ(-EDEADLK, otm_isolated(shared, receive_body, NULL));
	EXPECT_EQ(2, otm_or_else(shared, accept_body, &mixed[0], accept_body, &mixed[1]));
	EXPECT_EQ(9, in);
	EXPECT_EQ(0, stage_reap(child));

	ASSERT_EQ(2, otm_isolated(shared, offer_body, NULL));
	EXPECT_EQ(9, otm_or_else(shared, collect_body, NULL, give_9, NULL));
	EXPECT_EQ(-ETIMEDOUT, receive_on(A, OTM_NOW));	/* nobody meets itself */
	EXPECT_EQ(0, stage_reap(stage_child(misuse_ticket)));
	EXPECT_EQ(-ESTALE, otm_chan_withdraw(shared, mixed, 1, ticket));
	EXPECT_EQ(2, otm_chan_withdraw(shared, mixed, 2, ticket));
	misuse_ticket();

	ASSERT_EQ(2, offer_body(shared, NULL));
	EXPECT_EQ(5, stage_reap(stage_child(exit_with_a)));
	EXPECT_EQ(0, otm_or_else(shared, collect_body, NULL, give_9, NULL));

	child = talk_sleeper(send_9_on_b);
	EXPECT_EQ(1, offer_body(shared, NULL));
	EXPECT_EQ(0, stage_reap(child));
	EXPECT_TRUE(talk_is_unchanged());
}

STAGE_TEST(chan, bad_cases_leave_no_offer)
{
	struct otm_case cases[OTM_MAX_CASES + 1];

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		cases[i] = mixed[0];
	EXPECT_EQ(-EINVAL, otm_chan_select(shared, NULL, 1, OTM_FOREVER));
	EXPECT_EQ(-EINVAL, otm_chan_select(shared, cases, 0, OTM_FOREVER));
	EXPECT_EQ(-EINVAL, otm_chan_select(shared, cases, OTM_MAX_CASES + 1, OTM_FOREVER));
	EXPECT_EQ(-EINVAL, otm_chan_offer(shared, cases, 1, NULL, OTM_FOREVER));
	EXPECT_EQ(-EDEADLK, otm_chan_select(shared, cases, SLOTS + 1, OTM_FOREVER));
	cases[1].chan = 0;
	EXPECT_EQ(-ENOENT, otm_chan_select(shared, cases, 2, OTM_FOREVER));
	cases[1].chan = -PAGE;
	EXPECT_EQ(-ERANGE, otm_chan_select(shared, cases, 2, OTM_FOREVER));
	cases[1].direction = 0;
	EXPECT_EQ(-EINVAL, otm_chan_select(shared, cases, 2, OTM_FOREVER));
	EXPECT_EQ(-EINVAL, otm_chan_send(shared, A, NULL, 1, OTM_FOREVER));
	EXPECT_EQ(-EMSGSIZE, otm_chan_send(shared, A, "12345", 5, OTM_FOREVER));
	EXPECT_EQ(-EMSGSIZE, otm_chan_receive(shared, A, &in, 3, OTM_FOREVER));
	EXPECT_TRUE(talk_is_unchanged());
}

TEST_HARNESS_MAIN
