"""The look of all figures, and saving them. Nothing here needs a display."""

import io
import warnings
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names

from turbohymp_cli.files import format_of, write_whole
from turbohymp_cli.scenario.schema import Series

FORMATS = ("png", "pdf", "svg")
PANEL_INCHES = (3.5, 2.9)
DASHES = ("-", (0, (4, 1.6)), (0, (1, 1.3)), (0, (5, 1.3, 1, 1.3)))
"""They tell apart the cases or files that share a panel."""


class Look(NamedTuple):
    colour: str
    marker: str
    dashes: Any = "-"


# From the colour-blind-safe palettes of Okabe and Ito and of Paul Tol.
_FIXED = {
    "turbo-hymp": Look("#0072B2", "o"),
    "block-hymp": Look("#D55E00", "s"),
    "amp-music": Look("#E69F00", "^"),
    "music-amp": Look("#56B4E9", "<"),
    "music-gamp": Look("#009E73", "D"),
    "valse-gamp": Look("#CC79A7", ">"),
    "sbl": Look("#999933", "p"),
    "ml-gamp": Look("#332288", "h"),
    "bcrb": Look("#888888", "+", DASHES[2]),
    "marginal-crb": Look("#000000", ".", DASHES[1]),
    "oracle-lmmse": Look("#6B4A2B", "1", DASHES[3]),
    "state-evolution": Look("#000000", "2", DASHES[2]),
}
_SPARE_COLOURS = ("#882255", "#44AA99", "#117733", "#AA4499", "#6699CC", "#CC6677", "#EE3377")
_SPARE_MARKERS = ("P", "d", "*", "H", "X", "8")
_FALLBACK_FONTS = ("Noto Sans CJK SC", "PingFang SC", "Microsoft YaHei", "WenQuanYi Zen Hei")
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.grid": True,
    "grid.color": "#E2E2E2",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "text.usetex": False,
}


def looks(series: Iterable[Series]) -> dict[tuple[str, str], Look]:
    """By name and label. A variant or a plug-in gets a spare look that its label picks."""
    found: dict[tuple[str, str], Look] = {}
    for name, label in sorted(dict.fromkeys((s.name, s.label) for s in series), key=_is_variant):
        look, used = _FIXED.get(name), list(found.values())
        if look is None or look in used:
            first = zlib.crc32(label.encode())
            spares = [
                Look(_SPARE_COLOURS[i % len(_SPARE_COLOURS)], _SPARE_MARKERS[i % 6])
                for i in range(first, first + 42)
            ]
            look = min(spares, key=lambda s: sum((s == u) + (s.colour == u.colour) for u in used))
        found[name, label] = look
    return found


def add_legend(figure: Figure, entries: list[tuple[Artist, str]]) -> None:
    """Below the panels, in as many columns as fit. Labels are shown as they were typed."""
    if not entries:
        return
    width, height = figure.get_size_inches()
    entry_width = 0.75 + 0.075 * max(len(label) for _, label in entries)
    rows = -(-len(entries) // max(1, int(width / entry_width)))
    figure.set_size_inches(max(width, entry_width), height + 0.2 * rows + 0.1)
    legend = figure.legend(
        [handle for handle, _ in entries],
        ["label"] * len(entries),  # Matplotlib would hide a label that starts with "_".
        loc="outside lower center",
        ncols=-(-len(entries) // rows),
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=False)


def save_figure(path: Path, draw: Callable[[], Figure]) -> list[str]:
    """Draws in our style and writes the file. Returns what the user should be warned of."""
    kind, buffer = format_of(path, FORMATS), io.BytesIO()
    fonts = ["DejaVu Sans", *(font for font in _FALLBACK_FONTS if font in get_font_names())]
    with (
        matplotlib.rc_context(_SETTINGS | {"font.family": fonts}),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", UserWarning)
        draw().savefig(buffer, format=kind)
    write_whole(path, buffer.getvalue())
    if kind != "svg" and any("Glyph" in str(warning.message) for warning in caught):
        return ["no installed font has all the letters of the labels; an SVG keeps them as text"]
    return []


def _is_variant(key: tuple[str, str]) -> bool:
    return key[0] != key[1]
