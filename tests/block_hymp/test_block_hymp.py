from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ON_TWO_RAYS, frame, judged, tiny_frame

import turbohymp_cli as hymp
from turbohymp_cli.block_hymp.fast_path.matrix_amp import MatrixAmp, free_energy
from turbohymp_cli.block_hymp.fast_path.unitary import UnitaryAmp
from turbohymp_cli.bounds.crb import marginal_crb, oracle_lmmse
from turbohymp_cli.inference.priors import path_prior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import Likelihood
from turbohymp_cli.inference.subspace import fit_powers
from turbohymp_cli.model.capture import tell_only
from turbohymp_cli.simulation.metrics.scores import score
from turbohymp_cli.simulation.motion import simulate_run


def mean_scores(frames, view=lambda capture: capture):
    scores = [score(hymp.estimate(view(f.capture)), f.truth) for f in frames]
    return {name: np.mean([row[name] for row in scores]) for name in scores[0]}


def decibels(ratio):
    return 10 * np.log10(ratio)


def test_the_first_stage_has_the_gradient_of_its_cost():
    problem = Problem(tiny_frame().capture)
    likelihood = Likelihood(problem)
    point = np.concatenate([problem.prior_means.ravel() + 0.3, np.linspace(-1, 1, 8)])

    def at(x):
        return likelihood.at(x[:4].reshape(2, 2), x[4:].reshape(4, 2), np.ones(1))

    slopes = [(at(point + h).cost - at(point - h).cost) / 2e-5 for h in 1e-5 * np.eye(12)]
    assert_allclose(at(point).gradient, slopes, rtol=1e-5, atol=1e-5)


def test_the_angle_gradient_is_the_slope_of_the_free_energy():
    drawn = frame(path_probability=1)
    problem = Problem(drawn.capture, "double")
    angles = problem.geometry.frequencies(drawn.truth.positions + 0.2)

    def settled(frequencies):
        amp = MatrixAmp(problem, path_prior(problem, angles), fit_powers(problem, angles), 0.9)
        return [amp.update(frequencies) for _ in range(80)][-1]

    step = 1e-5 * np.random.default_rng(0).standard_normal(angles.shape)
    ends = [free_energy(problem, settled(angles + sign * step)) for sign in (-1, 1)]
    assert np.sum(settled(angles).gradient * step) == pytest.approx(
        (ends[0] - ends[1]) / 2, rel=0.02
    )


def test_it_is_near_both_limits_and_its_ellipses_are_honest():
    frames = [frame(trial, power_dbm=20) for trial in range(150)]
    found = mean_scores(frames)
    oracle = np.mean([score(oracle_lmmse(f), f.truth)["nmse"] for f in frames])
    assert -0.8 < decibels(found["rmse"] / np.mean([marginal_crb(f) for f in frames[:40]])) < 1.8
    assert 0 < decibels(found["nmse"] / oracle) < 0.5
    assert 0.92 <= found["coverage"] <= 0.98


def test_not_knowing_the_statistics_costs_little():
    frames = [frame(trial, power_dbm=20) for trial in range(50)]
    known = mean_scores(frames)
    learned = mean_scores(frames, lambda capture: tell_only(capture, []))
    placed = mean_scores(frames, lambda capture: replace(capture, path_variances=None))
    for metric in ("rmse", "nmse"):
        assert decibels(learned[metric] / known[metric]) < 1.5
        assert decibels(placed[metric] / known[metric]) < 0.3


def test_the_learned_statistics_are_the_true_ones():
    drawn = frame(power_dbm=30)
    learned = hymp.estimate(tell_only(drawn.capture, [])).details
    assert_allclose(learned["noise_variance"], drawn.capture.noise_variance, rtol=0.15)
    assert learned["activity_probability"] == pytest.approx(drawn.truth.active.mean(), abs=0.01)
    assert learned["path_probability"] == pytest.approx(0.9, abs=0.06)


@pytest.mark.parametrize(
    ("system", "blind"),
    [
        ({"power_dbm": 30}, False),
        ({"power_dbm": 30}, True),
        ({"power_dbm": 60}, False),
        ({"power_dbm": 40, "targets": 6}, True),
    ],
)
def test_it_settles_when_many_targets_share_a_beam(system, blind):
    for drawn in (frame(trial, target_means=ON_TWO_RAYS, **system) for trial in range(4)):
        estimate = judged(tell_only(drawn.capture, []) if blind else drawn.capture)
        errors = [score(e, drawn.truth)["nmse"] for e in (estimate, oracle_lmmse(drawn))]
        assert decibels(errors[0] / errors[1]) < 1.5


