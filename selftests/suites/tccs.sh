#!/bin/sh
# SPDX-License-Identifier: MIT
# otm-tccs on the module: adequacy, traces, bounds and skeletons.
# shellcheck shell=dash
# shellcheck source=selftests/lib/tap.sh
. /usr/share/octm/tap.sh
cd /usr/share/octm/tccs || exit

# run TERM OPTION...
run() {
	local term="$1"

	shift
	echo "$term" | timeout 900 otm-tccs run - "$@"
}

# stories NAME RUNS: the trace of each run of a written term on one line.
stories() {
	timeout 900 otm-tccs run "terms/$1.tccs" --trace --runs "$2" |
		awk '{ printf "%s%s", $0, /^[{]/ ? "\n" : "; " }'
}

# all PATTERN, some PATTERN: of the lines of /tmp/stories.
all() {
	[ -s /tmp/stories ] && ! grep -Ev "$1" /tmp/stories
}

some() {
	grep -Eq "$1" /tmp/stories || ! cat /tmp/stories
}

check "written terms show exactly the explorer's outcomes" sh adequacy exact "--runs 20" terms/*.tccs
check "written terms, racing" sh adequacy sound "--runs 1 --race" terms/*.tccs
check "random terms" sh adequacy sound "--runs 2 --steps 40" random/*.tccs
check "random terms, racing" sh adequacy sound "--runs 1 --steps 40 --race" random/?.tccs

stories merge 8 >/tmp/stories
check "the module merges before a commit" \
	all '^begin k1; begin k2; merge k. into (k.); sync c in \1; commit \1; \{p q\}$|\{x y\}$'
check "a merged transaction commits" some '\{p q\}$'
check "one abort undoes a merged transaction" some 'sync c in (k.); abort \1; \{x y\}$'
check "a seed repeats its run" same "$(tail -n 1 /tmp/stories)" \
	"$(otm-tccs run terms/merge.tccs --trace --seed 8 | sed '$!s/$/;/' | xargs)"

stories drawn-in-restored 4 >/tmp/stories
check "a process is drawn in and restored" some '^begin k1; sync a in k1; join k1; abort k1; sync b; \{q\}$'
stories offers-do-not-merge 6 >/tmp/stories
check "offers on one channel entangle nobody" all '^((begin|commit|abort) k[12]; ){4}\{[a-z ]*\}$'
check "plain processes need no transaction" same "sync a {p}" "$(run "a.'p | 'a" --trace | xargs)"

check "0 has the empty outcome" gives 0 "{}" run 0
check "a choice does not meet itself" gives 0 "{a}" run "a.'p + 'a.'q"
check "channels that share a page stay apart" gives 0 "{p290}" \
	run "$(for i in $(seq 300); do printf "c%s.'p%s + " "$i" "$i"; done) 0 | 'c290"

check "a run gives up at the bound on steps" gives 3 "*seed 1: no outcome within 20 steps" \
	run "rec X.tau.X" --steps 20
check "so does a race" gives 3 "*seed 1: no outcome within 20 steps" \
	run "rec X.a.X | rec Y.'a.Y" --steps 20 --race
check "a run may end on its last step" gives 0 "{p}" run "tau.tau.'p" --steps 2
check "runs go on after one gives up in a transaction" gives 3 "*no outcome*{p}*" \
	run "tau.'p + tau.rec X.[[ a |> X ]]" --steps 3 --runs 8
check "too many processes end a run" gives 3 "*more than 256 processes at once" \
	run "$(for _ in $(seq 257); do printf 'a | '; done) 0"

check "a skeleton commits" gives 0 "{p q}" tccs-skeleton-merge
check "a skeleton aborts what is stuck" gives 0 "{q}" tccs-skeleton-drawn-in-restored
check "a skeleton serves two calls" gives 0 "{p}" tccs-skeleton-server
check "a skeleton breaks a deadlock" gives 0 "{[pq] [xy]}" tccs-skeleton-philosophers
check "a skeleton calls its functions, and an abort undoes their stores" \
	same "on_tau_2 1 on_tau_3 2 compensate_1 1 on_tau_6 2 on_co_7 3 {}" \
	"$(tccs-skeleton-actions | xargs)"
finish
