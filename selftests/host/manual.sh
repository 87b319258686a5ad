#!/bin/bash
# SPDX-License-Identifier: MIT
# Compile the C blocks of the README and the tutorial, and run them and the Python client
# in a guest, which prints the results.
set -euo pipefail
# shellcheck source=scripts/common.sh
. scripts/common.sh

scripts/setup build test
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
with_lock build/lock quietly make -j"$(nproc)" build/lib/libotm.so build/share/octm/tap.sh

mkdir "$work/programs"
for page in README.md Documentation/tutorial.md; do
	awk -v folder="$work/programs" -f selftests/manual/extract.awk "$page"
	found=$(find "$work/programs" -name "$(basename "$page" .md)-*.c" | wc -l)
	[[ $found -gt 0 && $found = $(grep -ci '^\s*```c\s*$' "$page") ]] ||
		die "$page has no C block, or one that was not extracted"
done
for source in "$work"/programs/*.c; do
	cc -O2 -Wall -Werror -o "${source%.c}" "$source" -Ilibotm-user/include -Iuapi \
		-Lbuild/lib -lotm -pthread
done

# As much of Debian's Python as the client imports.
library=$(/usr/bin/python3 -c 'import os; print(os.path.dirname(os.__file__))')
copy=$work/python/lib/${library##*/}
install -D /usr/bin/python3 "$work/python/bin/python3"
mkdir -p "$copy/lib-dynload"
cp -rL "$library"/{*.py,collections,ctypes,encodings} "$copy"
cp "$library"/lib-dynload/_ctypes.* "$copy/lib-dynload"

scripts/vm --timeout 600 --target all --copy "$work/programs" --copy "$work/python" \
	--copy libotm-user/examples/client.py --copy selftests/manual/guest.sh -- /data/guest.sh
