"""Delays and Doppler shifts: the simulator, its warnings, the capture's fields and the metrics."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from capture_savers import SAVERS, save_npz
from numpy.testing import assert_allclose
from support import TINY, cli, frame, judged, refused, tiny_frame, write_scenario

import turbohymp_cli as hymp
from turbohymp_cli.bounds.registry import REFERENCES
from turbohymp_cli.model.capture import REQUIRED_AXES, TELLABLE, tell_only
from turbohymp_cli.model.geometry import steering
from turbohymp_cli.simulation.metrics.scores import score_all

LIGHT = 299_792_458
MOVING = {"waveform": "ofdm", "ofdm_symbols": 4, "symbol_period_s": 70e-6, "target_speed": 10}
MOVING |= {"carrier_hz": 28e9, "bandwidth_hz": 3e6, "noise_psd_dbm_hz": -174}
FRAME = tiny_frame(**MOVING)
STATED = ("pilot_times", "pilot_frequencies", "carrier_hz", "velocity_deviation")
ARRAYS = {name: getattr(FRAME.capture, name) for name in (*REQUIRED_AXES, *STATED)} | {"time": 2.5}


def through_a_real_modem(drawn, system, delay_sign=1, motion_sign=1):
    """Inverse FFT, cyclic prefix, paths whose lengths change from sample to sample, and FFT."""
    capture, truth, symbols = drawn.capture, drawn.truth, system.ofdm_symbols
    tones = system.pilot_length // symbols
    size = 256 * tones  # So finely sampled that a delay is a whole number of samples.
    rate, bins = size * system.bandwidth_hz / tones, np.arange(tones) - tones // 2
    prefix = round(system.symbol_period_s * rate) - size
    clock = np.arange(symbols * (prefix + size)) / rate
    clock -= clock.reshape(symbols, -1)[:, prefix:].mean()
    responses = steering(capture.geometry.frequencies(truth.positions), system.antennas)
    heard = np.zeros((len(responses), len(clock), system.antennas), complex)
    for k in np.flatnonzero(truth.active):
        grid = np.zeros((symbols, size), complex)
        grid[:, bins] = capture.pilots[:, k].reshape(symbols, tones)
        bodies = np.fft.ifft(grid)
        sent = np.hstack([bodies[:, -prefix:], bodies]).ravel()
        for q, m in np.ndindex(len(responses), system.targets):
            track = (
                truth.positions[m] + motion_sign * np.r_[0, clock][:, None] * truth.velocities[m]
            )
            ends = capture.user_positions[k], capture.base_stations[q]
            lengths = sum(np.linalg.norm(track - end, axis=1) for end in ends)
            offset, lateness = truth.user_clocks[k]
            delay = round(delay_sign * (lengths[0] / LIGHT + lateness) * rate)
            turns = offset * clock - (lengths[1:] - lengths[0]) * system.carrier_hz / LIGHT
            path = truth.path_gains[q, k, m] * np.roll(sent, delay) * np.exp(2j * np.pi * turns)
            heard[q] += np.outer(path, responses[q, :, m])
    windows = heard.reshape(len(heard), symbols, -1, system.antennas)[:, :, prefix:]
    return np.fft.fft(windows, axis=2)[:, :, bins].reshape(capture.received.shape)


def test_the_model_is_what_a_real_modem_hears_and_the_other_signs_are_not():
    keys = MOVING | {"users": 3, "activity_probability": 1, "targets": 2, "antennas": 2}
    keys |= {"pilot_length": 180, "ofdm_symbols": 20, "bandwidth_hz": 2.25e6, "target_speed": 15}
    keys |= {"symbol_period_s": 6e-6, "user_frequency_offset_hz": 2e3, "user_timing_offset_s": 2e-8}
    system = hymp.System(**keys | {"noise_psd_dbm_hz": -300, "base_stations": [[0, 50], [50, 0]]})
    drawn = hymp.simulate(system, 3, 0)

    def misfit_db(**signs):
        errors = through_a_real_modem(drawn, system, **signs) - drawn.capture.received
        return 20 * np.log10(np.linalg.norm(errors) / np.linalg.norm(drawn.capture.received))

    assert misfit_db() < -30
    assert misfit_db(delay_sign=-1) > -10
    assert misfit_db(motion_sign=-1) > -15


def remarks(system, **keys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hymp.load_scenario({"system": system, **keys})
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("system", "words"),
    [
        ({"waveform": "ofdm", "target_speed": 10, "carrier_hz": 28e9}, "leak into each other"),
        ({"waveform": "ofdm", "user_frequency_offset_hz": 350}, "leak into each other"),
        ({"waveform": "ofdm", "bandwidth_hz": 1e8}, "leave room for 0.5 µs"),
        ({"waveform": "ofdm", "symbol_period_s": 200.1e-6}, "leave room for 0.1 µs"),
        ({"target_speed": 30, "carrier_hz": 28e9, "bandwidth_hz": 1e4}, "moves by 1.2 m"),
        ({"bandwidth_hz": 2e7}, "differ by about 9 samples"),
        ({"ofdm_symbols": 4}, "ofdm_symbols has no effect"),
    ],
)
def test_a_scenario_beyond_the_model_gets_a_warning(system, words):
    assert words in remarks(system)


@pytest.mark.parametrize("system", [{}, {"target_speed": 10}, {"waveform": "ofdm"}, MOVING | TINY])
def test_a_scenario_within_it_gets_none(system):
    assert not remarks(system)


@pytest.mark.parametrize("name", sorted(REFERENCES.keys() - {"prior", "decoupled-crb"}))
def test_a_reference_for_the_narrow_band_says_so(name):
    said = remarks(MOVING | TINY, references=[name])
    assert f"{name} ignores waveform: ofdm, target_speed" in said


@pytest.mark.parametrize("shape", [(-1,), (1, -1), (-1, 1)])
@pytest.mark.parametrize("save", SAVERS)
def test_the_fields_pass_through_every_format(save, shape):
    save("c.mat", ARRAYS | {name: np.reshape(ARRAYS[name], shape) for name in (*STATED, "time")})
    capture = hymp.load_capture("c.mat")
    for name in (*STATED, "time"):
        assert_allclose(getattr(capture, name), ARRAYS[name], strict=name.startswith("pilot"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"carrier_hz": 28e3}, "MHz or GHz"),
        ({"pilot_times": np.arange(24)}, "numbers of samples"),
        ({"pilot_times": ARRAYS["pilot_times"] * 1e3}, "ms or µs"),
        ({"pilot_times": ARRAYS["pilot_times"][::6]}, "pilot_times: expected shape (L)"),
        ({"pilot_frequencies": ARRAYS["pilot_frequencies"] / 1e6}, "kHz or MHz"),
        ({"pilot_frequencies": np.arange(24) % 6}, "numbers of subcarriers"),
    ],
)
def test_a_slip_in_their_units_is_named(changes, words):
    save_npz("c.npz", ARRAYS | changes)
    assert words in refused("estimate", "c.npz")


@pytest.mark.parametrize(
    ("name", "field"), list(zip(("t", "subcarrierFreqs", "fc", "sigma_v"), STATED, strict=True))
)
def test_their_other_names_get_a_hint(name, field):
    save_npz("c.npz", {name if key == field else key: value for key, value in ARRAYS.items()})
    with pytest.warns(hymp.InputWarning, match=f"'{name}' is not used; did you mean '{field}'"):
        hymp.load_capture("c.npz")


def test_velocities_are_sampled_printed_and_saved():
    write_scenario(system=TINY | MOVING, seed=3)
    cli("sample", "s.yaml", "-o", "c.mat")
    assert_allclose(hymp.load_capture("c.mat").pilot_times, FRAME.capture.pilot_times)
    printed = cli("estimate", "c.mat", "-e", "radar", "-o", "e.npz").stdout
    saved = np.load("e.npz")
    error = np.linalg.norm(saved["velocities"] - FRAME.truth.velocities, axis=1)[0]
    (vx, vy), (sx, sy) = saved["velocities"][0], saved["velocity_covariances"][0].diagonal() ** 0.5
    assert f"1 {vx:.2f} {sx:.2g} {vy:.2f} {sy:.2g} {error:.2f}" in " ".join(printed.split())


def test_velocities_are_scored_with_their_own_targets():
    truth = FRAME.truth
    found = hymp.Estimate(
        positions=truth.positions[::-1],
        velocities=truth.velocities[::-1] + np.array([[3, 4], [0, 1]]),
        velocity_covariances=np.array([np.eye(2)] * 2),
    )
    values = score_all(found, truth, priors=False)
    assert (values["velocity_rmse"], values["velocity_coverage"]) == pytest.approx((13, 0.5))
    assert "velocity_rmse" not in score_all(found, replace(truth, velocities=None))


@pytest.mark.parametrize("told", [TELLABLE, ()])
def test_the_radar_finds_users_places_and_velocities(told):
    drawn = frame(**MOVING | {"users": 100, "pilot_length": 80, "power_dbm": 25})
    found, truth = judged(tell_only(drawn.capture, told), "radar"), drawn.truth
    values = score_all(found, truth)
    assert np.sum(found.active != truth.active) <= 2
    assert values["rmse"] < 0.4**2
    assert values["velocity_rmse"] < 1.5**2 < np.mean(truth.velocities**2) / 10
