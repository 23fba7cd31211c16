"""Tunes the allocator, in a process that is hivcal's to tune: the command line's, or a Dask worker."""

import ctypes
from contextlib import suppress
from functools import cache


@cache
def keep_freed_memory() -> None:
    """glibc would hand each block's arrays back to the system, and pay to have them cleared for the next."""
    trim_threshold, top_pad, mmap_threshold = -1, -2, -3
    with suppress(OSError, AttributeError):
        for option, megabytes in (trim_threshold, 128), (top_pad, 64), (mmap_threshold, 32):
            ctypes.CDLL(None).mallopt(option, megabytes << 20)
