"""How a figure fits a page: its size, its type, and what each file format needs."""

import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import Collection
from matplotlib.colors import to_rgb, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, get_font_names
from matplotlib.lines import Line2D
from matplotlib.patches import Patch


class Size(NamedTuple):
    """The width of a figure in print."""

    inches: float
    columns: int
    """The most panels side by side."""


SIZES = {"column": Size(3.5, 1), "page": Size(7.16, 3)}
SMALLEST_TYPE = 8
DPI = 300

_FALLBACK_FONTS = ("Noto Sans CJK SC", "PingFang SC", "Microsoft YaHei", "WenQuanYi Zen Hei")
_OURS = {
    "font.size": 9,
    "axes.titlesize": "medium",
    "axes.grid": True,
    "grid.color": "#E2E2E2",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "savefig.dpi": DPI,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.fonttype": "none",
}
_OURS_IN_PRINT = {
    "font.size": SMALLEST_TYPE,
    "lines.linewidth": 1.0,
    "lines.markersize": 4.8,
    "lines.markeredgewidth": 0.8,
    "legend.handlelength": 2.4,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.3,
    "axes.titlepad": 4,
}
_TYPE_SIZES = ("axes.titlesize", "axes.labelsize", "xtick.labelsize", "ytick.labelsize")


class Sheet(Figure):
    """A figure that keeps its style when it is saved later, and shows itself in a notebook."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.settings: dict[str, Any] = {}

    def savefig(self, fname: Any, **options: Any) -> None:
        """Saves it in the style in which it was drawn."""
        named = isinstance(fname, str | os.PathLike)
        kind = options.get("format") or (os.path.splitext(fname)[1][1:] if named else "")
        with saving(self, kind.lower(), self.settings):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=110)
        return buffer.getvalue()


def is_users(key: Any) -> bool:
    """Whether the user's style or matplotlibrc sets this."""
    return bool(matplotlib.rcParams[key] != matplotlib.rcParamsDefault[key])


_users_keys: list[set[str]] = []
"""While `in_style` is in force, what the user had set before."""


@contextmanager
def in_style(size: str | None = None) -> Iterator[dict[str, Any]]:
    """Our settings wherever the user's style leaves Matplotlib's own. Yields those in force."""
    now: Any = matplotlib.rcParams
    ours = _OURS | (_OURS_IN_PRINT if size else {})
    keys = (*_OURS, *_OURS_IN_PRINT, "font.family")
    users = _users_keys[0] if _users_keys else set(filter(is_users, keys))
    settings: Any = {key: now[key] if key in users else value for key, value in ours.items()}
    installed = get_font_names()
    fallback = ["DejaVu Sans", *(font for font in _FALLBACK_FONTS if font in installed)]
    settings["font.family"] = list(dict.fromkeys([*now["font.family"], *fallback]))
    # LaTeX would take labels for code, and the legend's place needs this layout.
    settings |= {"text.usetex": False, "figure.constrained_layout.use": True}
    settings["figure.autolayout"] = False
    _users_keys.append(users)
    try:
        with matplotlib.rc_context(settings):
            if size:
                settings["savefig.bbox"] = None  # Cropping would change the width.
                for key in ("font.size", *_TYPE_SIZES, "legend.fontsize"):
                    points = FontProperties(size=now[key]).get_size_in_points()
                    settings[key] = max(points, SMALLEST_TYPE)
                now.update(settings)
            yield settings
    finally:
        _users_keys.pop()


@contextmanager
def saving(figure: Figure, kind: str, settings: Any) -> Iterator[None]:
    """PostScript has no transparency, so there faint things turn pale and go to the back."""
    with matplotlib.rc_context(settings), ExitStack() as undo:
        if kind in ("eps", "ps"):
            page = to_rgb(figure.get_facecolor())
            for artist in figure.findobj(lambda a: np.isscalar(a.get_alpha())):
                _make_opaque(artist, page, undo)
        yield


def _make_opaque(artist: Artist, page: Any, undo: ExitStack) -> None:
    alpha: Any = artist.get_alpha()
    if alpha == 1 or not isinstance(artist, Line2D | Collection | Patch):
        return
    changes: dict[str, Any] = {"alpha": None, "zorder": min(artist.get_zorder(), 0.4)}
    for name in ("color",) if isinstance(artist, Line2D) else ("facecolor", "edgecolor"):
        colours = to_rgba_array(getattr(artist, f"get_{name}")())
        if len(colours) == 1 and colours[0, 3]:
            changes[name] = tuple(alpha * colours[0, :3] + (1 - alpha) * np.array(page))
    undo.callback(artist.set, **{name: getattr(artist, f"get_{name}")() for name in changes})
    artist.set(**changes)
