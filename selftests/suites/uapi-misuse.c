// SPDX-License-Identifier: MIT
/* Every ioctl with each field wrong and in each wrong state. None may change anything. */

#include "rig_calls.h"
#include "rig_suite.h"

#define ROOM	256		/* for any argument */
#define NOWHERE	4096		/* an address below every mapping */
#define END	(PAGES * PAGE)

#define for_each_call(call) \
	for (const struct rig_call *call = rig_calls; call < rig_calls + rig_nr_calls; call++)

FIXTURE(misuse) {};
RIG_FIXTURE(misuse);

struct sight {
	struct octm_status status;
	struct octm_stats stats;
	int64_t words[2];
};

static struct sight look(void)
{
	struct sight sight = {
		.stats = bare_stats(&a),
		.words = { rig_file_word(file, 0), rig_file_word(file, 1) },
	};

	sight.stats.ioctls = 0;
	MUST(!bare_call(&a, OCTM_IOC_STATUS, &sight.status));
	return sight;
}

/* The call's result; or INT32_MIN if it failed, and yet changed a or the region. */
static int attempt(const struct bare *bare, unsigned int request, const void *arg)
{
	const struct sight before = look();
	const int ret = bare_call(bare, request, arg);
	const struct sight after = look();

	return ret < 0 && memcmp(&before, &after, sizeof(before)) ? INT32_MIN : ret;
}

