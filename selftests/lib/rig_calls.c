// SPDX-License-Identifier: MIT

#include "rig_calls.h"

#define CALL(name, right, arg) { #name, OCTM_IOC_##name, right, arg }
#define ARG(type, ...) (&(const struct octm_##type){ __VA_ARGS__ })

const struct rig_call rig_calls[] = {
	CALL(INFO, RIG_ANYONE, NULL),
	CALL(ATTACH, RIG_ANYONE, ARG(attach, .fd = -1)),
	CALL(STATUS, RIG_ATTACHED, NULL),
	CALL(MODE, RIG_WRITER, ARG(mode, .join = OCTM_MODE_JOIN)),
	CALL(BEGIN, RIG_WRITER, ARG(begin, .flags = 0)),
	CALL(JOIN, RIG_WRITER, ARG(join, .offset = 20000)),
	CALL(VOTE, RIG_WRITER, ARG(vote, .flags = 0)),
	CALL(ABORT, RIG_WRITER, ARG(abort, .cause = OCTM_CAUSE_MEMBER)),
	CALL(WAIT, RIG_WRITER, ARG(wait, .deadline = 1)),
	CALL(ACK, RIG_WRITER, NULL),
	CALL(LEAVE, RIG_WRITER, NULL),
	CALL(RELEASE, RIG_WRITER, ARG(release, .txn = 0)),
	CALL(BLOCK_BEGIN, RIG_WRITER, ARG(block_begin, .flags = 0)),
	CALL(BLOCK_END, RIG_WRITER, NULL),
	CALL(BLOCK_CANCEL, RIG_WRITER, NULL),
	CALL(BLOCK_RETRY, RIG_WRITER, ARG(block_begin, .flags = OCTM_RETRY_UNTIL_COMMIT)),
	CALL(BRANCH, RIG_WRITER, ARG(branch, .op = OCTM_BRANCH_BEGIN)),
	CALL(HOLD, RIG_WRITER, ARG(hold, .offset = 20000, .flags = OCTM_HOLD_NOWAIT)),
	CALL(READ, RIG_ATTACHED, ARG(read, .length = 0)),
	CALL(SNAPSHOT_BEGIN, RIG_ATTACHED, NULL),
	CALL(SNAPSHOT_END, RIG_ATTACHED, NULL),
	CALL(LIST, RIG_ATTACHED, ARG(list, .txn = 0)),
	CALL(STATS, RIG_ATTACHED, NULL),
	CALL(SUBSCRIBE, RIG_ATTACHED, NULL),
	CALL(PROBE, RIG_WRITER, ARG(probe, .id = 0)),
	CALL(ATTEND, RIG_WRITER, NULL),
};

const size_t rig_nr_calls = sizeof(rig_calls) / sizeof(*rig_calls);
