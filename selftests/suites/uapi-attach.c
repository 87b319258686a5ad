// SPDX-License-Identifier: MIT
/* Attaching, the file behind a region, who may do what, and unloading the module. */

#include <sys/stat.h>
#include <sys/syscall.h>

#include "rig_suite.h"

FIXTURE(attach) {};
RIG_FIXTURE(attach);

/* The result of one attempt, which must leave the descriptor attached exactly if it works. */
static int try_attach(int fd, uint32_t flags, uint64_t size)
{
	struct bare own = rig_device();
	int err = BARE(&own, ATTACH, attach, .fd = fd, .flags = flags, .size = size);

	MUST(BARE(&own, ATTACH, attach, .fd = file) == (err ? 0 : -EISCONN));
	bare_close(&own);
	return err;
}

RIG_TEST(attach, info_before_and_after)
{
	struct bare own = rig_device();
	struct octm_info info;

	ASSERT_EQ(0, bare_call(&own, OCTM_IOC_INFO, &info));
	EXPECT_EQ(OCTM_FEATURE_TXN | OCTM_FEATURE_BLOCK | OCTM_FEATURE_READ | OCTM_FEATURE_INSPECT,
		  info.features);
	EXPECT_EQ(PAGE, info.page_size);
	EXPECT_EQ(0, info.size);
	EXPECT_EQ(0, info.flags);
	ASSERT_EQ(0, BARE(&own, ATTACH, attach, .fd = file, .size = 100));
	ASSERT_EQ(0, bare_call(&own, OCTM_IOC_INFO, &info));
	EXPECT_EQ(100, info.size);
	EXPECT_EQ(OCTM_INFO_ATTACHED, info.flags);
	ASSERT_EQ(0, bare_call(&eye, OCTM_IOC_INFO, &info));
	EXPECT_EQ(PAGES * PAGE, info.size);
	EXPECT_EQ(OCTM_INFO_ATTACHED | OCTM_INFO_OBSERVER, info.flags);
	bare_close(&own);
}

RIG_TEST(attach, from_one_page_to_the_largest)
{
	const uint64_t sizes[] = { 1, 17, (1ULL << 40) / PAGE, OCTM_MAX_SIZE / PAGE };

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		const uint64_t last = sizes[i] - 1;
		struct stat st;

		cast_move(bare_file(sizes[i]));
		ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
		ASSERT_EQ(0, bare_store(&a, last, 2));
		ASSERT_EQ(0, rig_commit(&a));
		ASSERT_EQ(0, rig_txn_store(&a, last, 3));
		EXPECT_EQ(3, bare_get(&b, last));
		EXPECT_EQ(2, bare_committed(&eye, last));
		ASSERT_EQ(0, bare_abort(&b, 0));
		EXPECT_EQ(2, rig_file_word(file, last));
		ASSERT_EQ(0, fstat(file, &st));
		EXPECT_EQ(last ? 2 : 1, st.st_blocks * 512 / PAGE);
		EXPECT_GT(memory_before + 16 * PAGE, rig_total("memory"));
	}
}

RIG_TEST(attach, sizes_out_of_bounds)
{
	const int huge = bare_file(OCTM_MAX_SIZE / PAGE + 1);

	EXPECT_EQ(-ENODATA, try_attach(bare_file(0), 0, 0));
	EXPECT_EQ(-ENODATA, try_attach(file, 0, PAGES * PAGE + 1));
	EXPECT_EQ(-ENODATA, try_attach(file, 0, UINT64_MAX));
	EXPECT_EQ(-EFBIG, try_attach(huge, 0, 0));
	EXPECT_EQ(0, try_attach(huge, 0, OCTM_MAX_SIZE));
}

RIG_TEST(attach, the_inode_is_the_region)
{
	struct bare part = rig_device(), stranger;

	part.size = PAGE;
	ASSERT_EQ(0, BARE(&part, ATTACH, attach, .fd = rig_reopen(file, O_RDWR), .size = PAGE));
	ASSERT_EQ(0, rig_map(&part));
	ASSERT_EQ(0, bare_open(&stranger, bare_file(1), 0));
	ASSERT_EQ(0, rig_txn_store(&a, 0, 5));
	EXPECT_EQ(5, bare_get(&part, 0));
	EXPECT_EQ(0, bare_get(&stranger, 0));
	EXPECT_EQ(2, rig_txn(&eye, a.status->txn).members);
	bare_close(&part);
	bare_close(&stranger);
}

