"""`show --reach`, `Results.reach`, and the other comparisons of `show`, on known curves."""

from pathlib import Path

import numpy as np
import pytest
from support import cli, refused

import turbohymp_cli as hymp
from turbohymp_cli.campaign.results.cell import Block, Cell
from turbohymp_cli.campaign.results.combine import plan_results
from turbohymp_cli.campaign.results.store import Writer
from turbohymp_cli.simulation.metrics.reach import reach_gain

SCENARIO = {"sweep": {"P": [0, 10, 20, 30]}, "estimators": ["block-hymp", "sbl"]}
NEEDED = -20 * np.log10(0.3)
"""The power at which an RMSE of 10^(−P/20) m is 0.3 m."""


def fill(results, draw=lambda label: np.ones(4)):
    """The mean squared error is 10^(−P/10). `sbl` needs 6 dB more, and the case `far` 2 dB more."""
    for point, label, _ in results.each_cell():
        power = point.values["power_dbm"] - 6 * (label == "sbl") - 2 * (point.case == "far")
        values = 10 ** (-power / 10) * draw(label)
        columns = {"rmse": values, "nmse": values, "p_error": 0.1 * values * (power < 14)}
        columns["position_errors"] = np.sqrt(values)[:, None]
        results.cells[point.key, label] = cell = Cell(len(values))
        cell.add(Block(np.arange(len(values)), columns))
    return results


def known(**keys):
    results = fill(plan_results(hymp.load_scenario(SCENARIO | {"trials": 4} | keys)))
    Writer(Path("r.h5"), results)
    return results


def test_a_level_is_reached_where_a_hand_calculation_says():
    results = known()
    for metric, level in (("rmse", 0.3), ("nmse", 0.09), ("error_median", 0.3)):
        found = results.reach("block-hymp", metric, level)
        assert (found.value, found.ci_low, found.ci_high) == pytest.approx([NEEDED] * 3)
    shown = cli("show", "r.h5", "--reach", "rmse=0.3", "--against", "sbl").stdout
    assert "10.46 [10.46, 10.46]" in shown and "+6.00 [+6.00, +6.00]" in shown
    for level in ("-15", "-15 dB", "0.0316228"):
        assert " 21 [21, 21]" in cli("show", "r.h5", "--reach", f"nmse={level}").stdout


def test_a_curve_that_does_not_cross_the_level_says_so():
    results = known()
    never = results.reach("sbl", "rmse", 0.05)
    assert never.status == "above" and np.isnan([never.value, never.ci_low, never.ci_high]).all()
    shown = cli("show", "r.h5", "--reach", "rmse=0.05", "--reach", "rmse=1.5").stdout
    assert shown.count("never: stays above") == shown.count("below throughout") == 1


def test_next_to_a_point_with_no_error_only_the_step_is_known():
    found = known().reach("block-hymp", "p_error", 0.001)
    assert (found.ci_low, found.ci_high) == (10, 20)
    assert "none in 4" in cli("show", "r.h5").stdout


@pytest.mark.parametrize(("metric", "repeats"), [("rmse", 300), ("error_median", 30)])
def test_the_intervals_cover(metric, repeats):
    results, generator = plan_results(hymp.load_scenario(SCENARIO)), np.random.default_rng(7)
    scale = 1 if metric == "rmse" else np.log(2)  # So that the mean, or the median, is 1.
    covered, widths = [], []
    for _ in range(repeats):
        shared = generator.exponential(size=60)

        def draw(label, shared=shared):
            fresh = generator.random(60) < 0.1
            return np.where(fresh, generator.exponential(size=60), shared) / scale

        fill(results, draw)
        own, other = (results.reach(label, metric, 0.3) for label in results.labels)
        gain = reach_gain(own, other)
        covered.append((own.ci_low < NEEDED < own.ci_high, gain.low < 6 < gain.high))
        widths.append((own.ci_high - own.ci_low, gain.high - gain.low))
    assert np.mean(covered, axis=0) == pytest.approx([0.95, 0.95], abs=0.75 / np.sqrt(repeats))
    alone, paired = np.mean(widths, axis=0)
    assert paired < alone  # Unpaired, it would be √2 times as wide.


def test_show_selects_and_compares_cases():
    results = known(cases={"near": {}, "far": {"N": 4}})
    with pytest.raises(hymp.InputError, match="2 curves"):
        results.reach("sbl", "rmse", 0.3)
    assert results.reach("sbl", "rmse", 0.3, where={"case": "far"}).value == pytest.approx(
        NEEDED + 8
    )

    def rows(*options):
        lines = cli("show", "r.h5", *options).stdout.splitlines()
        return [" ".join(line.split()) for line in lines if line.startswith(("near", "far"))]

    chosen = "--series", "block-hymp", "--where", "P=10", "-m", "rmse"
    assert rows(*chosen) == ["near 10 block-hymp 4 0.316 ±0", "far 10 block-hymp 4 0.398 ±0"]
    assert rows(*chosen, "--against", "far") == ["near 10 block-hymp 4 +2.00 [+2.00, +2.00]"]
    assert "+8.00 [" in rows(*chosen, "--against", "case=far", "--against", "sbl")[0]
    assert "+2.00 [" in rows("--reach", "rmse=0.3", "--where", "case=near", "--against", "far")[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--reach", "rmse"], "expected METRIC=LEVEL"),
        (["--reach", "rmse=nan"], "expected METRIC=LEVEL"),
        (["--reach", "rmse=-3"], "above 0"),
        (["--reach", "rsme=1"], "did you mean 'rmse'"),
        (["--reach", "coverage=0.9"], "no series has values"),
        (["--reach", "rmse=1", "--where", "P=10"], "two or more numbers"),
        (["--reach", "rmse=1", "--against", "P=10"], "not a point"),
        (["--against", "sbl", "--against", "block-hymp"], "expected one series"),
        (["--against", "P=7"], "no point has"),
    ],
)
def test_bad_options(options, message):
    known()
    assert message in refused("show", "r.h5", *options)
