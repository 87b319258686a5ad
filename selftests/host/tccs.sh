#!/bin/bash
# SPDX-License-Identifier: MIT
# otm-tccs without the module: syntax, types, outcomes, limits, encodings and skeletons.
# shellcheck disable=SC1112 # a curled apostrophe is one of the inputs
. selftests/lib/tap.sh

scripts/setup build test core && make -s build/bin/otm-tccs build/fuzz/tccs || exit
tccs=$PWD/build/bin/otm-tccs terms=selftests/tccs/terms work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# on TERM COMMAND [OPTION]...
on() {
	printf '%s' "$1" | "$tccs" "$2" - "${@:3}"
}

good() {
	check "well formed: $1" gives 0 '' on "$1" check
}

# bad TERM PLACE CAUSE
bad() {
	check "refused: ${1//[$'\r\n#']/ }" gives 1 "<stdin>:$2: error: $3" on "$1" check
}

# yields TERM OUTCOMES
yields() {
	check "outcomes of $1" same "$2" "$(on "$1" outcomes 2>/dev/null | xargs)"
}

# repeat COUNT TEXT
repeat() {
	yes "$2" | head -n "$1" | tr -d '\n'
}

good "0"
good "[[ 0 |> 0 ]]"
good "[[ a.co + tau.(co.b | c) |> d ]]"
good "[[ co.[[ co |> 0 ]] |> [[ co |> 0 ]] ]]"
good "[[ rec X.(a.X + b.co) |> 0 ]]"
good "[[ rec X.(co | [[ X |> 0 ]]) |> 0 ]]"
good "[[ rec X.[[ co.X |> X ]] |> 0 ]]"
good "[[ rec X.(co | rec X.[[ 0 |> X ]]) |> 0 ]]"
good "(a + b) + 0 + (c + 'taut.cot.recs)"
bad "co" 1:1 "rule Proc: co has type c*outside any transaction*"
bad "a | (b.co) \\ {b}" 1:8 "rule Proc: *"
bad "rec X.a.co.X" 1:9 "rule Proc: *"
bad "[[ co.a.co |> 0 ]]" 1:9 "rule Co: *after another co*"
bad "[[ co |> a + b.co ]]" 1:16 "rule Trans: *in a compensation*"
bad "[[ [[ co |> co ]] |> 0 ]]" 1:13 "rule Trans: *"
bad "[[ rec X.a.co.X |> 0 ]]" 1:15 "rule Co: X has type c*"
bad "[[ rec X.(co | [[ 0 |> X ]]) |> 0 ]]" 1:24 "rule Trans: X has type c*"
bad "[[ rec X.(co | rec Y.(a.X | [[ 0 |> Y ]])) |> 0 ]]" 1:37 "rule Trans: Y has type c*"
bad "rec X.a.X | X" 1:13 "rule Var: X is bound by no rec*"
bad "[[ a + co |> 0 ]]" 1:8 "rule Sum: *"
bad "rec X.a.X + b" 1:1 "rule Sum: *"
bad "a + (b | c)" 1:5 "rule Sum: *"

bad "" 1:1 "expected a process, but the file ends"
bad $'# nothing\r\n\r\n' 3:1 "expected a process, but the file ends"
bad $'a |\n  b.' 2:5 "expected a process, but the file ends"
bad "a 'b" 1:3 "expected * but found \"'b\""
bad $'(a\n| b' 2:4 'expected ")" for the "(" at 1:1, *'
bad "[[ a ]]" 1:6 'expected "|>" for the * at 1:1, *'
bad "[[ a |> b" 1:10 'expected "]]" for the * at 1:1, *'
bad "[ a |> b ]" 1:1 "a single bracket*"
bad "(a) \\ a" 1:7 'expected "{"*'
bad "(a) \\ {a b}" 1:10 'expected "," or "}"*'
bad "(a) \\ {'a}" 1:8 "expected a channel's plain name*"
bad "rec x.x" 1:5 "expected a variable*"
bad "A.b" 1:1 "a variable cannot be a prefix*"
bad "'tau" 1:1 "an output needs a channel*"
bad "' a" 1:1 "a channel's name must follow*"
bad "'ā" 1:1 "*not both"
bad "τ.τ.;" 1:5 "unexpected character ';'"
bad "a.é" 1:3 "unexpected character U+00E9"
check "Latin-1 is refused" gives 1 "<stdin>:1:3: error: *not UTF-8*" on $'a.\xb5X.X' check
check "but not in a comment" gives 0 "" on $'a # caf\xe9\n' check
check "a restriction of 0 gets a warning" gives 0 "<stdin>:1:4: warning: *" on "'a \\ {a}" check

