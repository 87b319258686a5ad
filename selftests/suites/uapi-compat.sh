#!/bin/sh
# SPDX-License-Identifier: MIT
# The suites that cover every struct and call, from a 32-bit process.

/usr/tests/uapi-misuse32 && exec /usr/tests/uapi-inspect32
