import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import complex_normal, frame, tiny_frame

from turbohymp_cli.inference import entrywise
from turbohymp_cli.inference.problem import Problem, signal_ranks
from turbohymp_cli.inference.small_algebra import decay, inner, invert, logarithm, product, unitary
from turbohymp_cli.inference.stochastic_ml import Likelihood
from turbohymp_cli.inference.subspace import fit_powers, scan, solve_covariance


def test_exp_and_log_equal_numpys():
    values = np.geomspace(1e-290, 1e290, 2001)
    assert_allclose(numba.vectorize(lambda x: logarithm(x))(values), np.log(values), atol=1e-11)
    values = np.linspace(0, 64, 2001)
    assert_allclose(numba.vectorize(lambda x: decay(x))(values), np.exp(-values), rtol=4e-9)


def test_the_inverse_and_the_basis_equal_lapacks():
    a = complex_normal(np.random.default_rng(0), 6, 3)
    matrix = a @ a.conj().T + np.eye(6)
    inverse = matrix.copy()
    assert invert(inverse) == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-12)
    for columns in (a, a[:, [0, 0, 1]].copy()):
        basis = unitary(columns)
        assert_allclose(basis.conj().T @ basis, np.eye(6), atol=1e-12)
        assert_allclose(basis[:, 3:].conj().T @ columns, 0, atol=1e-12)


def test_the_first_stage_has_its_dense_cost_and_covariance():
    problem = Problem(tiny_frame(station_heights=[10, 0, 5, 20]).capture)
    positions, logs = problem.prior_means + 0.3, np.linspace(-1, 1, 8).reshape(4, 2)
    fit = Likelihood(problem, logs).at(positions, logs, np.ones(1))
    a = problem.steering(problem.geometry.frequencies(positions))
    model = (a * np.exp(logs)[:, None]) @ a.conj().mT + np.eye(6)
    traces = np.trace(np.linalg.solve(model, problem.covariance), axis1=1, axis2=2).real
    cost = 24 * (np.linalg.slogdet(model)[1] + traces).sum()
    assert fit.cost == pytest.approx(cost + problem.prior_distances(positions).sum() / 2)
    assert_allclose(fit.covariance, np.linalg.inv(fit.information)[:4, :4], atol=1e-10)


def test_the_rank_counts_sources_and_not_noise():
    generator = np.random.default_rng(0)
    y = complex_normal(generator, 500, 8, 100)
    assert signal_ranks(y @ y.conj().mT / 100, 100).mean() < 0.01
    y += complex_normal(generator, 500, 8, 2) @ complex_normal(generator, 500, 2, 100)
    assert np.mean(signal_ranks(y @ y.conj().mT / 100, 100) == 2) > 0.98


def test_the_compiled_bearings_are_the_geometrys():
    drawn = frame(station_heights=[0, 8, 15, 3], array_orientation_deg=[0, 20, 90, -45])
    places = np.vstack([drawn.truth.positions, drawn.capture.base_stations[:1]])
    pairs = Problem(drawn.capture).linearise(places), drawn.capture.geometry.linearise(places)
    for compiled, plain in zip(*pairs, strict=True):
        np.testing.assert_allclose(compiled, plain, atol=1e-12)


def test_the_entrywise_steps_are_numpys():
    generator = np.random.default_rng(0)
    a, b = complex_normal(generator, 2, 3, 4), complex_normal(generator, 4, 3, 2).T
    factors, kept = generator.random((2, 3, 1)), a.copy()
    np.testing.assert_allclose(entrywise.plus_scaled(a, factors, b), a + factors * b)
    np.testing.assert_allclose(entrywise.damp(a, b, 0.3), 0.7 * a + 0.3 * b)
    np.testing.assert_allclose(entrywise.energies(b), abs(b) ** 2)
    np.testing.assert_array_equal(a, kept)


@pytest.mark.parametrize("rows", [3, 40])
def test_small_and_large_products_equal_numpys(rows):
    generator = np.random.default_rng(0)
    left, right = complex_normal(generator, rows, rows), complex_normal(generator, rows, 4)
    assert_allclose(product(left, right), left @ right)
    assert_allclose(inner(left, right), left.conj().T @ right)


@pytest.mark.parametrize("power", [10, 70])
def test_the_scan_equals_its_dense_form(power):
    problem = Problem(frame(power_dbm=power).capture)
    angles = problem.geometry.frequencies(problem.prior_means)
    powers, grid = fit_powers(problem, angles), np.linspace(-3, 3, 200)[None]
    beams = problem.steering(grid)
    filters = solve_covariance(problem.steering(angles), powers * [0, 1, 1], beams)
    found = np.vecdot(filters, problem.covariance @ filters, axis=1).real
    x = np.maximum(found / np.vecdot(filters, beams, axis=1).real, 1)
    gains = scan(problem, angles, powers, 0, grid)[0]
    assert_allclose(gains, problem.length * (x - 1 - np.log(x)), rtol=1e-4, atol=1e-4)


def test_an_annealing_that_meets_an_earlier_one_ends_where_it_would_alone():
    problem = Problem(frame(power_dbm=30).capture)
    shared = Likelihood(problem)
    first, second = (shared.anneal(problem.prior_means + shift, 1.0) for shift in (0, 0.3))
    assert second is first
    assert first.distance(Likelihood(problem).anneal(problem.prior_means + 0.3, 1.0)) < 0.5
