# SPDX-License-Identifier: MIT
# kmod/core/ in user space, built once for each set of sanitizers. "scripts/setup core" has the tools.

CLANG ?= clang
SEEDS ?= 100000
FUZZ_SECONDS ?= 600

CORE := $(B)/core
CORE_SOURCES := $(wildcard kmod/core/*.c) selftests/shim/shim.c selftests/model/machine.c
DRIVER_SOURCES := $(addprefix selftests/model/,driver.c check.c) \
	$(wildcard selftests/model/model_*.c selftests/model/step_*.c)

# The kernel is built without these two warnings, and lets signed numbers and pointers alias.
CORE_CFLAGS := -O1 -g -fno-omit-frame-pointer -fno-strict-aliasing -D_GNU_SOURCE \
	-Iselftests/shim $(OTM_CFLAGS) -Werror -Wno-unused-parameter -Wno-sign-compare
MEMORY_CHECKS := -fsanitize=address,undefined -fno-sanitize-recover=all

# core_program NAME, SOURCES, FLAGS, MORE FLAGS FOR THE CORE'S OWN FILES
define core_program
$(CORE)/$(1): $(patsubst %.c,$(B)/obj/$(1)/%.o,$(CORE_SOURCES) $(2))
	@mkdir -p $$(@D)
	$(Q)$(CLANG) -pthread $(3) $(4) -o $$@ $$^

$(B)/obj/$(1)/%.o: %.c
	@mkdir -p $$(@D)
	$(Q)$(CLANG) $(CORE_CFLAGS) $(3) $$(if $$(filter kmod/%,$$<),$(4)) -MMD -MP -c -o $$@ $$<
endef

$(eval $(call core_program,histories,$(DRIVER_SOURCES) selftests/model/histories.c, \
	$(MEMORY_CHECKS),-fprofile-instr-generate=/dev/null -fcoverage-mapping))
$(eval $(call core_program,races,selftests/model/races.c,-fsanitize=thread))
$(eval $(call core_program,fuzzer,$(DRIVER_SOURCES) selftests/fuzz/target.c, \
	$(MEMORY_CHECKS),-fsanitize=fuzzer))

.PHONY: coverage fuzz

coverage: ## check the core against the model on SEEDS histories; list missed branches
	$(Q)scripts/setup build core && $(MAKE) $(CORE)/histories
	$(Q)selftests/model/coverage $(CORE)/histories $(SEEDS)

fuzz: ## fuzz the core against the model for FUZZ_SECONDS
	$(Q)scripts/setup build core && $(MAKE) $(CORE)/fuzzer $(CORE)/histories
	@mkdir -p $(CORE)/corpus
	$(Q)cd $(CORE)/corpus && ../histories --save 1 500 >/dev/null
	$(Q)$(CORE)/fuzzer -max_total_time=$(FUZZ_SECONDS) -artifact_prefix=$(CORE)/ $(CORE)/corpus
