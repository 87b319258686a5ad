#!/bin/sh
# SPDX-License-Identifier: MIT
# In a guest: swap the checkout's build for the installation in /data/root, and use that.
# Usage: guest.sh BINDIR LIBDIR
set -eux
bindir=$1 libdir=$2 region=/dev/shm/region

# Only a guest has this file, and only a guest may be treated like this.
[ -e /octm.ko ]
rm -f /usr/lib/libotm* /usr/bin/octmctl
cp -a /data/root/* /
export PATH="$bindir:/bin"
case $libdir in
/usr/lib/*) ;;
*) export LD_LIBRARY_PATH="$libdir" ;;
esac

[ "$(/data/program fill $region)" = "$libdir/libotm.so.1" ]
/data/program rewind $region
before=$(md5sum <$region)

rmmod octm
[ ! -e /dev/octm ]
/data/program check $region 2>&1 | grep 'modprobe octm'
[ "$(md5sum <$region)" = "$before" ]

# What a boot does: make the group, load the module, and apply the udev rules.
/data/boot/systemd-sysusers
depmod
grep -hsv '^#' /etc/modules-load.d/*.conf /usr/lib/modules-load.d/*.conf | xargs modprobe
mkdir -p /run/udev
/data/boot/udevadm test /sys/class/misc/octm >/tmp/udev 2>&1
grep '^TAGS=.*:uaccess:' /tmp/udev
[ "$(stat -c '%U %G %a' /dev/octm)" = "root octm 660" ]

/data/program check $region
/data/program rewind $region
library=$(/data/static-program rewind $region)
[ -z "$library" ]
[ "$(md5sum <$region)" = "$before" ]
[ "$(octmctl dump $region | md5sum)" = "$before" ]
octmctl set $region 8 42
[ "$(octmctl get $region 8)" = 42 ]

su nobody -c "/data/program fill /dev/shm/own" 2>&1 | grep 'group octm'
sed -i 's/^octm:.*/&nobody/' /etc/group
su nobody -c "/data/program fill /dev/shm/own"
