#!/bin/sh
# SPDX-License-Identifier: MIT
# shellcheck shell=dash
# The suites that lean on signals, threads and fork hooks, linked statically with libotm.a.

# shellcheck source=selftests/lib/tap.sh
. /usr/share/octm/tap.sh

is_static() {
	! grep -q ld-linux "$1"
}

for suite in otm-rewind otm-fork; do
	check "$suite is static" is_static "/usr/share/octm/static/$suite"
	check "$suite passes" "/usr/share/octm/static/$suite"
done
finish
