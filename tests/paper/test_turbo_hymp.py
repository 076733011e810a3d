import numpy as np
import pytest
from literal_turbo import LiteralTurbo
from numpy.testing import assert_allclose
from printed_algorithm import algorithm_1
from scipy.special import expit
from support import ON_TWO_RAYS, SECOND_DEPLOYMENT, complex_normal, frame, judged

import turbohymp_cli as hymp
from turbohymp_cli.inference.options import TurboOptions
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.paper import as_printed
from turbohymp_cli.paper.departures.output import Weighing
from turbohymp_cli.paper.departures.signals import SignalSolver
from turbohymp_cli.paper.drift import Drift
from turbohymp_cli.paper.tl_module import Localization
from turbohymp_cli.simulation.metrics.scores import score


def mean_score(metric, name, frames, **options):
    return np.mean(
        [score(hymp.estimate(f.capture, name, **options), f.truth)[metric] for f in frames]
    )


@pytest.mark.parametrize(
    ("system", "rounds"),
    [
        ({"targets": 3, "antennas": 5}, 3),
        # After more rounds, Gauss–Newton has blown up the last digit of the samples to metres.
        (
            {
                "targets": 4,
                "antennas": 7,
                "base_stations": [[-20, 20], [-20, 80], [120, 20], [120, 80]],
            },
            2,
        ),
    ],
)
def test_the_paper_variant_equals_the_printed_algorithm(system, rounds):
    c = frame(**system, users=9, pilot_length=6, activity_probability=0.4, power_dbm=27).capture
    positions, covariances, activity, channels = algorithm_1(
        *(c.pilots, c.received.transpose(1, 2, 0), c.prior_means, c.prior_covariances),
        *(c.base_stations, c.noise_variance[0], c.path_variances.transpose(1, 2, 0)),
        *(c.activity_probability, c.path_probability),
        **{"outer": rounds, "inner": rounds, "gamp_steps": 4, "newton": 10},
    )
    counts = {"iterations": rounds, "inner_iterations": rounds, "gamp_iterations": 4}
    exact = {"tolerance": 0, "gamp_tolerance": 0, "precision": "double"}
    fast = hymp.estimate(c, "turbo-hymp", variant="paper", **counts, **exact)
    assert abs(fast.positions - c.prior_means).max() > 0.05
    assert_allclose(fast.positions, positions, rtol=0, atol=1e-5)
    assert_allclose(fast.position_covariances, covariances, rtol=0, atol=1e-5)
    assert_allclose(expit(fast.activity_scores), activity, rtol=0, atol=1e-5)
    assert_allclose(fast.channels.swapaxes(0, 1), channels, rtol=0, atol=1e-5 * abs(channels).max())


def test_an_option_that_is_given_holds_in_the_paper_variant():
    options = TurboOptions(variant=" Paper", damping=0.5)
    assert (options.damping, options.gamp_damping, options.start) == (0.5, 1, "priors")
    assert TurboOptions(**options.model_dump()) == options


def test_the_solved_signals_are_where_the_passes_end():
    problem = Problem(frame(users=40, pilot_length=12, targets=4, power_dbm=25).capture)
    generator, shape = np.random.default_rng(0), (4, 4, 12)
    mean, variance = complex_normal(generator, *shape), generator.uniform(0.1, 2, shape)
    module = Localization(problem, variance, 0.4, per_edge=False)
    module.start_at(problem.prior_means, np.tile(1e-12 * np.eye(2), (4, 1, 1)))
    solver = SignalSolver(problem, module.angles)
    signals = solver.solve(mean, variance)
    passed = module.update(mean, variance, 3000, hold_angles=True)
    module.start_signals(solver.responses, signals.mean, signals.edge_variance)
    restarted = module.update(mean, variance, 1, hold_angles=True)
    for found in (signals.to_adce, restarted):
        assert_allclose(found[0], passed[0], atol=5e-3)
        assert_allclose(found[1], passed[1], rtol=5e-3)


