"""What a cell shows. Each function gives a `Cell`, which writes that at any point."""

from collections.abc import Callable
from math import hypot, isnan, log10, nan

from tools.report.markdown import with_minus, write_gain, write_number
from turbohymp_cli.simulation.metrics.intervals import Interval
from turbohymp_cli.simulation.metrics.registry import METRICS

Lookup = Callable[[str, str], Interval]
"""From a series and a metric to its value at one point."""
Cell = Callable[[Lookup], str]


def plain(series: str, metric: str = "rmse") -> Cell:
    """The value alone."""
    return _cell(series, metric, lambda found: write_number(found.value))


def with_interval(series: str, metric: str = "rmse") -> Cell:
    """The value, and in brackets its 95 % interval."""

    def write(found: Interval) -> str:
        value, low, high = ("?" if isnan(each) else write_number(each, 3) for each in found[:3])
        return f"{value} [{low}, {high}]"

    return _cell(series, metric, write)


def percent(series: str, metric: str) -> Cell:
    """A share, in per cent."""
    return _cell(series, metric, lambda found: _write_percent(found.value))


def right_frames(series: str) -> Cell:
    """The frames with no missed and no false target, in per cent."""
    return _cell(series, "wrong_frames", lambda found: _write_percent(1 - found.value))


def outliers(series: str) -> Cell:
    """The count of trials with a target farther off than the cut-off of GOSPA."""
    return _cell(series, "wrong_frames", lambda found: f"{found.value * found.trials:.0f}")


def in_decibels(series: str, metric: str = "nmse") -> Cell:
    """A power ratio in dB, with the half width of its interval."""

    def write(found: Interval) -> str:
        return with_minus(f"{10 * log10(found.value):.1f} ± {10 * _log_half_width(found):.1f}")

    return _cell(series, metric, write)


def wrong_users(series: str) -> Cell:
    """P_MD + P_FA in per cent: if they are small, the wrong users for each 100 active ones."""
    return lambda at: f"{100 * (at(series, 'p_md').value + at(series, 'p_fa').value):.1f}"


def gap(series: str, below: str, metric: str = "rmse") -> Cell:
    """By how many dB a series lies above another."""

    def write(at: Lookup) -> str:
        upper, lower = at(series, metric), at(below, metric)
        return write_gain(measure_gap(upper, lower, metric)) if upper.trials * lower.trials else ""

    return write


def measure_gap(upper: Interval, lower: Interval, metric: str) -> Interval:
    """The ratio in dB, with a 95 % interval that takes the two as independent.

    Series that share their trials rise and fall together, so a paired interval is mostly narrower.
    """
    scale = 20 if METRICS[metric].root else 10
    value = scale * log10(upper.value / lower.value)
    half = scale * hypot(_log_half_width(upper), _log_half_width(lower))
    return Interval(value, value - half, value + half, min(upper.trials, lower.trials))


def _cell(series: str, metric: str, write: Callable[[Interval], str]) -> Cell:
    return lambda at: write(found) if (found := at(series, metric)).trials else ""


def _log_half_width(found: Interval) -> float:
    return log10(found.high / found.low) / 2 if found.low > 0 else nan


def _write_percent(share: float) -> str:
    """A rare event must not be rounded away."""
    return f"{100 * share:.{1 if 0 < min(share, 1 - share) < 0.02 else 0}f}"
