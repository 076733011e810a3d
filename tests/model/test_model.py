from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import frame, tiny_frame

import turbohymp_cli as hymp
from turbohymp_cli.bounds.link_budget import link_budget
from turbohymp_cli.model.geometry import Geometry
from turbohymp_cli.simulation.motion import simulate_run


def test_a_frame_follows_the_system_model():
    angles, spacing = [0, 30, 90, -120], 0.4
    drawn = frame(array_orientation_deg=angles, antenna_spacing=spacing)
    capture, truth = drawn.capture, drawn.truth
    for q, station in enumerate(capture.base_stations):
        axis = np.array([-np.sin(np.radians(angles[q])), np.cos(np.radians(angles[q]))])
        channels = 0
        for m, target in enumerate(truth.positions):
            distance = np.linalg.norm(station - target)
            delta = 2 * np.pi * spacing * axis @ (station - target) / distance
            channels += np.outer(truth.path_gains[q, :, m], np.exp(-1j * np.arange(8) * delta))
            inbound = np.maximum(np.linalg.norm(capture.user_positions - target, axis=1), 1)
            assert_allclose(capture.path_variances[q, :, m], 1e-8 / (inbound * distance) ** 2)
        assert_allclose(truth.channels[q], channels, atol=1e-18)
    noise = capture.received - capture.pilots @ truth.channels
    assert np.var(noise) == pytest.approx(10 ** (-109 / 10) / 1e3, rel=0.05, abs=0)
    assert np.var(capture.pilots) == pytest.approx(0.01, rel=0.02)
    exists = truth.path_gains != 0
    assert not exists[:, ~truth.active].any()
    assert truth.active.mean() == pytest.approx(0.2, abs=0.06)
    assert exists[:, truth.active].mean() == pytest.approx(0.9, abs=0.03)
    fading = truth.path_gains[exists] / np.sqrt(capture.path_variances[exists])
    assert np.var(fading) == pytest.approx(1, abs=0.1)


def test_the_jacobian_equals_finite_differences():
    generator = np.random.default_rng(0)
    geometry = Geometry.of(generator.uniform(0, 100, (3, 2)), np.array([0, 40, 200]), 0.3)
    positions = generator.uniform(0, 100, (4, 2))
    for axis, step in enumerate(1e-5 * np.eye(2)):
        slope = geometry.frequencies(positions + step) - geometry.frequencies(positions - step)
        assert_allclose(geometry.linearise(positions)[1][..., axis], slope / 2e-5, atol=1e-9)


def test_neighbouring_points_share_their_draws():
    small = tiny_frame()
    large = tiny_frame(users=50, pilot_length=30, antennas=8, targets=3, power_dbm=50)
    assert_array_equal(small.truth.positions, large.truth.positions[:2])
    assert_array_equal(small.truth.path_gains, large.truth.path_gains[:, :40, :2])
    assert_allclose(10 * small.capture.pilots, large.capture.pilots[:24, :40])
    noises = [f.capture.received - f.capture.pilots @ f.truth.channels for f in (small, large)]
    assert_allclose(noises[0], noises[1][:, :24, :6], rtol=1e-9)
    assert not np.allclose(small.truth.positions, tiny_frame(trial=1).truth.positions)


@pytest.mark.parametrize("kind", ["qpsk", "zadoff-chu", "partial-dft"])
def test_structured_pilots_have_constant_power_and_low_coherence(kind):
    pilots = frame(pilots=kind, power_dbm=30).capture.pilots
    assert_allclose(abs(pilots), 1)
    assert abs(pilots.conj().T @ pilots / 200 - np.eye(500)).max() < 0.35


def test_random_means_are_inside_the_area_and_clear_of_the_stations():
    captures = [tiny_frame(t, target_means="random", targets=5).capture for t in range(40)]
    means = np.vstack([capture.prior_means for capture in captures])
    assert 5 <= means.min() < 10 and 90 < means.max() <= 95
    assert np.linalg.norm(means[:, None] - captures[0].base_stations, axis=-1).min() >= 10


@pytest.mark.parametrize(
    ("motion", "variance"),
    [
        ({"step": 0.3}, 9 * 0.3**2),
        ({"model": "constant-velocity", "speed": 0.2, "acceleration": 0}, (9 * 0.2) ** 2),
        ({"model": "constant-velocity", "speed": 0, "acceleration": 1}, 9**3 / 3 - 9 / 12),
    ],
)
def test_targets_spread_as_their_motion_model_says(motion, variance):
    system = hymp.System(users=1, pilot_length=1, antennas=2, targets=6)
    runs = [list(simulate_run(system, hymp.Tracking(frames=10, **motion), 0, t)) for t in range(60)]
    moves = [run[-1].truth.positions - run[0].truth.positions for run in runs]
    assert np.var(moves) == pytest.approx(variance, rel=0.15)


def test_the_link_budget_matches_simulated_frames():
    captures = [frame(trial).capture for trial in range(30)]
    snr = np.mean([np.var(c.received) / c.noise_variance[0] - 1 for c in captures])
    budget = link_budget(hymp.System())
    assert budget.noise_dbm == pytest.approx(-109)
    assert budget.sample_snr_db == pytest.approx(10 * np.log10(snr), abs=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pilots": np.ones((5, 40))}, r"pilots: expected shape \(L, K\) with L = 24"),
        ({"noise_variance": -1}, "noise_variance: expected a positive"),
        ({"prior_means": [[1, np.nan], [2, 3]]}, r"prior_means: .* NaN .* \(0, 1\)"),
        ({"prior_covariances": -np.ones((2, 2, 2))}, "positive definite"),
        ({"prior_means": None}, "prior_means: missing"),
        ({"received": np.ones((4, 24, 6))}, "all samples are real"),
        ({"received": np.zeros((4, 24, 6))}, "all samples are zero"),
        ({"received": np.full((6, 24, 4), 1j)}, r"received: .* fit as \(N, L, Q\)"),
    ],
)
def test_a_bad_capture_names_the_field(change, message):
    with pytest.raises(hymp.InputError, match=message):
        replace(tiny_frame().capture, **change)