def test_from_the_priors_the_output_is_the_product_of_two_gaussians():
    mean, meeting = np.array([[3.0, 4]]), np.array([[4.0, 2]])
    prior, information = np.diag([1.0, 4]), np.array([[2.0, -1], [-1, 3]])
    covariance = np.linalg.inv(prior + information)
    found = Weighing(mean, covariance[None], prior[None]).applied(meeting)
    assert_allclose(found[0], covariance @ (prior @ mean[0] + information @ meeting[0]))


def test_a_move_far_outside_the_ellipse_of_a_fitted_start_is_not_believed():
    start, covariances = np.zeros((2, 2)), np.tile(0.01 * np.eye(2), (2, 1, 1))
    weighing = Weighing(start, covariances, 0 * covariances, fitted=True)
    found = weighing.applied(np.array([[0.01, 0], [0, 1]]))
    assert_allclose(found, [[0.01 / 1.005, 0], [0, 1 / 51]])


def test_the_rmse_falls_with_the_power_and_the_ellipses_cover():
    errors = []
    for power in (10, 20, 30, 40):
        frames = [frame(trial, power_dbm=power) for trial in range(20)]
        errors.append(np.sqrt(mean_score("rmse", "turbo-hymp", frames)))
        assert mean_score("coverage", "turbo-hymp", frames) > 0.8
    assert np.all(np.array(errors[1:]) < 0.7 * np.array(errors[:-1]))
    assert errors[-1] < 0.08


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("turbo-hymp", "damping"),
        ("turbo-hymp", "gamp_damping"),
        ("music-amp", "amp_damping"),
        ("music-gamp", "gamp_damping"),
        ("sbl", "gamp_damping"),
        ("mmv-amp", "gamp_damping"),
    ],
)
def test_damping_does_not_stop_an_estimator_early(name, option):
    frames = [frame(trial, users=100, pilot_length=50, power_dbm=20) for trial in range(6)]
    usual, damped = (mean_score("nmse", name, frames, **given) for given in ({}, {option: 0.1}))
    assert 10 * np.log10(damped / usual) < 0.2


@pytest.mark.parametrize(
    ("reduction", "centre", "damping"),
    [
        ("per-edge", False, 1),
        ("per-edge", True, 0.5),
        ("shared", True, 0.5),
        ("shared", False, 0.7),
    ],
)
def test_the_fast_path_equals_the_literal_transcription(reduction, centre, damping):
    sizes = {"users": 9, "pilot_length": 6, "antennas": 4, "targets": 2}
    stations = [[0, 50], [100, 50], [50, 0]]
    capture = frame(**sizes, base_stations=stations, activity_probability=0.4, power_dbm=27).capture
    counts = {"iterations": 3, "inner_iterations": 2, "warm_up": 2}
    literal = LiteralTurbo(capture, damping, damping, reduction == "per-edge", 2 * centre)
    positions, covariances, activity, channels = literal.run(**counts)
    options = {"damping": damping, "gamp_damping": damping, "tolerance": 0, "precision": "double"}
    options |= {"start": "priors", "solve_signals": False, "ellipses": "messages"}
    options |= {"gamp_iterations": 1, "scalar_variances": False}
    fast = hymp.estimate(
        capture, "turbo-hymp", reduction=reduction, centre_phase=centre, **counts, **options
    )
    assert abs(fast.positions - capture.prior_means).max() > 0.05
    assert_allclose(fast.positions, positions, rtol=0, atol=1e-4)
    assert_allclose(fast.position_covariances, covariances, rtol=0, atol=1e-4)
    assert_allclose(expit(fast.activity_scores), activity, rtol=0, atol=1e-4)
    assert_allclose(fast.channels, channels, rtol=0, atol=1e-4 * abs(channels).max())


def test_the_stopping_rule_and_the_threshold_act():
    capture = frame().capture
    full = hymp.estimate(capture, "turbo-hymp", tolerance=0, iterations=25, history=True)
    early = hymp.estimate(capture, "turbo-hymp", tolerance=0.5, threshold=0.99)
    count = early.details["iterations"]
    assert len(full.history) == full.details["iterations"] == 25 > 15 > count
    assert early.details["converged"] and not full.details["converged"]
    assert_allclose(early.positions, full.history[count - 1].positions)
    assert np.array_equal(early.active, expit(early.activity_scores) >= 0.99)


