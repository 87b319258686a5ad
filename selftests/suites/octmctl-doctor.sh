#!/bin/sh
# SPDX-License-Identifier: MIT
# shellcheck shell=dash disable=SC2016 # inner shells expand what is quoted
# Each reason why the device cannot be used, staged in a mount namespace.

# shellcheck source=selftests/octmctl/cases.sh
. /usr/share/octm/cases.sh

release=$(uname -r)

# In a namespace where /dev has no octm and /sys is empty, and the module is not installed.
absent='mount -t tmpfs dev /dev; mount -t tmpfs sys /sys
	mkdir -p /lib/modules; mount -t tmpfs modules /lib/modules; mkdir /lib/modules/$(uname -r)
	echo "kernel/notoctm.ko: updates/octm.ko" >/lib/modules/$(uname -r)/modules.dep'
installed="$absent"'
	echo "updates/dkms/octm.ko.xz:" >>/lib/modules/$(uname -r)/modules.dep
	put() { mkdir -p "${1%/*}"; printf "$2" >"$1"; }'

# In a namespace where the device is for the group octm, which has no members.
guarded='rm -f node; mknod -m 660 node c $(tr : " " </sys/class/misc/octm/dev); chgrp 77 node
	echo octm:x:77: >group; chmod 666 group
	mount -o bind node /dev/octm; mount -o bind group /etc/group'

# says PATTERN SETUP [USER [LOGGED-IN-SETUP]]: doctor, another command and a libotm program do.
says() {
	cat >ask <<-END
	PATH=$PATH; ${4:-}
	octmctl doctor 2>&-; echo "status \$?"
	octmctl get $R 0 2>&1 >&-; echo "status \$?"
	octm-peer increment $R 0 2>&1; echo "status \$?"
	END
	output=$(unshare -m sh -ec "$2; exec su ${3:-root} -c 'sh ask'")
	text=$(echo "$output" | head -n 1)
	gives 0 "$1" echo "$text"
	same "$text
status 4
octmctl: $text
status 4
octm-peer: $text
status 1" "$output"
}

case_all_is_well() {
	gives 0 '/dev/octm is ready' octmctl doctor
	gives 0 '/dev/octm is ready' unshare -m sh -ec "$guarded
		echo octm:x:77:nobody >group; su nobody -c '/usr/bin/octmctl doctor'"
}

case_not_installed() {
	says "*not installed for this kernel ($release)*linux-headers-$release*dkms autoinstall*host)" \
		"$absent"
}

case_not_loaded() {
	says 'the octm module is not loaded; run "sudo modprobe octm"' "$installed
		put /sys/module/module/parameters/sig_enforce 'N\n'
		put /sys/kernel/security/lockdown '[none] integrity confidentiality\n'"
}

case_secure_boot() {
	cure='*Secure Boot*Key was rejected*mokutil --import /var/lib/dkms/mok.pub*reboot*MOK"'
	variable=/sys/firmware/efi/efivars/SecureBoot-8be4df61-93ca-11d2-aa0d-00e098032b8c
	says "$cure" "$installed; put /sys/module/module/parameters/sig_enforce 'Y\n'"
	says "$cure" "$installed; put /sys/kernel/security/lockdown 'none [integrity]\n'"
	says "$cure" "$installed; put $variable '\6\0\0\0\1'"
	says '*not loaded; run*' "$installed; put $variable '\6\0\0\0\0'"
}

case_loaded_but_no_node() {
	cure="*is loaded, but*device $(cat /sys/class/misc/octm/dev)*--device /dev/octm*"
	says "$cure" 'mount -t tmpfs dev /dev'
	says "$cure" 'mount -o bind /dev/null /dev/octm'
}

case_not_in_the_group() {
	says '*no right to /dev/octm*sudo usermod -aG octm nobody*log in again' "$guarded" nobody
	says '*no right*group with id 77*--group-add 77*' "$guarded; : >group" nobody
}

case_not_logged_in_again() {
	says '*nobody is in the group octm, but*log in again*newgrp octm"' "$guarded" nobody \
		'echo octm:x:77:root,nobody >group'
}

case_no_udev_rule() {
	says '*no right*no udev rule*chgrp octm*log in again' "$guarded; chgrp 0 /dev/octm" nobody
}

case_forbidden_by_a_mount() {
	says '*no right*nodev*DeviceAllow*' "$guarded; mount -o remount,bind,nodev /dev/octm"
}

case_library_newer_than_module() {
	says '*module is older than libotm*(0x2)*upgrade octm-dkms*modprobe -r octm*' true root \
		'export LD_PRELOAD=/usr/share/octm/old-module.so'
}

run_cases "$@"
