import literal_turbo
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import complex_normal

from turbohymp_cli.paper.von_mises import reduce_product, steering_moments

COHERENT = 10 * np.exp(0.7j * np.arange(1, 8))


@pytest.mark.parametrize("kappa", [0, 1e-3, 1, 20, 49.9, 50.1, 300, 1e4])
def test_moments_equal_quadrature(kappa):
    angles, offsets = np.linspace(-np.pi, np.pi, 20_000, endpoint=False), np.arange(-8, 32)
    weights = np.exp(kappa * (np.cos(angles - 2.9) - 1))
    expected = np.exp(-1j * np.outer(offsets, angles)) @ weights / weights.sum()
    mean, variance = steering_moments(np.array([kappa * np.exp(2.9j)]), offsets)
    assert_allclose(mean[0], expected, atol=1e-7)
    assert_allclose(variance[0], 1 - abs(expected) ** 2, atol=1e-7)


@pytest.mark.parametrize("kappa", [1e9, 1e14, 1e25])
def test_variances_keep_their_digits_at_huge_concentrations(kappa):
    variance = steering_moments(np.array([kappa + 0j]), np.arange(8))[1]
    assert_allclose(variance[0], np.arange(8) ** 2 / kappa, rtol=1e-6)


@pytest.mark.parametrize(
    ("eta", "mean", "kappa"),
    [(COHERENT, 0.7, 1400.50), ([3 + 1j, -2 + 4j, -5 - 1j, 1 - 2j], 1.1341785, 93.876)],
)
def test_the_reduction_matches_a_published_implementation(eta, mean, kappa):
    """That one inverts A by the approximation of Best and Fisher, so the last digits differ."""
    reduced = reduce_product(np.array(eta))
    assert np.angle(reduced) == pytest.approx(mean, abs=1e-5)
    assert abs(reduced) == pytest.approx(kappa, rel=2e-4)


def test_the_reduction_has_no_trouble_at_the_edges():
    assert np.angle(reduce_product(np.append(COHERENT[:-1], 0))) == pytest.approx(0.7)
    assert_allclose(reduce_product(1e16 * COHERENT), 1400e16 * np.exp(0.7j))
    assert reduce_product(np.array([2 - 3j, 0, 0])) == 2 - 3j
    assert reduce_product(np.zeros(4, complex)) == 0


def test_the_reduction_equals_its_transcription():
    rows = 8 * complex_normal(np.random.default_rng(1), 40, 5)
    expected = [literal_turbo.reduce_product(dict(enumerate(row, 1))) for row in rows]
    assert_allclose(reduce_product(rows), expected, rtol=1e-6)
