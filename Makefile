# SPDX-License-Identifier: MIT
# "make" builds libotm and the tools, which need no kernel headers. "make help" lists the rest.

VERSION := 0.1.0
B := build
KDIR ?= /lib/modules/$(shell uname -r)/build

CFLAGS ?= -O2 -g
CXXFLAGS ?= -O2 -g
# Another compiler's warnings must not break a user's build.
WERROR ?= $(if $(filter guest,$(MAKECMDGOALS)),-Werror)
WARNINGS := -Wall -Wextra $(WERROR) -Wshadow -Wformat=2 -Wundef
OTM_CPPFLAGS := -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DOTM_VERSION='"$(VERSION)"' \
	-Iuapi -Ilibotm-user/include
OTM_CFLAGS := -std=gnu11 -pthread $(WARNINGS) -Wmissing-prototypes -Wstrict-prototypes

# The objects for a list of sources.
objects = $(patsubst %,$(B)/obj/%.o,$(basename $(1)))

define link
	@mkdir -p $(@D)
	$(Q)$(CC) -pthread $(CFLAGS) $(LDFLAGS) -o $@ $(filter %.o %.a %.so,$^) $(LIBS)
endef

Q := $(if $(V),,@)
MAKEFLAGS += --no-builtin-rules --no-print-directory
.DELETE_ON_ERROR:
.SECONDARY:
.SECONDEXPANSION:
.PHONY: all guest module demo test test-debug lint clean help

all:

# Each fragment adds to "all", or to "guest" for what only tests and examples need.
include libotm-user/build.mk scripts/packaging/build.mk
include $(sort $(wildcard libotm-user/*/build.mk selftests/build.mk selftests/*/build.mk))

$(B)/obj/%.o: %.c
	@mkdir -p $(@D)
	$(Q)$(CC) $(OTM_CPPFLAGS) $(CPPFLAGS) $(CFLAGS) $(OTM_CFLAGS) -MMD -MP -c -o $@ $<

-include $(shell find $(B)/obj -name '*.d' 2>/dev/null)

guest: all

module: ## build/kmod/host/octm.ko, for the kernel in KDIR
	scripts/module $(KDIR) $(B)/kmod/host

demo: ## show three transactions at work, in a guest if this machine lacks /dev/octm
	@scripts/demo

test: ## run the suites on Debian's 6.1 and 6.12 kernels, in guests
	@scripts/test host 6.1 6.12

test-debug: ## run the suites on a kernel with KASAN, lockdep and kmemleak
	@scripts/test debug

lint: ## run the linters and type checkers
	@scripts/lint

clean: ## remove build/
	rm -rf $(B)

help:
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' $(filter-out %.d,$(MAKEFILE_LIST)) | expand -t 14
