"""Block-HyMP where the paths' phases turn along the pilot, and the limit there."""

from dataclasses import replace

import numpy as np
import pytest
from support import frame, judged, squared_misses

import turbohymp_cli as hymp
from benchmarks.ratios import ring
from turbohymp_cli.bounds.decoupled import bound_of
from turbohymp_cli.bounds.registry import REFERENCES
from turbohymp_cli.model.capture import STATISTICS, TELLABLE, hide_priors, tell_only
from turbohymp_cli.model.path_rates import legs

SMALL = {"users": 120, "pilot_length": 80, "power_dbm": 30}
MOVING = {"target_speed": 10, "carrier_hz": 70e9}
WIDE_BAND = {"waveform": "ofdm", "bandwidth_hz": 1e7, "noise_psd_dbm_hz": -179}
CASES = {
    "moving": MOVING,
    "moving, with offsets": MOVING | {"user_frequency_offset_hz": 6000},
    "wide band": WIDE_BAND,
    "wide band, late users": WIDE_BAND | {"user_timing_offset_s": 1e-7},
    "both": MOVING | {"waveform": "ofdm", "ofdm_symbols": 8},
}
STATED = ("pilot_times", "pilot_frequencies", "carrier_hz", "velocity_deviation")


def small(trial=0, **system):
    return frame(trial, **SMALL | system)


def ramp_limits(drawn, located=True):
    return bound_of(drawn, located).errors()


def test_the_legs_derivatives_are_their_differences():
    ends, targets = np.array([[0.0, 50], [70, 3]]), np.array([[30.0, 20, 4, -9]])
    values, slopes = legs(ends, 5.0, targets)
    for i, step in enumerate(1e-6 * np.eye(4)):
        differences = (legs(ends, 5.0, targets + step)[0] - values) / 1e-6
        np.testing.assert_allclose(slopes[..., i], differences, atol=1e-5)
    assert legs(np.array([[9.0, 0]]), 0.0, np.array([[0.0, 0, 2, 0]]))[0].ravel().tolist() == [2, 9]


def test_where_nothing_turns_the_limit_is_the_narrow_bands():
    still, slow = small(), small(target_speed=1e-3)
    entry = REFERENCES["decoupled-crb"]
    narrow = entry.start(entry.options(), None, 0)(still)["rmse"]
    assert ramp_limits(slow)["rmse"] == pytest.approx(narrow, rel=0.1)
    assert ramp_limits(slow)["velocity_rmse"] == pytest.approx(2e-6, rel=0.01)


def test_delays_lower_the_limit_and_the_users_positions_lower_it_further():
    wide = small(**WIDE_BAND)
    narrow = ramp_limits(small(target_speed=1e-3))["rmse"]
    assert ramp_limits(wide)["rmse"] < ramp_limits(wide, located=False)["rmse"] < narrow / 4


@pytest.mark.parametrize("told", [TELLABLE, STATISTICS, ()], ids=["located", "given", "learned"])
@pytest.mark.parametrize("case", CASES)
def test_users_positions_and_velocities_come_out_near_the_limit(case, told):
    drawn = small(1, **CASES[case])
    estimate, limits = judged(tell_only(drawn.capture, told)), ramp_limits(drawn, told is TELLABLE)
    assert estimate.fit.ok and np.sum(estimate.active != drawn.truth.active) <= 2
    assert squared_misses(estimate, drawn).max() < 16
    assert np.einsum("mii->", estimate.position_covariances) / 3 < 4 * limits["rmse"]
    if drawn.truth.velocities is None:
        assert estimate.velocities is None
        return
    errors, covariances = (
        estimate.velocities - drawn.truth.velocities,
        estimate.velocity_covariances,
    )
    assert np.vecdot(errors, np.linalg.solve(covariances, errors[..., None])[..., 0]).max() < 16
    assert np.einsum("mii->", covariances) / 3 < 4 * limits["velocity_rmse"]


