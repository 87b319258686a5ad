// SPDX-License-Identifier: MIT
/* What holds for every communication object: making it, naming it wrongly, and damage. */

#include <kselftest_harness.h>

#include "talk.h"

#define AT	(2 * PAGE)
#define HEADER	32

static char buffer[16];

/* An object's init call, a call that cannot wait, and one that uses all the others. */
struct kind {
	int (*init)(uint64_t at);
	int (*use)(uint64_t at);
	void (*exercise)(void);
	bool two_sided;
};

/* Whatever the damage, a call gives a result or one of the documented errors. */
static void tolerate(int result)
{
	static const int errors[] = {
		EUCLEAN, ETIMEDOUT, ESTALE, EALREADY, EMSGSIZE, EOWNERDEAD, EOVERFLOW, EDEADLK,
	};

	for (size_t i = 0; i < ARRAY_SIZE(errors); i++)
		if (result == -errors[i])
			return;
	MUST_EQ(0, result < 0 ? result : 0);
}

static int init_mvar(uint64_t at)
{
	return otm_mvar_init(stage.region, at, 8);
}

static int use_mvar(uint64_t at)
{
	return otm_mvar_put(stage.region, at, "message", 8, OTM_NOW);
}

static void exercise_mvar(void)
{
	tolerate(otm_mvar_take(stage.region, AT, buffer, sizeof(buffer), OTM_NOW));
	tolerate(use_mvar(AT));
}

static int init_queue(uint64_t at)
{
	return otm_queue_init(stage.region, at, 2, 8);
}

static int use_queue(uint64_t at)
{
	return otm_queue_put(stage.region, at, "message", 8, OTM_NOW);
}

static void exercise_queue(void)
{
	tolerate(use_queue(AT));
	tolerate(otm_queue_take(stage.region, AT, buffer, sizeof(buffer), OTM_NOW));
	tolerate(otm_queue_count(stage.region, AT));
}

static int init_future(uint64_t at)
{
	return otm_future_init(stage.region, at, 8);
}

static int use_future(uint64_t at)
{
	return otm_future_set(stage.region, at, "message", 8);
}

static void exercise_future(void)
{
	tolerate(otm_future_get(stage.region, AT, buffer, sizeof(buffer), OTM_NOW));
	tolerate(otm_future_promise(stage.region, AT));
	tolerate(use_future(AT));
}

static int init_sem(uint64_t at)
{
	return otm_sem_init(stage.region, at, 0);
}

static int use_sem(uint64_t at)
{
	return otm_sem_up(stage.region, at);
}

static void exercise_sem(void)
{
	tolerate(use_sem(AT));
	tolerate(otm_sem_down(stage.region, AT, OTM_NOW));
}

static uint64_t ticket;

static int init_barrier(uint64_t at)
{
	return otm_barrier_init(stage.region, at, 2);
}

static int use_barrier(uint64_t at)
{
	return otm_barrier_arrive(stage.region, at, &ticket);
}

static void exercise_barrier(void)
{
	tolerate(otm_barrier_withdraw(stage.region, AT, ticket));
	tolerate(otm_barrier_wait(stage.region, AT, OTM_NOW));
}

static int init_rpc(uint64_t at)
{
	return otm_rpc_init(stage.region, at, 2, 8);
}

static int use_rpc(uint64_t at)
{
	return otm_rpc_post(stage.region, at, "message", 8, &ticket, OTM_NOW);
}

static void exercise_rpc(void)
{
	uint64_t taken = 0;

	tolerate(otm_rpc_accept(stage.region, AT, buffer, sizeof(buffer), &taken, OTM_NOW));
	tolerate(otm_rpc_reply(stage.region, AT, taken, "answer", 7));
	tolerate(otm_rpc_call(stage.region, AT, "again", 6, buffer, sizeof(buffer), OTM_NOW));
	tolerate(otm_rpc_collect(stage.region, AT, ticket, buffer, sizeof(buffer), OTM_NOW));
}

static int init_chan(uint64_t at)
{
	return otm_chan_init(stage.region, at, 2, 8);
}

static int use_chan(uint64_t at)
{
	struct otm_case send = { at, OTM_SEND, 0, "message", 8 };
	int ret = otm_chan_offer(stage.region, &send, 1, &ticket, OTM_NOW);

	return ret == 1 ? 0 : ret;
}

static void *receive(void *arg)
{
	tolerate(otm_chan_receive(stage.region, AT, buffer, sizeof(buffer), OTM_NOW));
	return NULL;
}

static void exercise_chan(void)
{
	struct otm_case send = { AT, OTM_SEND, 0, "message", 8 };
	pthread_t partner;

	MUST_EQ(0, pthread_create(&partner, NULL, receive, NULL));
	MUST_EQ(0, pthread_join(partner, NULL));
	tolerate(otm_chan_withdraw(stage.region, &send, 1, ticket));
}

