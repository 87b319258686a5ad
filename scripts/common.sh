# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# shellcheck disable=SC2034 # the scripts that source this file use the variables
# Paths and helpers that every script shares.

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build=$top/build
cache=${OCTM_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/octm}

note() {
	echo "${0##*/}: $*" >&2
}

die() {
	note "$@"
	exit "${failure_status:-1}"
}

as_root() {
	if [ "$(id -u)" = 0 ]; then
		"$@"
	else
		sudo "$@"
	fi
}

# quietly COMMAND...: show the command's output only if it fails.
quietly() {
	local output

	output=$("$@" 2>&1 </dev/null) && return
	echo "$output" | tail -n 60 >&2
	die "failed: $*"
}

# with_lock FILE COMMAND...: run COMMAND while no other holder of FILE runs.
with_lock() {
	local file=$1

	shift
	mkdir -p "$(dirname "$file")"
	(
		flock 9
		"$@"
	) 9>"$file"
}

# Refresh the package lists, once a run.
apt_update() {
	[ -n "${apt_is_fresh:-}" ] || with_lock "$cache/apt.lock" quietly as_root apt-get update
	apt_is_fresh=1
}