def test_no_trial_diverges_in_the_second_deployment():
    for trial in range(40):
        drawn = frame(trial, base_stations=SECOND_DEPLOYMENT, path_probability=1)
        assert score(hymp.estimate(drawn.capture, "turbo-hymp"), drawn.truth)["nmse"] < 0.1


def test_many_targets_in_one_beam_do_not_make_it_diverge():
    for trial in range(5):
        drawn = frame(trial, antennas=32, targets=6, target_means=ON_TWO_RAYS)
        assert score(judged(drawn.capture, "turbo-hymp"), drawn.truth)["nmse"] < 0.2
    for trial in range(6, 11):
        drawn = frame(trial, seed=102, antennas=32, targets=10, target_means="random")
        assert score(judged(drawn.capture, "turbo-hymp"), drawn.truth)["nmse"] < 0.2


@pytest.mark.parametrize("system", [{"pilot_length": 250}, {"targets": 6}])
def test_no_target_is_dragged_away_by_a_neighbour(system):
    for drawn in (frame(trial, seed=1, **system) for trial in range(120, 150)):
        assert score(judged(drawn.capture, "turbo-hymp"), drawn.truth)["rmse"] < 1.6**2


DAMPED = {"variant": "paper", "reduction": "shared", "damping": 0.25, "gamp_iterations": 50}


def test_creeping_is_a_drift_and_hopping_between_two_points_is_not():
    covariances = 0.02**2 * np.eye(2)[None]
    creeping, hopping = Drift(damping=0.5), Drift(damping=0.5)
    creeps = [creeping.measure(np.array([[0.001 * i, 0]]), covariances) for i in range(9)]
    hops = [hopping.measure(np.array([[0.01 * (i % 2), 0]]), covariances) for i in range(9)]
    assert creeps == pytest.approx([np.inf] * 6 + [0.05] * 3)
    assert hops[6:] == [0, 0, 0]


def test_the_stop_on_drift_ends_near_the_fixed_point_where_a_short_step_does_not():
    capture = frame(users=100, pilot_length=60, power_dbm=38).capture  # Targets share beams.
    stops = {"tolerance": 0}, {"tolerance": 0, "drift": 0.005}, {"tolerance": 0.01}
    rest, drift, step = (
        judged(capture, "turbo-hymp", **DAMPED, iterations=900, **s) for s in stops
    )
    assert drift.details["converged"] and step.details["converged"]
    assert abs(drift.positions - rest.positions).max() < 0.02
    assert abs(step.positions - rest.positions).max() > 0.1


@pytest.mark.parametrize("ruled_out", [as_printed._RULED_OUT, 5.0])
def test_leaving_out_users_who_are_ruled_out_changes_no_estimate(ruled_out, monkeypatch):
    """At log-odds of 5, active users are left out too, and those runs must be redone."""
    capture = frame(power_dbm=35, target_means=[[29, 90], [90, 48], [61, 6]]).capture
    outcomes, run_among = [], as_printed.RestartedAdce._run_among

    def noting(*arguments):
        outcomes.append(run_among(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(as_printed.RestartedAdce, "_run_among", noting)
    estimates = []
    for limit in (-np.inf, ruled_out):
        monkeypatch.setattr(as_printed, "_RULED_OUT", limit)
        estimates.append(judged(capture, "turbo-hymp", **DAMPED, iterations=25, tolerance=0))
    everyone, fewer = estimates
    assert len(outcomes) > 10 and all(outcomes) == (ruled_out < 0)
    assert_allclose(fewer.positions, everyone.positions, rtol=0, atol=1e-3)
    assert_allclose(fewer.channels, everyone.channels, atol=1e-4 * abs(everyone.channels).max())
    assert_allclose(fewer.activity_scores, everyone.activity_scores, rtol=1e-3, atol=0.01)
