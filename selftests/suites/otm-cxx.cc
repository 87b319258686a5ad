// SPDX-License-Identifier: MIT
// From C++, the explicit calls let every destructor run. The harness is for C alone.

#include <cerrno>
#include <cstdio>
#include <system_error>
#include <sys/mman.h>

#include <otm.h>

namespace {

otm_region *region, *rival;
int alive;

struct counted {
	counted() { alive++; }
	~counted() { alive--; }
};

void check(int err)
{
	if (err < 0)
		throw std::system_error(-err, std::generic_category());
}

// Rolls back unless it has been committed.
struct transaction {
	transaction() { check(otm_begin(region, nullptr)); }
	~transaction() { otm_rollback(region, 1); }
};

void put(otm_region *handle, int64_t value)
{
	const counted frame;

	check(otm_write(handle, 0, &value, sizeof(value)));
}

// Does @work throw @error, leaving no object alive, a plain thread, and @value in the region?
bool unwinds(void (*work)(), int error, int64_t value)
{
	int64_t seen = -1;
	int thrown = 0;

	try {
		const counted frame;

		work();
	} catch (const std::system_error &caught) {
		thrown = caught.code().value();
	}
	return thrown == error && !alive && otm_state(region) == OTM_PLAIN &&
	       !otm_read(region, 0, &seen, sizeof(seen)) && seen == value;
}

void commit()
{
	const transaction open;

	put(region, 1);
	check(otm_commit(region));
}

void throw_midway()
{
	const transaction open;

	put(region, 2);
	check(-EIO);
}

void be_vetoed()
{
	const transaction open;

	put(region, 3);
	put(rival, 4);
	check(otm_rollback(rival, 0));
	put(region, 5);
}

void lose_a_conflict()
{
	struct block {
		block() { check(otm_block_begin(region, nullptr)); }
		~block() { otm_block_cancel(region); }
	};

	check(otm_block_begin(rival, nullptr));
	const block younger;

	put(region, 6);
	put(rival, 7);
	check(otm_block_end(rival));
	put(region, 8);
}

} // namespace

int main()
{
	const struct {
		const char *name;
		void (*work)();
		int error;
		int64_t value;
	} tests[] = {
		{ "a commit stands", commit, 0, 1 },
		{ "an exception rolls back", throw_midway, EIO, 1 },
		{ "another's abort runs the destructors", be_vetoed, ECANCELED, 1 },
		{ "a lost conflict runs the destructors", lose_a_conflict, EAGAIN, 7 },
	};
	int file = memfd_create("cxx", 0), number = 0, status = 0;

	std::printf("TAP version 13\n1..%zu\n", sizeof(tests) / sizeof(tests[0]));
	if (otm_open_fd(file, 4096, OTM_CREATE, &region) || otm_open_fd(file, 0, 0, &rival)) {
		std::printf("Bail out! %s\n", otm_open_error());
		return 1;
	}
	for (const auto &test : tests) {
		bool passed = unwinds(test.work, test.error, test.value);

		std::printf("%sok %d %s\n", passed ? "" : "not ", ++number, test.name);
		status |= !passed;
	}
	return status;
}
