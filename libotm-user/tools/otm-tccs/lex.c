// SPDX-License-Identifier: MIT
/* Tokens, in ASCII or in the paper's symbols. */

#include <stdarg.h>
#include <string.h>

#include "syntax.h"

#define ARRAY_SIZE(array) (sizeof(array) / sizeof(*(array)))

/* The first spelling that fits wins. */
static const struct {
	uint32_t first, second;
	int token;
	const char *text;
} symbols[] = {
	{ '[', '[', TCCS_TOKEN_OPEN, "[[" },
	{ ']', ']', TCCS_TOKEN_CLOSE, "]]" },
	{ '|', '>', TCCS_TOKEN_ELSE, "|>" },
	{ U'⟦', 0, TCCS_TOKEN_OPEN, "[[" },
	{ U'⟧', 0, TCCS_TOKEN_CLOSE, "]]" },
	{ U'▶', 0, TCCS_TOKEN_ELSE, "|>" },
	{ U'►', 0, TCCS_TOKEN_ELSE, "|>" },
	{ U'▷', 0, TCCS_TOKEN_ELSE, "|>" },
	{ U'⊳', 0, TCCS_TOKEN_ELSE, "|>" },
	{ U'τ', 0, TCCS_TOKEN_TAU, "tau" },
	{ U'𝜏', 0, TCCS_TOKEN_TAU, "tau" },
	{ U'μ', 0, TCCS_TOKEN_REC, "rec" },
	{ U'𝜇', 0, TCCS_TOKEN_REC, "rec" },
	{ 0xb5, 0, TCCS_TOKEN_REC, "rec" },	/* the micro sign */
	{ U'∣', 0, '|', "|" },
	{ U'∖', 0, '\\', "\\" },
};

bool tccs_fail(struct tccs_error *error, struct tccs_place place, const char *format, ...)
{
	va_list args;

	if (error->place.line)
		return false;
	error->place = place;
	va_start(args, format);
	vsnprintf(error->text, sizeof(error->text), format, args);
	va_end(args);
	return false;
}

static void advance(struct tccs_lexer *lexer)
{
	lexer->next_place.column++;
	if (*lexer->next++ == '\n')
		lexer->next_place = (struct tccs_place){ lexer->next_place.line + 1, 1 };
}

/* With the no-break and zero-width spaces, and the selector that may follow a triangle. */
static bool is_blank(uint32_t c)
{
	return c == ' ' || (c >= '\t' && c <= '\f') || c == 0xa0 || (c >= 0x2000 && c <= 0x200b) ||
	       c == 0x202f || c == 0x3000 || c == 0xfe0e || c == 0xfe0f;
}

/* Before a name: an apostrophe, as typed or as an editor curls it, or a spacing bar. */
static bool is_output_mark(uint32_t c)
{
	return c == '\'' || c == U'‘' || c == U'’' || c == U'¯' || c == U'‾';
}

static bool is_combining_bar(uint32_t c)
{
	return c == 0x304 || c == 0x305;
}

/* The letter under a precomposed bar, or 0. */
static char unbar(uint32_t c)
{
	static const uint32_t barred[] = U"āēḡīōūȳ";
	size_t i;

	for (i = 0; barred[i]; i++)
		if (barred[i] == c)
			return "aegiouy"[i];
	return 0;
}

static bool is_capital(uint32_t c)
{
	return c >= 'A' && c <= 'Z';
}

static bool starts_name(uint32_t c)
{
	return (c >= 'a' && c <= 'z') || is_capital(c) || unbar(c);
}

static bool continues_name(uint32_t c)
{
	return starts_name(c) || (c >= '0' && c <= '9') || c == '_' || is_combining_bar(c);
}

static int refuse(struct tccs_lexer *lexer, const char *why)
{
	tccs_fail(lexer->error, lexer->place, "%s", why);
	return TCCS_TOKEN_ERROR;
}

static int classify(const char *name)
{
	if (!strcmp(name, "tau"))
		return TCCS_TOKEN_TAU;
	if (!strcmp(name, "co"))
		return TCCS_TOKEN_CO;
	if (!strcmp(name, "rec"))
		return TCCS_TOKEN_REC;
	return is_capital(name[0]) ? TCCS_TOKEN_VARIABLE : TCCS_TOKEN_INPUT;
}

/* A bar over any of its letters makes a name an output. */
static int lex_name(struct tccs_lexer *lexer, bool marked)
{
	bool barred = false;
	size_t length = 0;

	if (!starts_name(*lexer->next))
		return refuse(lexer, "a channel's name must follow the mark of an output");
	for (; continues_name(*lexer->next); advance(lexer)) {
		uint32_t c = *lexer->next;

		barred |= is_combining_bar(c) || unbar(c);
		if (is_combining_bar(c))
			continue;
		if (length == TCCS_MAX_NAME) {
			tccs_fail(lexer->error, lexer->place, "a name has at most %d characters",
				  TCCS_MAX_NAME);
			return TCCS_TOKEN_ERROR;
		}
		lexer->text[length++] = (char)(unbar(c) ? (uint32_t)unbar(c) : c);
	}
	if (marked && barred)
		return refuse(lexer, "an output takes an apostrophe or a bar, not both");
	if (!marked && !barred)
		return classify(lexer->text);
	if (classify(lexer->text) != TCCS_TOKEN_INPUT)
		return refuse(lexer,
			      "an output needs a channel: a lower-case name, not tau, co or rec");
	return TCCS_TOKEN_OUTPUT;
}

static int lex_stranger(struct tccs_lexer *lexer, uint32_t c)
{
	if (c == TCCS_BAD_CHAR)
		return refuse(lexer, "these bytes are not UTF-8 or UTF-16; save the file as one of them");
	if (c == '[' || c == ']')
		return refuse(lexer, "a single bracket; a transaction is written [[ P |> Q ]]");
	if (c > ' ' && c < 0x7f)
		tccs_fail(lexer->error, lexer->place, "unexpected character '%c'", (char)c);
	else
		tccs_fail(lexer->error, lexer->place, "unexpected character U+%04X", c);
	return TCCS_TOKEN_ERROR;
}

static int lex_token(struct tccs_lexer *lexer)
{
	uint32_t c = *lexer->next;
	size_t i;

	if (c == TCCS_END_CHAR)
		return TCCS_TOKEN_END;
	if (starts_name(c))
		return lex_name(lexer, false);
	advance(lexer);
	if (is_output_mark(c))
		return lex_name(lexer, true);
	for (i = 0; i < ARRAY_SIZE(symbols); i++) {
		if (symbols[i].first != c || (symbols[i].second && symbols[i].second != *lexer->next))
			continue;
		if (symbols[i].second)
			advance(lexer);
		snprintf(lexer->text, sizeof(lexer->text), "%s", symbols[i].text);
		return symbols[i].token;
	}
	if (!c || c > 0x7f || !strchr("0.|+\\{},()", (int)c))
		return lex_stranger(lexer, c);
	lexer->text[0] = (char)c;
	return (int)c;
}

void tccs_lex(struct tccs_lexer *lexer)
{
	bool comment = false;

	for (; *lexer->next != TCCS_END_CHAR; advance(lexer)) {
		comment = *lexer->next == '#' || (comment && *lexer->next != '\n');
		if (!comment && !is_blank(*lexer->next))
			break;
	}
	memset(lexer->text, 0, sizeof(lexer->text));
	lexer->place = lexer->next_place;
	lexer->token = lex_token(lexer);
}
