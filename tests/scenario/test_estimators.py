"""What must not matter to an estimator, and the extremes at which it must stay finite."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import JOINT, frame

import turbohymp_cli as hymp
from turbohymp_cli.bounds.registry import REFERENCES
from turbohymp_cli.model.capture import tell_only
from turbohymp_cli.scenario.estimators import BUILT_IN
from turbohymp_cli.simulation.metrics.scores import score

SMALL = {"users": 100, "pilot_length": 60, "power_dbm": 35, "array_orientation_deg": [0, 0, 90, 90]}
EXTREMES = {
    "-20 dBm": {"power_dbm": -20},
    "60 dBm": {"power_dbm": 60},
    "one target": {"targets": 1},
    "two BSs in line": {"base_stations": [[0, 50], [100, 50]]},
    "one BS": {"base_stations": [[0, 50]]},
    "all paths": {"path_probability": 1},
    "no path": {"path_probability": 0},
    "L > K": {"users": 50},
    "one user, one sample": {"users": 1, "pilot_length": 1, "activity_probability": 1},
    "nobody active": {"activity_probability": 1e-9},
    "everybody active": {"activity_probability": 1},
}


def assert_same(found, positions, scores, channels):
    assert_allclose(found.positions, positions, rtol=0, atol=2e-3)
    assert_allclose(found.activity_scores, scores, rtol=2e-3, atol=0.02)
    assert_allclose(found.channels, channels, rtol=0, atol=1e-3 * abs(channels).max())


@pytest.mark.parametrize("blind", [False, True])
@pytest.mark.parametrize("name", BUILT_IN)
def test_units_change_nothing(name, blind):
    capture = frame(**SMALL).capture
    scaled = replace(
        capture,
        received=capture.received * 1e12,
        pilots=capture.pilots * 1e-5,
        noise_variance=capture.noise_variance * 1e24,
        path_variances=capture.path_variances * 1e34,
    )
    a, b = (hymp.estimate(tell_only(c, []) if blind else c, name) for c in (capture, scaled))
    assert_same(b, a.positions, a.activity_scores, a.channels * 1e17)


@pytest.mark.parametrize("name", [*JOINT, "ml-gamp", "music-gamp", "sbl"])
def test_the_order_of_users_targets_and_stations_changes_nothing(name):
    capture = frame(**SMALL).capture
    q, k, m = [2, 0, 3, 1], np.random.default_rng(0).permutation(100), [1, 2, 0]
    shuffled = replace(
        capture,
        received=capture.received[q],
        base_stations=capture.base_stations[q],
        array_orientation_deg=capture.array_orientation_deg[q],
        pilots=capture.pilots[:, k],
        prior_means=capture.prior_means[m],
        path_variances=capture.path_variances[np.ix_(q, k, m)],
    )
    a, b = hymp.estimate(capture, name), hymp.estimate(shuffled, name)
    assert_same(b, a.positions[m], a.activity_scores[k], a.channels[np.ix_(q, k)])


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_rigid_motion_moves_the_estimate_along(name):
    capture, angle = frame(**SMALL).capture, np.radians(37)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    moved = replace(
        capture,
        base_stations=capture.base_stations @ turn + 5e5,
        prior_means=capture.prior_means @ turn + 5e5,
        array_orientation_deg=capture.array_orientation_deg + 37,
    )
    a, b = hymp.estimate(capture, name), hymp.estimate(moved, name)
    assert_same(b, a.positions @ turn + 5e5, a.activity_scores, a.channels)


@pytest.mark.parametrize("name", JOINT)
def test_single_precision_changes_nothing(name):
    capture = frame(power_dbm=30).capture
    exact = hymp.estimate(capture, name, precision="double")
    assert_same(
        hymp.estimate(capture, name), exact.positions, exact.activity_scores, exact.channels
    )


@pytest.mark.parametrize("system", EXTREMES.values(), ids=EXTREMES)
def test_everything_stays_finite(system):
    drawn = frame(**{"users": 100, "pilot_length": 60} | system)
    for name in BUILT_IN:
        for capture in (drawn.capture, tell_only(drawn.capture, [])):
            values = score(hymp.estimate(capture, name), drawn.truth)
            assert values["rmse"] < 150**2 and not values["nmse"] > 1e4
    for reference in REFERENCES.values():
        values = reference.start(reference.options(), None, 0)(drawn)
        assert np.isfinite(values.get("rmse", values.get("mse_b")))


@pytest.mark.parametrize("name", JOINT)
@pytest.mark.parametrize("pilots", ["qpsk", "zadoff-chu", "partial-dft"])
def test_the_joint_estimators_are_stable_on_structured_pilots(name, pilots):
    for trial, power in enumerate([10, 20, 30, 40]):
        drawn = frame(trial, pilots=pilots, power_dbm=power)
        values = score(hymp.estimate(drawn.capture, name), drawn.truth)
        assert values["nmse"] < 10 ** (-0.08 * power) and values["p_error"] < 0.1
