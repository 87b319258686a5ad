# SPDX-License-Identifier: MIT
guest: $(B)/bin/octm-torture

$(B)/bin/octm-torture: $(call objects,$(wildcard selftests/torture/*.c)) $(LIBOTM)
	$(link)
