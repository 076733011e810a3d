"""Many capture files: finding them, and going through them so that a bad one costs no other."""

import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence, Sized
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.progress import track
from typer import Exit

from turbohymp_cli.captures.containers import FORMATS
from turbohymp_cli.cli.console import note, warn
from turbohymp_cli.cli.interrupts import on_interrupt, stop_if_interrupted
from turbohymp_cli.errors import HympError, InputError, describe

Item = TypeVar("Item")
_SECONDS_BETWEEN_LINES = 5


def list_captures(paths: Sequence[Path]) -> list[Path]:
    """The files, each once and in natural order. A folder stands for the captures in it."""
    files: dict[Path, Path] = {}
    for path in paths:
        found = [each for each in path.iterdir() if _is_capture(each)] if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path}: the folder has no file that ends in .{', .'.join(FORMATS)}")
        files |= {each.resolve(): each for each in found}
    return sorted(files.values(), key=_natural_key)


def _is_capture(path: Path) -> bool:
    is_other = path.name.startswith(".") or path.stem.endswith(".estimate") or path.is_dir()
    return path.suffix.lower()[1:] in FORMATS and not is_other


def _natural_key(path: Path) -> list[str | int]:
    """frame2 comes before frame10."""
    parts = re.split(r"([0-9]+)", str(path).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def with_progress(items: Sequence[Item]) -> Iterator[Item]:
    """On standard error: a bar on a terminal, and a line now and then elsewhere."""
    if sys.stderr.isatty():
        yield from track(items, "", console=Console(stderr=True), transient=True)
        return
    last_line = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if done == len(items) or time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            note(f"{done:,} of {len(items):,} captures")
            last_line = time.monotonic()


def saving_finished(
    finished: Sized, total: int, write: Callable[[], None]
) -> AbstractContextManager[None]:
    """If the work inside is interrupted, `write` still gets to save the `finished` captures."""

    def save() -> None:
        if finished:
            write()
            note(f"Interrupted after {len(finished):,} of {total:,} captures.")

    return on_interrupt(save)


class Failures:
    """The files that had to be left out."""

    def __init__(self) -> None:
        self.files: list[Path] = []

    @contextmanager
    def noting(self, file: Path) -> Iterator[None]:
        """An error inside is reported with the file's name, and the work goes on."""
        stop_if_interrupted()
        try:
            yield
        except Exception as error:
            stop_if_interrupted()
            text = str(error) if isinstance(error, HympError) else describe(error)
            warn(f"left out {file}: {text.removeprefix(f'{file}: ')}")
            self.files.append(file)

    def require_some(self, total: int) -> None:
        """Raises `InputError` if every file has failed."""
        if len(self.files) == total:
            raise InputError("none of the captures could be used")

    def exit_if_any(self, total: int) -> None:
        """After the output is written: the exit code 1 tells a script that it is incomplete."""
        if self.files:
            note(f"{len(self.files)} of {total} captures were left out; see the warnings above")
            raise Exit(1)
