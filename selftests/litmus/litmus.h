/* SPDX-License-Identifier: MIT */
/* octm-litmus replays fixed interleavings; Documentation/testing.md has the format. */
#ifndef LITMUS_H
#define LITMUS_H

#include <stddef.h>

#include "bare.h"

#define REGION_PAGES	4096
#define MAX_ACCESSES	64
#define RESULT_SIZE	(MAX_ACCESSES * 21 + 1)
#define NR_NAMES	26

enum verb {
	VERB_BEGIN, VERB_READ, VERB_WRITE, VERB_ISOLATED, VERB_ATTEMPT, VERB_VOTE, VERB_ABORT,
	VERB_ACK, VERB_KILL, VERB_LEAVE, VERB_STATUS, VERB_WITH, VERB_HEAP,
};

struct access {
	uint64_t page;
	int64_t value;
	bool store;
};

struct step {
	enum verb verb;
	int process, other;		/* 0 for A, and so on */
	int64_t value;			/* of an abort */
	size_t nr_accesses;
	struct access accesses[MAX_ACCESSES];
	char expected[RESULT_SIZE];
};

/* parse.c: 1 for a step, 0 for a line without one, or -1 with *@why set. Cuts up @line. */
int parse_step(char *line, struct step *step, const char **why);

/* cast.c: the processes of one script, on a region of their own. */
struct actor {
	pid_t pid;			/* 0 until it is needed */
	int socket;
};

struct cast {
	int file;
	struct bare observer;
	struct actor actors[NR_NAMES];
};

int cast_open(struct cast *cast);
void cast_perform(struct cast *cast, const struct step *step, char result[RESULT_SIZE]);
void cast_close(struct cast *cast);

/* actor.c: one process's side of a step. For VERB_WITH the result is its transaction's id. */
void actor_perform(const struct bare *self, const struct step *step, char result[RESULT_SIZE]);

#endif
