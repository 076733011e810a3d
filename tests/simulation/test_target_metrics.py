"""GOSPA, the error's quantiles, and the flags that an estimate raises."""

from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pytest
from support import TINY, cli, refused, table, tiny_frame, write_scenario
from toy_estimators import is_unlucky

import turbohymp_cli as hymp
from turbohymp_cli.simulation.metrics.gospa import assign
from turbohymp_cli.simulation.metrics.intervals import summarise
from turbohymp_cli.simulation.metrics.scores import score_all

CHANNELS = np.ones((1, 2, 1))


def scored(found, true, priors=False, unlisted=(), gains=None, **fields):
    truth = SimpleNamespace(
        positions=np.reshape(true, (-1, 2)),
        other_positions=np.reshape(unlisted, (-1, 2)),
        active=np.array([True, False]),
        path_gains=gains,
        channels=CHANNELS,
    )
    users = {"activity_scores": np.array([1, 0]), "active": truth.active, "channels": CHANNELS}
    estimate = hymp.Estimate(positions=np.reshape(found, (-1, 2)), **users, **fields)
    return score_all(estimate, truth, priors)


def test_gospa_equals_the_least_over_all_partial_assignments():
    generator = np.random.default_rng(0)
    for counts in generator.integers(0, 4, (60, 2)):
        found, true = (generator.uniform(0, 12, (count, 2)) for count in counts)
        costs = []
        for partners in permutations([*range(len(true)), *[None] * len(found)], len(found)):
            pairs = [(i, j) for i, j in enumerate(partners) if j is not None]
            squares = sum(np.sum((found[i] - true[j]) ** 2) for i, j in pairs)
            costs.append(squares + 12.5 * (sum(counts) - 2 * len(pairs)))
        assert assign(found, true).squared_distance == pytest.approx(min(costs))


def test_without_priors_errors_are_those_of_the_pairs():
    values = scored(
        [[90, 90], [50, 53], [0, 1]],
        [[0, 0], [50, 50], [20, 80]],
        position_covariances=np.array([np.eye(2)] * 3),
    )
    expected = {"rmse": 5, "coverage": 0.5, "gospa": 10 + 25, "wrong_frames": 1}
    assert (expected | {"missed_targets": 1, "false_targets": 1}).items() <= values.items()
    assert values["position_errors"].tolist() == [3, 1]


def test_other_positions_count_and_unlikely_targets_do_not():
    others = {"unlisted": [[70, 70]], "other_positions": np.array([[70, 72]])}
    scene = [[0, 1], [30, 0]], [[0, 0], [30, 0]]
    values = scored(*scene, True, existence=np.array([0.9, 0.4]), **others)
    assert [values[name] for name in ("missed_targets", "false_targets")] == [1, 0]
    assert (values["gospa"], values["rmse"]) == (1 + 4 + 12.5, 0.5)


@pytest.mark.parametrize(("found", "true"), [([], []), ([], [[1, 1]]), ([[1, 1]], [])])
def test_there_may_be_no_targets(found, true):
    values = scored(found, true, position_covariances=np.tile(np.eye(2), (len(found), 1, 1)))
    assert np.isnan([values["rmse"], values["coverage"], *values["position_errors"]]).all()
    assert (values["missed_targets"], values["false_targets"]) == (len(true), len(found))
    assert values["gospa"] == 12.5 * len(found + true)


def test_gains_are_compared_in_the_order_of_the_targets_and_only_if_they_can_be():
    gains, true = np.arange(6.0).reshape(1, 2, 3), np.array([[0, 0], [50, 50], [9, 70]])
    order = [1, 2, 0]
    assert scored(true[order], true, gains=gains, path_gains=gains[..., order])["mse_b"] == 0
    assert "mse_b" not in scored(true[:1], true, gains=gains, path_gains=gains[..., :1])
    assert "mse_b" not in scored(true, true, path_gains=gains)


def test_a_quantiles_interval_allows_for_targets_that_err_together():
    generator = np.random.default_rng(0)
    errors = generator.exponential(size=(1000, 200, 1)).repeat(3, axis=2)
    for name, truth in (("error_median", np.log(2)), ("error_p90", np.log(10))):
        intervals = [summarise(name, values) for values in errors]
        assert np.mean([i.low < truth < i.high for i in intervals]) == pytest.approx(0.95, abs=0.02)


def test_quantiles_are_over_all_targets_however_many_a_point_has():
    cli("run", write_scenario(seed=3, sweep={"M": [1, 3]}, system={"K": 40}), "--workers", 1)
    rows = [row for row in table("results/s.h5") if row["metric"] == "error_p90"]
    for row, count in zip(rows, (1, 3), strict=True):
        frames = [tiny_frame(trial, targets=count) for trial in range(6)]
        errors = [np.hypot(*(f.capture.prior_means - f.truth.positions).T) for f in frames]
        assert float(row["value"]) == pytest.approx(np.quantile(errors, 0.9))


def test_run_and_show_count_iteration_limits_and_misfits():
    write_scenario(seed=3, estimators=[{"name": "toy_estimators:doubtful", "label": "toy"}])
    count = sum(is_unlucky(tiny_frame(trial).capture) for trial in range(6))
    assert 0 < count < 6
    for shown in (cli("run", "s.yaml", "--workers", 1), cli("show", "results/s.h5")):
        assert f"toy ended on an iteration limit in {count} of 6 trials" in shown.stdout
        assert "toy had a misfit" in shown.stdout
    assert hymp.load_results("results/s.h5").curve("toy", "misfit").value[0] >= count / 6


def test_a_series_without_priors_is_told_none_and_is_judged_by_gospa():
    series = {"name": "toy_estimators:finds_nothing", "priors": False}
    shown = cli("run", write_scenario(estimators=[series]), "--workers", 1).stdout
    assert "No trial failed" in shown and "gospa (m)" in shown
    values = {row["metric"]: float(row["value"]) for row in table("results/s.h5")}
    assert (values["missed_targets"], values["gospa"]) == (TINY["targets"], 5)
    cli("plot", "results/s.h5")
    assert "priors is False there" in refused("run", "s.yaml", "--set", "estimators.0.priors=true")
    write_scenario(estimators=[series | {"name": "sbl"}])
    assert "needs at least one target with a prior" in refused("validate", "s.yaml")
