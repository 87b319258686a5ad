# SPDX-License-Identifier: MIT
# libotm; a tool for each folder in tools/; an example for each file in examples/.

SONAME := libotm.so.1
LIB_LIBS := -lurcu-bp -lurcu-common
LIB_OBJECTS := $(call objects,$(wildcard libotm-user/src/*.c libotm-user/src/*/*.c))
LIBOTM := $(B)/lib/libotm.so
TOOLS := $(notdir $(patsubst %/,%,$(sort $(dir $(wildcard libotm-user/tools/*/*.c)))))
TOOL_PROGRAMS := $(TOOLS:%=$(B)/bin/%) $(TOOLS:%=$(B)/install/%)
EXAMPLES := $(basename $(notdir $(wildcard libotm-user/examples/*.c)))

# Programs in build/bin find the library beside them. Those in build/install, which
# "make install" copies, leave that to the loader.
RPATH ?= -Wl,-rpath,'$$ORIGIN/../lib'
LIBS = $(RPATH)
$(B)/install/%: private override RPATH =

all: $(LIBOTM) $(B)/lib/libotm.a $(TOOL_PROGRAMS)
guest: $(EXAMPLES:%=$(B)/bin/otm-%)

# A shadow stack cannot be rewound, so the library must not be marked as fit for one.
$(LIB_OBJECTS): OTM_CFLAGS += -fPIC -fno-semantic-interposition -fcf-protection=none

# It owns a signal handler and thread destructors, so dlclose() must leave it in place.
$(B)/lib/$(SONAME): $(LIB_OBJECTS) libotm-user/libotm.map
	@mkdir -p $(@D)
	$(Q)$(CC) -shared -pthread $(CFLAGS) $(LDFLAGS) -o $@ $(LIB_OBJECTS) $(LIB_LIBS) \
		-Wl,-soname,$(SONAME),--version-script,libotm-user/libotm.map \
		-Wl,--as-needed,-z,defs,-z,now,-z,nodelete,-Bsymbolic-functions

$(LIBOTM): $(B)/lib/$(SONAME)
	$(Q)ln -sf $(SONAME) $@

$(B)/lib/libotm.a: $(LIB_OBJECTS)
	@mkdir -p $(@D)
	$(Q)rm -f $@ && $(AR) rcs $@ $^

$(TOOL_PROGRAMS): $$(call objects,$$(wildcard libotm-user/tools/$$(@F)/*.c)) $(LIBOTM)
	$(link)

$(EXAMPLES:%=$(B)/bin/otm-%): $(B)/bin/otm-%: $(B)/obj/libotm-user/examples/%.o $(LIBOTM)
	$(link)
