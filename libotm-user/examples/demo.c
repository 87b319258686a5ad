// SPDX-License-Identifier: MIT
/* Three scenes from a small bank. Every figure that is printed is read from the region. */

#include <err.h>
#include <errno.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <otm.h>

/* A page for each, since the page is the unit. */
enum variable { ALICE, BOB, OFFER, BONUS, NR_VARIABLES };

#define PAGE_SIZE ((uint64_t)sysconf(_SC_PAGESIZE))

#define say(who, format, ...) printf("   %-7s " format "\n", who, ##__VA_ARGS__)

static struct otm_region *bank;

/* Only to tell the story in order: ordinary memory, which OCTM knows nothing of. */
static sem_t *cues;

static void cue(int actor)
{
	sem_post(&cues[actor]);
}

static void await_cue(int actor)
{
	while (sem_wait(&cues[actor]))
		;
}

static int check(int result)
{
	if (result < 0)
		errx(EXIT_FAILURE, "%s", otm_strerror(result));
	return result;
}

static volatile long *var(enum variable variable)
{
	return (long *)((char *)otm_base(bank) + variable * PAGE_SIZE);
}

static long committed(enum variable variable)
{
	long value;

	check(otm_read_committed(bank, variable * PAGE_SIZE, &value, sizeof(value)));
	return value;
}

static void show_books(const char *when)
{
	long alice = committed(ALICE), bob = committed(BOB);

	say("books", "%s: Alice %ld, Bob %ld, sum %ld", when, alice, bob, alice + bob);
}

static int await_offer(struct otm_region *region, void *arg)
{
	long amount = *var(OFFER);

	(void)arg;
	if (!amount)
		return otm_retry(region);
	*var(OFFER) = 0;
	return (int)amount;
}

static int await_taker(struct otm_region *region, void *arg)
{
	(void)arg;
	return *var(OFFER) ? otm_retry(region) : 0;
}

static int make_offer(struct otm_region *region, void *arg)
{
	*var(ALICE) -= 30;
	*var(OFFER) = 30;
	say("Alice", "begins a transaction, offers %ld, and waits for a taker", *var(OFFER));
	cue(1);
	return otm_isolated(region, await_taker, arg);
}

static int take_offer(struct otm_region *region, void *arg)
{
	int amount = otm_isolated(region, await_offer, arg);

	if (amount < 0)
		return amount;
	*var(BOB) += amount;
	say("Bob", "begins his own and takes her uncommitted %d, which merges the two", amount);
	show_books("until both have voted");
	return 0;
}

static void buyer(void)
{
	/* However slow Bob is, she waits rather than start again and repeat her line. */
	const struct otm_opts opts = { .flags = OTM_NO_RESTART };

	check(otm_atomic_with(bank, &opts, make_offer, NULL, NULL));
}

static void seller(void)
{
	await_cue(1);
	check(otm_atomic(bank, take_offer, NULL, NULL));
	say("both", "vote, and commit as one");
}

static int deposit_and_regret(struct otm_region *region, void *arg)
{
	(void)arg;
	*var(ALICE) += 500;
	say("Alice", "begins a transaction and pays in a cheque, to have %ld", *var(ALICE));
	cue(1);
	await_cue(0);
	say("Alice", "aborts: the cheque has bounced");
	return otm_abort(region, 0);
}

static void depositor(void)
{
	if (otm_atomic(bank, deposit_and_regret, NULL, NULL) != -ECANCELED)
		errx(EXIT_FAILURE, "the deposit was not aborted");
}

/* It has no loop, yet its lines appear twice. */
static int grant_bonus(struct otm_region *region, void *arg)
{
	long balance = *var(ALICE);

	(void)arg;
	if (otm_state(region) == OTM_SECONDARY)
		say("clerk", "loads her balance, %ld; the page fault joins him to her transaction",
		    balance);
	else
		say("clerk", "is rewound to that load, which now gives %ld", balance);
	*var(BONUS) += balance / 10;
	say("clerk", "notes a bonus of a tenth: %ld", *var(BONUS));
	if (otm_state(region) == OTM_SECONDARY)
		cue(0);
	return 0;
}

static void clerk(void)
{
	await_cue(1);
	check(otm_scope(bank, grant_bonus, NULL));
}

static int transfer_and_die(struct otm_region *region, void *arg)
{
	(void)region;
	(void)arg;
	*var(ALICE) -= 50;
	say("teller", "takes 50 from Alice for Bob; halfway, the sum is %ld",
	    *var(ALICE) + *var(BOB));
	kill(getpid(), SIGKILL);
	*var(BOB) += 50;
	return 0;
}

static void teller(void)
{
	check(otm_isolated(bank, transfer_and_die, NULL));
}

static void start(void (*actor)(void))
{
	pid_t pid = fork();

	if (pid < 0)
		err(EXIT_FAILURE, "fork");
	if (pid)
		return;
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	actor();
	_exit(EXIT_SUCCESS);
}

/* Each actor is a process. All must end with the wait status @expected. */
static void play(const char *title, void (*first)(void), void (*second)(void), int expected)
{
	int status;

	printf("\n%s\n", title);
	start(first);
	if (second)
		start(second);
	while (wait(&status) > 0)
		if (status != expected)
			errx(EXIT_FAILURE, "a process ended with the wait status %#x", status);
}

int main(void)
{
	int file = memfd_create("bank", 0);

	setlinebuf(stdout);
	cues = mmap(NULL, 2 * sizeof(*cues), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS,
		    -1, 0);
	if (file < 0 || cues == MAP_FAILED || sem_init(&cues[0], 1, 0) || sem_init(&cues[1], 1, 0))
		err(EXIT_FAILURE, "cannot set up");
	if (otm_open_fd(file, NR_VARIABLES * PAGE_SIZE, OTM_CREATE, &bank))
		errx(EXIT_FAILURE, "%s", otm_open_error());

	puts("Separate processes share a bank's memory, and use ordinary loads and stores.\n"
	     "The \"books\" are what has been committed.\n");
	*var(ALICE) = 100;
	*var(BOB) = 100;
	show_books("at first");

	play("1. Two transactions talk, and commit together", buyer, seller, 0);
	show_books("afterwards");

	play("2. A process in no transaction is drawn into one, and rolled back with it",
	     depositor, clerk, 0);
	show_books("afterwards");
	say("books", "the bonus is %ld", committed(BONUS));

	play("3. A writer is killed in mid-transfer", teller, NULL, W_EXITCODE(0, SIGKILL));
	say("kernel", "undoes the work of the teller, who died of SIGKILL");
	say("Bob", "loads both accounts, with no lock to recover: the sum is %ld",
	    *var(ALICE) + *var(BOB));
	show_books("afterwards");
	return check(otm_close(bank));
}
