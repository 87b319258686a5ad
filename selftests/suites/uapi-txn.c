// SPDX-License-Identifier: MIT
/* Transactions: votes, aborts, joining and its modes, merges, poll and the status page. */

#include <poll.h>
#include <sys/epoll.h>

#include "rig_suite.h"

FIXTURE(txn) {};
RIG_FIXTURE(txn);

/* a and b become the primaries of one transaction, which has stored 1 and 2. */
static void merge_two(void)
{
	MUST(!rig_txn_store(&a, 0, 1) && !rig_txn_store(&b, 1, 2) && bare_get(&b, 0) == 1);
}

static int set_mode(const struct bare *bare, enum octm_join_mode mode)
{
	return BARE(bare, MODE, mode, .join = mode);
}

RIG_TEST(txn, the_status_page_follows_a_participant)
{
	struct octm_status status = { .id = a.status->id };
	uint64_t first;

	EXPECT_NE(0, a.status->id);
	EXPECT_NE(b.status->id, a.status->id);
	EXPECT_EQ(0, memcmp(&status, (const void *)a.status, sizeof(status)));
	ASSERT_EQ(0, bare_begin(&a));
	first = a.status->txn;
	EXPECT_NE(0, first);
	EXPECT_EQ(1, a.status->epoch);
	EXPECT_EQ(OCTM_STATE_PRIMARY, a.status->state);
	ASSERT_EQ(0, bare_vote(&a));
	EXPECT_EQ(OCTM_STATE_COMMITTED, a.status->state);
	ASSERT_EQ(0, bare_ack(&a));
	EXPECT_EQ(OCTM_STATE_PLAIN, a.status->state);
	EXPECT_EQ(first, a.status->txn);

	ASSERT_EQ(0, rig_txn_store(&b, 0, 1) || bare_store(&a, 0, 2));
	EXPECT_EQ(OCTM_STATE_SECONDARY, a.status->state);
	EXPECT_LT(first, a.status->txn);
	EXPECT_EQ(2, a.status->epoch);
	ASSERT_EQ(0, bare_abort(&b, UINT64_MAX));
	EXPECT_TRUE(rig_aborted(&a, OCTM_CAUSE_MEMBER, UINT64_MAX));
	EXPECT_EQ(-ECANCELED, bare_get(&a, 0));
	ASSERT_EQ(0, bare_call(&a, OCTM_IOC_STATUS, &status));
	EXPECT_EQ(0, memcmp(&status, (const void *)a.status, sizeof(status)));
}

RIG_TEST(txn, a_vote_that_does_not_wait)
{
	merge_two();
	EXPECT_EQ(1, rig_commit(&a));
	EXPECT_EQ(OCTM_STATE_VOTED, a.status->state);
	EXPECT_EQ(-EBUSY, bare_store(&a, 0, 9));
	EXPECT_EQ(0, bare_committed(&eye, 0));
	EXPECT_EQ(0, rig_commit(&b));
	EXPECT_EQ(OCTM_STATE_COMMITTED, a.status->state);
	EXPECT_EQ(OCTM_STATE_PLAIN, b.status->state);
	EXPECT_EQ(-EBUSY, bare_get(&a, 0));
	EXPECT_EQ(1, bare_committed(&eye, 0));
}

RIG_TEST(txn, a_vote_waits_for_the_commit)
{
	struct job *voter;

	merge_two();
	voter = JOB(&a, VOTE, vote, .flags = OCTM_VOTE_WAIT | OCTM_VOTE_ACK);
	rig_await(&eye, OCTM_WAITS_OUTCOME, 1);
	ASSERT_EQ(0, bare_vote(&b));
	EXPECT_EQ(0, job_finish(voter));
	EXPECT_EQ(OCTM_STATE_PLAIN, a.status->state);
	EXPECT_EQ(2, bare_get(&a, 1));
}

RIG_TEST(txn, a_vote_waits_for_the_abort)
{
	struct job *voter;

	merge_two();
	voter = JOB(&a, VOTE, vote, .flags = OCTM_VOTE_WAIT | OCTM_VOTE_ACK);
	rig_await(&eye, OCTM_WAITS_OUTCOME, 1);
	ASSERT_EQ(0, bare_abort(&b, 7));
	EXPECT_EQ(-ECANCELED, job_finish(voter));
	EXPECT_TRUE(rig_aborted(&a, OCTM_CAUSE_MEMBER, 7));
	EXPECT_EQ(0, rig_file_word(file, 0) | rig_file_word(file, 1));
}