#define ATTEMPT(name, type, ...) \
	attempt(&a, OCTM_IOC_##name, &(struct octm_##type){ __VA_ARGS__ })

/* Put the call's well-formed argument at @place, and return what to pass. */
static void *place_arg(const struct rig_call *call, void *place)
{
	memset(place, 0, ROOM);
	if (call->arg)
		memcpy(place, call->arg, _IOC_SIZE(call->request));
	return _IOC_SIZE(call->request) ? place : NULL;
}

static unsigned int resized(unsigned int request, unsigned int size)
{
	return _IOC(_IOC_DIR(request), _IOC_TYPE(request), _IOC_NR(request), size);
}

RIG_TEST(misuse, unknown_calls)
{
	uint64_t arg[ROOM / 8] = {};

	/* This also shows that the table of calls is whole. */
	for (unsigned int nr = rig_nr_calls; nr <= _IOC_NRMASK; nr++)
		for (unsigned int dir = 0; dir <= _IOC_DIRMASK; dir++)
			MUST(bare_call(&a, _IOC(dir, OCTM_IOC_TYPE, nr, ROOM), arg) == -ENOTTY);
	for_each_call(call) {
		EXPECT_EQ(call - rig_calls, _IOC_NR(call->request));
		EXPECT_EQ(-ENOTTY, attempt(&a, call->request ^ 1U << _IOC_TYPESHIFT, arg));
		EXPECT_EQ(-ENOTTY, attempt(&a, call->request ^ IOC_IN, arg));
		EXPECT_EQ(-ENOTTY, attempt(&a, call->request ^ IOC_OUT, arg));
	}
}

RIG_TEST(misuse, wrong_sizes_and_addresses)
{
	char arg[ROOM];

	for_each_call(call) {
		const unsigned int size = _IOC_SIZE(call->request);

		place_arg(call, arg);
		EXPECT_EQ(size ? -EFAULT : -EINVAL, attempt(&a, call->request, (void *)NOWHERE))
			TH_LOG("%s", call->name);
		EXPECT_EQ(-EINVAL, attempt(&a, resized(call->request, size ? size - 1 : 8),
					   size ? arg : NULL))
			TH_LOG("%s", call->name);
		arg[ROOM - 1] = 1;
		if (call->request & IOC_IN)
			MUST(attempt(&a, resized(call->request, ROOM), arg) == -E2BIG);
		if (call->request & IOC_OUT)
			MUST(attempt(&a, call->request, (void *)a.status) == -EFAULT);
	}
}

RIG_TEST(misuse, a_newer_callers_larger_structs)
{
	uint64_t arg[ROOM / 8] = {};

	EXPECT_EQ(0, bare_call(&a, resized(OCTM_IOC_BEGIN, ROOM), arg));
	memset(arg, 0xff, sizeof(arg));
	EXPECT_EQ(0, bare_call(&a, resized(OCTM_IOC_STATUS, ROOM - 8), arg));
	EXPECT_EQ(OCTM_STATE_PRIMARY, arg[0]);
	EXPECT_EQ(0, arg[ROOM / 8 - 2]);
	EXPECT_EQ(UINT64_MAX, arg[ROOM / 8 - 1]);
}

RIG_TEST(misuse, without_attaching_or_as_an_observer)
{
	struct bare loose = rig_device();
	char arg[ROOM];

	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	for_each_call(call) {
		if (call->right >= RIG_ATTACHED)
			MUST(attempt(&loose, call->request, place_arg(call, arg)) == -ENOTCONN);
		EXPECT_EQ(call->right == RIG_WRITER,
			  attempt(&eye, call->request, place_arg(call, arg)) == -EACCES)
			TH_LOG("%s", call->name);
	}
	EXPECT_EQ(-EINVAL, BARE(&loose, ATTACH, attach, .fd = file, .flags = 1U << 1));
	EXPECT_EQ(0, BARE(&loose, ATTACH, attach, .fd = file));
	bare_close(&loose);
}

RIG_TEST(misuse, fields_of_a_plain_participants_calls)
{
	ASSERT_EQ(0, rig_txn_store(&b, 0, 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(MODE, mode, .join = OCTM_MODE_ASK + 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(MODE, mode, .join = OCTM_MODE_ASK, .reserved = 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(BEGIN, begin, .flags = OCTM_BEGIN_NO_RESTART << 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(BEGIN, begin, .reserved = 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(BLOCK_BEGIN, block_begin, .flags = OCTM_RETRY_UNTIL_COMMIT));
	EXPECT_EQ(-EINVAL, ATTEMPT(JOIN, join, .flags = OCTM_JOIN_SIGNAL << 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(JOIN, join, .reserved = 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(JOIN, join, .txn = b.status->txn, .offset = 1));
	EXPECT_EQ(-ESRCH, ATTEMPT(JOIN, join, .txn = b.status->txn | 1ULL << 32));
	EXPECT_EQ(-ERANGE, ATTEMPT(JOIN, join, .offset = END));
	EXPECT_EQ(-ERANGE, ATTEMPT(JOIN, join, .offset = PAGE << 32));
	EXPECT_EQ(-ESRCH, ATTEMPT(RELEASE, release, .txn = UINT64_MAX));
	EXPECT_EQ(1, bare_get(&a, 0));
}

RIG_TEST(misuse, fields_of_a_primarys_calls)
{
	ASSERT_EQ(0, BARE(&a, BEGIN, begin, .restarts = UINT32_MAX) || bare_store(&a, 0, 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(VOTE, vote, .flags = OCTM_VOTE_ATTENDED << 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(VOTE, vote, .reserved = 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(ABORT, abort, .cause = OCTM_CAUSE_NONE));
	EXPECT_EQ(-EINVAL, ATTEMPT(ABORT, abort, .cause = OCTM_CAUSE_DIED));
	EXPECT_EQ(-EINVAL, ATTEMPT(ABORT, abort, .cause = OCTM_CAUSE_DEADLINE));
	EXPECT_EQ(-EINVAL, ATTEMPT(ABORT, abort, .cause = OCTM_CAUSE_ERROR + 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(ABORT, abort, .cause = OCTM_CAUSE_MEMBER, .reserved = 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(ABORT, abort, .cause = OCTM_CAUSE_MEMBER, .txn = a.status->txn));
	EXPECT_EQ(-EINVAL, ATTEMPT(ABORT, abort, .cause = OCTM_CAUSE_OPERATOR));
	EXPECT_EQ(-ESRCH, ATTEMPT(ABORT, abort, .cause = OCTM_CAUSE_OPERATOR, .txn = UINT64_MAX));
	EXPECT_EQ(-EINVAL, ATTEMPT(ABORT, abort, .cause = OCTM_CAUSE_RESTART, .value = 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(ABORT, abort, .cause = OCTM_CAUSE_ERROR));
	EXPECT_EQ(-EINVAL, ATTEMPT(ABORT, abort, .cause = OCTM_CAUSE_ERROR, .value = 4096));
	EXPECT_EQ(0, rig_commit(&a));
}

RIG_TEST(misuse, fields_of_a_blocks_calls)
{
	ASSERT_EQ(0, rig_block_store(&a, 0, 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(BLOCK_RETRY, block_begin, .flags = OCTM_RETRY_UNTIL_COMMIT << 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(BRANCH, branch, .op = 0));
	EXPECT_EQ(-EINVAL, ATTEMPT(BRANCH, branch, .op = OCTM_BRANCH_UNDO + 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(BRANCH, branch, .op = OCTM_BRANCH_BEGIN, .reserved = 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(HOLD, hold, .flags = OCTM_HOLD_NOWAIT << 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(HOLD, hold, .reserved = 1));
	EXPECT_EQ(-ERANGE, ATTEMPT(HOLD, hold, .offset = END));
	EXPECT_EQ(-ERANGE, ATTEMPT(HOLD, hold, .offset = PAGE << 32));
	EXPECT_EQ(0, bare_block_end(&a));
}

RIG_TEST(misuse, fields_of_an_observers_calls)
{
	struct octm_part_info part;
	struct octm_txn_info txn;
	const uintptr_t parts = (uintptr_t)&part, txns = (uintptr_t)&txn;

	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	EXPECT_EQ(-ERANGE, ATTEMPT(READ, read, .offset = UINT64_MAX, .length = 2, .buffer = parts));
	EXPECT_EQ(-ERANGE, ATTEMPT(READ, read, .length = END + 1, .buffer = parts));
	EXPECT_EQ(-EFAULT, ATTEMPT(READ, read, .length = 1, .buffer = NOWHERE));
	EXPECT_EQ(-EFAULT, ATTEMPT(READ, read, .length = 1, .buffer = UINT64_MAX));
	EXPECT_EQ(-ESRCH, ATTEMPT(LIST, list, .txn = UINT64_MAX));
	EXPECT_EQ(-EINVAL, ATTEMPT(LIST, list, 0, txns, 0, 1, 0, sizeof(txn) - 1, 0));
	EXPECT_EQ(-EINVAL, ATTEMPT(LIST, list, 0, txns, 0, 1, 0, PAGE + 1, 0));
	EXPECT_EQ(-EFAULT, ATTEMPT(LIST, list, 0, NOWHERE, 0, 1, 0, sizeof(txn), 0));
	EXPECT_EQ(-EINVAL, ATTEMPT(LIST, list, 0, 0, parts, 0, 1, 0, sizeof(part) - 1));
	EXPECT_EQ(-EINVAL, ATTEMPT(LIST, list, 0, 0, parts, 0, 1, 0, PAGE + 1));
	EXPECT_EQ(-EFAULT, ATTEMPT(LIST, list, 0, 0, NOWHERE, 0, 1, 0, sizeof(part)));
	EXPECT_EQ(0, ATTEMPT(LIST, list, 0, txns, 0, UINT32_MAX, 0, sizeof(txn), 0));
	EXPECT_EQ(a.status->txn, txn.id);
}

/* Declare the ranges to each call that takes some. All three must agree. */
static int declare(uint64_t ranges, uint32_t count)
{
	const int err = ATTEMPT(BEGIN, begin, .ranges = ranges, .nr_ranges = count);

	MUST(ATTEMPT(BLOCK_BEGIN, block_begin, .ranges = ranges, .nr_ranges = count) == err);
	MUST(!rig_block_store(&a, 0, 1));
	MUST(ATTEMPT(BLOCK_RETRY, block_begin, .ranges = ranges, .nr_ranges = count) == err);
	MUST(!bare_block_cancel(&a));
	return err;
}

static int declare_second(struct octm_range range)
{
	const struct octm_range ranges[] = { rig_range(1, 1, OCTM_RANGE_WRITE), range };

	return declare((uintptr_t)ranges, ARRAY_SIZE(ranges));
}

RIG_TEST(misuse, fields_of_declared_ranges)
{
	EXPECT_EQ(-EINVAL, declare(NOWHERE, OCTM_MAX_RANGES + 1));
	EXPECT_EQ(-EINVAL, declare(NOWHERE, UINT32_MAX));
	EXPECT_EQ(-EFAULT, declare(NOWHERE, 1));
	EXPECT_EQ(-EFAULT, declare(UINT64_MAX, OCTM_MAX_RANGES));
	EXPECT_EQ(-EINVAL, declare_second((struct octm_range){ .length = 0 }));
	EXPECT_EQ(-EINVAL, declare_second(rig_range(0, 1, OCTM_RANGE_SURE << 1)));
	EXPECT_EQ(-EINVAL, declare_second((struct octm_range){ .length = 1, .reserved = 1 }));
	EXPECT_EQ(-ERANGE, declare_second(rig_range(PAGES, 1, 0)));
	EXPECT_EQ(-ERANGE, declare_second((struct octm_range){ .offset = 1, .length = END }));
	EXPECT_EQ(-ERANGE, declare_second((struct octm_range){ .offset = 2, .length = UINT64_MAX }));
}

RIG_TEST(misuse, a_lane_checks_its_ranges_too)
{
	struct octm_range range = rig_range(0, 1, OCTM_RANGE_WRITE);

	for (int i = 0; i < 3; i++)
		MUST(!rig_block_on(&a, range) && !bare_block_end(&a));
	range.reserved = 1;
	EXPECT_EQ(-EINVAL, rig_block_on(&a, range));
	EXPECT_EQ(-ENOENT, bare_block_end(&a));
}

enum state {
	UNMAPPED, PLAIN, PRIMARY, SECONDARY, VOTED, COMMITTED, ABORTED, RUNNING, UNDONE, ASLEEP,
	NR_STATES
};

/* Bring a into the state, with work done on page 0 where the state allows. */
static void enter(enum state state)
{
	struct job *sleeper;

	if (state >= PRIMARY && state <= ABORTED)
		MUST(!rig_txn_store(state == SECONDARY ? &b : &a, 0, 1) && !bare_store(&a, 0, 2));
	else if (state >= RUNNING)
		MUST(!bare_block_begin(&b) && !rig_block_store(&a, 0, 1));

	switch (state) {
	case UNMAPPED:
		rig_unmap(&a);
		break;
	case VOTED:
		MUST(BARE(&a, VOTE, vote, .flags = OCTM_VOTE_HOLD) == 1);
		break;
	case COMMITTED:
		MUST(!bare_vote(&a));
		break;
	case ABORTED:
		MUST(!bare_abort(&a, 0));
		break;
	case UNDONE:
		MUST(bare_get(&b, 0) >= 0);
		break;
	case ASLEEP:
		sleeper = JOB(&a, BLOCK_RETRY, block_begin, .flags = 0);
		rig_await_block(&a, OCTM_BLOCK_ASLEEP);
		job_signal(sleeper, SIGUSR1);
		MUST(job_finish(sleeper) == -EINTR);
		break;
	default:
		break;
	}
}

/* Each call's error in each state. A call without a row always works. */
static const int errors[_IOC_NRMASK + 1][NR_STATES] = {
	[_IOC_NR(OCTM_IOC_ATTACH)] = {
		EISCONN, EISCONN, EISCONN, EISCONN, EISCONN,
		EISCONN, EISCONN, EISCONN, EISCONN, EISCONN
	},
	[_IOC_NR(OCTM_IOC_BEGIN)] = {
		ENXIO, 0, EBUSY, EBUSY, EBUSY, EBUSY, ECANCELED, EBUSY, EBUSY, EBUSY
	},
	[_IOC_NR(OCTM_IOC_JOIN)] = {
		0, 0, EBUSY, EBUSY, EBUSY, EBUSY, ECANCELED, EBUSY, EBUSY, EBUSY
	},
	[_IOC_NR(OCTM_IOC_VOTE)] = {
		EPERM, EPERM, 0, EPERM, EPERM, EPERM, ECANCELED, EPERM, EPERM, EPERM
	},
	[_IOC_NR(OCTM_IOC_ABORT)] = {
		ESRCH, ESRCH, 0, 0, 0, ESRCH, ECANCELED, ESRCH, EAGAIN, EBUSY
	},
	[_IOC_NR(OCTM_IOC_WAIT)] = {
		0, 0, ETIMEDOUT, ETIMEDOUT, ETIMEDOUT, 0, ECANCELED, EBUSY, 0, 0
	},
	[_IOC_NR(OCTM_IOC_ACK)] = {
		ENOMSG, ENOMSG, ENOMSG, ENOMSG, ENOMSG, 0, 0, ENOMSG, ENOMSG, ENOMSG
	},
	[_IOC_NR(OCTM_IOC_LEAVE)] = {
		0, 0, EBUSY, 0, 0, 0, ECANCELED, EBUSY, EBUSY, EBUSY
	},
	[_IOC_NR(OCTM_IOC_ATTEND)] = {
		ESRCH, ESRCH, ESRCH, 0, ESRCH, ESRCH, ECANCELED, ESRCH, ESRCH, ESRCH
	},
	[_IOC_NR(OCTM_IOC_RELEASE)] = {
		ESRCH, ESRCH, ESRCH, ESRCH, ESRCH, ESRCH, ESRCH, ESRCH, ESRCH, ESRCH
	},
	[_IOC_NR(OCTM_IOC_BLOCK_BEGIN)] = {
		ENXIO, 0, 0, 0, EBUSY, EBUSY, ECANCELED, EBUSY, 0, EBUSY
	},
	[_IOC_NR(OCTM_IOC_BLOCK_END)] = {
		ENOENT, ENOENT, ENOENT, ENOENT, ENOENT, ENOENT, ECANCELED, 0, EAGAIN, EBUSY
	},
	[_IOC_NR(OCTM_IOC_BLOCK_CANCEL)] = {
		ENOENT, ENOENT, ENOENT, ENOENT, ENOENT, ENOENT, ECANCELED, 0, 0, 0
	},
	[_IOC_NR(OCTM_IOC_BLOCK_RETRY)] = {
		ENOENT, ENOENT, ENOENT, ENOENT, ENOENT, ENOENT, ECANCELED, 0, 0, 0
	},
	[_IOC_NR(OCTM_IOC_BRANCH)] = {
		ENOENT, ENOENT, ENOENT, ENOENT, ENOENT, ENOENT, ECANCELED, 0, EAGAIN, EBUSY
	},
	[_IOC_NR(OCTM_IOC_HOLD)] = {
		ENXIO, ENOENT, ENOENT, ENOENT, ENOENT, ENOENT, ECANCELED, 0, EAGAIN, EBUSY
	},
	[_IOC_NR(OCTM_IOC_SNAPSHOT_END)] = {
		ENOENT, ENOENT, ENOENT, ENOENT, ENOENT, ENOENT, ENOENT, ENOENT, ENOENT, ENOENT
	},
};

RIG_TEST(misuse, every_call_in_every_state)
{
	char arg[ROOM];

	rig_catch_signal(0);
	for (enum state state = 0; state < NR_STATES; state++) {
		bool in_state = false;

		for_each_call(call) {
			int ret;

			if (!in_state) {
				bare_close(&a);
				bare_close(&b);
				MUST(!bare_open(&a, file, 0) && !bare_open(&b, file, 0));
				enter(state);
			}
			ret = attempt(&a, call->request, place_arg(call, arg));
			EXPECT_EQ(-errors[_IOC_NR(call->request)][state], ret < 0 ? ret : 0)
				TH_LOG("%s in state %d", call->name, state);
			in_state = ret < 0;
			/* A held vote would outlive its voter, and claim the page for good. */
			if (state == VOTED && (!in_state || call == &rig_calls[rig_nr_calls - 1]))
				BARE(&c, RELEASE, release, a.status->txn);
		}
	}
}

/* The kernel's own accesses to them fault, claim and join like any other. */
RIG_TEST(misuse, arguments_inside_the_region)
{
	const struct octm_range range = rig_range(3, 1, OCTM_RANGE_WRITE);

	for_each_call(call) {
		char arg[ROOM];
		int expected;

		if (!_IOC_SIZE(call->request))
			continue;
		cast_move(bare_file(PAGES));
		place_arg(call, arg);
		ASSERT_EQ(ROOM, pwrite(file, arg, ROOM, 10 * PAGE - 4));
		expected = bare_call(&b, call->request, arg);
		EXPECT_EQ(expected, bare_call(&a, call->request, a.base + 10 * PAGE - 4))
			TH_LOG("%s", call->name);
	}

	cast_move(bare_file(PAGES));
	ASSERT_EQ(sizeof(range), pwrite(file, &range, sizeof(range), 2 * PAGE));
	ASSERT_EQ(0, bare_store(&a, 0, 5));
	ASSERT_EQ(0, BARE(&a, BEGIN, begin, .nr_ranges = 1, .ranges = (uintptr_t)a.base + 2 * PAGE));
	ASSERT_EQ(0, BARE(&a, READ, read, 0, 8, (uintptr_t)a.base + 4 * PAGE));
	ASSERT_EQ(0, BARE(&a, LIST, list, .txns = (uintptr_t)a.base + 5 * PAGE, .nr_txns = 1,
			  .txn_size = sizeof(struct octm_txn_info)));
	EXPECT_EQ(5, bare_get(&a, 4));
	EXPECT_EQ(a.status->txn, bare_get(&a, 5));
	EXPECT_EQ(0, bare_call(&b, OCTM_IOC_STATS, b.base + 3 * PAGE));
	EXPECT_EQ(OCTM_STATE_SECONDARY, b.status->state);

	ASSERT_EQ(0, bare_abort(&a, 0));
	EXPECT_EQ(-EFAULT, bare_call(&a, OCTM_IOC_STATUS, a.base));
	EXPECT_EQ(-EFAULT, bare_call(&a, OCTM_IOC_MODE, a.base + PAGE));
	EXPECT_EQ(0, rig_file_word(file, 3) | rig_file_word(file, 4) | rig_file_word(file, 5));
}

TEST_HARNESS_MAIN
