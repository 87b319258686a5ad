#!/bin/bash
# SPDX-License-Identifier: MIT
# shellcheck disable=SC2317 # "check" calls the functions
# octmctl's command line, help and completion, and its JSON as a strict parser sees it.

# shellcheck source=selftests/lib/tap.sh
. selftests/lib/tap.sh
# shellcheck source=libotm-user/tools/octmctl/octmctl.bash
. libotm-user/tools/octmctl/octmctl.bash

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
PATH=$PWD/build/bin:$PATH
commands=(create get set read write dump restore atomic ps commit abort watch stats doctor)
file=$work/region

take_sample() {
	scripts/vm --timeout 300 --copy selftests/octmctl/sample.sh \
		--copy Documentation/operating.md -- sh /data/sample.sh >"$work/sample"
}

has_help() {
	local command

	for command in "${commands[@]}"; do
		gives 0 "Usage: octmctl $command*--help*" octmctl "$command" --help &&
			gives 0 "Usage: octmctl $command*" octmctl help "$command" &&
			gives 0 "*  $command *" octmctl --help || return
	done
}

# Each synopsis of the help is one of the manual page, so that neither can drift.
matches_manual() {
	local command synopsis manual

	manual=$(sed -E 's/\\f[BIR]//g; s/\\-/-/g; s/^\.SS "?//; s/"$//' Documentation/man/octmctl.1)
	for command in "${commands[@]}"; do
		synopsis=$(octmctl "$command" --help | sed -n 's/^Usage: octmctl //p')
		grep -qFx -- "$synopsis" <<<"$manual" || same "$synopsis" "nothing like it" || return
	done
}

# refuses NAME WHY TEXT...: as that operand or option, each is refused by name.
refuses() {
	local name=$1 why=$2 text words

	shift 2
	for text; do
		case $name in
		SIZE) words=(create "$file" "$text") ;;
		OFFSET) words=(get "$file" "$text") ;;
		VALUE) words=(set "$file" 0 "$text") ;;
		ID) words=(abort "$file" "$text") ;;
		--timeout) words=(atomic "$file" --timeout "$text" -- true) ;;
		esac
		gives 2 "octmctl: $name '$text' *$why*" octmctl "${words[@]}" || return
	done
	test ! -e "$file"
}

# completes EXPECTED WORD...: the last word is the one being typed.
completes() {
	local expected=$1

	shift
	COMP_WORDS=(octmctl "$@") COMP_CWORD=$#
	_octmctl octmctl "${COMP_WORDS[-1]}"
	same "$expected" "${COMPREPLY[*]}"
}

# The host has no module, so "ps" replays the guest's table.
completes_ids() {
	octmctl() { sed -n 's/^table //p' "$work/sample"; }
	completes '1 3' abort "$file" '' && completes 3 commit "$file" '' &&
		completes '1 3' abort --value 5 "$file" ''
}

check "a guest gives a sample of each listing" take_sample
check "the JSON is valid and right" python3 selftests/octmctl/check-json.py "$work/sample"
check "the manual's scripts run" gives 0 '70 30 70' sed -n 's/^manual //p' "$work/sample"

check "every command has help" has_help
check "the manual has every synopsis" matches_manual
check "--version" gives 0 "octmctl $(sed -n 's/^VERSION := //p' Makefile)" octmctl --version
check "no command" gives 2 'Usage: *' octmctl
check "an unknown command stays text" gives 2 "*unknown command 'a?x1bb'*" octmctl $'a\eb'
check "a missing operand" gives 2 '*set needs VALUE*Usage: *' octmctl set "$file" 0
check "an extra operand" gives 2 "*unexpected operand '1'*" octmctl get "$file" 0 1
check "another command's option" gives 2 "*no option '--json'*" octmctl get --json "$file" 0
check "an option without its value" gives 2 "*'--count' needs a value*" octmctl watch f --count
check "atomic without --" gives 2 '*put -- before COMMAND*' octmctl atomic "$file" true
check "atomic without COMMAND" gives 2 '*needs -- COMMAND*' octmctl atomic "$file" --

check "what is no number" refuses VALUE 'not a number' '' ' ' x - + 0x 0xg 1e3 '1 000' 1_000 0b11 \
	1.2.3 1. 0x1.8 0x10k '1k k' +-1 $'\xd9\xa1'
check "units that may be decimal" refuses SIZE ambiguous 64kB 64KB 64MB 1GB 1gb
check "commas" refuses VALUE ambiguous 1,000 1,5k
check "a point without a unit" refuses VALUE 'no unit' 1.000 1.5
check "unknown units" refuses SIZE 'unknown unit' 1x 8b 1kk 2s 1P
check "parts of a byte" refuses SIZE 'whole number' 0.1k
check "values out of range" refuses VALUE 'out of range' 9223372036854775808 \
	-9223372036854775809 18446744073709551616 0x10000000000000000 -0x8000000000000001 8388608T
check "sizes out of range" refuses SIZE 'out of range' 0 -1 -4k 8.5T 16777216T
check "a negative offset" refuses OFFSET 'out of range' -8
check "ids out of range" refuses ID 'out of range' 0 -1
check "an id with a unit" refuses ID 'plain whole number' 1k 1.0
check "a time without a unit" refuses --timeout ambiguous 5 0.5 0x10
check "unknown units of time" refuses --timeout 'unknown unit' 5M 5k 5MS
check "times out of range" refuses --timeout 'out of range' 0 0s -1s 99999999d

check "completion of commands" completes "${commands[*]} --help --version" ''
check "completion of a prefix" completes 'read restore' re
check "completion of options" completes '--timeout --hold --help --' atomic "$file" --
check "completion of a file" completes "$work/sample" atomic --timeout 2s "$work/s"
check "completion after --timeout=2s" completes "$work/sample" atomic --timeout = 2s "$work/s"
check "no completion of a number" completes '' atomic --timeout ''
check "completion of COMMAND" completes _octmctl_words atomic "$file" -- _octmctl_w
check "completion of ids" completes_ids
finish
