// SPDX-License-Identifier: MIT
/* Every way to get at a region's pages behind the module's back, and races with unmapping. */

#include <linux/futex.h>
#include <setjmp.h>
#include <stdatomic.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>

#include "rig_suite.h"

#define SIZE	(PAGES * PAGE)
#define RW	(PROT_READ | PROT_WRITE)

FIXTURE(mapping) {};
RIG_FIXTURE(mapping);

static int map_result(const void *map)
{
	return map == MAP_FAILED ? -errno : 0;
}

static int try_map(const struct bare *bare, size_t size, int prot, int flags, uint64_t offset)
{
	void *map = mmap(NULL, size, prot, flags, bare->fd, (off_t)offset);

	return map_result(map) ?: munmap(map, size);
}

/* a has stored 1 to page 0 in a transaction. Is that still so, and are the rules in force? */
static bool still_guarded(void)
{
	return a.status->state == OCTM_STATE_PRIMARY && bare_get(&a, 0) == 1 &&
	       !bare_store(&a, 1, 2) && !bare_store(&a, PAGES - 1, 2) && !bare_abort(&a, 0) &&
	       bare_store(&a, 0, 3) == -ECANCELED && !rig_file_word(file, 0) &&
	       !rig_file_word(file, 1) && !rig_file_word(file, PAGES - 1);
}

RIG_TEST(mapping, only_whole_shared_and_writable)
{
	struct bare loose = rig_device();

	rig_unmap(&a);
	EXPECT_EQ(-EINVAL, try_map(&a, SIZE, RW, MAP_PRIVATE, 0));
	EXPECT_EQ(-EINVAL, try_map(&a, SIZE - PAGE, RW, MAP_SHARED, 0));
	EXPECT_EQ(-EINVAL, try_map(&a, SIZE + PAGE, RW, MAP_SHARED, 0));
	EXPECT_EQ(-EINVAL, try_map(&a, SIZE - PAGE, RW, MAP_SHARED, PAGE));
	EXPECT_EQ(-EINVAL, try_map(&a, SIZE, PROT_READ, MAP_SHARED, 0));
	EXPECT_EQ(-EINVAL, try_map(&a, SIZE, PROT_NONE, MAP_SHARED, 0));
	EXPECT_EQ(-EINVAL, try_map(&a, SIZE, RW | PROT_EXEC, MAP_SHARED, 0));
	EXPECT_EQ(-ENOTCONN, try_map(&loose, SIZE, RW, MAP_SHARED, 0));
	EXPECT_EQ(-EACCES, try_map(&eye, SIZE, RW, MAP_SHARED, 0));
	EXPECT_EQ(-ENXIO, bare_begin(&a));
	EXPECT_EQ(0, try_map(&a, SIZE, RW, MAP_SHARED | MAP_POPULATE | MAP_LOCKED, 0));
	EXPECT_EQ(0, bare_stats(&a).touched_pages);
	bare_close(&loose);
}

RIG_TEST(mapping, the_status_page_is_read_only)
{
	EXPECT_EQ(0, try_map(&a, PAGE, PROT_READ, MAP_SHARED, OCTM_MMAP_STATUS));
	EXPECT_EQ(-EINVAL, try_map(&a, PAGE, RW, MAP_SHARED, OCTM_MMAP_STATUS));
	EXPECT_EQ(-EINVAL, try_map(&a, PAGE, PROT_READ, MAP_PRIVATE, OCTM_MMAP_STATUS));
	EXPECT_EQ(-EINVAL, try_map(&a, 2 * PAGE, PROT_READ, MAP_SHARED, OCTM_MMAP_STATUS));
	EXPECT_EQ(-EINVAL, try_map(&a, PAGE, PROT_READ, MAP_SHARED, OCTM_MMAP_STATUS + PAGE));
	EXPECT_EQ(-EACCES, rig_result(mprotect((void *)a.status, PAGE, RW)));
	EXPECT_EQ(-EIO, rig_result(pwrite(open("/proc/self/mem", O_RDWR), "x", 1, (off_t)a.status)));
	EXPECT_EQ(OCTM_STATE_PLAIN, a.status->state);
}

RIG_TEST(mapping, no_second_mapping)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	EXPECT_EQ(-EBUSY, try_map(&a, SIZE, RW, MAP_SHARED, 0));
	EXPECT_EQ(-EFAULT, map_result(mremap(a.base, 0, SIZE, MREMAP_MAYMOVE)));
	EXPECT_TRUE(still_guarded());
}

