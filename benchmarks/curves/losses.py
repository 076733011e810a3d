"""Where a run is worse than a stored one on the same frames."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from turbohymp_cli.campaign.results.cell import Block
from turbohymp_cli.campaign.results.results import Results
from turbohymp_cli.model.arrays import Array

ERRORS = ("rmse", "velocity_rmse", "gospa", "nmse")
RATES = ("p_error", "coverage", "velocity_coverage", "wrong_frames", "sure_and_wrong", "misfit")
RATES_OF_TRACKS = ("track_loss", "track_switches")
ALLOWED_DB = 0.3
"""A curve is worse if it loses more than this, beyond its sampling error."""
BEHIND_DB = 1.0
"""An error that loses this much is named even within its sampling error, as outliers widen that."""


class Loss(NamedTuple):
    """One metric of one series at one point."""

    point: str
    series: str
    metric: str
    decibels: float
    """Of the mean over the stored mean. For a coverage, of the share outside the ellipses."""
    finding: str
    """Empty if the curve has held."""


def list_losses(stored: Results, fresh: Results) -> Iterator[Loss]:
    """`fresh` has the same points and labels, and may have fewer trials."""
    for point, label, cell in stored.each_cell():
        new = fresh.cell(point, label).used
        old = cell.used.take(np.flatnonzero(np.isin(cell.used.trials, new.trials)))
        if failed := new.failures.keys() - old.failures.keys():
            yield Loss(point.describe(), label, "trials", np.nan, f"{len(failed)} failed")
        for metric in (*ERRORS, *RATES, *RATES_OF_TRACKS):
            before, now = _badness(old, metric), _badness(new, metric)
            if not np.isnan(before).all():
                yield Loss(point.describe(), label, metric, *_judge(metric, before, now))


def _badness(block: Block, metric: str) -> Array:
    """Each trial's value, such that more is worse."""
    values = block.columns.get(metric, np.full(len(block.trials), np.nan))
    return 1 - values if metric.endswith("coverage") else values


def _judge(metric: str, before: Array, now: Array) -> tuple[float, str]:
    both = ~np.isnan(before) & ~np.isnan(now)
    if not both.any():
        return np.nan, "missing"
    before, now = before[both], now[both]
    with np.errstate(divide="ignore"):
        same = now.sum() == before.sum()
        decibels = 0.0 if same else float(10 * np.log10(now.sum() / before.sum()))
    if _is_clearly_positive(now - 10 ** (ALLOWED_DB / 10) * before):
        return decibels, "worse"
    return decibels, "behind" if metric in ERRORS and decibels > BEHIND_DB else ""


def _is_clearly_positive(differences: Array) -> bool:
    """Whether the 95 % interval of their mean lies above zero."""
    count = len(differences)
    if count < 2:
        return False
    half = stdtrit(count - 1, 0.975) * differences.std(ddof=1) / np.sqrt(count)
    return bool(differences.mean() > half)
