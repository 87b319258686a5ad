// SPDX-License-Identifier: MIT
/* The small commands: create, commit, abort, stats and doctor. */

#include <fcntl.h>
#include <unistd.h>

#include "octmctl.h"

int cmd_create(const struct args *args)
{
	uint64_t size = parse_size("SIZE", args->operands[1]);
	const char *path = args->operands[0];
	struct otm_region *region = NULL;
	int err, file;

	if (!size || size > OCTM_MAX_SIZE)
		die(STATUS_USAGE, "SIZE '%s' is out of range: a region has from 1 byte to %lluT",
		    args->operands[1], OCTM_MAX_SIZE >> 40);
	require_device();
	file = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	if (file < 0 && errno == EEXIST)
		die(STATUS_FAILED, "%s exists already, and was left as it is", path);
	if (file < 0)
		die(STATUS_FAILED, "%s: cannot create: %m", path);

	/* A limit on file size must not end us before we have cleaned up. */
	signal(SIGXFSZ, SIG_IGN);
	err = ftruncate(file, (off_t)size) ? -errno : otm_open_fd(file, 0, OTM_RDONLY, &region);
	close(file);
	if (err) {
		unlink(path);
		die(STATUS_FAILED, "%s: %s", path, otm_strerror(err));
	}
	otm_close(region);
	return STATUS_OK;
}

/* Release or abort the transaction @id. Returns what the ioctl does, if it is not an error. */
static int operate(const char *path, uint64_t id, unsigned long request, const void *arg)
{
	struct target target;
	int ret;

	target_open(&target, path, ACCESS_OPERATE);
	ret = target_call(&target, request, arg);
	if (ret == -ESRCH)
		die(STATUS_NO_TXN, "%s: there is no transaction %" PRIu64 "; it may have ended",
		    path, id);
	if (ret == -ENOMSG)
		die(STATUS_FAILED, "%s: transaction %" PRIu64 " has no held vote", path, id);
	if (ret == -ECANCELED)
		die(STATUS_TIMEOUT, "%s: transaction %" PRIu64 " aborted: deadline", path, id);
	if (ret < 0)
		target_fail(&target, ret);
	target_close(&target);
	return ret;
}

int cmd_commit(const struct args *args)
{
	uint64_t id = parse_positive("ID", args->operands[1]);
	const struct octm_release release = { .txn = id };

	if (operate(args->operands[0], id, OCTM_IOC_RELEASE, &release))
		say("released; transaction %" PRIu64 " commits once its other primaries vote", id);
	return STATUS_OK;
}

int cmd_abort(const struct args *args)
{
	const struct octm_abort abort = {
		.txn = parse_positive("ID", args->operands[1]),
		.value = args->value,
		.cause = OCTM_CAUSE_OPERATOR,
	};

	operate(args->operands[0], abort.txn, OCTM_IOC_ABORT, &abort);
	return STATUS_OK;
}

static void put_stats(const struct target *target, const struct octm_stats *stats, bool json)
{
	const struct {
		const char *name;
		uint64_t value;
	} counters[] = {
		{ "size", target->size },
		{ "begins", stats->begins },
		{ "joins", stats->joins },
		{ "merges", stats->merges },
		{ "commits", stats->commits },
		{ "aborts", stats->aborts },
		{ "restarts", stats->restarts },
		{ "participants", stats->participants },
		{ "observers", stats->observers - 1 },	/* not counting this one */
		{ "touched_pages", stats->touched_pages },
		{ "busy_pages", stats->busy_pages },
		{ "undo_pages", stats->undo_pages },
		{ "pool_pages", stats->pool_pages },
	};
	size_t i;

	for (i = 0; i < ARRAY_SIZE(counters); i++) {
		if (json)
			printf("%c\"%s\":%" PRIu64, i ? ',' : '{', counters[i].name,
			       counters[i].value);
		else
			printf("%-14s %" PRIu64 "\n", counters[i].name, counters[i].value);
	}
	if (json)
		puts("}");
}

int cmd_stats(const struct args *args)
{
	struct octm_stats stats = { 0 };
	struct target target;
	int err;

	target_open(&target, args->operands[0], ACCESS_OBSERVE);
	err = target_call(&target, OCTM_IOC_STATS, &stats);
	if (err)
		target_fail(&target, err);
	target_close(&target);
	put_stats(&target, &stats, args->json);
	return STATUS_OK;
}

int cmd_doctor(const struct args *args)
{
	char text[512];
	int err = otm_diagnose(text, sizeof(text));

	(void)args;
	put_text(stdout, text);
	putchar('\n');
	return err ? STATUS_NO_DEVICE : STATUS_OK;
}
