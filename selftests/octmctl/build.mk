# SPDX-License-Identifier: MIT
# What the suites of octmctl need in a guest.

guest: $(B)/bin/octm-peer $(B)/share/octm/old-module.so $(B)/share/octm/cases.sh

$(B)/bin/octm-peer: $(call objects,selftests/octmctl/peer.c) $(LIBOTM)
	$(link)

$(B)/obj/selftests/octmctl/old-module.o: OTM_CFLAGS += -fPIC
$(B)/share/octm/old-module.so: private LDFLAGS += -shared
$(B)/share/octm/old-module.so: $(call objects,selftests/octmctl/old-module.c)
	$(link)

$(B)/share/octm/cases.sh: selftests/octmctl/cases.sh
	$(Q)install -D -m 644 $< $@