FIXTURE(object) { int unused; };
FIXTURE_VARIANT(object) { struct kind kind; };

FIXTURE_VARIANT_ADD(object, mvar) { { init_mvar, use_mvar, exercise_mvar, false } };
FIXTURE_VARIANT_ADD(object, queue) { { init_queue, use_queue, exercise_queue, false } };
FIXTURE_VARIANT_ADD(object, future) { { init_future, use_future, exercise_future, false } };
FIXTURE_VARIANT_ADD(object, sem) { { init_sem, use_sem, exercise_sem, false } };
FIXTURE_VARIANT_ADD(object, barrier) { { init_barrier, use_barrier, exercise_barrier, true } };
FIXTURE_VARIANT_ADD(object, rpc) { { init_rpc, use_rpc, exercise_rpc, true } };
FIXTURE_VARIANT_ADD(object, chan) { { init_chan, use_chan, exercise_chan, true } };

static const struct kind *kind;

FIXTURE_SETUP(object)
{
	stage_open();
	kind = &variant->kind;
}

FIXTURE_TEARDOWN(object)
{
	EXPECT_EQ(0, otm_close(stage.region));
}

static unsigned char *bytes_at(uint64_t offset)
{
	return (unsigned char *)otm_base(stage.region) + offset;
}

static void race_to_init(void)
{
	stage_hear_parent();
	_exit(kind->init(AT));
}

static int init_body(struct otm_region *region, void *arg)
{
	MUST_EQ(1, kind->init(AT));
	return kind->use(AT);
}

STAGE_TEST(object, is_made_once)
{
	int made = 0;
	pid_t pids[3];

	talk_and_abort(init_body);
	EXPECT_EQ(-ENOENT, kind->use(AT));

	talk_start(pids, 3, race_to_init);
	for (int i = 0; i < 3; i++)
		stage_tell_child();
	for (int i = 0; i < 3; i++) {
		int status = stage_reap(pids[i]);

		ASSERT_TRUE(status == 0 || status == 1);
		made += status;
	}
	EXPECT_EQ(1, made);

	/* A latecomer neither resets it nor joins a transaction that is using it. */
	ASSERT_EQ(0, kind->use(AT));
	talk_remember();
	stage_rival_claim(AT / PAGE, stage_committed(AT / PAGE));
	EXPECT_EQ(0, kind->init(AT));
	EXPECT_EQ(OTM_PLAIN, otm_state(stage.region));
	stage_rival_commit();
	EXPECT_TRUE(talk_is_unchanged());
}

STAGE_TEST(object, a_wrong_place_is_refused)
{
	static const uint64_t outside[] = { STAGE_PAGES * PAGE, 1ULL << 63, -PAGE, -2 * PAGE };
	bool is_sem = kind->init == init_sem;

	ASSERT_EQ(1, is_sem ? init_mvar(AT) : init_sem(AT));
	*bytes_at(8 * PAGE + HEADER) = 1;
	talk_remember();

	EXPECT_EQ(-EEXIST, kind->init(AT));
	EXPECT_EQ(-EPROTOTYPE, kind->use(AT));
	EXPECT_EQ(-EEXIST, kind->init(8 * PAGE));
	EXPECT_EQ(-ENOENT, kind->use(0));
	EXPECT_EQ(-EINVAL, kind->init(kind->two_sided ? 8 : 4));
	EXPECT_EQ(-EINVAL, kind->use(kind->two_sided ? 8 : 4));
	EXPECT_EQ(-ERANGE, kind->init(STAGE_PAGES * PAGE - (kind->two_sided ? PAGE : HEADER)));
	for (size_t i = 0; i < ARRAY_SIZE(outside); i++) {
		EXPECT_EQ(-ERANGE, kind->init(outside[i]));
		EXPECT_EQ(-ERANGE, kind->use(outside[i]));
	}
	EXPECT_TRUE(talk_is_unchanged());
}

/* As Documentation/communication.md defines it. */
static void seal(uint64_t *header)
{
	header[3] = 0xcbf29ce484222325;
	for (int i = 0; i < 3; i++)
		header[3] = (header[3] ^ header[i]) * 0x100000001b3;
}

