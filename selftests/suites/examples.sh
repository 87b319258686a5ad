#!/bin/sh
# SPDX-License-Identifier: MIT
# The examples check their own results. This runs them and compares what they say.
# shellcheck source=selftests/lib/tap.sh
. /usr/share/octm/tap.sh

check bank gives 0 '3 tellers finished, 1 was killed, and the total is still 800' \
	timeout 300 otm-bank
check handshake gives 0 'both committed: 1 sold and 1 bought
the buyer compensates, for reason 42
the seller compensates, for reason 42
both aborted: 1 sold and 1 bought' timeout 300 otm-handshake
check booking gives 0 'a trip for 2 is booked; left: 3 flights 3 rooms 1 cars
a trip for 2 is refused; left: 3 flights 3 rooms 1 cars
a trip for 1 is booked; left: 2 flights 2 rooms 0 cars' timeout 300 otm-booking
check philosophers gives 0 '5 philosophers ate 10 meals each, and all forks are down' \
	timeout 300 otm-philosophers
check workqueue gives 0 '100 jobs were done once each, though [1-9]* workers were killed' \
	timeout 300 otm-workqueue
finish
