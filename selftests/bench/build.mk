# SPDX-License-Identifier: MIT
.PHONY: bench

guest: $(B)/bin/octm-bench

$(B)/obj/selftests/bench/itm.o: OTM_CFLAGS += -fgnu-tm -Wno-clobbered
$(B)/bin/octm-bench: private LIBS += -llmdb -lpmemobj -litm
$(B)/bin/octm-bench: $(call objects,$(wildcard selftests/bench/*.c)) $$(TEST_LIB) $(LIBOTM)
	$(link)

bench: ## measure OCTM beside its peers, in a guest if this machine lacks /dev/octm
	@scripts/setup build bench
	@if [ -w /dev/octm ]; then $(MAKE) $(B)/bin/octm-bench && $(B)/bin/octm-bench $(BENCH); \
	else scripts/vm --timeout 1800 --target $(B)/bin/octm-bench -- octm-bench $(BENCH); fi
