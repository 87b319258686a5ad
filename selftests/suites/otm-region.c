// SPDX-License-Identifier: MIT
/* Opening and closing regions, a participant for each thread, and committed reads. */

#include <dirent.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <kselftest_harness.h>

#include "stage.h"

#define PATH	"/dev/shm/otm-region-test"
#define RACERS	6

STAGE_FIXTURE(region)

static int count_descriptors(void)
{
	DIR *folder = opendir("/proc/self/fd");
	int count = 0;

	MUST(folder);
	while (readdir(folder))
		count++;
	closedir(folder);
	return count;
}

/* Put another region in the place of the fixture's. */
static void reopen(const char *path, uint64_t size, unsigned int flags)
{
	MUST_EQ(0, otm_close(stage.region));
	MUST_EQ(0, otm_open(path, size, flags, &stage.region));
}

STAGE_TEST(region, a_file_is_private_and_holds_only_the_users_bytes)
{
	int descriptors = count_descriptors(), file;
	int64_t words[2];
	struct stat st;

	reopen(PATH, PAGE, OTM_CREATE | OTM_EXCL);
	EXPECT_EQ(1, otm_atomic(stage.region, stage_increment, NULL, NULL));
	reopen(PATH, 0, 0);
	EXPECT_EQ(descriptors, count_descriptors());
	EXPECT_EQ(PAGE, otm_size(stage.region));
	file = open(PATH, O_RDONLY);
	unlink(PATH);
	ASSERT_EQ(0, fstat(file, &st));
	EXPECT_EQ(0600, st.st_mode & 0777);
	EXPECT_EQ(PAGE, st.st_size);
	EXPECT_EQ(2, otm_isolated(stage.region, stage_increment, NULL));
	ASSERT_EQ(16, read(file, words, 16));
	EXPECT_EQ(2, words[0]);
	EXPECT_EQ(0, words[1]);
}

static int racer;

static int mark_both_ends(struct otm_region *region, void *arg)
{
	*stage_word(*(int *)arg) += 1;
	return stage_increment(region, NULL);
}

static void race(void)
{
	stage_hear_parent();
	reopen(PATH, (racer + 1) * PAGE, OTM_CREATE);
	MUST(otm_isolated(stage.region, mark_both_ends, &racer) > 0);
}

STAGE_TEST(region, racing_creators_of_different_sizes_lose_nothing)
{
	pid_t pids[RACERS];

	for (racer = 1; racer <= RACERS; racer++)
		pids[racer - 1] = stage_child(race);
	for (int i = 0; i < RACERS; i++)
		stage_tell_child();
	for (int i = 0; i < RACERS; i++)
		EXPECT_EQ(0, stage_reap(pids[i]));
	reopen(PATH, PAGE, OTM_CREATE);
	unlink(PATH);
	ASSERT_EQ((RACERS + 1) * PAGE, otm_size(stage.region));
	for (int page = 0; page <= RACERS; page++)
		EXPECT_EQ(page ? 1 : RACERS, *stage_word(page));
}

static int write_ends(struct otm_region *region, void *arg)
{
	volatile char *base = otm_base(region);

	base[0]++;
	base[otm_size(region) - 1]++;
	return *(int *)arg;
}

STAGE_TEST(region, sizes_from_two_bytes_to_a_sparse_tebibyte)
{
	const uint64_t sizes[] = { 2, PAGE, PAGE + 1, 1ULL << 32, 1ULL << 40 };

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		int file = memfd_create("region", 0);
		struct otm_region *region;
		struct stat st;
		char last;

		ASSERT_EQ(0, otm_open_fd(file, sizes[i], OTM_CREATE, &region));
		ASSERT_EQ(sizes[i], otm_size(region));
		EXPECT_EQ(-EIO, otm_atomic(region, write_ends, NULL, &(int){ -EIO }));
		EXPECT_EQ(0, otm_atomic(region, write_ends, NULL, &(int){ 0 }));
		EXPECT_EQ(0, otm_read_committed(region, sizes[i] - 1, &last, 1));
		EXPECT_EQ(1, last);
		EXPECT_EQ(-ERANGE, otm_read_committed(region, sizes[i], &last, 1));
		EXPECT_EQ(0, otm_close(region));
		ASSERT_EQ(0, fstat(file, &st));
		EXPECT_GE(2 * PAGE, st.st_blocks * 512ULL);
		close(file);
	}
}

