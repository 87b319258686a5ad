# SPDX-License-Identifier: GPL-2.0
obj-m := octm.o

octm-y := $(addprefix kmod/, backing.o copy.o device.o events.o exit.o inspect.o ioctl.o \
	mapping.o memory.o params.o sleep.o snapshot.o)
octm-y += $(addprefix kmod/core/, access.o alarm.o block.o declare.o lane.o map.o outcome.o \
	page.o participant.o pool.o queue.o quota.o region.o restart.o retry.o txn.o)

# For the tracepoints' header, which the kernel's own headers include.
CFLAGS_kmod/events.o := -I$(src)/kmod
