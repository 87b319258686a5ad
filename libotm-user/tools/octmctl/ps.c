// SPDX-License-Identifier: MIT
/* ps: one instant's transactions and their members, then everyone else who is attached. */

#include <stdlib.h>
#include <unistd.h>

#include "octmctl.h"

#define TXN_COLUMNS	"%-6s %-7s %-8s %-7s %5s %6s "
#define NAME_WIDTH	15

struct listing {
	struct octm_txn_info *txns;
	struct octm_part_info *parts;
	uint32_t nr_txns, nr_parts;
	uint64_t now;
};

static int compare(uint64_t a, uint64_t b)
{
	return (a > b) - (a < b);
}

static int by_id(const void *a, const void *b)
{
	return compare(((const struct octm_txn_info *)a)->id, ((const struct octm_txn_info *)b)->id);
}

/* In the order of their transactions, with those in none last; then primaries first. */
static int by_txn(const void *left, const void *right)
{
	const struct octm_part_info *a = left, *b = right;

	return compare(a->txn - 1, b->txn - 1) ?:
	       compare(a->state == OCTM_STATE_SECONDARY, b->state == OCTM_STATE_SECONDARY) ?:
	       compare(a->tid, b->tid);
}

static void fetch(const struct target *target, struct listing *listing)
{
	struct octm_list list = {
		.txn_size = sizeof(*listing->txns),
		.part_size = sizeof(*listing->parts),
	};
	uint32_t room = 0, i;

	*listing = (struct listing){ 0 };
	do {
		int err;

		room = 2 * (list.nr_txns > list.nr_parts ? list.nr_txns : list.nr_parts) + 16;
		listing->txns = must(reallocarray(listing->txns, room, list.txn_size));
		listing->parts = must(reallocarray(listing->parts, room, list.part_size));
		list.txns = (uintptr_t)listing->txns;
		list.parts = (uintptr_t)listing->parts;
		list.nr_txns = room;
		list.nr_parts = room;
		err = target_call(target, OCTM_IOC_LIST, &list);
		if (err)
			target_fail(target, err);
	} while (list.nr_txns > room || list.nr_parts > room);

	listing->now = otm_after_ns(0);
	listing->nr_txns = list.nr_txns;
	for (i = 0; i < list.nr_parts; i++)
		if (listing->parts[i].pid != getpid())
			listing->parts[listing->nr_parts++] = listing->parts[i];
	qsort(listing->txns, listing->nr_txns, list.txn_size, by_id);
	qsort(listing->parts, listing->nr_parts, list.part_size, by_txn);
}

/* The participant at *@next, if it is in the transaction @id; then it moves on. */
static const struct octm_part_info *take(const struct listing *listing, uint32_t *next, uint64_t id)
{
	if (*next == listing->nr_parts || listing->parts[*next].txn != id)
		return NULL;
	return &listing->parts[(*next)++];
}

static const char *word(const char * const *words, size_t count, uint32_t index)
{
	return index < count ? words[index] : "unknown";
}

static const char *role(const struct octm_part_info *part)
{
	static const char * const roles[] = {
		"plain", "primary", "secondary", "primary", "committed", "aborted"
	};

	if (part->flags & OCTM_PART_OBSERVER)
		return "observer";
	return word(roles, ARRAY_SIZE(roles), part->state);
}

static const char *txn_state(const struct octm_txn_info *txn)
{
	return txn->flags & OCTM_TXN_HELD ? "held" : "running";
}

static uint64_t time_left(const struct listing *listing, const struct octm_txn_info *txn)
{
	return txn->deadline > listing->now ? txn->deadline - listing->now : 0;
}

static void format_duration(char *text, size_t size, uint64_t nanoseconds)
{
	uint64_t ms = nanoseconds / NS_PER_MS, s = ms / 1000;

	if (!s)
		snprintf(text, size, "%" PRIu64 "ms", ms);
	else if (s < 60)
		snprintf(text, size, "%" PRIu64 ".%" PRIu64 "s", s, ms % 1000 / 100);
	else if (s < 3600)
		snprintf(text, size, "%" PRIu64 "m%02" PRIu64 "s", s / 60, s % 60);
	else
		snprintf(text, size, "%" PRIu64 "h%02" PRIu64 "m", s / 3600, s / 60 % 60);
}

static void put_txn_columns(const struct listing *listing, const struct octm_txn_info *txn)
{
	char id[24], age[32], left[32] = "-", pages[12], merges[12];

	snprintf(id, sizeof(id), "%" PRIu64, (uint64_t)txn->id);
	format_duration(age, sizeof(age), txn->age);
	if (txn->deadline)
		format_duration(left, sizeof(left), time_left(listing, txn));
	snprintf(pages, sizeof(pages), "%u", txn->pages);
	snprintf(merges, sizeof(merges), "%u", txn->merges);
	printf(TXN_COLUMNS, id, age, left, txn_state(txn), pages, merges);
}