STAGE_TEST(region, bad_requests_say_why_and_create_nothing)
{
	const struct {
		const char *path;
		uint64_t size;
		unsigned int flags;
		int error;
		const char *words;
	} cases[] = {
		{ PATH, PAGE, 0, -ENOENT, PATH ": No such file" },
		{ PATH, 0, OTM_CREATE, -EINVAL, "needs a size" },
		{ PATH, PAGE, OTM_EXCL, -EINVAL, "flags" },
		{ PATH, PAGE, OTM_CREATE | OTM_RDONLY, -EINVAL, "flags" },
		{ PATH, PAGE, OTM_CREATE | 1U << 20, -EINVAL, "flags" },
		{ PATH, OCTM_MAX_SIZE + 1, OTM_CREATE, -EFBIG, "at most" },
		{ "/proc/region", PAGE, OTM_CREATE, -EMEDIUMTYPE, "tmpfs" },
		{ "/dev/null", 0, 0, -EMEDIUMTYPE, "tmpfs" },
		{ "/dev/shm", 0, 0, -EISDIR, "directory" },
		{ NULL, 0, 0, -EINVAL, "NULL" },
	};
	int descriptors = count_descriptors();
	struct otm_region *region = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		EXPECT_EQ(cases[i].error,
			  otm_open(cases[i].path, cases[i].size, cases[i].flags, &region));
		EXPECT_NE(NULL, strstr(otm_open_error(), cases[i].words));
	}
	EXPECT_EQ(-EBADF, otm_open_fd(-1, 0, 0, &region));
	EXPECT_EQ(-EINVAL, otm_open_fd(stage.file, PAGE, OTM_CREATE | OTM_EXCL, &region));
	EXPECT_EQ(-ENODATA, otm_open_fd(stage.file, STAGE_PAGES * PAGE + 1, 0, &region));
	EXPECT_EQ(NULL, region);
	EXPECT_EQ(-1, access(PATH, F_OK));
	EXPECT_EQ(descriptors, count_descriptors());

	close(creat(PATH, 0600));
	EXPECT_EQ(-ENODATA, otm_open(PATH, 0, 0, &region));
	EXPECT_EQ(-EEXIST, otm_open(PATH, PAGE, OTM_CREATE | OTM_EXCL, &region));
	unlink(PATH);
}

static void open_with_no_output(void)
{
	close(STDERR_FILENO);
	reopen(PATH, PAGE, OTM_CREATE);
	unlink(PATH);
	MUST_EQ(-1, write(STDERR_FILENO, "warning", 7));
	MUST_EQ(0, *stage_word(0));
}

STAGE_TEST(region, output_to_a_closed_stream_misses_the_region)
{
	EXPECT_EQ(0, stage_reap(stage_child(open_with_no_output)));
}

STAGE_TEST(region, a_reader_sees_committed_values_and_can_do_no_more)
{
	struct otm_region *reader;
	int64_t value = 0;
	char path[64];
	int file;

	snprintf(path, sizeof(path), "/proc/self/fd/%d", stage.file);
	file = open(path, O_RDONLY);
	EXPECT_EQ(-EACCES, otm_open_fd(file, 0, 0, &reader));
	ASSERT_EQ(0, otm_open_fd(file, 0, OTM_RDONLY, &reader));
	close(file);
	*stage_word(0) = 3;
	stage_rival_claim(0, 4);
	EXPECT_EQ(0, otm_read(reader, 0, &value, 8));
	EXPECT_EQ(3, value);
	EXPECT_EQ(NULL, otm_base(reader));
	EXPECT_EQ(EACCES, errno);
	EXPECT_EQ(-EACCES, otm_write(reader, 0, &value, 8));
	EXPECT_EQ(-EACCES, otm_atomic(reader, stage_increment, NULL, NULL));
	EXPECT_EQ(-EACCES, otm_isolated(reader, stage_increment, NULL));
	EXPECT_EQ(-EACCES, otm_abort(reader, 0));
	stage_rival_commit();
	EXPECT_EQ(0, otm_read(reader, 0, &value, 8));
	EXPECT_EQ(4, value);
	EXPECT_EQ(0, otm_close(reader));
}

static int64_t read_committed(uint64_t page)
{
	int64_t value;

	MUST_EQ(0, otm_read_committed(stage.region, page * PAGE, &value, sizeof(value)));
	return value;
}

STAGE_TEST(region, a_snapshot_keeps_its_instant)
{
	stage_rival_claim(1, 5);
	ASSERT_EQ(0, otm_snapshot_begin(stage.region));
	EXPECT_EQ(-EBUSY, otm_snapshot_begin(stage.region));
	stage_rival_commit();
	EXPECT_EQ(1, otm_isolated(stage.region, stage_increment, NULL));
	EXPECT_EQ(0, read_committed(0));
	EXPECT_EQ(0, read_committed(1));
	EXPECT_EQ(0, otm_snapshot_end(stage.region));
	EXPECT_EQ(-ENOENT, otm_snapshot_end(stage.region));
	EXPECT_EQ(1, read_committed(0));
	EXPECT_EQ(5, read_committed(1));
	EXPECT_EQ(0, bare_stats(&stage.viewer).joins);
}

static void write_and_close(void)
{
	*stage_word(0) += 1;
	MUST_EQ(0, otm_close(stage.region));
}

