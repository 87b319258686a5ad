#!/bin/sh
# SPDX-License-Identifier: MIT
# shellcheck shell=dash disable=SC2016 # inner shells expand what is quoted
# octmctl atomic, commit and abort, and a plain store that meets a transaction.

# shellcheck source=selftests/octmctl/cases.sh
. /usr/share/octm/cases.sh

# A COMMAND that stores, starts a grandchild, and never ends.
hang='octmctl set $R 0 1; sleep 1000 & echo $! >grandchild; echo $$ >child; wait'

case_commit() {
	gives 0 '5 1' octmctl atomic "$R" -- sh -ec 'octmctl set $R 0 5; octm-peer increment $R 8192
		echo "$(octmctl get $R 0) $(octmctl get $R 8192)"'
	holds 0 5
	holds 8192 1
}

case_failure_aborts() {
	gives 7 '*aborted: sh exited with status 7' octmctl atomic "$R" -- \
		sh -ec 'octmctl set $R 0 5; octm-peer increment $R 8192; exit 7'
	gives 137 '*killed by signal 9' octmctl atomic "$R" -- sh -c 'octmctl set $R 0 5; kill -9 $$'
	holds 0 0
	holds 8192 0
	gives 127 '*cannot run absent*' octmctl atomic "$R" -- absent
	gives 126 '*cannot run /*' octmctl atomic "$R" -- /
}

case_command_gets_its_arguments_and_input() {
	same '--hold -- -5 text' "$(echo text |
		octmctl atomic --timeout=1h "$R" -- sh -c 'echo "$@" "$(cat)"' sh --hold -- -5)"
	same "$(grep -E '^Sig(Blk|Ign)' /proc/self/status)" \
		"$(octmctl atomic "$R" -- grep -E '^Sig(Blk|Ign)' /proc/self/status)"
}

case_get_outside_leaves_no_trace() {
	octmctl set "$R" 0 1
	start a 'octmctl set $R 0 2'
	before=$(octmctl stats "$R")
	holds 0 1
	holds 4096 0
	same "$before" "$(octmctl stats "$R")"
	go a
	ends "$pid" 0
	holds 0 2
}

case_another_region_is_outside() {
	octmctl create other 4k
	gives 1 '*' octmctl atomic "$R" -- sh -c 'octmctl set other 0 3; octmctl set $R 0 3; exit 1'
	same 3 "$(octmctl get other 0)"
	holds 0 0
}

case_killed_octmctl_aborts() {
	for signal in 9 15 1; do
		rm -f child
		octmctl atomic "$R" -- sh -c "$hang" &
		await test -s child
		kill -"$signal" $!
		ends $! $((128 + signal))
		same 0 "$(od -An -td8 -N8 "$R" | xargs)"
		await is_gone "$(cat child)"
		[ "$signal" = 9 ] || is_gone "$(cat grandchild)"
	done
}

case_ignored_signal_stays_ignored() {
	trap '' HUP
	gives 0 '' octmctl atomic "$R" -- sh -c 'kill -HUP $PPID; octmctl set $R 0 1'
	holds 0 1
}

case_timeout() {
	gives 124 '*aborted: deadline' octmctl atomic "$R" --timeout 1s -- \
		sh -c 'octmctl set $R 0 1; sleep 1000'
	same 0 "$(od -An -td8 -N8 "$R" | xargs)"
	gives 124 '*aborted: deadline' octmctl atomic "$R" --timeout 0.3s -- sh -c 'kill -STOP $$'
	gives 124 '*aborted: deadline' octmctl atomic "$R" --timeout 1ns -- true
	gives 124 '*aborted: deadline' octmctl atomic "$R" --timeout 300ms --hold -- true
}

case_time_units() {
	for pair in 5459000ms=1h30m 5459.5s=1h30m 90.99min=1h30m 1.516h=1h30m 2d=47h59m; do
		gives 0 "* ${pair#*=} *" octmctl atomic "$R" --timeout "${pair%=*}" -- octmctl ps "$R"
	done
}

case_abort_ends_the_command() {
	octmctl atomic "$R" -- sh -c "echo \$OCTM_TXN >id; $hang" 2>log &
	await test -s child
	kill -STOP "$(cat child)" "$(cat grandchild)"
	gives 0 '' octmctl abort "$R" "$(cat id)" --value -3
	ends $! 125
	grep 'aborted: operator, value -3' log
	is_gone "$(cat child)"
	is_gone "$(cat grandchild)"
	holds 0 0
	gives 3 '*no transaction*' octmctl abort "$R" "$(cat id)"
	gives 3 '*no transaction*' octmctl commit "$R" "$(cat id)"
}

case_stubborn_command_is_killed() {
	gives 125 '*operator*' octmctl atomic "$R" -- sh -c 'trap "" TERM; echo $$ >child
		octmctl abort $R $OCTM_TXN; exec sleep 1000'
	is_gone "$(cat child)"
}

