import numpy as np
import pytest
from literal_turbo import LiteralTurbo
from numpy.testing import assert_allclose
from scipy.special import expit
from support import SECOND_DEPLOYMENT, frame

import turbohymp_cli as hymp
from turbohymp_cli.analysis.metrics import score


@pytest.mark.parametrize(
    ("reduction", "centre", "damping"),
    [
        ("per-edge", False, 1),
        ("per-edge", True, 0.5),
        ("shared", True, 0.5),
        ("shared", False, 0.7),
    ],
)
def test_the_fast_path_equals_the_literal_transcription(reduction, centre, damping):
    sizes = {"users": 9, "pilot_length": 6, "antennas": 4, "targets": 2}
    stations = [[0, 50], [100, 50], [50, 0]]
    capture = frame(**sizes, base_stations=stations, activity_probability=0.4, power_dbm=27).capture
    counts = {"iterations": 3, "inner_iterations": 2, "warm_up": 2}
    literal = LiteralTurbo(capture, damping, damping, reduction == "per-edge", 2 * centre)
    positions, covariances, activity, channels = literal.run(**counts)
    options = {"damping": damping, "gamp_damping": damping, "tolerance": 0, "precision": "double"}
    fast = hymp.estimate(
        capture, "turbo-hymp", reduction=reduction, centre_phase=centre, **counts, **options
    )
    assert abs(fast.positions - capture.prior_means).max() > 0.05
    assert_allclose(fast.positions, positions, rtol=0, atol=1e-4)
    assert_allclose(fast.position_covariances, covariances, rtol=0, atol=1e-4)
    assert_allclose(expit(fast.activity_scores), activity, rtol=0, atol=1e-4)
    assert_allclose(fast.channels, channels, rtol=0, atol=1e-4 * abs(channels).max())


def test_the_stopping_rule_and_the_threshold_act():
    capture = frame().capture
    full = hymp.estimate(capture, "turbo-hymp", tolerance=0, iterations=25, history=True)
    early = hymp.estimate(capture, "turbo-hymp", tolerance=0.5, threshold=0.99)
    count = early.details["iterations"]
    assert len(full.history) == full.details["iterations"] == 25 > 15 > count
    assert_allclose(early.positions, full.history[count - 1].positions)
    assert np.array_equal(early.active, expit(early.activity_scores) >= 0.99)


def test_no_trial_diverges_in_the_second_deployment():
    for trial in range(40):
        drawn = frame(trial, base_stations=SECOND_DEPLOYMENT, path_probability=1)
        assert score(hymp.estimate(drawn.capture, "turbo-hymp"), drawn.truth)["nmse"] < 0.1


@pytest.mark.parametrize("trial", [6, 7, 10])
def test_many_targets_in_one_beam_do_not_make_it_diverge(trial):
    drawn = frame(trial, seed=102, antennas=32, targets=10, target_means="random")
    assert score(hymp.estimate(drawn.capture, "turbo-hymp"), drawn.truth)["nmse"] < 0.2


@pytest.mark.parametrize(("trial", "system"), [(137, {"pilot_length": 250}), (141, {"targets": 6})])
def test_no_target_is_dragged_away_by_a_neighbour(trial, system):
    drawn = frame(trial, seed=1, **system)
    assert score(hymp.estimate(drawn.capture, "turbo-hymp"), drawn.truth)["rmse"] < 1.6**2
