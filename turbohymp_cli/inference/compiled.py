"""Compilation of the hot loops.

Numba's disk cache watches only the file that defines a kernel. Ours also watches
`small_algebra.py`, so a kernel may call those of that file, and of no other.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

# No `fastmath`: with it, a kernel rounds differently when it comes from the cache.
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
_SHARED = Path(__file__).with_name("small_algebra.py")


def inlined(function: F) -> F:
    """A scalar helper that becomes part of the loops that call it, so that they can use SIMD."""
    compiled: Any = numba.njit(forceinline=True, **_OPTIONS)(function)
    return compiled


def kernel(function: F) -> F:
    """Compiles `function` at its first call, and caches it on disk where that is possible."""
    try:
        compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder for the cache can be written.
        compiled = numba.njit(**_OPTIONS)(function)
    cache: Any = getattr(compiled, "_cache", None)
    if hasattr(cache, "_cache_file"):
        with suppress(OSError, AttributeError):
            index = cache._cache_file
            index._source_stamp = (index._source_stamp, _SHARED.stat().st_mtime)
        save = cache.save_overload

        def save_if_possible(*arguments: Any) -> None:
            with suppress(OSError):  # A full disk must not fail the trial.
                save(*arguments)

        cache.save_overload = save_if_possible
    return compiled
