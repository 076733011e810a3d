"""Ctrl-C or SIGTERM ends a command at any moment. It keeps what is finished, and exits with 130.

Compiled code turns a KeyboardInterrupt into other errors, such as a SystemError, or swallows it. So
the signal itself is noted, and whatever goes wrong after it counts as the interruption.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

EXIT_CODE = 130
GRACE_SECONDS = 2.0
"""For the command to clean up and end by itself. Then its finished work is saved for it."""
_DEFAULTS: dict[int, Any] = {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGTERM: signal.SIG_DFL,
}

_noted, _saving = threading.Event(), threading.RLock()
_saves: list[Callable[[], None]] = []
"""What must be done before an interrupted command ends."""


def was_interrupted() -> bool:
    """Whether either signal has come."""
    return _noted.is_set()


def stop_if_interrupted() -> None:
    """Raises the KeyboardInterrupt again, in case the first was swallowed."""
    if was_interrupted():
        raise KeyboardInterrupt from None


@contextmanager
def on_interrupt(save: Callable[[], None]) -> Iterator[None]:
    """If the work inside is interrupted, `save` runs before the command ends, however long."""
    _saves.append(save)
    try:
        yield
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt) or was_interrupted():
            _save_once()
        raise
    finally:
        _saves.clear()


@contextmanager
def ending_on_interrupt() -> Iterator[None]:
    """Around all that the process does."""
    for number, default in _DEFAULTS.items():
        if signal.getsignal(number) == default:
            signal.signal(number, _interrupt)
    try:
        yield
    finally:
        if was_interrupted():
            raise SystemExit(EXIT_CODE) from None


def _interrupt(number: int, frame: Any) -> None:
    _noted.set()
    sys.unraisablehook = lambda unraisable: _save_and_exit()
    last_resort = threading.Timer(GRACE_SECONDS, _save_and_exit)
    last_resort.daemon = True
    last_resort.start()
    raise KeyboardInterrupt


def _save_once() -> None:
    """Whichever thread comes second waits for the first."""
    with _saving:
        while _saves:
            _saves.pop()()


def _save_and_exit() -> None:
    try:
        _save_once()
    finally:
        os._exit(EXIT_CODE)