RIG_TEST(mapping, cannot_be_split)
{
	const int anonymous = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;

	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	EXPECT_EQ(-EINVAL, rig_result(munmap(a.base, PAGE)));
	EXPECT_EQ(-EINVAL, rig_result(munmap(a.base + PAGE, PAGE)));
	EXPECT_EQ(-EINVAL, rig_result(munmap(a.base + SIZE - PAGE, PAGE)));
	EXPECT_EQ(-EINVAL, map_result(mremap(a.base, SIZE, PAGE, 0)));
	/* Kernels differ in the error that they make of this one. */
	EXPECT_NE(0, map_result(mmap(a.base + PAGE, PAGE, RW, anonymous, -1, 0)));
	EXPECT_TRUE(errno == EINVAL || errno == ENOMEM);
	EXPECT_TRUE(still_guarded());
}

RIG_TEST(mapping, cannot_be_moved_or_grown)
{
	void *target = mmap(NULL, SIZE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	EXPECT_EQ(-EINVAL,
		  map_result(mremap(a.base, SIZE, SIZE, MREMAP_MAYMOVE | MREMAP_FIXED, target)));
	EXPECT_EQ(-EINVAL,
		  map_result(mremap(a.base, SIZE, SIZE, MREMAP_MAYMOVE | MREMAP_DONTUNMAP, NULL)));
	EXPECT_EQ(-EFAULT, map_result(mremap(a.base, SIZE, 2 * SIZE, MREMAP_MAYMOVE)));
	EXPECT_TRUE(still_guarded());
}

RIG_TEST(mapping, cannot_be_reprotected)
{
	ASSERT_EQ(0, rig_begin_on(&a, rig_range(1, 1, 0)) || bare_store(&a, 0, 1));
	EXPECT_EQ(-EACCES, rig_result(mprotect(a.base, SIZE, PROT_READ)));
	EXPECT_EQ(-EACCES, rig_result(mprotect(a.base, SIZE, RW)));
	EXPECT_EQ(-EACCES, rig_result(mprotect(a.base, SIZE, RW | PROT_EXEC)));
	EXPECT_EQ(-EACCES, rig_result(mprotect(a.base + PAGE, PAGE, PROT_NONE)));
	EXPECT_TRUE(still_guarded());
}

RIG_TEST(mapping, advice_changes_nothing)
{
	static const int refused[] = {
		MADV_DONTNEED, MADV_FREE, MADV_DOFORK, MADV_DODUMP, MADV_WIPEONFORK, MADV_COLD,
		MADV_PAGEOUT, MADV_POPULATE_READ, MADV_POPULATE_WRITE,
	};

	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	for (size_t i = 0; i < ARRAY_SIZE(refused); i++) {
		EXPECT_EQ(-EINVAL, rig_result(madvise(a.base, SIZE, refused[i])))
			TH_LOG("advice %d", refused[i]);
	}
	EXPECT_EQ(-ENODEV, rig_result(madvise(a.base, SIZE, MADV_REMOVE)));
	EXPECT_EQ(0, mlock(a.base, SIZE));
	EXPECT_EQ(1, bare_stats(&a).touched_pages);
	EXPECT_TRUE(still_guarded());
}

RIG_TEST(mapping, mapping_over_it_is_a_death)
{
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	ASSERT_EQ(a.base, mmap(a.base, SIZE, RW, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0));
	EXPECT_TRUE(rig_aborted(&a, OCTM_CAUSE_DIED, 0));
	EXPECT_EQ(0, rig_file_word(file, 0));
}

RIG_TEST(mapping, a_child_inherits_none_and_its_end_is_no_death)
{
	for (int exec = 0; exec <= 1; exec++) {
		unsigned char present;
		pid_t child;

		ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
		child = rig_fork();
		if (!child) {
			MUST(rig_result(mincore(a.base, PAGE, &present)) == -ENOMEM);
			MUST(rig_result(mincore((void *)a.status, PAGE, &present)) == -ENOMEM);
			MUST(rig_map(&a) == -EBUSY);
			if (exec)
				execl("/bin/true", "true", NULL);
			_exit(exec);
		}
		EXPECT_EQ(0, rig_reap(child));
		EXPECT_TRUE(still_guarded());
		ASSERT_EQ(0, bare_ack(&a));
	}
}

static int pass_descriptor(int socket, int fd)
{
	union {
		struct cmsghdr header;
		char room[CMSG_SPACE(sizeof(int))];
	} control = { .header = { CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS } };
	struct msghdr message = { .msg_control = &control, .msg_controllen = sizeof(control) };

	memcpy(CMSG_DATA(&control.header), &fd, sizeof(fd));
	MUST((fd < 0 ? recvmsg(socket, &message, 0) : sendmsg(socket, &message, 0)) == 0);
	memcpy(&fd, CMSG_DATA(&control.header), sizeof(fd));
	return fd;
}

/* The receiver has another participant of the region at the very address of the sender's. */
RIG_TEST(mapping, a_passed_descriptor_acts_for_the_sender)
{
	int sockets[2];
	pid_t child;

	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_DGRAM, 0, sockets) || bare_store(&a, 1, 0));
	child = rig_fork();
	if (!child) {
		struct bare passed = { .fd = pass_descriptor(sockets[1], -1) }, own = rig_device();

		MUST(!BARE(&own, ATTACH, attach, .fd = file));
		MUST(mmap(a.base, SIZE, RW, MAP_SHARED | MAP_FIXED, own.fd, 0) == a.base);
		MUST(!rig_begin_on(&passed, rig_range(0, 2, OCTM_RANGE_WRITE)));
		_exit(bare_stats(&passed).busy_pages != 0);
	}
	pass_descriptor(sockets[0], a.fd);
	ASSERT_EQ(0, rig_reap(child) || bare_store(&a, 0, 1));
	EXPECT_TRUE(still_guarded());
}

