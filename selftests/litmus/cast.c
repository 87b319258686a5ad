// SPDX-License-Identifier: MIT
/* The processes of a script: starting them, handing them steps, and ending them. */

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "litmus.h"

/* No step blocks, so one that takes this long is stuck. */
#define STEP_LIMIT_MS 60000

static void __attribute__((noreturn)) serve(int file, int socket)
{
	char result[RESULT_SIZE];
	struct bare self;
	struct step step;
	int err = bare_open(&self, file, 0);

	while (read(socket, &step, sizeof(step)) == sizeof(step)) {
		if (err)
			snprintf(result, sizeof(result), "error: cannot attach: %s", strerror(-err));
		else
			actor_perform(&self, &step, result);
		if (write(socket, result, strlen(result) + 1) < 0 || step.verb == VERB_LEAVE)
			break;
	}
	_exit(0);
}

static int start(struct cast *cast, struct actor *actor)
{
	int pair[2], err;
	pid_t pid;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET, 0, pair))
		return -errno;
	pid = fork();
	err = pid < 0 ? -errno : 0;
	if (!pid) {
		close(pair[0]);
		serve(cast->file, pair[1]);
	}
	close(pair[1]);
	if (err)
		close(pair[0]);
	else
		*actor = (struct actor){ pid, pair[0] };
	return err;
}

static void reap(struct actor *actor, bool kill_first)
{
	if (!actor->pid)
		return;
	if (kill_first)
		kill(actor->pid, SIGKILL);
	waitpid(actor->pid, NULL, 0);
	close(actor->socket);
	actor->pid = 0;
}

/* Returns whether the process answered. */
static bool ask(struct cast *cast, int process, const struct step *step, char *result)
{
	struct actor *actor = &cast->actors[process];
	int err = actor->pid ? 0 : start(cast, actor);
	struct pollfd answer = { .fd = actor->socket, .events = POLLIN };

	if (err)
		snprintf(result, RESULT_SIZE, "error: cannot start a process: %s", strerror(-err));
	else if (send(actor->socket, step, sizeof(*step), MSG_NOSIGNAL) < 0 ||
		 poll(&answer, 1, STEP_LIMIT_MS) < 1 || read(actor->socket, result, RESULT_SIZE) < 1)
		snprintf(result, RESULT_SIZE, "error: the process died or blocked");
	return strncmp(result, "error", 5);
}

static void compare(struct cast *cast, const struct step *step, char *result)
{
	char first[RESULT_SIZE];

	if (!ask(cast, step->process, step, result))
		return;
	strcpy(first, result);
	if (ask(cast, step->other, step, result))
		strcpy(result, strcmp(first, "0") && !strcmp(first, result) ? "yes" : "no");
}

static void observe(const struct cast *cast, uint64_t page, char *result)
{
	int64_t value = 0;
	int err = BARE(&cast->observer, READ, read, page * PAGE, sizeof(value), (uintptr_t)&value);

	if (err)
		snprintf(result, RESULT_SIZE, "error: %s", strerror(-err));
	else
		snprintf(result, RESULT_SIZE, "%" PRId64, value);
}

void cast_perform(struct cast *cast, const struct step *step, char result[RESULT_SIZE])
{
	switch (step->verb) {
	case VERB_HEAP:
		observe(cast, step->accesses[0].page, result);
		break;
	case VERB_WITH:
		compare(cast, step, result);
		break;
	case VERB_KILL:
		reap(&cast->actors[step->process], true);
		strcpy(result, "ok");
		break;
	case VERB_LEAVE:
		reap(&cast->actors[step->process], !ask(cast, step->process, step, result));
		break;
	default:
		ask(cast, step->process, step, result);
	}
}

int cast_open(struct cast *cast)
{
	int err;

	*cast = (struct cast){ .file = bare_file(REGION_PAGES) };
	if (cast->file < 0)
		return cast->file;
	err = bare_open(&cast->observer, cast->file, OCTM_ATTACH_OBSERVER);
	if (err)
		close(cast->file);
	return err;
}

void cast_close(struct cast *cast)
{
	for (int i = 0; i < NR_NAMES; i++)
		reap(&cast->actors[i], true);
	bare_close(&cast->observer);
	close(cast->file);
}
