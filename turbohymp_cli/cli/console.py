"""Output. Results go to standard output, all else to standard error, and no text is markup."""

import shlex
import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def say(text: str = "") -> None:
    print(text, flush=True)


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    note(f"warning: {text}")


def command(*words: object) -> str:
    """A `hymp` command that can be pasted into a shell."""
    return shlex.join(["hymp", *map(str, words)])


def print_table(
    header: Sequence[str], sections: Iterable[Iterable[Sequence[str]]], text_columns: int = 0
) -> None:
    """The first `text_columns` are aligned left. In a pipe, no row is ever wrapped."""
    table = Table(box=box.HORIZONTALS, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        table.add_column(
            Text(title), justify="left" if index < text_columns else "right", overflow="fold"
        )
    for rows in sections:
        for row in rows:
            table.add_row(*map(Text, row))
        table.add_section()
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)