RIG_TEST(txn, a_held_vote_needs_a_release)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	EXPECT_EQ(-ENOMSG, BARE(&c, RELEASE, release, a.status->txn));
	EXPECT_EQ(1, BARE(&a, VOTE, vote, .flags = OCTM_VOTE_HOLD));
	EXPECT_EQ(OCTM_TXN_HELD, rig_txn(&eye, a.status->txn).flags);
	EXPECT_EQ(0, bare_committed(&eye, 0));
	EXPECT_EQ(0, BARE(&c, RELEASE, release, a.status->txn));
	EXPECT_EQ(OCTM_STATE_COMMITTED, a.status->state);
	EXPECT_EQ(1, bare_committed(&eye, 0));
	EXPECT_EQ(-ESRCH, BARE(&c, RELEASE, release, a.status->txn));
}

RIG_TEST(txn, a_release_is_not_a_vote)
{
	merge_two();
	ASSERT_EQ(1, BARE(&a, VOTE, vote, .flags = OCTM_VOTE_HOLD));
	EXPECT_EQ(1, BARE(&c, RELEASE, release, a.status->txn));
	EXPECT_EQ(0, bare_committed(&eye, 0));
	EXPECT_EQ(0, bare_vote(&b));
}

RIG_TEST(txn, a_merge_keeps_the_hold_and_the_earlier_deadline)
{
	const uint64_t deadline = bare_after_ms(1000000);

	ASSERT_EQ(0, BARE(&a, BEGIN, begin, .deadline = deadline, .flags = OCTM_BEGIN_NO_RESTART));
	ASSERT_EQ(0, bare_store(&a, 0, 1));
	ASSERT_EQ(1, BARE(&a, VOTE, vote, .flags = OCTM_VOTE_HOLD));
	ASSERT_EQ(0, BARE(&b, BEGIN, begin, .deadline = deadline + 1));
	ASSERT_EQ(0, bare_store(&b, 1, 2) || bare_store(&b, 2, 2) || bare_store(&b, 0, 2));
	EXPECT_EQ(1, bare_vote(&b));
	EXPECT_EQ(deadline, rig_txn(&eye, b.status->txn).deadline);
	EXPECT_EQ(OCTM_TXN_HELD | OCTM_TXN_NO_RESTART, rig_txn(&eye, b.status->txn).flags);
}

RIG_TEST(txn, each_cause_of_an_abort)
{
	const struct octm_abort aborts[] = {
		{ .cause = OCTM_CAUSE_MEMBER, .value = 1ULL << 63 },
		{ .cause = OCTM_CAUSE_OPERATOR, .value = 3 },
		{ .cause = OCTM_CAUSE_RESTART },
		{ .cause = OCTM_CAUSE_ERROR, .value = EIO },
	};

	for (size_t i = 0; i < ARRAY_SIZE(aborts); i++) {
		const bool outside = aborts[i].cause == OCTM_CAUSE_OPERATOR;
		struct octm_abort request = aborts[i];

		merge_two();
		request.txn = outside ? a.status->txn : 0;
		ASSERT_EQ(0, bare_call(outside ? &c : &b, OCTM_IOC_ABORT, &request));
		EXPECT_TRUE(rig_aborted(&a, request.cause, request.value));
		EXPECT_TRUE(rig_aborted(&b, request.cause, request.value));
		EXPECT_EQ(0, bare_get(&c, 0) | bare_get(&c, 1));
		ASSERT_EQ(0, bare_ack(&a) || bare_ack(&b));
	}
}

RIG_TEST(txn, every_id_names_the_merged_transaction)
{
	uint64_t ids[3];

	for (size_t i = 0; i < ARRAY_SIZE(ids); i++) {
		ASSERT_EQ(0, rig_txn_store(&a, 0, 1) || rig_txn_store(&b, 1, 2) || bare_begin(&c));
		ids[0] = a.status->txn;
		ids[1] = b.status->txn;
		ids[2] = c.status->txn;
		ASSERT_EQ(0, bare_store(&c, 0, 3) || bare_store(&c, 1, 3));
		EXPECT_EQ(a.status->txn, b.status->txn);
		EXPECT_EQ(a.status->txn, c.status->txn);
		EXPECT_EQ(a.status->txn, rig_txn(&eye, ids[i]).id);
		EXPECT_EQ(2, rig_txn(&eye, ids[i]).merges);

		ASSERT_EQ(1, BARE(&c, VOTE, vote, .flags = OCTM_VOTE_HOLD));
		EXPECT_EQ(1, BARE(&c, RELEASE, release, ids[i]));
		ASSERT_EQ(0, bare_call(&c, OCTM_IOC_LEAVE, NULL));
		EXPECT_EQ(1, BARE(&c, JOIN, join, .txn = ids[i]));
		ASSERT_EQ(0, BARE(&c, ABORT, abort, .txn = ids[i], .cause = OCTM_CAUSE_OPERATOR));
		ASSERT_EQ(0, bare_ack(&a) || bare_ack(&b) || bare_ack(&c));
		EXPECT_EQ(-ESRCH, BARE(&c, JOIN, join, .txn = ids[i]));
	}
}

