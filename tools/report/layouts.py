"""The shapes of tables. Each function gives a `Table`, which ends with its source."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tools.report.cells import Cell
from tools.report.markdown import write_table
from tools.report.measured import Measured

Table = Callable[[Path], str]
"""From the folder of the results to Markdown."""


class Figure(NamedTuple):
    """A row of a table that draws on several presets."""

    words: str
    preset: str
    point: str
    form: str
    """The text, with a {} for each of the `cells`."""
    cells: Sequence[Cell]


def by_point(
    preset: str, head: str, columns: Mapping[str, Cell], files: tuple[str, ...] = ()
) -> Table:
    """A row for each point."""

    def write(folder: Path) -> str:
        measured = Measured(folder, preset, files)
        rows = [
            [point, *(cell(partial(measured.get, point)) for cell in columns.values())]
            for point in measured.points
        ]
        return _with_source([[head, *columns], *rows], measured)

    return write


def by_series(
    preset: str,
    series: Sequence[str],
    columns: Mapping[str, Callable[[str], Cell]],
    points: Mapping[str, str],
) -> Table:
    """A row for each series. The columns repeat for each point, whose words precede their heads."""

    def write(folder: Path) -> str:
        measured = Measured(folder, preset)
        rows = [["Method", *(words + head for words in points.values() for head in columns)]]
        for label in series:
            cells = [cell_of(label) for cell_of in columns.values()]
            texts = [cell(partial(measured.get, point)) for point in points for cell in cells]
            rows.append([measured.name(label), *texts])
        return _with_source(rows, measured)

    return write


def by_figure(figures: Sequence[Figure]) -> Table:
    """A row for each figure, with its own source."""

    def write(folder: Path) -> str:
        rows = [["What", "Result", "Scenario"]]
        for figure in figures:
            measured = Measured(folder, figure.preset)
            texts = [cell(partial(measured.get, figure.point)) for cell in figure.cells]
            rows.append([figure.words, figure.form.format(*texts), measured.describe_source()])
        return write_table(rows)

    return write


def _with_source(rows: list[list[str]], measured: Measured) -> str:
    return f"{write_table(rows)}\n\nFrom {measured.describe_source()}."
