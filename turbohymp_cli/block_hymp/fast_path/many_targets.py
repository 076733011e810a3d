"""Block-HyMP among many targets, where the best fits to the covariances may all be wrong."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from turbohymp_cli.block_hymp.fast_path.paper_model import Solution, best_solution, cost
from turbohymp_cli.inference.options import BlockOptions
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import CovarianceFit, Likelihood, relabellings
from turbohymp_cli.inference.triangulation import Fusion
from turbohymp_cli.model.arrays import Array, power, required
from turbohymp_cli.model.capture import Estimate

_ROUNDS = 3
_CLEAR_GAIN = 5.0
"""In nats. Two runs that end in the same optimum differ by up to this."""
_TEMPERATURE = 2.0
"""For that reason, a rival's loss counts as this many times smaller."""
_UNLIKELY_LABELS = 24.0
"""By this much, a swap of labels may raise the squared distances from the priors."""


def solve_many_targets(
    problem: Problem, starts: list[CovarianceFit], options: BlockOptions
) -> Solution:
    """The best of twice as many starts. Then its beams change targets, as long as that gains."""
    options = options.model_copy(update={"starts": 2 * options.starts})
    solution = best_solution(problem, starts, options)
    for _ in range(_ROUNDS):
        fit = reassign_beams(problem, solution.estimate)
        if fit is None or (solution.start and fit.distance(solution.start) < 1):
            break
        other = best_solution(problem, [fit], options)
        if not cost(problem, other) < cost(problem, solution) - _CLEAR_GAIN:
            break
        solution = other
    return _among_labels(problem, solution, options)


def _among_labels(problem: Problem, solution: Solution, options: BlockOptions) -> Solution:
    """Tries the winner with the other labels that the priors allow, which no start may have had."""
    start = solution.start
    assert start is not None
    limit = problem.prior_distances(start.positions).sum() + _UNLIKELY_LABELS
    others = [Likelihood(problem).descend(*each) for each in relabellings(problem, start, limit)]
    if not others:
        return solution
    starts = [start, *sorted(others, key=lambda fit: fit.cost)]
    best = best_solution(problem, starts, options, solution)
    return replace(best, rivals=tuple((loss / _TEMPERATURE, at) for loss, at in best.rivals))


_DEVIATION = 0.05
"""Of a bearing that has changed hands, in beamwidths: it was fitted beside other neighbours."""


def reassign_beams(problem: Problem, estimate: Estimate) -> CovarianceFit | None:
    """The fit that gives each BS's beams to the targets that they belong to, if that is new."""
    if problem.variances is None or estimate.path_gains is None:
        return None
    active = np.asarray(estimate.active)
    energies = power(estimate.path_gains.mT * problem.scale)[..., active]
    beams = owned_beams(energies, problem.variances[..., active], 1 / problem.antennas)
    if (beams == np.arange(problem.targets)).all():
        return None
    bearings = np.take_along_axis(
        problem.geometry.frequencies(required(estimate.positions)), beams, axis=1
    )
    fusion = Fusion(problem.geometry, problem.prior_means, problem.prior_precisions)
    fusion.update(np.exp(1j * bearings) * (_DEVIATION * 2 * np.pi / problem.antennas) ** -2)
    powers = np.take_along_axis(energies.sum(axis=-1), beams, axis=1) / problem.length
    return Likelihood(problem).descend(fusion.positions, np.log(powers + 1e-3))


def owned_beams(energies: Array, variances: Array, noise: float) -> Array:
    """Each target's beam (Q, M), from the users' |b̂|² in the beams and σ² over the targets.

    It maximises Σ_k log(CN(b̂; 0, σ² + noise) + CN(b̂; 0, noise)), since a path may be blocked.
    """
    spread, energies = variances[:, :, None] + noise, energies[:, None]
    scores = np.logaddexp(-energies / spread - np.log(spread / noise), -energies / noise)
    return np.array([linear_sum_assignment(each, maximize=True)[1] for each in scores.sum(axis=-1)])