static void only_read(void)
{
	MUST_EQ(6, *stage_word(0));
}

static void write_and_exit(void)
{
	*stage_word(0) += 1;
}

STAGE_TEST(region, a_secondarys_exit_aborts_only_after_a_store_and_without_close)
{
	stage_rival_claim(0, 5);
	EXPECT_EQ(0, stage_reap(stage_child(write_and_close)));
	EXPECT_EQ(0, stage_reap(stage_child(only_read)));
	stage_rival_commit();
	stage_rival_claim(0, 9);
	EXPECT_EQ(0, stage_reap(stage_child(write_and_exit)));
	EXPECT_EQ(-ECANCELED, bare_vote(&stage.rival));
	EXPECT_EQ(OCTM_CAUSE_DIED, stage.rival.status->cause);
	EXPECT_EQ(6, stage_committed(0));
}

STAGE_TEST(region, close_reports_an_unnoticed_abort)
{
	stage_rival_claim(0, 5);
	*stage_word(0) += 1;
	stage_rival_abort(0);
	EXPECT_EQ(-ECANCELED, otm_close(stage.region));
	stage.region = NULL;
	EXPECT_EQ(1, bare_stats(&stage.viewer).participants);
}

static void *count_in_a_thread(void *mapping)
{
	MUST(otm_base(stage.region) != mapping);
	for (int i = 0; i < 100; i++)
		MUST(otm_isolated(stage.region, stage_increment, NULL) > i);
	return NULL;
}

STAGE_TEST(region, each_thread_is_a_participant_until_it_ends)
{
	int descriptors = count_descriptors();
	pthread_t threads[4];

	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, count_in_a_thread,
					    otm_base(stage.region)));
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		pthread_join(threads[i], NULL);
	EXPECT_EQ(400, stage_committed(0));
	EXPECT_EQ(descriptors, count_descriptors());
	EXPECT_EQ(2, bare_stats(&stage.viewer).participants);
}

static int end_the_thread(struct otm_region *region, void *arg)
{
	stage_increment(region, arg);
	pthread_exit(NULL);
}

static void *end_in_a_transaction(void *arg)
{
	otm_atomic(stage.region, end_the_thread, NULL, NULL);
	return arg;
}

static void *end_in_a_block(void *arg)
{
	otm_isolated(stage.region, end_the_thread, NULL);
	return arg;
}

STAGE_TEST(region, a_threads_end_is_a_death)
{
	pthread_t thread;

	ASSERT_EQ(0, pthread_create(&thread, NULL, end_in_a_block, NULL));
	pthread_join(thread, NULL);
	EXPECT_EQ(0, *stage_word(0));
	stage_rival_claim(0, 5);
	ASSERT_EQ(0, pthread_create(&thread, NULL, end_in_a_transaction, NULL));
	pthread_join(thread, NULL);
	EXPECT_EQ(OCTM_CAUSE_DIED, stage.rival.status->cause);
	EXPECT_EQ(0, *stage_word(0));
	EXPECT_EQ(2, stage.notes->runs);
}

static void *outlive_a_region(void *arg)
{
	MUST_EQ(1, otm_isolated(stage.region, stage_increment, NULL));
	stage_tell_parent();
	stage_hear_parent();
	MUST_EQ(2, otm_isolated(stage.region, stage_increment, NULL));
	return arg;
}

STAGE_TEST(region, close_detaches_idle_threads)
{
	pthread_t thread;

	ASSERT_EQ(0, pthread_create(&thread, NULL, outlive_a_region, NULL));
	stage_hear_child();
	EXPECT_EQ(0, otm_close(stage.region));
	EXPECT_EQ(1, bare_stats(&stage.viewer).participants);
	ASSERT_EQ(0, otm_open_fd(stage.file, 0, 0, &stage.region));
	stage_tell_child();
	pthread_join(thread, NULL);
	EXPECT_EQ(2, stage_committed(0));
}

TEST(words_and_deadlines_take_any_value)
{
	EXPECT_STREQ("the transaction was aborted", otm_strerror(-ECANCELED));
	EXPECT_STREQ("Invalid argument", otm_strerror(-EINVAL));
	EXPECT_STREQ("unknown error", otm_strerror(INT32_MIN));
	EXPECT_STREQ("unknown error", otm_strerror(1));
	EXPECT_STREQ("deadline", otm_cause_name(OTM_CAUSE_DEADLINE));
	EXPECT_STREQ("error", otm_cause_name(OTM_CAUSE_ERROR));
	EXPECT_STREQ("unknown", otm_cause_name(OTM_CAUSE_ERROR + 1));
	EXPECT_EQ(UINT64_MAX, otm_after_ns(UINT64_MAX - 1));
	EXPECT_EQ(UINT64_MAX, otm_after_ms(UINT64_MAX / 2));
}

TEST_HARNESS_MAIN
