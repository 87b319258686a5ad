// SPDX-License-Identifier: MIT
/* Looking inside: the list, the counters, the event feed, fdinfo and sysfs. */

#include <poll.h>
#include <sched.h>
#include <sys/prctl.h>

#include "rig_suite.h"

#define FEED_EVENTS 1024

FIXTURE(inspect) {};
RIG_FIXTURE(inspect);

static struct octm_txn_info txns[4];
static struct octm_part_info parts[8];

static struct octm_list list_all(const struct bare *viewer, uint64_t id)
{
	struct octm_list list = {
		.txn = id, .txns = (uintptr_t)txns, .parts = (uintptr_t)parts,
		.nr_txns = ARRAY_SIZE(txns), .nr_parts = ARRAY_SIZE(parts),
		.txn_size = sizeof(*txns), .part_size = sizeof(*parts),
	};

	MUST(!bare_call(viewer, OCTM_IOC_LIST, &list));
	return list;
}

RIG_TEST(inspect, list_describes_transactions_and_participants)
{
	const uint64_t start = bare_after_ms(0);
	struct octm_list list;

	ASSERT_EQ(0, prctl(PR_SET_NAME, "renamed"));
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1) || bare_store(&b, 0, 2) || bare_get(&b, 1));
	ASSERT_EQ(0, bare_begin(&c) || bare_block_begin(&c));
	list = list_all(&eye, 0);
	ASSERT_EQ(2, list.nr_txns);
	ASSERT_EQ(4, list.nr_parts);
	EXPECT_EQ(a.status->txn, txns[0].id);
	EXPECT_LT(0, txns[0].age);
	EXPECT_GT(bare_after_ms(0) - start, txns[0].age);
	EXPECT_EQ(0, txns[0].deadline | txns[0].flags | txns[0].merges);
	EXPECT_EQ(2, txns[0].members);
	EXPECT_EQ(1, txns[0].unvoted);
	EXPECT_EQ(2, txns[0].pages);
	EXPECT_EQ(1, txns[0].undo_pages);

	EXPECT_EQ(a.status->txn, parts[1].txn);
	EXPECT_EQ(getpid(), parts[1].pid);
	EXPECT_EQ(gettid(), parts[1].tid);
	EXPECT_STREQ("renamed", parts[1].name);
	EXPECT_EQ(OCTM_STATE_SECONDARY, parts[1].state);
	EXPECT_EQ(OCTM_PART_WROTE, parts[1].flags);
	EXPECT_EQ(OCTM_WAITS_NOTHING, parts[1].waits);
	EXPECT_EQ(OCTM_NO_OFFSET, parts[1].wait_offset);
	EXPECT_EQ(OCTM_BLOCK_RUNNING, parts[2].block);
	EXPECT_EQ(OCTM_PART_OBSERVER, parts[3].flags);

	list = list_all(&eye, c.status->txn);
	EXPECT_EQ(1, list.nr_txns);
	EXPECT_EQ(1, list.nr_parts);
	EXPECT_EQ(c.status->txn, txns[0].id);
	EXPECT_EQ(c.status->txn, parts[0].txn);
}

RIG_TEST(inspect, list_keeps_to_the_room_and_the_element_size)
{
	struct {
		struct octm_part_info known;
		uint64_t newer;
	} wide[3];
	struct octm_list list = {
		.parts = (uintptr_t)wide, .nr_parts = 2, .part_size = sizeof(*wide),
	};

	memset(wide, 0xff, sizeof(wide));
	ASSERT_EQ(0, bare_begin(&a) || bare_call(&eye, OCTM_IOC_LIST, &list));
	EXPECT_EQ(1, list.nr_txns);
	EXPECT_EQ(4, list.nr_parts);
	EXPECT_EQ(getpid(), wide[1].known.pid);
	EXPECT_EQ(0, wide[1].newer);
	EXPECT_EQ(-1, wide[2].known.pid);
}

