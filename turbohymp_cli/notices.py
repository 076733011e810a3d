"""News of a long wait, from code that knows nothing of terminals to whoever is listening."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[str], None]] = []


def announce(message: str) -> None:
    """Tells the latest listener, if there is one."""
    for listener in _listeners[-1:]:
        listener(message)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Inside, `listener` hears each different announcement of this process once."""
    heard: set[str] = set()

    def hear_once(message: str) -> None:
        if message not in heard:
            heard.add(message)
            listener(message)

    _listeners.append(hear_once)
    try:
        yield
    finally:
        _listeners.remove(hear_once)
