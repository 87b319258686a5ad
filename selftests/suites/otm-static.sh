#!/bin/sh
# SPDX-License-Identifier: MIT
# shellcheck shell=dash
# The suites that lean on signals, threads and fork hooks, linked statically with libotm.a.

# shellcheck source=selftests/lib/tap.sh
. /usr/share/octm/tap.sh

# With this variable, a program that has a dynamic loader lists its libraries instead of its tests.
is_static() {
	! LD_TRACE_LOADED_OBJECTS=1 "$1" -l 2>&1 | grep '\.so'
}

for suite in otm-rewind otm-fork; do
	check "$suite is static" is_static "/usr/share/octm/static/$suite"
	check "$suite passes" "/usr/share/octm/static/$suite"
done
finish
