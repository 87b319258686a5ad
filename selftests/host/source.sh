#!/bin/bash
# SPDX-License-Identifier: MIT
# Installing from a clone. This tests the last commit, not what has changed since.

# shellcheck source=selftests/install/lib.sh
. selftests/install/lib.sh
clone=$work/clone
places=(DESTDIR="$root" PREFIX=/opt/octm LIBDIR=/opt/octm/lib64)

# A build that reaches for QEMU or the package manager finds these, and fails.
mkdir "$work/absent"
for name in qemu-system-x86_64 apt-get sudo; do
	ln -s /bin/false "$work/absent/$name"
done

in_clone() {
	(cd "$clone" && PATH=$work/absent:$PATH "$@")
}

# -Wpadded stands for the warnings that another compiler will have.
user_space_builds() {
	git clone -q "file://$PWD" "$clone" &&
		gives 0 '*warning*' in_clone make -j"$(nproc)" KDIR=/nonexistent CFLAGS='-O2 -Wpadded' &&
		gives 1 '' grep -rE '(^| )(/|kmod/)' --include='*.d' "$clone/build/obj"
}

# An installer's strict umask must not hide anything from other users.
installs() {
	touch "$work/before"
	(umask 077 && in_clone make install install-dkms "${places[@]}" KDIR=/nonexistent) &&
		same '' "$(find "$root" ! -type l ! -perm -o=r)" &&
		same '' "$(find "$clone" -newer "$work/before")" &&
		same "$root/etc $root/opt $root/usr" "$(echo "$root"/*)" &&
		same '' "$(grep -rlF "$root" "$root")"
}

kbuild_builds() {
	in_clone make -s -j"$(nproc)" -C "$(headers 6.1)" M="$clone" &&
		fits 6.1 "$clone/octm.ko" &&
		same '' "$(git -C "$clone" status --porcelain)"
}

module_installs() {
	local where=(DESTDIR="$work/module" KDIR="$(headers 6.12)")

	in_clone make install-module "${where[@]}" &&
		fits 6.12 "$work/module/lib/modules/$(release 6.12)/updates/octm.ko" &&
		diff -r "$root/etc" "$work/module/etc" &&
		in_clone make uninstall-module "${where[@]}" &&
		same '' "$(find "$work/module" ! -type d)"
}

uninstalls() {
	rm -rf "${root:?}/lib"
	echo other >"$root/opt/octm/share/man/man3/other.3"
	in_clone make clean uninstall uninstall-dkms "${places[@]}" &&
		same share/man/man3/other.3 "$(find "$root" ! -type d -printf '%P\n' | cut -d / -f 3-)" &&
		same '' "$(find "$root"/{etc,usr,opt/octm/*} -name '*otm*' -o -name '*octm*')"
}

prefix_may_have_spaces() {
	local prefix="$work/my programs" flags

	in_clone make install PREFIX="$prefix" LDCONFIG= || return
	# shellcheck disable=SC2162 # pkg-config escapes a space with a backslash
	read -a flags < <(PKG_CONFIG_LIBDIR=$prefix/lib/pkgconfig pkg-config --cflags --libs libotm)
	cc -o "$work/spaced" "$work/program.c" "${flags[@]}" &&
		in_clone make uninstall PREFIX="$prefix" LDCONFIG= &&
		same '' "$(find "$prefix" ! -type d)"
}

check "user space builds without kernel headers, and a warning does not stop it" user_space_builds
check "make install honours DESTDIR, PREFIX and LIBDIR, and builds nothing more" installs
check "it installs the library, headers, tools and man pages" is_complete /opt/octm /opt/octm/lib64
check "a program builds with pkg-config alone" program_builds /opt/octm/lib64
check "a prefix may have spaces" prefix_may_have_spaces
check "a relative prefix is refused" \
	gives 2 '*PREFIX must be an absolute path*' in_clone make install DESTDIR="$work/" PREFIX=here
for kernel in 6.1 6.12; do
	check "DKMS builds for $kernel" dkms_builds $kernel
	check "on $kernel the program runs, and its data outlives the module" \
		runs_in_guest $kernel /opt/octm/bin /opt/octm/lib64
done
check "make install-module needs no QEMU, and uninstall-module undoes it" module_installs
check "plain kbuild works at the top" kbuild_builds
check "make uninstall leaves nothing of ours, and all else" uninstalls
finish
