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
    for title in header[:text_columns]:
        table.add_column(Text(title), overflow="fold")
    for title in header[text_columns:]:
        table.add_column(Text(title), justify="right", overflow="fold")
    for rows in sections:
        for row in rows:
            table.add_row(*map(Text, row))
        table.add_section()
    console = Console(width=10_000)
    if sys.stdout.isatty() and console.measure(table).maximum > Console().width:
        table.padding, console = (0, 0, 0, 0), Console()
    console.print(table)
