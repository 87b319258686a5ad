// SPDX-License-Identifier: MIT
/*
 * Named roots.
 *
 * A root never changes, so a peek and a committed read find it and claim nothing.
 * A new one goes in any table that is not claimed. Its creator stores the name there
 * first and peeks at the other tables afterwards, so of two who race for one name at
 * least one sees the other. That one touches the rival's table; the rules do the rest.
 */

#include <string.h>

#include "heap.h"

struct request {
	struct heap heap;
	struct heap_root root;		/* the name asked for; the rest once it is found */
	uint64_t new_size;		/* 0 to create nothing */
	uint64_t *offset, *size;
};

/* The count is not used, because a peek may see a table half written. */
static const struct heap_root *root_in(const struct heap_root *roots, const char *name)
{
	uint32_t i;

	for (i = 0; i < TABLE_ROOTS; i++)
		if (!memcmp(roots[i].name, name, sizeof(roots[i].name)))
			return &roots[i];
	return NULL;
}

static int find_in(struct request *request, const struct heap_table *table)
{
	const struct heap_root *root = root_in(table->roots, request->root.name);
	const struct heap *heap = &request->heap;
	struct heap_group group;

	if (!root)
		return -ENOENT;
	if (root - table->roots >= (ptrdiff_t)table->nr_roots || !root->size ||
	    root->offset % heap->page_size || root->offset >= OCTM_MAX_SIZE ||
	    root->size > OCTM_MAX_SIZE || !otmi_group_of(root->offset / heap->page_size, &group))
		return -EUCLEAN;
	if (root->offset + root->size > heap_offset(heap, heap->nr_pages))
		return -ERANGE;
	request->root = *root;
	return 0;
}

static int find_committed_in(struct request *request, const struct heap_group *group)
{
	struct heap_table copy;

	return otmi_table_read(&request->heap, group, &copy) ?: find_in(request, &copy);
}

/* 0 if the table has the name now, committed or not. -ENODATA if it is unused. */
static int peek_in(const struct request *request, const struct heap_group *group)
{
	const struct heap *heap = &request->heap;
	struct heap_table copy;
	int err = otmi_heap_peek(heap, heap_offset(heap, group->table), &copy, sizeof(copy));

	if (err || root_in(copy.roots, request->root.name))
		return err;
	if (!otmi_table_check(heap, group->index, &copy))
		return copy.magic ? -ENOENT : -ENODATA;
	/* It is damaged, or else it was caught being written for the first time. */
	err = group->index < heap->nr_groups ? otmi_table_read(heap, group, &copy) : 0;
	return err ? err : -ENOENT;
}

/* A peek has seen the name in this table. */
static int confirm(struct request *request, const struct heap_group *group)
{
	const struct heap *heap = &request->heap;
	const struct heap_table *table;
	int err;

	if (group->index >= heap->nr_groups)
		return -ERANGE;
	err = find_committed_in(request, group);
	if (err != -ENOENT || !heap->base)
		return err;
	err = otmi_heap_touch(heap, group->table, 0);
	if (err == -EBUSY) {
		/* Merge only if the claim is still that of the name's creator. */
		err = find_committed_in(request, group);
		if (err != -ENOENT)
			return err;
		err = peek_in(request, group);
	}
	if (err)
		return err == -ENODATA ? -ENOENT : err;
	table = heap_page(heap, group->table);
	return otmi_table_check(heap, group->index, table) ?: find_in(request, table);
}

/* Search every table but @own, also where the file has grown past this handle's region. */
static int find(struct request *request, uint32_t own)
{
	const uint64_t last = otmi_group_at(ROOT_GROUPS - 1).table;
	uint64_t data = 0;
	uint32_t i;

	for (i = 0; i < ROOT_GROUPS && data <= last; i++) {
		const struct heap_group group = otmi_group_at(i);
		int err;

		if (i == own || group.table < data)
			continue;
		err = peek_in(request, &group) ?: confirm(request, &group);
		if (err == -ENODATA)
			data = otmi_heap_next_data(&request->heap, group.table + 1);
		else if (err != -ENOENT)
			return err;
	}
	return -ENOENT;
}

/* Touch a table that has room for a root. */
static int choose_table(const struct heap *heap, struct heap_group *group)
{
	int err, failure = -ENOSPC;
	struct heap_table copy;
	uint32_t i;

	for (i = 0; i < ROOT_GROUPS && i < heap->nr_groups; i++) {
		const struct heap_table *table;

		*group = otmi_group_at(i);
		table = heap_page(heap, group->table);
		err = otmi_table_read(heap, group, &copy);
		if (!err && copy.nr_roots == TABLE_ROOTS)
			continue;
		if (!err)
			err = otmi_table_touch(heap, group, 0);
		if (err == -EBUSY)
			failure = err;
		else if (err || table->nr_roots < TABLE_ROOTS)
			return err;
	}
	return failure;
}

/* Returns 1, or 0 if somebody else got there first. */
static int create(struct request *request)
{
	const struct heap *heap = &request->heap;
	struct heap_table *table;
	struct heap_group group;
	struct heap_root *root;
	int err = choose_table(heap, &group);

	if (err)
		return err;
	table = otmi_table_edit(heap, &group);
	err = find_in(request, table);
	if (err != -ENOENT)
		return err;

	root = &table->roots[table->nr_roots];
	memcpy(root->name, request->root.name, sizeof(root->name));
	__atomic_thread_fence(__ATOMIC_SEQ_CST);
	err = find(request, group.index);
	if (err == -ENOENT) {
		err = otmi_heap_alloc(heap, request->new_size, CLASS_PAGES, PAGE_ROOT,
				      &root->offset);
		if (!err) {
			root->size = request->new_size;
			table->nr_roots++;
			request->root = *root;
			return 1;
		}
	}
	memset(root, 0, sizeof(*root));
	return err;
}

static int root_body(struct otm_region *region, void *arg)
{
	struct request *request = arg;
	int ret = find(request, ROOT_GROUPS);

	(void)region;
	if (ret == -ENOENT && request->new_size)
		ret = create(request);
	if (ret < 0)
		return ret;
	if (request->new_size && request->new_size != request->root.size)
		return -EEXIST;
	*request->offset = request->root.offset;
	if (request->size)
		*request->size = request->root.size;
	return ret;
}

static int run(struct otm_region *region, const char *name, struct request *request)
{
	size_t length = name ? strnlen(name, OTM_ROOT_NAME_MAX + 1) : 0;
	int err;

	if (!length || !request->offset)
		return -EINVAL;
	if (length > OTM_ROOT_NAME_MAX)
		return -ENAMETOOLONG;
	memcpy(request->root.name, name, length);
	err = otmi_heap_open(&request->heap, region);
	if (err)
		return err;
	if (!request->heap.base && !request->new_size)
		return root_body(region, request);
	return otm_isolated(region, root_body, request);
}

int otm_root(struct otm_region *region, const char *name, uint64_t size, uint64_t *offset)
{
	struct request request = { .new_size = size };

	request.offset = offset;
	return size ? run(region, name, &request) : -EINVAL;
}

int otm_root_find(struct otm_region *region, const char *name, uint64_t *offset, uint64_t *size)
{
	struct request request = { 0 };

	request.offset = offset;
	request.size = size;
	return run(region, name, &request);
}