RIG_TEST(mapping, pages_cannot_be_pinned)
{
	int64_t word = 9;
	const struct iovec inside = { a.base, sizeof(word) }, outside = { &word, sizeof(word) };
	int pipes[2];

	ASSERT_EQ(0, pipe(pipes) || rig_txn_store(&a, 0, 1));
	EXPECT_EQ(-EFAULT, rig_result(vmsplice(pipes[1], &inside, 1, 0)));
	EXPECT_EQ(-EFAULT, rig_result(syscall(SYS_futex, a.base, FUTEX_WAKE, 1, NULL, NULL, 0)));
	EXPECT_EQ(-EFAULT, rig_result(process_vm_writev(getpid(), &outside, 1, &inside, 1, 0)));
	EXPECT_EQ(-EFAULT, rig_result(process_vm_readv(getpid(), &outside, 1, &inside, 1, 0)));
	EXPECT_EQ(9, word);
	EXPECT_TRUE(still_guarded());
}

RIG_TEST(mapping, no_direct_io)
{
	void *ordinary = mmap(NULL, PAGE, RW, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	int disk;

	if (access("/dev/ram0", F_OK))
		MUST(!syscall(SYS_finit_module, open("/brd.ko", O_RDONLY), "rd_nr=1", 0));
	disk = open("/dev/ram0", O_RDWR | O_DIRECT);
	ASSERT_EQ(PAGE, pwrite(disk, ordinary, PAGE, 0));
	ASSERT_EQ(0, rig_txn_store(&a, 0, 1));
	EXPECT_EQ(-EFAULT, rig_result(pread(disk, a.base, PAGE, 0)));
	EXPECT_EQ(-EFAULT, rig_result(pwrite(disk, a.base, PAGE, 0)));
	EXPECT_TRUE(still_guarded());
}

RIG_TEST(mapping, a_debugger_can_neither_peek_nor_poke)
{
	const pid_t child = rig_fork();
	char path[32];
	long word;

	if (!child) {
		MUST(!bare_open(&b, file, 0));
		rig_unmap(&b);
		b.base = mmap(a.base, SIZE, RW, MAP_SHARED | MAP_FIXED_NOREPLACE, b.fd, 0);
		a = b;
		MUST(!rig_txn_store(&a, 0, 1) && !ptrace(PTRACE_TRACEME, 0, NULL, NULL));
		rig_park();
		_exit(!still_guarded());
	}
	ASSERT_TRUE(rig_parked(child));
	EXPECT_EQ(0, syscall(SYS_ptrace, PTRACE_PEEKDATA, child, &file, &word));
	EXPECT_EQ(-EIO, rig_result(syscall(SYS_ptrace, PTRACE_PEEKDATA, child, a.base, &word)));
	EXPECT_EQ(-EIO, rig_result(ptrace(PTRACE_POKEDATA, child, a.base, 9L)));
	snprintf(path, sizeof(path), "/proc/%d/mem", child);
	EXPECT_EQ(-EIO, rig_result(pwrite(open(path, O_RDWR), "x", 1, (off_t)a.base)));
	ASSERT_EQ(0, ptrace(PTRACE_DETACH, child, NULL, NULL));
	EXPECT_EQ(0, rig_reap(child));
}

static __thread sigjmp_buf escape;

static void on_fault(int number)
{
	siglongjmp(escape, number);
}

/* Store to the word and say which signal, if any, refused it. */
static int64_t poke(void *word)
{
	const struct sigaction action = { .sa_handler = on_fault, .sa_flags = SA_NODEFER };
	int number;

	MUST(!sigaction(SIGSEGV, &action, NULL) && !sigaction(SIGBUS, &action, NULL));
	number = sigsetjmp(escape, 0);
	if (!number)
		*(volatile int64_t *)word = 7;
	return number;
}

/* Nothing else may be mapped there while threads still use the address. */
static void unmap_and_fence(struct bare *bare)
{
	MUST(mmap(bare->base, SIZE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) ==
	     bare->base);
}

RIG_TEST(mapping, unmapped_and_closed_under_a_waiting_fault)
{
	struct job *storer;

	ASSERT_EQ(0, rig_block_store(&b, 0, 1));
	storer = job_run(poke, a.base);
	rig_await(&eye, OCTM_WAITS_BLOCK, 1);
	close(a.fd);
	a.fd = -1;
	munmap((void *)a.status, PAGE);
	a.status = NULL;
	unmap_and_fence(&a);
	EXPECT_EQ(SIGSEGV, job_finish(storer));
	EXPECT_EQ(2, bare_stats(&eye).participants);
	EXPECT_EQ(0, bare_block_end(&b));
	EXPECT_EQ(1, bare_committed(&eye, 0));
}

RIG_TEST(mapping, unmapped_and_closed_under_waiting_calls)
{
	struct job *holder, *voter, *sleeper;

	ASSERT_EQ(0, rig_block_store(&b, 0, 1) || bare_block_begin(&a) || bare_begin(&c));
	holder = JOB(&a, HOLD, hold, .offset = 0);
	rig_await(&eye, OCTM_WAITS_BLOCK, 1);
	voter = JOB(&c, VOTE, vote, .flags = OCTM_VOTE_WAIT | OCTM_VOTE_HOLD);
	rig_await(&eye, OCTM_WAITS_OUTCOME, 1);
	bare_close(&a);
	bare_close(&c);
	EXPECT_EQ(-ENXIO, job_finish(holder));
	EXPECT_EQ(-ESRCH, job_finish(voter));

	sleeper = JOB(&b, BLOCK_RETRY, block_begin, .flags = 0);
	rig_await(&eye, OCTM_WAITS_RETRY, 1);
	bare_close(&b);
	EXPECT_EQ(-ENOENT, job_finish(sleeper));
	EXPECT_EQ(0, bare_stats(&eye).participants);
}

static atomic_int steps;

static int64_t poke_until_unmapped(void *base)
{
	for (uint64_t page = 0; poke(base + page * PAGE) != SIGSEGV; page = (page + 1) % PAGES)
		steps++;
	return 0;
}

static int64_t call_until_closed(void *bare)
{
	int err;

	do {
		err = rig_block_on(bare, rig_range(0, 8, OCTM_RANGE_WRITE));
		bare_block_end(bare);
	} while (err != -EBADF);
	return 0;
}

RIG_TEST(mapping, unmapping_and_closing_race_with_faults_and_calls)
{
	for (int round = 0; round < 20; round++) {
		struct job *storer, *caller;
		struct bare own;

		ASSERT_EQ(0, bare_open(&own, file, 0) || bare_begin(&own));
		steps = 0;
		storer = job_run(poke_until_unmapped, own.base);
		caller = job_run(call_until_closed, &own);
		while (steps <= round)
			rig_pause();
		if (round % 2)
			close(own.fd);
		unmap_and_fence(&own);
		if (!(round % 2))
			close(own.fd);
		job_finish(storer);
		job_finish(caller);
		EXPECT_TRUE(rig_aborted(&own, OCTM_CAUSE_DIED, 0));
		own.fd = -1;
		bare_close(&own);
		for (int page = 0; page < PAGES; page++)
			MUST(!rig_file_word(file, page));
	}
}

static int64_t run_blocks_until_aborted(void *bare)
{
	while (!rig_block_on(bare, rig_range(0, 8, OCTM_RANGE_WRITE)) && !bare_block_end(bare))
		steps++;
	return 0;
}

/* The store finds its page writable, in a block that is about to find the page unchanged. */
RIG_TEST(mapping, a_store_that_races_with_the_end_of_a_block_is_rolled_back)
{
	for (int round = 0; round < 40; round++) {
		struct job *caller;

		ASSERT_EQ(0, bare_begin(&a));
		caller = job_run(run_blocks_until_aborted, &a);
		for (int page = 0; page < 8; page++) {
			for (int seen = steps; steps == seen;)
				rig_pause();
			ASSERT_EQ(0, bare_store(&a, page, 1));
		}
		ASSERT_EQ(0, BARE(&b, ABORT, abort, .txn = a.status->txn, .cause = OCTM_CAUSE_OPERATOR));
		job_finish(caller);
		ASSERT_EQ(0, bare_ack(&a));
		for (int page = 0; page < 8; page++)
			ASSERT_EQ(0, rig_file_word(file, page));
	}
}

TEST_HARNESS_MAIN
