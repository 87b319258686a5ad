// SPDX-License-Identifier: GPL-2.0
/* kmod/core/host.h on a simulated machine, which checks each request that the core makes. */

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include <linux/err.h>
#include <linux/random.h>
#include <linux/sched/signal.h>

#include "machine.h"

struct machine machine;

static struct client *client_of(struct octm_part *part)
{
	return container_of(part, struct client, part);
}

ktime_t ktime_get(void)
{
	return READ_ONCE(machine.now);
}

u32 get_random_u32(void)
{
	machine.random = machine.random * 1664525 + 1013904223;
	return machine.random >> 16;
}

bool fatal_signal_pending(const struct task_struct *task)
{
	return machine.dying;
}

static bool out_of_memory(void)
{
	return ++machine.allocations == machine.doomed;
}

void *shim_alloc(size_t size)
{
	void *object;

	if (out_of_memory())
		return NULL;
	object = calloc(1, size);
	expect(object);
	machine.bytes += (long)size;
	return object;
}

void shim_free(void *object, size_t size)
{
	machine.bytes -= (long)size;
	free(object);
}

void *octm_host_alloc(size_t size)
{
	return shim_alloc(size);
}

void octm_host_free(void *object, size_t size)
{
	shim_free(object, size);
}

/* How many participants map the page of the file, or may write it. */
static unsigned int nr_mappers(u32 index, bool writers)
{
	unsigned int count = 0;

	for (int who = 0; who < NR_PARTS; who++) {
		const struct vm_area_struct *vma = &machine.clients[who].vma;

		count += (writers ? READ_ONCE(vma->writable) : READ_ONCE(vma->present)) >> index & 1;
	}
	return count;
}

static void file_fill(u32 index, u64 word)
{
	struct page *frame = malloc(sizeof(*frame));

	expect(frame);
	*frame = (struct page){ .word = word, .index = index, .refs = 1 };
	machine.file[index] = frame;
}

static void frame_release(struct page *frame)
{
	if (!--frame->refs)
		free(frame);
}

void machine_punch(u32 index)
{
	machine.file[index]->stale = true;
	frame_release(machine.file[index]);
	file_fill(index, 0);
}

struct page *octm_host_frame_get(struct octm_region *region, u32 index)
{
	expect(index < NR_PAGES);
	if (out_of_memory())
		return ERR_PTR(-ENOMEM);
	machine.file[index]->refs++;
	return machine.file[index];
}

void octm_host_frame_put(struct page *frame)
{
	expect(!nr_mappers(frame->index, false));
	if (frame->stale)
		machine.renewed |= BIT_ULL(frame->index);
	frame_release(frame);
}

bool octm_host_frame_stale(struct page *frame)
{
	return frame->stale;
}

struct page *octm_host_frame_alloc(void)
{
	struct page *frame = shim_alloc(sizeof(*frame));

	if (frame)
		*frame = (struct page){ .word = ~0ULL, .index = OCTM_NO_PAGE };
	return frame;
}

void octm_host_frame_free(struct page *frame)
{
	expect(frame->index == OCTM_NO_PAGE);
	shim_free(frame, sizeof(*frame));
}

/* Revoke first, then copy: only the one who asks for a copy may be able to write the page. */
void octm_host_frame_copy(struct page *to, struct page *from)
{
	if (to->index != OCTM_NO_PAGE)
		expect(!nr_mappers(to->index, true));
	if (from->index != OCTM_NO_PAGE)
		expect(nr_mappers(from->index, true) <= 1);
	to->word = from->word;
}

bool octm_host_frame_same(struct page *a, struct page *b)
{
	return a->word == b->word;
}

int octm_host_map(struct vm_area_struct *vma, u32 index, struct page *frame, bool writable)
{
	expect(container_of(vma, struct client, vma)->part.mapped);
	expect(frame->index == index);
	if (out_of_memory())
		return -ENOMEM;
	mutex_lock(&vma->lock);
	expect(!(vma->present & BIT_ULL(index)));
	vma->frames[index] = frame;
	WRITE_ONCE(vma->present, vma->present | BIT_ULL(index));
	WRITE_ONCE(vma->writable, vma->writable | (u64)writable << index);
	mutex_unlock(&vma->lock);
	return 0;
}

void octm_host_revoke(struct octm_part *part, u32 first, u32 count)
{
	struct vm_area_struct *vma = &client_of(part)->vma;
	u64 pages;

	/* To unmap_mapping_pages(), a count of 0 means all the rest. */
	expect(count && first < NR_PAGES);
	pages = (BIT_ULL(min(count, NR_PAGES - first)) - 1) << first;
	mutex_lock(&vma->lock);
	WRITE_ONCE(vma->present, vma->present & ~pages);
	WRITE_ONCE(vma->writable, vma->writable & ~pages);
	mutex_unlock(&vma->lock);
}

