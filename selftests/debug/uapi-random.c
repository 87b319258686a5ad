// SPDX-License-Identifier: MIT
/*
 * Threads that share a few participants make random ioctls, accesses and mapping calls, while the
 * debug kernel watches. They never store to the first two pages, where an honest participant
 * makes transfers whose sum every committed read checks.
 *
 * Each thread takes OCTM_STEPS steps, and more until every ioctl has worked once. OCTM_SEED fixes
 * the threads' dice, but not their timing.
 */

#include <poll.h>
#include <setjmp.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/ioctl.h>

#include "rig_calls.h"
#include "rig_suite.h"

#define NR_THREADS	4
#define NR_SLOTS	3
#define USED_PAGES	20		/* more than one of the module's chunks */
#define HONEST_PAGES	2
#define SIZE		(USED_PAGES * PAGE)
#define RW		(PROT_READ | PROT_WRITE)
#define SCRATCH_SIZE	(4U << 20)
#define STUCK_TICKS	20

/* Far from where the kernel puts mappings, so that a stale address hits nothing else. */
#define PLACE(n)	((char *)(1UL << 45) + ((unsigned long)(n) << 30))
#define SPARE_PLACE	PLACE(NR_SLOTS)
#define SCRATCH		PLACE(NR_SLOTS + 1)

FIXTURE(random) {};
RIG_FIXTURE(random);

static struct thread {
	struct job *job;
	uint64_t state;
	atomic_long steps;
	atomic_bool done;
} threads[NR_THREADS];

static struct bare slots[NR_SLOTS];
static long nr_steps;
static atomic_long worked[_IOC_NRMASK + 1], accesses, refusals;
static atomic_bool stop;

static __thread struct thread *me;
static __thread sigjmp_buf * volatile escape;

static uint32_t below(uint32_t bound)
{
	me->state = me->state * 6364136223846793005ULL + 1442695040888963407ULL;
	return (uint32_t)(me->state >> 33) % bound;
}

static bool one_in(uint32_t count)
{
	return !below(count);
}

/* Mostly a few pages, so that participants meet. */
static uint64_t any_page(void)
{
	return below(one_in(4) ? USED_PAGES : 6);
}

static char *writable_place(void)
{
	return PLACE(below(NR_SLOTS)) + (HONEST_PAGES + below(4)) * PAGE + below(2) * (PAGE - 8);
}

static char *any_buffer(void)
{
	return one_in(4) ? writable_place() : SCRATCH;
}

static uint64_t any_deadline(void)
{
	return one_in(4) ? bare_after_ms(below(20)) : 0;
}

static struct octm_status any_status(void)
{
	struct octm_status status = {};

	bare_call(one_in(4) ? &a : &slots[below(NR_SLOTS)], OCTM_IOC_STATUS, &status);
	return status;
}

/* Leave an access that was refused or has waited long enough. */
static void on_signal(int number)
{
	if (escape)
		siglongjmp(*escape, 1);
	if (number != SIGUSR1)
		signal(number, SIG_DFL);
}

static bool touch(volatile int64_t *word, int64_t *value, bool store)
{
	sigjmp_buf jump;

	if (sigsetjmp(jump, 1)) {
		escape = NULL;
		return false;
	}
	escape = &jump;
	if (store)
		*word = *value;
	else
		*value = *word;
	escape = NULL;
	return true;
}

static void make_access(const struct bare *slot)
{
	const uint64_t page = any_page();

	if (touch((int64_t *)(slot->base + page * PAGE), &(int64_t){ below(3) },
		  page >= HONEST_PAGES && one_in(2)))
		accesses++;
	else
		refusals++;
}

union args {
	struct octm_attach attach;
	struct octm_mode mode;
	struct octm_begin begin;
	struct octm_join join;
	struct octm_vote vote;
	struct octm_abort abort;
	struct octm_wait wait;
	struct octm_release release;
	struct octm_block_begin block;
	struct octm_branch branch;
	struct octm_hold hold;
	struct octm_probe probe;
	struct octm_read read;
	struct octm_list list;
	uint64_t words[32];
};

