// SPDX-License-Identifier: MIT
/* Seeing inside: each tracepoint, fdinfo, the counters and sysfs. */

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <sys/stat.h>

#include <kselftest_harness.h>

#include "bare.h"

#define TRACING		"/sys/kernel/tracing/"
#define HANG_LIMIT	120

FIXTURE(inside) {
	struct bare a, b, c, observer;
	unsigned long ino;
	int file;
};

static bool put(const char *path, const char *text)
{
	int fd = open(path, O_WRONLY | O_TRUNC);
	bool done = fd >= 0 && write(fd, text, strlen(text)) == (ssize_t)strlen(text);

	close(fd);
	return done;
}

FIXTURE_SETUP(inside)
{
	struct stat st;

	self->file = bare_file(8);
	ASSERT_EQ(0, fstat(self->file, &st));
	self->ino = st.st_ino;
	ASSERT_EQ(0, bare_open(&self->a, self->file, 0));
	ASSERT_EQ(0, bare_open(&self->b, self->file, 0));
	ASSERT_EQ(0, bare_open(&self->c, self->file, 0));
	ASSERT_EQ(0, bare_open(&self->observer, self->file, OCTM_ATTACH_OBSERVER));
}

FIXTURE_TEARDOWN(inside)
{
	put(TRACING "events/octm/enable", "0");
}

/* Of each line of a file that has @mark, the part after it. The text lasts until the next call. */
static const char *lines_with(const char *path, const char *mark)
{
	FILE *file = fopen(path, "r");
	static char text[4096];
	char line[256];
	size_t length = 0;

	*text = '\0';
	while (file && fgets(line, sizeof(line), file) && length < sizeof(text)) {
		const char *found = strstr(line, mark);

		if (found)
			length += snprintf(text + length, sizeof(text) - length, "%s",
					   found + strlen(mark));
	}
	if (file)
		fclose(file);
	return text;
}

static __attribute__((format(printf, 1, 2))) const char *format(const char *pattern, ...)
{
	static char text[4096];
	va_list args;

	va_start(args, pattern);
	vsnprintf(text, sizeof(text), pattern, args);
	va_end(args);
	return text;
}

static const char *fdinfo(const struct bare *bare, const char *mark)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/self/fdinfo/%d", bare->fd);
	return lines_with(path, mark);
}

static bool start_tracing(void)
{
	return put(TRACING "trace", "") && put(TRACING "events/octm/enable", "1");
}

static long sysfs(const char *name)
{
	return atol(lines_with(format("/sys/class/misc/octm/%s", name), ""));
}

TEST_F_TIMEOUT(inside, tracepoints_of_a_commit, HANG_LIMIT)
{
	unsigned long long a, b;
	unsigned long ino = self->ino;

	ASSERT_TRUE(start_tracing());
	ASSERT_EQ(0, bare_begin(&self->a));
	ASSERT_EQ(0, bare_store(&self->a, 3, 1));
	ASSERT_EQ(0, bare_get(&self->a, 5));
	ASSERT_EQ(0, bare_begin(&self->b));
	a = self->a.status->txn;
	b = self->b.status->txn;
	ASSERT_EQ(1, bare_get(&self->b, 3));
	ASSERT_EQ(0, bare_get(&self->c, 5));
	ASSERT_EQ(1, bare_vote(&self->a));
	ASSERT_EQ(0, bare_vote(&self->b));

	EXPECT_STREQ(format("begin: ino=%lu txn=%llu\n"
			    "claim: ino=%lu txn=%llu page=3\n"
			    "claim: ino=%lu txn=%llu page=5\n"
			    "begin: ino=%lu txn=%llu\n"
			    "merge: ino=%lu txn=%llu merged=%llu page=3\n"
			    "join: ino=%lu txn=%llu page=5\n"
			    "vote: ino=%lu txn=%llu\n"
			    "vote: ino=%lu txn=%llu\n"
			    "commit: ino=%lu txn=%llu\n",
			    ino, a, ino, a, ino, a, ino, b, ino, a, b, ino, a, ino, a, ino, a, ino, a),
		     lines_with(TRACING "trace", ": octm_"));
}

