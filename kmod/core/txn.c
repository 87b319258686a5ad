// SPDX-License-Identifier: GPL-2.0
/* How a transaction grows: Atomic, claims, joins and merges. */

#include "internal.h"

/* Ids are never reused, so a stale one cannot name a stranger. */
static atomic64_t octm_last_id = ATOMIC64_INIT(0);

void octm_txn_report(struct octm_region *region, const struct octm_txn *txn,
		     enum octm_event_type type, const struct octm_part *actor, u32 index)
{
	const struct octm_report report = {
		.type = type, .txn = txn->id, .actor = actor, .index = index,
	};

	octm_host_report(region, &report);
}

static void octm_txn_add(struct octm_txn *txn, struct octm_part *part, enum octm_state role)
{
	part->txn = txn;
	part->wrote = false;
	part->attended = false;
	part->signal_abort = false;
	part->guesses = 0;
	list_add_tail(&part->member_link, &txn->members);
	txn->nr_members++;
	WRITE_ONCE(part->status->txn, txn->id);
	WRITE_ONCE(part->status->epoch, ++part->epoch);
	octm_part_set_state(part, role);
}

/* End a membership. The caller has revoked what the participant may no longer map. */
void octm_txn_remove(struct octm_part *part, enum octm_state state, int outcome)
{
	struct octm_txn *txn = part->txn;

	part->outcome = outcome;
	octm_part_set_state(part, state);
	list_del(&part->member_link);
	txn->nr_members--;
	part->txn = NULL;
	octm_host_wake_outcome(part, state == OCTM_STATE_ABORTED && part->signal_abort);
}

static int octm_txn_check_plain(const struct octm_part *part)
{
	if (part->state == OCTM_STATE_ABORTED)
		return -ECANCELED;
	if (part->state != OCTM_STATE_PLAIN || part->block.state != OCTM_BLOCK_NONE)
		return -EBUSY;
	return 0;
}

/* Atomic. The deadline in @begin is already in the kernel's clock. */
int octm_txn_begin(struct octm_part *part, const struct octm_begin *begin,
		   const struct octm_decl *decl)
{
	struct octm_region *region = part->region;
	struct octm_txn *txn;
	int err;

	if (!part->mapped)
		return -ENXIO;
	err = octm_txn_check_plain(part);
	if (err)
		return err;
	err = octm_quota_charge(region, part->user, OCTM_QUOTA_TXNS);
	if (err)
		return err;
	txn = octm_host_alloc(sizeof(*txn));
	if (!txn) {
		octm_quota_refund(region, part->user, OCTM_QUOTA_TXNS);
		return -ENOMEM;
	}

	txn->id = atomic64_inc_return(&octm_last_id);
	txn->payer = part->user;
	txn->born = ktime_get();
	txn->nr_unvoted = 1;
	txn->restarts = begin->restarts;
	txn->no_restart = begin->flags & OCTM_BEGIN_NO_RESTART;
	INIT_LIST_HEAD(&txn->aliases);
	INIT_LIST_HEAD(&txn->members);
	INIT_LIST_HEAD(&txn->claims);
	octm_alarm_init(&txn->deadline, octm_txn_deadline_ring);
	octm_alarm_init(&txn->grace, octm_restart_ring);
	octm_alarm_set(region, &txn->deadline, begin->deadline);
	list_add_tail(&txn->link, &region->txns);

	octm_txn_add(txn, part, OCTM_STATE_PRIMARY);
	region->stats.begins++;
	octm_txn_report(region, txn, OCTM_EVENT_BEGIN, part, OCTM_NO_PAGE);
	octm_decl_take(part, decl);
	return 0;
}

/* Free a transaction that has no members or claims left, and its aliases. */
void octm_txn_free(struct octm_region *region, struct octm_txn *txn)
{
	struct octm_txn *name, *next;
	LIST_HEAD(names);

	octm_alarm_set(region, &txn->deadline, 0);
	octm_alarm_set(region, &txn->grace, 0);
	list_splice(&txn->aliases, &names);
	list_move(&txn->link, &names);
	list_for_each_entry_safe(name, next, &names, link) {
		octm_quota_refund(region, name->payer, OCTM_QUOTA_TXNS);
		octm_host_free(name, sizeof(*name));
	}
}

/* The running transaction that @id names, before or after any merge; or NULL. */
struct octm_txn *octm_txn_find(struct octm_region *region, u64 id)
{
	struct octm_txn *txn, *alias;

