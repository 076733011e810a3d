"""The scale and the ticks of an axis."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullFormatter

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
NONE = "none"


def log_scale(axes: Axes, which: str) -> None:
    """With plain numbers where the range is short, and left linear if shorter yet."""
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_data_interval()
    if not 0 < low <= high < np.inf or high < 3 * low:
        return
    axes.set(**{f"{which}scale": "log"})
    log_ticks(axes, which, low, high)


def log_ticks(axes: Axes, which: str, low: float, high: float) -> None:
    """The ticks of a logarithmic axis that shows this range."""
    axis = getattr(axes, f"{which}axis")
    short = high < 300 * low and low > 2e-4
    steps: tuple[int, ...] = (1, 2, 5) if high > 15 * low else (1, 2, 3, 5, 7)
    if which == "x" and high >= 30 * low:  # Side by side, labels need more room than stacked.
        steps = (1, 3) if high < 99 * low else (1,)
    axis.set_major_locator(LogLocator(subs=steps if short else (1,)))
    plain = short or (low > 2e-4 and high < 1e4)
    axis.set_major_formatter(FuncFormatter(lambda value, _: _number(value, plain)))
    axis.set_minor_formatter(NullFormatter())


def log_scale_with_zero(axes: Axes, which: str, values: Any) -> None:
    """Logarithmic over the positive values, and past a break in the axis, a row "none" for zero."""
    axis = getattr(axes, f"{which}axis")
    positive = values[values > 0]
    if not len(positive):
        axes.set(**{f"{which}lim": (-0.1, 1), f"{which}ticks": [0, 1]})
        axis.set_ticklabels([NONE, "1"])
        return
    first = math.floor(math.log10(positive.min()))
    top = max(1.5 * positive.max(), 11 * 10.0**first)
    last = math.floor(math.log10(top))
    edge, gap = 10.0**first, 0.16 * math.log10(top / 10.0**first)
    getattr(axes, f"set_{which}scale")("symlog", linthresh=edge, linscale=gap)
    axes.set(**{f"{which}lim": (-0.3 * edge, top)})
    decades = 10.0 ** np.arange(first, last + 1)
    named = decades[1:] if which == "x" else decades  # Along x, the first would touch "none".
    axis.set_major_locator(FixedLocator([0, *named[:: 1 + len(decades) // 6]]))
    axis.set_minor_locator(FixedLocator(np.outer(decades, range(2, 10)).ravel().tolist()))
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: _number(value, edge > 2e-4) if value else NONE)
    )
    axis.set_minor_formatter(NullFormatter())
    _draw_break(axes, which, edge)


def scale_x(axes: Axes, values: list[float]) -> None:
    """Chooses the scale and the ticks for these swept values, given in rising order."""
    if values[0] > 0 and len(values) > 2 and values[-1] >= 30 * values[0]:
        gaps = np.diff(values)
        if gaps.max() > 5 * gaps.min():
            log_scale(axes, "x")
            return
    if len(values) <= 8 and np.diff(values).min() >= (values[-1] - values[0]) / 8:
        axes.set_xticks(values)
    elif all(value == int(value) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 4, 5, 10]))


def thin_ticks(axes: Axes) -> None:
    """Leaves a narrow panel's x-axis no more ticks than their labels have room for."""
    low, high = axes.get_xlim()
    if axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(3))
    elif axes.get_xscale() == "log":
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1, 3) if high < 30 * low else (1,), numticks=4)
        )
    else:
        ticks = axes.get_xticks().tolist()
        axes.xaxis.set_major_locator(FixedLocator([0, *ticks[:0:-2]]))


def _draw_break(axes: Axes, which: str, edge: float) -> None:
    """Two slashes across the axis, between zero and the first decade."""
    along, across = [0.45 * edge, 0.65 * edge], [0, 0]
    x, y = (across, along) if which == "y" else (along, across)
    slash = [(-1, -0.45), (1, 0.45)] if which == "y" else [(-0.45, -1), (0.45, 1)]
    style: Any = {"marker": slash, "ms": 7, "mew": 0.8, "ls": "", "clip_on": False, "zorder": 4}
    style |= {"transform": getattr(axes, f"get_{which}axis_transform")(), "in_layout": False}
    axes.plot(x, y, color=axes.spines["left"].get_edgecolor(), scalex=False, scaley=False, **style)


def _number(value: float, plain: bool) -> str:
    """Powers of ten use the font's own raised digits, so that no type is set smaller."""
    if plain or value <= 0:
        return f"{value:g}"
    return "10" + str(round(math.log10(value))).translate(_RAISED)
