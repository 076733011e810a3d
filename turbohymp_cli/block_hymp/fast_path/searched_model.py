"""Block-HyMP in the paper's channel model, with the targets that a search finds."""

import numpy as np

from turbohymp_cli.block_hymp.fast_path.paper_model import best_solution, cost
from turbohymp_cli.block_hymp.search.budget import search_budget
from turbohymp_cli.block_hymp.search.evidence_map import area_of, threshold
from turbohymp_cli.block_hymp.search.labels import Hypothesis, match_to_priors, propose_hypotheses
from turbohymp_cli.block_hymp.search.moves import power_prior_cost
from turbohymp_cli.block_hymp.search.scatterers import (
    check_scatterers,
    check_search,
    merge_extended_targets,
)
from turbohymp_cli.inference.options import BlockOptions
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import CovarianceFit
from turbohymp_cli.model.arrays import required
from turbohymp_cli.model.capture import Capture, Estimate, copy_with, remark
from turbohymp_cli.model.findings import EXISTS

_FOR_A_MISFIT = 15
"""The iterations that a set of targets gets if the arrays will not confirm it."""


@search_budget()
def search_targets(
    capture: Capture, start: CovarianceFit | None, options: BlockOptions
) -> Estimate:
    """The targets that a search finds, as the capture lists them."""
    return present_scene(capture, *find_scene(capture, start, options))


def present_scene(capture: Capture, problem: Problem, whole: Estimate) -> Estimate:
    """From an estimate with all scatterers as targets, with the findings that doubt them."""
    there = np.asarray(whole.existence) >= EXISTS
    estimate = merge_extended_targets(capture, match_to_priors(capture, whole))
    return remark(
        estimate,
        *check_scatterers(problem, required(whole.positions), there, capture.sizes["M"]),
        *check_search(problem, capture, estimate),
    )


@search_budget()
def find_scene(
    capture: Capture, start: CovarianceFit | None, options: BlockOptions
) -> tuple[Problem, Estimate]:
    """The covariances propose sets of targets, and the pilots choose among them.

    A user near a target is strong over it at every BS. The learned prior of the paths knows that,
    so the free energy favours the set whose bearings belong together.
    """
    area = area_of(capture)
    problem = Problem(copy_with(capture, prior_means=None, path_variances=None), options.precision)
    if capture.sizes["M"]:
        problem = problem.with_priors(
            required(capture.prior_means), required(capture.prior_covariances)
        )
    proposals = propose_hypotheses(problem, area, start)[: options.starts]
    fewest = min(each.problem.targets for each in proposals)
    if fewest > max(problem.antennas - 2, problem.targets + 1):  # No array confirms so many.
        brief = {"iterations": options.iterations or _FOR_A_MISFIT}
        proposals, options = proposals[:1], options.model_copy(update=brief)
    price = threshold(problem.stations, problem.antennas)
    ranked = [_refine(hypothesis, options, price) for hypothesis in proposals]
    return problem, min(ranked, key=lambda each: each[0])[1]


def _refine(hypothesis: Hypothesis, options: BlockOptions, price: float) -> tuple[float, Estimate]:
    problem = hypothesis.problem
    if not problem.targets:
        return float(np.vdot(problem.samples, problem.samples).real), nothing_found(problem)
    solution = best_solution(problem, [hypothesis.fit], options)
    total = cost(problem, solution) + price * problem.targets
    return total + power_prior_cost(problem, hypothesis.fit), solution.estimate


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
