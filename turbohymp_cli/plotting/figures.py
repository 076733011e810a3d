"""The figures of a run: sweep, convergence, trade-off and tracking."""

from collections.abc import Sequence
from textwrap import wrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from turbohymp_cli.analysis.metrics import ITERATION_METRICS, METRICS
from turbohymp_cli.errors import InputError
from turbohymp_cli.plotting.lines import Line, Source, sweep_lines, table_lines
from turbohymp_cli.plotting.painter import Painter, log_scale
from turbohymp_cli.plotting.style import DASHES, PANEL_INCHES, add_legend
from turbohymp_cli.scenario.schema import Point, Scenario

MAX_ROWS = 30
_MOST_SHARED_LINES = 16
_NEEDS = {"convergence": "record_iterations", "tradeoff": "tradeoff", "tracking": "tracking"}


def fitting_kind(scenarios: Sequence[Scenario]) -> str:
    for kind in ("tracking", "convergence"):
        if all(getattr(scenario, _NEEDS[kind]) for scenario in scenarios):
            return kind
    return "sweep"


def draw(sources: list[Source], kind: str, metrics: list[str], axis: str | None) -> Figure:
    """`metrics` and `axis` may be empty, to have them chosen."""
    if kind in _NEEDS and not all(getattr(s.results.scenario, _NEEDS[kind]) for s in sources):
        raise InputError(f"the {kind} figure needs a run with '{_NEEDS[kind]}' in its scenario")
    if kind == "tradeoff":
        return _tradeoff(sources)
    if kind == "tracking":
        return _tracking(sources)
    if kind == "convergence":
        wanted = metrics or list(ITERATION_METRICS)
        lines = [n for s in sources for m in wanted for n in table_lines(s, m, "iterations")]
    else:
        wanted = metrics or max((source.results.usual_metrics for source in sources), key=len)
        lines = [
            line
            for source in sources
            for metric in wanted
            for line in sweep_lines(source, metric, axis or source.widest_key())
        ]
    if not lines:
        raise InputError(f"no series has values of {' or '.join(wanted)} yet")
    return _panels(lines)


def _panels(lines: list[Line]) -> Figure:
    """A column per metric. Groups share a row if they are few; otherwise each has its own."""
    metrics = list(dict.fromkeys(line.metric for line in lines))
    groups = list(dict.fromkeys(line.group for line in lines))
    crowd = max(sum(line.metric == metric for line in lines) for metric in metrics)
    one_axis = len({line.axis for line in lines}) == 1
    shared = one_axis and 1 < len(groups) <= len(DASHES) and crowd <= _MOST_SHARED_LINES
    rows: dict[tuple[str, str], list[Line]] = {}
    for line in lines:
        rows.setdefault((line.axis, "" if shared else line.group), []).append(line)
    figure, grid = _grid(len(rows), len(metrics))
    painter = Painter(lines, groups if shared else [])
    for ((axis, group), own), panels in zip(rows.items(), grid, strict=True):
        for column, (metric, axes) in enumerate(zip(metrics, panels, strict=True)):
            painter.panel(axes, [line for line in own if line.metric == metric], metric, axis)
            _title(axes, f"({chr(ord('a') + column)})", group)
    add_legend(figure, painter.legend())
    return figure


def _tradeoff(sources: list[Source]) -> Figure:
    misses, alarms = (
        [line for source in sources for line in table_lines(source, metric, "tradeoff")]
        for metric in ("p_md", "p_fa")
    )
    if not misses:
        raise InputError("the trade-off figure needs a run with an estimator")
    groups = list(dict.fromkeys(line.group for line in misses))
    figure, grid = _grid(-(-len(groups) // 3), min(3, len(groups)))
    panels, painter = [axes for row in grid for axes in row], Painter(misses, [])
    for miss, alarm in zip(misses, alarms, strict=True):
        painter.tradeoff(panels[groups.index(miss.group)], miss, alarm)
    for axes, group in zip(panels, groups, strict=False):
        axes.set(xlabel=METRICS["p_fa"].label, ylabel=METRICS["p_md"].label)
        log_scale(axes, "x")
        log_scale(axes, "y")
        _title(axes, group)
    for axes in panels[len(groups) :]:
        axes.remove()
    add_legend(figure, painter.legend())
    return figure


def _tracking(sources: list[Source]) -> Figure:
    lines = [line for source in sources for line in table_lines(source, "rmse", "frames")]
    places = [(source, point) for source in sources for point in source.points]
    figure, grid = _grid(len(places), 3)
    painter = Painter(lines, [])
    for (source, point), (errors, scene, close_up) in zip(places, grid, strict=True):
        group = source.group(point)
        painter.panel(errors, [line for line in lines if line.group == group], "rmse", "frame")
        _draw_tracks(scene, source, point, painter, slice(None))
        _draw_tracks(close_up, source, point, painter, slice(1))
        scene.plot(*zip(*point.system.base_stations, strict=True), "k^", markersize=7)
        _title(errors, "(a)", group)
        _title(scene, "(b) Tracks of the first run")
        _title(close_up, "(c) Its first target")
    extra = [
        (Line2D([], [], color="0.55", marker="*", markersize=8), "true track, from its start"),
        (Line2D([], [], color="k", marker="^", linestyle=""), "base station"),
    ]
    add_legend(figure, [*painter.legend(), *extra])
    return figure


def _draw_tracks(
    axes: Axes, source: Source, point: Point, painter: Painter, targets: slice
) -> None:
    truth = None
    for series in source.results.series:
        if (tracks := source.results.cell(point, series.label).stored.tracks) is not None:
            truth, found = tracks[:, targets, :2], tracks[:, targets, 2:]
            axes.plot(
                *found.transpose(2, 0, 1), **dict[str, Any](painter.pen(series), ms=2, lw=0.7)
            )
    if truth is not None:
        start: Any = {"marker": "*", "markevery": [0], "markersize": 8}
        axes.plot(*truth.transpose(2, 0, 1), color="0.55", linewidth=2, zorder=1.9, **start)
    axes.set(xlabel="$x$ (m)", ylabel="$y$ (m)")
    axes.set_aspect("equal", "datalim")


def _grid(rows: int, columns: int) -> tuple[Figure, list[list[Axes]]]:
    if rows > MAX_ROWS:
        raise InputError(
            f"this figure would have {rows} rows of panels, and the limit is {MAX_ROWS}; "
            "choose some points with --where KEY=VALUE"
        )
    figure = Figure(figsize=(columns * PANEL_INCHES[0], rows * PANEL_INCHES[1]))
    return figure, figure.subplots(rows, columns, squeeze=False).tolist()


def _title(axes: Axes, *parts: str) -> None:
    text = " ".join(parts).strip()
    axes.set_title("\n".join(wrap(text, 44, break_on_hyphens=False)), loc="left", parse_math=False)
