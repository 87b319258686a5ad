// SPDX-License-Identifier: MIT
/* Messages and output. Whatever bytes a name has, it stays text on a terminal and in JSON. */

#include <limits.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "octmctl.h"

/* The length of the UTF-8 character at @text, or 0 if there is no valid one. */
static size_t decode(const char *text, uint32_t *code)
{
	static const uint32_t least[] = { [2] = 0x80, [3] = 0x800, [4] = 0x10000 };
	const unsigned char *bytes = (const unsigned char *)text;
	size_t length, i;

	*code = *bytes;
	if (*bytes < 0x80)
		return 1;
	if (*bytes < 0xc0 || *bytes >= 0xf8)
		return 0;
	length = 2 + (*bytes >= 0xe0) + (*bytes >= 0xf0);
	*code &= 0x7fU >> length;
	for (i = 1; i < length; i++) {
		if ((bytes[i] & 0xc0) != 0x80)
			return 0;
		*code = *code << 6 | (bytes[i] & 0x3f);
	}
	if (*code < least[length] || *code > 0x10ffff || (*code >= 0xd800 && *code <= 0xdfff))
		return 0;
	return length;
}

/* The C0 and C1 controls, what breaks a line or changes its direction, and the BOM. */
static bool is_control(uint32_t code)
{
	return code < 0x20 || (code >= 0x7f && code <= 0x9f) || code == 0x61c || code == 0x200e ||
	       code == 0x200f || (code >= 0x2028 && code <= 0x202e) ||
	       (code >= 0x2066 && code <= 0x2069) || code == 0xfeff;
}

/* Returns how many characters it wrote. */
int put_text(FILE *stream, const char *text)
{
	int width = 0;

	while (*text) {
		uint32_t code;
		size_t length = decode(text, &code);

		if (!length || is_control(code)) {
			width += fprintf(stream, "\\x%02x", (unsigned char)*text++);
		} else if (code == '\\') {
			width += fprintf(stream, "\\%c", *text++);
		} else {
			fwrite(text, 1, length, stream);
			text += length;
			width++;
		}
	}
	return width;
}

void put_json_string(const char *text)
{
	putchar('"');
	while (*text) {
		uint32_t code;
		size_t length = decode(text, &code);

		if (!length)
			fputs("\\ufffd", stdout);
		else if (is_control(code))
			printf("\\u%04" PRIx32, code);
		else if (code == '"' || code == '\\')
			printf("\\%c", *text);
		else
			fwrite(text, 1, length, stdout);
		text += length ? length : 1;
	}
	putchar('"');
}

void put_page(uint64_t offset)
{
	printf("page %" PRIu64 " (offset %" PRIu64 ")", offset / getpagesize(), offset);
}

/* Two more members of an object. */
void put_json_page(uint64_t offset)
{
	if (offset == OCTM_NO_OFFSET)
		fputs(",\"page\":null,\"offset\":null", stdout);
	else
		printf(",\"page\":%" PRIu64 ",\"offset\":%" PRIu64, offset / getpagesize(), offset);
}

/* The cause's word, and its value if it has one. The text lasts until the next call. */
const char *describe_reason(uint32_t cause, uint64_t value)
{
	const char *name = otm_cause_name(cause);
	static char text[160];

	if (cause == OTM_CAUSE_ERROR)
		snprintf(text, sizeof(text), "%s: %s", name, otm_strerror(-(int)value));
	else if (cause == OTM_CAUSE_MEMBER || cause == OTM_CAUSE_OPERATOR)
		snprintf(text, sizeof(text), "%s, value %" PRId64, name, (int64_t)value);
	else
		return name;
	return text;
}

static void __attribute__((format(printf, 1, 0))) vsay(const char *format, va_list args)
{
	char line[2 * PATH_MAX];

	vsnprintf(line, sizeof(line), format, args);
	fputs("octmctl: ", stderr);
	put_text(stderr, line);
	fputc('\n', stderr);
}

void say(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsay(format, args);
	va_end(args);
}

void die(int status, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsay(format, args);
	va_end(args);
	exit(status);
}

void die_of_output(void)
{
	die(STATUS_FAILED, "cannot write to standard output: %m");
}

/* So that the parent sees the signal, and a shell's loop ends. Safe in a handler. */
void die_of_signal(int number)
{
	sigset_t set;

	signal(number, SIG_DFL);
	sigemptyset(&set);
	sigaddset(&set, number);
	sigprocmask(SIG_UNBLOCK, &set, NULL);
	raise(number);
	_exit(STATUS_SIGNAL + number);
}

void flush_output(void)
{
	if (fflush(stdout) || ferror(stdout))
		die_of_output();
}

void *must(void *allocation)
{
	if (!allocation)
		die(STATUS_FAILED, "out of memory");
	return allocation;
}
