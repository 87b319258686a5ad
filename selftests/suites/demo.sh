#!/bin/sh
# SPDX-License-Identifier: MIT
# shellcheck shell=dash
# What "make demo" shows.

# shellcheck source=selftests/lib/tap.sh
. /usr/share/octm/tap.sh

story=$(timeout 120 otm-demo 2>&1)
check "the demo succeeds" same 0 $?

# scene NUMBER PATTERN
scene() {
	gives 0 "$2" echo "$(echo "$story" | sed -n "/^$1\\. /,/^\$/p")"
}

check "two transactions commit together" scene 1 \
	"*uncommitted 30*voted: Alice 100, Bob 100,*as one*afterwards: Alice 70, Bob 130, sum 200"
check "a joiner is rewound" scene 2 \
	"*570; the page fault joins*: 57*aborts*rewound*gives 70*: 7*Alice 70,*the bonus is 7"
check "the sum outlives a killed writer" scene 3 \
	"*the sum is 150*SIGKILL*the sum is 200*Alice 70, Bob 130, sum 200"
finish
