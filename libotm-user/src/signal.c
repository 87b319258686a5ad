// SPDX-License-Identifier: MIT
/*
 * SIGBUS, by which the kernel refuses an access.
 *
 * The handler runs on the thread's own stack, which rewinding copies, and blocks
 * no signal, so that leaving it by _longjmp() has no mask to restore.
 */

#include <signal.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include "internal.h"

static struct sigaction previous;

static void __attribute__((noreturn)) die_of_sigbus(void)
{
	signal(SIGBUS, SIG_DFL);
	otmi_signal_unblock();
	raise(SIGBUS);
	_exit(128 + SIGBUS);
}

/* One line on standard error. Safe in a signal handler. */
void otmi_say(const char *what, const char *detail)
{
	const char *words[] = { program_invocation_short_name, ": libotm: ", what, detail, "\n" };
	struct iovec line[sizeof(words) / sizeof(words[0])];
	size_t i;

	for (i = 0; i < sizeof(words) / sizeof(words[0]); i++)
		line[i] = (struct iovec){ (void *)words[i], strlen(words[i]) };
	(void)!writev(STDERR_FILENO, line, (int)i);
}

void otmi_die(const char *why, const char *detail)
{
	otmi_say(why, detail);
	die_of_sigbus();
}

static void pass_on(int number, siginfo_t *info, void *context)
{
	struct sigaction action = previous;

	if (action.sa_handler == SIG_IGN && info->si_code <= 0)
		return;
	if (action.sa_handler == SIG_IGN || action.sa_handler == SIG_DFL)
		die_of_sigbus();

	if (action.sa_flags & SA_RESETHAND)
		previous.sa_handler = SIG_DFL;
	if (!(action.sa_flags & SA_NODEFER))
		sigaddset(&action.sa_mask, SIGBUS);
	pthread_sigmask(SIG_BLOCK, &action.sa_mask, NULL);
	if (action.sa_flags & SA_SIGINFO)
		action.sa_sigaction(number, info, context);
	else
		action.sa_handler(number);
}

/*
 * The access would join. The join is made here, not by the repeated access: the
 * transaction may end in between, and a checkpoint must serve exactly one join.
 */
static int join(struct otm_part *part, const char *address)
{
	const struct octm_join join = { .offset = address - part->base };
	int ret = otmi_checkpoint(part);

	if (ret)
		return ret < 0 ? ret : 0;
	ret = otmi_call(part->fd, OCTM_IOC_JOIN, &join);
	if (ret > 0)
		otmi_checkpoint_keep(part);
	return ret < 0 ? ret : 0;
}

/* If this returns, the access is made again. */
static void refused(struct otm_part *part, const char *address)
{
	int error = otmi_state(part) == OCTM_STATE_ABORTED ? -ECANCELED : otmi_block_error(part);

	if (!error)
		error = -(int)part->status->fault_error;
	if (error == -EINPROGRESS && part->scope)
		error = join(part, address);
	if (!error)
		return;
	if (part->guard)
		otmi_jump(part->guard, error);
	if (part->in_handler)
		otmi_die("a commit or abort handler used the region", "");
	if (otmi_escape(part, error) != -ECANCELED || otmi_state(part) == OCTM_STATE_ABORTED)
		otmi_die("an access to the region was refused: ", otm_strerror(error));
}

/* A forked child is told of its transaction's abort even if it never touches the region. */
static bool is_abort_notice(const siginfo_t *info)
{
	const struct otm_part *part;

	if (info->si_code != SI_SIGIO)
		return false;
	for (part = otmi_self.parts; part; part = part->next) {
		if (!part->region || part->fd != info->si_fd)
			continue;
		/* Handlers cannot run at just any point; they wait for the next access or call. */
		if (!part->nr_abort_handlers)
			_exit(OTM_EXIT_ABORTED);
		return true;
	}
	return false;
}

static void on_sigbus(int number, siginfo_t *info, void *context)
{
	struct otm_part *part = NULL;
	int saved_errno = errno;
	bool foreign = false;

	if (info->si_code == BUS_ADRERR)
		part = otmi_part_at(info->si_addr, &foreign);
	if (foreign)
		otmi_die("an access through another thread's mapping was refused; ",
			 "each thread needs its own otm_base()");
	if (part)
		refused(part, info->si_addr);
	else if (!is_abort_notice(info))
		pass_on(number, info, context);
	errno = saved_errno;
}

/* Servers often block every signal in their threads, and a blocked fault would kill the process. */
void otmi_signal_unblock(void)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGBUS);
	pthread_sigmask(SIG_UNBLOCK, &set, NULL);
}

static int init_error;

static void init_once(void)
{
	struct sigaction action = {
		.sa_sigaction = on_sigbus,
		.sa_flags = SA_SIGINFO | SA_NODEFER | SA_RESTART,
	};

	if (sigaction(SIGBUS, &action, &previous))
		init_error = -errno;
}

int otmi_signal_init(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, init_once);
	return init_error;
}
