"""The verdict, from made-up trials whose answers are known."""

import csv
import io

import numpy as np
import pytest

import turbohymp_cli as hymp
from turbohymp_cli.campaign.results.cell import Block
from turbohymp_cli.campaign.results.combine import plan_results
from turbohymp_cli.cli.paper_run import EFFORT
from turbohymp_cli.cli.verdict.caveats import DOUBLED, UNDAMPED
from turbohymp_cli.cli.verdict.checks import Check
from turbohymp_cli.cli.verdict.claims import TURBO
from turbohymp_cli.cli.verdict.complexity import count_operations
from turbohymp_cli.cli.verdict.page import judge, write_verdict
from turbohymp_cli.scenario.presets import presets
from turbohymp_cli.simulation.metrics.intervals import Interval


def made_up(name):
    """Errors fall with the power. Turbo-HyMP's are 7 dB lower, and settle in iteration 12."""
    results = plan_results(hymp.load_scenario(presets()[name], trials=4))
    for point, label, cell in results.each_cell():
        level = (
            -point.system.power_dbm
            - 7 * (label in (TURBO, DOUBLED, UNDAMPED))
            - 20 * (label == "bcrb")
        )
        level -= 2 * (label == DOUBLED and point.case == "6 targets")
        level += 48 * (label == UNDAMPED and point.case == "40 dBm")
        values = 10 ** (level / 10) * np.arange(1.0, 5)
        columns = dict.fromkeys(["rmse", "nmse", "p_error", "mse_b"], values)
        steps = np.outer(values, np.where(np.arange(1, 41) < 12, 3, 1))
        columns |= {"iterations/rmse": steps, "iterations/nmse": steps}
        columns["position_errors"] = np.sqrt(values)[:, None]
        columns["wrong_frames"] = np.full(4, label == UNDAMPED and point.case == "40 dBm", float)
        cell.add(Block(np.arange(4), columns))
    return results


@pytest.fixture(scope="module")
def verdict():
    return write_verdict({name: made_up(name) for name in EFFORT})


def test_each_row_has_its_answer_and_its_figure(verdict):
    rows = [line.split(" | ")[2:] for line in verdict.markdown.splitlines() if " | **" in line]
    assert rows[0] == ["**Partly.** Worst: NMSE (defaults)", "The RMSE needs 12 |"]
    assert rows[1] == ["**No**", "They differ by −7.0 dB |"]
    assert rows[3] == ["**Yes**", "13.0 dB above the BCRB |"]
    assert rows[4] == ["**Yes**", "7.0 dB over I, with its outliers |"]


def test_the_caveats_name_where_damping_and_the_limit_matter(verdict):
    assert "diverges in these cases: 40 dBm (2 m)." in verdict.markdown
    assert "in these cases: 6 targets (2.0 dB)." in verdict.markdown


def test_a_result_in_the_table_follows_from_the_values_beside_it(verdict):
    rows = [row for row in csv.DictReader(io.StringIO(verdict.csv.decode())) if row["unit"] == "dB"]
    assert len(rows) > 200
    for row in rows:
        scale = 20 if row["measure"] in ("rmse", "error_median") else 10
        ratio = float(row["second_value"]) / float(row["first_value"])
        assert float(row["result"]) == pytest.approx(scale * np.log10(ratio), abs=0.02)


@pytest.mark.parametrize(
    ("gains", "answer"),
    [
        ([7, 7, 5.5], "**Yes**"),
        ([7, 5.5], "**Too close to tell**"),
        ([7, 3, 1], "**Partly.** Worst: 1"),
        ([5.5, 3], "**No**"),
    ],
)
def test_an_answer_follows_from_the_intervals(gains, answer):
    results = [Interval(gain, gain - 1, gain + 1, 10) for gain in gains]
    checks = [Check(str(each.value), "rmse", each, None, wanted=(5, np.inf)) for each in results]
    assert judge(checks) == answer


def test_table_one_by_hand():
    """Q = 4, L = 200, N = 8, K = 500, M = 3, with 20 outer and 10 inner iterations."""
    counts = count_operations(hymp.System(), 20, 10)
    assert counts["turbo-hymp"] == 20 * (480 + 1_228_800 + 12_000_000)
    assert counts["music-gamp"] == 12_800 + 512 + 3_200_000 + 25_920 + 409_600 + 12_000_000
    assert counts["valse-gamp"] == 480 + 3_264_000 + 25_920 + 409_600 + 12_000_000
