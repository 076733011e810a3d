from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import JOINT, complex_normal, frame, judged

import turbohymp_cli as hymp
from turbohymp_cli.block_hymp.fast_path.matrix_amp import MatrixAmp
from turbohymp_cli.block_hymp.fast_path.unitary import UnitaryAmp
from turbohymp_cli.bounds.crb import marginal_crb, oracle_lmmse
from turbohymp_cli.inference.pilot_survey import Survey
from turbohymp_cli.inference.priors import path_prior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.simulation.metrics.scores import score

SYSTEM = {"users": 250, "pilot_length": 100, "power_dbm": 25}


@pytest.mark.parametrize("sizes", [(24, 40), (100, 250), (200, 100)])
def test_only_pilots_with_a_wide_spectrum_are_rotated(sizes):
    generator = np.random.default_rng(0)
    for _ in range(20):
        pilots = complex_normal(generator, *sizes)
        assert Survey(pilots).independent and Survey(pilots).owners is None
        assert not Survey(pilots + 0.5).independent
        assert not Survey(pilots * np.geomspace(1, 0.1, sizes[0])[:, None]).independent


def test_with_equal_rows_unitary_amp_is_matrix_amp():
    problem = Problem(frame(**SYSTEM).capture, "double")
    angles = problem.geometry.frequencies(problem.prior_means)
    problem.pilots.row_powers = np.ones(100)
    beliefs = []
    for method in (MatrixAmp, UnitaryAmp):
        amp = method(problem, path_prior(problem, angles), np.ones((4, 3)), 1.0)
        beliefs.append([amp.update(angles) for _ in range(4)][-1])
    assert_allclose(beliefs[0].rows.gains, beliefs[1].rows.gains, atol=1e-7)
    assert_allclose(beliefs[0].gradient, beliefs[1].gradient, rtol=1e-6)


@pytest.mark.parametrize("kind", ["filtered", "offset", "on-off", "zero-padded", "shared"])
def test_block_hymp_stays_near_the_limits(kind):
    frames = [frame(trial, pilots=kind, **SYSTEM) for trial in range(40)]
    scores = [score(judged(f.capture), f.truth) for f in frames]
    found = {name: np.mean([row[name] for row in scores]) for name in ("rmse", "nmse", "coverage")}
    oracle = np.mean([score(oracle_lmmse(f), f.truth)["nmse"] for f in frames])
    assert found["rmse"] < 2 * np.mean([marginal_crb(f) for f in frames])
    assert found["nmse"] < (0.5 if kind == "shared" else 1.9 * oracle)
    assert found["coverage"] > 0.87


@pytest.mark.parametrize("name", JOINT)
def test_users_who_share_a_pilot_get_a_warning_and_the_positions_hold(name):
    drawn = frame(users=60, pilot_length=30, power_dbm=40)
    factors = complex_normal(np.random.default_rng(0), 60)
    pilots = drawn.capture.pilots[:, np.arange(60) % 10] * factors / abs(factors)
    received = drawn.capture.received + (pilots - drawn.capture.pilots) @ drawn.truth.channels
    capture = replace(drawn.capture, pilots=pilots, received=received)
    with pytest.warns(hymp.EstimateWarning, match="60 users share 10 pilots.*cannot be told apart"):
        estimate = hymp.estimate(capture, name)
    assert estimate.fit.ok
    assert_allclose(estimate.positions, drawn.truth.positions, atol=0.8)
    left = received - pilots @ estimate.channels
    assert np.var(left) < 1.2 * capture.noise_variance[0]
