import numpy as np
import pytest
from support import FIXTURES, ROOT

import turbohymp_cli as hymp
from turbohymp_cli._compat.claims import __main__ as command
from turbohymp_cli._compat.claims.evidence import Sample, decibels, median_decibels
from turbohymp_cli._compat.claims.paper import Claim
from turbohymp_cli._compat.claims.tables import verdict
from turbohymp_cli.campaign.results.cell import Block, Cell
from turbohymp_cli.simulation.metrics.intervals import Interval, paired_gain


def test_a_comparison_is_paired_on_the_trials_that_both_have():
    first, second = np.random.default_rng(0).exponential(size=(2, 30))
    found = decibels([Sample(np.arange(30), first)], [Sample(np.arange(5, 30), second[5:])])
    assert found == pytest.approx(paired_gain(second[5:], first[5:]))


@pytest.mark.parametrize(
    ("gains", "expected"),
    [
        ([7, 9], "**Yes**: +7.0 ± 1.0 (a)"),
        ([9, 5.5], "**Open, in 1 of 2**: +5.5 ± 1.0 (b)"),
        ([-2, 5.5], "**No, in 1 of 2**: −2.0 ± 1.0 (a)"),
    ],
)
def test_a_verdict_follows_from_the_intervals(gains, expected):
    figures = [(word, Interval(g, g - 1, g + 1, 10)) for word, g in zip("ab", gains, strict=True)]
    assert verdict(Claim("", "", lambda scene: iter(()), low=5), figures) == expected


@pytest.mark.parametrize(
    ("gain", "half", "expected"),
    [
        (0.3, 0.5, "Tie"),
        (-0.3, 0.5, "Tie"),
        (0.004, 0.001, "Tie"),
        (-0.52, 0.49, "Tie"),
        (-1, 0.5, "No"),
    ],
)
def test_a_difference_inside_its_printed_interval_is_a_tie(gain, half, expected):
    figures = [("", Interval(gain, gain - half, gain + half, 10))]
    assert verdict(Claim("", "", lambda scene: iter(())), figures).startswith(f"**{expected}**")


def test_a_gain_by_medians_ignores_outliers_and_its_interval_covers():
    generator, trials, gains = np.random.default_rng(0), np.arange(60), []
    for _ in range(40):
        near, far = generator.rayleigh(size=(2, 60, 3))
        far = np.where(far > 2, 100, 2 * far)
        gains.append(median_decibels(Sample(trials, far), Sample(trials, near)))
    assert sum(gain.low < 20 * np.log10(2) < gain.high for gain in gains) >= 35
    assert np.mean([gain.high - gain.value for gain in gains]) < 1.7


def made_up(path):
    """The released scenario of that name. Errors fall with the power, and Turbo's are 7 dB lower.

    In the random scene, the iterations stand still 10 m from the truth.
    """
    released = FIXTURES / "presets_a0d101a" / f"{path.stem}.yaml"
    file = released if released.exists() else ROOT / "configs" / released.name
    scenario, cells = hymp.load_scenario(file), {}
    series = [*scenario.estimators, *scenario.references]
    for point in scenario.points:
        for own in series:
            level = 10 ** (-point.system.power_dbm / 10 - 0.7 * (own.name == "turbo-hymp"))
            values = level * np.arange(1.0, 5)
            columns = dict.fromkeys(["rmse", "nmse", "p_error", "mse_b", "seconds"], values)
            columns |= {f"iterations/{name}": np.tile(values, (30, 1)).T for name in columns}
            columns["position_errors"] = np.sqrt(values)[:, None]
            if point.case == "random, 20 dBm":
                columns["iterations/rmse"] = np.full((4, 30), 100.0)
            cells[point.key, own.label] = Cell(4)
            cells[point.key, own.label].add(Block(np.arange(4), columns))
    return hymp.Results(scenario, list(scenario.points), series, cells)


def test_the_released_scenarios_hold_what_the_page_needs(tmp_path, monkeypatch):
    page = tmp_path / "claims.md"
    page.write_text("<!-- claims -->\n<!-- end -->\n<!-- departures -->\n<!-- end -->\n")
    with pytest.raises(hymp.InputError, match="'make vs_power' computes it"):
        command.rewrite(page, tmp_path)
    for scenario in (ROOT / "configs").glob("*.yaml"):
        (tmp_path / f"{scenario.stem}.h5").touch()
    monkeypatch.setattr(command, "load_results", made_up)
    command.rewrite(page, tmp_path)
    text = page.read_text("utf-8")
    rows = {line.split(" | ")[0]: line for line in text.splitlines()}
    resting = rows["| The RMSE converges within about 20 iterations"]
    assert resting.count("**Yes**") == 2 and "| Paper's start |" in resting
    assert resting.endswith("**No**: ends 10.0 m off (20 dBm) |")
    assert rows["| More power improves the estimates"].count("**Yes**: +10.00") == 3
    assert rows["| Over P, V is inferior to Turbo"].count("**Yes**: +7.00") == 3
    assert rows["| … which some estimator could"].count("**No, in 5 of 5**") == 3
    assert "- `scenes`, seed 1, 4 trials\n" in text and "From `variants`, seed 1, 4 trials." in text
    command.rewrite(page, tmp_path)
    assert page.read_text("utf-8") == text
