"""Channel files that hold single paths, with their delays and Doppler shifts."""

import numpy as np
import pytest
from channel_files import first_frame, write_layouts
from support import complex_normal

import turbohymp_cli as hymp

OFDM = {"waveform": "ofdm", "ofdm_symbols": 4, "symbol_period_s": 35.7e-6, "bandwidth_hz": 2.4e6}
QUIET = {"pilot_length": 20, "noise_psd_dbm_hz": -300, "activity_probability": 0.5}


def traced(**changes):
    generator = np.random.default_rng(4)
    fields = {
        "gains": 1e-6 * complex_normal(generator, 2, 12, 3, 4),
        "delays": generator.uniform(1e-7, 6e-7, (2, 12, 3)),
        "dopplers": generator.uniform(-2e3, 2e3, (2, 12, 3)),
        "base_stations": [[0, 50], [50, 0]],
        "user_positions": generator.uniform(0, 100, (12, 2)),
        "true_positions": [[30, 40.0]],
        "true_velocities": [[3, -4, 0.0]],
        "prior_means": [[30, 41]],
        "prior_covariances": np.eye(2),
        "carrier_hz": 28e9,
        "velocity_deviation": 7,
    }
    return {name: value for name, value in (fields | changes).items() if value is not None}


def frame_of(fields, **system):
    return first_frame(write_layouts(fields, system=QUIET | system))


def test_each_path_turns_by_its_own_shift_and_delay():
    fields = traced()
    drawn = frame_of(fields, **OFDM, antennas=3, users=10)
    capture, gains = drawn.capture, fields["gains"][:, :10, :, :3]
    times = np.repeat(np.arange(4) - 1.5, 5) * 35.7e-6
    frequencies = np.tile(np.arange(5) - 2, 4) * 480e3
    np.testing.assert_allclose(capture.pilot_times, times)
    np.testing.assert_allclose(capture.pilot_frequencies, frequencies)
    users = drawn.truth.channels[0, :, 0] / gains[0, :, :, 0].sum(axis=1)
    np.testing.assert_allclose(abs(users), drawn.truth.active)
    turns = fields["dopplers"][:, :10, :, None] * times
    turns -= fields["delays"][:, :10, :, None] * frequencies
    sent = capture.pilots * users
    expected = np.einsum("lk,qkpl,qkpn->qln", sent, np.exp(2j * np.pi * turns), gains)
    np.testing.assert_allclose(capture.received, expected, atol=1e-5 * abs(expected).max())
    assert (capture.carrier_hz, capture.velocity_deviation) == (28e9, 7)
    assert drawn.truth.velocities.tolist() == [[3, -4]]


def test_sionnas_own_axes_and_padding_give_the_same_frame():
    fields = traced()
    gains = np.pad(fields["gains"], [(0, 0), (0, 0), (0, 1), (0, 0)])
    padded = {
        name: np.pad(fields[name], [(0, 0), (0, 0), (0, 1)], constant_values=-1)
        for name in ("delays", "dopplers")
    }
    theirs = traced(gains=gains.transpose(0, 3, 1, 2)[:, :, :, None, :, None], **padded)
    received = frame_of(theirs, **OFDM).capture.received
    np.testing.assert_allclose(received, frame_of(fields, **OFDM).capture.received)


def test_still_paths_on_a_single_carrier_are_their_sum():
    fields = traced(dopplers=None)
    summed = traced(gains=None, delays=None, dopplers=None, channels=fields["gains"].sum(axis=2))
    assert np.array_equal(frame_of(fields).capture.received, frame_of(summed).capture.received)


def test_the_scenario_gives_what_the_file_does_not_state():
    fields = traced(carrier_hz=None, velocity_deviation=None)
    capture = frame_of(fields, carrier_hz=6e9, target_speed=2).capture
    assert (capture.carrier_hz, capture.velocity_deviation) == (6e9, 2)
    with pytest.warns(hymp.InputWarning, match="prior is 10 m/s"):
        assert frame_of(fields, carrier_hz=6e9).capture.velocity_deviation == 10
    with pytest.warns(hymp.InputWarning, match="carrier_hz has no effect"):
        assert frame_of(traced(), carrier_hz=6e9).capture.carrier_hz == 28e9


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"delays": traced()["delays"] * 1e9}, "is it in ns"),
        ({"delays": np.broadcast_to([0, 1e-7, 2e-7], (2, 12, 3))}, "normalize_delays=False"),
        ({"dopplers": np.ones((2, 12, 2))}, r"dopplers: expected shape \(Q, K, P\)"),
        ({"delays": None}, "'waveform: ofdm' needs"),
        ({"delays": None, "dopplers": None}, "delays: missing"),
        ({"carrier_hz": None}, "no 'carrier_hz'"),
        ({"carrier_hz": 28}, "MHz or GHz"),
    ],
)
def test_a_slip_in_the_paths_is_named(changes, message):
    with pytest.raises(hymp.InputError, match=message):
        frame_of(traced(**changes), **OFDM)