RIG_TEST(attach, the_file_need_not_stay_open)
{
	const int own_file = bare_file(1);
	struct bare own;

	ASSERT_EQ(0, bare_open(&own, own_file, 0));
	close(own_file);
	ASSERT_EQ(0, rig_txn_store(&own, 0, 5));
	ASSERT_EQ(0, rig_commit(&own));
	EXPECT_EQ(5, bare_committed(&own, 0));
	bare_close(&own);
}

RIG_TEST(attach, huge_pages)
{
	cast_move(rig_file_on("tmpfs", "huge=always", 1024));
	ASSERT_EQ(0, rig_txn_store(&a, 513, 1));
	ASSERT_EQ(0, rig_txn_store(&b, 514, 2));
	ASSERT_EQ(0, bare_abort(&a, 0));
	ASSERT_EQ(0, rig_commit(&b));
	EXPECT_EQ(0, rig_file_word(file, 513));
	EXPECT_EQ(2, rig_file_word(file, 514));
}

RIG_TEST(attach, not_a_tmpfs_file)
{
	int pipes[2];

	ASSERT_EQ(0, pipe(pipes));
	EXPECT_EQ(-EBADF, try_attach(-1, 0, 0));
	EXPECT_EQ(-EBADF, try_attach(9999, 0, 0));
	EXPECT_EQ(-EBADF, try_attach(rig_reopen(file, O_PATH), 0, 0));
	EXPECT_EQ(-EMEDIUMTYPE, try_attach(rig_file_on("ramfs", "", 1), 0, 0));
	EXPECT_EQ(-EMEDIUMTYPE, try_attach(open("/proc/self/stat", O_RDONLY), 0, 0));
	EXPECT_EQ(-EMEDIUMTYPE, try_attach(open("/dev/shm", O_RDONLY), 0, 0));
	EXPECT_EQ(-EMEDIUMTYPE, try_attach(open("/dev/zero", O_RDWR), 0, 0));
	EXPECT_EQ(-EMEDIUMTYPE, try_attach(pipes[0], 0, 0));
	EXPECT_EQ(-EMEDIUMTYPE, try_attach(a.fd, 0, 0));
}

RIG_TEST(attach, open_modes)
{
	struct bare own;

	EXPECT_EQ(-EACCES, try_attach(rig_reopen(file, O_WRONLY), 0, 0));
	ASSERT_EQ(0, bare_open(&own, rig_reopen(file, O_RDONLY), 0));
	EXPECT_EQ(2, bare_stats(&own).observers);
	EXPECT_EQ(-EACCES, rig_map(&own));
	EXPECT_EQ(-EACCES, bare_begin(&own));
	bare_close(&own);
}

RIG_TEST(attach, sealed_files_can_only_be_observed)
{
	const int seals[] = { F_SEAL_WRITE, F_SEAL_FUTURE_WRITE };

	for (size_t i = 0; i < ARRAY_SIZE(seals); i++) {
		const int sealed = bare_file(1);

		ASSERT_EQ(0, fcntl(sealed, F_ADD_SEALS, seals[i]));
		EXPECT_EQ(-EPERM, try_attach(sealed, 0, 0));
		EXPECT_EQ(0, try_attach(sealed, OCTM_ATTACH_OBSERVER, 0));
		/* The refusal has not left the file counted as writable. */
		EXPECT_EQ(0, fcntl(sealed, F_ADD_SEALS, F_SEAL_WRITE));
	}
}

RIG_TEST(attach, sealing_while_attached)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	EXPECT_EQ(-EBUSY, rig_result(fcntl(file, F_ADD_SEALS, F_SEAL_WRITE)));
	ASSERT_EQ(0, fcntl(file, F_ADD_SEALS, F_SEAL_FUTURE_WRITE | F_SEAL_SHRINK | F_SEAL_GROW));
	EXPECT_EQ(0, bare_store(&a, 1, 2));
	EXPECT_EQ(0, rig_commit(&a));
	rig_unmap(&b);
	EXPECT_EQ(-EPERM, rig_map(&b));
	bare_close(&a);
	bare_close(&b);
	bare_close(&c);
	EXPECT_EQ(0, fcntl(file, F_ADD_SEALS, F_SEAL_WRITE));
	EXPECT_EQ(2, bare_committed(&eye, 1));
}

