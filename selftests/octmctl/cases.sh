# SPDX-License-Identifier: MIT
# shellcheck shell=dash
# For the suites of octmctl. A suite defines functions named case_*, and ends with
# run_cases "$@". Each runs under "set -e" in a session and a folder of its own, with
# a region of 64k in $R. Give a suite the name of a case to run that alone.

# shellcheck source=selftests/lib/tap.sh
. /usr/share/octm/tap.sh

# await COMMAND...: until it succeeds. The case's time limit bounds this.
await() {
	until "$@" >/dev/null 2>&1; do usleep 20000; done
}

# shows PATTERN: "ps" has a row that matches.
shows() {
	octmctl ps "$R" | grep -E -- "$1"
}

# holds OFFSET VALUE: that is the committed value.
holds() {
	same "$2" "$(octmctl get "$R" "$1")"
}

# ends PID STATUS
ends() {
	local status=0

	wait "$1" || status=$?
	same "status $2" "status $status"
}

is_gone() {
	! grep -q '^State:.[^Z]' "/proc/$1/status" 2>/dev/null
}

# start NAME SCRIPT [OPTION]...: a transaction that has run SCRIPT and stays open until
# "go NAME [SCRIPT]". Sets $pid and $id. Its messages go to NAME.log.
start() {
	local name="$1" script="$2"

	shift 2
	mkfifo "$name.id" "$name.go"
	"${tool:-octmctl}" atomic "$R" "$@" -- sh -ec "$script
		echo \$OCTM_TXN >$name.id; read -r rest <$name.go; eval \"\$rest\"" 2>"$name.log" &
	# shellcheck disable=SC2034 # for the caller
	pid=$!
	# The shell's own open of a FIFO would fail if a child ended meanwhile.
	# shellcheck disable=SC2034
	id=$(cat "$name.id")
}

go() {
	echo "${2:-}" | tee "$1.go" >/dev/null
}

# watch_into FILE [OPTION]...: returns once it listens. Sets $watcher.
watch_into() {
	local file="$1"

	shift
	octmctl watch "$R" "$@" >"$file" 2>"$file.log" &
	# shellcheck disable=SC2034
	watcher=$!
	await grep watching "$file.log"
}

as_nobody() {
	su nobody -c "PATH=$PATH; $1"
}

run_case() {
	local folder session status=0

	folder=$(mktemp -d /dev/shm/case.XXXXXX) && chmod 755 "$folder" || return
	setsid timeout -s KILL 600 sh "$0" "$1" "$folder" >"$folder/.output" 2>&1 &
	session=$!
	wait "$session" || status=$?
	kill -9 "-$session" 2>/dev/null
	[ "$status" = 0 ] || { cat "$folder/.output" && echo "status $status"; }
	rm -rf "$folder"
	return "$status"
}

run_cases() {
	local name

	if [ $# = 2 ]; then
		set -e
		cd "$2"
		export R="$2/region"
		truncate -s 65536 "$R"
		"case_$1"
		exit
	fi
	for name in ${1:-$(sed -n 's/^case_\([a-z0-9_]*\)() {$/\1/p' "$0")}; do
		check "$name" run_case "$name"
	done
	finish
}
