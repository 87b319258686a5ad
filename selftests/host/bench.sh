#!/bin/bash
# SPDX-License-Identifier: MIT
# One round of the benchmark: every case gives the right result, with the promised
# numbers of system calls and faults. No time is judged.
# shellcheck source=selftests/lib/tap.sh
. selftests/lib/tap.sh

report=$(mktemp)
trap 'rm -f "$report"' EXIT

run() {
	scripts/vm --timeout 900 -- octm-bench --quick >"$report"
}

rows="small-declared small-random small-faulting bulk-declared bulk-floor bulk-faulting"
rows+=" plain region-size two-cpus rpc recovery"

# costs CASE SYSCALLS FAULTS
costs() {
	same "$2 $3" "$(awk -v name="$1" '$1 == name { printf "%.1f %.1f", $5, $6 }' "$report")"
}

touched_page_is_small() {
	awk '$2 == "touched-page" { ok = $3 > 0 && $3 <= 64; print } END { exit !ok }' "$report"
}

check "every case is right" run
check "it ends with the ratios" same "$rows" \
	"$(tail -n 11 "$report" | awk '$1 == "ratio" && $3 > 0 { print $2 }' | xargs)"
check "declared pages cost two system calls and no fault" costs small/octm-declared 2.0 0.0
check "so do other declared pages each time" costs small/octm-random 2.0 0.0
check "a load and then a store cost one fault" costs small/octm-faulting 2.0 2.0
check "also on 64 pages" costs bulk/octm-faulting 2.0 64.0
check "warm plain accesses cost nothing" costs plain/octm 0.0 0.0
check "a touched page takes at most 64 bytes" touched_page_is_small
finish
