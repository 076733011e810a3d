"""The simulator beyond the paper's model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import TINY, frame, tiny_frame

import turbohymp_cli as hymp
from turbohymp_cli.campaign.frames import frames_of
from turbohymp_cli.model.streams import Quantity, Streams
from turbohymp_cli.simulation.motion import simulate_run

HEIGHTS = {"station_heights": [10, 3, 25, 0], "target_height": 1, "user_height": 2}


def noise_of(drawn):
    return drawn.capture.received - drawn.capture.pilots @ drawn.truth.channels


def response(station, place, rise):
    offset = station - place
    return np.exp(-1j * np.pi * np.arange(8) * offset[1] / np.linalg.norm([*offset, rise]))


@pytest.mark.parametrize(
    ("system", "sample", "pilot", "position", "total"),
    [
        (
            {},
            -1.5355865969942376e-07 - 1.799932050396116e-08j,
            0.01569324526451332 - 0.12031090500323179j,
            [65.75289535529254, 85.87694656520551],
            3.3391349404203534e-05,
        ),
        (
            {"target_means": "random", "pilots": "qpsk"},
            -2.0715806447755506e-07 + 5.110414838254108e-08j,
            0.07071067811865474 - 0.07071067811865477j,
            [49.73546909740969, 35.426908706668485],
            4.8831071635299804e-05,
        ),
    ],
)
def test_a_seed_gives_the_frames_of_version_1_0(system, sample, pilot, position, total):
    """Another BLAS may round the last bits otherwise."""
    drawn = frame(2, seed=7, users=40, pilot_length=24, **system)
    found = drawn.capture.received[3, 23, 7], drawn.capture.pilots[23, 39]
    assert_allclose([*found, abs(drawn.truth.channels).sum()], [sample, pilot, total], rtol=1e-13)
    assert_array_equal(drawn.truth.positions[2], position)


def test_each_row_starts_where_numpy_jumps_to():
    streams = Streams(5, 1)
    values = streams.uniform(Quantity.PATHS, (3, 2, 4))
    bits = streams.generator(Quantity.PATHS).bit_generator.jumped(2 + 2**32)
    assert_array_equal(values[2, 1], np.random.Generator(bits).random(4))


@pytest.mark.parametrize(
    "effect",
    [
        {"direct_gain_db": -70},
        {"diffuse_db": -10},
        {"unlisted_targets": 2},
        {"phase_error_deg": 5},
        {"gain_error_db": 1},
    ],
)
def test_an_effect_changes_the_channel_and_no_other_draw(effect):
    clean, drawn = tiny_frame(), tiny_frame(**effect)
    assert_array_equal(drawn.truth.path_gains, clean.truth.path_gains)
    assert_allclose(noise_of(drawn), noise_of(clean), rtol=1e-6)
    differs = (drawn.truth.channels != clean.truth.channels).any(axis=(0, 2))
    assert_array_equal(differs, drawn.truth.active)


def test_heights_enter_angles_gains_and_lines_of_sight():
    plain, drawn = frame(**HEIGHTS), frame(**HEIGHTS, direct_gain_db=-70, direct_probability=0.6)
    capture, truth = plain.capture, plain.truth
    factors = []
    for q, height in enumerate(HEIGHTS["station_heights"]):
        station = capture.base_stations[q]
        responses = [response(station, target, height - 1) for target in truth.positions]
        assert_allclose(truth.channels[q], truth.path_gains[q] @ responses, atol=1e-18)
        inbound = np.sum((capture.user_positions - truth.positions[0]) ** 2, axis=1) + 1
        outbound = np.sum((station - truth.positions[0]) ** 2) + (height - 1) ** 2
        assert_allclose(capture.path_variances[q, :, 0], 1e-8 / inbound / outbound)
        for k in np.flatnonzero(truth.active):
            user = capture.user_positions[k]
            size = 10**-3.5 / max(np.linalg.norm([*(station - user), height - 2]), 1)
            path = drawn.truth.channels[q, k] - truth.channels[q, k]
            ratio = path / (size * response(station, user, height - 2))
            assert_allclose(ratio, ratio[0], atol=1e-9)
            factors.append(ratio[0])
    present = [factor for factor in factors if factor]
    assert_allclose(np.abs(present), 1)
    assert len(present) / len(factors) == pytest.approx(0.6, abs=0.07)
    assert abs(np.mean(present)) < 0.2


def test_diffuse_paths_are_white_at_their_level():
    clean, drawn = frame(path_probability=0.5), frame(path_probability=0.5, diffuse_db=-10)
    mean_power = 0.5 * clean.capture.path_variances.sum(axis=2, keepdims=True)
    scaled = (drawn.truth.channels - clean.truth.channels) / np.sqrt(0.1 * mean_power)
    rows = scaled[:, clean.truth.active].reshape(-1, 8)
    assert_allclose(rows.conj().T @ rows / len(rows), np.eye(8), atol=0.17)
    assert np.var(rows) == pytest.approx(1, abs=0.06)


def test_antenna_errors_multiply_the_whole_channel():
    system = {"antennas": 200, "direct_gain_db": -70, "diffuse_db": -5}
    clean, drawn = tiny_frame(**system), tiny_frame(**system, phase_error_deg=5, gain_error_db=2)
    active = clean.truth.active
    ratios = drawn.truth.channels[:, active] / clean.truth.channels[:, active]
    assert_allclose(ratios[:, 0], ratios[:, -1])
    assert np.degrees(np.angle(ratios[:, 0])).std() == pytest.approx(5, rel=0.1)
    assert np.std(20 * np.log10(abs(ratios[:, 0]))) == pytest.approx(2, rel=0.1)


def test_a_blocked_link_takes_all_its_paths():
    system = {"blockage": "per-link", "xi1": 0.6, "xi2": 0.8, "activity_probability": 1}
    exists = np.array([tiny_frame(t, **system).truth.path_gains != 0 for t in range(40)])
    outbound, inbound = exists.any(axis=2), exists.any(axis=1)
    assert_array_equal(exists, outbound[:, :, None] & inbound[:, None])
    assert (inbound.mean(), outbound.mean()) == pytest.approx((0.6, 0.8), abs=0.06)


def test_unlisted_targets_and_antenna_errors_last_through_a_run():
    system = hymp.System(**TINY | {"antennas": 8}, unlisted_targets=1, phase_error_deg=20)
    frames = list(simulate_run(system, hymp.Tracking(frames=3), 0, 0))
    (other,), errors = frames[0].truth.other_positions, frames[0].truth.antenna_errors
    for drawn in frames:
        truth, station = drawn.truth, drawn.capture.base_stations[1]
        listed = truth.path_gains[1] @ [response(station, p, 0) for p in truth.positions]
        rest = truth.channels[1] / errors.factors[1] - listed
        assert rest.any() and len(drawn.capture.prior_means) == 2
        assert_allclose(rest, np.outer(rest[:, 0], response(station, other, 0)), atol=1e-18)


@pytest.mark.parametrize("means", ["random", [[20, 20], [70, 70], [20, 70], [70, 20], [45, 45]]])
def test_targets_keep_their_separation(means):
    system = {"targets": 5, "target_means": means, "unlisted_targets": 2, "target_separation": 22}
    for drawn in (tiny_frame(trial, **system) for trial in range(20)):
        places = np.vstack([drawn.capture.prior_means, drawn.truth.other_positions])
        assert np.sort(np.linalg.norm(places[:, None] - places, axis=2))[:, 1].min() >= 22


@pytest.mark.parametrize("means", ["random", []])
def test_no_targets_leave_only_noise(means):
    drawn = frame(targets=0, target_means=means)
    assert drawn.truth.positions.shape == (0, 2) and not drawn.truth.channels.any()
    assert np.var(drawn.capture.received) / drawn.capture.noise_variance[0] == pytest.approx(
        1, 0.05
    )


def test_variances_from_the_priors_know_nothing_of_the_true_places():
    scenario = hymp.load_scenario({"system": TINY, "path_variances": "from-priors"})
    (drawn,) = frames_of(scenario, scenario.points[0].system, 0)
    inbound = np.sum((drawn.capture.user_positions - [35, 15]) ** 2, axis=1) + 2
    assert_allclose(drawn.capture.path_variances[0, :, 0], 1e-8 / inbound / (2 * 35**2))
    assert_array_equal(drawn.truth.path_variances, tiny_frame(seed=1).capture.path_variances)


def pilots(kind, **keys):
    matrix = frame(pilots=kind, power_dbm=30, **keys).capture.pilots
    assert np.mean(abs(matrix) ** 2) == pytest.approx(1, abs=0.03)
    return matrix


def test_the_imperfect_pilots_are_what_their_names_say():
    spectrum = np.mean(abs(np.fft.fft(pilots("filtered"), axis=0)) ** 2, axis=1)
    assert 10 * np.log10(spectrum[[50, 100]] / spectrum[0]) == pytest.approx([-15, -30], abs=1)
    offset = pilots("offset")
    assert offset.mean() == pytest.approx(offset.std(), abs=0.02)
    assert np.unique(pilots("on-off", pilot_duty=0.25)) == pytest.approx([0, 2], abs=0.03)
    assert pilots("on-off", pilot_duty=1e-6).any(axis=0).all()
    assert_array_equal(pilots("zero-padded").any(axis=1), np.arange(200) < 100)
    assert np.unique(pilots("shared", pilot_reuse=5), axis=1).shape == (200, 100)
