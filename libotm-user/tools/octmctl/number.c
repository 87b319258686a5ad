// SPDX-License-Identifier: MIT
/* Numbers as people type them. Nothing is rounded, wrapped or guessed. */

#include <ctype.h>
#include <string.h>
#include <strings.h>

#include "octmctl.h"

#define BLANKS " \t\r\n"

/* [SIGN] DIGITS [. DIGITS] [UNIT], or [SIGN] 0x DIGITS. */
struct number {
	const char *what, *text;
	uint64_t whole;
	uint64_t numerator, denominator;	/* of the fraction */
	bool negative, hex, has_point;
	char unit[8];
};

static void __attribute__((noreturn)) refuse(const struct number *number, const char *why)
{
	die(STATUS_USAGE, "%s '%s' %s", number->what, number->text, why);
}

static const char *scan_digits(const struct number *number, const char *at, unsigned int base,
			       uint64_t *value)
{
	for (; base == 16 ? isxdigit((unsigned char)*at) : isdigit((unsigned char)*at); at++) {
		unsigned int digit = *at <= '9' ? *at - '0' : tolower(*at) - 'a' + 10;

		if (__builtin_mul_overflow(*value, base, value) ||
		    __builtin_add_overflow(*value, digit, value))
			refuse(number, "is out of range");
	}
	return at;
}

static const char *scan_fraction(struct number *number, const char *at)
{
	size_t digits = strspn(at, "0123456789");

	if (!digits)
		refuse(number, "is not a number");
	if (digits > 18)
		refuse(number, "has too many decimals");
	number->has_point = true;
	while (digits--)
		number->denominator *= 10;
	return scan_digits(number, at, 10, &number->numerator);
}

static struct number scan(const char *what, const char *text)
{
	struct number number = { .what = what, .text = text, .denominator = 1 };
	const char *at = text + strspn(text, BLANKS), *digits;
	size_t length;

	number.negative = *at == '-';
	at += *at == '-' || *at == '+';
	number.hex = !strncasecmp(at, "0x", 2);
	digits = number.hex ? at + 2 : at;
	at = scan_digits(&number, digits, number.hex ? 16 : 10, &number.whole);
	if (*at == '.' && !number.hex)
		at = scan_fraction(&number, at + 1);
	if (at == digits)
		refuse(&number, "is not a number");
	if (*at == ',')
		refuse(&number, "is ambiguous: a comma may group digits or start decimals");

	at += strspn(at, BLANKS);
	length = strcspn(at, BLANKS);
	if (length >= sizeof(number.unit) || at[length + strspn(at + length, BLANKS)] ||
	    (length && number.hex) || strpbrk(at, "0123456789."))
		refuse(&number, "is not a number");
	memcpy(number.unit, at, length);
	return number;
}

static uint64_t gcd(uint64_t a, uint64_t b)
{
	while (b) {
		uint64_t rest = a % b;

		a = b;
		b = rest;
	}
	return a;
}

/* The magnitude times @unit, exactly. */
static uint64_t scale(const struct number *number, uint64_t unit)
{
	uint64_t common = gcd(unit, number->denominator);
	uint64_t step = number->denominator / common;
	uint64_t result;

	/* NOLINTNEXTLINE(clang-analyzer-core.DivideZero): a divisor of a power of ten */
	if (number->numerator % step)
		refuse(number, "does not come to a whole number");
	if (__builtin_mul_overflow(number->whole, unit, &result) ||
	    __builtin_add_overflow(result, number->numerator / step * (unit / common), &result))
		refuse(number, "is out of range");
	return result;
}

static uint64_t scale_binary(const struct number *number)
{
	static const char prefixes[] = "kmgt";
	const char *unit = number->unit, *prefix;

	if (!*unit || !strcmp(unit, "B")) {
		/* To some 1.000 is a thousand. */
		if (number->has_point)
			refuse(number, "has a point but no unit; write a whole number");
		return number->whole;
	}
	prefix = strchr(prefixes, tolower((unsigned char)*unit));
	if (prefix && !strcasecmp(unit + 1, "b"))
		refuse(number, "is ambiguous: 1000s or 1024s? Write k, M, G, T or KiB, MiB, ...");
	if (!prefix || strncasecmp(unit + 1, "iB", strlen(unit + 1)) != 0)
		refuse(number, "has an unknown unit; write k, M, G, T or KiB, MiB, ...");
	return scale(number, UINT64_C(1) << 10 * (prefix - prefixes + 1));
}

uint64_t parse_size(const char *what, const char *text)
{
	const struct number number = scan(what, text);

	if (number.negative)
		refuse(&number, "is out of range: it cannot be negative");
	return scale_binary(&number);
}

/* Hexadecimal without a sign may give all 64 bits. */
int64_t parse_value(const char *what, const char *text)
{
	const struct number number = scan(what, text);
	uint64_t magnitude = scale_binary(&number);

	if (magnitude > (uint64_t)INT64_MAX + number.negative && (number.negative || !number.hex))
		refuse(&number, "is out of range for a signed 64-bit integer");
	return (int64_t)(number.negative ? -magnitude : magnitude);
}

uint64_t parse_positive(const char *what, const char *text)
{
	const struct number number = scan(what, text);

	if (*number.unit || number.has_point)
		refuse(&number, "is not a plain whole number");
	if (number.negative || !number.whole)
		refuse(&number, "is out of range: it must be more than zero");
	return number.whole;
}

/* In nanoseconds. */
uint64_t parse_duration(const char *what, const char *text)
{
	static const struct {
		const char *name;
		uint64_t nanoseconds;
	} units[] = {
		{ "ns", 1 }, { "us", 1000 }, { "\u00b5s", 1000 }, { "ms", NS_PER_MS },
		{ "s", NS_PER_S }, { "sec", NS_PER_S }, { "m", 60 * NS_PER_S },
		{ "min", 60 * NS_PER_S }, { "h", 3600 * NS_PER_S }, { "d", 86400 * NS_PER_S },
	};
	const struct number number = scan(what, text);
	size_t i;

	if (number.negative || (!number.whole && !number.numerator))
		refuse(&number, "is out of range: it must be more than zero");
	if (!*number.unit)
		refuse(&number, "is ambiguous without a unit; write, say, 500ms or 2s");
	for (i = 0; i < ARRAY_SIZE(units); i++)
		if (!strcmp(number.unit, units[i].name))
			return scale(&number, units[i].nanoseconds);
	refuse(&number, "has an unknown unit; write ns, us, ms, s, min, h or d");
}
