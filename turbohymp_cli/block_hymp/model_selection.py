"""What `block-hymp` tries where the paper's model does not explain a capture, or has no priors.

There are two remedies: other targets than the listed ones (`search`), and a wider channel model
(`propagation`). The first that passes its fit check wins. If neither does, the misfit stays.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from turbohymp_cli.block_hymp.paper_model import best_solution, cost
from turbohymp_cli.block_hymp.wide_model import wide_estimate
from turbohymp_cli.channel_learning.check import has_direct
from turbohymp_cli.fit import dead_antennas
from turbohymp_cli.fit.check import as_unexplained, attach_verdict, with_findings
from turbohymp_cli.fit.scatterers import (
    check_missing_targets,
    check_scatterers,
    merge_extended_targets,
)
from turbohymp_cli.inference.options import BlockOptions
from turbohymp_cli.inference.problem import Problem, signal_ranks
from turbohymp_cli.localization.stochastic_ml import CovarianceFit, Likelihood
from turbohymp_cli.model.capture import Capture, Estimate, copy_with
from turbohymp_cli.search.evidence_map import area_of, threshold
from turbohymp_cli.search.labels import Hypothesis, match_to_priors, propose_hypotheses
from turbohymp_cli.search.moves import power_prior_cost

_ABSENT = 0.1
"""Below this existence, a listed target's stated path variances would do harm."""


def adapted(
    capture: Capture,
    problem: Problem,
    start: CovarianceFit | None,
    options: BlockOptions,
    plain: Callable[[], Estimate],
) -> Estimate:
    """`plain` gives the estimate in the paper's model, with its verdict."""
    alive = dead_antennas.alive_antennas(capture)
    widen = partial(wide_estimate, capture, problem, alive, options)
    search = partial(search_targets, capture, start, options) if start else plain
    ranks = signal_ranks(problem.covariance, problem.length)
    if not alive.all() or _is_filled(problem):
        remedies: list[Callable[[], Estimate | None]] = [widen]
    elif (start and ranks.max() <= problem.targets) or np.median(ranks) > 0.55 * problem.antennas:
        remedies = [widen, search]
    else:
        remedies = [search, widen]
    attempts = []
    for remedy in remedies:
        estimate = None
        with suppress(np.linalg.LinAlgError, ArithmeticError):  # A remedy may diverge on a mistake.
            estimate = remedy()
        if estimate is None:
            continue
        # Antenna errors add no source, but scatterers beside the true ones can mimic them.
        sources = len(estimate.positions) + len(estimate.other_positions)
        mimicry = remedy is search and sources > ranks.max()
        if has_direct(estimate.fit.effects) or not (estimate.fit.unexplained or mimicry):
            return estimate
        attempts.append(estimate)
    if attempts:
        return min(attempts, key=lambda each: (each.fit.unexplained, len(each.fit.findings)))
    if alive.all():
        return plain()
    return with_findings(plain(), dead_antennas.finding(alive), ok=False)


def _is_filled(problem: Problem) -> bool:
    """Whether most BSs have signal in every dimension, which no few targets would give."""
    smallest = np.linalg.eigvalsh(problem.covariance)[:, 0]
    stated = problem.capture.noise_variance is not None
    return bool(stated and np.median(smallest) > 1 and problem.antennas > problem.targets + 1)


def without_priors(capture: Capture, problem: Problem, options: BlockOptions) -> Estimate:
    """For a capture that has no priors, or that lists no target."""
    if options.adapt:
        return adapted(
            capture, problem, None, options, cache(partial(search_targets, capture, None, options))
        )
    return (
        search_targets(capture, None, options)
        if capture.prior_means is None
        else nothing_found(problem)
    )


def search_targets(
    capture: Capture, start: CovarianceFit | None, options: BlockOptions
) -> Estimate:
    """The covariances propose sets of targets, and the pilots choose among them.

    A user near a target is strong over it at every BS. The learned prior of the paths knows that,
    so the free energy favours the set whose bearings belong together.
    """
    area = area_of(capture)
    problem = Problem(copy_with(capture, prior_means=None, path_variances=None), options.precision)
    if capture.sizes["M"]:
        problem = problem.with_priors(capture.prior_means, capture.prior_covariances)
    proposals = propose_hypotheses(problem, area, start)[: options.starts]
    price = threshold(problem.stations, problem.antennas)
    ranked = [_refined(scene, options, price) for scene in proposals]
    whole = min(ranked, key=lambda each: each[0])[1]
    there = np.asarray(whole.existence) >= 0.5
    estimate = merge_extended_targets(
        capture, attach_verdict(capture, match_to_priors(capture, whole))
    )
    found = [
        *check_scatterers(problem, whole.positions, there, capture.sizes["M"]),
        *check_missing_targets(capture, estimate),
    ]
    return as_unexplained(estimate, *found)


def drop_absent_targets(problem: Problem, estimate: Estimate, options: BlockOptions) -> Estimate:
    """Listed targets that are not there keep their priors, and no longer claim any signal."""
    capture, existence = problem.capture, np.asarray(estimate.existence)
    absent = existence < _ABSENT
    if absent.any() and problem.variances is not None and estimate.position_covariances is not None:
        variances = problem.variances * ~absent[:, None] / problem.scale**2
        fewer = Problem(copy_with(capture, path_variances=variances.mT), options.precision)
        positions = np.where(absent[:, None], capture.prior_means, estimate.positions)
        fit = Likelihood(fewer).anneal(positions, first_snr=np.inf)
        again = best_solution(fewer, [replace(fit, positions=positions)], options).estimate
        estimate = replace(
            again, existence=np.where(absent, existence, np.asarray(again.existence))
        )
    return match_to_priors(capture, estimate)


def _refined(scene: Hypothesis, options: BlockOptions, price: float) -> tuple[float, Estimate]:
    problem = scene.problem
    if not problem.targets:
        return float(np.vdot(problem.samples, problem.samples).real), nothing_found(problem)
    solution = best_solution(problem, [scene.fit], options)
    return cost(problem, solution) + price * problem.targets + power_prior_cost(
        problem, scene.fit
    ), solution.estimate


def nothing_found(problem: Problem) -> Estimate:
    """With no target, the paper's model has no path, and so no evidence on any user."""
    return problem.estimate(
        np.zeros((0, 2)),
        np.zeros((problem.stations, 0, problem.users), complex),
        position_covariances=np.zeros((0, 2, 2)),
        existence=np.zeros(0),
        activity_scores=np.zeros(problem.users),
        active=np.zeros(problem.users, bool),
        details={"iterations": 0, "converged": True},
    )
