"""`decoupled-crb`, and what each reference says of the effects that it ignores."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from support import TINY, cli, frame, write_scenario

import turbohymp_cli as hymp
from turbohymp_cli.bounds import marginal
from turbohymp_cli.bounds.crb import RecursiveLimit, marginal_crb
from turbohymp_cli.bounds.decoupled import bound_of
from turbohymp_cli.simulation.motion import simulate_run
from turbohymp_cli.simulation.simulator import with_variances_from_priors

EVERYTHING = {
    "direct_gain_db": -73,
    "direct_probability": 0.8,
    "diffuse_db": -10,
    "phase_error_deg": 5,
    "gain_error_db": 0.5,
    "unlisted_targets": 1,
    "station_heights": 15,
}


def decoupled_information(drawn):
    return bound_of(drawn).information()


def decoupled_crb(drawn):
    return bound_of(drawn).errors()["rmse"]


def exact_limit(drawn):
    """From the covariance of all samples of each BS, by finite differences."""
    capture, truth = drawn.capture, drawn.truth
    stations, antennas, errors = capture.base_stations, capture.sizes["N"], truth.antenna_errors
    places = np.vstack([truth.positions, truth.other_positions])
    variances = capture.path_variances * (truth.path_gains != 0)
    if truth.other_variances is not None:
        variances = np.dstack([variances, truth.other_variances])
    own = 2 * antennas + 1

    def covariance(q, change):
        offset = stations[q] - places - change[: places.size].reshape(-1, 2)
        sines = offset[:, 1] / np.sqrt(np.sum(offset**2, axis=1) + capture.station_heights[q] ** 2)
        a = np.exp(-1j * np.pi * np.outer(np.arange(antennas), sines))
        level, gain, phase = np.split(change[places.size + q * own :][:own], [1, 1 + antennas])
        g = errors.factors[q] * np.exp(gain + 1j * phase)
        users = []
        for k in np.flatnonzero(truth.active):
            direct = truth.direct_paths[q, k]
            channel = a * variances[q, k] @ a.conj().T + np.outer(direct, direct.conj())
            channel += np.exp(level) * truth.diffuse_variances[q, k] * np.eye(antennas)
            users.append(np.outer(g, g.conj()) * channel / capture.noise_variance[q])
        x = capture.pilots[:, truth.active]
        total = np.einsum("lk,jk,knm->lnjm", x, x.conj(), users, optimize=True)
        return total.reshape(len(x) * antennas, -1) + np.eye(len(x) * antennas)

    steps = 1e-4 * np.eye(places.size + len(stations) * own)
    information = np.zeros_like(steps)
    for q in range(len(stations)):
        inverse = np.linalg.inv(covariance(q, 0 * steps[0]))
        index = np.r_[: places.size, places.size + q * own + np.arange(own)]
        slopes = [inverse @ (covariance(q, s) - covariance(q, -s)) / 2e-4 for s in steps[index]]
        information[np.ix_(index, index)] += np.einsum("aij,bji->ab", slopes, slopes).real
    deviations = [10] + [errors.gain_deviation] * antennas + [errors.phase_deviation] * antennas
    spreads = [100**2 / 12] * truth.other_positions.size + list(np.square(deviations)) * len(
        stations
    )
    prior = np.linalg.inv(block_diag(*capture.prior_covariances, np.diag(spreads)))
    size = truth.positions.size
    return np.trace(np.linalg.inv(information + prior)[:size, :size]) / len(truth.positions)


@pytest.mark.parametrize(
    "system",
    [
        {"power_dbm": 0},
        {"power_dbm": 40, "station_heights": 20, "blockage": "per-link"},
        *(
            {"pilots": kind}
            for kind in ("zadoff-chu", "filtered", "offset", "on-off", "zero-padded")
        ),
    ],
    ids=str,
)
def test_it_equals_the_marginal_limit_where_both_apply(system):
    system = {"users": 250, "pilot_length": 100, "power_dbm": 25} | system
    frames = [frame(trial, **system) for trial in range(3)]
    ratio = np.mean([decoupled_crb(f) for f in frames]) / np.mean([marginal_crb(f) for f in frames])
    assert abs(10 * np.log10(ratio)) < 0.25


@pytest.mark.parametrize("pilots", ["gaussian", "filtered"])
def test_it_equals_the_exact_limit_under_every_effect(pilots):
    small = {"users": 80, "pilot_length": 40, "antennas": 5, "targets": 2, "power_dbm": 30}
    drawn = frame(**small, **EVERYTHING, pilots=pilots, target_covariance=[[25, 0], [0, 25]])
    exact = exact_limit(drawn)
    assert 10 * np.log10(decoupled_crb(drawn) / exact) == pytest.approx(0, abs=0.3)
    assert exact > 3 * marginal_crb(drawn)


def test_along_a_run_it_follows_the_marginal_limit_and_learns_the_antennas_only_once():
    def limits(motion, information, **system):
        limit = RecursiveLimit(motion, information)
        return [limit(f) for f in simulate_run(hymp.System(**TINY, **system), motion, 0, 0)]

    moving, still = hymp.Tracking(frames=6), hymp.Tracking(frames=12, step=0)
    assert_allclose(limits(moving, decoupled_information), limits(moving, None), rtol=0.1)
    # A phase ramp looks like a turn of the array in every frame, so its error does not average out.
    clean, bent = (limits(still, decoupled_information, phase_error_deg=e) for e in (0, 10))
    assert clean[-1] < clean[0] / 5 and bent[0] < 1.5 * clean[0] and bent[-1] > 3 * clean[-1]


def test_without_active_users_it_is_the_prior():
    assert decoupled_crb(frame(**TINY, **EVERYTHING, activity_probability=0)) == pytest.approx(2)


def test_limits_use_the_true_variances_whatever_estimators_are_told():
    drawn = frame(**TINY)
    told = with_variances_from_priors(drawn)
    assert (marginal_crb(told), decoupled_crb(told)) == (marginal_crb(drawn), decoupled_crb(drawn))
    assert marginal_crb(replace(told, truth=drawn.truth)) != marginal_crb(drawn)


@pytest.mark.parametrize(
    "system",
    [
        {},
        {"pilot_length": 5},
        {"pilots": "shared", "pilot_reuse": 9},
        {"targets": 6, "antennas": 3},
    ],
)
def test_the_two_ways_to_the_marginal_limit_agree(system, monkeypatch):
    drawn, limits = frame(**TINY | system), []
    for share in (0, np.inf):
        monkeypatch.setattr(marginal, "_FEW_PATHS", share)
        limits.append(marginal_crb(drawn))
    assert limits[0] == pytest.approx(limits[1], rel=1e-7)


def test_a_reference_names_the_effects_that_it_ignores():
    references = ["marginal-crb", "decoupled-crb", "state-evolution"]
    cases = {"a": {"diffuse_db": -10}, "b": {"pilots": "offset", "phase_error_deg": 1}}
    assert cli("validate", write_scenario(references=references)).stderr == ""
    first, second = cli(
        "validate", write_scenario(references=references, cases=cases)
    ).stderr.splitlines()
    assert first.startswith("warning: marginal-crb ignores diffuse_db, phase_error_deg,")
    assert second.startswith("warning: state-evolution ignores") and "pilots: offset" in second
    crowded = cli("validate", write_scenario(references=references), "--set", "L=7")
    assert "decoupled-crb ignores the information in the interference" in crowded.stderr
