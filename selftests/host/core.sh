#!/bin/bash
# SPDX-License-Identifier: MIT
# kmod/core/ in user space, under sanitizers. "make coverage" and "make fuzz" run for longer.
# shellcheck source=selftests/lib/tap.sh
. selftests/lib/tap.sh

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# measure NAME COMMAND...: a check whose last line of output, its figures, is shown if it passes.
measure() {
	local name=$1

	shift
	check "$name" keep_output timeout 900 "$@"
	tail -n 1 "$scratch/output" | sed 's/^/# /'
}

# shellcheck disable=SC2317 # "check" calls it
keep_output() (
	set -o pipefail
	"$@" 2>&1 | tee "$scratch/output"
)

check "the tools are installed" scripts/setup build core
check "the core builds on the shim" make -j "$(nproc)" build/core/{histories,races,fuzzer}
measure "seeded histories agree with the model and take 95% of the core's branches" \
	selftests/model/coverage build/core/histories 6000
measure "threads neither race, hang nor lose money" build/core/races 2000
mkdir "$scratch/corpus"
check "the fuzzer has histories to start from" \
	env -C "$scratch/corpus" "$PWD/build/core/histories" --save 100001 300
measure "fuzzed histories agree with the model" \
	build/core/fuzzer -seed=1 -runs=2000 -artifact_prefix=build/core/ "$scratch/corpus"
finish
