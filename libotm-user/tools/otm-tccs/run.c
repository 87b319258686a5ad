// SPDX-License-Identifier: MIT
/* The run command. In a trace, begins, merges, commits and aborts are the module's own events. */

#include <err.h>
#include <octm.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "commands.h"
#include "engine.h"

static int feed = -1;

/* This run's transactions, in order of their beginning, which is that of their ids. */
static uint64_t *ids;
static size_t nr_ids, ids_room;

/* The module's ids differ from run to run, so show k1, k2, ... */
static size_t number_of(uint64_t id)
{
	size_t i;

	for (i = nr_ids; i; i--)
		if (ids[i - 1] == id)
			return i;
	if (nr_ids == ids_room) {
		ids_room = 2 * ids_room + 16;
		ids = tccs_resize(ids, ids_room, sizeof(*ids));
	}
	ids[nr_ids++] = id;
	return nr_ids;
}

static void print_event(const struct octm_event *event)
{
	if (event->lost)
		printf("(%u events lost)\n", event->lost);
	switch (event->type) {
	case OCTM_EVENT_BEGIN:
		printf("begin k%zu\n", number_of(event->txn));
		break;
	case OCTM_EVENT_MERGE:
		printf("merge k%zu into k%zu\n", number_of(event->value), number_of(event->txn));
		break;
	case OCTM_EVENT_COMMIT:
		printf("commit k%zu\n", number_of(event->txn));
		break;
	case OCTM_EVENT_ABORT:
		printf("abort k%zu\n", number_of(event->txn));
		break;
	default:
		break;
	}
}

static void print_events(void)
{
	struct pollfd ready = { .fd = feed, .events = POLLIN };
	struct octm_event event;

	while (poll(&ready, 1, 0) > 0 && ready.revents & POLLIN) {
		if (read(feed, &event, sizeof(event)) != sizeof(event))
			err(TCCS_FAILED, "cannot read the module's events");
		print_event(&event);
	}
}

static void trace(enum tccs_report what, const char *channel, uint64_t txn)
{
	print_events();
	if (what == TCCS_REPORT_JOIN)
		printf("join k%zu\n", number_of(txn));
	else if (what == TCCS_REPORT_SYNC && txn)
		printf("sync %s in k%zu\n", channel, number_of(txn));
	else if (what == TCCS_REPORT_SYNC)
		printf("sync %s\n", channel);
	fflush(stdout);
}

int tccs_command_run(const struct tccs_program *program, const struct tccs_options *options)
{
	const struct tccs_config config = {
		.terms = program->terms,
		.root = program->root,
		.pace = options->race ? TCCS_RACE : TCCS_TURNS,
		.max_steps = options->steps,
		.report = options->trace ? trace : NULL,
	};
	int status = 0;
	uint64_t run;

	tccs_start(&config);
	if (options->trace) {
		feed = otm_fd(tccs_region);
		if (ioctl(feed, OCTM_IOC_SUBSCRIBE, 0))
			err(TCCS_FAILED, "cannot follow the module's events");
	}
	for (run = 0; run < options->runs; run++) {
		nr_ids = 0;
		status = tccs_run(options->seed + run) ?: status;
	}
	return status;
}
