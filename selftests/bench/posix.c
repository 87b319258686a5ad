// SPDX-License-Identifier: MIT
/* The same on ordinary shared memory: under a robust mutex, with mprotect(), and bare. */

#include <signal.h>
#include <string.h>
#include <sys/mman.h>

#include "bench.h"

struct state {
	int64_t *words;
	bool bulk;
	struct transfers transfers;
	pthread_mutex_t *mutex;
	void (*copy)(void *to, const void *from, size_t size);
	char *undo;
	char *dirty[BULK_PAGES];
	size_t nr_dirty;
};

static struct state *open_state(const struct bench_case *self)
{
	struct state *state = allocate(sizeof(*state));

	state->words = shared_memory(ACCOUNTS * PAGE_BYTES);
	state->undo = shared_memory(BULK_PAGES * PAGE_BYTES);
	state->bulk = self->flags & CASE_BULK;
	state->transfers = case_transfers(self);
	return state;
}

static void work(struct state *state)
{
	struct transfer transfer = next_transfer(&state->transfers);

	if (state->bulk) {
		raise_words(state->words, BULK_WORDS);
	} else {
		state->words[transfer.from * PAGE_WORDS]--;
		state->words[transfer.to * PAGE_WORDS]++;
	}
}

bool stores_check(void *arg, long total)
{
	const struct state *state = arg;

	return state->bulk ? words_are(state->words, BULK_WORDS, total) :
	       balances_are_right(state->words, PAGE_WORDS, state->transfers.accounts, total);
}

void *mutex_open(const struct bench_case *self)
{
	struct state *state = open_state(self);

	state->mutex = shared_memory(sizeof(*state->mutex));
	robust_mutex_init(state->mutex);
	return state;
}

uint64_t mutex_run(void *arg, long count)
{
	struct state *state = arg;

	while (count--) {
		must(-pthread_mutex_lock(state->mutex), "pthread_mutex_lock");
		work(state);
		pthread_mutex_unlock(state->mutex);
	}
	return 0;
}

bool mutex_check(void *arg, long total)
{
	return stores_check(arg, total);
}

static void copy_by_libc(void *to, const void *from, size_t size)
{
	memcpy(to, from, size);
}

/* Volatile keeps the compiler from making a memcpy() or vectors of it. */
static void copy_by_words(void *to, const void *from, size_t size)
{
	const volatile uint64_t *source = from;
	volatile uint64_t *target = to;

	for (; size; size -= 32 * sizeof(*source), source += 32, target += 32) {
#pragma GCC unroll 32
		for (int i = 0; i < 32; i++)
			target[i] = source[i];
	}
}

/* Which is faster depends on the machine, and emulation turns the order round. */
static void choose_copy(struct state *state)
{
	void (* const ways[])(void *, const void *, size_t) = { copy_by_libc, copy_by_words };
	uint64_t best = UINT64_MAX;

	for (size_t i = 0; i < 50 * COUNT(ways); i++) {
		uint64_t time = now_ns();

		ways[i % COUNT(ways)](state->undo, state->words, BULK_PAGES * PAGE_BYTES);
		time = now_ns() - time;
		if (time < best) {
			best = time;
			state->copy = ways[i % COUNT(ways)];
		}
	}
}

/* With a size, this is the floor of any scheme that can undo: it copies first. */
void *stores_open(const struct bench_case *self)
{
	struct state *state = open_state(self);

	if (self->size)
		choose_copy(state);
	return state;
}

uint64_t stores_run(void *arg, long count)
{
	struct state *state = arg;

	while (count--) {
		if (state->copy)
			state->copy(state->undo, state->words, BULK_PAGES * PAGE_BYTES);
		work(state);
	}
	return 0;
}

static struct state *guarded;

static void on_sigsegv(int number, siginfo_t *info, void *context)
{
	char *page = (char *)info->si_addr - (uintptr_t)info->si_addr % PAGE_BYTES;

	(void)context;
	if (!guarded || (size_t)(page - (char *)guarded->words) >= ACCOUNTS * PAGE_BYTES) {
		signal(number, SIG_DFL);
		return;
	}
	guarded->copy(guarded->undo + guarded->nr_dirty * PAGE_BYTES, page, PAGE_BYTES);
	guarded->dirty[guarded->nr_dirty++] = page;
	mprotect(page, PAGE_BYTES, PROT_READ | PROT_WRITE);
}

/* Pages stay readable, and a commit protects again only those that it wrote. */
void *protect_open(const struct bench_case *self)
{
	const struct sigaction action = {
		.sa_sigaction = on_sigsegv, .sa_flags = SA_SIGINFO | SA_NODEFER,
	};
	struct state *state = open_state(self);

	choose_copy(state);
	must(sigaction(SIGSEGV, &action, NULL), "sigaction");
	must(mprotect(state->words, ACCOUNTS * PAGE_BYTES, PROT_READ), "mprotect");
	return state;
}

uint64_t protect_run(void *arg, long count)
{
	struct state *state = arg;

	guarded = state;
	while (count--) {
		__atomic_signal_fence(__ATOMIC_SEQ_CST);
		work(state);
		__atomic_signal_fence(__ATOMIC_SEQ_CST);
		if (state->bulk)
			mprotect(state->words, BULK_PAGES * PAGE_BYTES, PROT_READ);
		else
			for (size_t i = 0; i < state->nr_dirty; i++)
				mprotect(state->dirty[i], PAGE_BYTES, PROT_READ);
		state->nr_dirty = 0;
	}
	return 0;
}

bool protect_check(void *arg, long total)
{
	return stores_check(arg, total);
}
