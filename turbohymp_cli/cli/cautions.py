"""Prints the library's warnings about input as the command line's own."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from turbohymp_cli.cautions import InputWarning
from turbohymp_cli.cli.console import warn


@contextmanager
def plain_cautions() -> Iterator[None]:
    """Inside, each `InputWarning` is printed once, without Python's file name and source line."""
    seen: set[str] = set()
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if not issubclass(category, InputWarning):
                usual(message, category, *place, **more)
            elif str(message) not in seen:
                seen.add(str(message))
                warn(str(message))

        warnings.showwarning = show
        warnings.simplefilter("always", InputWarning)
        yield
