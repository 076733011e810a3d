"""Finding targets with no priors, and beside them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from causes import as_told, random_frame
from numpy.testing import assert_allclose
from support import cli, complex_normal, frame, judged, squared_misses

import turbohymp_cli as hymp
from turbohymp_cli.block_hymp.fast_path.searched_model import search_targets
from turbohymp_cli.block_hymp.search.budget import search_budget
from turbohymp_cli.block_hymp.search.evidence_map import EvidenceMap, threshold
from turbohymp_cli.checks.fit.check import attach_verdict
from turbohymp_cli.inference.options import BlockOptions
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.capture import STATISTICS, hide_priors, tell_only
from turbohymp_cli.simulation.metrics.scores import score

RANDOM = {"power_dbm": 20, "target_means": "random", "target_separation": 16}


def is_right(estimate, drawn):
    found = np.vstack([estimate.positions[estimate.existence >= 0.5], estimate.other_positions])
    truth = np.vstack([drawn.truth.positions, drawn.truth.other_positions])
    near = np.linalg.norm(found[:, None] - truth, axis=2) < 5
    return len(found) == len(truth) and near.any(axis=0).all() and near.any(axis=1).all()


@pytest.mark.parametrize("targets", [0, 1, 2, 3])
def test_the_count_and_the_places_are_found(targets):
    frames = [frame(trial, targets=targets, **RANDOM) for trial in range(20)]
    estimates = [judged(hide_priors(tell_only(f.capture, ()))) for f in frames]
    assert np.mean(list(map(is_right, estimates, frames))) >= 0.9
    for estimate, drawn in zip(estimates[:3], frames, strict=False):
        assert np.sum(estimate.active != (drawn.truth.active & (targets > 0))) < 25


def test_the_threshold_holds_its_rate_of_false_targets():
    def best_gain(trial):
        problem = Problem(frame(trial, targets=0, users=10, pilot_length=100).capture)
        cells = EvidenceMap(problem, problem.capture.area)
        return cells(np.zeros((0, 2)), np.zeros((4, 0)))[0].sum(axis=0).max()

    passed = np.mean([best_gain(trial) > threshold(4, 8, 0.1) for trial in range(400)])
    assert 0.02 < passed < 0.2


def test_an_unlisted_scatterer_no_longer_pulls_the_listed_ones():
    frames = [frame(trial, unlisted_targets=1, **RANDOM) for trial in range(12)]
    estimates = [judged(tell_only(f.capture, STATISTICS)) for f in frames]
    assert np.mean(list(map(is_right, estimates, frames))) >= 0.8
    assert (
        np.median([score(e, f.truth)["rmse"] for e, f in zip(estimates, frames, strict=True)]) < 0.1
    )


@pytest.mark.parametrize("told", [STATISTICS, ()], ids=["given", "learned"])
def test_an_absent_target_has_a_low_existence_and_keeps_its_prior(told):
    two, three = frame(power_dbm=20, targets=2), frame(power_dbm=20)
    estimate = judged(tell_only(replace(three.capture, received=two.capture.received), told))
    assert estimate.fit.ok and estimate.existence[2] < 0.1 and estimate.existence[:2].min() > 0.99
    assert_allclose(estimate.position_covariances[2], np.eye(2))
    assert_allclose(estimate.positions[:2], two.truth.positions, atol=1)


def test_the_search_works_on_real_channels():
    effects = {"direct_gain_db": -73, "diffuse_db": -10, "phase_error_deg": 5}
    frames = [frame(trial, **RANDOM, **effects) for trial in range(6)]
    estimates = [judged(hide_priors(tell_only(f.capture, STATISTICS))) for f in frames]
    assert sum(map(is_right, estimates, frames)) >= 4


def test_labels_in_doubt_widen_the_ellipses():
    system = {"targets": 2, "target_means": [[40, 30], [41, 30]], "antennas": 32, "power_dbm": 35}
    frames = [frame(trial, **system) for trial in range(25)]
    estimates = [judged(tell_only(f.capture, ["noise_variance"])) for f in frames]
    assert any("could be swapped" in text for e in estimates for text in e.fit.findings)
    assert np.mean(np.array(list(map(squared_misses, estimates, frames))) < 9) > 0.85


def test_an_estimator_that_needs_priors_says_so():
    with pytest.raises(hymp.InputError, match="turbo-hymp needs a prior"):
        hymp.estimate(hide_priors(frame().capture), "turbo-hymp")


@pytest.mark.parametrize("targets", [0, 2])
def test_the_map_and_the_scene_are_drawn(targets):
    capture = frame(targets=targets, **RANDOM).capture
    fields = ("received", "pilots", "base_stations", "area")
    np.savez("c.npz", **{name: getattr(capture, name) for name in fields})
    cli("estimate", "c.npz", "--map", "map.svg", "--plot", "scene.svg")
    assert np.load("c.estimate.npz")["positions"].shape == (targets, 2)
    for name in ("map.svg", "scene.svg"):
        assert ("95 % ellipse" in Path(name).read_text("utf-8")) == (targets > 0)


def test_a_search_stops_at_its_budget_and_says_so():
    capture = hide_priors(frame(**RANDOM, users=60, pilot_length=40).capture)
    with search_budget(1e5) as budget:
        stopped = judged(capture, adapt=False)
    assert -5e4 < budget.left <= 0
    assert "search-limit" in stopped.fit.kinds() and not stopped.fit.ok
    assert "search-limit" not in judged(capture, adapt=False).fit.kinds()


def test_sources_from_everywhere_cannot_keep_a_search_beside_priors_going():
    capture = frame(antennas=60, users=8, pilot_length=40).capture
    channels = complex_normal(np.random.default_rng(0), 4, 8, 60)
    capture = replace(capture, received=capture.received + 1e-5 * capture.pilots @ channels)
    with search_budget(3e6) as budget:
        fit = attach_verdict(capture, search_targets(capture, None, BlockOptions(starts=1))).fit
    assert budget.left > -1e6 and "search-limit" in fit.kinds() and fit.unexplained


def test_ghosts_of_the_other_phase_sign_are_not_believed():
    kinds = set()
    for trial in range(5):
        capture = as_told(random_frame(trial, 1, targets=2, antennas=8), False, False)
        assert judged(capture, adapt=False).fit.ok
        fit = judged(replace(capture, received=capture.received[..., ::-1]), adapt=False).fit
        assert fit.unexplained
        kinds |= fit.kinds()
    assert "unbelievable-scene" in kinds
