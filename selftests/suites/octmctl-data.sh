#!/bin/sh
# SPDX-License-Identifier: MIT
# shellcheck shell=dash disable=SC2016 # inner shells expand what is quoted
# octmctl create, get, set, read, write, dump and restore.

# shellcheck source=selftests/octmctl/cases.sh
. /usr/share/octm/cases.sh

case_create() {
	gives 0 '' octmctl create new 1GiB
	same '1073741824 0 600' "$(stat -c '%s %b %a' new)"
	gives 0 0 octmctl get new 1073741816
	gives 0 '' octmctl create largest 8T
	gives 0 '' octmctl create -- -odd 010
	same 10 "$(stat -c %s ./-odd)"
}

case_create_spares_what_exists() {
	echo precious >old
	ln -s nowhere dangling
	gives 1 '*old exists already*' octmctl create old 64k
	same precious "$(cat old)"
	gives 1 '*exists already*' octmctl create dangling 64k
	test ! -e nowhere
}

case_failed_create_leaves_nothing() {
	mkdir other && mount -t ramfs ramfs other
	gives 1 '*must be a file on tmpfs*' octmctl create other/new 64k || echo wrong >other/new
	left=$(ls other)
	umount other
	same '' "$left"
	gives 1 '*too large*' sh -c 'ulimit -f 8; exec octmctl create new 1M'
	test ! -e new
}

case_files_that_are_no_regions() {
	mkfifo fifo && : >empty
	gives 1 '*missing: cannot open*No such file*' octmctl get missing 0
	gives 1 '*fifo: *tmpfs*' octmctl get fifo 0
	gives 1 '*tmpfs*' octmctl ps .
	gives 1 '*empty*' octmctl set empty 0 1
}

case_number_forms() {
	offset=0 expected=
	for pair in 4096=4096 0x1000=4096 0XfF=255 010=10 08=8 +7=7 -5=-5 -0x10=-16 -0=0 \
		64k=65536 64K=65536 64M=67108864 64m=67108864 1GiB=1073741824 2Ki=2048 \
		1T=1099511627776 -2k=-2048 1.5k=1536 -.5k=-512 512B=512 '4 KiB=4096' ' 12 =12' \
		9223372036854775807=9223372036854775807 -9223372036854775808=-9223372036854775808 \
		0xffffffffffffffff=-1; do
		octmctl set "$R" "$offset" "${pair%=*}"
		offset=$((offset + 8)) expected="$expected ${pair#*=}"
	done
	same "${expected# }" "$(od -An -v -td8 -N "$offset" "$R" | xargs)"
	holds 184 -9223372036854775808
	octmctl set "$R" 0x2000 3
	holds 8k 3
}

case_unaligned_and_straddling() {
	octmctl set "$R" 4093 0x0807060504030201
	holds 4093 578437695752307201
	same 00010203040506070800 "$(octmctl read "$R" 4092 10 | xxd -p)"
	gives 1 '*' octmctl atomic "$R" -- sh -c 'octmctl set $R 4093 -1; exit 1'
	holds 4093 578437695752307201
}

case_bounds() {
	octmctl set "$R" 65528 1
	gives 2 '*OFFSET 65529*out of range*65536' octmctl set "$R" 65529 -1
	gives 2 '*out of range*' octmctl get "$R" 0xfffffffffffffffc
	gives 2 '*out of range*' octmctl read "$R" 8 0xfffffffffffffffc
	gives 0 '' octmctl read "$R" 64k 0
	gives 1 '*longer than the 8 bytes*' sh -c 'echo 12345678 | octmctl write $R 65528'
	holds 65528 1
}

case_write_and_read() {
	head -c 10000 /dev/urandom >bytes
	octmctl write "$R" 4000 <bytes
	octmctl read "$R" 4000 10000 | cmp - bytes
	octmctl atomic "$R" -- sh -ec 'head -c 10000 /dev/zero | octmctl write $R 4000
		test "$(octmctl read $R 4000 10000 | tr -d "\0" | wc -c)" = 0
		octmctl dump $R | tail -c +4001 | head -c 10000 | cmp - bytes'
	same 0 "$(tr -d '\0' <"$R" | wc -c)"
	gives 0 '' octmctl write "$R" 0 </dev/null
}

case_read_permission_is_enough_to_look() {
	octmctl set "$R" 0 0x41
	chmod 644 "$R"
	start a 'octmctl set $R 0 0x42'
	gives 0 65 as_nobody 'octmctl get $R 0'
	gives 0 A as_nobody 'octmctl read $R 0 1'
	gives 0 A as_nobody 'octmctl dump $R | tr -d "\0"'
	gives 0 "*$id *running*" as_nobody 'octmctl ps $R'
	gives 0 '*begins *1*' as_nobody 'octmctl stats $R'
	for command in 'set $R 8 1' 'write $R 8' 'restore $R' 'atomic $R -- true' "abort \$R $id" \
		"commit \$R $id"; do
		gives 1 '*for writing: Permission denied' as_nobody "octmctl $command"
	done
	as_nobody 'octmctl watch $R --count 2' >events 2>log &
	await grep watching log
	go a
	ends "$pid" 0
	ends $! 0
	grep "commit  $id" events
	chmod 600 "$R"
	gives 1 '*for reading: Permission denied' as_nobody 'octmctl get $R 0'
}

case_output_errors() {
	for command in 'get $R 0' 'read $R 0 8' 'dump $R' 'ps $R' 'stats $R' doctor; do
		gives 1 '*cannot write*No space*' sh -c "octmctl $command >/dev/full"
	done
	gives 1 '*cannot write*' sh -c 'octmctl get $R 0 >&-'
}

