#!/bin/sh
# SPDX-License-Identifier: MIT
# A short torture, and proof that it can fail.
# shellcheck source=selftests/lib/tap.sh
. /usr/share/octm/tap.sh

# A stopped observer makes no progress, whatever the workers do.
stalled() {
	octm-torture --kills 1000000 --patience 1 &
	until watcher=$(pidof torture-watch); do
		kill -0 $! || break
	done
	kill -STOP "$watcher"
	wait $!
}

check "nothing is torn or leaked by 150 kills" \
	gives 0 '* kills, [1-9]* commits, 0 violations' octm-torture --kills 150 --seed 1
check "nor in three seconds" \
	gives 0 '* kills, [1-9]* commits, 0 violations' octm-torture --seconds 3 --seed 2
check "a robust mutex tears transfers" \
	gives 1 'violation: the money sums to * commits, [1-9]* violations' \
	octm-torture --kills 60 --seed 1 --no-rollback
check "a stall fails the run" gives 1 'violation: stall: * 1 violations' stalled
check "a bad number is refused" gives 2 "*--seconds needs a number*" octm-torture --seconds -1
finish
