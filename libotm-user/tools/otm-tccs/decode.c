// SPDX-License-Identifier: MIT
/* Encodings and line ends. Bad bytes are kept as a mark, since a comment may hold any. */

#include <string.h>

#include "syntax.h"

struct input {
	const uint8_t *next;
	const uint8_t *end;
	unsigned int width;	/* of a code unit */
	bool big_endian;
};

/* Without a byte-order mark, the zero bytes of ASCII characters give UTF-16 away. */
static void detect(struct input *in, size_t size)
{
	size_t zeros[2] = { 0, 0 }, i;

	if (size >= 4 && (!memcmp(in->next, "\xff\xfe\0\0", 4) ||
			  !memcmp(in->next, "\0\0\xfe\xff", 4))) {
		in->width = 4;
		in->big_endian = !in->next[0];
		return;
	}
	if (size >= 2 && (!memcmp(in->next, "\xff\xfe", 2) || !memcmp(in->next, "\xfe\xff", 2))) {
		in->width = 2;
		in->big_endian = in->next[0] == 0xfe;
		return;
	}
	for (i = 0; i < size; i++)
		zeros[i % 2] += !in->next[i];
	in->big_endian = zeros[0] > zeros[1];
	in->width = size % 2 == 0 && zeros[!in->big_endian] > size / 8 ? 2 : 1;
}

static uint32_t take_unit(struct input *in)
{
	uint32_t unit = 0;
	unsigned int i;

	if ((size_t)(in->end - in->next) < in->width) {
		in->next = in->end;
		return TCCS_BAD_CHAR;
	}
	for (i = 0; i < in->width; i++)
		unit = unit << 8 | in->next[in->big_endian ? i : in->width - 1 - i];
	in->next += in->width;
	return unit;
}

static uint32_t take_utf8(struct input *in, uint32_t lead)
{
	static const uint32_t least[] = { 0, 0x80, 0x800, 0x10000 };
	unsigned int more = (lead >= 0xc0) + (lead >= 0xe0) + (lead >= 0xf0), i;
	uint32_t c = lead & (0x3fU >> more);

	if (!more || lead >= 0xf8)
		return TCCS_BAD_CHAR;
	for (i = 0; i < more; i++) {
		if (in->next == in->end || (*in->next & 0xc0) != 0x80)
			return TCCS_BAD_CHAR;
		c = c << 6 | (*in->next++ & 0x3f);
	}
	return c < least[more] ? TCCS_BAD_CHAR : c;
}

static uint32_t take_char(struct input *in)
{
	uint32_t c = take_unit(in);

	if (in->width == 1 && c >= 0x80) {
		c = take_utf8(in, c);
	} else if (in->width == 2 && c >> 10 == 0xd800 >> 10) {
		struct input ahead = *in;
		uint32_t low = take_unit(&ahead);

		if (low >> 10 == 0xdc00 >> 10) {
			c = 0x10000 + ((c & 0x3ff) << 10 | (low & 0x3ff));
			*in = ahead;
		}
	}
	return c > 0x10ffff || (c >= 0xd800 && c <= 0xdfff) ? TCCS_BAD_CHAR : c;
}

uint32_t *tccs_decode(const uint8_t *bytes, size_t size)
{
	uint32_t *text = tccs_resize(NULL, size + 1, sizeof(*text)), *out = text, last = 0;
	struct input in = { .next = bytes, .end = bytes + size };

	detect(&in, size);
	while (in.next < in.end) {
		uint32_t c = take_char(&in);

		if (c == '\r' || c == 0x2028 || c == 0x2029)
			*out++ = '\n';
		else if (c != 0xfeff && (c != '\n' || last != '\r'))
			*out++ = c;
		last = c;
	}
	/* The end-of-file mark of DOS. */
	if (last == 0x1a)
		out--;
	*out = TCCS_END_CHAR;
	return text;
}
