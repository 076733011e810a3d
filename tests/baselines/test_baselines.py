from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from support import complex_normal, frame

import turbohymp_cli as hymp
from turbohymp_cli.baselines.covariance_detection import detect
from turbohymp_cli.baselines.source_count import explain, mdl_count
from turbohymp_cli.model.capture import hide_priors, tell_only
from turbohymp_cli.simulation.metrics.scores import score

AREA = np.array([[0.0, 0], [100, 100]])


@pytest.mark.parametrize(("name", "trials"), [("mmv-amp", 12), ("covariance-ml", 3)])
def test_a_baseline_beats_its_plain_version(name, trials):
    """Plain versions have a p_error of about 0.12 and an NMSE of about −9 dB."""
    scores = [score(hymp.estimate(f.capture, name), f.truth) for f in map(frame, range(trials))]
    assert np.mean([row["p_error"] for row in scores]) < 0.1
    assert np.mean([row["nmse"] for row in scores]) < 0.1


@pytest.mark.parametrize("by_amp", [False, True])
def test_the_covariance_method_finds_the_most_likely_activities(by_amp):
    generator = np.random.default_rng(0)
    pilots, powers = complex_normal(generator, 10, 14) / 3, generator.uniform(5, 20, (2, 14))
    gains = complex_normal(generator, 2, 6, 14) * np.sqrt(powers[:, None]) * (np.arange(14) < 4)
    samples = gains @ pilots.T + complex_normal(generator, 2, 6, 10)

    def cost(activities):
        models = (pilots * (activities * powers)[:, None]) @ pilots.conj().T + np.eye(10)
        misfit = np.vdot(samples.mT, np.linalg.solve(models, samples.mT)).real
        return 6 * np.linalg.slogdet(models)[1].sum() + misfit

    best = minimize(cost, np.full(14, 0.3), bounds=[(0, 1)] * 14)
    found = detect(pilots, list(samples), powers, 1.0, 100, by_amp)
    assert found.converged
    assert cost(found.activities) == pytest.approx(best.fun, abs=0.1)


@pytest.mark.parametrize("mean", [0, 3])
def test_the_start_by_amp_does_not_change_the_activities(mean):
    """AMP diverges on pilots with a mean. On the others it ends near the exact fit."""
    generator = np.random.default_rng(1)
    pilots, powers = complex_normal(generator, 80, 160) + mean, generator.uniform(50, 500, (3, 160))
    pilots /= np.linalg.norm(pilots, axis=0)
    gains = complex_normal(generator, 3, 3, 160) * np.sqrt(powers[:, None]) * (np.arange(160) < 25)
    samples = list(gains @ pilots.T + complex_normal(generator, 3, 3, 80))
    plain, quick = (detect(pilots, samples, powers, 1.0, 100, amp) for amp in (False, True))
    assert plain.converged and quick.converged
    assert_allclose(quick.activities, plain.activities, atol=0.02)
    start = detect(pilots, samples, powers, 1.0, 1, by_amp=True).activities
    assert np.ptp(start) == 0 if mean else abs(start - plain.activities).max() < 0.1


@pytest.mark.parametrize("length", [6, 200])
@pytest.mark.parametrize("sources", [0, 1, 3])
def test_mdl_counts_the_sources(sources, length):
    generator = np.random.default_rng(0)
    a = 10 * np.exp(-1j * np.outer(np.arange(16), np.arange(sources)))
    y = a @ complex_normal(generator, 20, sources, length) + complex_normal(
        generator, 20, 16, length
    )
    assert np.mean(mdl_count(np.linalg.eigvalsh(y @ y.conj().mT), length) == sources) > 0.7


def test_the_bss_may_disagree_on_the_count():
    """BS 0 has the first two targets in one line, BS 1 misses one, and BS 2 has a stray peak."""
    geometry, targets = frame().capture.geometry, np.array([[20.0, 60], [40, 70], [70, 25]])
    seen = geometry.frequencies(targets)
    bearings = [seen[0, 1:], seen[1, :2], np.append(seen[2], 0.4), seen[3]]
    found = explain(geometry, AREA, bearings, 0.03)
    assert_allclose(found[np.argsort(found[:, 0])], targets, atol=0.3)


def test_music_mdl_finds_the_targets_without_priors_and_none_in_noise():
    drawn = frame(power_dbm=30, antennas=16)
    capture = hide_priors(replace(drawn.capture, area=AREA))
    found = hymp.estimate(capture, "music-mdl")
    misses = np.linalg.norm(found.positions[:, None] - drawn.truth.positions, axis=2)
    assert misses.shape == (3, 3) and misses.min(axis=0).max() < 0.5
    assert np.mean(found.active != drawn.truth.active) < 0.01
    noise = complex_normal(np.random.default_rng(0), *capture.received.shape)
    empty = hymp.estimate(tell_only(replace(capture, received=noise), []), "music-mdl")
    assert empty.positions.shape == (0, 2) and not empty.active.any()


def test_music_mdl_puts_what_no_prior_lists_aside():
    drawn = frame(power_dbm=30, antennas=16)
    priors = {
        name: getattr(drawn.capture, name)[1:] for name in ("prior_means", "prior_covariances")
    }
    found = hymp.estimate(replace(drawn.capture, **priors, path_variances=None), "music-mdl")
    assert_allclose(found.positions, drawn.truth.positions[1:], atol=0.5)
    assert_allclose(found.other_positions, drawn.truth.positions[:1], atol=0.5)
