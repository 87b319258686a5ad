// SPDX-License-Identifier: MIT
/* Slots: where they lie, taking one, and getting them back from the dead. */

#include <string.h>

#include "slots.h"

_Static_assert(sizeof(struct otmi_entry) == 40, "an entry is a stored format");
_Static_assert(sizeof(struct otmi_header) + OTM_MAX_SLOTS * sizeof(struct otmi_entry) <= 4096,
	       "the entries fit on their side");

static uint64_t table_end(uint32_t slots)
{
	return sizeof(struct otmi_header) + (uint64_t)slots * sizeof(struct otmi_entry);
}

static uint64_t message_room(size_t max_length)
{
	return otmi_round_up(max_length, sizeof(uint64_t));
}

/* The pages that one side's messages need, in bytes; none if they fit behind its entries. */
static uint64_t annex_size(uint32_t slots, size_t max_length)
{
	uint64_t size = slots * message_room(max_length);

	if (table_end(slots) + size <= otmi_side_size())
		return 0;
	return otmi_round_up(size, otmi_side_size());
}

uint64_t otmi_slots_size(uint32_t slots, size_t max_length)
{
	if (!slots || slots > OTM_MAX_SLOTS || max_length > OTM_MAX_MESSAGE)
		return 0;
	return 2 * (otmi_side_size() + annex_size(slots, max_length));
}

struct otmi_entry *otmi_entry(const struct otmi_object *object, enum otmi_side side, uint32_t slot)
{
	return (struct otmi_entry *)otmi_object_state(object, side) + slot;
}

static void *message_of(const struct otmi_object *object, enum otmi_side side, uint32_t slot)
{
	uint64_t annex = annex_size(object->count, object->max_length);
	uint64_t first = annex ? 2 * otmi_side_size() + side * annex :
				 side * otmi_side_size() + table_end(object->count);

	return object->start + first + slot * message_room(object->max_length);
}

/* Returns the length of the entry's message. */
int otmi_entry_read(const struct otmi_object *object, enum otmi_side side, uint32_t slot,
		    void *buffer, size_t size)
{
	uint32_t length = otmi_entry(object, side, slot)->length;

	if (length > object->max_length)
		return -EUCLEAN;
	return otmi_deliver(buffer, size, message_of(object, side, slot), length);
}

/* @length has been checked, or is an error. */
void otmi_entry_write(const struct otmi_object *object, enum otmi_side side, uint32_t slot,
		      const void *message, int length)
{
	otmi_entry(object, side, slot)->length = length;
	if (length > 0)
		memcpy(message_of(object, side, slot), message, length);
}

void otmi_entry_clear(const struct otmi_object *object, enum otmi_side side, uint32_t slot)
{
	struct otmi_entry *entry = otmi_entry(object, side, slot);

	if ((uint32_t)entry->length <= object->max_length)
		memset(message_of(object, side, slot), 0, entry->length);
	memset(entry, 0, sizeof(*entry));
}

void otmi_slot_free(const struct otmi_object *object, uint32_t slot)
{
	otmi_entry_clear(object, OTMI_ASKS, slot);
	otmi_entry_clear(object, OTMI_ANSWERS, slot);
}

/* An entry of the slot that is in use, or NULL if the slot is free. */
static const struct otmi_entry *occupant(const struct otmi_object *object, uint32_t slot)
{
	const struct otmi_entry *entry = otmi_entry(object, OTMI_ASKS, slot);

	if (!entry->state)
		entry = otmi_entry(object, OTMI_ANSWERS, slot);
	return entry->state ? entry : NULL;
}

/*
 * Returns 0 if @needed slots are free, or else retries. The dead give theirs up only
 * now, so that an exchange costs no system call to ask who lives.
 */
int otmi_slots_make_room(const struct otmi_object *object, uint32_t needed)
{
	uint64_t self = otmi_own_id(object->region);
	uint32_t slot, free = 0, own = 0;

	for (slot = 0; slot < object->count && free < needed; slot++)
		free += !occupant(object, slot);
	if (free >= needed)
		return 0;

	for (slot = 0; slot < object->count; slot++) {
		const struct otmi_entry *entry = occupant(object, slot);
		int alive;

		if (!entry)
			continue;
		own += entry->owner == self;
		alive = otmi_is_alive(object->region, entry->owner);
		if (alive < 0)
			return alive;
		if (!alive) {
			otmi_slot_free(object, slot);
			free++;
		}
	}
	if (free >= needed)
		return 0;
	return object->count - own < needed ? -EDEADLK : otm_retry(object->region);
}

/* Not from a counter in the region: an abort would rewind that, and reissue its tickets. */
static uint64_t new_ticket(uint64_t self, uint32_t slot)
{
	static __thread uint64_t issued;

	return (self + ++issued) * OTM_MAX_SLOTS + slot;
}

/* Ask in a free slot, which there must be. A *@ticket of 0 is replaced by a new one. */
uint32_t otmi_slot_take(const struct otmi_object *object, uint16_t state, uint64_t *ticket)
{
	uint64_t self = otmi_own_id(object->region), last = 0;
	uint32_t slot = 0, i;

	while (slot < object->count - 1 && occupant(object, slot))
		slot++;
	for (i = 0; i < object->count; i++) {
		uint64_t order = otmi_entry(object, OTMI_ASKS, i)->order;

		last = order > last ? order : last;
	}
	while (!*ticket)
		*ticket = new_ticket(self, slot);
	*otmi_entry(object, OTMI_ASKS, slot) = (struct otmi_entry){
		.owner = self, .ticket = *ticket, .order = last + 1, .state = state,
	};
	return slot;
}
