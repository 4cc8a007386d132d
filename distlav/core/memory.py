"""Whether freed memory goes back to the system. That is set for a whole process, so by commands."""

from __future__ import annotations

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's names for the settings
_LARGE, _HUGE = 2**18, 2**25  # bytes; the latter is the most that glibc takes


def return_freed_memory() -> None:
    """Keep the peak near what is in use, at the price of fresh pages for each large array."""
    if library := _map_apart_from(_LARGE):
        library.malloc_trim(0)


def reuse_freed_memory() -> None:
    """For work that is not at the peak, and for many solves in a row."""
    _map_apart_from(_HUGE)


def _map_apart_from(size: int) -> ctypes.CDLL | None:
    if platform.libc_ver()[0] != "glibc":
        return None
    library = ctypes.CDLL(None)
    library.mallopt(_MMAP_THRESHOLD, size)
    library.mallopt(_TRIM_THRESHOLD, 2 * size)
    return library
