"""Ctrl-C ends a command at any moment, with exit code 130 and no traceback.

Compiled code turns a KeyboardInterrupt into other errors, such as a SystemError, or swallows it. So
the signal itself is noted, and whatever goes wrong after it counts as the interruption.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

EXIT_CODE = 130
GRACE_SECONDS = 2.0
"""For the command to clean up and end by itself. A run that is saving has its own handler."""

_noted = threading.Event()


def was_interrupted() -> bool:
    """Whether Ctrl-C has been pressed."""
    return _noted.is_set()


@contextmanager
def ending_on_interrupt() -> Iterator[None]:
    """Around all that the process does."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        if was_interrupted():
            raise SystemExit(EXIT_CODE) from None


def _interrupt(number: int, frame: Any) -> None:
    _noted.set()
    sys.unraisablehook = lambda unraisable: os._exit(EXIT_CODE)
    last_resort = threading.Timer(GRACE_SECONDS, os._exit, [EXIT_CODE])
    last_resort.daemon = True
    last_resort.start()
    raise KeyboardInterrupt
