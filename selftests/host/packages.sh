#!/bin/bash
# SPDX-License-Identifier: MIT
# "make deb", and what its packages give a user. They are unpacked here, never installed.

# shellcheck source=selftests/install/lib.sh
. selftests/install/lib.sh
debs=$work/build/deb
libdir=/usr/lib/x86_64-linux-gnu

packages_build() {
	local name

	make deb B="$work/build" || return
	for name in octm-dkms libotm1 libotm-dev octm-tools; do
		dpkg-deb -x "$debs/${name}_${version}"_*.deb "$root" || return
	done
}

scripts_call_dkms_and_make_the_group() {
	local deb=$debs/octm-dkms_${version}_all.deb

	gives 0 "*DKMS_VERSION=$version*common.postinst*" dpkg-deb -I "$deb" postinst &&
		gives 0 '*systemd-sysusers*octm.conf*udevadm control*' dpkg-deb -I "$deb" postinst &&
		gives 0 "*DKMS_VERSION=$version*dkms remove*" dpkg-deb -I "$deb" prerm &&
		gives 0 '*dkms*' dpkg-deb -f "$deb" Depends
}

dkms_removes() {
	private_dkms 6.1 "$(release 6.1).private" remove &&
		private_dkms 6.12 "$(release 6.12).private" remove &&
		same '' "$(find "$work/dkms" ! -type d)"
}

check "make deb builds the four packages" packages_build
check "lintian has no error or warning" \
	lintian --allow-root --no-override --fail-on error,warning "$debs/octm_${version}_amd64.changes"
check "the packages hold the library, headers, tools and man pages" is_complete /usr $libdir
check "the maintainer scripts call DKMS and make the group" scripts_call_dkms_and_make_the_group
check "a program builds with pkg-config alone" program_builds $libdir
for kernel in 6.1 6.12; do
	check "DKMS builds for $kernel" dkms_builds $kernel
	check "on $kernel the program runs, and its data outlives the module" \
		runs_in_guest $kernel /usr/bin $libdir
done
check "DKMS passes over a kernel that is too old" \
	gives 77 '*BUILD_EXCLUSIVE*' private_dkms 6.1 5.10.0-1-amd64.private build
check "DKMS removes what it built" dkms_removes
finish
