"""The wide channel model, which is frozen for the names that a release has promised."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import complex_normal, frame

from turbohymp_cli._compat.cascade import scoring
from turbohymp_cli._compat.cascade.decoupling import Decoupling
from turbohymp_cli._compat.cascade.diffuse import Diffuse
from turbohymp_cli._compat.cascade.direct import centred, responses
from turbohymp_cli._compat.cascade.line_of_sight_test import _fit_scales
from turbohymp_cli._compat.cascade.posterior import Links
from turbohymp_cli.block_hymp.row_denoiser import RowDenoiser
from turbohymp_cli.inference.priors import PathPrior
from turbohymp_cli.inference.problem import Problem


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
