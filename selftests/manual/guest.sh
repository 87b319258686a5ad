#!/bin/sh
# SPDX-License-Identifier: MIT
# In a guest: run the manual's programs and the Python client, which host/manual.sh copied in.

# shellcheck source=selftests/lib/tap.sh
. /usr/share/octm/tap.sh
bank=/dev/shm/accounts

runs() {
	rm -rf /dev/shm/*
	"$1" >/tmp/output || { cat /tmp/output && return 1; }
	[ ! -e "$1.out" ] || diff -u "$1.out" /tmp/output
}

client() {
	PYTHONHOME=/data/python /data/python/bin/python3 -S /data/client.py "$@"
}

balances() {
	od -An -t d8 -N 8 "$bank" && od -An -t d8 -N 8 -j 4096 "$bank"
}

overdraft_is_rolled_back() {
	gives 1 '*at 0 would be -1' client "$bank" 71 && same '70 30' "$(balances | xargs)"
}

clients_race() {
	for _ in 1 2 3; do
		client "$bank" 10 &
	done
	wait
	same '40 60' "$(balances | xargs)"
}

for source in /data/programs/*.c; do
	check "the program at $(basename "$source" .c) runs" runs "${source%.c}"
done

printf '\144' >"$bank"
truncate -s 8192 "$bank"
check "the Python client commits" gives 0 '70 30' client "$bank" 30
check "its exception rolls back a finished block" overdraft_is_rolled_back
check "three of it at once lose nothing" clients_race
check "it reports a missing region" gives 1 '/dev/shm/none: No such file*' client /dev/shm/none 1
finish
