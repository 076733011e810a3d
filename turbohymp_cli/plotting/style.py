"""The look of all figures, and saving them. Nothing here needs a display."""

import io
import warnings
import zlib
from collections.abc import Callable, Iterable
from itertools import cycle
from pathlib import Path
from textwrap import fill
from typing import Any, NamedTuple

import matplotlib
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from turbohymp_cli.bounds.registry import REFERENCES
from turbohymp_cli.files import FIGURE_FORMATS, format_of, write_whole
from turbohymp_cli.plotting.names import Variant, variant_of
from turbohymp_cli.plotting.page import in_style, is_users, saving
from turbohymp_cli.scenario.estimators import BUILT_IN
from turbohymp_cli.scenario.schema import Series

FORMATS = FIGURE_FORMATS
PANEL_INCHES = (3.5, 2.9)
DASHES = ("-", (0, (4, 1.6)), (0, (1, 1.3)), (0, (5, 1.3, 1, 1.3)))
"""They tell apart the cases or files that share a panel."""
_BLACK = "#000000"
_OPTIONS: dict[str, Any] = {"tiff": {"pil_kwargs": {"compression": "tiff_lzw", "software": "hymp"}}}


class Look(NamedTuple):
    """How one series is drawn."""

    colour: str
    marker: str
    dashes: Any = "-"


GROUP_LOOKS = (
    Look("#0072B2", "o"),
    Look("#D55E00", "s"),
    Look("#009E73", "^"),
    Look("#000000", "D"),
)
"""In place of DASHES, they tell cases or files apart where there is only one estimator."""
_DASHES_BY_NAME = dict(zip(("solid", "dashed", "dotted", "dashdot"), DASHES, strict=True))
_FIXED = {name: Look(*entry.look) for name, entry in BUILT_IN.items() if entry.look} | {
    name: Look(*entry.look[:2], _DASHES_BY_NAME[entry.look[2]])
    for name, entry in REFERENCES.items()
    if entry.look
}
_FROM_THE_PAPERS_START = {
    "turbo-hymp": Look("#002B55", "^"),
    "valse-gamp": Look("#AA4499", ">", DASHES[1]),
    "state-evolution": Look("#777777", "3", DASHES[3]),
}
_SPARE_COLOURS = ("#882255", "#44AA99", "#117733", "#AA4499", "#6699CC", "#CC6677", "#EE3377")
_SPARE_MARKERS = ("P", "d", "*", "H", "X", "8")


def looks(series: Iterable[Series]) -> dict[tuple[str, str], Look]:
    """By name and label. A variant or a plug-in gets a spare look that its label picks."""
    fixed = {(s.name, s.label): _fixed_look(s) for s in series}
    found: dict[tuple[str, str], Look] = {}
    for name, label in sorted(fixed, key=_is_variant):
        look, used = fixed[name, label], list(found.values())
        if look is None or look in used:
            first = zlib.crc32(label.encode())
            spares = [
                Look(_SPARE_COLOURS[i % len(_SPARE_COLOURS)], _SPARE_MARKERS[i % 6])
                for i in range(first, first + 42)
            ]
            look = min(spares, key=lambda s: sum((s == u) + (s.colour == u.colour) for u in used))
        found[name, label] = look
    colours = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color")
    if colours and is_users("axes.prop_cycle"):
        return {key: found[key]._replace(colour=c) for key, c in zip(fixed, cycle(colours))}
    if is_users("text.color"):  # Black may be the colour of the page.
        ink = matplotlib.rcParams["text.color"]
        found |= {k: look._replace(colour=ink) for k, look in found.items() if _BLACK in look}
    return found


def add_legend(figure: Figure, entries: list[tuple[Artist, str]], math: bool = False) -> None:
    """Below the panels, in as many columns as fit. The figure grows by its height, never wider.

    Labels are shown as they were typed, unless `math` lets them have $formulas$.
    """
    if not entries:
        return
    width, height = figure.get_size_inches()
    renderer = FigureCanvasAgg(figure).get_renderer()

    def place(columns: int, letters: int) -> tuple[Legend, Any]:
        legend = figure.legend(
            [handle for handle, _ in entries],
            ["label"] * len(entries),  # Matplotlib would hide a label that starts with "_".
            loc="outside lower center",
            ncols=columns,
        )
        for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
            short = len(label) <= letters or (math and "$" in label)
            text.set(text=label if short else fill(label, letters), parse_math=math)
        return legend, [side / figure.dpi for side in legend.get_window_extent(renderer).size]

    heights = range(-(-len(entries) // max(1, int(width / 1.1))), len(entries) + 1)
    counts = dict.fromkeys(-(-len(entries) // rows) for rows in heights)
    trials = [(columns, 1000) for columns in counts] + [(1, n) for n in (120, 80, 50, 40, 25)]
    for trial in trials:
        legend, size = place(*trial)
        if size[0] <= width - 0.05 or trial == trials[-1]:
            break
        legend.remove()
    figure.set_size_inches(width, height + size[1] + 0.05)


def save_figure(path: Path, draw: Callable[[], Figure]) -> list[str]:
    """Draws in our style and writes the file. Returns what the user should be warned of."""
    kind, buffer = format_of(path, FORMATS), io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        with in_style() as settings:
            figure = draw()
        with saving(figure, kind, getattr(figure, "settings", settings)):
            Figure.savefig(figure, buffer, format=kind, **_OPTIONS.get(kind, {}))
    write_whole(path, buffer.getvalue())
    if kind != "svg" and any("Glyph" in str(warning.message) for warning in caught):
        return ["no installed font has all the letters of the labels; an SVG keeps them as text"]
    return []


def _fixed_look(series: Series) -> Look | None:
    ours = variant_of(series) in (None, Variant.ML_START, Variant.EARLY)
    return (_FIXED if ours else _FROM_THE_PAPERS_START).get(series.name)


def _is_variant(key: tuple[str, str]) -> bool:
    return key[0] != key[1]
