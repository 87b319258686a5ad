#!/bin/bash
# SPDX-License-Identifier: MIT
# The interfaces against their record in selftests/abi. Once released, a line of the record
# may never change or go. "make abi" rewrites it, for additions.

# shellcheck source=selftests/lib/tap.sh
. selftests/lib/tap.sh
scripts/setup build test || exit
export LC_ALL=C
top=$PWD
record=$top/selftests/abi
library=$top/build/lib/libotm.so
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

describes() {
	mkdir -p build &&
		flock build/lock make -j"$(nproc)" build/lib/libotm.so &&
		scripts/abi.py record "$library" "$work" &&
		scripts/abi.py functions >"$work/declared" &&
		scripts/abi.py uapi -m32 >"$work/uapi32.txt" &&
		grep -x otm_open "$work/declared"
}

# matches RECORD [ACTUAL]
matches() {
	diff -u "$record/$1.txt" "$work/${2:-$1}.txt" && return
	echo 'If this change is meant, and breaks no program, run "make abi".'
	return 1
}

exports_are_the_declared() {
	sed -n 's/@@OTM_[0-9.]*$//p' "$work/symbols.txt" | sort |
		diff -u --label declared --label exported "$work/declared" - &&
		gives 1 '' grep -Ev '^soname |^otm_\w+@@?OTM_' "$work/symbols.txt" &&
		gives 1 '' grep -E '^\s*otm\w*\*' libotm-user/libotm.map
}

# Two pages that list one name would fight over its link.
each_function_has_one_page() {
	awk -f scripts/packaging/man-names.awk Documentation/man/*.3 | sort >"$work/documented"
	same '' "$(comm -23 "$work/declared" "$work/documented")" &&
		same '' "$(uniq -d "$work/documented")"
}

# dlopen() must fit all of it into the little that the C library keeps spare for all libraries.
little_static_tls() {
	local size

	size=$(readelf -lW "$library" | awk '$1 == "TLS" { print $6 }')
	echo "libotm has $((size)) bytes of thread-local variables"
	((size <= 128))
}

headers_stand_alone() {
	local header flags=(-fsyntax-only -Wall -Wextra -Wpedantic -Werror -Ilibotm-user/include)

	for header in uapi/octm.h libotm-user/include/{,otm/}*.h; do
		gcc -std=c11 "${flags[@]}" -xc "$header" &&
			g++ -std=c++11 "${flags[@]}" -xc++ "$header" || return
	done
	find libotm-user/include -name '*.hpp' -print0 | xargs -0r g++ -std=c++17 "${flags[@]}" -xc++
}

# notices FILE SED-COMMAND RECORD PATTERN: that edit changes the record as the pattern says.
notices() (
	copy=$(mktemp -d -p "$work")
	cp -r --parents uapi libotm-user/include "$copy" && cd "$copy" && sed -i "$2" "$1" &&
		"$top/scripts/abi.py" record "$library" . &&
		gives 1 "*> $4*" diff "$work/$3.txt" "$3.txt"
)

check "the interfaces can be described" describes
check "the uapi's layouts, ioctl numbers and constants are as recorded" matches uapi
check "they are the same for a 32-bit program" matches uapi uapi32
check "the uapi has no hidden padding" gcc -fsyntax-only -Wpadded -Werror -xc uapi/octm.h
check "libotm's layouts, constants and prototypes are as recorded" matches libotm
check "its soname, symbols and versions are as recorded" matches symbols
check "it exports, by name, exactly the functions of its headers" exports_are_the_declared
check "each of them has one man page" each_function_has_one_page
check "it has few enough thread-local variables for dlopen()" little_static_tls
check "each header compiles alone, as C and as C++" headers_stand_alone
check "a moved field is noticed" notices uapi/octm.h '/^struct octm_wait {/a __u64 first;' \
	uapi 'struct octm_wait: offset 8, size 8: __u64 deadline'
check "a renumbered ioctl is noticed" notices uapi/octm.h 's/TYPE, 0x09)/TYPE, 0x7f)/' \
	uapi 'define OCTM_IOC_ACK = 0x??7f'
check "a changed parameter is noticed" notices libotm-user/include/otm/region.h \
	's/otm_after_ms(uint64_t/otm_after_ms(uint32_t/' libotm 'uint64_t otm_after_ms (uint32_t)'
finish
