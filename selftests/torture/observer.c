// SPDX-License-Identifier: MIT
/* The observer: the invariants, on one committed instant after another. */

#include <inttypes.h>
#include <string.h>
#include <sys/prctl.h>

#include "torture.h"

#define PAUSE_US 3000

/* All of this is 0 when the invariants hold. */
struct findings {
	int64_t money;
	int64_t stray_objects;
	int heap_error;
	uint64_t damage;
};

static void fetch(size_t offset, void *buffer, size_t length)
{
	int err = 0;

	if (board->config.no_rollback)
		memcpy(buffer, (char *)world.bank + offset, length);
	else
		err = otm_read_committed(world.region, world.bank_offset + offset, buffer, length);
	if (err)
		die("a committed read", err);
}

#define FETCH(member, buffer) fetch(offsetof(struct bank, member), buffer, sizeof(*(buffer)))

static int64_t count_money(void)
{
	int64_t sum, part;

	FETCH(vault.balance, &sum);
	for (int i = 0; i < NR_ACCOUNTS; i++) {
		FETCH(accounts[i].balance, &part);
		sum += part;
	}
	for (int i = 0; i < NR_QUEUES; i++) {
		FETCH(books[i].in_flight, &part);
		sum += part;
	}
	return sum;
}

static uint64_t count_reachable(void)
{
	uint64_t put, taken, kept[NR_KEPT], count = 0;

	for (int i = 0; i < NR_QUEUES; i++) {
		FETCH(books[i].put, &put);
		FETCH(books[i].taken, &taken);
		count += put - taken;
	}
	for (uint32_t i = 0; i < board->config.workers; i++) {
		FETCH(ledgers[i].kept, &kept);
		for (int j = 0; j < NR_KEPT; j++)
			count += !!kept[j];
	}
	return count;
}

static struct findings observe(void)
{
	struct findings found = { 0 };
	struct otm_heap_usage usage;
	int err;

	if (board->config.no_rollback) {
		control_lock();
		found.money = count_money();
		control_unlock();
		return found;
	}
	err = otm_snapshot_begin(world.region);
	if (err)
		die("a snapshot", err);
	found.money = count_money();
	found.heap_error = otm_heap_check(world.region, &usage);
	found.damage = usage.damage;
	if (!found.heap_error)
		found.stray_objects = (int64_t)(usage.objects + usage.packed - count_reachable());
	otm_snapshot_end(world.region);
	return found;
}

/* Damage lasts, so only a change counts as another violation. */
void observer_main(void)
{
	struct findings last = { 0 };

	prctl(PR_SET_NAME, "torture-watch");
	world_open(OTM_RDONLY);
	for (;;) {
		const struct findings found = observe();

		if (found.money && found.money != last.money)
			violation("the money sums to %" PRId64 ", not 0", found.money);
		if (found.stray_objects && found.stray_objects != last.stray_objects)
			violation("the heap has %+" PRId64 " objects beyond the reachable",
				  found.stray_objects);
		if (found.heap_error && found.heap_error != last.heap_error)
			violation("the heap, at %#" PRIx64 ": %s", found.damage,
				  otm_strerror(found.heap_error));
		last = found;
		board->observations++;
		nap_us(PAUSE_US);
	}
}
