// SPDX-License-Identifier: MIT
/* The board, the region, and small things that every process needs. */

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "torture.h"

#define VIOLATIONS_SHOWN	10
#define QUEUE_CAPACITY		8
#define RPC_SLOTS		4
#define MAX_MESSAGE		64

struct board *board;
struct world world;

static uint64_t random_state;

void violation(const char *format, ...)
{
	char text[256];
	va_list args;

	if (board->violations++ >= VIOLATIONS_SHOWN)
		return;
	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	dprintf(STDOUT_FILENO, "violation: %s\n", text);
}

void die(const char *what, int error)
{
	fprintf(stderr, "octm-torture: %s%s%s\n", what, error ? ": " : "",
		error ? otm_strerror(error) : "");
	_exit(2);
}

/* SplitMix64. */
static uint64_t random_next(void)
{
	uint64_t bits = random_state += 0x9e3779b97f4a7c15;

	bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
	bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
	return bits ^ bits >> 31;
}

void random_seed(uint64_t stream)
{
	random_state = board->config.seed;
	random_state = random_next() ^ stream;
}

uint32_t random_below(uint32_t limit)
{
	return random_next() % limit;
}

void nap_us(uint32_t microseconds)
{
	nanosleep(&(struct timespec){ .tv_nsec = microseconds * 1000L }, NULL);
}

uint64_t total_commits(void)
{
	uint64_t total = 0;

	for (int kind = 0; kind < NR_JOB_KINDS; kind++)
		total += board->commits[kind];
	return total;
}

static int make_file(const char *name, size_t size)
{
	int file = memfd_create(name, 0);

	if (file < 0 || ftruncate(file, (off_t)size))
		die(name, -errno);
	return file;
}

static void *map_file(int file, size_t size)
{
	void *map = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);

	if (map == MAP_FAILED)
		die("mmap", -errno);
	return map;
}

void board_map(int file)
{
	board = map_file(file, sizeof(*board));
}

void board_create(const struct config *config)
{
	int file = make_file("torture-board", sizeof(*board));

	board_map(file);
	board->config = *config;
	board->board_file = file;
	board->region_file = make_file("torture-region", REGION_SIZE);
}

static void check(const char *what, int result)
{
	if (result < 0)
		die(what, result);
}

/* Find the variables by name. With OTM_CREATE, make them. */
void world_open(unsigned int flags)
{
	static const char * const names[NR_QUEUES] = { "queue 0", "queue 1" };
	struct otm_region *region;

	if (board->config.no_rollback) {
		world.bank = map_file(board->region_file, sizeof(*world.bank));
		return;
	}
	if (otm_open_fd(board->region_file, REGION_SIZE, flags, &region))
		die(otm_open_error(), 0);
	world.region = region;
	if (flags & OTM_RDONLY) {
		check("bank", otm_root_find(region, "bank", &world.bank_offset, NULL));
		return;
	}
	check("bank", otm_root(region, "bank", sizeof(struct bank), &world.bank_offset));
	world.bank = otm_at(region, world.bank_offset, sizeof(struct bank));
	check("port", otm_root(region, "port", otm_rpc_size(RPC_SLOTS, MAX_MESSAGE), &world.port));
	if (flags & OTM_CREATE)
		check("port", otm_rpc_init(region, world.port, RPC_SLOTS, MAX_MESSAGE));
	for (int i = 0; i < NR_QUEUES; i++) {
		check("queue", otm_root(region, names[i],
					otm_queue_size(QUEUE_CAPACITY, MAX_MESSAGE),
					&world.queues[i]));
		if (flags & OTM_CREATE)
			check("queue", otm_queue_init(region, world.queues[i], QUEUE_CAPACITY,
						      MAX_MESSAGE));
	}
}
