// SPDX-License-Identifier: MIT
/* A full tmpfs, a full memory cgroup, and whose cgroup pays. */

#include <sys/stat.h>

#include "rig_suite.h"

#define GROUP		"/sys/fs/cgroup/octm-full"
#define MANY		1024
#define SLACK		(MANY / 4 * PAGE)	/* cgroups count in batches */

FIXTURE(full) {};

FIXTURE_SETUP(full)
{
	cast_set_up();
	cast_move(bare_file(MANY));
	rig_set_text("/sys/fs/cgroup/cgroup.subtree_control", "+memory");
	ASSERT_EQ(0, mkdir(GROUP, 0755));
}

FIXTURE_TEARDOWN(full)
{
	EXPECT_EQ(0, rig_get_field(GROUP "/memory.events", "oom_kill "));
	EXPECT_EQ(0, rmdir(GROUP));
	cast_tear_down(_metadata);
}

/* Store to page after page. Returns the error that stopped it, and how many were stored. */
static int fill(const struct bare *bare, int64_t value, uint64_t *pages)
{
	int err = 0;

	for (*pages = 0; *pages < MANY && !err; *pages += !err)
		err = bare_store(bare, *pages, value);
	return err;
}

static uint64_t count_pages_with(int64_t value)
{
	uint64_t count = 0;

	for (uint64_t page = 0; page < MANY; page++)
		count += rig_file_word(file, page) == value;
	return count;
}

RIG_TEST(full, tmpfs)
{
	uint64_t pages;

	cast_move(rig_file_on("tmpfs", "size=64k", MANY));
	ASSERT_EQ(0, bare_begin(&a));
	EXPECT_EQ(-ENOSPC, fill(&a, 1, &pages));
	EXPECT_EQ(16, pages);
	EXPECT_EQ(0, rig_commit(&a));

	ASSERT_EQ(0, rig_begin_on(&a, rig_range(0, 32, OCTM_RANGE_WRITE)));
	EXPECT_EQ(-ENOSPC, fill(&a, 2, &pages));
	EXPECT_EQ(0, bare_abort(&a, 0));

	ASSERT_EQ(0, bare_block_begin(&b));
	EXPECT_EQ(-ENOSPC, fill(&b, 3, &pages));
	EXPECT_EQ(-ENOSPC, BARE(&b, HOLD, hold, .offset = 20 * PAGE));
	EXPECT_EQ(0, bare_block_cancel(&b));

	EXPECT_EQ(-ENOSPC, bare_get(&c, 20));
	EXPECT_EQ(0, bare_committed(&eye, 20));
	EXPECT_EQ(16, count_pages_with(1));
	EXPECT_EQ(MANY - 16, count_pages_with(0));
}

/*
 * In a child: join the cgroup, and park. Before that, take once the paths that would need memory
 * for the process itself, so that only the module's allocations meet the limit.
 */
static void enter_group(uint32_t flags)
{
	rig_set_text(GROUP "/cgroup.procs", "0");
	MUST(!bare_open(&a, file, flags) && bare_committed(&a, 0) >= 0);
	if (!flags) {
		MUST(!bare_begin(&a) && bare_get(&a, 0) >= 0 && bare_get(&a, MANY / 2) >= 0);
		MUST(bare_get(&a, MANY - 1) >= 0 && !bare_abort(&a, 0));
		MUST(bare_store(&a, 0, 0) == -ECANCELED && !bare_ack(&a));
	}
	rig_park();
}

static long charged(void)
{
	return rig_get_number(GROUP "/memory.current");
}

static void leave_little_room(void)
{
	rig_set_number(GROUP "/memory.max", charged() + (long)SLACK);
}

static void lift_the_limit(void)
{
	rig_set_text(GROUP "/memory.max", "max");
}