TEST_F_TIMEOUT(inside, tracepoints_of_aborts_and_a_restart, HANG_LIMIT)
{
	unsigned long long a, b, c;
	unsigned long ino = self->ino;

	ASSERT_EQ(0, bare_begin(&self->a));
	ASSERT_EQ(0, bare_begin(&self->b));
	a = self->a.status->txn;
	b = self->b.status->txn;
	ASSERT_TRUE(start_tracing());
	ASSERT_EQ(1, BARE(&self->c, JOIN, join, .txn = a));
	ASSERT_EQ(0, bare_abort(&self->c, 42));
	ASSERT_EQ(0, BARE(&self->b, ABORT, abort, .cause = OCTM_CAUSE_RESTART));
	ASSERT_EQ(0, bare_ack(&self->c));
	ASSERT_EQ(0, bare_begin(&self->c));
	c = self->c.status->txn;
	bare_close(&self->c);

	EXPECT_STREQ(format("join: ino=%lu txn=%llu page=-1\n"
			    "abort: ino=%lu txn=%llu cause=member value=42\n"
			    "restart: ino=%lu txn=%llu\n"
			    "begin: ino=%lu txn=%llu\n"
			    "abort: ino=%lu txn=%llu cause=died value=0\n",
			    ino, a, ino, a, ino, b, ino, c, ino, c),
		     lines_with(TRACING "trace", ": octm_"));
}

TEST_F_TIMEOUT(inside, fdinfo_follows_the_state, HANG_LIMIT)
{
	const struct bare unattached = { .fd = open("/dev/octm", O_RDWR) };

	EXPECT_STREQ("", fdinfo(&unattached, "octm-"));
	EXPECT_STREQ(format("%lu\n", self->ino), fdinfo(&self->a, "octm-ino:\t"));
	EXPECT_STREQ("32768\n", fdinfo(&self->a, "octm-size:\t"));
	EXPECT_STREQ("observer\n", fdinfo(&self->observer, "octm-state:\t"));
	EXPECT_STREQ("plain\n", fdinfo(&self->a, "octm-state:\t"));
	EXPECT_STREQ("0\n", fdinfo(&self->a, "octm-txn:\t"));

	ASSERT_EQ(0, bare_begin(&self->a));
	ASSERT_EQ(0, bare_store(&self->a, 0, 1));
	ASSERT_EQ(1, bare_get(&self->b, 0));
	EXPECT_STREQ("primary\n", fdinfo(&self->a, "octm-state:\t"));
	EXPECT_STREQ("nothing\n", fdinfo(&self->a, "octm-waits:\t"));
	EXPECT_STREQ("secondary\n", fdinfo(&self->b, "octm-state:\t"));
	EXPECT_STREQ(format("%llu\n", self->a.status->txn), fdinfo(&self->b, "octm-txn:\t"));

	ASSERT_EQ(1, BARE(&self->a, VOTE, vote, .flags = OCTM_VOTE_HOLD));
	EXPECT_STREQ("voted\n", fdinfo(&self->a, "octm-state:\t"));
	EXPECT_STREQ("outcome\n", fdinfo(&self->a, "octm-waits:\t"));
	ASSERT_EQ(0, bare_abort(&self->b, 0));
	EXPECT_STREQ("aborted\n", fdinfo(&self->a, "octm-state:\t"));

	EXPECT_STREQ("none\n", fdinfo(&self->c, "octm-block:\t"));
	ASSERT_EQ(0, bare_block_begin(&self->c));
	EXPECT_STREQ("running\n", fdinfo(&self->c, "octm-block:\t"));
}

