"""Resampling of trials, for intervals that no formula gives.

A trial has the same random weight at every point and in every series, since they share their
frames. So differences between replicates are paired.
"""

from functools import cache

import numpy as np
from scipy.special import stdtrit

from turbohymp_cli.model.arrays import Array
from turbohymp_cli.simulation.metrics.kind import Metric

_REPLICATES = 2000
"""Enough to put 50 of them beyond each end of a 95 % interval."""
_BATCHES = 499
"""Trials this far apart share a weight, which bounds the memory. A prime suits any shards."""
_QUANTILE_STEPS = 200
"""A resampled quantile is read from the distribution at this many places."""


def find_interval(value: float, least: Array, most: Array, trials: int) -> tuple[float, float]:
    """The 95 % interval of a value, from replicates that each lie between `least` and `most`.

    It spans their percentiles and Student's interval with their spread. Percentiles alone are too
    narrow where a few trials make a difference, and Student's cannot take infinite replicates.
    """
    if trials < 2:
        return np.nan, np.nan
    exact = least[(least == most) & np.isfinite(least)]
    spread = exact.std() * np.sqrt((trials + 1) / (trials - 1)) if len(exact) else 0
    half = stdtrit(trials - 1, 0.975) * spread
    low, high = np.quantile(least, 0.025, method="lower"), np.quantile(most, 0.975, method="higher")
    return float(min(low, value - half)), float(max(high, value + half))


def resample(trials: Array, values: Array, kind: Metric) -> Array:
    """A curve's value under each replicate's weights, from the numbers and values of its trials."""
    batches = trials % _BATCHES
    if kind.quantile is not None:
        return _resample_quantile(batches, values, kind.quantile)
    sums, counts = (np.bincount(batches, part, _BATCHES) for part in (values, None))
    means = (_weights() @ sums) / (_weights() @ counts)
    return np.sqrt(means) if kind.root else means


def _resample_quantile(batches: Array, values: Array, share: float) -> Array:
    known = ~np.isnan(values)
    batches, pooled = np.broadcast_to(batches[:, None], values.shape)[known], values[known]
    steps = np.quantile(pooled, np.linspace(0, 1, _QUANTILE_STEPS))
    counts = np.zeros((_BATCHES, _QUANTILE_STEPS))
    np.add.at(counts, (batches, np.searchsorted(steps, pooled)), 1)
    used = np.unique(batches)
    totals = _weights()[:, used] @ counts[used].cumsum(axis=1)
    wanted, rows = share * totals[:, -1], np.arange(_REPLICATES)
    after = np.maximum((totals >= wanted[:, None]).argmax(axis=1), 1)
    start, end = totals[rows, after - 1], totals[rows, after]
    part = np.clip((wanted - start) / np.maximum(end - start, 1e-300), 0, 1)
    return steps[after - 1] + part * (steps[after] - steps[after - 1])


@cache
def _weights() -> Array:
    """Those of Rubin's Bayesian bootstrap, from a fixed seed so that a table repeats."""
    return np.random.default_rng(0).exponential(size=(_REPLICATES, _BATCHES))
