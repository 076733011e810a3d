"""News of a long wait, from code that knows nothing of terminals to whoever is listening."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Listener = Callable[[str], None]

PROGRESS = logging.getLogger("turbohymp_cli.progress")
"""Hears each step of an estimate that can be slow, at the level INFO."""

_listeners: list[Listener] = []


def announce(message: str) -> None:
    """Tells the latest listener, if there is one."""
    for listener in _listeners[-1:]:
        listener(message)


def listen(listener: Listener) -> Listener:
    """From now on, `listener` hears each different announcement of this process once."""
    heard: set[str] = set()

    def hear_once(message: str) -> None:
        if message not in heard:
            heard.add(message)
            listener(message)

    _listeners.append(hear_once)
    return hear_once


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """As `listen`, but only inside."""
    entry = listen(listener)
    try:
        yield
    finally:
        _listeners.remove(entry)
