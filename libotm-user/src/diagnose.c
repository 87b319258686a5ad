// SPDX-License-Identifier: MIT
/* Why the device cannot be used, and what to do about it. */

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "internal.h"

#define FEATURES_NEEDED (OCTM_FEATURE_TXN | OCTM_FEATURE_BLOCK | OCTM_FEATURE_READ)

int otm_diagnose(char *text, size_t size)
{
	int fd = open(OTM_DEVICE, O_RDWR | O_CLOEXEC);
	int err = fd < 0 ? -errno : 0;
	struct octm_info info = { 0 };

	if (err == -ENOENT || err == -ENODEV || err == -ENXIO) {
		snprintf(text, size, "the octm module is not loaded; run \"sudo modprobe octm\"");
		return -ENODEV;
	}
	if (err == -EACCES) {
		snprintf(text, size, "you have no right to %s; join the group octm and log in again",
			 OTM_DEVICE);
		return err;
	}
	if (err) {
		snprintf(text, size, "cannot open %s: %s", OTM_DEVICE, strerror(-err));
		return err;
	}
	err = otmi_call(fd, OCTM_IOC_INFO, &info);
	close(fd);
	if (err || FEATURES_NEEDED & ~info.features) {
		snprintf(text, size, "the octm module is older than libotm; upgrade and reload it");
		return -EPROTO;
	}
	snprintf(text, size, "%s is ready", OTM_DEVICE);
	return 0;
}
