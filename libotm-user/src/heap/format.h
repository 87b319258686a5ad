/* SPDX-License-Identifier: MIT */
/* What the heap stores in a region. Documentation/heap.md describes it; it is permanent. */
#ifndef OTM_HEAP_FORMAT_H
#define OTM_HEAP_FORMAT_H

#include <otm/heap.h>

#define HEAP_MAGIC	UINT64_C(0x31504145484d544f)	/* "OTMHEAP1" */
#define SLAB_MAGIC	UINT64_C(0x3142414c534d544f)	/* "OTMSLAB1" */
#define TOMB_MAGIC	UINT64_C(0x31424d4f544d544f)	/* "OTMTOMB1" */
#define HEAP_VERSION	1

#define FIRST_ZONE_PAGES	16U
#define ZONE_GROUPS		32U	/* unless that makes a group too small or too large */
#define GROUP_MIN_PAGES		8U	/* its table included */
#define GROUP_MAX_PAGES		1024U

#define ROOT_GROUPS	64U	/* only the first tables have roots */
#define TABLE_ROOTS	16U
#define TABLE_NOTES	124U

enum page_state {
	PAGE_FREE	= 0x00,
	PAGE_HEAD	= 0x01,	/* an object's first */
	PAGE_ROOT	= 0x02,	/* a root's first */
	PAGE_TAIL	= 0x03,
	PAGE_FULL	= 0x04,	/* a slab that had no free slot when last seen */
	PAGE_ROOM	= 0x20,	/* plus its class: any other slab */
	PAGE_MORE	= 0x80,	/* with HEAD, ROOT or TAIL: the object goes on */
};

struct heap_root {
	char name[OTM_ROOT_NAME_MAX + 1];	/* padded with NULs */
	uint64_t offset;
	uint64_t size;
};

/*
 * A free that found a page of the heap's claimed, parked in some other table.
 * With a stamp, it frees a slot. Without, the object's tombstone or the slab's
 * header has the news already, and only the page's own table has yet to hear.
 */
struct heap_note {
	uint64_t offset;	/* of the object */
	uint32_t serial;
	uint32_t stamp;
};

/* All zeros until its first use. */
struct heap_table {
	uint64_t magic;
	uint32_t version;
	uint32_t page_size;
	uint32_t group;
	uint32_t serial;	/* of the last slab made in the group */
	uint32_t nr_roots;
	uint32_t nr_notes;
	uint64_t reserved[4];
	struct heap_note notes[TABLE_NOTES];
	struct heap_root roots[TABLE_ROOTS];
	uint8_t states[GROUP_MAX_PAGES];
};

/* The start of a page of packed objects. The slots end where the page does. */
struct heap_slab {
	uint64_t magic;		/* SLAB_MAGIC ^ the page's offset */
	uint32_t serial;
	uint32_t stamp;		/* the last one given out */
	uint32_t class;
	uint32_t used;
	uint32_t stamps[];	/* for each slot, which allocation has it; 0 if none */
};

/* The start of an object that is freed but not yet collected. */
struct heap_tomb {
	uint64_t magic;		/* TOMB_MAGIC ^ the object's offset */
	uint64_t inverse;	/* of that */
};

#define SLOT_SIZES { 16, 32, 48, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 400, 496, 672, \
		     1008, 1344, OTM_PACKED_MAX }
#define NR_CLASSES 19U

_Static_assert(sizeof(struct heap_table) == 4096, "a table fills the smallest page");
_Static_assert(sizeof(struct heap_slab) == 24, "the same for every word size");

#endif
