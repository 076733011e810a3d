"""Comparisons of stored trials. Series and points share their frames, so intervals are paired."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf, isnan, nan
from typing import Any, NamedTuple

import numpy as np

from turbohymp_cli.campaign.results.cell import Cell
from turbohymp_cli.campaign.results.results import Results
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.system import System
from turbohymp_cli.plotting.names import NAMES
from turbohymp_cli.scenario.schema import DEFAULT_CASE, Point, short_text
from turbohymp_cli.simulation.metrics.intervals import Interval, paired_gain, summarise

Runs = Mapping[str, Results]
"""By the name of their preset."""
Range = tuple[float, float]
AHEAD: Range = (0, inf)
MEASURES = {
    "rmse": "RMSE",
    "error_median": "median error",
    "nmse": "NMSE",
    "p_error": "detection",
    "mse_b": "MSE of B",
}


class Sample(NamedTuple):
    """The trials of one series at one point."""

    preset: str
    name: str
    """What the verdict calls the series."""
    point: Point
    cell: Cell

    @property
    def place(self) -> str:
        """Such as "second, P = 10 dBm"."""
        case = [] if self.point.case == DEFAULT_CASE else [self.point.case]
        return ", ".join(case + [short_text(*item) for item in self.point.values.items()])

    @property
    def system(self) -> System:
        return self.point.system

    @property
    def outliers(self) -> int | None:
        """The trials with a target more than 5 m off. A bound has none to count."""
        return self.cell.outliers if "wrong_frames" in self.cell.used.columns else None

    def values(self, metric: str, trials: Array) -> Array:
        """The metric in each of these trials."""
        block = self.cell.used
        column = block.columns.get(metric, np.full(len(block.trials), nan))
        return column[np.isin(block.trials, trials)]


@dataclass(frozen=True)
class Check:
    """One row of claims.csv."""

    case: str
    """A few words that tell it from the other checks of its claim."""
    measure: str
    result: Interval
    first: Sample
    second: Sample | None = None
    values: tuple[float, float] = (nan, nan)
    """The measure of each, on a linear scale."""
    wanted: Range | None = None
    """Where the claim puts the result. Without it, the check only informs."""
    unit: str = "dB"

    @property
    def holds(self) -> bool | None:
        """None where the interval lies partly inside the range, or there is nothing to judge."""
        _, low, high, _ = self.result
        if self.wanted is None or isnan(low) or isnan(high):
            return None
        least, most = self.wanted
        if high < least or low > most:
            return False
        return True if least <= low and high <= most else None

    @property
    def shortfall(self) -> float:
        """How far the result lies outside the range."""
        least, most = self.wanted or (-inf, inf)
        return max(least - self.result.value, self.result.value - most)


def samples(runs: Runs, preset: str, label: str) -> list[Sample]:
    """A series at each point of a preset."""
    results = runs[preset]
    name = NAMES.get(label, label)
    return [Sample(preset, name, p, results.cell(p, label)) for p in results.scenario.points]


def sample(runs: Runs, preset: str, label: str, **where: Any) -> Sample:
    """A series at the point that has this `case` and these swept values."""
    return next(
        each
        for each in samples(runs, preset, label)
        if where.items() <= (each.point.values | {"case": each.point.case}).items()
    )


def compare(metric: str, first: Sample, second: Sample, wanted: Range | None = AHEAD) -> Check:
    """By how many dB the first has the smaller error, in the trials that both have."""
    shared = np.intersect1d(first.cell.used.trials, second.cell.used.trials)
    values = first.cell.summary(metric).value, second.cell.summary(metric).value
    if metric == "error_median":  # It is no mean over the trials, and gets no interval here.
        gain = 20 * float(np.log10(values[1] / values[0]))
        result = Interval(gain, gain, gain, len(shared))
    else:
        result = paired_gain(first.values(metric, shared), second.values(metric, shared))
    return Check(_name_case(metric, first, second), metric, result, first, second, values, wanted)


def compare_without_outliers(first: Sample, second: Sample) -> Check:
    """The RMSEs over the trials in which neither has an outlier."""
    shared = np.intersect1d(first.cell.used.trials, second.cell.used.trials)
    sound = shared[
        first.values("wrong_frames", shared) + second.values("wrong_frames", shared) == 0
    ]
    squares = [each.values("rmse", sound) for each in (first, second)]
    own, other = (summarise("rmse", each).value for each in squares)
    case = f"{_name_case('rmse', first, second)}, without outliers"
    return Check(case, "rmse", paired_gain(*squares), first, second, (own, other))


def _name_case(metric: str, first: Sample, second: Sample) -> str:
    """Such as "RMSE against Benchmark I (N = 16)", or "RMSE, first against second (P = 0 dBm)"."""
    if first.name != second.name:
        whose = f" of {first.name}" if first.name.startswith("Benchmark") else ""
        return f"{MEASURES[metric]}{whose} against {second.name} ({first.place})"
    own, _, rest = first.place.partition(", ")
    other, _, its_rest = second.place.partition(", ")
    if rest and rest == its_rest:
        return f"{MEASURES[metric]}, {own} against {other} ({rest})"
    return f"{MEASURES[metric]}, {first.place} against {second.place}"


def inform(metric: str, first: Sample, second: Sample) -> Check:
    """A comparison on which nothing is claimed."""
    return replace(compare(metric, first, second), wanted=None)


def exactly(value: float, trials: int) -> Interval:
    """A count, which has no interval."""
    return Interval(value, value, value, trials)
