// SPDX-License-Identifier: GPL-2.0
/* libFuzzer's way into the driver. Set OCTM_TRACE to see the steps of an input that fails. */

#include <stdlib.h>

#include "../model/driver.h"

int LLVMFuzzerTestOneInput(const u8 *bytes, size_t size);

int LLVMFuzzerTestOneInput(const u8 *bytes, size_t size)
{
	driver_traces = getenv("OCTM_TRACE");
	driver_run(bytes, size);
	return 0;
}
