from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from support import complex_normal

from turbohymp_cli.block_hymp.row_denoiser import RowDenoiser
from turbohymp_cli.inference.priors import PathPrior
from turbohymp_cli.paper.gamp import Activity


@pytest.mark.parametrize("presence", [0.6, 1])
@pytest.mark.parametrize("seen", [0.1j, 1 + 1j, -3 + 0.5j])
def test_the_scalar_denoiser_equals_quadrature(seen, presence):
    variance, noise, activity = 2.0, 0.5, 0.3
    side, step = np.linspace(-9, 9, 601, retstep=True)
    b = side + 1j * side[:, None]
    slab = np.exp(-(abs(b) ** 2) / variance - abs(seen - b) ** 2 / noise) / (np.pi * variance)
    slab *= activity * presence * step**2
    spike = np.exp(-(abs(seen) ** 2) / noise)
    total = slab.sum() + (1 - activity * presence) * spike
    mean = (slab * b).sum() / total

    node, one = (
        Activity(PathPrior(np.full((1, 1, 1), variance), activity, presence, 1)),
        np.ones((1, 1, 1)),
    )
    node.send()
    gain, spread = node.denoise(one / noise, one * seen / noise)
    assert gain.item() == pytest.approx(mean)
    assert spread.item() == pytest.approx((slab * abs(b) ** 2).sum() / total - abs(mean) ** 2)
    assert expit(node.log_odds.item()) == pytest.approx(1 - (1 - activity) * spike / total)


def enumerated(precision, shift, variances, presence):
    """The evidence, mean and covariance of an active user's row, over all 2^M path patterns."""
    total, mean, second = 0, 0, 0
    for pattern in map(np.array, product([0, 1], repeat=len(shift))):
        prior = np.diag(variances * pattern)
        growth = np.eye(len(shift)) + prior @ precision
        covariance = np.linalg.solve(growth, prior)
        centre = covariance @ shift
        weight = np.prod(np.where(pattern, presence, 1 - presence))
        weight *= np.exp(np.vdot(shift, centre).real) / np.linalg.det(growth).real
        total, mean = total + weight, mean + weight * centre
        second = second + weight * (covariance + np.outer(centre, centre.conj()))
    mean = mean / total
    return np.log(total), mean, second / total - np.outer(mean, mean.conj())


@pytest.mark.parametrize(
    ("angles", "presence", "tolerance"),
    [([0, 0.3, 2], 1, 1e-9), ([0, np.pi / 2, np.pi], 0.7, 1e-9), ([0, 0.5, 2], 0.8, 0.03)],
    ids=["exact for Gaussian priors", "exact for separate beams", "close in a shared beam"],
)
def test_the_row_denoiser_equals_enumeration(angles, presence, tolerance):
    generator, users = np.random.default_rng(0), 100
    a = np.exp(-1j * np.outer(np.arange(8), angles))
    variances = generator.uniform(0.2, 2, (3, users))
    gains = complex_normal(generator, 3, users) * np.sqrt(variances)
    gains *= generator.random(gains.shape) < presence
    precision, shift = (
        a.conj().T @ a,
        a.conj().T @ (a @ gains + complex_normal(generator, 8, users)),
    )
    denoise = RowDenoiser(PathPrior(variances[None], 0.5, presence, 1))
    for _ in range(15):
        rows = denoise(precision[None], shift[None])
    exact = [enumerated(precision, shift[:, k], variances[:, k], presence) for k in range(users)]
    evidence, mean, covariance = (np.stack(part, axis=-1) for part in zip(*exact, strict=True))
    for found, expected in [
        (rows.log_odds, evidence),
        (rows.active_gains[0], mean),
        (rows.active_covariances[0], covariance),
    ]:
        assert np.linalg.norm(found - expected) <= tolerance * np.linalg.norm(expected)
    assert_allclose(rows.gains, rows.active_gains * expit(rows.log_odds))
