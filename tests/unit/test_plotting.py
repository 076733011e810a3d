from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import FIXTURES, cli, refused

import turbohymp_cli as hymp
from turbohymp_cli.bounds.registry import REFERENCES
from turbohymp_cli.estimators.registry import BUILT_IN
from turbohymp_cli.plotting.figures import draw
from turbohymp_cli.plotting.lines import Source
from turbohymp_cli.plotting.names import NAMES
from turbohymp_cli.plotting.style import looks
from turbohymp_cli.results.cell import Block
from turbohymp_cli.results.combine import plan_results
from turbohymp_cli.scenario.schema import Series

RESULTS = FIXTURES / "results_v1.h5"


def drawn(failures=None, trials=4, **keys):
    """The figure of made-up trials: RMSE N metres, NMSE −20 dB, and errors only for N = 4."""
    results = plan_results(hymp.load_scenario({"trials": 4} | keys))
    for point, _, cell in results.each_cell():
        values = {"rmse": point.system.antennas**2, "nmse": 0.01}
        values["p_error"] = 0.001 * (point.system.antennas == 4)
        columns = {name: np.full(trials, float(value)) for name, value in values.items()}
        cell.add(Block(np.arange(trials), columns, failures or {}))
    figure = draw([Source("", results, results.points)], "sweep", [], None)
    return figure.axes, [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_three_panels_show_the_curves_and_no_error_at_the_bottom():
    (rmse, errors, nmse), legend = drawn(sweep={"N": [16, 4, 8]})
    assert_allclose(rmse.lines[0].get_xydata(), [[4, 4], [8, 8], [16, 16]])
    assert_allclose(nmse.lines[0].get_ydata(), -20)
    assert_allclose(errors.lines[0].get_ydata(), [0.001, 0, 0])
    assert [text.get_text() for text in errors.get_yticklabels()] == ["0", "0.001", "0.01"]
    assert (rmse.get_xlabel(), rmse.get_ylabel()) == ("Antennas $N$", "Position RMSE (m)")
    assert legend == ["Turbo-HyMP", "0: no error seen"]


def test_failures_and_unfinished_points_are_marked():
    axes, legend = drawn({1: "why", 2: "why"}, trials=3, system={"N": 4})
    assert legend[1:] == ["unfinished", "failed trials, with their count"]
    assert [text.get_text() for text in axes[0].texts] == ["2"]


def test_a_small_grid_shares_panels_and_a_large_one_gets_rows():
    axes, legend = drawn(sweep={"P": [0, 10], "N": [4, 6, 8]})
    assert len(axes) == 3 and legend[1:3] == ["P = 0 dBm", "P = 10 dBm"]
    axes, _ = drawn(sweep={"N": [4, 5, 6, 7, 8], "P": [0, 1, 2, 3, 4, 5]})
    assert len(axes) == 15 and axes[3].get_title("left") == "(d) N = 5"


def test_each_series_has_its_own_fixed_look():
    series = [Series(name=name, label=name) for name in [*BUILT_IN, *REFERENCES]]
    paper = {"options": {"variant": "paper"}}
    series += [Series(name=n, label=f"{n} bare", **paper) for n in ("turbo-hymp", "valse-gamp")]
    assert {*BUILT_IN, *REFERENCES} <= NAMES.keys()
    variants = [Series(name="sbl", label=f"variant {i}") for i in range(9)]
    together = looks(variants + series)
    assert len(set(together.values())) == len(together)
    assert all(looks([each]).items() <= together.items() for each in series)


@pytest.mark.parametrize(
    ("ending", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("svg", b"<?xml"), ("tiff", b"II")]
)
def test_formats_and_several_files(ending, start):
    cli("plot", RESULTS, FIXTURES / "results_v1_tracking.h5", "-o", f"new/f.{ending}")
    assert Path(f"new/f.{ending}").read_bytes().startswith(start)


def test_options_choose_what_is_drawn():
    cli("plot", RESULTS, "--x", "P", "--where", "case=plain", "-m", "p_md", "-o", "f.svg")
    text = Path("f.svg").read_text("utf-8")
    assert ">plain<" in text and "(b)" not in text and "crowded" not in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "f.jpg"], ".png, .pdf, .svg"),
        (["--x", "N"], "does not sweep 'N'"),
        (["--where", "P=1"], "expected one of: 25, 35"),
        (["-m", "rsme"], "did you mean 'rmse'"),
        (["--kind", "tracking"], "needs a run with 'tracking'"),
        (["--kind", "cdf"], "needs each target's error"),
        (["--series", "trubo-hymp"], "did you mean 'turbo-hymp'"),
        (["--rename", "turbo-hymp"], "expected OLD=NEW"),
        (["--rename", "nobody=x"], "no series is called 'nobody'"),
        (["--rename", r"turbo-hymp=$\nothing$", "--math"], "cannot typeset"),
    ],
)
def test_bad_options(options, message):
    assert message in refused("plot", RESULTS, *options)
