"""Fills the blocks of the README and of every page under docs/."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tools.report.blocks import fill_blocks
from tools.report.markdown import write_number, write_table
from tools.report.measured import read_rows
from tools.report.tables import TABLES
from turbohymp_cli.errors import InputError, suggestion

_UNROUNDED = re.compile(r"-?\d+\.\d{7,}(e-?\d+)?")


class Renewal(NamedTuple):
    """A page as the results would have it."""

    page: Path
    text: str
    stale: bool
    """Whether the file differs from `text`."""
    problems: list[str]
    """Why blocks had to stay as they are."""


def renew_pages(root: Path) -> Iterator[Renewal]:
    """From the CSV files in `root`/results. No file is written."""
    for page in [*root.glob("README.md"), *sorted(root.glob("docs/**/*.md"))]:
        yield _renew(page, root)


def write_block(name: str, root: Path) -> str:
    """The content of a block. A name that ends with .csv is the path of a plain table."""
    if name.endswith(".csv"):
        rows = read_rows(root / name, "the page says which command writes it")
        return write_table([[_round_off(cell) for cell in row] for row in rows])
    if name not in TABLES:
        raise InputError(f"no table has this name; {suggestion(name, TABLES)}")
    return TABLES[name](root / "results")


def _renew(page: Path, root: Path) -> Renewal:
    problems: list[str] = []

    def write(name: str) -> str | None:
        try:
            return write_block(name, root)
        except InputError as error:
            problems.append(f"{page}, block '{name}': {error}")
            return None

    text = old = page.read_text("utf-8")
    try:
        text = fill_blocks(old, write)
    except InputError as error:
        problems.append(f"{page}, {error}")
    return Renewal(page, text, text != old, problems)


def _round_off(cell: str) -> str:
    """A number that its writer has not rounded gets three digits."""
    return write_number(float(cell), 3) if _UNROUNDED.fullmatch(cell) else cell