STAGE_TEST(object, its_header_is_checked)
{
	uint64_t *header = (uint64_t *)bytes_at(AT);
	uint64_t *last = (uint64_t *)bytes_at((STAGE_PAGES - 1) * PAGE);

	ASSERT_EQ(1, kind->init(AT));
	talk_remember();
	for (int i = 0; i < (kind->two_sided ? 2 : 1) * HEADER; i++) {
		unsigned char *byte = bytes_at(AT + i / HEADER * PAGE + i % HEADER);

		*byte ^= 1 << i % 8;
		EXPECT_EQ(-EUCLEAN, kind->use(AT));
		*byte ^= 1 << i % 8;
	}
	EXPECT_TRUE(talk_is_unchanged());

	/* A good header, but for an object that would end outside the region. */
	if (!kind->two_sided)
		last += (PAGE - HEADER) / sizeof(*last);
	memcpy(last, header, HEADER);
	EXPECT_EQ(-ERANGE, kind->use((unsigned char *)last - bytes_at(0)));

	header[2] += 8;
	seal(header);
	EXPECT_EQ(-EUCLEAN, kind->use(AT));
	((uint32_t *)header)[1] = 2;
	seal(header);
	EXPECT_EQ(-EPROTONOSUPPORT, kind->use(AT));
}

/* Each word of an object in use gets each of a few bad values. Nothing outside it may change. */
STAGE_TEST(object, damage_behind_the_header_is_contained)
{
	static const uint32_t values[] = { 3, 0x7fffffff, 0xffffffff };
	static unsigned char intact[2 * PAGE];
	int words = kind->two_sided ? 2 * 12 : 8;

	ASSERT_EQ(1, kind->init(AT));
	ASSERT_EQ(0, kind->use(AT));
	memcpy(intact, bytes_at(AT), sizeof(intact));
	talk_remember();
	for (int i = 0; i < words; i++) {
		for (size_t j = 0; j < ARRAY_SIZE(values); j++) {
			((uint32_t *)bytes_at(AT + i / 12 * PAGE + HEADER))[i % 12] = values[j];
			kind->exercise();
			memcpy(bytes_at(AT), intact, sizeof(intact));
		}
	}
	EXPECT_TRUE(talk_is_unchanged());
}

STAGE_FIXTURE(dimensions)

STAGE_TEST(dimensions, out_of_range_are_refused)
{
	struct otm_region *region = stage.region;

	EXPECT_EQ(0, otm_mvar_size(OTM_MAX_MESSAGE + 1));
	EXPECT_EQ(0, otm_future_size(SIZE_MAX));
	EXPECT_EQ(0, otm_queue_size(0, 8));
	EXPECT_EQ(0, otm_queue_size(UINT32_MAX, 0));
	EXPECT_EQ(0, otm_queue_size(INT32_MAX, OTM_MAX_MESSAGE));
	EXPECT_EQ(0, otm_barrier_size(OTM_MAX_PARTIES + 1));
	EXPECT_EQ(0, otm_rpc_size(1, OTM_MAX_RPC + 1));
	EXPECT_EQ(0, otm_chan_size(OTM_MAX_SLOTS + 1, 8));

	talk_remember();
	EXPECT_EQ(-EINVAL, otm_mvar_init(region, 0, (1ULL << 32) + 8));
	EXPECT_EQ(-EINVAL, otm_queue_init(region, 0, 0, 8));
	EXPECT_EQ(-EINVAL, otm_sem_init(region, 0, 1U << 31));
	EXPECT_EQ(-EINVAL, otm_barrier_init(region, 0, 0));
	EXPECT_EQ(-EINVAL, otm_rpc_init(region, 0, 0, 8));
	EXPECT_EQ(-EINVAL, otm_chan_init(region, 0, 0, 8));
	EXPECT_EQ(-EINVAL, otm_sem_init(NULL, 0, 0));
	EXPECT_EQ(-EINVAL, otm_sem_up(NULL, 0));
	EXPECT_EQ(-EINVAL, otm_barrier_wait(NULL, 0, OTM_NOW));
	EXPECT_TRUE(talk_is_unchanged());

	ASSERT_EQ(1, otm_queue_init(region, 0, 4, 8));
	EXPECT_EQ(-EEXIST, otm_queue_init(region, 0, 5, 8));
	EXPECT_EQ(-EEXIST, otm_queue_init(region, 0, 4, 7));
}

STAGE_TEST(dimensions, give_the_documented_sizes)
{
	EXPECT_EQ(40, otm_sem_size());
	EXPECT_EQ(56, otm_mvar_size(0));
	EXPECT_EQ(72, otm_future_size(9));
	EXPECT_EQ(48 + 10 * 16, otm_queue_size(10, 8));
	EXPECT_EQ(2 * PAGE, otm_barrier_size(507));
	EXPECT_EQ(3 * PAGE, otm_barrier_size(508));
	EXPECT_EQ(2 * PAGE, otm_rpc_size(8, 464));
	EXPECT_EQ(4 * PAGE, otm_chan_size(8, 465));
}

TEST_HARNESS_MAIN
