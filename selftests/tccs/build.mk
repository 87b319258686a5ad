# SPDX-License-Identifier: MIT
# For the guest: the written terms, some random ones, and skeletons built as they come.
TCCS_SHARE := $(B)/share/octm/tccs
TCCS_SKELETONS := merge drawn-in-restored server philosophers actions
TCCS_SKELETON_DIR := $(B)/obj/selftests/tccs/skeletons

guest: $(patsubst selftests/tccs/%,$(TCCS_SHARE)/%,$(wildcard selftests/tccs/terms/*.tccs))
guest: $(TCCS_SHARE)/adequacy $(TCCS_SHARE)/random/1.tccs
guest: $(TCCS_SKELETONS:%=$(B)/bin/tccs-skeleton-%)

$(TCCS_SHARE)/%: selftests/tccs/%
	$(Q)install -D -m 644 $< $@

$(TCCS_SHARE)/random/1.tccs: selftests/tccs/generate.py
	$(Q)python3 $< $(@D) 25

$(TCCS_SKELETON_DIR)/%.c: selftests/tccs/terms/%.tccs $(B)/bin/otm-tccs
	@mkdir -p $(@D)
	$(Q)$(B)/bin/otm-tccs skeleton $< >$@

$(TCCS_SKELETON_DIR)/actions.c: selftests/tccs/actions.tccs selftests/tccs/actions.h $(B)/bin/otm-tccs
	@mkdir -p $(@D)
	$(Q)$(B)/bin/otm-tccs skeleton $< | sed -e '/= Your part =/r $(word 2,$^)' \
		-e '/= Your part =/,/= The term =/s/^{$$/{ count_call(__func__);/' >$@

$(B)/bin/tccs-skeleton-%: $(TCCS_SKELETON_DIR)/%.c $(LIBOTM)
	$(Q)$(CC) $(OTM_CPPFLAGS) $(OTM_CFLAGS) $(LDFLAGS) -o $@ $^ $(LIBS)

TCCS_SOURCES := libotm-user/tools/otm-tccs

# The C library's obstack macros do arithmetic on a null pointer.
$(B)/fuzz/tccs: selftests/tccs/fuzz.c $(wildcard $(TCCS_SOURCES)/*.h) \
		$(patsubst %,$(TCCS_SOURCES)/%.c,decode lex parse check format term state explore)
	@mkdir -p $(@D)
	$(Q)clang -D_GNU_SOURCE -I$(TCCS_SOURCES) -O1 -g -fsanitize=fuzzer,address,undefined \
		-fno-sanitize=pointer-overflow -fno-sanitize-recover=all -o $@ $(filter %.c,$^)