RIG_TEST(attach, truncated_when_idle)
{
	ASSERT_EQ(0, bare_store(&a, 9, 1));
	ASSERT_EQ(0, ftruncate(file, 8 * PAGE));
	EXPECT_EQ(-ENODATA, bare_get(&b, 9));
	EXPECT_EQ(-ENODATA, bare_store(&b, 8, 1));
	EXPECT_EQ(-ENODATA, bare_committed(&eye, 9));
	EXPECT_EQ(0, bare_store(&b, 7, 1));

	ASSERT_EQ(0, ftruncate(file, PAGES * PAGE));
	EXPECT_EQ(0, bare_get(&b, 9));
	EXPECT_EQ(0, bare_store(&a, 9, 2));
	EXPECT_EQ(2, rig_file_word(file, 9));
}

RIG_TEST(attach, truncated_under_a_transaction_and_a_block)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	ASSERT_EQ(0, bare_store(&a, 9, 1));
	ASSERT_EQ(0, rig_block_store(&b, 10, 2));
	ASSERT_EQ(0, ftruncate(file, PAGE));
	EXPECT_EQ(1, bare_get(&c, 9));
	EXPECT_EQ(2, bare_get(&b, 10));
	EXPECT_EQ(-ENODATA, bare_store(&a, 11, 1));
	EXPECT_EQ(OCTM_STATE_PRIMARY, a.status->state);
	EXPECT_EQ(0, bare_block_cancel(&b));
	EXPECT_EQ(0, bare_abort(&a, 0));
	EXPECT_EQ(0, rig_file_word(file, 0));
	EXPECT_EQ(-ENODATA, bare_get(&b, 9));
	EXPECT_EQ(PAGE, lseek(file, 0, SEEK_END));
}

static int punch(uint64_t page)
{
	return fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)(page * PAGE), PAGE);
}

RIG_TEST(attach, hole_punched_when_idle)
{
	ASSERT_EQ(0, bare_store(&a, 1, 5));
	ASSERT_EQ(0, punch(1));
	EXPECT_EQ(0, bare_committed(&eye, 1));
	ASSERT_EQ(0, bare_begin(&a));
	EXPECT_EQ(0, bare_get(&a, 1));
	ASSERT_EQ(0, bare_store(&a, 1, 6));
	ASSERT_EQ(0, rig_commit(&a));
	EXPECT_EQ(6, rig_file_word(file, 1));
}

RIG_TEST(attach, hole_punched_under_a_transaction)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 4));
	ASSERT_EQ(0, bare_store(&a, 1, 5));
	ASSERT_EQ(0, punch(1));
	EXPECT_EQ(5, bare_get(&b, 1));
	ASSERT_EQ(0, rig_commit(&a));
	EXPECT_EQ(4, bare_get(&c, 0));
	EXPECT_EQ(0, bare_get(&c, 1));
	EXPECT_EQ(0, bare_get(&a, 1));
}

RIG_TEST(attach, hole_punched_under_a_lane)
{
	for (int i = 1; i <= 4; i++) {
		if (i == 4)
			MUST(!punch(1));
		ASSERT_EQ(0, rig_block_on(&a, rig_range(1, 1, OCTM_RANGE_WRITE)));
		ASSERT_EQ(0, bare_store(&a, 1, i));
		ASSERT_EQ(0, bare_block_end(&a));
	}
	EXPECT_EQ(4, rig_file_word(file, 1));
}

/* As another user, in a child that has none of the parent's descriptors. */
static void become_nobody(void)
{
	MUST(!close_range(3, ~0U, 0));
	MUST(!setresgid(NOBODY, NOBODY, NOBODY) && !setresuid(NOBODY, NOBODY, NOBODY));
}