def test_the_users_offsets_are_told_from_their_doppler_shifts():
    drawn = small(**CASES["moving, with offsets"])
    estimate, active = judged(drawn.capture), drawn.truth.active
    cycles = drawn.truth.user_clocks[active, 0] * 80e-6
    assert np.median(abs(estimate.user_offsets[active] - cycles)) < 0.03
    assert judged(small(**MOVING).capture).user_offsets is None


def test_without_priors_each_target_found_has_its_velocity():
    drawn = small(**MOVING)
    estimate = judged(hide_priors(tell_only(drawn.capture, ())))
    gaps = np.linalg.norm(estimate.positions[:, None] - drawn.truth.positions, axis=2)
    assert gaps.shape == (3, 3) and gaps.min(axis=0).max() < 1.5
    np.testing.assert_allclose(
        estimate.velocities[gaps.argmin(axis=0)], drawn.truth.velocities, atol=2.5
    )


def test_wrong_user_positions_cost_little_more_than_none():
    wrong, none = [], []
    for drawn in (small(trial, **WIDE_BAND) for trial in range(6)):
        misplaced = replace(drawn.capture, user_positions=drawn.capture.user_positions[::-1])
        estimate, untold = judged(misplaced), judged(tell_only(drawn.capture, STATISTICS))
        assert squared_misses(estimate, drawn).max() < 16
        wrong.append((estimate.positions - drawn.truth.positions) ** 2)
        none.append((untold.positions - drawn.truth.positions) ** 2)
    assert np.mean(wrong) < 2 * np.mean(none)  # Users with no stated place get one by their delays.


@pytest.mark.parametrize(
    ("system", "advice"),
    [
        (MOVING, "add pilot_times, carrier_hz and velocity_deviation"),
        (WIDE_BAND, "add pilot_frequencies"),
        (WIDE_BAND | {"ofdm_symbols": 8}, "add pilot_frequencies"),
    ],
)
def test_a_capture_that_does_not_state_its_ramps_is_told_what_to_add(system, advice):
    fit = judged(replace(small(**system).capture, **dict.fromkeys(STATED))).fit
    (finding,) = [each for each in fit.findings if each.kind == "unstated-ramps"]
    assert not fit.ok and advice in finding


def test_the_other_sign_of_the_frequencies_is_named():
    capture = small(**WIDE_BAND).capture
    with pytest.warns(hymp.EstimateWarning):
        estimate = hymp.estimate(
            replace(capture, pilot_frequencies=-capture.pilot_frequencies), "block-hymp"
        )
    assert [cause.kind for cause in estimate.details["causes"]] == ["frequency-sign"]


def test_the_limit_stays_at_its_fixed_point_however_long_it_is_iterated(monkeypatch):
    # At some of these BSs the targets share a beam, which amplifies rounding.
    drawn = frame(base_stations=ring(40), target_speed=10, carrier_hz=28e9, power_dbm=20)
    usual = ramp_limits(drawn)
    monkeypatch.setattr("turbohymp_cli.bounds.decoupled.TOLERANCE", 0)
    monkeypatch.setattr("turbohymp_cli.bounds.decoupled.MOST_STEPS", 25)
    assert ramp_limits(drawn) == pytest.approx(usual, rel=0.005)


@pytest.mark.parametrize("trial", [12, 14])
def test_the_doppler_shift_of_a_user_beside_a_target_does_not_shrink_its_ellipse(trial):
    system = {"direct_gain_db": -73.5, "interferers": 1, "target_speed": 10, "carrier_hz": 28e9}
    drawn = frame(trial, 77, power_dbm=20, **system)
    users = drawn.capture.user_positions[drawn.truth.active]
    assert np.linalg.norm(users[:, None] - drawn.truth.positions, axis=2).min() < 1.2
    assert squared_misses(judged(tell_only(drawn.capture, STATISTICS)), drawn).max() < 14
