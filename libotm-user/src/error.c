// SPDX-License-Identifier: MIT
/* Errors in words. */

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"

/* Not a __thread buffer: dlopen() would have to fit it in the little static TLS that is spare. */
static pthread_key_t open_error;
static bool has_key;

static void make_key(void)
{
	has_key = !pthread_key_create(&open_error, free);
}

static bool key_ready(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, make_key);
	return has_key;
}

/* Record why a region could not be opened. Returns @error. */
int otmi_open_failed(int error, const char *format, ...)
{
	char *text, *spent;
	va_list args;

	va_start(args, format);
	if (vasprintf(&text, format, args) < 0)
		text = NULL;
	va_end(args);
	spent = key_ready() ? pthread_getspecific(open_error) : NULL;
	free(has_key && !pthread_setspecific(open_error, text) ? spent : text);
	return error;
}

const char *otm_open_error(void)
{
	const char *text = key_ready() ? pthread_getspecific(open_error) : NULL;

	return text ? text : "no failure to open a region is on record";
}

const char *otm_strerror(int error)
{
	const char *text;

	switch (error) {
	case -ECANCELED:
		return "the transaction was aborted";
	case -EAGAIN:
		return "the work was undone and should be run again";
	case -ETIMEDOUT:
		return "the deadline passed";
	case -EDEADLK:
		return "not allowed inside an isolated block, or a retry that nothing could wake";
	case -EXDEV:
		return "already inside a construct of another region";
	case -ESRCH:
		return "there is no such transaction";
	case -ENOMSG:
		return "the branch retried; undo it and try the next";
	case -ERANGE:
		return "outside the region";
	case -EMEDIUMTYPE:
		return "a region must be a file on tmpfs, such as /dev/shm, or a memfd";
	case -ENODATA:
		return "the region's file is empty or too short";
	case -ENOSPC:
		return "no space is left in the region or on its tmpfs";
	case -EUSERS:
		return "too many participants; see /sys/module/octm/parameters";
	case -EDQUOT:
		return "too many pages or transactions in use; see /sys/module/octm/parameters";
	case -ELOOP:
		return "branches nest too deeply; see /sys/module/octm/parameters";
	case -ENOBUFS:
		return "too much changed during the committed read";
	case -EUCLEAN:
		return "what is stored there is damaged, or is something else";
	case -EPROTOTYPE:
		return "an object of another kind is at that offset";
	case -EPROTONOSUPPORT:
		return "it is stored in a format that this library does not know";
	case -ESTALE:
		return "the ticket is spent, or is another thread's";
	case -EOWNERDEAD:
		return "the thread that was to answer has died";
	case -ENODEV:
		return OTM_DEVICE " cannot be used; \"octmctl doctor\" says why";
	default:
		text = error <= 0 && error > -4096 ? strerrordesc_np(-error) : NULL;
		return text ? text : "unknown error";
	}
}

const char *otm_cause_name(uint32_t cause)
{
	static const char * const names[] = {
		"none", "member", "died", "deadline", "operator", "restart", "error"
	};

	return cause < sizeof(names) / sizeof(names[0]) ? names[cause] : "unknown";
}
