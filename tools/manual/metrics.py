"""The page of the metrics."""

from collections.abc import Iterator

from tools.manual.descriptions import describe
from tools.manual.markdown import codes, table
from turbohymp_cli.simulation.metrics import built_in

_INTRODUCTION = """\
A run stores every metric that a series has a value for. An estimator has one only if its estimate
has the fields under *Needs*. `--metric` picks the metrics that `hymp show` and `hymp plot` show.
Tables and figures show some in dB, but stored and exported values are always linear.

A ratio with an empty denominator, such as `p_md` in a frame with no active user, is left out of the
mean. In a tracking run, a trial's value is the mean over the second half of its frames. But
`misfit`, `unconverged`, `track_loss`, `track_switches` and `seconds` cover the whole run."""
_FIRST_METRICS = {
    "rmse": "Positions, users and channels",
    "coverage": "Ellipses, velocities and outliers",
    "gospa": "Missed and false targets",
    "misfit": "The estimator's own doubts",
    "track_loss": "Whole trials",
}
"""Each starts a group."""


def blocks() -> Iterator[str]:
    """The page's headings, paragraphs and tables."""
    groups: dict[str, list[list[str]]] = {}
    title = ""
    for name, metric in built_in.BUILT_IN_METRICS.items():
        title = _FIRST_METRICS.get(name, title)
        definition = f"_{name}" if metric.function else f"BUILT_IN_METRICS[{name!r}]"
        unit = "dB" if metric.decibels else metric.unit
        row = [f"`{name}`", unit, describe(built_in, definition), codes(metric.needs)]
        groups.setdefault(title, []).append(row)
    yield from ("# Metrics", _INTRODUCTION)
    for title, rows in groups.items():
        yield from (f"## {title}", table(["Metric", "Unit", "Meaning", "Needs"], rows))
