"""A run's progress on standard error: a bar on a terminal, plain lines elsewhere."""

import sys
import time
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from turbohymp_cli.campaign.driver import Observer
from turbohymp_cli.cli.console import note, warn
from turbohymp_cli.notices import announce

_SECONDS_BETWEEN_LINES = 10


class ProgressReport(Observer):
    """The `Observer` of `hymp run` and `hymp paper`."""

    def __init__(self, on_start: Callable[[], None], later: float = 0) -> None:
        """`later` is the work that follows this run, as a multiple of its own."""
        self._on_start, self._later = on_start, later
        self._bar: Progress | None = None
        self._first: tuple[float, int] | None = None
        self._created = self._last_line = time.monotonic()
        self.has_started = False
        self._edits: list[str] = []

    def started(self, stored: int, total: int) -> None:
        """Says how much there is to do."""
        self.has_started = True
        self._on_start()
        already = f"; {stored:,} are already stored" if stored else ""
        note(f"{total:,} trials to run over all points and series{already}")
        if total and sys.stderr.isatty():
            self._bar = Progress(
                BarColumn(),
                MofNCompleteColumn(),
                TimeElapsedColumn(),
                TextColumn("so far{task.description}"),
                console=Console(stderr=True),
            )
            self._bar.add_task("", total=total)
            self._bar.start()

    def advanced(self, done: int, total: int) -> None:
        """Moves the bar, or now and then prints a line."""
        now = time.monotonic()
        if done and self._first is None:  # The pace is taken from here, without the start-up.
            self._first = now, done
        left = self._time_left(now, done, total)
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=done, total=total, description=left)
        elif now - self._last_line >= _SECONDS_BETWEEN_LINES or done == total:
            self._last_line = now
            note(f"{done:,} of {total:,} trials ({100 * done // total} %){left}")

    def _time_left(self, now: float, done: int, total: int) -> str:
        to_come = total - done + self._later * total
        if not (self._first and self._first[1] < done and to_come):
            return ""
        pace = (now - self._first[0]) / (done - self._first[1])
        left = timedelta(seconds=round(pace * to_come))
        return f", about {left} left in all" if self._later else f", about {left} left"

    def waiting(self, message: str) -> None:
        """Prints what the run waits for."""
        announce(message)

    def warn(self, message: str) -> None:
        """Prints the warning."""
        warn(message)

    def edited(self, message: str) -> None:
        """Prints the warning, and keeps it for the end."""
        self._edits.append(message)
        warn(message)

    def repeat_edits(self) -> None:
        """Under the table, where a warning from the start of a long run would be missed."""
        if time.monotonic() - self._created > _SECONDS_BETWEEN_LINES:
            for message in self._edits:
                warn(message)

    def close(self) -> None:
        """Takes the bar down."""
        if self._bar:
            self._bar.stop()


def note_kept_trials(place: Path, flag: str) -> None:
    """After an interruption. `flag` is one with which the same command would start afresh."""
    again = f"the same command without {flag}" if flag else "the same command"
    note(f"Interrupted. {place} holds the trials so far, and {again} carries on.")
