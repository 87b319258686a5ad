/* SPDX-License-Identifier: MIT */
/*
 * The paper's transactional RPC, with a slot for each call where it has one pair of
 * MVars. Servers sleep on the side with the requests and clients on the one with the
 * answers, so a call wakes each of them once.
 */
#ifndef OTM_SYNC_RPC_H
#define OTM_SYNC_RPC_H

#include "slots.h"

enum otmi_rpc_state {
	OTMI_RPC_POSTED		= 1,	/* side 0 */
	OTMI_RPC_ATTENDED	= 2,	/* side 0: posted by a primary that is waiting for it */
	OTMI_RPC_TAKEN		= 3,	/* side 0, and side 1 if the client must watch the server */
	OTMI_RPC_ANSWERED	= 4,	/* side 1 */
};

extern const struct otmi_kind otmi_rpc_kind;

#endif