RIG_TEST(inspect, ids_are_those_of_the_viewers_namespace)
{
	pid_t child;

	ASSERT_EQ(0, unshare(CLONE_NEWPID));
	child = rig_fork();
	if (!child) {
		MUST(!bare_open(&a, file, 0) && list_all(&a, 0).nr_parts == 5);
		_exit(parts[0].pid != 0 || parts[0].tid != 0 || parts[4].pid != 1);
	}
	EXPECT_EQ(0, rig_reap(child));
}

RIG_TEST(inspect, stats_count_the_region_and_the_caller)
{
	struct octm_stats stats;

	ASSERT_EQ(0, rig_txn_store(&a, 0, 1) || rig_txn_store(&b, 1, 2));
	ASSERT_EQ(0, bare_store(&c, 0, 3) || bare_store(&c, 1, 3) || bare_get(&c, 2));
	stats = bare_stats(&c);
	EXPECT_EQ(3, stats.faults);
	EXPECT_EQ(0, stats.copies);
	EXPECT_EQ(2, stats.begins);
	EXPECT_EQ(1, stats.joins);
	EXPECT_EQ(1, stats.merges);
	EXPECT_EQ(3, stats.participants);
	EXPECT_EQ(1, stats.observers);
	EXPECT_EQ(3, stats.touched_pages);
	EXPECT_EQ(3, stats.busy_pages);
	EXPECT_EQ(2, stats.undo_pages);
	EXPECT_EQ(stats.ioctls + 1, bare_stats(&c).ioctls);

	ASSERT_EQ(0, bare_abort(&c, 0) || bare_ack(&a));
	ASSERT_EQ(0, bare_begin(&a) || rig_commit(&a) || bare_begin(&a) || rig_commit(&a));
	stats = bare_stats(&eye);
	EXPECT_EQ(1, stats.aborts);
	EXPECT_EQ(2, stats.commits);
	EXPECT_EQ(0, stats.restarts | stats.faults | stats.busy_pages | stats.undo_pages);
	EXPECT_EQ(2, stats.pool_pages);
}

static int subscribe(void)
{
	return bare_call(&eye, OCTM_IOC_SUBSCRIBE, NULL);
}

static long read_events(struct octm_event *events, size_t count)
{
	long got = rig_result(read(eye.fd, events, count * sizeof(*events)));

	return got < 0 ? got : got / (long)sizeof(*events);
}

RIG_TEST(inspect, the_feed_tells_each_step_in_order)
{
	static const enum octm_event_type expected[] = {
		OCTM_EVENT_BEGIN, OCTM_EVENT_BEGIN, OCTM_EVENT_JOIN, OCTM_EVENT_MERGE,
		OCTM_EVENT_VOTE, OCTM_EVENT_VOTE, OCTM_EVENT_COMMIT, OCTM_EVENT_BEGIN,
		OCTM_EVENT_ABORT, OCTM_EVENT_BEGIN, OCTM_EVENT_RESTART, OCTM_EVENT_BEGIN,
		OCTM_EVENT_ABORT,
	};
	uint64_t first, second, time = bare_after_ms(0);
	struct octm_event events[20];

	ASSERT_EQ(0, prctl(PR_SET_NAME, "actor") || subscribe());
	ASSERT_EQ(0, rig_txn_store(&a, 1, 1) || rig_txn_store(&b, 2, 2));
	first = a.status->txn;
	second = b.status->txn;
	ASSERT_EQ(0, bare_store(&c, 1, 3) || bare_store(&c, 2, 3));
	ASSERT_EQ(1, bare_vote(&a));
	ASSERT_EQ(0, rig_commit(&b) || bare_begin(&b) || bare_abort(&b, 77) || bare_ack(&b));
	ASSERT_EQ(0, bare_begin(&b) || BARE(&b, ABORT, abort, .cause = OCTM_CAUSE_RESTART));
	ASSERT_EQ(0, BARE(&c, BEGIN, begin, .deadline = 1));
	rig_await_state(&c, OCTM_STATE_ABORTED);

	ASSERT_EQ(ARRAY_SIZE(expected), read_events(events, ARRAY_SIZE(events)));
	for (size_t i = 0; i < ARRAY_SIZE(expected); i++) {
		EXPECT_EQ(expected[i], events[i].type);
		EXPECT_EQ(i < 12 ? getpid() : 0, events[i].pid);
		EXPECT_STREQ(i < 12 ? "actor" : "", events[i].name);
		EXPECT_EQ(i == 2 ? PAGE : i == 3 ? 2 * PAGE : OCTM_NO_OFFSET, events[i].offset);
		EXPECT_EQ(0, events[i].lost);
		EXPECT_LE(time, events[i].time);
		time = events[i].time;
	}
	EXPECT_GE(bare_after_ms(0), time);
	EXPECT_EQ(first, events[2].txn);
	EXPECT_EQ(first, events[3].txn);
	EXPECT_EQ(second, events[3].value);
	EXPECT_EQ(OCTM_CAUSE_MEMBER, events[8].cause);
	EXPECT_EQ(77, events[8].value);
	EXPECT_EQ(OCTM_CAUSE_DEADLINE, events[12].cause);
}

