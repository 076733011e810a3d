"""Draws lines into panels, and keeps the legend that explains them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from turbohymp_cli.metrics.scores import METRICS, TABLES
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.system import System
from turbohymp_cli.plotting.lines import CASE, ERROR, Line, is_numeric
from turbohymp_cli.plotting.names import display_name
from turbohymp_cli.plotting.scales import log_scale, log_scale_with_zero, scale_x
from turbohymp_cli.plotting.style import DASHES, looks
from turbohymp_cli.scenario.schema import DEFAULT_CASE, Series, as_text, is_option

_NOTES: dict[str, dict[str, Any]] = {
    "0: no error seen": {},
    "unfinished": {"marker": "o", "ms": 12, "mew": 0, "alpha": 0.3},
    "failed trials, with their count": {"marker": "x", "ms": 8, "mew": 1.5},
}
_ZERO, _UNFINISHED, _FAILED = _NOTES
_MOST_MARKERS = 12
_SUBSCRIPTS = str.maketrans("12", "₁₂")


class Appearance(NamedTuple):
    """What the user has asked of a figure's look."""

    size: str | None = None
    """One of SIZES, for print."""
    names: Mapping[str, str] = {}
    """New names, by label."""
    math: bool = False
    """Whether the user's texts may have $formulas$."""