RIG_TEST(full, the_writers_cgroup_pays_for_undo_pages)
{
	uint64_t pages;
	pid_t child;
	long start;

	rig_set_param("pool_pages", 0);
	ASSERT_EQ(0, fill(&b, 1, &pages));
	child = rig_fork();
	if (!child) {
		enter_group(0);
		MUST(!bare_begin(&a) && !fill(&a, 2, &pages));
		rig_park();
		MUST(!rig_commit(&a));
		rig_park();
		_exit(0);
	}
	ASSERT_TRUE(rig_parked(child));
	start = charged();
	ASSERT_TRUE(rig_resume(child));
	EXPECT_LT(start + MANY * PAGE - SLACK, charged());
	ASSERT_TRUE(rig_resume(child));
	EXPECT_GT(start + SLACK, charged());
	EXPECT_EQ(0, rig_reap(child));
}

/* Fill the cgroup in a transaction or block. That must survive, and end with the limit in force. */
static void overflow(bool block, bool keep, int64_t old)
{
	const pid_t child = rig_fork();
	uint64_t pages, changed;

	if (!child) {
		enter_group(0);
		MUST(!(block ? bare_block_begin(&a) : bare_begin(&a)));
		MUST(fill(&a, 2, &pages) == -ENOMEM && pages);
		if (block)
			MUST(!(keep ? bare_block_end(&a) : bare_block_cancel(&a)));
		else
			MUST(!(keep ? rig_commit(&a) : bare_abort(&a, 0)));
		rig_park();
		_exit(count_pages_with(2) != (keep ? pages : 0));
	}
	MUST(rig_parked(child));
	leave_little_room();
	MUST(rig_resume(child));
	lift_the_limit();
	changed = count_pages_with(2);
	MUST(!rig_reap(child) && count_pages_with(old) == MANY - changed);
}

RIG_TEST(full, cgroup_without_room_for_undo_pages)
{
	uint64_t pages;

	rig_set_param("pool_pages", 0);
	for (int i = 0; i < 4; i++) {
		ASSERT_EQ(0, fill(&b, 1, &pages));
		overflow(i / 2, i % 2, 1);
	}
}

RIG_TEST(full, cgroup_without_room_for_the_files_pages)
{
	overflow(false, true, 0);
}

RIG_TEST(full, the_readers_cgroup_pays_for_a_snapshot)
{
	for (int limited = 0; limited <= 1; limited++) {
		const pid_t child = rig_fork();
		uint64_t pages;
		long start;

		if (!child) {
			enter_group(OCTM_ATTACH_OBSERVER);
			MUST(!bare_call(&a, OCTM_IOC_SNAPSHOT_BEGIN, NULL));
			rig_park();
			MUST(bare_committed(&a, MANY - 1) == (limited ? -ENOBUFS : 0));
			MUST(!bare_call(&a, OCTM_IOC_SNAPSHOT_END, NULL));
			_exit(bare_committed(&a, MANY - 1) != 1 + limited);
		}
		ASSERT_TRUE(rig_parked(child) && rig_resume(child));
		start = charged();
		if (limited)
			leave_little_room();
		ASSERT_EQ(0, bare_begin(&b) || fill(&b, 1 + limited, &pages) || rig_commit(&b));
		EXPECT_EQ(!limited, charged() - start > (long)(MANY * PAGE - SLACK));
		lift_the_limit();
		EXPECT_EQ(0, rig_reap(child));
	}
}

RIG_TEST(full, the_openers_cgroup_pays_for_participants)
{
	const pid_t child = rig_fork();
	long start, module;

	if (!child) {
		enter_group(0);
		for (int i = 0; i < 100; i++) {
			b = rig_device();
			MUST(!BARE(&b, ATTACH, attach, .fd = file));
			MUST(!bare_call(&b, OCTM_IOC_SUBSCRIBE, NULL));
		}
		rig_park();
		_exit(0);
	}
	ASSERT_TRUE(rig_parked(child));
	start = charged();
	module = rig_total("memory");
	ASSERT_TRUE(rig_resume(child));
	/* The module's count rounds large objects up as kmalloc() does, at most to twice. */
	EXPECT_LT((rig_total("memory") - module) / 2, charged() - start);
	EXPECT_EQ(0, rig_reap(child));
}

TEST_HARNESS_MAIN
