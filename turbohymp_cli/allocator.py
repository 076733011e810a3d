"""Settings of glibc's allocator that make a trial about a quarter faster.

By default it hands each large temporary array back to the system, and pays for its pages anew.
"""

import ctypes
import os
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_TRIM_BYTES, _MMAP_BYTES = 2**28, 2**25
"""The second is the most that glibc accepts."""

KEEP_FREED_MEMORY = {
    "MALLOC_MMAP_THRESHOLD_": str(_MMAP_BYTES),
    "MALLOC_TRIM_THRESHOLD_": str(_TRIM_BYTES),
}
"""The environment that gives a new process these settings."""


def keep_freed_memory() -> None:
    """Gives them to this process, for good. Without glibc it does nothing."""
    with suppress(AttributeError, ValueError, OSError):
        if os.confstr("CS_GNU_LIBC_VERSION"):
            set_option = ctypes.CDLL(None).mallopt
            set_option(_M_MMAP_THRESHOLD, _MMAP_BYTES)
            set_option(_M_TRIM_THRESHOLD, _TRIM_BYTES)
