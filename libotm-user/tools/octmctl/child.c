// SPDX-License-Identifier: MIT
/*
 * The COMMAND of "atomic": starting it, waiting, and ending all that it started.
 *
 * It stays in octmctl's process group, so that it can use the terminal. To find
 * its descendants octmctl adopts them as their parents end. It signals none but
 * its own unreaped children, whose ids cannot have passed to a stranger.
 */

#include <dirent.h>
#include <limits.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "octmctl.h"

#define GRACE_MS 2000

static bool has_child(idtype_t type, pid_t pid)
{
	siginfo_t info;

	return !waitid(type, pid, &info, WEXITED | WNOHANG | WNOWAIT);
}

static void pids_add(struct pids *set, pid_t pid)
{
	set->pids = must(reallocarray(set->pids, set->count + 1, sizeof(pid)));
	set->pids[set->count++] = pid;
}

static bool pids_has(const struct pids *set, pid_t pid)
{
	size_t i;

	for (i = 0; i < set->count; i++)
		if (set->pids[i] == pid)
			return true;
	return false;
}

/* A daemon, which has left the session, is not counted. The caller frees the list. */
static struct pids list_children(const struct child *child)
{
	DIR *proc = has_child(P_ALL, 0) ? opendir("/proc") : NULL;
	const struct dirent *entry;
	struct pids found = { 0 };

	if (child->pid)
		pids_add(&found, child->pid);
	while (proc && (entry = readdir(proc))) {
		pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);

		if (pid > 0 && pid != child->pid && has_child(P_PID, pid) &&
		    getsid(pid) == getsid(0) && !pids_has(&child->spared, pid))
			pids_add(&found, pid);
	}
	if (proc)
		closedir(proc);
	return found;
}

/* A signal that was ignored, as under nohup, stays so. */
static int catch_signals(sigset_t *old_mask)
{
	static const int ending[] = { SIGHUP, SIGINT, SIGQUIT, SIGTERM };
	struct sigaction action;
	sigset_t set;
	size_t i;
	int fd;

	signal(SIGCHLD, SIG_DFL);
	sigemptyset(&set);
	sigaddset(&set, SIGCHLD);
	for (i = 0; i < ARRAY_SIZE(ending); i++)
		if (!sigaction(ending[i], NULL, &action) && action.sa_handler != SIG_IGN)
			sigaddset(&set, ending[i]);
	sigprocmask(SIG_BLOCK, &set, old_mask);
	fd = signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK);
	if (fd < 0)
		die(STATUS_FAILED, "cannot catch signals: %m");
	return fd;
}

static void __attribute__((noreturn)) run(char **program, pid_t parent, const sigset_t *mask)
{
	int error;

	prctl(PR_SET_PDEATHSIG, SIGTERM);
	if (getppid() != parent)
		_exit(STATUS_ABORTED);
	sigprocmask(SIG_SETMASK, mask, NULL);
	execvp(program[0], program);
	error = errno;
	say("cannot run %s: %m", program[0]);
	_exit(error == ENOENT ? STATUS_NOT_FOUND : STATUS_CANNOT_RUN);
}

void child_start(struct child *child, char **program)
{
	pid_t parent = getpid();
	sigset_t mask;

	*child = (struct child){ .signals = catch_signals(&mask) };
	child->spared = list_children(child);
	prctl(PR_SET_CHILD_SUBREAPER, 1);

	/* fork() would make it a member, only for its exec to end that. */
	child->pid = _Fork();
	if (child->pid < 0)
		die(STATUS_CANNOT_RUN, "cannot run %s: %m", program[0]);
	if (!child->pid)
		run(program, parent, &mask);
}

/* Sleep until a signal, a child's end or input on @fd. Returns false at the deadline. */
bool child_poll(struct child *child, int fd, uint64_t deadline)
{
	struct pollfd fds[] = { { child->signals, POLLIN, 0 }, { fd, POLLIN, 0 } };
	uint64_t now = otm_after_ns(0), milliseconds = (deadline - now) / NS_PER_MS + 1;
	struct signalfd_siginfo info;
	int status;
	pid_t pid;

	if (deadline && deadline <= now)
		return false;
	if (poll(fds, ARRAY_SIZE(fds),
		 deadline && milliseconds < INT_MAX ? (int)milliseconds : INT_MAX) < 0 &&
	    errno != EINTR)
		die(STATUS_FAILED, "cannot wait: %m");

	while (read(child->signals, &info, sizeof(info)) > 0)
		if (info.ssi_signo != SIGCHLD && !child->interruption)
			child->interruption = (int)info.ssi_signo;
	while ((pid = waitpid(-1, &status, WNOHANG)) > 0) {
		if (pid == child->pid) {
			child->wait_status = status;
			child->pid = 0;
		}
	}
	return true;
}

/* Send each child the signal once, as it appears. Returns whether all ended in time. */
static bool signal_until_gone(struct child *child, int number)
{
	uint64_t deadline = otm_after_ms(GRACE_MS);
	struct pids told = { 0 };

	do {
		struct pids left = list_children(child);
		size_t i;

		for (i = 0; i < left.count; i++) {
			if (pids_has(&told, left.pids[i]))
				continue;
			kill(left.pids[i], number);
			kill(left.pids[i], SIGCONT);
		}
		free(told.pids);
		told = left;
	} while (told.count && child_poll(child, -1, deadline));
	free(told.pids);
	return !told.count;
}

void child_end_all(struct child *child)
{
	if (!signal_until_gone(child, SIGTERM) && !signal_until_gone(child, SIGKILL))
		say("a process that COMMAND started could not be ended");
}
