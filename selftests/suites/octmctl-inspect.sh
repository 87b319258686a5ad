#!/bin/sh
# SPDX-License-Identifier: MIT
# shellcheck shell=dash disable=SC2016 # inner shells expand what is quoted
# octmctl ps, watch and stats.

# shellcheck source=selftests/octmctl/cases.sh
. /usr/share/octm/cases.sh

rows() {
	octmctl ps "$R" | awk 'NR > 1 { $2 = "AGE"; print }'
}

# The events in a file, without their times and pids.
events() {
	sed -E 's/^[0-9]{2}:[0-9]{2}:[0-9]{2}\.[0-9]{6} //; s/ by [0-9]+ / by /; s/  +/ /' "$1"
}

case_ps_of_an_idle_region() {
	gives 0 'ID *AGE *DEADLINE *STATE *PAGES *MERGES *PID *ROLE *NAME *WAITS FOR' octmctl ps "$R"
	same '{"transactions":[],"others":[]}' "$(octmctl ps --json "$R")"
}

case_ps_groups_members() {
	start a 'octmctl set $R 0 1; octmctl get $R 4096'
	a=$pid a_id=$id
	start b 'octmctl set $R 8192 1' --hold
	go b
	await shows held
	same "$a_id AGE - running 2 0 $a primary octmctl -
$id AGE - held 1 0 $pid primary octmctl the release" "$(rows)"
	go a 'octmctl get $R 8192; exec sleep 1000'
	await shows '1 more vote'
	gives 0 "* held 3 1 $a primary octmctl -*held 3 1 $pid primary octmctl 1 more vote*" rows
}

case_ps_says_what_each_waits_for() {
	mkfifo gate
	octm-peer await "$R" 4100 &
	sleeper=$!
	await shows 'a change'
	octm-peer block "$R" 8192 <>gate >said &
	holder=$!
	await grep holding said
	octmctl set "$R" 8200 1 &
	setter=$!
	await shows 'block of'
	watch_into events
	same "- AGE - - - - $sleeper plain octm-peer a change to page 1 (offset 4096)
- AGE - - - - $holder plain octm-peer - (in a block)
- AGE - - - - $setter plain octmctl the block of pid $holder on page 2 (offset 8192)
- AGE - - - - $watcher observer octmctl -" "$(rows)"
}

case_ps_shows_a_vote_that_outlived_its_voter() {
	octm-peer await "$R" 8192 &
	await shows 'a change'
	octm-peer abandon "$R" 0
	id=$(shows 'held .* - +- +- +the release' | cut -d' ' -f1)
	octmctl commit "$R" "$id"
	holds 0 1
}

case_ps_lists_many() {
	for _ in $(seq 20); do octm-peer await "$R" 0 & done
	await sh -c 'test "$(octmctl ps $R | grep -c "a change")" = 20'
}

case_hostile_names_stay_text() {
	watch_into events --count 1
	tool=./$(printf 'a\033[2J\n\377\302\233\\\303\251"')
	ln -s /usr/bin/octmctl "$tool"
	start a true
	escaped=$(printf '%s\303\251"' "a\\x1b[2J\\x0a\\xff\\xc2\\x9b\\\\")
	octmctl ps "$R" | grep -F "primary   $escaped "
	ends "$watcher" 0
	same "begin $id by $escaped" "$(events events)"
}

case_watch_names_the_pages() {
	watch_into events --count 10
	start a 'octmctl set $R 12288 1; octmctl set $R 0 1'
	a=$id
	start b 'octmctl get $R 12300'
	await grep merge events
	octmctl set "$R" 8 1 &
	await grep 'on page 0' events
	go b
	await grep vote events
	octmctl abort "$R" "$id" --value 9
	await grep abort events
	octmctl atomic "$R" -- true
	ends "$watcher" 0
	same "begin $a by octmctl
join $a by octmctl
join $a by octmctl
begin $id by octmctl
join $id by octmctl
merge $a with $id on page 3 (offset 12288) by octmctl
join $a on page 0 (offset 0) by octmctl
vote $a by octmctl
abort $a (operator, value 9) by octmctl
begin $((id + 1)) by octmctl" "$(events events)"
}

case_watch_shows_outcomes() {
	watch_into events --count 7
	octm-peer restart "$R" 1
	gives 124 '*' octmctl atomic "$R" --timeout 100ms -- sleep 1000
	ends "$watcher" 0
	same 'begin restart begin vote commit begin abort' "$(events events | cut -d' ' -f1 | xargs)"
	grep '(deadline)' events
}

case_watch_reports_lost_events() {
	watch_into events
	kill -STOP "$watcher"
	await grep '^State:.T' "/proc/$watcher/status"
	octm-peer churn "$R" 400
	kill -CONT "$watcher"
	await sh -c 'test "$(wc -l <events)" -ge 1024'
	octm-peer churn "$R" 1
	await sh -c 'test "$(wc -l <events)" -ge 1028'
	same 'lost 176 events' "$(events events | sed -n 1025p)"
}

case_watch_ends_with_its_output() {
	octmctl watch "$R" 2>/dev/null | true
	ln -s /dev/full full
	watch_into full
	octm-peer churn "$R" 1
	ends "$watcher" 1
	grep 'cannot write' full.log
}

case_stats() {
	watch_into events
	octm-peer restart "$R" 2
	gives 1 '*' octmctl atomic "$R" -- false
	start a 'octmctl set $R 0 1; octmctl get $R 4096'
	start b 'octmctl get $R 0'
	same 'size 65536 begins 6 joins 3 merges 1 commits 1 aborts 1 restarts 2 participants 2' \
		"$(octmctl stats "$R" | head -n 8 | xargs)"
	gives 0 '*"observers":1,"touched_pages":2,"busy_pages":2,"undo_pages":1,*' \
		octmctl stats "$R" --json
}

run_cases "$@"