bool machine_access(struct client *client, u32 index, bool store, u64 *word)
{
	struct vm_area_struct *vma = &client->vma;
	bool allowed;

	mutex_lock(&vma->lock);
	allowed = (store ? vma->writable : vma->present) & BIT_ULL(index);
	if (allowed && store)
		vma->frames[index]->word = *word;
	else if (allowed)
		*word = vma->frames[index]->word;
	mutex_unlock(&vma->lock);
	return allowed;
}

void octm_host_retire(struct octm_region *region, u32 index, struct page *frame)
{
	lockdep_assert_held(&region->lock);
	expect(region->nr_snapshots);
	if (!(machine.kept & BIT_ULL(index)))
		machine.snapshot[index] = frame->word;
	machine.kept |= BIT_ULL(index);
}

void machine_snapshot(struct client *client, bool open)
{
	octm_part_lock(&client->part);
	WRITE_ONCE(machine.region.nr_snapshots, open);
	machine.kept = 0;
	octm_part_unlock(&client->part);
}

u64 machine_read_committed(struct client *client, u32 index)
{
	const struct page *frame;
	u64 word;

	octm_part_lock(&client->part);
	if (machine.kept & BIT_ULL(index)) {
		word = machine.snapshot[index];
	} else {
		frame = octm_page_committed(&machine.region, index) ?: machine.file[index];
		word = frame->word;
	}
	octm_part_unlock(&client->part);
	return word;
}

void octm_host_wake(struct octm_part *part)
{
	struct client *client = client_of(part);

	lockdep_assert_held(&part->region->lock);
	pthread_mutex_lock(&client->wake_lock);
	client->wakes++;
	pthread_cond_broadcast(&client->woken);
	pthread_mutex_unlock(&client->wake_lock);
}

void octm_host_wake_outcome(struct octm_part *part, bool signal)
{
	lockdep_assert_held(&part->region->lock);
	client_of(part)->outcome_wakes++;
	client_of(part)->signals += signal;
}

void octm_host_timer(struct octm_region *region, ktime_t when)
{
	lockdep_assert_held(&region->lock);
	machine.timer = when;
}

bool machine_ring(void)
{
	bool expired;

	mutex_lock(&machine.region.lock);
	expired = machine.timer <= ktime_get();
	if (expired)
		machine.timer = KTIME_MAX;
	machine.nr_ends = 0;
	mutex_unlock(&machine.region.lock);
	if (expired)
		octm_alarms_ring(&machine.region);
	return expired;
}

void octm_host_report(struct octm_region *region, const struct octm_report *report)
{
	lockdep_assert_held(&region->lock);
	expect(report->type < NR_EVENT_TYPES && report->txn);
	machine.events[report->type]++;
	if (report->type == OCTM_EVENT_ABORT || report->type == OCTM_EVENT_RESTART)
		machine.ends[machine.nr_ends++ % NR_TXNS] = *report;
}

void octm_host_report_claim(struct octm_region *region, u64 txn, u32 index)
{
	expect(txn && index < NR_PAGES);
}

int machine_attach(struct client *client, u32 uid, bool observer)
{
	int err;

	client->status = (struct octm_status){};
	client->signals = 0;
	client->part = (struct octm_part){
		.status = &client->status, .size = NR_PAGES * PAGE_SIZE, .observer = observer,
	};
	err = octm_part_attach(&client->part, &machine.region, uid);
	client->attached = !err;
	return err;
}

void machine_detach(struct client *client)
{
	expect(!client->vma.present);
	octm_part_detach(&client->part);
	client->attached = false;
	/* Whoever still follows a pointer to it crashes. */
	memset(&client->part, 0x6b, sizeof(client->part));
}

void machine_mmap(struct client *client)
{
	octm_part_lock(&client->part);
	client->part.mapped = true;
	octm_part_unlock(&client->part);
}

void machine_munmap(struct client *client)
{
	octm_host_revoke(&client->part, 0, NR_PAGES);
	octm_part_lock(&client->part);
	octm_part_die(&client->part);
	octm_part_unlock(&client->part);
}

void machine_start(u64 word)
{
	machine = (struct machine){ .now = NSEC_PER_SEC, .timer = KTIME_MAX };
	for (u32 index = 0; index < NR_PAGES; index++)
		file_fill(index, word);
	for (int who = 0; who < NR_PARTS; who++) {
		mutex_init(&machine.clients[who].vma.lock);
		pthread_mutex_init(&machine.clients[who].wake_lock, NULL);
		pthread_cond_init(&machine.clients[who].woken, NULL);
	}
	octm_region_init(&machine.region);
}

void machine_stop(void)
{
	/* The module relies on this to cancel its timer for good. */
	expect(!timerqueue_getnext(&machine.region.alarms));
	octm_region_destroy(&machine.region);
	expect(!machine.bytes);
	for (u32 index = 0; index < NR_PAGES; index++) {
		expect(machine.file[index]->refs == 1);
		frame_release(machine.file[index]);
	}
	for (int who = 0; who < NR_PARTS; who++) {
		expect(!machine.clients[who].attached);
		mutex_destroy(&machine.clients[who].vma.lock);
		pthread_mutex_destroy(&machine.clients[who].wake_lock);
		pthread_cond_destroy(&machine.clients[who].woken);
	}
}