/* Often the same as before, which opens lanes. */
static uint32_t choose_ranges(struct octm_range *ranges)
{
	const uint32_t count = one_in(8) ? below(12) : below(2);

	for (uint32_t i = 0; i < count; i++)
		ranges[i] = count == 1 && !one_in(4) ? rig_range(18, 2, OCTM_RANGE_WRITE) :
						       rig_range(any_page(), 1 + below(2), below(4));
	return count;
}

static void choose_args(unsigned int request, union args *args, struct octm_range *ranges)
{
	switch (request) {
	case OCTM_IOC_ATTACH:
		args->attach = (struct octm_attach){ file, one_in(8), SIZE };
		break;
	case OCTM_IOC_MODE:
		args->mode.join = one_in(2) ? OCTM_MODE_JOIN : below(3);
		break;
	case OCTM_IOC_BEGIN:
		args->begin = (struct octm_begin){
			below(2), choose_ranges(ranges), (uintptr_t)ranges, any_deadline(), below(2), 0
		};
		break;
	case OCTM_IOC_JOIN:
		args->join.txn = one_in(2) ? any_status().txn : 0;
		args->join.offset = args->join.txn ? 0 : any_page() * PAGE;
		args->join.flags = below(2);
		break;
	case OCTM_IOC_VOTE:
		args->vote.flags = below(one_in(4) ? 16 : 4);
		break;
	case OCTM_IOC_ABORT:
		args->abort.cause = one_in(2) ? OCTM_CAUSE_MEMBER : below(7);
		args->abort.txn = args->abort.cause == OCTM_CAUSE_OPERATOR ? any_status().txn : 0;
		args->abort.value = below(2);
		break;
	case OCTM_IOC_WAIT:
		args->wait.deadline = any_deadline();
		break;
	case OCTM_IOC_RELEASE:
		args->release.txn = any_status().txn;
		break;
	case OCTM_IOC_BLOCK_BEGIN:
	case OCTM_IOC_BLOCK_RETRY:
		args->block = (struct octm_block_begin){
			request == OCTM_IOC_BLOCK_RETRY && one_in(4), choose_ranges(ranges),
			(uintptr_t)ranges, any_deadline()
		};
		break;
	case OCTM_IOC_BRANCH:
		args->branch.op = 1 + below(3);
		break;
	case OCTM_IOC_HOLD:
		args->hold = (struct octm_hold){ any_page() * PAGE, below(2), 0 };
		break;
	case OCTM_IOC_PROBE:
		args->probe.id = any_status().id;
		break;
	case OCTM_IOC_READ:
		args->read = (struct octm_read){ below(SIZE), below(3 * PAGE), (uintptr_t)any_buffer() };
		break;
	case OCTM_IOC_LIST:
		args->list = (struct octm_list){
			one_in(4) ? any_status().txn : 0, (uintptr_t)any_buffer(), (uintptr_t)any_buffer(),
			below(8), below(8), sizeof(struct octm_txn_info), sizeof(struct octm_part_info)
		};
		break;
	}
}

static bool is_documented(int error)
{
	static const int errors[] = {
		EACCES, EAGAIN, EALREADY, EBADF, EBUSY, ECANCELED, EDEADLK, EFAULT, EINTR, EINVAL,
		EISCONN, EMEDIUMTYPE, ENODATA, ENOENT, ENOMSG, ENOTCONN, ENXIO, EPERM, ERANGE, ESRCH,
		ETIMEDOUT, ENOBUFS,
	};

	for (size_t i = 0; i < ARRAY_SIZE(errors); i++)
		if (error == errors[i])
			return true;
	return false;
}

static void make_call(const struct bare *slot, unsigned int request)
{
	static const uint64_t odd[] = { 0, 1, PAGE, SIZE, 1U << 31, OCTM_MAX_SIZE, UINT64_MAX };
	const struct rig_call *call = &rig_calls[_IOC_NR(request)];
	const unsigned int size = _IOC_SIZE(request);
	struct octm_range ranges[OCTM_MAX_RANGES] = {};
	union args args = {};
	void *arg = size ? &args : NULL;
	int ret;

	if (call->arg)
		memcpy(&args, call->arg, size);
	choose_args(request, &args, ranges);
	if (size && one_in(10))
		args.words[below(size / 8)] = odd[below(ARRAY_SIZE(odd))];
	if (size && one_in(16))
		arg = writable_place();
	ret = bare_call(slot, request, arg);
	if (ret < 0 && !is_documented(-ret)) {
		ksft_print_msg("%s gave %d\n", call->name, ret);
		MUST(false);
	}
	worked[_IOC_NR(request)] += ret >= 0;
}

