"""The progress of work in named stages, on standard error: bars on a terminal, lines elsewhere."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

from turbohymp_cli.cli.console import note
from turbohymp_cli.notices import PROGRESS

_LINES_A_STAGE = 2
_PATIENCE = 5.0
"""The seconds of silence after which an estimate says where it stands."""


@contextmanager
def showing_stages() -> Iterator[Callable[[str, int, int], None]]:
    """Yields a function to call with a stage's name, its steps done, and their number."""
    if not sys.stderr.isatty():
        yield _printer()
        return
    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=None)
        yield lambda stage, done, total: bar.update(
            task, description=stage, completed=done, total=total
        )


class _Occasional(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._start = self._last = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if (now := time.monotonic()) - self._last >= _PATIENCE:
            note(f"Still working after {now - self._start:.0f} s: {record.getMessage()}")
            self._last = now


@contextmanager
def showing_slow_work() -> Iterator[None]:
    """Passes on what an estimator logs of its progress, but only every few seconds."""
    handler, level = _Occasional(), PROGRESS.level
    PROGRESS.addHandler(handler)
    PROGRESS.setLevel(logging.INFO)
    try:
        yield
    finally:
        PROGRESS.removeHandler(handler)
        PROGRESS.setLevel(level)


def _printer() -> Callable[[str, int, int], None]:
    last = None

    def show(stage: str, done: int, total: int) -> None:
        nonlocal last
        part = _LINES_A_STAGE * done // total
        if part and (stage, part) != last:
            note(f"{stage}: {100 * done // total} %")
        last = stage, part

    return show