RIG_TEST(txn, joining_revokes_what_was_mapped)
{
	ASSERT_EQ(0, bare_store(&b, 5, 1) || bare_begin(&a));
	ASSERT_EQ(1, BARE(&b, JOIN, join, .txn = a.status->txn));
	ASSERT_EQ(0, bare_store(&b, 5, 2) || bare_abort(&a, 0));
	EXPECT_EQ(1, rig_file_word(file, 5));
}

RIG_TEST(txn, wait_mode_sees_only_the_outcome)
{
	ASSERT_EQ(0, set_mode(&b, OCTM_MODE_WAIT));
	for (int commit = 0; commit <= 1; commit++) {
		struct job *loader;

		ASSERT_EQ(0, rig_txn_store(&a, 3, 1));
		loader = job_load(&b, 3);
		EXPECT_EQ(3 * PAGE, rig_await(&eye, OCTM_WAITS_TXN, 1).wait_offset);
		ASSERT_EQ(0, commit ? bare_vote(&a) : bare_abort(&a, 0));
		EXPECT_EQ(commit, job_finish(loader));
		EXPECT_EQ(0, b.status->epoch);
		ASSERT_EQ(0, bare_ack(&a));
	}
}

RIG_TEST(txn, wait_mode_does_not_stop_a_merge)
{
	ASSERT_EQ(0, set_mode(&b, OCTM_MODE_WAIT));
	merge_two();
	EXPECT_EQ(a.status->txn, b.status->txn);
}

RIG_TEST(txn, a_waiter_joins_once_its_mode_changes)
{
	struct job *loader;

	ASSERT_EQ(0, set_mode(&b, OCTM_MODE_WAIT) || rig_txn_store(&a, 0, 1));
	loader = job_load(&b, 0);
	rig_await(&eye, OCTM_WAITS_TXN, 1);
	ASSERT_EQ(0, set_mode(&b, OCTM_MODE_JOIN));
	EXPECT_EQ(1, job_finish(loader));
	EXPECT_EQ(OCTM_STATE_SECONDARY, b.status->state);
}

RIG_TEST(txn, a_waiter_goes_on_once_another_thread_joins)
{
	struct job *loader;

	ASSERT_EQ(0, set_mode(&b, OCTM_MODE_WAIT) || rig_txn_store(&a, 0, 1));
	loader = job_load(&b, 0);
	rig_await(&eye, OCTM_WAITS_TXN, 1);
	ASSERT_EQ(1, BARE(&b, JOIN, join, .txn = a.status->txn));
	EXPECT_EQ(1, job_finish(loader));
}

RIG_TEST(txn, ask_mode_refuses_until_asked_to_join)
{
	ASSERT_EQ(0, set_mode(&b, OCTM_MODE_ASK) || rig_txn_store(&a, 2, 1));
	EXPECT_EQ(0, bare_store(&b, 1, 5));
	EXPECT_EQ(-EINPROGRESS, bare_store(&b, 2, 5));
	EXPECT_EQ(OCTM_STATE_PLAIN, b.status->state);
	EXPECT_EQ(1, BARE(&b, JOIN, join, .offset = 2 * PAGE + 8));
	EXPECT_EQ(1, bare_get(&b, 2));
	EXPECT_EQ(a.status->txn, b.status->txn);
}

RIG_TEST(txn, ask_mode_is_told_that_the_transaction_has_gone)
{
	ASSERT_EQ(0, set_mode(&b, OCTM_MODE_ASK) || rig_txn_store(&a, 2, 1));
	EXPECT_EQ(-EINPROGRESS, bare_get(&b, 2));
	ASSERT_EQ(0, rig_commit(&a));
	EXPECT_EQ(0, BARE(&b, JOIN, join, .offset = 2 * PAGE));
	EXPECT_EQ(1, bare_get(&b, 2));
	EXPECT_EQ(0, b.status->epoch);
}

