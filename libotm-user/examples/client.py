#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Move money between two accounts from Python, with the calls of libotm that never jump.

Usage: client.py FILE AMOUNT

The balances are 64-bit integers at offsets 0 and 4096 of the region in FILE. A transfer
that would overdraw the first is rolled back. The committed balances are printed.
"""

import ctypes
import errno
import os
import sys
from collections.abc import Callable
from ctypes import POINTER, byref, c_char_p, c_int64, c_size_t, c_uint, c_uint64, c_void_p

FROM, TO = 0, 4096

otm = ctypes.CDLL("libotm.so.1")
otm.otm_open.argtypes = [c_char_p, c_uint64, c_uint, POINTER(c_void_p)]
otm.otm_rollback.argtypes = [c_void_p, c_uint64]
otm.otm_read.argtypes = otm.otm_write.argtypes = [c_void_p, c_uint64, c_void_p, c_size_t]
otm.otm_read_committed.argtypes = otm.otm_read.argtypes
otm.otm_open_error.restype = otm.otm_strerror.restype = c_char_p


def check(result: int) -> None:
    if result < 0:
        raise OSError(-result, otm.otm_strerror(result).decode())


def load(region: c_void_p, offset: int, read: Callable[..., int] = otm.otm_read) -> int:
    value = c_int64()
    check(read(region, offset, byref(value), 8))
    return value.value


def add(region: c_void_p, offset: int, amount: int) -> None:
    balance = load(region, offset) + amount
    if not 0 <= balance < 2**63:
        raise ValueError(f"the balance at {offset} would be {balance}")
    check(otm.otm_write(region, offset, byref(c_int64(balance)), 8))


def isolated(region: c_void_p, body: Callable[[], None]) -> None:
    """Run body as one indivisible step, and again each time it loses a conflict."""
    while True:
        try:
            check(otm.otm_block_begin(region, None))
            body()
            return check(otm.otm_block_end(region))
        except BaseException as error:
            if not isinstance(error, OSError) or error.errno != errno.EAGAIN:
                otm.otm_block_cancel(region)
                raise


def atomic(region: c_void_p, body: Callable[[], None]) -> None:
    """Run body in a transaction, and again after a restart. An exception aborts."""
    while True:
        check(otm.otm_begin(region, None))
        try:
            body()
        except BaseException as error:
            # After an abort or a restart, otm_commit() tells which it was.
            if not isinstance(error, OSError) or error.errno != errno.ECANCELED:
                otm.otm_rollback(region, 0)
                raise
        if (result := otm.otm_commit(region)) != -errno.EAGAIN:
            return check(result)


def main(path: str, amount: int) -> None:
    region = c_void_p()
    if otm.otm_open(os.fsencode(path), TO + 8, 0, byref(region)):
        sys.exit(os.fsdecode(otm.otm_open_error()))

    def transfer() -> None:
        isolated(region, lambda: add(region, TO, amount))
        isolated(region, lambda: add(region, FROM, -amount))

    atomic(region, transfer)
    check(otm.otm_snapshot_begin(region))
    print(*(load(region, offset, otm.otm_read_committed) for offset in (FROM, TO)))
    check(otm.otm_snapshot_end(region))
    check(otm.otm_close(region))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        main(sys.argv[1], int(sys.argv[2]))
    except (OSError, ValueError) as failure:
        sys.exit(f"client.py: {failure}")
