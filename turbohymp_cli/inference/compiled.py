"""Compilation of the hot loops.

Numba's disk cache watches only the file that defines a kernel, so a kernel never calls one from
another file.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

# No `fastmath`: with it, a kernel rounds differently when it comes from the cache.
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}


def kernel(function: F) -> F:
    """Compiles `function` at its first call, and caches it on disk where that is possible."""
    try:
        compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder for the cache can be written.
        compiled = numba.njit(**_OPTIONS)(function)
    cache = getattr(compiled, "_cache", None)
    if cache is not None:
        save = cache.save_overload

        def save_if_possible(*arguments: Any) -> None:
            with suppress(OSError):  # A full disk must not fail the trial.
                save(*arguments)

        cache.save_overload = save_if_possible
    return compiled
