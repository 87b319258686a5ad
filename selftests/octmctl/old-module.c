// SPDX-License-Identifier: MIT
/* For LD_PRELOAD: the module seems to be from before it had blocks. */

#include <stdarg.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <octm.h>

int ioctl(int fd, unsigned long request, ...)
{
	va_list args;
	void *arg;
	long ret;

	va_start(args, request);
	arg = va_arg(args, void *);
	va_end(args);
	ret = syscall(SYS_ioctl, fd, request, arg);
	if (!ret && request == OCTM_IOC_INFO)
		((struct octm_info *)arg)->features &= ~OCTM_FEATURE_BLOCK;
	return (int)ret;
}