RIG_TEST(inspect, reading_the_feed)
{
	struct octm_event events[2];

	EXPECT_EQ(-ENOTCONN, read_events(events, 1));
	ASSERT_EQ(0, subscribe() || fcntl(eye.fd, F_SETFL, O_NONBLOCK));
	EXPECT_EQ(-EBUSY, subscribe());
	EXPECT_EQ(-EAGAIN, read_events(events, 1));
	EXPECT_EQ(0, rig_ready(&eye) & POLLIN);
	ASSERT_EQ(0, bare_begin(&a) || bare_begin(&b));
	EXPECT_EQ(POLLIN, rig_ready(&eye) & POLLIN);
	EXPECT_EQ(-EINVAL, rig_result(read(eye.fd, events, sizeof(*events) - 1)));
	EXPECT_EQ(-EFAULT, read_events((void *)eye.status, 1));
	EXPECT_EQ(sizeof(*events), read(eye.fd, events, sizeof(events) - 1));
	EXPECT_EQ(a.status->txn, events[0].txn);
	EXPECT_EQ(1, read_events(events, 2));
	EXPECT_EQ(0, rig_ready(&eye) & POLLIN);
	EXPECT_EQ(-EINVAL, rig_result(write(eye.fd, events, sizeof(events))));
	EXPECT_EQ(-ESPIPE, rig_result(lseek(eye.fd, 0, SEEK_SET)));
}

RIG_TEST(inspect, a_full_feed_counts_what_it_drops)
{
	static struct octm_event events[2 * FEED_EVENTS];

	ASSERT_EQ(0, subscribe());
	for (int i = 0; i < 400; i++)
		MUST(!bare_begin(&a) && !rig_commit(&a));
	ASSERT_EQ(FEED_EVENTS, read_events(events, ARRAY_SIZE(events)));
	ASSERT_EQ(0, bare_begin(&a) || bare_begin(&b));
	ASSERT_EQ(2, read_events(events, ARRAY_SIZE(events)));
	EXPECT_EQ(3 * 400 - FEED_EVENTS, events[0].lost);
	EXPECT_EQ(0, events[1].lost);
}

RIG_TEST(inspect, fdinfo_and_sysfs)
{
	const long regions = rig_total("regions"), participants = rig_total("participants");
	struct bare own;
	char path[64];

	ASSERT_EQ(0, bare_open(&own, bare_file(3), 0) || rig_txn_store(&own, 0, 1));
	EXPECT_EQ(regions + 1, rig_total("regions"));
	EXPECT_EQ(participants + 1, rig_total("participants"));
	snprintf(path, sizeof(path), "/proc/self/fdinfo/%d", own.fd);
	EXPECT_EQ(3 * PAGE, rig_get_field(path, "octm-size:"));
	EXPECT_EQ(own.status->txn, rig_get_field(path, "octm-txn:"));
	EXPECT_EQ(1, rig_get_field(path, "octm-faults:"));
	bare_close(&own);
	EXPECT_EQ(regions, rig_total("regions"));
	EXPECT_EQ(participants, rig_total("participants"));
}

TEST_HARNESS_MAIN
