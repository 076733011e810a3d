"""Per-trial values of a scene's points, and comparisons of them with paired 95 % intervals."""

from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from turbohymp_cli.campaign.results.cell import Block, column_of
from turbohymp_cli.campaign.results.results import Results
from turbohymp_cli.errors import InputError
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.system import System
from turbohymp_cli.simulation.metrics.bootstrap import resample
from turbohymp_cli.simulation.metrics.intervals import Interval
from turbohymp_cli.simulation.metrics.registry import METRICS


class Sample(NamedTuple):
    """A metric's values, with the numbers of their trials."""

    trials: Array
    values: Array


def sample_of(block: Block, metric: str, iteration: int | None = None) -> Sample:
    """The trials that have a value of the metric, at the end or after that iteration."""
    values = block.columns.get(column_of(metric) if iteration is None else f"iterations/{metric}")
    if values is None:
        return Sample(np.zeros(0, int), np.zeros(0))
    values = values if iteration is None else values[:, iteration - 1]
    known = ~np.isnan(values).reshape(len(values), -1).all(axis=1)
    return Sample(block.trials[known], values[known])


def decibels(above: list[Sample], below: list[Sample]) -> Interval:
    """10·log₁₀ of the product of the means `above` over that of those `below`.

    Only the trials that all samples have count, so the interval is a paired one.
    """
    shared = reduce(np.intersect1d, [sample.trials for sample in above + below])
    rows = [sample.values[np.isin(sample.trials, shared)] for sample in above + below]
    if len(shared) < 2 or not all(row.any() for row in rows):
        return Interval(np.nan, np.nan, np.nan, len(shared))
    signs, means = np.repeat([1, -1], [len(above), len(below)]), np.mean(rows, axis=1)
    value, shares = 10 * signs @ np.log10(means), 10 / np.log(10) * (signs / means) @ rows
    half = stdtrit(len(shared) - 1, 0.975) * shares.std(ddof=1) / np.sqrt(len(shared))
    return Interval(value, value - half, value + half, len(shared))


def median_decibels(above: Sample, below: Sample) -> Interval:
    """20·log₁₀ of the ratio of two median position errors, on the trials that both have."""
    shared = np.intersect1d(above.trials, below.trials)
    if len(shared) < 2:
        return Interval(np.nan, np.nan, np.nan, len(shared))
    first, second = (sample.values[np.isin(sample.trials, shared)] for sample in (above, below))
    value = 20 * np.log10(np.nanmedian(first) / np.nanmedian(second))
    median = METRICS["error_median"]
    replicates = 20 * np.log10(resample(shared, first, median) / resample(shared, second, median))
    half = stdtrit(len(shared) - 1, 0.975) * replicates.std()
    return Interval(value, value - half, value + half, len(shared))


@dataclass(frozen=True)
class SceneResults:
    """All the results of one scene."""

    keys: dict[str, Any]
    """The system keys that set it apart from the defaults."""
    files: list[Results]

    def sample(
        self, names: str, metric: str, iteration: int | None = None, /, **changes: Any
    ) -> Sample:
        """From the first file with this point and a series of one of the names, parted by `|`."""
        wanted = System(**self.keys | changes).model_dump()
        for results in self.files:
            if bool(results.scenario.record_iterations) != (iteration is not None):
                continue
            for point, label, cell in results.each_cell():
                if label in names.split("|") and point.system.model_dump() == wanted:
                    return sample_of(cell.used, metric, iteration)
        raise InputError(f"no results hold {names} at {self.keys | changes}; run 'make paper'")

    def gain(self, metric: str, better: str, worse: str, /, **point: Any) -> Interval:
        """By how many dB one series lies below another at a point."""
        above, below = (self.sample(name, metric, **point) for name in (worse, better))
        if metric == "error_median":
            return median_decibels(above, below)
        return decibels([above], [below])

    def change(
        self, metric: str, name: str, start: dict[str, Any], end: dict[str, Any]
    ) -> Interval:
        """By how many dB a series falls from one point to another."""
        return decibels([self.sample(name, metric, **start)], [self.sample(name, metric, **end)])