static void map_slot(const struct bare *slot)
{
	mmap(slot->base, SIZE, RW, MAP_SHARED | MAP_FIXED_NOREPLACE, slot->fd, 0);
}

/* The old open lives on for as long as its mapping or a call does. */
static void reopen_slot(const struct bare *slot)
{
	const struct bare fresh = rig_device();

	MUST(dup2(fresh.fd, slot->fd) == slot->fd && !close(fresh.fd));
	make_call(slot, OCTM_IOC_ATTACH);
}

static void change_mapping(const struct bare *slot)
{
	const off_t last = SIZE - 2 * PAGE;

	switch (below(10)) {
	case 0:
		reopen_slot(slot);
		munmap(slot->base, SIZE);
		break;
	case 1:
		munmap(slot->base + below(2) * PAGE, SIZE);
		break;
	case 2:
		MUST(mremap(slot->base, SIZE, SIZE, MREMAP_MAYMOVE | MREMAP_FIXED, SPARE_PLACE) ==
		     MAP_FAILED);
		break;
	case 3:
		MUST(mprotect(slot->base, SIZE, (int)below(4)));
		break;
	case 4:
		madvise(slot->base, SIZE, (int)below(26));
		break;
	case 5:
		MUST(!ftruncate(file, last) && !ftruncate(file, PAGES * PAGE));
		break;
	case 6:
		MUST(!fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
				(off_t)((HONEST_PAGES + any_page()) * PAGE), PAGE));
		break;
	case 7:
		mmap(slot->base, SIZE, RW, MAP_SHARED | MAP_FIXED, slot->fd, 0);
		break;
	case 8:
		(void)!read(slot->fd, any_buffer(), below(4 * sizeof(struct octm_event)));
		break;
	default:
		poll(&(struct pollfd){ slot->fd, POLLIN | POLLOUT, 0 }, 1, 0);
	}
}

static void check_sum(const struct bare *viewer)
{
	int64_t words[PAGE / 8 + 1];

	if (!BARE(viewer, READ, read, 0, sizeof(words), (uintptr_t)words))
		MUST(words[0] + words[PAGE / 8] == 0);
}

/* The calls that move a participant on, so that it does not sit in one state. */
static unsigned int likely_call(const struct bare *slot)
{
	struct octm_status status;

	if (bare_call(slot, OCTM_IOC_STATUS, &status))
		return OCTM_IOC_ATTACH;
	map_slot(slot);
	if (status.state >= OCTM_STATE_COMMITTED)
		return OCTM_IOC_ACK;
	if (status.block == OCTM_BLOCK_RUNNING)
		return one_in(4) ? OCTM_IOC_BLOCK_RETRY : OCTM_IOC_BLOCK_END;
	if (status.block != OCTM_BLOCK_NONE)
		return one_in(2) ? OCTM_IOC_BLOCK_CANCEL : OCTM_IOC_BLOCK_RETRY;
	if (status.state == OCTM_STATE_VOTED)
		return OCTM_IOC_RELEASE;
	if (one_in(2))
		return OCTM_IOC_BLOCK_BEGIN;
	return status.state == OCTM_STATE_PRIMARY ? OCTM_IOC_VOTE : OCTM_IOC_BEGIN;
}

static bool every_call_has_worked(void)
{
	for (size_t nr = 0; nr < rig_nr_calls; nr++)
		if (!worked[nr])
			return false;
	return true;
}

static int64_t drive(void *thread)
{
	for (me = thread; me->steps < nr_steps || !every_call_has_worked(); me->steps++) {
		const struct bare *slot = &slots[below(NR_SLOTS)];
		const uint32_t choice = below(100);

		if (choice < 35)
			make_access(slot);
		else if (choice < 65)
			make_call(slot, likely_call(slot));
		else if (choice < 92)
			make_call(slot, rig_calls[below(rig_nr_calls)].request);
		else if (choice < 95)
			check_sum(slot);
		else
			change_mapping(slot);
	}
	me->done = true;
	return 0;
}