TEST_F_TIMEOUT(inside, counters_of_a_participant, HANG_LIMIT)
{
	struct octm_stats before = bare_stats(&self->b), after;

	/* The elder block takes the page of the younger, which runs again and then retries. */
	ASSERT_EQ(0, bare_block_begin(&self->a));
	ASSERT_EQ(0, bare_block_begin(&self->b));
	ASSERT_EQ(0, bare_store(&self->b, 0, 1));
	ASSERT_EQ(0, bare_store(&self->a, 0, 2));
	EXPECT_STREQ("undone\n", fdinfo(&self->b, "octm-block:\t"));
	ASSERT_EQ(0, bare_block_end(&self->a));
	ASSERT_EQ(0, bare_block_begin(&self->b));
	ASSERT_EQ(0, bare_store(&self->b, 1, 1));
	ASSERT_EQ(0, bare_block_end(&self->b));
	ASSERT_EQ(0, bare_block_begin(&self->b));
	ASSERT_EQ(0, bare_store(&self->b, 2, 1));
	ASSERT_EQ(-ETIMEDOUT, BARE(&self->b, BLOCK_RETRY, block_begin, .deadline = bare_after_ms(50)));

	after = bare_stats(&self->b);
	EXPECT_EQ(6, after.ioctls - before.ioctls);
	EXPECT_EQ(3, after.faults);
	EXPECT_EQ(3, after.revocations);
	EXPECT_EQ(3, after.copies);
	EXPECT_EQ(1, after.blocks);
	EXPECT_EQ(1, after.conflicts);
	EXPECT_EQ(1, after.retries);
	EXPECT_NE(NULL, strstr(fdinfo(&self->b, "octm-"),
			       format("ioctls:\t%llu\nfaults:\t3\nrevocations:\t3\ncopies:\t3\n"
				      "blocks:\t1\nconflicts:\t1\nretries:\t1\n", after.ioctls)));
	EXPECT_EQ(0, bare_stats(&self->a).conflicts);
	EXPECT_EQ(0, bare_stats(&self->c).faults);
}

TEST_F_TIMEOUT(inside, counters_of_a_region, HANG_LIMIT)
{
	struct octm_stats stats;

	ASSERT_EQ(0, bare_get(&self->c, 7));
	ASSERT_EQ(0, bare_begin(&self->a));
	ASSERT_EQ(0, bare_store(&self->a, 0, 1));
	ASSERT_EQ(0, bare_begin(&self->b));
	ASSERT_EQ(0, bare_store(&self->b, 0, 2));
	ASSERT_EQ(2, bare_get(&self->c, 0));
	ASSERT_EQ(0, bare_get(&self->c, 1));
	stats = bare_stats(&self->observer);
	EXPECT_EQ(2, stats.begins);
	EXPECT_EQ(1, stats.merges);
	EXPECT_EQ(1, stats.joins);
	EXPECT_EQ(0, stats.commits);
	EXPECT_EQ(3, stats.participants);
	EXPECT_EQ(1, stats.observers);
	EXPECT_EQ(3, stats.touched_pages);
	EXPECT_EQ(2, stats.busy_pages);
	EXPECT_EQ(1, stats.undo_pages);

	ASSERT_EQ(1, bare_vote(&self->a));
	ASSERT_EQ(0, bare_vote(&self->b));
	stats = bare_stats(&self->observer);
	EXPECT_EQ(1, stats.commits);
	EXPECT_EQ(0, stats.aborts + stats.restarts + stats.busy_pages + stats.undo_pages);
	EXPECT_EQ(1, stats.pool_pages);
}

TEST_F_TIMEOUT(inside, sysfs_totals, HANG_LIMIT)
{
	long regions = sysfs("regions"), participants = sysfs("participants");
	long memory = sysfs("memory");
	struct bare other;

	EXPECT_EQ(1, regions);
	EXPECT_EQ(4, participants);
	ASSERT_EQ(0, bare_open(&other, bare_file(1), 0));
	EXPECT_EQ(2, sysfs("regions"));
	EXPECT_EQ(5, sysfs("participants"));
	EXPECT_LT(memory, sysfs("memory"));
	bare_close(&other);
	EXPECT_EQ(regions, sysfs("regions"));
	EXPECT_EQ(participants, sysfs("participants"));
	EXPECT_EQ(memory, sysfs("memory"));
}

TEST_HARNESS_MAIN
