"""Draws lines into panels, and keeps the legend that explains them."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from turbohymp_cli.analysis.metrics import METRICS
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.system import System
from turbohymp_cli.plotting.lines import CASE, Line, is_numeric
from turbohymp_cli.plotting.style import DASHES, looks
from turbohymp_cli.scenario.schema import DEFAULT_CASE, Series, as_text

_NOTES: dict[str, dict[str, Any]] = {
    "no error seen: 95 % upper limit": {"marker": "v", "ms": 6},
    "unfinished": {"marker": "o", "ms": 12, "mew": 0, "alpha": 0.3},
    "failed trials, with their count": {"marker": "x", "ms": 8, "mew": 1.5},
}
_LIMIT, _UNFINISHED, _FAILED = _NOTES
_MOST_MARKERS = 12


class Painter:
    def __init__(self, lines: list[Line], dashed_groups: list[str]) -> None:
        """`dashed_groups` share panels, and each gets its own dashes."""
        self._series = list({(n.series.name, n.series.label): n.series for n in lines}.values())
        self._looks = looks(self._series)
        self._dashes = dict(zip(dashed_groups, DASHES, strict=False))
        self._notes: set[str] = set()

    def pen(self, series: Series, group: str = "") -> dict[str, Any]:
        colour, marker, dashes = self._looks[series.name, series.label]
        dashes = self._dashes.get(group, "-") if self._dashes else dashes
        size = 7.5 if marker in "o<>" else 5  # Hollow and of two sizes, so that equal curves show.
        return {"color": colour, "marker": marker, "linestyle": dashes, "mfc": "none", "ms": size}

    def legend(self) -> list[tuple[Artist, str]]:
        pens = [(self.pen(s), s.label) for s in sorted(self._series, key=lambda s: s.is_reference)]
        pens += [({"color": "0.3", "ls": dashes}, group) for group, dashes in self._dashes.items()]
        pens += [({"color": "0.3", "ls": ""} | p, n) for n, p in _NOTES.items() if n in self._notes]
        return [(Line2D([], [], **pen), label) for pen, label in pens]

    def panel(self, axes: Axes, lines: list[Line], metric: str, axis: str) -> None:
        """The lines of one metric. Along names, or at one value, they are dots side by side."""
        places = [x for line in lines for x in line.x]
        names = list(dict.fromkeys(map(as_text, places)))
        dots = not is_numeric(places) or len(names) == 1
        for index, line in enumerate(lines):
            x = np.array([names.index(as_text(x)) for x in line.x] if dots else line.x, float)
            self._draw(axes, line, x + dots * 0.7 * ((index + 0.5) / len(lines) - 0.5), dots)
        if dots:
            names = ["" if axis == CASE and name == DEFAULT_CASE else name for name in names]
            slanted = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
            tilt: Any = slanted if len(names) * max(map(len, names)) > 36 else {}
            names = [name if len(name) <= 40 else name[:39] + "…" for name in names]
            axes.set_xticks(range(len(names)), names, parse_math=False, **tilt)
            axes.set_xlim(-0.5, len(names) - 0.5)
        elif places:
            _scale_x(axes, sorted(set(places)))
        field = System.model_fields.get(axis)
        title = (field and field.title) or axis.replace("_", " ").capitalize()
        axes.set(xlabel="" if axis == CASE else title, ylabel=METRICS[metric].label)
        if not METRICS[metric].decibels and not METRICS[metric].linear:
            log_scale(axes, "y")

    def tradeoff(self, axes: Axes, misses: Line, alarms: Line) -> None:
        pen = self.pen(misses.series)
        (x, x_limit), (y, y_limit) = _shown(alarms), _shown(misses)
        seen = ~(x_limit | y_limit)
        axes.plot(np.where(seen, x[0], np.nan), y[0], **pen)
        axes.fill_between(np.where(seen, x[0], np.nan), *y[1:], **_band(pen))
        self._mark(axes, _LIMIT, x[0, y_limit], y[0, y_limit], pen)
        self._mark(axes, _LIMIT, x[0, x_limit & ~y_limit], y[0, x_limit & ~y_limit], pen, "<")
        self._mark_state(axes, misses, x[0], y[0], pen)

    def _draw(self, axes: Axes, line: Line, x: Array, dots: bool) -> None:
        pen = self.pen(line.series, line.group)
        (value, low, high), limit = _shown(line)
        seen = np.where(limit, np.nan, value)
        if dots:
            axes.plot(x, seen, **dict[str, Any](pen, linestyle=""))
            axes.plot([x, x], [low, high], color=pen["color"], linestyle=pen["linestyle"], lw=1)
        else:
            layer = 2.5 if line.series.is_reference else 2
            axes.plot(x, seen, markevery=-(-len(x) // _MOST_MARKERS), zorder=layer, **pen)
            # An interval from a handful of trials can be huge; it must not set the scale.
            limits = axes.dataLim.frozen()
            axes.fill_between(x, low, high, **_band(pen))
            axes.dataLim.set(limits)
            axes.dataLim.update_from_data_xy(np.column_stack([x, seen]), ignore=False)
        self._mark(axes, _LIMIT, x[limit], value[limit], pen)
        self._mark_state(axes, line, x, value, pen)

    def _mark_state(self, axes: Axes, line: Line, x: Array, y: Array, pen: dict[str, Any]) -> None:
        """Marks what is unfinished or has failures; at the top edge where there is no value."""
        one_cell = line.axis != CASE and line.axis not in System.model_fields
        for i in [len(x) // 2] if one_cell else range(len(x)):
            known = np.isfinite(y[i])
            place = (x[i], y[i] if known else 0.95)
            transform = axes.transData if known else axes.get_xaxis_transform()
            if np.isnan(x[i]):
                place, transform = (0.9, 0.95), axes.transAxes
            if not line.finished[i]:
                self._mark(axes, _UNFINISHED, [place[0]], [place[1]], pen, transform=transform)
            if line.failed[i]:
                self._mark(axes, _FAILED, [place[0]], [place[1]], pen, transform=transform)
                text = {"textcoords": "offset points", "color": pen["color"], "fontsize": 7}
                axes.annotate(str(line.failed[i]), place, (5, 1), transform, **text)

    def _mark(
        self,
        axes: Axes,
        note: str,
        x: Any,
        y: Any,
        pen: dict[str, Any],
        marker: str = "",
        **more: Any,
    ) -> None:
        if len(x):
            self._notes.add(note)
            style: Any = _NOTES[note] | ({"marker": marker} if marker else {}) | more
            axes.plot(x, y, linestyle="", color=pen["color"], zorder=3, **style)


def log_scale(axes: Axes, which: str) -> None:
    """With plain numbers where the range is short, and left linear if shorter yet."""
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_data_interval()
    if not 0 < low <= high < np.inf or high < 3 * low:
        return
    axes.set(**{f"{which}scale": "log"})
    if high < 300 * low and low > 2e-4:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 15 * low else (1, 2, 3, 5, 7)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _scale_x(axes: Axes, values: list[float]) -> None:
    if values[0] > 0 and len(values) > 2 and values[-1] >= 30 * values[0]:
        gaps = np.diff(values)
        if gaps.max() > 5 * gaps.min():
            axes.set_xscale("log")
            return
    if len(values) <= 8 and np.diff(values).min() >= (values[-1] - values[0]) / 8:
        axes.set_xticks(values)
    elif all(value == int(value) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 4, 5, 10]))


def _shown(line: Line) -> tuple[Array, Array]:
    """The values as they are drawn, and where a zero is replaced by its upper limit."""
    values, kind = line.values.copy(), METRICS[line.metric]
    if kind.linear:
        return values, np.zeros(values.shape[1], bool)
    limit = (values[0] == 0) & kind.probability
    values[0, limit] = values[2, limit]
    values[1:, limit] = np.nan
    values[values <= 0] = np.nan
    return 10 * np.log10(values) if kind.decibels else values, limit


def _band(pen: dict[str, Any]) -> dict[str, Any]:
    return {"color": pen["color"], "alpha": 0.15, "linewidth": 0}
