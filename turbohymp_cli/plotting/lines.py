"""From results to the lines of a figure."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from turbohymp_cli.model.arrays import Array
from turbohymp_cli.plotting.names import variant_of
from turbohymp_cli.plotting.source import Run, Trials
from turbohymp_cli.scenario.schema import DEFAULT_CASE, Point, Series, as_text, short_text
from turbohymp_cli.scenario.selection import is_numeric
from turbohymp_cli.simulation.metrics.kind import Metric
from turbohymp_cli.simulation.metrics.registry import METRICS
from turbohymp_cli.simulation.metrics.scores import POSITION_ERRORS, TABLES, axis_of

CASE = "case"
ERROR = "error"
"""The axis of a distribution."""
_MOST_STEPS = 400
_RARE = 0.05


@dataclass(frozen=True)
class Source:
    """The chosen points of one file. `name` is empty if it is the only file."""

    name: str
    results: Run
    points: list[Point]
    cases: dict[str, str] = field(default_factory=dict)
    """The cases that are renamed."""

    def case(self, point: Point) -> str:
        """The point's case, under the name that is shown."""
        return self.cases.get(point.case, point.case)

    def group(self, point: Point, axis: str | None = None) -> str:
        """What sets the point apart from the others, besides its place on the axis."""
        parts = [self.name] if self.name else []
        if axis != CASE and point.case != DEFAULT_CASE:
            parts.append(self.case(point))
        parts += [short_text(key, value) for key, value in point.values.items() if key != axis]
        return ", ".join(parts)

    def widest_key(self) -> str:
        """The swept key with the most values, numbers before others; without a sweep, the case."""

        def rank(key: str) -> tuple[bool, bool, int]:
            values = [point.values[key] for point in self.points]
            count = len(set(map(as_text, values)))
            return count > 1, is_numeric(values), count

        return max(self.results.scenario.sweep, key=rank, default=CASE)


@dataclass(frozen=True)
class Line:
    """One metric of one series along one axis."""

    series: Series
    group: str
    axis: str
    """A swept key, CASE, or the axis of a table."""
    metric: str
    x: list[Any]
    values: Array
    """(3, n): the value and the ends of its interval."""
    failed: Array
    finished: Array
    own_kind: Metric | None = None
    """How a user's metric is shown."""
    trials: int = 0
    """The most that one of its points has run."""
    rare_outliers: tuple[int, ...] = ()
    """Of an RMSE along a sweep: at each point, the trials far off, if those are few."""

    @property
    def kind(self) -> Metric:
        """How its metric is shown."""
        return self.own_kind or METRICS[self.metric]


def sweep_lines(source: Source, metric: str, axis: str) -> Iterator[Line]:
    """One line per series and group, along a swept key or the cases.

    Where a swept option changes the variant of a method, each variant has a line of its own.
    """
    results = source.results
    for series in (s for s in results.series if metric in results.metrics(s.label)):
        groups: dict[tuple[str, str | None], list[Point]] = {}
        for point in (p for p in source.points if (p.key, series.label) in results.cells):
            variant = variant_of(results.series_at(point, series))
            groups.setdefault((source.group(point, axis), variant), []).append(point)
        for (group, _), points in groups.items():
            x = [source.case(point) if axis == CASE else point.values[axis] for point in points]
            order = np.argsort(x) if is_numeric(x) else range(len(x))
            steps = [(results.cell(points[i], series.label), metric, None) for i in order]
            own = results.series_at(points[0], series)
            yield _line(results, own, group, axis, [x[i] for i in order], steps)


def point_lines(source: Source, metric: str) -> Iterator[Line]:
    """One line of one value per series and point."""
    results = source.results
    for point in source.points:
        for series in results.series:
            cell = results.cells.get((point.key, series.label))
            if cell and metric in results.metrics(series.label):
                own, group = results.series_at(point, series), source.group(point)
                yield _line(results, own, group, CASE, [group], [(cell, metric, None)])


def table_lines(source: Source, metric: str, table: str) -> Iterator[Line]:
    """One line per series and point, along a table's axis. A limit without that axis is flat."""
    results, name = source.results, f"{table}/{metric}"
    scenario = results.scenario
    frames = scenario.tracking.frames if scenario.tracking else 0
    x = axis_of(table, frames if table == "frames" else scenario.record_iterations).tolist()
    for series in results.series:
        stepped = name in results.metrics(series.label, table)
        if stepped or metric in results.metrics(series.label):
            for point in source.points:
                if cell := results.cells.get((point.key, series.label)):
                    steps = [
                        (cell, name, step) if stepped else (cell, metric, None)
                        for step in range(len(x))
                    ]
                    own = results.series_at(point, series)
                    yield _line(results, own, source.group(point), TABLES[table], x, steps)


def error_lines(source: Source) -> Iterator[Line]:
    """One line per series and point: the share of position errors up to each size."""
    results = source.results
    for series in results.series:
        for point in source.points:
            cell = results.cell(point, series.label)
            errors = np.sort(cell.used.columns.get(POSITION_ERRORS, np.zeros(0)), axis=None)
            if count := int(np.sum(~np.isnan(errors))):
                ranks = np.unique(np.linspace(0, count - 1, _MOST_STEPS).round().astype(int))
                shares = np.concatenate([[0], (ranks + 1) / count])
                values = np.vstack([shares, np.full((2, len(shares)), np.nan)])
                state = len(cell.used.failures), not cell.missing(results.shard)
                x = errors[[0, *ranks]].tolist()
                failed, finished = (np.full(len(x), each) for each in state)
                own = results.series_at(point, series)
                yield Line(own, source.group(point), ERROR, "rmse", x, values, failed, finished)


def _line(
    results: Run,
    series: Series,
    group: str,
    axis: str,
    x: list[Any],
    steps: list[tuple[Trials, str, Any]],
) -> Line:
    metric = steps[0][1].rpartition("/")[2]
    counts = results.has_outliers and axis not in TABLES.values()
    return Line(
        series,
        group,
        axis,
        metric,
        x,
        np.array([cell.summary(name, step)[:3] for cell, name, step in steps]).T,
        np.array([len(cell.used.failures) for cell, _, _ in steps]),
        np.array([not cell.missing(results.shard) for cell, _, _ in steps]),
        results.metric_kinds[metric],
        max(len(cell.used.trials) for cell, _, _ in steps),
        tuple(_count_rare_outliers(cell) for cell, name, _ in steps if name == "rmse" and counts),
    )


def _count_rare_outliers(cell: Trials) -> int:
    """A few such trials make an RMSE jump from point to point, and the reader must know."""
    count = cell.outliers
    return count if count <= _RARE * len(cell.used.trials) else 0
