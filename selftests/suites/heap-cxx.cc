// SPDX-License-Identifier: MIT
// Typed offsets in C++, with the explicit calls.

#include <cstdio>
#include <sys/mman.h>

#include <otm/ref.hpp>

namespace
{
struct node {
	otm::ref<node> next;
	long value;
};

int count, failures;

void check(const char *name, bool passed)
{
	std::printf("%sok %d %s\n", passed ? "" : "not ", ++count, name);
	failures += !passed;
}

int push(otm_region *region, otm::ref<node> list, long value)
{
	otm::ref<node> fresh;
	node head;
	int err = list.read(region, head);

	if (!err)
		err = fresh.alloc(region, OTM_PACKED);
	if (!err)
		err = fresh.write(region, node{ head.next, value });
	return err ? err : list.write(region, node{ fresh, 0 });
}
}

int main()
{
	otm::ref<node> list{}, null{};
	otm_region *region;
	otm_heap_usage usage;
	node head{}, first{};

	static_assert(sizeof(list) == 8, "only the offset is stored");
	std::puts("TAP version 13\n1..6");
	if (otm_open_fd(memfd_create("heap", 0), 1 << 20, OTM_CREATE, &region))
		return 1;
	check("a root is created once", list.root(region, "list") == 1 &&
					list.root(region, "list") == 0);
	check("a push commits", !otm_begin(region, nullptr) && !push(region, list, 1) &&
				!otm_commit(region));
	check("a push is rolled back", !otm_begin(region, nullptr) && !push(region, list, 2) &&
				       !otm_rollback(region, 0));
	check("the first remains", !list.read(region, head) && !head.next.read(region, first) &&
				   first.value == 1 && !first.next);
	check("it is freed", !head.next.free(region) && !otm_heap_check(region, &usage) &&
			     usage.packed == 0);
	check("a null offset is refused", null.read(region, head) == -EINVAL &&
					  null.write(region, head) == -EINVAL);
	return failures != 0;
}
