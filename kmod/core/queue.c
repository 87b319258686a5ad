// SPDX-License-Identifier: GPL-2.0
/*
 * Waiting for a page, fairly.
 *
 * Accesses that wait for a block queue by age, and a block takes a free page only
 * if nobody elder waits, so none starves. An access outside a block holds nothing:
 * a block could revoke its page before the instruction ran, time after time. So
 * one that has waited, or has woken sleepers, gets a lease, which keeps blocks
 * off the page for a moment.
 */

#include "internal.h"

/*
 * No length is known to be enough, so leases take theirs from the ruler sequence:
 * half are the shortest, a quarter twice that, and so on.
 */
#define OCTM_LEASE_NS		(16 * NSEC_PER_USEC)
#define OCTM_LEASE_MAX_SHIFT	10

void octm_lease_drop(struct octm_part *part)
{
	struct octm_lease *lease = &part->lease;

	if (!lease->use)
		return;
	list_del(&lease->link);
	octm_use_put(part->region, lease->use);
	lease->use = NULL;
}

/* The caller has a reference to @use. */
void octm_lease_grant(struct octm_part *part, struct octm_use *use)
{
	struct octm_lease *lease = &part->lease;
	u32 shift = __ffs(++lease->count | 1U << OCTM_LEASE_MAX_SHIFT);

	octm_lease_drop(part);
	use->refs++;
	lease->use = use;
	lease->end = ktime_get() + ((ktime_t)OCTM_LEASE_NS << shift);
	list_add_tail(&lease->link, &use->leases);
}

/* When the leases of others on the page end, or 0 if they have. */
static ktime_t octm_leases_end(struct octm_use *use, const struct octm_part *part)
{
	struct octm_lease *lease, *next;
	ktime_t end = 0, now;

	if (list_empty(&use->leases))
		return 0;
	now = ktime_get();
	list_for_each_entry_safe(lease, next, &use->leases, link) {
		struct octm_part *lessee = container_of(lease, struct octm_part, lease);

		if (lessee == part || lease->end <= now)
			octm_lease_drop(lessee);
		else
			end = max(end, lease->end);
	}
	return end;
}

/* How many pages have a use for nothing but leases, which linger until someone looks. */
unsigned long octm_leases_idle(const struct octm_region *region)
{
	const struct octm_part *part;
	unsigned long count = 0;

	list_for_each_entry(part, &region->parts, link) {
		const struct octm_use *use = part->lease.use;

		count += use && use->leases.next == &part->lease.link && !use->txn && !use->holder &&
			 list_empty(&use->turns) && list_empty(&use->abstainers) &&
			 !octm_use_watched(use);
	}
	return count;
}

/* May the access's block take this page, which nobody holds? If not, it must wait. */
bool octm_queue_may_hold(struct octm_access *access, struct octm_use *use)
{
	const struct octm_part *part = access->part;
	const struct octm_access *other;

	/* Another thread of its own may be queued under an older ticket, which gives no right. */
	list_for_each_entry(other, &use->turns, use_link) {
		if (other->part == part)
			continue;
		if (octm_is_elder(other->ticket, other->part, part->block.ticket, part))
			return false;
		break;
	}
	access->until = octm_leases_end(use, part);
	return !access->until;
}

static void octm_queue_insert(struct octm_access *access, struct octm_use *use)
{
	struct octm_access *other;

	list_for_each_entry_reverse(other, &use->turns, use_link) {
		if (!octm_is_elder(access->ticket, access->part, other->ticket, other->part)) {
			list_add(&access->use_link, &other->use_link);
			return;
		}
	}
	list_add(&access->use_link, &use->turns);
}

/* Queue the access, or keep it queued, for a block or a transaction. Returns OCTM_WAIT. */
int octm_queue_wait(struct octm_access *access, struct octm_use *use, enum octm_waits waits)
{
	struct octm_part *part = access->part;
	u64 ticket = access->ticket;

	if (part->block.state == OCTM_BLOCK_RUNNING)
		ticket = part->block.ticket;
	else if (!ticket)
		ticket = octm_region_ticket(part->region);
	if (access->use && access->waits == waits && access->ticket == ticket)
		return OCTM_WAIT;

	use->refs++;
	octm_queue_leave(access);
	access->use = use;
	access->waits = waits;
	access->ticket = ticket;
	list_add_tail(&access->part_link, &part->waiters);
	if (waits == OCTM_WAITS_TXN)
		list_add_tail(&access->use_link, &use->abstainers);
	else
		octm_queue_insert(access, use);
	return OCTM_WAIT;
}

void octm_queue_leave(struct octm_access *access)
{
	struct octm_use *use = access->use;

	if (!use)
		return;
	list_del(&access->use_link);
	list_del(&access->part_link);
	access->use = NULL;
	octm_queue_pass_on(use);
	octm_use_put(access->part->region, use);
}

/* If the page is free, wake the access whose turn it is. That one wakes the next. */
void octm_queue_pass_on(struct octm_use *use)
{
	if (!use->holder && !list_empty(&use->turns))
		octm_host_wake(list_first_entry(&use->turns, struct octm_access, use_link)->part);
}

void octm_queue_wake_abstainers(struct octm_use *use)
{
	struct octm_access *access;

	list_for_each_entry(access, &use->abstainers, use_link)
		octm_host_wake(access->part);
}

/* The participant has changed, and its other threads may wait for what no longer holds. */
void octm_queue_wake_own(struct octm_part *part)
{
	if (!list_empty(&part->waiters))
		octm_host_wake(part);
}
