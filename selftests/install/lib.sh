# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# What the suites "packages" and "source" share. They install into $root, outside the
# checkout, and never touch this machine's own modules or DKMS trees.

# shellcheck source=selftests/lib/tap.sh
. selftests/lib/tap.sh
# shellcheck source=scripts/common.sh
. scripts/common.sh
scripts/setup build guest deb || exit
unset WERROR MAKEFLAGS MFLAGS
PATH=$PATH:/usr/sbin:/sbin
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root
version=$(sed -n 's/^VERSION := //p' Makefile)

headers() {
	echo "$(scripts/kernel "$1")/build"
}

release() {
	cut -d '"' -f 2 "$(headers "$1")/include/generated/utsrelease.h"
}

# fits KERNEL MODULE
fits() {
	gives 0 "$(release "$1") *" modinfo -F vermagic "$2"
}

# private_dkms KERNEL NAME ARGUMENT...: with the headers of KERNEL, which DKMS knows as NAME.
private_dkms() {
	mkdir -p "$work/dkms/state" "$work/dkms/modules/$2"
	fakeroot dkms "${@:3}" "octm/$version" -k "$2" --kernelsourcedir "$(headers "$1")" \
		--sourcetree "$root/usr/src" --dkmstree "$work/dkms/state" \
		--installtree "$work/dkms/modules" --no-depmod
}

# DKMS finds no signing tool for a kernel of this name, and so makes no key in /var/lib/dkms.
dkms_builds() {
	local release name

	release=$(release "$1")
	name=$release.private
	if ! private_dkms "$1" "$name" install; then
		cat "$work/dkms/state/octm/$version/build/make.log"
		return 1
	fi
	mkdir -p "$root/lib/modules"
	cp -r "$work/dkms/modules/$name" "$root/lib/modules/$release" &&
		fits "$1" "$root/lib/modules/$release/updates/dkms/octm.ko" &&
		! grep -i warning: "$work/dkms/state/octm/$version/$name"/*/log/make.log
}

# program_builds LIBDIR
program_builds() (
	export PKG_CONFIG_SYSROOT_DIR=$root PKG_CONFIG_LIBDIR=$root$1/pkgconfig
	cp selftests/install/program.c "$work" && cd "$work" || exit
	same "$version" "$(pkg-config --modversion libotm)" || exit
	# shellcheck disable=SC2046 # the flags are words
	cc -o program program.c $(pkg-config --cflags --libs libotm) &&
		cc -static -o static-program program.c $(pkg-config --static --cflags --libs libotm)
)

# Unpacked for the guests, since installing them would change how this machine boots.
fetch_boot_tools() {
	local deb

	[ ! -e "$cache/boot" ] || return 0
	apt_update
	mkdir -p "$work/boot" && cd "$work/boot" || return
	quietly apt-get download udev systemd-standalone-sysusers
	for deb in *.deb; do
		dpkg-deb -x "$deb" tree || return
	done
	mkdir boot && cp tree/bin/{udevadm,systemd-sysusers} boot && mv boot "$cache"
}

# runs_in_guest KERNEL BINDIR LIBDIR
runs_in_guest() {
	local release path copies=()

	release=$(release "$1")
	for path in "$root" "$work"/{,static-}program selftests/install/guest.sh "$cache/boot"; do
		copies+=(--copy "$path")
	done
	with_lock "$cache/boot.lock" fetch_boot_tools &&
		scripts/vm --kernel "$1" --timeout 300 --target all "${copies[@]}" \
			--module "$root/lib/modules/$release/updates/dkms/octm.ko" \
			-- /data/guest.sh "$2" "$3"
}

# is_complete PREFIX LIBDIR: for each thing in the source, there is its installed form.
is_complete() {
	local prefix=$root$1 libdir=$root$2 path name

	gives 0 '*Library soname: \[libotm.so.1\]*' readelf -d "$libdir/libotm.so" &&
		gives 0 '*otm_open@@OTM_1*' nm -D "$libdir/libotm.so.1" &&
		cmp uapi/octm.h "$prefix/include/octm.h" &&
		diff -r -x octm.h libotm-user/include "$prefix/include" &&
		cmp {libotm-user/tools/octmctl/octmctl.bash,"$prefix"/share/bash-completion/*/octmctl} ||
		return
	for path in libotm-user/tools/*/; do
		name=$(basename "$path")
		gives 0 '*libotm.so.1*' readelf -d "$prefix/bin/$name" || return
		! readelf -d "$prefix/bin/$name" | grep -E 'RPATH|RUNPATH' || return
	done
	for name in octm.4 octmctl.1 libotm.7 \
		$(nm -D --defined-only "$libdir/libotm.so.1" | sed -n 's/.* T \(.*\)@@.*/\1.3/p'); do
		zcat -f "$prefix/share/man/man${name#*.}/$name"* | grep -Fwc "${name%.*}" >/dev/null ||
			{ echo "no man page for $name" && return 1; }
	done
}