def test_it_escapes_a_wrong_optimum_under_a_wide_prior():
    wide = {"antennas": 16, "target_covariance": [[9, 0], [0, 9]], "power_dbm": 30}
    frames = [frame(trial, seed=102, **wide) for trial in range(100)]
    misses = np.array([abs(judged(f.capture).positions - f.truth.positions).max() for f in frames])
    assert np.mean(misses < 0.2) >= 0.95 and misses.max() < 1


CROWD = {"antennas": 32, "targets": 10, "target_means": "random", "power_dbm": 20}


def test_ten_targets_are_found():
    frames = [frame(trial, 2027, **CROWD) for trial in range(66, 94)]
    errors = [score(judged(f.capture), f.truth)["rmse"] for f in frames]
    assert sum(error >= 0.2**2 for error in errors) <= 1


def test_labels_in_doubt_among_ten_targets_are_reported():
    """Two priors are moved to the middle between their targets, where they fit either."""
    means = [[x, y] for x in (15, 38, 62, 85) for y in (22, 71)] + [[47, 45], [50, 48]]
    drawn = frame(**CROWD | {"target_means": means, "target_covariance": 1e-4 * np.eye(2)})
    middles = np.array([*means[:8], [48.4, 46.4], [48.6, 46.6]])
    wide = np.tile(2 * np.eye(2), (10, 1, 1))
    capture = replace(drawn.capture, prior_means=middles, prior_covariances=wide)
    with pytest.warns(hymp.EstimateWarning, match="could be swapped"):
        estimate = hymp.estimate(replace(capture, path_variances=None, user_positions=None))
    assert np.trace(estimate.position_covariances, axis1=1, axis2=2).max() > 0.3**2


def test_tracking_beats_a_single_frame():
    motion = hymp.Tracking(model="constant-velocity", frames=30, speed=0.1, acceleration=0.01)
    single, tracked = [], []
    for trial in range(5):
        tracker = hymp.Tracker(hymp.estimate, motion)
        run = simulate_run(hymp.System(), motion, 3, trial)
        errors = [score(tracker(f.capture), f.truth)["rmse"] for f in run]
        single += errors[:1]
        tracked += errors[15:]
    assert np.mean(tracked) < min(0.3**2, np.mean(single) / 2)


@pytest.mark.parametrize("damping", [0.3, 0.1])
def test_damping_does_not_change_where_it_stops(damping):
    frames = [frame(trial, users=100, pilot_length=50, power_dbm=20) for trial in range(12)]
    damped = [hymp.estimate(f.capture, damping=damping) for f in frames]
    assert all(estimate.details["converged"] for estimate in damped)
    for metric in ("rmse", "nmse"):
        error = np.mean([score(e, f.truth)[metric] for e, f in zip(damped, frames, strict=True)])
        assert abs(decibels(error / mean_scores(frames)[metric])) < 0.15
    assert not hymp.estimate(frames[0].capture, iterations=3).details["converged"]


@pytest.mark.parametrize("pilots", ["gaussian", "partial-dft"])
@pytest.mark.parametrize("power", [10, 30])
def test_skipping_the_silent_users_changes_next_to_nothing(power, pilots):
    drawn = frame(power_dbm=power, antennas=16, pilots=pilots)
    problem = Problem(drawn.capture)
    angles = problem.geometry.frequencies(drawn.truth.positions)
    method, ends = MatrixAmp if problem.pilots.row_powers is None else UnitaryAmp, []
    for skip in (False, True):
        amp = method(problem, path_prior(problem, angles), fit_powers(problem, angles), 1.0, skip)
        ends.append([amp.update(angles) for _ in range(25)][-1].rows)
    whole, skipped = ends
    assert whole.users is None
    assert power < 30 or len(skipped.users) < 150
    assert_allclose(skipped.active, whole.active, atol=0.1)
    variance = np.trace(whole.total_covariance, axis1=1, axis2=2).real.sum()
    assert np.sum(np.abs(skipped.gains - whole.gains) ** 2) < 2e-3 * variance


def test_a_skipped_user_returns_when_it_is_heard():
    problem = Problem(frame(power_dbm=30).capture)
    angles = problem.geometry.frequencies(problem.prior_means)
    amp = MatrixAmp(problem, path_prior(problem, angles), fit_powers(problem, angles), 1.0, True)
    rows = [amp.update(angles) for _ in range(15)][-1].rows
    silent, strongest = np.setdiff1d(np.arange(500), rows.users)[0], rows.log_odds.argmax()
    amp._terms[:, :8, silent] = amp._terms[:, :8, strongest]
    assert amp.update(angles).rows.active[silent] > 0.99
