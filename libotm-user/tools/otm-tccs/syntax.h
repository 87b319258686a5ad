/* SPDX-License-Identifier: MIT */
/* From the bytes of a file to a well-formed term, and back to text. */
#ifndef TCCS_SYNTAX_H
#define TCCS_SYNTAX_H

#include <stdint.h>
#include <stdio.h>

#include "term.h"

#define TCCS_MAX_BYTES		(1 << 20)
#define TCCS_MAX_TERMS		65536
#define TCCS_MAX_NESTING	1000
#define TCCS_MAX_NAME		64

/* Both count from 1; a column counts code points. */
struct tccs_place {
	unsigned int line;
	unsigned int column;
};

struct tccs_error {
	struct tccs_place place;	/* line 0: there is none */
	char text[256];
};

struct tccs_program {
	struct tccs_term *terms;
	struct tccs_place *places;	/* of each term */
	unsigned int count;
	unsigned int root;
	struct tccs_error error;
	struct tccs_error warning;	/* the first */
};

/* Stands for bytes that encode no character. */
#define TCCS_BAD_CHAR	UINT32_C(0xffffffff)
#define TCCS_END_CHAR	UINT32_C(0xfffffffe)

/* The code points of UTF-8, -16 or -32, then TCCS_END_CHAR. Every line ends in one '\n'. */
uint32_t *tccs_decode(const uint8_t *bytes, size_t size);

/* Each mark of one character stands for itself. */
enum tccs_token {
	TCCS_TOKEN_END = 256,
	TCCS_TOKEN_ERROR,
	TCCS_TOKEN_INPUT,
	TCCS_TOKEN_OUTPUT,
	TCCS_TOKEN_VARIABLE,
	TCCS_TOKEN_TAU,
	TCCS_TOKEN_CO,
	TCCS_TOKEN_REC,
	TCCS_TOKEN_OPEN,	/* [[ */
	TCCS_TOKEN_ELSE,	/* |> */
	TCCS_TOKEN_CLOSE,	/* ]] */
};

struct tccs_lexer {
	const uint32_t *next;
	struct tccs_place next_place;
	struct tccs_error *error;
	/* The current token. */
	int token;
	struct tccs_place place;
	char text[TCCS_MAX_NAME + 1];
};

void tccs_lex(struct tccs_lexer *lexer);

/* Record an error, unless there is one already. Returns false. */
__attribute__((format(printf, 3, 4)))
bool tccs_fail(struct tccs_error *error, struct tccs_place place, const char *format, ...);

/* These return false, with program->error set. Free the program either way. */
bool tccs_parse(struct tccs_program *program, const uint8_t *bytes, size_t size);
bool tccs_type_check(struct tccs_program *program);
void tccs_program_free(struct tccs_program *program);

/* A term in ASCII, cut short with "..." if it does not fit in @size, which is at least 4. */
void tccs_format(const struct tccs_term *terms, unsigned int index, char *text, size_t size);

#endif
