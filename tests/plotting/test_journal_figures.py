"""Figures that go into a paper as they are."""

import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image
from support import FIXTURES, cli

import turbohymp_cli as hymp

RESULTS = FIXTURES / "results_v2.h5"


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize(("size", "inches"), [("column", 3.5), ("page", 7.16)])
@pytest.mark.parametrize("kind", ["sweep", "convergence", "tradeoff", "cdf", "tracking"])
def test_size_type_and_legend(kind, size, inches):
    results = hymp.load_results(
        FIXTURES / "results_v1_tracking.h5" if kind == "tracking" else RESULTS
    )
    long = {results.labels[0]: "a name that is much too long for one line of a column " * 2}
    with matplotlib.rc_context({"xtick.labelsize": 5, "savefig.bbox": "tight"}):
        figure = results.plot("f.svg", kind=kind, size=size, rename=long)
    text = Path("f.svg").read_text("utf-8")
    assert float(re.search(r'width="([\d.]+)pt"', text)[1]) == pytest.approx(72 * inches)
    assert min(map(float, re.findall(r"font(?:-size)?:[^;\"]*?([\d.]+)px", text))) >= 8
    (canvas := FigureCanvasAgg(figure)).draw()
    box = figure.legends[0].get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
    assert not any(box.overlaps(axes.get_tightbbox(canvas.get_renderer())) for axes in figure.axes)


def test_raster_output_has_300_dpi_also_when_the_caller_saves_it():
    cli("plot", RESULTS, "--size", "column", "-m", "rmse", "-o", "a.png")
    hymp.load_results(RESULTS).plot(size="column", metrics="rmse").savefig("b.png")
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes()
    with Image.open("a.png") as image:
        assert (image.width, round(image.info["dpi"][0])) == (1050, 300)


def test_eps_needs_no_transparency_and_leaves_the_figure_as_it_was(caplog):
    figure = hymp.load_results(RESULTS).plot("f.eps", metrics="rmse")
    assert Path("f.eps").read_bytes().startswith(b"%!PS-Adobe-3.0 EPSF")
    assert "transparency" not in caplog.text
    assert figure.axes[0].collections[0].get_alpha() == 0.15


def test_the_users_style_is_honoured():
    Path("matplotlibrc").write_text(
        "font.family: serif\nfont.size: 11\nlines.linewidth: 3\n"
        "axes.prop_cycle: cycler(color=['123456', 'abcdef'])\n"
    )
    with matplotlib.rc_context(fname="matplotlibrc"):
        (axes,) = hymp.load_results(RESULTS).plot(metrics="rmse", size="column").axes
    label, line = axes.xaxis.label, axes.lines[0]
    assert (label.get_fontfamily()[0], label.get_fontsize()) == ("serif", 11)
    assert (line.get_linewidth(), line.get_color()) == (3, "#123456")


def test_series_are_chosen_ordered_and_renamed_and_math_is_asked_for():
    results = hymp.load_results(RESULTS)
    figure = results.plot(series=["Benchmark IV", "turbo-hymp"], metrics="rmse", kind="sweep")
    assert legend(figure) == [
        "Benchmark IV (modified, early release)",
        "Turbo-HyMP (modified, early release)",
    ]
    assert figure.axes[0].get_xlabel() == "Transmit power $P$ (dBm)"
    options = ("--series", "turbo-hymp", "--rename", r"turbo-hymp=Ours, $\beta=1$", "-m", "rmse")
    cli("plot", RESULTS, *options, "-o", "plain.svg")
    cli("plot", RESULTS, *options, "--math", "-o", "math.svg")
    plain, math = (Path(f"{name}.svg").read_text("utf-8") for name in ("plain", "math"))
    assert r">Ours, $\beta=1$<" in plain and "Benchmark" not in plain
    assert "β" in math or "&#946;" in math


def test_the_cdf_passes_through_the_tables_quantiles():
    results = hymp.load_results(RESULTS)
    figure = results.plot(kind="cdf", series="turbo-hymp", where={"P": 35})
    errors, shares = figure.axes[0].lines[0].get_data()
    assert (shares[0], shares[-1]) == (0, 1) and np.all(np.diff(errors) >= 0)
    for name, share in (("error_median", 0.5), ("error_p90", 0.9)):
        value = results.curve("turbo-hymp", name).value[1]
        assert np.interp(value, errors, shares) == pytest.approx(share, abs=shares[1])
