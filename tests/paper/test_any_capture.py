"""Turbo-HyMP and the baselines on captures that are not the paper's."""

from dataclasses import replace

import numpy as np
import pytest
from support import complex_normal, frame

from turbohymp_cli.model.capture import tell_only
from turbohymp_cli.scenario.estimators import BUILT_IN
from turbohymp_cli.simulation.metrics.scores import score

SERIES = [(name, {}) for name in BUILT_IN if name != "block-hymp"] + [
    ("turbo-hymp", {"variant": "paper", "iterations": 8, "reduction": "shared"}),
    ("valse-gamp", {"variant": "paper", "iterations": 50}),
]
IDS = [f"{name} {options.get('variant', '')}".strip() for name, options in SERIES]
SMALL = {"users": 60, "pilot_length": 40, "power_dbm": 30}


def estimate(capture, name, **options):
    """As in a campaign: with the fit check, and without the slow diagnosis of a misfit."""
    return BUILT_IN[name](capture, BUILT_IN[name].options(**options))


def wrong_captures():
    c, generator = frame(**SMALL).capture, np.random.default_rng(0)
    for factor in (1e-30, 1e-6, 1e6, 1e30):
        yield replace(c, received=c.received * factor)
        yield replace(c, path_variances=c.path_variances * factor**2)
    yield replace(c, noise_variance=c.noise_variance * 1e-20)
    yield replace(c, path_variances=0 * c.path_variances)
    yield replace(c, prior_covariances=c.prior_covariances * 1e12)
    yield replace(c, prior_means=c.base_stations[[0, 0, 1]])
    yield replace(c, received=c.received * [[[0]], [[1]], [[1]], [[1]]])
    yield tell_only(replace(c, received=complex_normal(generator, *c.received.shape)), [])
    yield tell_only(replace(c, received=np.full_like(c.received, 1j)), [])


@pytest.mark.parametrize(("name", "options"), SERIES, ids=IDS)
def test_any_finite_capture_gets_a_finite_answer(name, options):
    for capture in wrong_captures():
        found = estimate(capture, name, **options)
        assert np.isfinite(found.channels).all() and np.isfinite(found.positions).all()
        assert isinstance(found.details["converged"], bool)
        assert not (found.details.get("diverged") and found.fit.ok)


def test_a_diverging_run_says_so():
    """Undamped, the messages of six targets at four antennas blow up."""
    capture = frame(**SMALL | {"targets": 6, "antennas": 4, "power_dbm": 50}).capture
    found = estimate(capture, "turbo-hymp", variant="paper", reduction="shared")
    assert found.details["diverged"] and not found.details["converged"] and not found.fit.ok


def unusual_pilots(kind, generator, length, users):
    pilots = complex_normal(generator, length, users)
    if kind == "filtered":
        gains = 10 ** np.linspace(0, -1.5, length)[:, None]
        return np.fft.ifft(gains * pilots, axis=0)
    if kind == "shared":
        return pilots[:, np.arange(users) % (users // 3)]
    padded = pilots * (np.arange(length) < 0.7 * length)[:, None]
    return {"offset": pilots + 1, "on-off": (pilots.real > 0.3) + 0j, "zero-padded": padded}[kind]


@pytest.mark.parametrize("kind", ["filtered", "offset", "on-off", "zero-padded", "shared"])
@pytest.mark.parametrize("name", ["turbo-hymp", "music-amp", "valse-gamp", "sbl", "mmv-amp"])
def test_any_pilots_work(name, kind):
    drawn, generator = frame(users=120, pilot_length=70, power_dbm=30), np.random.default_rng(0)
    c = drawn.capture
    pilots = unusual_pilots(kind, generator, *c.pilots.shape)
    pilots *= np.linalg.norm(c.pilots, axis=0) / np.linalg.norm(pilots, axis=0)
    received = c.received + (pilots - c.pilots) @ drawn.truth.channels
    found = estimate(replace(c, pilots=pilots, received=received), name)
    values = score(found, drawn.truth)
    assert not found.details.get("diverged")
    assert values["rmse"] < 2**2 and values["nmse_all"] < (1 if kind == "shared" else 0.25)


@pytest.mark.parametrize(("name", "options"), SERIES, ids=IDS)
def test_heights_enter_the_geometry(name, options):
    masts = {"station_heights": [25, 20, 30, 25], "array_orientation_deg": [0, 0, 90, 90]}
    drawn = frame(**SMALL | masts | {"power_dbm": 40, "antennas": 16})
    found = estimate(drawn.capture, name, **options)
    assert abs(found.positions - drawn.truth.positions).max() < 0.3