for file in "$terms"/*.tccs; do
	check "outcomes of ${file##*/}" gives 0 "$(sed -n 's/^#= //p' "$file")" "$tccs" outcomes "$file"
done
yields "0" "{}"
yields "'b | 'a_1 + 'aB | 'b | c" "{aB a_1 b}"
yields "a.'p + 'a.'q" "{a}"
yields "tau.'p + tau.'q | 'r" "{p r} {q r}"
yields "'a.0 \\ {a}" "{a}"
yields "('a | 'b | 'c) \\ {a} \\ {} \\ {b}" "{c}"
yields "('a) \\ {a} | a.'p" "{}"
yields "a.'p + 'a | a.'p + 'a" "{p}"
check "a term that cannot end has no outcome" gives 0 "" on "rec X.tau.X" outcomes
check "fresh names leave the states finite" gives 0 "" on "rec X.[[ ('c | c.co.X) \\ {c} |> X ]]" outcomes
check "a second reading of the rules agrees" python3 -B selftests/tccs/reference.py "$tccs" 150

graph=$(on "[[ co.('p) \\ {a} |> 0 ]]" outcomes --dot)
check "the graph has its reductions" same "0 -> 1 new 1 -> 2 commit 1 -> 3 abort" \
	"$(sed -n 's/\(.* -> .*\) \[label="\(.*\)"\];/\1 \2/p' <<<"$graph" | xargs)"