case_closed_descriptors_do_not_reach_the_region() {
	gives 2 '' sh -c 'octmctl set $R 1M 1 2>&-'
	gives 1 '*cannot read*' sh -c 'octmctl restore $R <&-'
	gives 0 '' sh -c 'octmctl set $R 0 0 <&- >&- 2>&-'
	same 0 "$(tr -d '\0' <"$R" | wc -c)"
}

case_dump_shows_one_instant() {
	truncate -s 4M "$R"
	head -c 2097152 /dev/urandom | octmctl write "$R" 0
	cp "$R" before
	start a 'octmctl set $R 1M 1'
	mkfifo pipe
	octmctl dump "$R" >pipe &
	exec 3<pipe
	dd bs=1 count=1 <&3 >dump
	go a 'octmctl set $R 0 2; octmctl set $R 3M 3'
	ends "$pid" 0
	octmctl set "$R" 1500k 4
	cat <&3 >>dump
	ends $! 0
	cmp before dump
}

case_dump_fails_if_it_cannot_be_whole() {
	truncate -s 4M "$R"
	head -c 1048576 /dev/urandom | octmctl write "$R" 0
	mkfifo pipe
	octmctl dump "$R" >pipe 2>log &
	exec 3<pipe
	dd bs=1 count=1 <&3 >/dev/null
	truncate -s 2M "$R"
	cat <&3 >/dev/null
	ends $! 1
	grep 'output is incomplete' log
}

case_dump_into_any_kind_of_file() {
	octmctl set "$R" 20000 -1
	octmctl dump "$R" >fresh
	cmp "$R" fresh
	printf x >appended
	octmctl dump "$R" >>appended
	tail -c +2 appended | cmp "$R" -
	head -c 65536 /dev/urandom >overwritten
	octmctl dump "$R" 1<>overwritten
	cmp "$R" overwritten
}

case_restore() {
	truncate -s 70001 "$R"
	head -c 70001 /dev/urandom >image
	octmctl restore "$R" <image
	cmp image "$R"
	octmctl dump "$R" | octmctl restore "$R"
	cmp image "$R"
	gives 1 '*aborted*' octmctl atomic "$R" -- sh -c 'head -c 70001 /dev/zero |
		octmctl restore $R && [ "$(octmctl get $R 69993)" = 0 ] && exit 1; exit 9'
	cmp image "$R"
}

case_bad_input_restores_nothing() {
	head -c 65536 /dev/urandom | tee before >"$R"
	gives 1 '*after 65535 of 65536*' sh -c 'head -c 65535 /dev/zero | octmctl restore $R'
	gives 1 '*after 0 of 65536*' octmctl restore "$R" </dev/null
	gives 1 '*longer*' sh -c 'head -c 65537 /dev/zero | octmctl restore $R'
	gives 1 '*longer*' octmctl restore "$R" </dev/zero
	truncate -s 1G hole
	gives 1 '*longer*' octmctl restore "$R" <hole
	mkfifo pipe
	octmctl restore "$R" <pipe &
	exec 3>pipe
	head -c 65536 /dev/zero >&3
	kill -9 $!
	ends $! 137
	cmp before "$R"
}

case_restore_stopped_half_way_changes_nothing() {
	head -c 65536 /dev/urandom | tee before >"$R"
	head -c 65536 /dev/urandom >image
	mkfifo gate
	octm-peer block "$R" 32768 <>gate >said &
	peer=$!
	await grep holding said
	gives 124 '*nothing was changed' octmctl restore "$R" --timeout 200ms <image
	octmctl restore "$R" <image &
	await shows "block of pid $peer on page 8"
	kill -9 $!
	ends $! 137
	kill -9 "$peer"
	ends "$peer" 137
	cmp before "$R"
}

case_restore_on_a_full_tmpfs_changes_nothing() {
	head -c 65536 /dev/urandom >image
	mkdir small
	gives 0 '*no space*nothing was changed*status 1*7' unshare -m sh -c '
		mount -t tmpfs -o size=16k small small && octmctl create small/r 64k &&
		octmctl set small/r 0 7 && octmctl restore small/r <image
		echo "status $?" && octmctl get small/r 0'
}

case_restore_waits_for_transactions() {
	truncate -s 64k zeros
	start a 'octmctl set $R 4096 1'
	octmctl restore "$R" <zeros &
	await shows 'plain .* transaction that claims page 1 '
	go a 'octmctl set $R 8192 2'
	ends "$pid" 0
	ends $! 0
	cmp zeros "$R"
}

case_restore_sees_a_hole_filled_behind_it() {
	truncate -s 64k zeros
	mkfifo gate
	octm-peer block "$R" 32768 <>gate >said &
	await grep holding said
	octmctl restore "$R" <zeros &
	await shows 'block of pid .* on page 8'
	octmctl set "$R" 0 5
	echo >gate
	ends $! 0
	cmp zeros "$R"
}

case_holes_stay_holes() {
	octmctl create big 1T
	octmctl set big 700G 7
	octmctl dump big >image
	same '1099511627776 8' "$(stat -c '%s %b' image)"
	octmctl set big 700G 8
	octmctl set big 5G 9
	octmctl restore big <image
	same '7 0 16' "$(octmctl get big 700G) $(octmctl get big 5G) $(stat -c %b big)"
	truncate -s 8M "$R"
	octmctl set "$R" 5M 1
	octmctl create copy 8M
	octmctl dump "$R" | octmctl restore copy
	same '1 8 8' "$(octmctl get copy 5M) $(stat -c %b copy "$R" | xargs)"
}

run_cases "$@"
