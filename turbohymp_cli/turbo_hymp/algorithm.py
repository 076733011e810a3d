"""Algorithm 1 of Gao et al., Turbo-HyMP. docs/explanation/turbo-hymp.md has the departures."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from turbohymp_cli.amp.gamp import SETTLED_GAINS, Adce, runs_away
from turbohymp_cli.amp.priors import logit, path_prior
from turbohymp_cli.inference.convergence import describe_ending
from turbohymp_cli.inference.options import TurboOptions
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.localization.stochastic_ml import fit_positions
from turbohymp_cli.localization.triangulation import Fusion
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.geometry import diagonal_blocks
from turbohymp_cli.turbo_hymp.as_printed import PrintedFusion, RestartedAdce
from turbohymp_cli.turbo_hymp.drift import Drift
from turbohymp_cli.turbo_hymp.output import Weighing
from turbohymp_cli.turbo_hymp.signals import SignalSolver
from turbohymp_cli.turbo_hymp.tl_module import Localization


@dataclass(frozen=True)
class Iteration:
    """The two modules after an outer iteration, and the variance of the message c → u."""

    localization: Localization
    adce: Adce
    variance: Array
    positions: Array
    covariances: Array
    """With `positions`, the belief of the messages, from the last sound iteration."""
    weighing: Weighing | None
    """What makes the output of that belief, unless it is to stand as it is."""
    warming_up: bool = False
    """Whether the angles were held. Such an iteration is part of the start."""
    converged: bool = False


def iterate(problem: Problem, options: TurboOptions) -> Iterator[Iteration]:
    """Runs the outer loop until its stopping rule holds."""
    return (state for state in all_iterations(problem, options) if not state.warming_up)


def all_iterations(problem: Problem, options: TurboOptions) -> Iterator[Iteration]:
    """Those of the warm-up, then those of the outer loop. At least one is of the outer loop."""
    localization, adce, weighing = _start(problem, options)
    fusion = localization.fusion
    solver = SignalSolver(problem, localization.angles, damped=options.damping < 1)

    def localize(hold_angles: bool) -> tuple[Array, Array]:
        """The TL module: from the message u → c to the message c → u."""
        if not options.solve_signals:
            return localization.update(*adce.message, options.inner_iterations, hold_angles)
        signals = solver.solve(*adce.message)
        if hold_angles:
            return solver.damped(*signals.to_adce)
        localization.start_signals(solver.responses, signals.mean, signals.edge_variance)
        message = localization.update(*adce.message, options.inner_iterations)
        solver.turn(localization.angles)
        return solver.damped(*message)

    positions, covariances = fusion.positions, fusion.covariances
    for _ in range(options.warm_up):
        mean, variance = localize(hold_angles=True)
        adce.update(mean, variance)
        yield Iteration(
            localization, adce, variance, positions, covariances, weighing, warming_up=True
        )
        if adce.change < SETTLED_GAINS or adce.diverged:
            break

    # Solved signals give the angles a full step. Passed ones give them only the damped share.
    tolerance = options.tolerance * (1 if options.solve_signals else options.damping)
    drift = Drift(options.damping)
    for count in range(options.iterations):
        mean, variance = localize(hold_angles=False)
        moved = np.sqrt(np.sum((fusion.positions - positions) ** 2) / problem.targets)
        if runs_away(adce.message[0], problem.samples) or not np.isfinite(moved):
            adce.diverged = True
        if not adce.diverged:
            adce.update(mean, variance, options.gamp_iterations, options.gamp_tolerance)
            positions, covariances = fusion.positions, fusion.covariances
        # A damped GAMP may be short of iterations, and its slow progress must not pass for rest.
        settled = adce.change < SETTLED_GAINS or options.gamp_damping == 1
        short_step = count > 0 and moved < tolerance
        at_rest = options.drift > 0 and drift.measure(positions, covariances) < options.drift
        converged = (short_step or at_rest) and settled
        yield Iteration(
            localization, adce, variance, positions, covariances, weighing, converged=converged
        )
        if converged or adce.diverged:
            return


def _start(problem: Problem, options: TurboOptions) -> tuple[Localization, Adce, Weighing | None]:
    """Line 1."""
    positions, ellipses = problem.prior_means, None
    if "covariances" in (options.start, options.ellipses):
        fit = fit_positions(problem)[0]
        ellipses = diagonal_blocks(fit.covariance)
        positions = fit.positions if options.start == "covariances" else positions
    prior = path_prior(problem, problem.geometry.frequencies(positions))
    module = RestartedAdce if options.restart_gamp else Adce
    adce = module(problem.pilots, prior, options.gamp_damping, options.scalar_variances)
    fusion = PrintedFusion if options.fusion == "printed" else Fusion
    per_edge = options.reduction == "per-edge"
    localization = Localization(problem, adce.message[1], options.damping, per_edge, fusion)
    if ellipses is not None and options.start == "covariances":
        localization.start_at(positions, ellipses)
    if ellipses is None or options.ellipses == "messages":
        return localization, adce, None
    fitted = options.start == "covariances"
    return localization, adce, Weighing(positions, ellipses, problem.prior_precisions, fitted)


def turbo_hymp(capture: Capture, options: TurboOptions) -> Estimate:
    """The estimate after the outer loop has stopped (lines 24 to 27)."""
    problem = Problem(capture, options.precision, options.centre_phase)

    def output(state: Iteration, count: int) -> Estimate:
        adce = state.adce
        ending = {"iterations": count} | describe_ending(state.converged, adce.diverged)
        positions, covariances = state.positions, state.covariances
        frequencies = problem.geometry.frequencies(positions)  # The gains belong to these.
        if state.weighing:
            positions, covariances = state.weighing.applied(positions), state.weighing.covariances
        return problem.estimate(
            positions,
            adce.gains,
            frequencies,
            position_covariances=covariances,
            activity_scores=adce.log_odds,
            active=adce.log_odds >= logit(options.threshold),
            details=ending | adce.activity.prior.learned,
        )

    history = []
    for count, state in enumerate(iterate(problem, options), start=1):
        if options.history:
            history.append(output(state, count))
    return replace(output(state, count), history=tuple(history))
