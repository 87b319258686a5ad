/* SPDX-License-Identifier: MIT */
/* The engine, which runs a term on /dev/octm. A program has one; its failures exit. */
#ifndef TCCS_ENGINE_H
#define TCCS_ENGINE_H

#include <otm.h>
#include <stdint.h>

#include "term.h"

#define TCCS_DATA_SIZE		(1U << 20)	/* the region's first bytes, left to the actions */
#define TCCS_DEFAULT_STEPS	10000

enum tccs_pace {
	TCCS_TURNS,	/* one move at a time, all drawn from the seed */
	TCCS_RACE,	/* moves race each other, and the aborts that the seed draws */
	TCCS_FREE,	/* moves race, and a transaction aborts only once nothing can move */
};

enum tccs_report {
	TCCS_REPORT_SYNC,	/* on the named channel */
	TCCS_REPORT_JOIN,	/* that synchronisation has drawn a plain process in */
	TCCS_REPORT_SETTLED,	/* everyone sleeps */
};

struct tccs_config {
	const struct tccs_term *terms;
	unsigned int root;
	enum tccs_pace pace;
	uint64_t max_steps;	/* moves in one run */
	/* If not NULL, it is called by one thread at a time. @txn is 0 outside a transaction. */
	void (*report)(enum tccs_report what, const char *channel, uint64_t txn);
};

extern struct otm_region *tccs_region;

void tccs_start(const struct tccs_config *config);

/* Run the term and print its outcome. Returns 0, or TCCS_BOUND_REACHED after a message. */
int tccs_run(uint64_t seed);

#endif
