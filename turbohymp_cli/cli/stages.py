"""The progress of work in named stages, on standard error: bars on a terminal, lines elsewhere."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

from turbohymp_cli.cli.console import note

_LINES_A_STAGE = 2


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


def _printer() -> Callable[[str, int, int], None]:
    last = None

    def show(stage: str, done: int, total: int) -> None:
        nonlocal last
        part = _LINES_A_STAGE * done // total
        if part and (stage, part) != last:
            note(f"{stage}: {100 * done // total} %")
        last = stage, part

    return show
