# SPDX-License-Identifier: MIT
LITMUS_SCRIPTS := $(wildcard selftests/litmus/scripts/*.litmus)

guest: $(B)/bin/octm-litmus $(LITMUS_SCRIPTS:selftests/litmus/scripts/%=$(B)/share/octm/litmus/%)

$(B)/bin/octm-litmus: $(call objects,$(wildcard selftests/litmus/*.c)) $$(TEST_LIB)
	$(link)

$(B)/share/octm/litmus/%: selftests/litmus/scripts/%
	$(Q)install -D -m 644 $< $@
