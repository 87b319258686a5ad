# SPDX-License-Identifier: MIT
# Each file in suites/ or debug/ becomes build/tests/NAME, which is /usr/tests/NAME in a guest.

SUITE_FOLDERS := selftests/suites selftests/debug
C_SUITES := $(wildcard $(SUITE_FOLDERS:=/*.c))
CXX_SUITES := $(wildcard $(SUITE_FOLDERS:=/*.cc))
SHELL_SUITES := $(wildcard $(SUITE_FOLDERS:=/*.sh))
HARNESS := $(B)/include/kselftest_harness.h
TEST_LIB := $(B)/obj/selftests/libtest.a

suite_targets = $(addprefix $(B)/tests/,$(basename $(notdir $(1))))
suite_source = $(filter %/$(1).c %/$(1).cc %/$(1).sh,$(C_SUITES) $(CXX_SUITES) $(SHELL_SUITES))

guest: $(call suite_targets,$(C_SUITES) $(CXX_SUITES) $(SHELL_SUITES))
guest: $(B)/bin/run-suites $(B)/share/octm/tap.sh

$(HARNESS):
	@mkdir -p $(@D)
	$(Q)tools=$$(scripts/kernel tools) && cp $$tools/kselftest.h $$tools/$(@F) $(@D)

$(B)/obj/selftests/%.o: OTM_CPPFLAGS += -Iselftests/lib -isystem $(B)/include
$(call objects,$(C_SUITES)): $(HARNESS)
$(call objects,$(C_SUITES)): OTM_CFLAGS += -Wno-missing-prototypes

$(B)/obj/%.o: %.cc
	@mkdir -p $(@D)
	$(Q)$(CXX) $(OTM_CPPFLAGS) $(CXXFLAGS) -std=c++17 -Wall -Wextra -Werror -MMD -MP -c -o $@ $<

$(TEST_LIB): $(call objects,$(wildcard selftests/lib/*.c))
	$(Q)rm -f $@ && $(AR) rcs $@ $^

# A suite that calls nothing of libotm's is not linked to it.
$(B)/tests/%: private LDFLAGS += -Wl,--as-needed
$(call suite_targets,$(CXX_SUITES)): private CC = $(CXX)
$(call suite_targets,$(C_SUITES) $(CXX_SUITES)): $(B)/tests/%: \
		$$(call objects,$$(call suite_source,$$*)) $(TEST_LIB) $(LIBOTM)
	$(link)

$(call suite_targets,$(SHELL_SUITES)): $(B)/tests/%: $$(call suite_source,$$*)
	$(Q)install -D $< $@

$(B)/bin/run-suites: selftests/run-suites
	$(Q)install -D $< $@

$(B)/share/octm/tap.sh: selftests/lib/tap.sh
	$(Q)install -D -m 644 $< $@
