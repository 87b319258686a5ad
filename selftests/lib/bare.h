/* SPDX-License-Identifier: MIT */
/*
 * Participants on the bare uapi, without libotm. One process can have many, which
 * lets a test fix an interleaving without any waiting.
 *
 * Calls return what the ioctl does, or a negative errno.
 */
#ifndef BARE_H
#define BARE_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include <octm.h>

#define PAGE 4096ULL

struct bare {
	int fd;
	char *base;		/* NULL if it is not mapped */
	uint64_t size;
	const volatile struct octm_status *status;
};

/* A zeroed memfd of this many pages, which can be sealed. */
int bare_file(uint64_t pages);

/* Open the device and attach, with these OCTM_ATTACH_* flags; map the region unless it observes. */
int bare_open(struct bare *bare, int file, uint32_t flags);

/* To the module, a death. */
void bare_close(struct bare *bare);

int bare_call(const struct bare *bare, unsigned long request, const void *arg);

/* An ioctl with its struct's fields, as in BARE(&a, VOTE, vote, .flags = OCTM_VOTE_ACK). */
#define BARE(bare, name, type, ...) \
	bare_call(bare, OCTM_IOC_##name, &(struct octm_##type){ __VA_ARGS__ })

/* The same without fields. */
int bare_begin(const struct bare *bare);
int bare_vote(const struct bare *bare);
int bare_abort(const struct bare *bare, uint64_t value);
int bare_ack(const struct bare *bare);
int bare_block_begin(const struct bare *bare);
int bare_block_end(const struct bare *bare);
int bare_block_cancel(const struct bare *bare);

/*
 * A real load or store of a page's first word. If SIGBUS refuses it, they return the
 * status page's fault_error, negated. They install a SIGBUS handler of their own.
 */
int bare_load(const struct bare *bare, uint64_t page, int64_t *value);
int bare_store(const struct bare *bare, uint64_t page, int64_t value);

/* A page's first word, by a load or committed; or the negative errno. */
int64_t bare_get(const struct bare *bare, uint64_t page);
int64_t bare_committed(const struct bare *bare, uint64_t page);

struct octm_stats bare_stats(const struct bare *bare);

/* Yield until the thread @tid waits for this, as @viewer's list shows. Returns 0 or an error. */
int bare_await(const struct bare *viewer, pid_t tid, enum octm_waits waits);

/* A deadline this many milliseconds from now. */
uint64_t bare_after_ms(uint64_t milliseconds);

#endif