static int pipes[2];

/* A page's first word, as write(2) finds it; or the negative errno. */
static int64_t write_out(void *bare)
{
	int64_t word;

	if (write(pipes[1], ((struct bare *)bare)->base, sizeof(word)) < 0)
		return -errno;
	MUST(read(pipes[0], &word, sizeof(word)) == sizeof(word));
	return word;
}

RIG_TEST(txn, ask_mode_waits_in_a_system_call)
{
	struct job *writer;

	ASSERT_EQ(0, pipe(pipes) || set_mode(&b, OCTM_MODE_ASK) || rig_txn_store(&a, 0, 1));
	writer = job_run(write_out, &b);
	rig_await(&eye, OCTM_WAITS_TXN, 1);
	ASSERT_EQ(0, bare_store(&a, 0, 2) || rig_commit(&a));
	EXPECT_EQ(2, job_finish(writer));
	EXPECT_EQ(0, b.status->epoch);
}

RIG_TEST(txn, system_calls_claim_join_and_are_undone)
{
	static char data[2 * PAGE];

	memset(data, 'x', sizeof(data));
	ASSERT_EQ(0, pipe(pipes) || bare_begin(&a));
	ASSERT_EQ(sizeof(data), write(pipes[1], data, sizeof(data)));
	ASSERT_EQ(sizeof(data), read(pipes[0], a.base + 1, sizeof(data)));
	EXPECT_EQ(3, rig_txn(&eye, a.status->txn).undo_pages);
	EXPECT_EQ(0x7878787878787800, write_out(&b));
	EXPECT_EQ(OCTM_STATE_SECONDARY, b.status->state);

	ASSERT_EQ(0, bare_abort(&a, 0));
	EXPECT_EQ(-EFAULT, write_out(&b));
	EXPECT_EQ(ECANCELED, b.status->fault_error);
	ASSERT_EQ(1, write(pipes[1], data, 1));
	EXPECT_EQ(-EFAULT, rig_result(read(pipes[0], a.base, 1)));
	ASSERT_EQ(sizeof(data), pread(file, data, sizeof(data), 1));
	EXPECT_EQ(NULL, memchr(data, 'x', sizeof(data)));
}

RIG_TEST(txn, system_calls_between_the_region_and_its_own_file)
{
	ASSERT_EQ(0, bare_store(&b, 0, 5) || bare_begin(&a));
	EXPECT_EQ(PAGE, pwrite(file, a.base, PAGE, 0));
	EXPECT_EQ(PAGE, pread(file, a.base + PAGE, PAGE, 0));
	EXPECT_EQ(5, bare_get(&a, 1));
	ASSERT_EQ(0, bare_abort(&a, 0));
	EXPECT_EQ(0, rig_file_word(file, 1));
}

RIG_TEST(txn, a_secondary_waits_for_the_outcome)
{
	for (int commit = 0; commit <= 1; commit++) {
		const struct octm_wait no_deadline = {};
		struct job *waiter;

		ASSERT_EQ(0, rig_txn_store(&a, 0, 1) || bare_store(&b, 0, 2));
		EXPECT_EQ(-ETIMEDOUT, BARE(&b, WAIT, wait, bare_after_ms(2)));
		EXPECT_EQ(OCTM_STATE_SECONDARY, b.status->state);
		waiter = job_call(&b, OCTM_IOC_WAIT, &no_deadline);
		rig_await(&eye, OCTM_WAITS_OUTCOME, 1);
		ASSERT_EQ(0, commit ? bare_vote(&a) : bare_abort(&a, 0));
		EXPECT_EQ(commit ? 0 : -ECANCELED, job_finish(waiter));
		EXPECT_EQ(commit ? -ENOMSG : 0, bare_ack(&b));
		ASSERT_EQ(0, bare_ack(&a));
	}
}

RIG_TEST(txn, leaving_keeps_the_stores_and_ends_a_wait)
{
	struct job *waiter;

	ASSERT_EQ(0, rig_txn_store(&a, 0, 1) || bare_store(&b, 0, 2));
	waiter = JOB(&b, WAIT, wait, 0);
	rig_await(&eye, OCTM_WAITS_OUTCOME, 1);
	ASSERT_EQ(0, bare_call(&b, OCTM_IOC_LEAVE, NULL));
	EXPECT_EQ(-ESRCH, job_finish(waiter));
	bare_close(&b);
	EXPECT_EQ(0, rig_commit(&a));
	EXPECT_EQ(2, bare_committed(&eye, 0));
}

