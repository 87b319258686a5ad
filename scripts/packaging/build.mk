# SPDX-License-Identifier: MIT
# Installing and packaging; Documentation/installing.md describes the variables.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man
LDCONFIG ?= ldconfig

# DKMS, udev and the boot look in fixed places, whatever the prefix.
DKMSDIR ?= /usr/src
SYSTEMDIR ?= /etc

PLACING := $(foreach verb,install uninstall,$(verb) $(verb)-dkms $(verb)-module)
.PHONY: $(PLACING) deb

# Through the environment, so that no path needs quoting.
$(foreach name,B VERSION SONAME LIB_LIBS TOOLS KDIR DESTDIR PREFIX BINDIR LIBDIR INCLUDEDIR \
	DATADIR MANDIR LDCONFIG DKMSDIR SYSTEMDIR, \
	$(eval $(PLACING) deb: export OTM_$(name) = $$($(name))))

install: all ## install libotm, its headers, the tools and the manual under PREFIX
	$(Q)scripts/packaging/place install user

install-dkms: ## install the module's source for DKMS, its udev rule and its loading at boot
	$(Q)scripts/packaging/place install dkms

install-module: module ## the same without DKMS, for the one kernel in KDIR
	$(Q)scripts/packaging/place install module

uninstall: ## undo install; likewise uninstall-dkms and uninstall-module
	$(Q)scripts/packaging/place uninstall user

uninstall-dkms uninstall-module: uninstall-%:
	$(Q)scripts/packaging/place uninstall $*

deb: ## build the Debian packages, in build/deb
	$(Q)scripts/packaging/deb $(VERSION) $(B)/deb
