// SPDX-License-Identifier: MIT
/* The validator. It makes committed reads only: one pass for notes and roots, one for pages. */

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "heap.h"

struct check {
	struct heap heap;
	struct otm_heap_usage usage;
	uint64_t file_size;
	uint64_t page;			/* to blame */
	struct heap_table table;
	struct heap_slab *slab;		/* a page */

	struct heap_note *notes;	/* these two are sorted by offset after the first pass */
	struct heap_root roots[ROOT_GROUPS * TABLE_ROOTS];
	size_t nr_notes, nr_roots;
	size_t next_note, next_root;

	uint64_t head;			/* the first page of an object that goes on, or 0 */
	uint64_t next_page;		/* where it must go on */
	const struct heap_root *root;	/* which it is, if any */
	bool dead;
};

typedef int table_fn(struct check *check, const struct heap_group *group);

static bool is_zero(const void *bytes, size_t length)
{
	const char *first = bytes;

	return !length || (!*first && !memcmp(first, first + 1, length - 1));
}

/* Something lies beyond the region: damage, unless the file has grown that far. */
static int beyond(const struct check *check, uint64_t offset)
{
	uint64_t end = check->file_size - check->file_size % check->heap.page_size;

	return offset < end ? -ERANGE : -EUCLEAN;
}

static int visit_tables(struct check *check, table_fn *visit)
{
	const struct heap *heap = &check->heap;
	uint32_t index = 0;
	int err = 0;

	while (!err && index < heap->nr_groups) {
		const struct heap_group group = otmi_group_at(index);
		uint64_t data = otmi_heap_next_data(heap, group.table);

		if (data >= heap->nr_pages)
			break;
		if (data > group.table) {
			index = otmi_groups_below(data);
			continue;
		}
		check->page = group.table;
		err = otmi_table_read(heap, &group, &check->table);
		if (!err && check->table.magic)
			err = visit(check, &group);
		index++;
	}
	return err;
}

static int gather_root(struct check *check, const struct heap_root *root)
{
	size_t i, length = strnlen(root->name, sizeof(root->name));

	if (!length || length > OTM_ROOT_NAME_MAX || !root->size ||
	    !is_zero(root->name + length, sizeof(root->name) - length))
		return -EUCLEAN;
	if (root->offset / check->heap.page_size >= check->heap.nr_pages)
		return beyond(check, root->offset);
	for (i = 0; i < check->nr_roots; i++)
		if (!strcmp(check->roots[i].name, root->name))
			return -EUCLEAN;
	check->roots[check->nr_roots++] = *root;
	return 0;
}

static int gather_notes(struct check *check, const struct heap_table *table)
{
	const struct heap *heap = &check->heap;
	struct heap_note *notes;
	struct heap_group home;
	uint32_t i;

	if (!table->nr_notes)
		return 0;
	notes = reallocarray(check->notes, check->nr_notes + table->nr_notes, sizeof(*notes));
	if (!notes)
		return -ENOMEM;
	check->notes = notes;
	for (i = 0; i < table->nr_notes; i++) {
		const struct heap_note *note = &table->notes[i];

		if (note->offset / heap->page_size >= heap->nr_pages)
			return beyond(check, note->offset);
		if (!otmi_group_of(note->offset / heap->page_size, &home))
			return -EUCLEAN;
		notes[check->nr_notes++] = *note;
	}
	return 0;
}

static int gather(struct check *check, const struct heap_group *group)
{
	const struct heap_table *table = &check->table;
	int err = 0;
	uint32_t i;

	if (!is_zero(table->reserved, sizeof(table->reserved)) ||
	    !is_zero(table->notes + table->nr_notes,
		     (TABLE_NOTES - table->nr_notes) * sizeof(*table->notes)) ||
	    !is_zero(table->roots + table->nr_roots,
		     (TABLE_ROOTS - table->nr_roots) * sizeof(*table->roots)) ||
	    !is_zero(table->states + group->nr_pages, GROUP_MAX_PAGES - group->nr_pages))
		return -EUCLEAN;
	check->usage.table_pages++;
	for (i = 0; !err && i < table->nr_roots; i++)
		err = gather_root(check, &table->roots[i]);
	return err ? err : gather_notes(check, table);
}

/* Pass the notes for pages before @page. Only one for a slab can have become void. */
static int pass_notes(struct check *check, uint64_t page)
{
	const struct heap *heap = &check->heap;

	for (; check->next_note < check->nr_notes; check->next_note++) {
		uint64_t offset = check->notes[check->next_note].offset;

		if (offset / heap->page_size >= page)
			break;
		if (!(offset % heap->page_size)) {
			check->page = offset / heap->page_size;
			return -EUCLEAN;
		}
	}
	return 0;
}

/* The next note, if it is for @page. */
static const struct heap_note *note_for(const struct check *check, uint64_t page)
{
	if (check->next_note == check->nr_notes ||
	    check->notes[check->next_note].offset / check->heap.page_size != page)
		return NULL;
	return &check->notes[check->next_note];
}

