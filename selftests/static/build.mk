# SPDX-License-Identifier: MIT
# What suites/otm-static.sh runs.

STATIC_SUITES := $(addprefix $(B)/share/octm/static/,otm-rewind otm-fork)

guest: $(STATIC_SUITES)

$(STATIC_SUITES): private LIBS = -static -s $(LIB_LIBS)
$(STATIC_SUITES): $(B)/share/octm/static/%: $(B)/obj/selftests/suites/%.o $(TEST_LIB) \
		$(B)/lib/libotm.a
	$(link)
