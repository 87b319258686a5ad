/* SPDX-License-Identifier: MIT */
/*
 * The fixture of the suites on the bare uapi: a zeroed region with three plain participants
 * and an observer. A test fails if, once all is closed, the module has kept any memory.
 */
#ifndef RIG_SUITE_H
#define RIG_SUITE_H

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

#include <kselftest_harness.h>

#include "rig.h"

#define PAGES		64
#define HANG_SECONDS	120

static struct bare a, b, c, eye;
static int file;
static long memory_before;

static inline void cast_open(int region)
{
	file = region;
	MUST(!bare_open(&a, file, 0) && !bare_open(&b, file, 0) && !bare_open(&c, file, 0));
	MUST(!bare_open(&eye, file, OCTM_ATTACH_OBSERVER));
}

static inline void cast_detach(void)
{
	bare_close(&a);
	bare_close(&b);
	bare_close(&c);
	bare_close(&eye);
}

/* Move all four to another file. */
static inline void cast_move(int region)
{
	cast_detach();
	close(file);
	cast_open(region);
}

static inline void cast_set_up(void)
{
	memory_before = rig_total("memory");
	cast_open(bare_file(PAGES));
}

static inline void cast_tear_down(struct __test_metadata *_metadata)
{
	rig_restore();
	/* A failed test may have left threads in the mappings. */
	if (_metadata->exit_code)
		return;
	cast_detach();
	close(file);
	EXPECT_EQ(memory_before, rig_total("memory"));
}

#define RIG_FIXTURE(name)						\
	FIXTURE_SETUP(name) { cast_set_up(); }				\
	FIXTURE_TEARDOWN(name) { cast_tear_down(_metadata); }		\
	struct rig_##name

#define RIG_TEST(fixture, name) TEST_F_TIMEOUT(fixture, name, HANG_SECONDS)

#endif
