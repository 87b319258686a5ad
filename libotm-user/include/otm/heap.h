/* SPDX-License-Identifier: MIT */
/*
 * newVar: a heap that takes up a whole region. A zeroed region is an empty heap.
 *
 * Each call is an isolated block, so it may stand alone or inside a transaction
 * or block of either form, and an abort or a death undoes it. No call joins or
 * merges, except with those who use the same object or create the same root.
 *
 * Besides the errors of otm_isolated():
 *
 * -ENOSPC		The region has no room.
 * -EBUSY		Other transactions claim all the room that there is.
 * -ERANGE		The offset is outside the region. If the file has grown, open it again.
 * -EUCLEAN		The heap is damaged, or the region holds something else.
 * -EPROTONOSUPPORT	The heap is of another version or page size.
 */
#ifndef OTM_HEAP_H
#define OTM_HEAP_H

#include <otm/region.h>

#ifdef __cplusplus
extern "C" {
#endif

#define OTM_PACKED	(1U << 0)	/* share a page, and so its merges, with other objects */
#define OTM_PACKED_MAX	2016		/* a larger object gets pages of its own anyway */

/*
 * Allocate @size zeroed bytes: on pages of their own, or packed and aligned to 16.
 * The offset is never 0. It is stored within the block, so @offset may point into
 * the region and the object is then never unreachable.
 */
int otm_alloc(struct otm_region *region, uint64_t size, unsigned int flags, uint64_t *offset);

/* Offset 0 is ignored. -EINVAL: no object starts there. -EPERM: it is a root. */
int otm_free(struct otm_region *region, uint64_t offset);

#define OTM_ROOT_NAME_MAX 47

/*
 * Find the variable called @name, or allocate it, for the life of the region.
 * Returns 1 if it is new and 0 if not; -EEXIST if it has another size. To give
 * it a first value other than zero, do both in one block.
 */
int otm_root(struct otm_region *region, const char *name, uint64_t size, uint64_t *offset);

/* Only find it, or -ENOENT. An observer may call this. @size may be NULL. */
int otm_root_find(struct otm_region *region, const char *name, uint64_t *offset, uint64_t *size);

struct otm_heap_usage {
	uint64_t objects;	/* with pages of their own, not counting roots */
	uint64_t packed;
	uint64_t roots;
	uint64_t bytes;		/* of all three, rounded up to pages or slots */
	uint64_t used_pages;	/* that hold objects, or wait to be collected */
	uint64_t free_pages;
	uint64_t table_pages;	/* of the heap's own, that have been written */
	uint64_t parked;	/* frees that wait to be collected */
	uint64_t damage;	/* after -EUCLEAN, the offset of the page at fault */
	uint64_t reserved[7];
};

/*
 * Validate the committed heap as of one instant: that of the caller's snapshot,
 * if it has one. It claims nothing, and an observer may call it. @usage may be NULL.
 */
int otm_heap_check(struct otm_region *region, struct otm_heap_usage *usage);

/* The calling thread's address of @size bytes; NULL for offset 0 or outside the region. */
void *otm_at(struct otm_region *region, uint64_t offset, uint64_t size);

/* The reverse; 0 for an address outside the calling thread's mapping. */
uint64_t otm_offset(struct otm_region *region, const void *address);

#ifdef __cplusplus
}
#else

/*
 * An offset that knows its type, and can be stored in a region. Name each once:
 *
 *	typedef OTM_REF(struct node) node_ref;
 *
 * C++ has <otm/ref.hpp> instead.
 */
#define OTM_REF(type)						\
	union {							\
		uint64_t offset __attribute__((aligned(8)));	\
		__typeof__(type) *type_only;			\
	}

#define OTM_GET(region, ref) \
	((__typeof__((ref).type_only))otm_at(region, (ref).offset, sizeof(*(ref).type_only)))
#define OTM_NEW(region, ref, flags) \
	otm_alloc(region, sizeof(*(ref)->type_only), flags, &(ref)->offset)
#define OTM_ROOT(region, name, ref) \
	otm_root(region, name, sizeof(*(ref)->type_only), &(ref)->offset)

#endif

#endif
