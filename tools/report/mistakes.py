"""The tables of planted mistakes, from the counts that tests/helpers/causes.py writes."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from tools.report.markdown import write_table
from tools.report.measured import read_rows
from turbohymp_cli.errors import InputError
from turbohymp_cli.model.arrays import Array

_HEADS = {
    "frames": "Frames",
    "right_unflagged": "Right",
    "wrong_but_doubted": "Wrong, with a low confidence",
    "silently_wrong": "Silently wrong",
    "flagged": "Flagged",
    "named_rightly": "Right cause",
    "only_station_named": "Only the right BS",
    "named_wrongly": "Wrong cause",
}


def write_mistakes(folder: Path, by: str) -> str:
    """The counts, added over the rows that agree in the column `by`."""
    head, *rows = read_rows(folder / "causes.csv", "'make causes' writes it")
    if missing := {by, *_HEADS} - set(head):
        raise InputError(f"{folder / 'causes.csv'} lacks '{min(missing)}'; 'make causes' renews it")
    totals: defaultdict[str, Array] = defaultdict(lambda: np.zeros(len(_HEADS), int))
    for row in (dict(zip(head, row, strict=True)) for row in rows):
        for name in (row[by], "all"):
            totals[name] += [int(row[column]) for column in _HEADS]
    totals["all"] = totals.pop("all")
    lines = [[name, *map(str, counts), _wrong_share(counts)] for name, counts in totals.items()]
    return write_table([[by.capitalize(), *_HEADS.values(), "Wrong causes (%)"], *lines])


def _wrong_share(counts: Array) -> str:
    given = sum(counts[-3:])
    return f"{100 * counts[-1] / given:.1f}" if given else ""