check "and its states" same "digraph tccs {
	node [shape=box, fontname=monospace];
	0 [label=\"[[ co.('p) \\\\ {a} |> 0 ]]\\l\", style=bold];
	1 [label=\"k1: |> 0\\lk1: co.('p) \\\\ {a}\\l\"];
	2 [label=\"'p\\l{p}\\n\", peripheries=2];
	3 [label=\"0\\l{}\\n\", peripheries=2];
}" "$(grep -v -e ' -> ' <<<"$graph")"

symbols="(⟦ c̄.co.p̅ ▶ μX.τ.x̄ ⟧ | [[ c.co.’q ▶︎ ȳ ]]) ∖ {c}"
yields "$symbols" "{p q} {x y}"
yields "ā | g̅o̅ | ¯b" "{a b go}"

# encoded ENCODING MARK LINE-END TEXT COMMAND
encoded() {
	printf '%s# 𝜇 first%s%s%s' "$2" "$3" "$4" "$3" | iconv -f UTF-8 -t "$1" | "$tccs" "$5" -
}

for encoding in UTF-8 UTF-16LE UTF-16BE UTF-32LE UTF-32BE; do
	for mark in $'\xef\xbb\xbf' ''; do
		[[ -n $mark || $encoding != UTF-32* ]] || continue
		name="$encoding${mark:+ with a mark}"
		check "$name" gives 0 $'{p q}\n{x y}' encoded "$encoding" "$mark" $'\r\n' "$symbols" outcomes
		check "$name: places" gives 1 "<stdin>:2:3: *" encoded "$encoding" "$mark" $'\r' "𝜏.?" check
	done
done

check "the deepest nesting" gives 0 "{p}" on "$(repeat 999 tau.)'p" outcomes
check "one deeper" gives 1 "*:1:4005: *at most 1000 deep" on "$(repeat 1001 tau.)0" check
check "endless brackets" gives 1 "*at most 1000 deep" on "$(repeat 500000 '(')" check
check "endless transactions" gives 1 "*at most 1000 deep" on "$(repeat 100000 '[[0|>')" check
check "the most constructs" gives 0 "{a}" on "$(repeat 65535 "'a+")'a" outcomes
check "one more" gives 1 "*at most 65536 constructs" on "$(repeat 65536 "'a+")'a" check
check "the longest name" gives 0 "" on "$(repeat 64 a)" check
check "one longer" gives 1 "*at most 64 characters" on "$(repeat 65 a)" check
check "the most restricted names" gives 0 "{p}" on "(c1.'p | 'c1) \\ {$(seq -s, -f c%g 256)}" outcomes
check "one more name" gives 1 "*at most 256 restricted*" on "(a) \\ {$(seq -s, -f c%g 257)}" check
check "the largest file" gives 0 "" on "$(repeat 1048575 ' ')0" check
check "an endless file" gives 1 "/dev/zero:1:1: *at most 1048576 bytes" "$tccs" check /dev/zero
check "just enough states" gives 0 "{p}" on "tau.tau.'p" outcomes --states 3
check "the bound on states" gives 3 "{q}*may be missing*more than 3 states*" \
	on "tau.'q + tau.tau.tau.'p" outcomes --states 3
check "the bound on processes" gives 3 "{a}*may be missing*more than 256 processes" \
	on "rec X.(tau.('a | X) + tau.'a)" outcomes
check "the bound on work" gives 3 "*may be missing*large states*" \
	on "$(repeat 2000 a+)a | $(repeat 2000 "'a+")'a" outcomes --states 10

check "help" gives 0 "Usage: *skeleton FILE*" "$tccs" --help
check "no command" gives 2 "Usage: *" "$tccs"
check "an unknown command" gives 2 "*unknown command 'walk'*" "$tccs" walk -
check "no file" gives 2 "*check takes one FILE*" "$tccs" check
check "a missing file" gives 2 "*/none: No such file*" "$tccs" check "$work/none"
check "a folder" gives 2 "*Is a directory" "$tccs" check "$work"
check "another command's option" gives 2 "*check does not take --dot" on 0 check --dot
for value in 0 -1 1x '' 99999999999999999999; do
	check "--runs '$value'" gives 2 "*--runs needs a number*" on 0 run --runs "$value"
done
check "a full disk" gives 2 "*cannot write*" sh -c "'$tccs' outcomes $terms/merge.tccs >/dev/full"
for command in outcomes run skeleton; do
	check "$command checks first" gives 1 "<stdin>:1:1: error: rule Proc*" on co "$command"
done
[ -e /dev/octm ] || check "run says what is missing" gives 2 "*octm module*" on 0 run

# builds COMPILER FILE
builds() {
	"$tccs" skeleton "$2" >"$work/skeleton.c" &&
		"$1" -std=c11 -O2 -Wall -Wextra -Wpedantic -Wshadow -Werror -pthread -Iuapi \
			-Ilibotm-user/include -o "$work/skeleton" "$work/skeleton.c" -Lbuild/lib -lotm
}

echo 0 >"$work/nil.tccs"
{ repeat 40 "(int.'main + int) \\ {int} | " && cat "$terms/nested-recursion.tccs"; } >"$work/all.tccs"
check "the skeleton of 0 builds" builds gcc "$work/nil.tccs"
check "a skeleton with every construct builds" builds gcc "$work/all.tccs"
check "with clang too" builds clang "$work/all.tccs"
check "a skeleton has an empty function for each action and compensation" same \
	"compensate_1 on_output_c_2 on_co_3 on_output_p_4 on_output_x_5 on_input_c_7 on_output_r_8" \
	"$("$tccs" skeleton "$terms/drawn-in.tccs" | tr '\n' ' ' |
		grep -o '[a-z_0-9]*(void) { }' | sed 's/(.*//' | xargs)"

mkdir "$work/corpus"
echo "$symbols" >"$work/corpus/symbols"
iconv -f UTF-8 -t UTF-16 "$work/corpus/symbols" >"$work/corpus/wide"
check "fuzzing" build/fuzz/tccs -seed=1 -runs="${FUZZ_RUNS:-30000}" -max_len=400 -close_fd_mask=3 \
	-artifact_prefix=build/fuzz/tccs- "$work/corpus" "$terms"
finish
