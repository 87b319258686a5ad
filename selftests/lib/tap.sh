# SPDX-License-Identifier: MIT
# shellcheck shell=dash
# TAP for suites written in shell. A suite ends with "finish".

tap_count=0
tap_status=0
echo "TAP version 13"

# check NAME COMMAND...: passes if the command does. Its output is shown if not.
check() {
	local name="$1" output

	shift
	tap_count=$((tap_count + 1))
	if output=$("$@" 2>&1); then
		echo "ok $tap_count $name"
	else
		echo "$output" | tail -n 60 | sed 's/^/# /'
		echo "not ok $tap_count $name"
		tap_status=1
	fi
}

# same EXPECTED ACTUAL
same() {
	[ "$1" = "$2" ] && return
	printf 'expected: %s\nactual:   %s\n' "$1" "$2"
	return 1
}

# gives STATUS PATTERN COMMAND...: it exits with STATUS, and its output matches the shell PATTERN.
gives() {
	local status="$1" pattern="$2" output actual=0

	shift 2
	output=$("$@" 2>&1) || actual=$?
	# shellcheck disable=SC2254 # it is meant as a pattern
	case $output in
	$pattern) [ "$actual" = "$status" ] && return ;;
	esac
	printf '%s\nexpected: status %s, %s\nactual:   status %s, %s\n' \
		"$*" "$status" "$pattern" "$actual" "$output"
	return 1
}

finish() {
	echo "1..$tap_count"
	exit "$tap_status"
}