static void put_wait(const struct octm_txn_info *txn, const struct octm_part_info *part)
{
	switch (part->waits) {
	case OCTM_WAITS_NOTHING:
		fputs(part->block == OCTM_BLOCK_RUNNING ? "- (in a block)" : "-", stdout);
		return;
	case OCTM_WAITS_OUTCOME:
		if (txn && txn->unvoted)
			printf("%u more vote%s", txn->unvoted, txn->unvoted == 1 ? "" : "s");
		else
			fputs("the release", stdout);
		return;
	case OCTM_WAITS_BLOCK:
		if (part->wait_pid)
			printf("the block of pid %d on ", part->wait_pid);
		else
			fputs("its turn on ", stdout);
		break;
	case OCTM_WAITS_TXN:
		fputs("the transaction that claims ", stdout);
		break;
	case OCTM_WAITS_RETRY:
		fputs(part->wait_offset == OCTM_NO_OFFSET ? "a change" : "a change to ", stdout);
		break;
	default:
		fputs("unknown ", stdout);
	}
	if (part->wait_offset != OCTM_NO_OFFSET)
		put_page(part->wait_offset);
}

static void put_part_columns(const struct octm_txn_info *txn, const struct octm_part_info *part)
{
	int width;

	printf("%7d %-9s ", part->pid, role(part));
	width = put_text(stdout, part->name);
	printf("%*s ", width < NAME_WIDTH ? NAME_WIDTH - width : 0, "");
	put_wait(txn, part);
	putchar('\n');
}

static void put_table(const struct listing *listing)
{
	const struct octm_part_info *part;
	uint32_t next = 0, i;

	printf(TXN_COLUMNS "%7s %-9s %-*s %s\n", "ID", "AGE", "DEADLINE", "STATE", "PAGES", "MERGES",
	       "PID", "ROLE", NAME_WIDTH, "NAME", "WAITS FOR");
	for (i = 0; i < listing->nr_txns; i++) {
		const struct octm_txn_info *txn = &listing->txns[i];

		/* A held vote can outlive its voter. */
		if (!txn->members) {
			put_txn_columns(listing, txn);
			printf("%7s %-9s %-*s the release\n", "-", "-", NAME_WIDTH, "-");
		}
		while ((part = take(listing, &next, txn->id))) {
			put_txn_columns(listing, txn);
			put_part_columns(txn, part);
		}
	}
	while ((part = take(listing, &next, 0))) {
		printf(TXN_COLUMNS, "-", "-", "-", "-", "-", "-");
		put_part_columns(NULL, part);
	}
}

static const char *boolean(bool value)
{
	return value ? "true" : "false";
}

static void put_json_part(const struct octm_part_info *part)
{
	static const char * const waits[] = { "nothing", "block", "transaction", "retry", "outcome" };
	static const char * const blocks[] = { "none", "running", "undone", "asleep" };

	printf("{\"pid\":%d,\"tid\":%d,\"name\":", part->pid, part->tid);
	put_json_string(part->name);
	printf(",\"role\":\"%s\",\"voted\":%s,\"wrote\":%s,\"block\":\"%s\",\"waits\":\"%s\"",
	       role(part), boolean(part->state == OCTM_STATE_VOTED),
	       boolean(part->flags & OCTM_PART_WROTE), word(blocks, ARRAY_SIZE(blocks), part->block),
	       word(waits, ARRAY_SIZE(waits), part->waits));
	put_json_page(part->wait_offset);
	if (part->wait_pid)
		printf(",\"holder\":%d}", part->wait_pid);
	else
		fputs(",\"holder\":null}", stdout);
}

static void put_json_parts(const struct listing *listing, uint32_t *next, uint64_t id)
{
	const struct octm_part_info *part;
	const char *separator = "";

	putchar('[');
	while ((part = take(listing, next, id))) {
		fputs(separator, stdout);
		put_json_part(part);
		separator = ",";
	}
	putchar(']');
}

static void put_json(const struct listing *listing)
{
	uint32_t next = 0, i;

	fputs("{\"transactions\":[", stdout);
	for (i = 0; i < listing->nr_txns; i++) {
		const struct octm_txn_info *txn = &listing->txns[i];

		printf("%s{\"id\":%" PRIu64 ",\"age_ns\":%" PRIu64 ",\"time_left_ns\":", i ? "," : "",
		       (uint64_t)txn->id, (uint64_t)txn->age);
		if (txn->deadline)
			printf("%" PRIu64, time_left(listing, txn));
		else
			fputs("null", stdout);
		printf(",\"held\":%s,\"unvoted\":%u,\"pages\":%u,\"undo_pages\":%u,\"merges\":%u",
		       boolean(txn->flags & OCTM_TXN_HELD), txn->unvoted, txn->pages, txn->undo_pages,
		       txn->merges);
		fputs(",\"members\":", stdout);
		put_json_parts(listing, &next, txn->id);
		putchar('}');
	}
	fputs("],\"others\":", stdout);
	put_json_parts(listing, &next, 0);
	puts("}");
}

int cmd_ps(const struct args *args)
{
	struct listing listing;
	struct target target;

	target_open(&target, args->operands[0], ACCESS_OBSERVE);
	fetch(&target, &listing);
	target_close(&target);
	if (args->json)
		put_json(&listing);
	else
		put_table(&listing);
	free(listing.txns);
	free(listing.parts);
	return STATUS_OK;
}