RIG_TEST(attach, a_user_without_rights_gets_nothing)
{
	char path[] = "/dev/shm/octm-XXXXXX";
	struct octm_list list = {};
	struct octm_event event;
	struct bare own;
	uint64_t id;
	pid_t child;

	cast_detach();
	file = mkstemp(path);
	ASSERT_EQ(0, ftruncate(file, PAGES * PAGE));
	cast_open(file);
	ASSERT_EQ(0, rig_txn_store(&a, 0, 7));
	ASSERT_EQ(1, BARE(&a, VOTE, vote, .flags = OCTM_VOTE_HOLD));
	id = a.status->txn;

	child = rig_fork();
	if (!child) {
		become_nobody();
		MUST(rig_result(open(path, O_RDONLY)) == -EACCES);
		MUST(bare_open(&own, open(path, O_PATH), 0) == -EBADF);
		MUST(!bare_open(&own, bare_file(PAGES), 0));
		MUST(!bare_call(&own, OCTM_IOC_SUBSCRIBE, NULL));
		MUST(!bare_call(&own, OCTM_IOC_LIST, &list) && !list.nr_txns && list.nr_parts == 1);
		MUST(BARE(&own, LIST, list, .txn = id) == -ESRCH);
		MUST(BARE(&own, JOIN, join, .txn = id) == -ESRCH);
		MUST(BARE(&own, RELEASE, release, .txn = id) == -ESRCH);
		MUST(BARE(&own, ABORT, abort, .txn = id, .cause = OCTM_CAUSE_OPERATOR) == -ESRCH);
		MUST(bare_committed(&own, 0) == 0 && !rig_block_store(&own, 0, 9));
		rig_park();
		MUST(!fcntl(own.fd, F_SETFL, O_NONBLOCK));
		MUST(rig_result(read(own.fd, &event, sizeof(event))) == -EAGAIN);
		_exit(0);
	}
	ASSERT_TRUE(rig_parked(child));
	EXPECT_EQ(0, BARE(&b, RELEASE, release, .txn = id));
	EXPECT_EQ(7, bare_get(&b, 0));
	EXPECT_EQ(0, rig_reap(child));
	unlink(path);
}

RIG_TEST(attach, a_user_who_may_read_only_observes)
{
	char path[] = "/dev/shm/octm-XXXXXX";
	struct bare own;
	uint64_t id;
	pid_t child;

	cast_detach();
	file = mkstemp(path);
	ASSERT_EQ(0, ftruncate(file, PAGES * PAGE) || fchmod(file, 0644));
	cast_open(file);
	ASSERT_EQ(0, rig_txn_store(&a, 0, 7));
	id = a.status->txn;

	child = rig_fork();
	if (!child) {
		become_nobody();
		MUST(!bare_open(&own, open(path, O_RDONLY), 0) && rig_txn(&own, id).members == 1);
		MUST(BARE(&own, ABORT, abort, .txn = id, .cause = OCTM_CAUSE_OPERATOR) == -EACCES);
		MUST(!bare_call(&own, OCTM_IOC_SUBSCRIBE, NULL));
		MUST(!bare_call(&own, OCTM_IOC_SNAPSHOT_BEGIN, NULL) && !bare_committed(&own, 0));
		rig_park();
		_exit(bare_committed(&own, 0) != 0);
	}
	ASSERT_TRUE(rig_parked(child));
	EXPECT_EQ(0, rig_commit(&a));
	EXPECT_EQ(0, rig_reap(child));
	unlink(path);
}

static long unload(void)
{
	return rig_result(syscall(SYS_delete_module, "octm", O_NONBLOCK));
}

RIG_TEST(attach, unloading_is_refused_while_in_use)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	EXPECT_EQ(-EWOULDBLOCK, unload());
	ASSERT_EQ(0, rig_commit(&a));
	bare_close(&b);
	bare_close(&c);
	bare_close(&eye);

	/* Either mapping keeps the module without the descriptor. */
	close(a.fd);
	a.fd = -1;
	EXPECT_EQ(-EWOULDBLOCK, unload());
	rig_unmap(&a);
	EXPECT_EQ(-EWOULDBLOCK, unload());
}

RIG_TEST(attach, the_data_outlives_the_module)
{
	const int module = open("/octm.ko", O_RDONLY);

	ASSERT_LE(0, module);
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	ASSERT_EQ(0, rig_commit(&a));
	/* Its deadline's timer must go with the region. */
	ASSERT_EQ(0, BARE(&a, BEGIN, begin, .deadline = bare_after_ms(60000)));
	ASSERT_EQ(0, bare_store(&a, 0, 2));
	cast_detach();
	ASSERT_EQ(0, unload());
	EXPECT_EQ(1, rig_file_word(file, 0));
	ASSERT_EQ(0, syscall(SYS_finit_module, module, "", 0));
	ASSERT_EQ(0, chmod("/dev/octm", 0666));
	cast_open(file);
	EXPECT_EQ(1, bare_get(&a, 0));
}

TEST_HARNESS_MAIN
