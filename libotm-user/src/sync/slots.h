/* SPDX-License-Identifier: MIT */
/*
 * The slots of an RPC port or a channel. A thread owns a slot from its first step to
 * its second. It asks in the slot's entry on side 0, and is answered in the one on
 * side 1; each entry has room for a message.
 *
 * A free slot is all zeros, messages too, and nothing else is stored. So a finished
 * exchange leaves both pages as they were, and an idle server that sleeps on one gives
 * the module no cause to restart the transaction that the exchange was part of.
 */
#ifndef OTM_SYNC_SLOTS_H
#define OTM_SYNC_SLOTS_H

#include "object.h"

enum otmi_side {
	OTMI_ASKS	= 0,
	OTMI_ANSWERS	= 1,
};

struct otmi_entry {
	uint64_t owner;
	uint64_t ticket;
	uint64_t link;		/* RPC: the server's id; channel: the choice's first channel */
	uint64_t order;		/* on side 0: lower is older */
	int32_t length;		/* of the message, or a server's error */
	uint16_t state;		/* the kind's own; 0 only in an empty entry */
	uint8_t index;		/* channel: the case */
	uint8_t nr_cases;
};

uint64_t otmi_slots_size(uint32_t slots, size_t max_length);
struct otmi_entry *otmi_entry(const struct otmi_object *object, enum otmi_side side, uint32_t slot);
int otmi_entry_read(const struct otmi_object *object, enum otmi_side side, uint32_t slot,
		    void *buffer, size_t size);
void otmi_entry_write(const struct otmi_object *object, enum otmi_side side, uint32_t slot,
		      const void *message, int length);
void otmi_entry_clear(const struct otmi_object *object, enum otmi_side side, uint32_t slot);
void otmi_slot_free(const struct otmi_object *object, uint32_t slot);
int otmi_slots_make_room(const struct otmi_object *object, uint32_t needed);
uint32_t otmi_slot_take(const struct otmi_object *object, uint16_t state, uint64_t *ticket);

/* The slot that a ticket was issued for. It may be out of range. */
static inline uint32_t otmi_ticket_slot(uint64_t ticket)
{
	return ticket % OTM_MAX_SLOTS;
}

#endif
