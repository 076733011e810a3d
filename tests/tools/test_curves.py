"""The comparison with the release's stored curves."""

from pathlib import Path

import numpy as np
import pytest
from support import ROOT, write_scenario

import turbohymp_cli as hymp
from benchmarks.curves import __main__ as curves
from benchmarks.curves.losses import list_losses
from turbohymp_cli.campaign.results.cell import Block
from turbohymp_cli.campaign.results.combine import plan_results

ERRORS = np.random.default_rng(0).exponential(size=40)


def made_up(failures=None, **columns):
    results = plan_results(hymp.load_scenario(write_scenario(trials=40)))
    (cell,) = results.cells.values()
    cell.add(Block(np.arange(40), columns, failures or {}))
    return results


@pytest.mark.parametrize(
    ("metric", "before", "now", "finding"),
    [
        ("rmse", ERRORS, 1.05 * ERRORS, ""),
        ("rmse", ERRORS, 1.15 * ERRORS, "worse"),
        ("rmse", ERRORS, np.append(ERRORS[:-1], 1000), "behind"),
        ("velocity_rmse", ERRORS, np.full(40, np.nan), "missing"),
        ("p_error", np.zeros(40), np.zeros(40), ""),
        ("p_error", np.zeros(40), np.tile([0, 0.01], 20), "worse"),
        ("coverage", np.full(40, 0.95), np.ones(40), ""),
        ("coverage", np.full(40, 0.95), np.tile([1, 0.5], 20), "worse"),
    ],
)
def test_a_loss_is_judged_on_the_pairs(metric, before, now, finding):
    (loss,) = list_losses(made_up(**{metric: before}), made_up(**{metric: now}))
    assert (loss.metric, loss.finding) == (metric, finding)


def test_a_new_failure_is_a_finding():
    losses = list_losses(made_up(rmse=ERRORS), made_up({3: "no"}, rmse=ERRORS))
    assert [each.finding for each in losses] == ["1 failed", ""]


def test_the_present_code_holds_and_a_poor_estimator_does_not(capsys):
    assert curves.main(["quick", "--trials", "5"]) == 0
    assert curves.main(["quick", "--trials", "5", "--estimator", "toy_estimators:matched"]) == 1
    assert "worse" in capsys.readouterr().out


def test_every_stored_file_is_whole_and_has_only_block_hymp():
    files = sorted(Path(curves.FOLDER).glob("*.h5"))
    assert len(files) == 30
    for file in files:
        results = hymp.load_results(file)
        assert results.finished and {series.name for series in results.series} == {"block-hymp"}
        assert (ROOT / "configs" / f"{file.stem}.yaml").exists()
