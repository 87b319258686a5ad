#!/bin/sh
# SPDX-License-Identifier: MIT
# shellcheck shell=dash disable=SC2016 # inner shells expand what is quoted
# In a guest: print "KIND OUTPUT" for each listing of a busy region, for the host to parse.

# shellcheck source=selftests/octmctl/cases.sh
. /usr/share/octm/cases.sh
set -e
export R=/dev/shm/region
octmctl create $R 64k
watch_into events --json

# Quotes, controls, an overlong form, a surrogate, a change of direction and a cut character.
tool=./$(printf '"\\\n\177\303\251\300\257\355\240\200\342\200\256\342\202\254')
ln -s /usr/bin/octmctl "$tool"
start a 'octmctl set $R 4096 1'
first=$id
tool=octmctl
start b 'octmctl get $R 4096 >/dev/null'
start c true --hold --timeout 1h
go c
await shows held
octmctl set $R 4104 1 --no-join &
await shows 'transaction that claims'

octmctl ps $R --json | sed 's/^/ps /'
octmctl ps $R | sed 's/^/table /'
octmctl stats $R --json | sed 's/^/stats /'
octmctl abort $R "$first" --value -2
await grep abort events
sed 's/^/watch /' events

sed -n '/^```sh$/,/^```$/{/^```/!p}' /data/operating.md >manual
echo 'octmctl get $R 0' >>manual
sh -e manual >output
echo "manual $(xargs <output)"
