// SPDX-License-Identifier: MIT
/* watch: a line for each event, as it happens. */

#include <poll.h>
#include <time.h>
#include <unistd.h>

#include "octmctl.h"

static const char * const types[] = {
	[OCTM_EVENT_BEGIN] = "begin",
	[OCTM_EVENT_JOIN] = "join",
	[OCTM_EVENT_MERGE] = "merge",
	[OCTM_EVENT_VOTE] = "vote",
	[OCTM_EVENT_COMMIT] = "commit",
	[OCTM_EVENT_ABORT] = "abort",
	[OCTM_EVENT_RESTART] = "restart",
};

/* When it happened, in nanoseconds since 1970. */
static uint64_t wall_time(const struct octm_event *event)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return now.tv_sec * NS_PER_S + now.tv_nsec - (otm_after_ns(0) - event->time);
}

static void start_line(const struct octm_event *event, const char *type, bool json)
{
	uint64_t wall = wall_time(event);
	unsigned int microseconds = wall % NS_PER_S / 1000;
	time_t seconds = (time_t)(wall / NS_PER_S);
	struct tm tm = { 0 };

	if (json) {
		printf("{\"time\":%jd.%06u,\"event\":\"%s\"", (intmax_t)seconds, microseconds, type);
		return;
	}
	localtime_r(&seconds, &tm);
	printf("%02d:%02d:%02d.%06u %-7s ", tm.tm_hour, tm.tm_min, tm.tm_sec, microseconds, type);
}

static void put_details(const struct octm_event *event)
{
	printf("%" PRIu64, (uint64_t)event->txn);
	if (event->type == OCTM_EVENT_MERGE)
		printf(" with %" PRIu64, (uint64_t)event->value);
	if (event->offset != OCTM_NO_OFFSET) {
		fputs(" on ", stdout);
		put_page(event->offset);
	}
	if (event->type == OCTM_EVENT_ABORT)
		printf(" (%s)", describe_reason(event->cause, event->value));
	if (event->pid || *event->name) {
		printf(" by %d ", event->pid);
		put_text(stdout, event->name);
	}
	putchar('\n');
}

static void put_json_details(const struct octm_event *event)
{
	printf(",\"id\":%" PRIu64, (uint64_t)event->txn);
	if (event->type == OCTM_EVENT_MERGE)
		printf(",\"merged\":%" PRIu64, (uint64_t)event->value);
	if (event->type == OCTM_EVENT_JOIN || event->type == OCTM_EVENT_MERGE)
		put_json_page(event->offset);
	if (event->type == OCTM_EVENT_ABORT)
		printf(",\"cause\":\"%s\",\"value\":%" PRId64, otm_cause_name(event->cause),
		       (int64_t)event->value);
	printf(",\"pid\":%d,\"name\":", event->pid);
	put_json_string(event->name);
	puts("}");
}

/* Returns false for a type that is newer than this program. */
static bool put_event(const struct octm_event *event, bool json)
{
	if (event->lost) {
		start_line(event, "lost", json);
		printf(json ? ",\"count\":%u}\n" : "%u events\n", event->lost);
	}
	if (event->type >= ARRAY_SIZE(types) || !types[event->type])
		return false;
	start_line(event, types[event->type], json);
	if (json)
		put_json_details(event);
	else
		put_details(event);
	return true;
}

/* On a quiet region, no write would find out that the output's reader has gone. */
static size_t await_events(const struct target *target, struct octm_event *events, size_t size)
{
	struct pollfd fds[] = { { otm_fd(target->region), POLLIN, 0 }, { STDOUT_FILENO, 0, 0 } };
	ssize_t got;

	while (poll(fds, ARRAY_SIZE(fds), -1) < 0)
		if (errno != EINTR)
			target_fail(target, -errno);
	if (fds[1].revents) {
		raise(SIGPIPE);
		errno = EPIPE;
		die_of_output();
	}
	got = read(fds[0].fd, events, size);
	if (got < 0)
		target_fail(target, -errno);
	return got / sizeof(*events);
}

int cmd_watch(const struct args *args)
{
	uint64_t left = args->count ? args->count : UINT64_MAX;
	struct octm_event events[128];
	struct target target;
	int err;

	target_open(&target, args->operands[0], ACCESS_OBSERVE);
	err = target_call(&target, OCTM_IOC_SUBSCRIBE, NULL);
	if (err)
		target_fail(&target, err);
	say("watching %s", target.path);
	while (left) {
		size_t count = await_events(&target, events, sizeof(events)), i;

		for (i = 0; i < count && left; i++) {
			left -= put_event(&events[i], args->json);
			flush_output();
		}
	}
	target_close(&target);
	return STATUS_OK;
}
