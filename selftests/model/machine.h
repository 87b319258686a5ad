/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The machine that the core runs on in user space: a file, page tables, a clock and
 * an allocator that fails on request. A page holds one word.
 */
#ifndef MACHINE_H
#define MACHINE_H

#include <linux/bitops.h>
#include <linux/lockdep.h>
#include <linux/mm.h>

#include "../../kmod/core/core.h"
#include "../../kmod/core/host.h"
#include "sizes.h"

#define expect(condition) ((condition) ? (void)0 : shim_fail(__FILE__, __LINE__, #condition))

#define NR_EVENT_TYPES	(OCTM_EVENT_RESTART + 1)

struct page {
	u64 word;
	u32 index;		/* in the file; OCTM_NO_PAGE for a copy */
	unsigned int refs;	/* the file's and the core's */
	bool stale;
};

struct vm_area_struct {
	struct mutex lock;	/* held by an access in flight, so revoking waits for it */
	struct page *frames[NR_PAGES];
	u64 present, writable;	/* a bit for each page; also read without the lock */
};

struct client {
	struct octm_part part;
	struct octm_status status;
	struct vm_area_struct vma;
	bool attached;

	/* A sleeper notes a count under the region's lock, and is woken once it changes. */
	pthread_mutex_t wake_lock;
	pthread_cond_t woken;
	unsigned long wakes, outcome_wakes, signals;
};

/* The region's lock guards what threads share, unless a comment says otherwise. */
struct machine {
	struct octm_region region;
	struct client clients[NR_PARTS];
	struct page *file[NR_PAGES];
	u64 renewed;			/* the pages whose stale frame the core gave up */

	ktime_t now;			/* also read without the lock */
	ktime_t timer;			/* KTIME_MAX if it is not set */
	u32 random;

	unsigned long allocations;	/* tried, so far */
	unsigned long doomed;		/* the number of the one that fails */
	long bytes;
	bool dying;			/* a fatal signal is pending */

	u64 kept;			/* the pages that the snapshot has a value for */
	u64 snapshot[NR_PAGES];

	u64 events[NR_EVENT_TYPES];
	struct octm_report ends[NR_TXNS];	/* the latest aborts and restarts, in order */
	unsigned int nr_ends;
};

extern struct machine machine;

/* Make a call into the core as an ioctl does, for anything that points to a participant. */
#define LOCKED(caller, call) ({			\
	int _ret;				\
						\
	octm_part_lock((caller)->part);		\
	_ret = (call);				\
	octm_part_unlock((caller)->part);	\
	_ret;					\
})

/* The file starts with @word in every page. Stopping checks that nothing has leaked. */
void machine_start(u64 word);
void machine_stop(void);

/* Each of these does what the module does around the core, and takes the locks itself. */
int machine_attach(struct client *client, u32 uid, bool observer);
void machine_detach(struct client *client);
void machine_mmap(struct client *client);
void machine_munmap(struct client *client);
void machine_snapshot(struct client *client, bool open);
u64 machine_read_committed(struct client *client, u32 index);

/* Load or store @word through the page table. Returns false where hardware would fault. */
bool machine_access(struct client *client, u32 index, bool store, u64 *word);

/* Punch a hole in the file. */
void machine_punch(u32 index);

/* Ring the alarms if the timer has expired, and say whether it had. */
bool machine_ring(void);

#endif
