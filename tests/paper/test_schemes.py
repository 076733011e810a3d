from itertools import permutations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import complex_normal, frame, judged, tiny_frame

import turbohymp_cli as hymp
from turbohymp_cli.inference.pilot_matrix import PilotMatrix
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.paper.association import assign, locate, search_box
from turbohymp_cli.paper.sparse_recovery import soft_amp
from turbohymp_cli.paper.spectrum import Grid, learn_spectrum, music, settled_spectrum
from turbohymp_cli.simulation.metrics.scores import score

BENCHMARKS = ["amp-music", "music-amp", "music-gamp", "valse-gamp", "sbl", "ml-gamp", "mmv-amp"]


def test_music_has_its_asymptotic_variances():
    """The values are those that the tests of doatools.py give for this set-up."""
    generator, angles = np.random.default_rng(0), np.linspace(-np.pi / 3, np.pi / 4, 4)
    a = np.exp(-1j * np.pi * np.outer(np.arange(12), np.sin(angles))) * np.sqrt([1, 2, 3, 2])
    y = a @ complex_normal(generator, 1500, 4, 100) + complex_normal(generator, 1500, 12, 100)
    found = np.sort(music(y @ y.conj().mT / 100, 4, Grid(10_000, 12, np.pi)), axis=1)
    variances = np.mean((np.arcsin(found / np.pi) - angles) ** 2, axis=0)
    assert_allclose(variances, [1.585e-5, 2.312e-6, 1.303e-6, 3.850e-6], rtol=0.12)


def test_too_few_peaks_are_repeated():
    grid = Grid(100, 4, np.pi)
    assert_allclose(grid.peaks(np.cos(grid.frequencies - 1)[None], 3), [[1, 1, 1]], atol=0.04)


def test_one_em_step_of_sbl_equals_the_dense_formula():
    y, grid = 3 * complex_normal(np.random.default_rng(0), 5, 30), Grid(16, 5, np.pi)
    a, covariance = np.exp(-1j * np.outer(np.arange(5), grid.frequencies)), y @ y.conj().T / 30
    start = learn_spectrum(covariance[None], grid, 0, True)[0]
    posterior = np.linalg.inv(a.conj().T @ a + np.diag(1 / start))
    expected = np.mean(abs(posterior @ a.conj().T @ y) ** 2, axis=1) + posterior.diagonal().real
    assert_allclose(learn_spectrum(covariance[None], grid, 1, True)[0], expected)


def test_sbl_parts_two_sources_in_one_beam():
    angles, grid = np.array([0.3, 0.45]), Grid(720, 8, np.pi)
    a = np.exp(-1j * np.outer(np.arange(8), angles))
    covariance = (2 * a @ a.conj().T + np.eye(8))[None]
    powers, converged = settled_spectrum(covariance, grid, 3000, False, 1e-5)
    assert converged
    assert_allclose(np.sort(grid.sources(powers, 2)[0]), angles, atol=0.01)


def test_the_printed_valse_ends_where_ours_does():
    capture = frame(power_dbm=20, array_orientation_deg=[0, 0, 90, 90]).capture
    ours, printed = (hymp.estimate(capture, "valse-gamp", variant=v) for v in ("best", "paper"))
    assert (
        printed.details["converged"] and printed.details["iterations"] > ours.details["iterations"]
    )
    assert_allclose(printed.positions, ours.positions, atol=0.02)


def test_soft_amp_keeps_its_false_alarm_rate():
    """Only with the right Onsager term is a silent user's statistic Gaussian, of known size."""
    generator = np.random.default_rng(0)
    pilots = PilotMatrix(complex_normal(generator, 600, 2000), single=False)
    active = np.arange(2000) < 200
    gains = 5 * complex_normal(generator, 2, 2, 2000) * active
    samples = pilots.mix(gains) + complex_normal(generator, 2, 2, 600)
    detected = soft_amp(pilots, samples, 1.0, 60, 0.9).detected(0.1)
    assert detected[active].mean() > 0.97
    assert detected[~active].mean() == pytest.approx(0.1, abs=0.025)


