# SPDX-License-Identifier: MIT
# otm-tccs embeds the source of its engine, which the compiler's dependency lists miss.
$(call objects,libotm-user/tools/otm-tccs/skeleton.c): $(wildcard libotm-user/tools/otm-tccs/*.[ch])