class Painter:
    """One figure's pens, and the notes that its legend needs."""

    def __init__(
        self, lines: list[Line], dashed_groups: list[str], appearance: Appearance | None = None
    ) -> None:
        """`dashed_groups` share panels, and each gets its own dashes."""
        self._series = list({(n.series.name, n.series.label): n.series for n in lines}.values())
        self._looks = looks(self._series)
        self._dashes = dict(zip(dashed_groups, DASHES, strict=False))
        self._kinds = METRICS | {line.metric: line.kind for line in lines}
        self._notes: set[str] = set()
        self._appearance = appearance or Appearance()

    def pen(self, series: Series, group: str = "") -> dict[str, Any]:
        """The style of a series, as keywords of `plot`."""
        colour, marker, dashes = self._looks[series.name, series.label]
        dashes = self._dashes.get(group, "-") if self._dashes else dashes
        # Hollow and of two sizes, so that equal curves show.
        size = matplotlib.rcParams["lines.markersize"] * (1.25 if marker in "o<>" else 5 / 6)
        return {"color": colour, "marker": marker, "linestyle": dashes, "mfc": "none", "ms": size}

    def legend(self) -> list[tuple[Artist, str]]:
        """The entries for all that has been drawn."""
        names = self._appearance.names
        series = sorted(self._series, key=lambda s: s.is_reference)
        pens = [(self.pen(s), names.get(s.label, display_name(s))) for s in series]
        pens += [({"color": "0.4", "ls": dashes}, group) for group, dashes in self._dashes.items()]
        pens += [({"color": "0.4", "ls": ""} | p, n) for n, p in _NOTES.items() if n in self._notes]
        return [(Line2D([], [], **pen), label) for pen, label in pens]

    def label(self, metric: str) -> str:
        """The title of a metric's axis."""
        return (self._appearance.size and self._kinds[metric].words) or self._kinds[metric].label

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
            self._name_ticks(axes, names)
        elif places:
            scale_x(axes, sorted(set(places)))
        field = System.model_fields.get(axis)
        title = (field and field.title) or axis.replace("_", " ").capitalize()
        for digit in "12":
            title = title.replace(f"_{digit}$", "$" + digit.translate(_SUBSCRIPTS))
        kind, math = self._kinds[metric], self._appearance.math
        if is_option(axis):
            axes.set_xlabel(axis, parse_math=math)
        else:
            axes.set_xlabel("" if axis == CASE else title)
        axes.set_ylabel(self.label(metric), parse_math=math or not kind.plain_text)
        if kind.linear and metric != "coverage" and not any(np.any(n.values < 0) for n in lines):
            top = axes.get_ylim()[1] if any(np.any(n.values[0] > 0) for n in lines) else 1
            axes.set_ylim(-0.05 * top, top)
        elif not kind.decibels and not kind.linear:
            self.scale(axes, "y", lines)

    def scale(self, axes: Axes, which: str, lines: list[Line]) -> None:
        """Logarithmic, with a row of its own for points without any error."""
        values = np.concatenate([[], *(_shown(line)[0] for line in lines)])
        if np.any(values == 0):
            self._notes.add(_ZERO)
            log_scale_with_zero(axes, which, values)
        else:
            log_scale(axes, which)

    def tradeoff(self, axes: Axes, misses: Line, alarms: Line) -> None:
        """Draws the misses over the false alarms."""
        pen = self.pen(misses.series)
        x, y = _shown(alarms), _shown(misses)
        axes.plot(x[0], y[0], **pen)
        axes.fill_between(x[0], *y[1:], **_band(pen))
        self._mark_state(axes, misses, x[0], y[0], pen)

    def distribution(self, axes: Axes, line: Line) -> None:
        """Draws an empirical distribution function."""
        pen, x, y = self.pen(line.series, line.group), np.array(line.x), line.values[0]
        marked = np.unique(np.searchsorted(y, np.linspace(0.1, 0.9, 5))).tolist()
        axes.plot(x, y, drawstyle="steps-post", markevery=marked, **pen)
        self._mark_state(axes, line, x, y, pen)

    def _name_ticks(self, axes: Axes, names: list[str]) -> None:
        size, _, math = self._appearance
        slanted = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
        room = 22 if size == "page" else 36
        tilt: Any = slanted if len(names) * max(map(len, names)) > room else {}
        names = [name if len(name) <= 40 or math else name[:39] + "…" for name in names]
        axes.set_xticks(range(len(names)), names, parse_math=math, **tilt)
        axes.set_xlim(-0.5, len(names) - 0.5)

    def _draw(self, axes: Axes, line: Line, x: Array, dots: bool) -> None:
        pen = self.pen(line.series, line.group)
        value, low, high = _shown(line)
        if dots:
            axes.plot(x, value, **dict[str, Any](pen, linestyle=""))
            axes.plot([x, x], [low, high], color=pen["color"], linestyle=pen["linestyle"], lw=1)
        else:
            layer = 2.5 if line.series.is_reference else 2
            axes.plot(x, value, markevery=-(-len(x) // _MOST_MARKERS), zorder=layer, **pen)
            # An interval from a handful of trials can be huge; it must not set the scale.
            limits = axes.dataLim.frozen()
            axes.fill_between(x, low, high, **_band(pen))
            axes.dataLim.set(limits)
            axes.dataLim.update_from_data_xy(np.column_stack([x, value]), ignore=False)
        self._mark_state(axes, line, x, value, pen)

    def _mark_state(self, axes: Axes, line: Line, x: Array, y: Array, pen: dict[str, Any]) -> None:
        """Marks what is unfinished or has failures; at the top edge where there is no value."""
        one_cell = line.axis in (ERROR, *TABLES.values())
        for i in [len(x) // 2] if one_cell else range(len(x)):
            known = np.isfinite(y[i])
            place = (x[i], y[i] if known else 0.95)
            transform = axes.transData if known else axes.get_xaxis_transform()
            if np.isnan(x[i]):
                place, transform = (0.9, 0.95), axes.transAxes
            for note in [_UNFINISHED] * (not line.finished[i]) + [_FAILED] * bool(line.failed[i]):
                self._notes.add(note)
                style = {"color": pen["color"], "zorder": 3, "transform": transform} | _NOTES[note]
                axes.plot(*place, linestyle="", **style)
            if line.failed[i]:
                text = {"textcoords": "offset points", "color": pen["color"]}
                axes.annotate(str(line.failed[i]), place, (5, 1), transform, **text)


def _shown(line: Line) -> Array:
    """The values as drawn. A zero has no band: its upper limit would top its neighbours."""
    values, kind = line.values.copy(), line.kind
    if kind.linear:
        values[:, values[0] == 0] = 0
        return values
    zero = (values[0] == 0) & (not kind.decibels)
    values[values <= 0] = np.nan
    values[0, zero], values[1:, zero] = 0, np.nan
    return 10 * np.log10(values) if kind.decibels else values


def _band(pen: dict[str, Any]) -> dict[str, Any]:
    return {"color": pen["color"], "alpha": 0.15, "linewidth": 0}
