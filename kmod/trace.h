/* SPDX-License-Identifier: GPL-2.0 */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM octm

#if !defined(OCTM_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define OCTM_TRACE_H

#include <linux/tracepoint.h>

#include "../uapi/octm.h"

DECLARE_EVENT_CLASS(octm_txn,
	TP_PROTO(unsigned long ino, u64 txn),
	TP_ARGS(ino, txn),
	TP_STRUCT__entry(
		__field(unsigned long, ino)
		__field(u64, txn)
	),
	TP_fast_assign(
		__entry->ino = ino;
		__entry->txn = txn;
	),
	TP_printk("ino=%lu txn=%llu", __entry->ino, __entry->txn)
);

DEFINE_EVENT(octm_txn, octm_begin, TP_PROTO(unsigned long ino, u64 txn), TP_ARGS(ino, txn));
DEFINE_EVENT(octm_txn, octm_vote, TP_PROTO(unsigned long ino, u64 txn), TP_ARGS(ino, txn));
DEFINE_EVENT(octm_txn, octm_commit, TP_PROTO(unsigned long ino, u64 txn), TP_ARGS(ino, txn));
DEFINE_EVENT(octm_txn, octm_restart, TP_PROTO(unsigned long ino, u64 txn), TP_ARGS(ino, txn));

/* A join by id has the page -1. */
DECLARE_EVENT_CLASS(octm_page,
	TP_PROTO(unsigned long ino, u64 txn, s32 page),
	TP_ARGS(ino, txn, page),
	TP_STRUCT__entry(
		__field(unsigned long, ino)
		__field(u64, txn)
		__field(s32, page)
	),
	TP_fast_assign(
		__entry->ino = ino;
		__entry->txn = txn;
		__entry->page = page;
	),
	TP_printk("ino=%lu txn=%llu page=%d", __entry->ino, __entry->txn, __entry->page)
);

DEFINE_EVENT(octm_page, octm_claim,
	TP_PROTO(unsigned long ino, u64 txn, s32 page), TP_ARGS(ino, txn, page));
DEFINE_EVENT(octm_page, octm_join,
	TP_PROTO(unsigned long ino, u64 txn, s32 page), TP_ARGS(ino, txn, page));

TRACE_EVENT(octm_merge,
	TP_PROTO(unsigned long ino, u64 txn, u64 merged, s32 page),
	TP_ARGS(ino, txn, merged, page),
	TP_STRUCT__entry(
		__field(unsigned long, ino)
		__field(u64, txn)
		__field(u64, merged)
		__field(s32, page)
	),
	TP_fast_assign(
		__entry->ino = ino;
		__entry->txn = txn;
		__entry->merged = merged;
		__entry->page = page;
	),
	TP_printk("ino=%lu txn=%llu merged=%llu page=%d", __entry->ino, __entry->txn,
		  __entry->merged, __entry->page)
);

TRACE_DEFINE_ENUM(OCTM_CAUSE_MEMBER);
TRACE_DEFINE_ENUM(OCTM_CAUSE_DIED);
TRACE_DEFINE_ENUM(OCTM_CAUSE_DEADLINE);
TRACE_DEFINE_ENUM(OCTM_CAUSE_OPERATOR);
TRACE_DEFINE_ENUM(OCTM_CAUSE_ERROR);

TRACE_EVENT(octm_abort,
	TP_PROTO(unsigned long ino, u64 txn, u32 cause, u64 value),
	TP_ARGS(ino, txn, cause, value),
	TP_STRUCT__entry(
		__field(unsigned long, ino)
		__field(u64, txn)
		__field(u64, value)
		__field(u32, cause)
	),
	TP_fast_assign(
		__entry->ino = ino;
		__entry->txn = txn;
		__entry->value = value;
		__entry->cause = cause;
	),
	TP_printk("ino=%lu txn=%llu cause=%s value=%llu", __entry->ino, __entry->txn,
		  __print_symbolic(__entry->cause,
				   { OCTM_CAUSE_MEMBER, "member" },
				   { OCTM_CAUSE_DIED, "died" },
				   { OCTM_CAUSE_DEADLINE, "deadline" },
				   { OCTM_CAUSE_OPERATOR, "operator" },
				   { OCTM_CAUSE_ERROR, "error" }),
		  __entry->value)
);

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#undef TRACE_INCLUDE_FILE
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
