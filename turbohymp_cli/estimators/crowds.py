"""Block-HyMP among many targets, where the best fits to the covariances may all be wrong."""

from dataclasses import replace

from turbohymp_cli.estimators.block_refinement import Solution, best_solution, cost
from turbohymp_cli.estimators.options import BlockOptions
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import Fit, Likelihood, relabellings
from turbohymp_cli.search.reassignment import reassigned

_ROUNDS = 3
_CLEAR_GAIN = 5.0
"""In nats. Two runs that end in the same optimum differ by up to this."""
_TEMPERATURE = 2.0
"""For that reason, a rival's loss counts as this many times smaller."""
_UNLIKELY_LABELS = 24.0
"""By this much, a swap of labels may raise the squared distances from the priors."""


def untangled(problem: Problem, starts: list[Fit], options: BlockOptions) -> Solution:
    """The best of twice as many starts. Then its beams change targets, as long as that gains."""
    options = options.model_copy(update={"starts": 2 * options.starts})
    solution = best_solution(problem, starts, options)
    for _ in range(_ROUNDS):
        if (fit := reassigned(problem, solution.estimate)) is None:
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
    best = best_solution(problem, [start, *sorted(others, key=lambda fit: fit.cost)], options)
    return replace(best, rivals=tuple((loss / _TEMPERATURE, at) for loss, at in best.rivals))