RIG_TEST(txn, poll_in_each_state)
{
	EXPECT_EQ(POLLOUT, rig_ready(&a));
	merge_two();
	ASSERT_EQ(1, bare_get(&c, 0));
	ASSERT_EQ(1, bare_vote(&a));
	EXPECT_EQ(0, rig_ready(&a) | rig_ready(&b) | rig_ready(&c));
	ASSERT_EQ(0, bare_vote(&b));
	EXPECT_EQ(POLLIN, rig_ready(&a));
	EXPECT_EQ(POLLOUT, rig_ready(&c));
	ASSERT_EQ(0, bare_ack(&a) || bare_begin(&a) || bare_abort(&a, 0));
	EXPECT_EQ(POLLIN, rig_ready(&a));
}

/* An edge-triggered set reports only what the module has woken it for. */
static int watch(const struct bare *bare)
{
	struct epoll_event event = { .events = EPOLLIN | EPOLLOUT | EPOLLET };
	int set = epoll_create1(0);

	MUST(!epoll_ctl(set, EPOLL_CTL_ADD, bare->fd, &event));
	return set;
}

static uint32_t woken(int set)
{
	struct epoll_event event = {};

	MUST(epoll_wait(set, &event, 1, 0) >= 0);
	return event.events;
}

RIG_TEST(txn, pollers_are_woken)
{
	int voter, last, secondary;

	merge_two();
	ASSERT_EQ(1, bare_get(&c, 0));
	voter = watch(&a);
	last = watch(&b);
	secondary = watch(&c);
	ASSERT_EQ(1, bare_vote(&a));
	EXPECT_EQ(0, woken(voter) | woken(last) | woken(secondary));
	ASSERT_EQ(0, bare_vote(&b));
	EXPECT_EQ(EPOLLIN, woken(voter));
	EXPECT_EQ(EPOLLIN, woken(last));
	EXPECT_EQ(EPOLLOUT, woken(secondary));
	ASSERT_EQ(0, bare_ack(&a) || bare_call(&b, OCTM_IOC_LEAVE, NULL));
	EXPECT_EQ(EPOLLOUT, woken(voter));
	EXPECT_EQ(EPOLLOUT, woken(last));
	ASSERT_EQ(0, bare_begin(&a) || bare_abort(&a, 0));
	EXPECT_EQ(EPOLLIN, woken(voter));
}

RIG_TEST(txn, a_signal_tells_of_an_abort_only_on_request)
{
	rig_catch_signal(0);
	ASSERT_EQ(0, fcntl(b.fd, F_SETOWN, getpid()) || fcntl(b.fd, F_SETSIG, SIGUSR1) ||
		  fcntl(b.fd, F_SETFL, O_ASYNC));
	ASSERT_EQ(0, bare_begin(&a));
	ASSERT_EQ(1, BARE(&b, JOIN, join, .txn = a.status->txn, .flags = OCTM_JOIN_SIGNAL));
	ASSERT_EQ(0, rig_commit(&a) || bare_begin(&a));
	ASSERT_EQ(1, BARE(&b, JOIN, join, .txn = a.status->txn));
	ASSERT_EQ(0, bare_abort(&a, 0) || bare_ack(&a) || bare_ack(&b) || bare_begin(&a));
	EXPECT_EQ(0, rig_signals_caught());
	ASSERT_EQ(1, BARE(&b, JOIN, join, .txn = a.status->txn, .flags = OCTM_JOIN_SIGNAL));
	ASSERT_EQ(0, bare_abort(&a, 0));
	EXPECT_EQ(1, rig_signals_caught());
}

static int64_t store_until_refused(void *bare)
{
	int err = 0;

	for (int64_t i = 1; !err; i++)
		err = bare_store(bare, i % 2, i);
	return err;
}

RIG_TEST(txn, no_store_lands_after_an_abort)
{
	for (int i = 0; i < 30; i++) {
		struct job *storer;

		ASSERT_EQ(0, bare_begin(&a));
		storer = job_run(store_until_refused, &a);
		while (!rig_file_word(file, 0))
			rig_pause();
		ASSERT_EQ(0, BARE(&b, ABORT, abort, .txn = a.status->txn,
				  .cause = OCTM_CAUSE_OPERATOR));
		ASSERT_EQ(-ECANCELED, job_finish(storer));
		ASSERT_EQ(0, rig_file_word(file, 0) | rig_file_word(file, 1));
		ASSERT_EQ(0, bare_ack(&a));
	}
}

TEST_HARNESS_MAIN