	list_for_each_entry(txn, &region->txns, link)
		if (txn->id == id)
			return txn;
	list_for_each_entry(txn, &region->txns, link)
		list_for_each_entry(alias, &txn->aliases, link)
			if (alias->id == id)
				return txn;
	return NULL;
}

/* ReadT, WriteT. No stranger maps the page. */
void octm_txn_claim(struct octm_region *region, struct octm_txn *txn, struct octm_use *use)
{
	use->refs++;
	use->txn = txn;
	list_add_tail(&use->claim_link, &txn->claims);
	txn->nr_claims++;
	octm_host_report_claim(region, txn->id, use->page->index);
}

/* ReadJoin, WriteJoin, ForkT. The participant maps no page but those of its block. */
static void octm_txn_join(struct octm_part *part, struct octm_txn *txn, u32 index)
{
	octm_txn_add(txn, part, OCTM_STATE_SECONDARY);
	part->region->stats.joins++;
	octm_txn_report(part->region, txn, OCTM_EVENT_JOIN, part, index);
}

static void octm_txn_absorb(struct octm_region *region, struct octm_txn *into,
			    struct octm_txn *from)
{
	struct octm_part *member;
	struct octm_use *use;

	list_for_each_entry(member, &from->members, member_link) {
		member->txn = into;
		WRITE_ONCE(member->status->txn, into->id);
	}
	list_for_each_entry(use, &from->claims, claim_link)
		use->txn = into;
	list_splice_tail_init(&from->members, &into->members);
	list_splice_tail_init(&from->claims, &into->claims);
	list_splice_tail_init(&from->aliases, &into->aliases);
	list_move_tail(&from->link, &into->aliases);

	into->nr_aliases += from->nr_aliases + 1;
	into->nr_members += from->nr_members;
	into->nr_claims += from->nr_claims;
	into->nr_undo += from->nr_undo;
	into->nr_unvoted += from->nr_unvoted;
	into->nr_awake += from->nr_awake;
	into->born = min(into->born, from->born);
	into->restarts = max(into->restarts, from->restarts);
	into->held |= from->held;
	into->no_restart |= from->no_restart;

	if (from->deadline.set &&
	    (!into->deadline.set || from->deadline.node.expires < into->deadline.node.expires))
		octm_alarm_set(region, &into->deadline, from->deadline.node.expires);
	octm_alarm_set(region, &from->deadline, 0);
	octm_alarm_set(region, &from->grace, 0);
	octm_restart_consider(region, into);
}

/* ReadMerge, WriteMerge. Renaming the smaller keeps any series of merges near linear. */
static void octm_txn_merge(struct octm_part *part, struct octm_txn *other, u32 index)
{
	struct octm_report report = { .type = OCTM_EVENT_MERGE, .actor = part, .index = index };
	struct octm_txn *into = other, *from = part->txn;

	if (into->nr_members + into->nr_claims < from->nr_members + from->nr_claims)
		swap(into, from);
	report.txn = into->id;
	report.value = from->id;
	octm_txn_absorb(part->region, into, from);
	part->region->stats.merges++;
	octm_host_report(part->region, &report);
}

/* Make the participant a member of the transaction that claims the page, if any does. */
void octm_txn_entangle(struct octm_part *part, struct octm_use *use)
{
	if (!use->txn || use->txn == part->txn)
		return;
	if (part->txn)
		octm_txn_merge(part, use->txn, use->page->index);
	else
		octm_txn_join(part, use->txn, use->page->index);
}

static int octm_txn_join_on_request(struct octm_part *part, struct octm_txn *txn, u32 index,
				    bool signal)
{
	octm_map_revoke_all(part);
	octm_txn_join(part, txn, index);
	part->signal_abort = signal;
	return 1;
}

int octm_txn_join_id(struct octm_part *part, u64 id, bool signal)
{
	int err = octm_txn_check_plain(part);
	struct octm_txn *txn;

	if (err)
		return err;
	txn = octm_txn_find(part->region, id);
	return txn ? octm_txn_join_on_request(part, txn, OCTM_NO_PAGE, signal) : -ESRCH;
}

/* Returns 1 if it joined, or 0 if nobody claims the page. */
int octm_txn_join_page(struct octm_part *part, u32 index, bool signal)
{
	int err = octm_txn_check_plain(part);
	const struct octm_page *page;

	if (err)
		return err;
	page = octm_page_find(part->region, index);
	if (!page || !page->use || !page->use->txn)
		return 0;
	return octm_txn_join_on_request(part, page->use->txn, index, signal);
}