case_daemons_and_earlier_children_are_spared() {
	mkfifo ready
	gives 1 '*' sh -c 'sleep 1000 >/dev/null 2>&1 & echo $! >earlier
		exec octmctl atomic $R -- sh -c "
			setsid sh -c \"echo \\\$\\\$ >ready; exec sleep 1000\" >/dev/null 2>&1 &
			cat ready >daemon; exit 1"'
	kill "$(cat daemon)"
	kill "$(cat earlier)"
}

case_calls_after_the_end_fail() {
	entry=$(octmctl atomic "$R" -- env | grep ^OCTM_TXN_)
	gives 125 '*has ended' env "$entry" octmctl set "$R" 0 1
	gives 125 '*has ended' env "$entry" octmctl get "$R" 0
	gives 125 '*has ended' env "$entry" octmctl atomic "$R" -- touch ran
	test ! -e ran
	holds 0 0
}

case_hold() {
	start a 'octmctl set $R 0 1' --hold
	gives 1 '*no held vote' octmctl commit "$R" "$id"
	go a
	await grep "octmctl commit $R $id" a.log
	holds 0 0
	gives 0 '' octmctl commit "$R" "$id"
	holds 0 1
	ends "$pid" 0
}

case_held_vote_can_be_aborted_or_killed() {
	start a 'octmctl set $R 0 1' --hold
	go a
	await shows held
	octmctl abort "$R" "$id"
	ends "$pid" 125
	mkfifo gate
	octm-peer block "$R" 32768 <>gate >said &
	await grep holding said
	for signal in 9 15; do
		start "$signal" 'octmctl set $R 0 1' --hold
		go "$signal"
		await shows held
		kill -"$signal" "$pid"
		ends "$pid" $((128 + signal))
		gives 3 '*' octmctl commit "$R" "$id"
	done
	holds 0 0
}

case_merged_commit_together() {
	start a 'octmctl set $R 0 1' --hold
	first=$pid first_id=$id
	go a
	await shows held
	start b 'octmctl set $R 8 $(($(octmctl get $R 0) + 1))'
	gives 0 '*released*other primaries*' octmctl commit "$R" "$first_id"
	holds 0 0
	go b
	ends "$pid" 0
	ends "$first" 0
	holds 8 2
}

case_merged_abort_together() {
	start a 'octmctl set $R 0 1'
	first=$pid
	start b 'octmctl set $R 8 1'
	go a
	await shows '1 more vote'
	go b 'exit 6'
	ends "$pid" 6
	ends "$first" 125
	grep 'aborted: member, value 6' a.log
	holds 0 0
}

case_nested_flattens() {
	export inner='octmctl atomic $R -- octmctl set $R 0 1'
	gives 5 '1*status 5' octmctl atomic "$R" -- sh -ec "$inner; octmctl get \$R 0; exit 5"
	holds 0 0
	gives 0 '' octmctl atomic "$R" -- sh -c "$inner"
	holds 0 1
	gives 2 '*no vote to hold*' octmctl atomic "$R" -- octmctl atomic "$R" --hold -- true
}

case_nested_failure_aborts_the_whole() {
	gives 125 '*member, value 3*' octmctl atomic "$R" -- sh -c '
		octmctl atomic $R -- sh -c "octmctl set $R 0 1; exit 3"; true'
	gives 125 '*member, value 124*' octmctl atomic "$R" -- sh -c '
		octmctl set $R 0 1; octmctl atomic $R --timeout 200ms -- sleep 1000; true'
	gives 125 '*died*' octmctl atomic "$R" -- sh -c '
		octmctl atomic $R -- sh -c "octmctl set $R 0 1; kill -9 \$PPID"; true'
	holds 0 0
}

case_plain_set_joins_and_waits() {
	start a 'octmctl set $R 0 1'
	octmctl set "$R" 8 2 2>log &
	await shows "^$id .* $! secondary .* 1 more vote"
	grep "joined transaction $id" log
	holds 8 0
	go a
	ends $! 0
	holds 8 2
}

case_plain_set_survives_an_abort() {
	start a 'octmctl set $R 0 1'
	octmctl set "$R" 8 2 &
	await shows "$! secondary"
	go a 'exit 1'
	ends $! 0
	holds 0 0
	holds 8 2
}

case_plain_set_that_gives_up_aborts_nobody() {
	start a 'octmctl set $R 0 1'
	octmctl set "$R" 8 2 &
	await shows "$! secondary"
	kill $!
	ends $! 143
	gives 124 '*' octmctl set "$R" 16 3 --timeout 300ms
	gives 124 '*nothing was changed' octmctl set "$R" 24 4 --no-join --timeout 200ms
	go a
	ends "$pid" 0
	holds 8 2
	holds 24 0
}

case_no_join_waits() {
	start a 'octmctl set $R 0 1'
	printf B | octmctl write --no-join "$R" 0 &
	await shows "$! plain .* transaction that claims page 0 "
	go a 'test "$(octmctl get $R 0)" = 1'
	ends "$pid" 0
	ends $! 0
	holds 0 66
}

run_cases "$@"
