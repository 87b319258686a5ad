# SPDX-License-Identifier: MIT
# 32-bit builds of two suites, which suites/uapi-compat.sh runs. Guests have no 32-bit libraries.
COMPAT_LIB := $(addprefix $(B)/obj/compat/lib/,bare.o rig.o rig_calls.o rig_job.o)

guest: $(B)/tests/uapi-misuse32 $(B)/tests/uapi-inspect32

$(B)/obj/compat/%.o: selftests/%.c $$(HARNESS)
	@mkdir -p $(@D)
	$(Q)$(CC) -m32 $(OTM_CPPFLAGS) -Iselftests/lib -isystem $(B)/include $(CFLAGS) $(OTM_CFLAGS) \
		-Wno-missing-prototypes -MMD -MP -c -o $@ $<

$(B)/tests/uapi-%32: $(B)/obj/compat/suites/uapi-%.o $(COMPAT_LIB)
	@mkdir -p $(@D)
	$(Q)$(CC) -m32 -static -s -pthread -o $@ $^
