"""The table that `hymp export` has written of a preset's run."""

import csv
from pathlib import Path

from tools.report.markdown import write_source
from turbohymp_cli.errors import InputError
from turbohymp_cli.plotting.names import display_name
from turbohymp_cli.scenario.loader import load_scenario
from turbohymp_cli.scenario.presets import presets
from turbohymp_cli.scenario.schema import DEFAULT_CASE
from turbohymp_cli.simulation.metrics.intervals import EMPTY, Interval

_VALUES = ["series", "metric", "value", "ci_low", "ci_high", "trials", "failed"]
"""The last columns. Those before them name the point."""


def read_rows(path: Path, remedy: str) -> list[list[str]]:
    """A CSV file with its head. `remedy` says how to get it if it is missing."""
    if not path.is_file():
        raise InputError(f"{path} is missing; {remedy}")
    with path.open(encoding="utf-8-sig", newline="") as file:
        # A leading apostrophe only keeps a spreadsheet from running the text as a formula.
        rows = [[cell.removeprefix("'") for cell in row] for row in csv.reader(file) if row]
    if len(rows) < 2 or any(len(row) != len(rows[0]) for row in rows):
        raise InputError(f"{path}: expected a head and rows, all of one length")
    return rows


class Measured:
    """A preset's results. A point is named by its case and its swept values, such as "first, 10".

    They are in `folder`/NAME.csv for each of `files`, which is by default the preset's name.
    """

    def __init__(self, folder: Path, preset: str, files: tuple[str, ...] = ()) -> None:
        self._preset, self._scenario = preset, load_scenario(presets()[preset])
        self._names = {series.label: display_name(series) for series in self._scenario.series}
        self._paths = [folder / f"{name}.csv" for name in files or [preset]]
        self._values: dict[tuple[str, str, str], Interval] = {}
        self._failed: dict[tuple[str, str], int] = {}
        self._read: dict[tuple[str, str], int] = {}
        """By point and series, the trials behind what has been asked for."""
        for path in self._paths:
            self._load(path)
        self.points = list(dict.fromkeys(point for point, _, _ in self._values))

    def get(self, point: str, series: str, metric: str) -> Interval:
        """Empty where the series has no such metric at the point, as a limit has no coverage."""
        for place, name in enumerate((point, series, metric)):
            if all(key[place] != name for key in self._values):
                path = self._paths[0]
                raise InputError(f"{path} lacks '{name}'; 'make {path.stem}' renews it")
        found = self._values.get((point, series, metric), EMPTY)
        if (point, series) in self._failed:
            self._read[point, series] = max(found.trials, self._read.get((point, series), 0))
        return found

    def name(self, series: str) -> str:
        """What a legend calls the series with this label."""
        return self._names.get(series, series)

    def describe_source(self) -> str:
        """The scenario, seed and trials of all that `get` has given, with any failed trials."""
        trials: dict[str, int] = {}
        failed: dict[str, int] = {}
        for (point, series), count in self._read.items():
            name, failures = self.name(series), self._failed[point, series]
            trials[name] = max(trials.get(name, 0), count + failures)
            failed[name] = failed.get(name, 0) + failures
        return write_source(self._preset, self._scenario.seed, trials, failed.items())

    def _load(self, path: Path) -> None:
        head, *rows = read_rows(path, f"'make {path.stem}' writes it")
        if head[-len(_VALUES) :] != _VALUES:
            raise InputError(f"{path}: expected the columns of 'hymp export'")
        for number, (*place, series, metric, value, low, high, trials, failed) in enumerate(rows):
            point = ", ".join(part for part in place if part != DEFAULT_CASE)
            try:
                interval = Interval(float(value), float(low), float(high), int(trials))
                self._failed[point, series] = int(failed)
            except ValueError as error:
                raise InputError(f"{path}, line {number + 2}: {error}") from None
            self._values[point, series, metric] = interval