static int check_slab(struct check *check, uint64_t page, uint8_t state)
{
	const struct heap *heap = &check->heap;
	struct heap_slab *slab = check->slab;
	int err = otm_read_committed(heap->region, heap_offset(heap, page), slab, heap->page_size);
	const struct heap_note *note;
	struct heap_slots slots;
	uint32_t i, used = 0;
	bool agrees;

	if (err)
		return err;
	if (otmi_slab_check(heap, page, slab))
		return -EUCLEAN;
	slots = otmi_slab_slots(heap, slab->class);
	for (i = 0; i < slots.count; i++)
		used += !!slab->stamps[i];
	if (used != slab->used ||
	    (state != PAGE_FULL && (state != PAGE_ROOM + slab->class || used == slots.count)))
		return -EUCLEAN;

	/* Room that the table does not know of would be lost, but for a note. */
	agrees = state == PAGE_FULL ? used == slots.count : used > 0;
	if (!agrees && !note_for(check, page))
		return -EUCLEAN;
	for (; (note = note_for(check, page)); check->next_note++) {
		int slot = otmi_slab_slot(heap, slab, note->offset);
		bool current = note->stamp && note->serial == slab->serial;

		if (!(note->offset % heap->page_size) || (current && slot < 0))
			return -EUCLEAN;
		if (current && slab->stamps[slot] == note->stamp) {
			slab->stamps[slot] = 0;
			used--;
		}
	}
	check->usage.packed += used;
	check->usage.bytes += (uint64_t)used * slots.size;
	return 0;
}

static int begin_object(struct check *check, uint64_t page, uint8_t state)
{
	uint64_t offset = heap_offset(&check->heap, page);
	const struct heap_note *note = note_for(check, page);
	struct heap_tomb tomb;
	int err;

	check->head = page;
	check->root = NULL;
	check->dead = false;
	if (state == PAGE_ROOT) {
		if (check->next_root == check->nr_roots)
			return -EUCLEAN;
		check->root = &check->roots[check->next_root++];
		return check->root->offset == offset ? 0 : -EUCLEAN;
	}
	err = otm_read_committed(check->heap.region, offset, &tomb, sizeof(tomb));
	if (err)
		return err;
	check->dead = note && note->offset == offset;
	check->next_note += check->dead;
	return check->dead == heap_is_tomb(&tomb, offset) ? 0 : -EUCLEAN;
}

static int end_object(struct check *check)
{
	const struct heap *heap = &check->heap;
	uint64_t pages = check->next_page - check->head;

	if (check->root && (check->root->size - 1) / heap->page_size + 1 != pages)
		return -EUCLEAN;
	if (!check->dead) {
		check->usage.objects += !check->root;
		check->usage.bytes += heap_offset(heap, pages);
	}
	check->head = 0;
	return 0;
}

static int check_page(struct check *check, uint64_t page, uint8_t state)
{
	uint8_t kind = state & ~PAGE_MORE;
	int err;

	check->page = page;
	if (page >= check->heap.nr_pages)
		return beyond(check, heap_offset(&check->heap, page));
	if (check->head ? kind != PAGE_TAIL || page != check->next_page : kind == PAGE_TAIL)
		return -EUCLEAN;
	err = pass_notes(check, page);
	if (err)
		return err;
	check->usage.used_pages++;
	if (heap_is_slab(state))
		return check_slab(check, page, state);
	if (kind == PAGE_HEAD || kind == PAGE_ROOT)
		err = begin_object(check, page, kind);
	else if (kind != PAGE_TAIL)
		err = -EUCLEAN;
	check->next_page = page + 1;
	return err || state & PAGE_MORE ? err : end_object(check);
}

static int check_pages(struct check *check, const struct heap_group *group)
{
	int err = 0;
	uint32_t i;

	for (i = 0; !err && i < group->nr_pages; i++)
		if (check->table.states[i] != PAGE_FREE)
			err = check_page(check, group->first + i, check->table.states[i]);
	return err;
}

static int compare(uint64_t a, uint64_t b)
{
	return (a > b) - (a < b);
}

static int compare_notes(const void *a, const void *b)
{
	return compare(((const struct heap_note *)a)->offset, ((const struct heap_note *)b)->offset);
}

static int compare_roots(const void *a, const void *b)
{
	return compare(((const struct heap_root *)a)->offset, ((const struct heap_root *)b)->offset);
}

static int check_heap(struct check *check)
{
	const struct heap *heap = &check->heap;
	int err = visit_tables(check, gather);

	if (err)
		return err;
	if (check->nr_notes)
		qsort(check->notes, check->nr_notes, sizeof(*check->notes), compare_notes);
	qsort(check->roots, check->nr_roots, sizeof(*check->roots), compare_roots);
	err = visit_tables(check, check_pages) ?: pass_notes(check, heap->nr_pages);
	if (err)
		return err;
	if (check->head) {
		check->page = check->head;
		return -EUCLEAN;
	}
	if (check->next_root < check->nr_roots) {
		check->page = check->roots[check->next_root].offset / heap->page_size;
		return -EUCLEAN;
	}
	check->usage.roots = check->nr_roots;
	check->usage.parked = check->nr_notes;
	check->usage.free_pages = heap->nr_pages - heap->nr_groups - check->usage.used_pages;
	return 0;
}

static int check_snapshot(struct check *check)
{
	struct otm_region *region = check->heap.region;
	int err, begun = otm_snapshot_begin(region);
	struct stat st;

	if (begun && begun != -EBUSY)
		return begun;
	err = fstat(region->file, &st) ? -errno : 0;
	if (!err) {
		check->file_size = st.st_size;
		err = check->file_size < region->size ? -ENODATA : check_heap(check);
	}
	if (!begun)
		otm_snapshot_end(region);
	return err;
}

int otm_heap_check(struct otm_region *region, struct otm_heap_usage *usage)
{
	struct check *check = calloc(1, sizeof(*check));
	struct otm_heap_usage found = { 0 };
	int err;

	if (!check)
		return -ENOMEM;
	err = otmi_heap_open(&check->heap, region);
	if (!err) {
		check->slab = malloc(check->heap.page_size);
		err = check->slab ? check_snapshot(check) : -ENOMEM;
	}
	if (!err)
		found = check->usage;
	else if (err == -EUCLEAN)
		found.damage = heap_offset(&check->heap, check->page);
	free(check->slab);
	free(check->notes);
	free(check);
	/* Last, since a store to the region may jump. */
	if (usage)
		*usage = found;
	return err;
}
