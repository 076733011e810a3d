"""The wider channel model of block-hymp."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import complex_normal, frame, judged, squared_misses

import turbohymp_cli as hymp
from turbohymp_cli.block_hymp.row_denoiser import RowDenoiser
from turbohymp_cli.bounds.registry import REFERENCES
from turbohymp_cli.channel_learning import scoring
from turbohymp_cli.channel_learning.decoupling import Decoupling
from turbohymp_cli.channel_learning.diffuse import Diffuse
from turbohymp_cli.channel_learning.direct import centred, responses
from turbohymp_cli.channel_learning.line_of_sight_test import _fit_scales
from turbohymp_cli.channel_learning.posterior import Links
from turbohymp_cli.inference.priors import PathPrior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.capture import STATISTICS, TELLABLE, tell_only
from turbohymp_cli.simulation.motion import simulate_run

ALL = {"direct_gain_db": -73, "diffuse_db": -10, "phase_error_deg": 5}


class Gaussian:
    """One BS with two targets, five antennas and Gaussian gains, for which all is known densely."""

    def __init__(self, users):
        self.generator = generator = np.random.default_rng(0)
        self.basis = np.linalg.qr(complex_normal(generator, 5, 5))[0]
        self.precisions = generator.uniform(0.5, 2, 5)
        self.variances, self.diffuse = generator.uniform(1, 4, (2, users)), generator.random(users)
        self.point = np.concatenate([[0.4, 1.1], np.zeros(10)])
        self.noise = self.basis / self.precisions @ self.basis.conj().T
        roots = np.linalg.cholesky(self.covariances(self.point) + self.noise)
        self.seen = (roots @ complex_normal(generator, users, 5, 1))[..., 0]
        beams = responses(self.point[:2], 5)
        columns = np.tile(beams @ self.basis.conj(), (1, users, 1, 1))
        self.links = Links(
            (self.seen @ self.basis.conj())[None],
            self.precisions[None],
            columns,
            self.diffuse[None],
        )
        self.rows = RowDenoiser(PathPrior(self.variances[None], 1.0, 1.0, 1))(
            *self.links.likelihood()
        )
        self.slopes = (-1j * centred(5) * beams @ self.basis.conj())[None]

    def covariances(self, point):
        beams = responses(point[:2], 5) * np.exp(point[2:7] + 1j * point[7:])
        specular = np.einsum("mk,mi,mj->kij", self.variances, beams, beams.conj())
        return specular + self.diffuse[:, None, None] * np.eye(5)

    def log_likelihood(self, point):
        total = self.covariances(point) + self.noise
        solved = np.linalg.solve(total, self.seen[..., None])[..., 0]
        return -np.linalg.slogdet(total)[1].sum() - np.vdot(self.seen, solved).real

    def slopes_of(self, function):
        return [
            (function(self.point + h) - function(self.point - h)) / 2e-5 for h in 1e-5 * np.eye(12)
        ]


def test_the_low_rank_posterior_equals_the_dense_one():
    case = Gaussian(7)
    channels, prior = case.links.posterior(case.rows), case.covariances(case.point)
    gain = prior @ np.linalg.inv(prior + case.noise)
    assert_allclose(
        channels.mean[0] @ case.basis.T, (gain @ case.seen[..., None])[..., 0], atol=1e-7
    )
    total = case.basis @ channels.covariance[0] @ case.basis.conj().T
    assert_allclose(total, (gain @ case.noise).sum(axis=0), atol=1e-7)


def test_the_gradient_equals_finite_differences():
    case = Gaussian(7)
    channels = case.links.posterior(case.rows)
    found = scoring.gradient(case.links, case.rows, channels, case.basis[None], case.slopes)
    assert_allclose(found[0], case.slopes_of(case.log_likelihood), atol=1e-5)


def test_the_information_tends_to_fishers():
    case = Gaussian(6000)
    inverse = np.linalg.inv(case.covariances(case.point) + case.noise)
    terms = inverse @ np.array(case.slopes_of(case.covariances))
    expected = np.einsum("akij,bkji->ab", terms, terms).real
    found = scoring.information(case.links, case.rows, case.basis[None], case.slopes)[0]
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)


@pytest.mark.parametrize("antennas", [1, 4, 7])
def test_the_responses_have_zero_phase_at_the_centre(antennas):
    frequencies = np.linspace(-3, 3, 6).reshape(2, 3)
    expected = np.exp(-1j * frequencies[..., None] * centred(antennas))
    assert_allclose(responses(frequencies, antennas), expected, atol=1e-12)


def test_amp_on_some_users_equals_that_on_all_if_the_others_are_silent():
    problem, users = Problem(frame(users=100, pilot_length=50).capture, "double"), np.arange(7, 60)
    some, everyone = Decoupling(problem, 0.9), Decoupling(problem, 0.9)
    covariance = np.tile(np.eye(8), (4, 1, 1))
    for _ in range(3):
        few, seen = some.observe(users).users, everyone.observe().users
        assert_allclose(abs(few), abs(seen[:, users]), atol=1e-8)
        some.absorb(few / 4, covariance, users)
        everyone.absorb(seen / 4 * np.isin(np.arange(100), users)[:, None], covariance)
    assert_allclose(some.channels, everyone.channels, atol=1e-8)


def test_the_scales_of_the_rough_channels_follow_their_formula():
    generator = np.random.default_rng(0)
    snr, energies = generator.exponential(5, (2, 1, 4)), generator.exponential(9, (2, 6, 4))
    v = 1 + (energies * snr).sum(axis=2, keepdims=True) / (snr**2).sum(axis=2, keepdims=True)
    for _ in range(2):
        kept = 1 / (1 + v * snr)
        found = v**2 * (kept**2 * snr * energies).sum(axis=2, keepdims=True)
        v = (found + 1) / (v * (kept * snr).sum(axis=2, keepdims=True) + 1)
    kept, v = 1 / (1 + v * snr), v[..., 0]
    links = ((1 - kept) * energies + np.log(kept)).sum(axis=2) - np.log(v) - 1 / v + 0.5
    scales, evidence = _fit_scales(snr[:, 0], energies)
    assert_allclose(scales, v)
    assert_allclose(evidence, links.sum(axis=0))


def test_a_step_on_the_diffuse_part_follows_its_formula():
    generator, users, firmness = np.random.default_rng(0), np.array([1, 3, 4]), 6.0
    found, expected = generator.uniform(1, 5, (2, 2, 3))
    active, levels = generator.uniform(0.5, 1, 3), np.array([0.1, 0.3])
    diffuse = Diffuse(levels, 5, firmness)
    assert_allclose(diffuse.variances(users, 2.0), np.outer(levels, [2, 2, 2]))
    diffuse.learn(users, found, expected, active, 5)
    held = firmness / (firmness + expected**2 / 5)
    steps = 1 + (held * (found - expected)) @ active / ((held * expected**2 / 5) @ active)
    steps = steps.clip(0.2, 5)
    assert_allclose(diffuse.levels, levels * steps)
    factors = (found + firmness) / (expected + firmness)
    pinned = np.maximum(1 - held, 1 - 1 / factors)
    variances = 2 * levels[:, None] * factors * steps[:, None] ** (1 - pinned)
    assert_allclose(diffuse.variances(users, 2.0), variances)


@pytest.mark.parametrize(
    ("system", "told", "sizes", "gap_db"),
    [
        ({"direct_gain_db": -73}, TELLABLE, {"direct_paths_db": 32}, 3),
        ({"direct_gain_db": -73}, STATISTICS, {"direct_paths_db": 32}, 5),
        ({"diffuse_db": -10}, STATISTICS, {"diffuse_db": -10}, 3),
        ({"phase_error_deg": 5}, STATISTICS, {"phase_error_deg": 5}, 3),
        (ALL, (), {"direct_paths_db": 32, "diffuse_db": -9, "phase_error_deg": 5}, 6),
    ],
    ids=["direct with positions", "direct", "diffuse", "phase errors", "all, nothing told"],
)
def test_it_learns_the_effects_and_stays_near_the_limit(system, told, sizes, gap_db):
    frames = [frame(trial, power_dbm=20, **system) for trial in range(16)]
    estimates = [judged(tell_only(f.capture, told)) for f in frames]
    reference = REFERENCES["decoupled-crb"]
    limit = np.mean([reference.start(reference.options(), None, 0)(f)["rmse"] for f in frames])
    pairs = list(zip(estimates, frames, strict=True))
    error = np.mean([np.sum((e.positions - f.truth.positions) ** 2) / 3 for e, f in pairs])
    assert 10 * np.log10(error / limit) < gap_db
    assert np.mean([squared_misses(*pair) < 5.99 for pair in pairs]) > 0.83
    assert np.mean([e.fit.ok for e in estimates]) > 0.9
    for name, size in sizes.items():
        assert np.median([e.fit.effects[name] for e in estimates]) == pytest.approx(size, rel=0.2)


def test_a_known_background_is_taken_out():
    drawn, generator = frame(power_dbm=20), np.random.default_rng(0)
    background = complex_normal(generator, 4, 500, 8)
    factors = 1e-6 * complex_normal(generator, 4, 500, 1) * drawn.truth.active[:, None]
    received = drawn.capture.received + drawn.capture.pilots @ (background * factors)
    estimate = judged(replace(drawn.capture, received=received, background=background))
    assert estimate.fit.ok and "background_db" in estimate.fit.effects
    assert squared_misses(estimate, drawn).max() < 12


def test_without_adapting_the_misfit_stays_and_the_papers_model_is_unchanged_by_it():
    with pytest.warns(hymp.MisfitWarning, match="once it adds diffuse_db"):
        estimate = hymp.estimate(frame(power_dbm=20, diffuse_db=-10).capture, adapt=False)
    assert estimate.fit.effects == {}
    capture = frame(power_dbm=20).capture
    assert_array_equal(judged(capture).positions, judged(capture, adapt=False).positions)


def test_small_array_errors_at_high_snr_make_no_users_and_no_false_confidence():
    system = {"users": 31, "pilot_length": 64, "targets": 1, "power_dbm": 60}
    for trial in range(8):
        drawn = frame(trial, phase_error_deg=3, gain_error_db=0.5, **system)
        estimate = judged(tell_only(drawn.capture, ()))
        assert_array_equal(estimate.active, drawn.truth.active)
        assert squared_misses(estimate, drawn).max() < 16


def test_tracking_adapts_too():
    motion = hymp.Tracking(frames=8, step=0.05)
    tracker, system = hymp.Tracker(judged, motion), hymp.System(power_dbm=20, direct_gain_db=-73)
    for drawn in simulate_run(system, motion, 3, 0):
        estimate = tracker(drawn.capture)
    assert_allclose(estimate.positions, drawn.truth.positions, atol=0.5)
    assert squared_misses(estimate, drawn).max() < 16


def test_the_scales_of_the_rough_channels_maximise_the_posterior_of_their_energies():
    generator = np.random.default_rng(1)
    snr, true = generator.exponential(5, (2, 1, 8)), np.exp(generator.normal(size=(2, 6, 1)))
    energies = generator.exponential(1 + true * snr)

    def posterior(v):
        """Over noise alone, with the inverse gamma prior as a density in log v."""
        ratio = stats.expon.logpdf(energies, scale=1 + v[..., None] * snr) + energies
        return ratio.sum(axis=-1) + stats.invgamma.logpdf(v, 1) + np.log(v)

    scales, evidence = _fit_scales(snr[:, 0], energies)
    best = posterior(np.geomspace(0.01, 100, 400)[:, None, None]).max(axis=0)
    assert np.all(posterior(scales) > best - 0.05)
    assert_allclose(evidence, (posterior(scales) + 0.5).sum(axis=0))


def test_the_diffuse_part_learns_the_true_levels_and_lets_one_link_stand_out():
    users, antennas, true = np.arange(300), 8, np.array([[0.5], [4.0]]).repeat(300, axis=1)
    true[0, 7] = 200
    energies = np.random.default_rng(0).gamma(antennas, 1 + true)  # With unit noise.
    diffuse = Diffuse(np.array([1.5, 1.5]), len(users), firmness=30.0)
    for _ in range(60):
        variances = diffuse.variances(users, 1.0)
        share = variances / (1 + variances)
        found, expected = share * energies / (1 + variances), share * antennas
        diffuse.learn(users, found, expected, np.ones(len(users)), antennas)
    assert_allclose(diffuse.levels, [0.5, 4], rtol=0.2)
    assert diffuse.variances(users, 1.0)[0, 7] > 20