@pytest.mark.parametrize(("targets", "stations"), [(1, 3), (2, 4), (3, 3), (3, 4), (4, 3)])
def test_association_equals_brute_force(targets, stations):
    choices = np.array(list(product(range(targets), repeat=stations)))
    for costs in np.random.default_rng(0).exponential(size=(15, *[targets] * stations)):
        orders = product(permutations(range(targets)), repeat=stations - 1)
        best = min(costs[range(targets), *order].sum() for order in orders)
        picked = assign(costs.ravel(), choices)
        assert costs.ravel()[picked].sum() == pytest.approx(best)
        assert (np.arange(targets) == np.sort(choices[picked], axis=0).T).all()


@pytest.mark.parametrize("outlier_scale", [0, 0.03])
@pytest.mark.parametrize(
    "system",
    [
        {"targets": 6},
        {"target_covariance": [[25, 0], [0, 25]]},
        {"base_stations": [[50, 0], [50, 100]], "targets": 1},
        {"station_heights": [25, 10, 30, 18], "target_height": 2},
    ],
    ids=["six targets", "wide priors", "a mirror image", "masts"],
)
def test_exact_bearings_in_any_order_give_the_targets(system, outlier_scale):
    drawn = tiny_frame(**system)
    problem = Problem(drawn.capture)
    bearings = problem.geometry.frequencies(drawn.truth.positions)
    shuffled = np.random.default_rng(0).permuted(bearings, axis=1)
    assert_allclose(locate(problem, shuffled, outlier_scale), drawn.truth.positions, atol=0.01)


def test_a_grids_rounding_does_not_pick_the_mirror_image(monkeypatch):
    # On the line between the first two BSs, only a fraction of a step tells x from 100 − x.
    on_the_line = {"target_covariance": [np.eye(2), np.diag([1, 0.01]), np.eye(2)]}
    frames = [frame(trial, power_dbm=p, **on_the_line) for trial in range(20) for p in (25, 40)]

    def worst():
        return max(
            abs(judged(f.capture, "sbl").positions - f.truth.positions).max() for f in frames
        )

    assert worst() < 2
    monkeypatch.setattr("turbohymp_cli.paper.association._TIE_BREAK", 1e-6)
    assert worst() > 50


@pytest.mark.parametrize("targets", [2, 3, 5])
def test_the_integer_program_agrees_with_the_branching(targets, monkeypatch):
    choices = np.array(list(product(range(targets), repeat=3)))
    costs = np.random.default_rng(1).exponential(size=(8, len(choices)))
    branched = [row[assign(row, choices)].sum() for row in costs]
    monkeypatch.setattr("turbohymp_cli.paper.association._BRANCHES", 0)
    assert_allclose([row[assign(row, choices)].sum() for row in costs], branched)


def test_senseless_bearings_give_positions_inside_the_search_box():
    problem = Problem(tiny_frame().capture)
    low, high = search_box(problem)
    for bearings in np.random.default_rng(0).uniform(-np.pi, np.pi, (20, 4, 2)):
        positions = locate(problem, bearings, 0)
        assert np.all((low <= positions) & (positions <= high))


@pytest.mark.parametrize("name", BENCHMARKS)
def test_no_benchmark_is_broken(name):
    frames = [frame(trial, antennas=16, power_dbm=30) for trial in range(10)]
    scores = [score(hymp.estimate(f.capture, name), f.truth) for f in frames]
    for metric, limit in {"rmse": 0.3**2, "p_error": 0.05, "nmse": 0.05, "p_md": 0.05}.items():
        assert np.mean([row[metric] for row in scores]) < limit


def test_valse_does_not_lock_onto_another_target_or_a_sidelobe():
    frames = (frame(trial, 7, antennas=16, power_dbm=30) for trial in range(170))
    for drawn in frames:
        found = judged(drawn.capture, "valse-gamp").positions
        assert_allclose(found, drawn.truth.positions, atol=0.2)
