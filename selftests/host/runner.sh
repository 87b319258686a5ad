#!/bin/bash
# SPDX-License-Identifier: MIT
# The guest, the tally and octm-litmus fail when they should.
# shellcheck source=selftests/lib/tap.sh
. selftests/lib/tap.sh

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

vm() {
	scripts/vm --target build/bin/octm-litmus --timeout 300 "$@"
}

passes_output_and_status() {
	local status=0

	mkdir "$work/a folder"
	printf 'one\r\n\0two' >"$work/a folder/file"
	# shellcheck disable=SC2016 # the guest's shell expands it
	vm --copy "$work/a folder" --copy /usr/bin/expr -- sh -c \
		'cat "/data/a folder/file"; /data/expr "$1" >&2; sleep 999 & exit 7' sh "it's \$x" \
		>"$work/out" 2>"$work/err" || status=$?
	same 7 "$status" && cmp "$work/a folder/file" "$work/out" && same "it's \$x" "$(cat "$work/err")"
}

litmus_names_each_fault() {
	mkdir "$work/s"
	printf '\xef\xbb\xbfA write 0 7 # good\r\n\r\nB  read\t0 ->  7\r\n' >"$work/s/1"
	printf 'A begin\nA write 0 8\nheap 0 -> 8\n' >"$work/s/2"
	printf 'A begin\nA begin\n' >"$work/s/3"
	printf 'A jump\n' >"$work/s/4"
	printf 'A read 4096\n' >"$work/s/5"
	printf '# nothing\n' >"$work/s/6"
	printf 'A begin\n' | iconv -t UTF-16 >"$work/s/7"
	gives 1 "*
ok 1 /data/s/1
# /data/s/2:3: expected '8', actual '0'
not ok 2 *
# /data/s/3:2: expected 'ok', actual 'refused'
not ok 3 *
# /data/s/4:1: unknown step
not ok 4 *
# /data/s/5:1: pages go from 0 to 4095
not ok 5 *
# /data/s/6: it has no steps
not ok 6 *
# /data/s/7:1: not UTF-8 *
not ok 7 *
# /data/s/8: No such file *
not ok 8 *" vm --copy "$work/s" -- octm-litmus /data/s/{1..8}
}

# tally STATUS CLOSING-LINE TAP-LINE...
tally() {
	printf '%s\n' "## suite s" "${@:3}" >"$work/tap"
	gives "$1" "*$2" awk -f scripts/tally.awk "$work/tap"
}

check "a guest passes on output, errors and status" passes_output_and_status
check "a kernel warning fails the run" gives 125 "*WARNING: staged*reported a fault" \
	vm -- sh -c 'echo "<3>WARNING: staged" >/dev/kmsg'
check "a panic fails the run" gives 125 "*Kernel panic*" \
	vm -- sh -c 'echo c >/proc/sysrq-trigger'
check "a failed unload fails the run" gives 125 "*did not unload" \
	vm -- sh -c 'rmmod octm && mount -t tmpfs fake /sys/module && mkdir /sys/module/octm'
check "a timeout fails the run" gives 124 "*timed out after 2 s" vm --timeout 2 -- sleep 999
check "an unknown kernel is refused" gives 125 "*unknown kernel*" vm --kernel 5.4 -- true
check "octm-litmus names each wrong expectation and bad line" litmus_names_each_fault
check "passes are counted" tally 0 "2 passed, 0 failed" 1..2 "ok 1" "ok 2" "## status 0"
check "a failure is counted once" tally 1 "1 passed, 1 failed" 1..2 "ok 1" "not ok 2" "## status 1"
check "a skip is a failure" tally 1 "0 passed, 1 failed" 1..1 "ok 1 a # SKIP" "## status 0"
check "a short run is a failure" tally 1 "1 passed, 1 failed" 1..2 "ok 1" "## status 0"
check "a bad exit is a failure" tally 1 "1 passed, 1 failed" 1..1 "ok 1" "## status 139"
check "no test is a failure" tally 1 "0 passed, 1 failed"
finish