/* Returns how many of its transfers committed. */
static int64_t transfer(void *unused __attribute__((unused)))
{
	int64_t *from = (int64_t *)a.base, *to = (int64_t *)(a.base + PAGE), commits = 0;

	for (; !stop; rig_pause()) {
		int err;

		MUST(!BARE(&a, BEGIN, begin, .deadline = bare_after_ms(500)));
		if (touch(from, &(int64_t){ -commits - 1 }, true))
			touch(to, &(int64_t){ commits + 1 }, true);
		err = BARE(&a, VOTE, vote, .flags = OCTM_VOTE_WAIT);
		MUST((!err || err == -ECANCELED) && !bare_ack(&a));
		commits += !err;
		MUST(bare_committed(&a, 1) == commits);
	}
	return commits;
}

/* Signals end most waits. One inside a system call's copy ends only with a death. */
static void keep_moving(void)
{
	long seen[NR_THREADS] = {}, stuck[NR_THREADS] = {};

	for (bool running = true; running; usleep(5000)) {
		running = false;
		for (int i = 0; i < NR_THREADS; i++) {
			const long steps = threads[i].steps;

			if (threads[i].done)
				continue;
			running = true;
			stuck[i] = steps == seen[i] ? stuck[i] + 1 : 0;
			seen[i] = steps;
			if (stuck[i])
				job_signal(threads[i].job, SIGUSR1);
			if (stuck[i] && stuck[i] % STUCK_TICKS == 0)
				munmap(PLACE(0), SPARE_PLACE - PLACE(0));
		}
	}
}

static long setting(const char *name, long otherwise)
{
	const char *text = getenv(name);

	return text ? strtol(text, NULL, 0) : otherwise;
}

TEST_F_TIMEOUT(random, calls_faults_and_mappings, 10 * HANG_SECONDS)
{
	const struct sigaction action = { .sa_handler = on_signal };
	const long seed = setting("OCTM_SEED", 1);
	struct octm_stats stats;
	struct job *honest;
	int64_t commits;

	nr_steps = setting("OCTM_STEPS", 2500);
	rig_set_param("grace_ms", 1);
	ASSERT_EQ(0, sigaction(SIGBUS, &action, NULL) || sigaction(SIGSEGV, &action, NULL) ||
		  sigaction(SIGUSR1, &action, NULL));
	ASSERT_EQ(SCRATCH, mmap(SCRATCH, SCRATCH_SIZE, RW,
				MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0));
	for (int i = 0; i < NR_SLOTS; i++)
		slots[i] = (struct bare){ .fd = rig_device().fd, .base = PLACE(i), .size = SIZE };
	honest = job_run(transfer, NULL);
	for (int i = 0; i < NR_THREADS; i++) {
		threads[i].state = (uint64_t)(seed * NR_THREADS + i) * 0x9e3779b97f4a7c15ULL;
		threads[i].job = job_run(drive, &threads[i]);
	}
	keep_moving();
	for (int i = 0; i < NR_THREADS; i++)
		job_finish(threads[i].job);
	for (int i = 0; i < NR_SLOTS; i++)
		bare_close(&slots[i]);
	stop = true;
	commits = job_finish(honest);
	stats = bare_stats(&eye);
	cast_detach();

	TH_LOG("seed %ld: %ld accesses, %ld refused; %llu joins, %llu merges, %llu aborts",
	       seed, accesses + refusals, (long)refusals, stats.joins, stats.merges, stats.aborts);
	TH_LOG("%llu commits, %jd of them with a transfer", stats.commits, (intmax_t)commits);
	EXPECT_EQ(-commits, rig_file_word(file, 0));
	EXPECT_EQ(commits, rig_file_word(file, 1));
	/* A run that got nowhere shows nothing. */
	EXPECT_TRUE(commits && stats.joins && stats.merges);
}

TEST_HARNESS_MAIN
