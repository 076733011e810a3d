"""The benchmark's tables, on the screen and as CSV files."""

import csv
import io
import os
import platform
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from turbohymp_cli.campaign.results.results import this_run
from turbohymp_cli.cli.console import print_table
from turbohymp_cli.files import write_whole


class Table(NamedTuple):
    """With its numbers as they are printed."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def show(self, text_columns: int = 1) -> "Table":
        """Prints the table, and returns it."""
        print_table(self.header, [self.rows], text_columns)
        return self

    def save(self, path: Path) -> None:
        """The first row of the file is the header."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([self.header, *self.rows])
        write_whole(path, text.getvalue().encode())


def describe_machine() -> Table:
    """One row: the processor, its cores and the libraries' versions."""
    facts = {"processor": _processor(), "cores": str(os.cpu_count()), **this_run()["versions"]}
    return Table(list(facts), [list(facts.values())])


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
