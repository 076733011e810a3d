"""Block-HyMP: joint estimation with matrix-valued messages. docs/block-hymp.md derives it."""

from dataclasses import dataclass, replace

import numpy as np

from turbohymp_cli.estimators.options import BlockOptions
from turbohymp_cli.inference.matrix_amp import Belief, MatrixAmp, free_energy
from turbohymp_cli.inference.priors import logit, path_prior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import Fit, fit_positions
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.geometry import block_diagonal, diagonal_blocks, position_information

_LONGEST_STEP = 2.0
"""In posterior deviations. The gains are fitted to the old angles and must be able to follow."""
_TIME_TO_SETTLE = 20
"""Gains that still move by their own deviation after this many iterations are oscillating."""


@dataclass(frozen=True)
class _Solution:
    estimate: Estimate
    belief: Belief


def block_hymp(capture: Capture, options: BlockOptions) -> Estimate:
    problem = Problem(capture, options.precision)
    starts = fit_positions(problem)[: options.starts]
    solutions = []
    for start in starts:
        solution = _refine(problem, start, options, options.damping)
        if solution.belief.change > 1 and options.iterations >= _TIME_TO_SETTLE:
            solution = _refine(problem, start, options, options.damping / 2)
        solutions.append(solution)
    if len(solutions) > 1:
        solutions.sort(
            key=lambda solution: (
                free_energy(problem, solution.belief)
                + problem.prior_distances(solution.estimate.positions).sum() / 2
            )
        )
    return solutions[0].estimate


def _refine(problem: Problem, start: Fit, options: BlockOptions, damping: float) -> _Solution:
    """Alternates one iteration of matrix AMP with one Newton step on all positions."""
    positions = start.positions
    prior = path_prior(problem, problem.geometry.frequencies(positions))
    amp = MatrixAmp(problem, prior, np.exp(start.log_powers), damping)
    precision = block_diagonal(problem.prior_precisions)

    def output(belief: Belief, information: Array, count: int) -> Estimate:
        return problem.estimate(
            positions,
            belief.rows.gains,
            belief.frequencies,  # The gains belong to the angles before the last step.
            position_covariances=diagonal_blocks(np.linalg.inv(information)),
            activity_scores=belief.rows.log_odds,
            active=belief.rows.log_odds >= logit(options.threshold),
            details={"iterations": count} | prior.learned,
        )

    history = []
    reach, previous = _LONGEST_STEP, np.zeros(positions.size)
    for count in range(1, options.iterations + 1):
        frequencies, gradients = problem.geometry.linearise(positions)
        belief = amp.update(frequencies)
        information = position_information(gradients, belief.information) + precision
        slope = np.einsum("qm,qmi->mi", belief.gradient, gradients).ravel()
        slope -= precision @ (positions - problem.prior_means).ravel()
        step = np.linalg.solve(information, slope)
        length = np.sqrt(abs(step @ slope) / len(step))
        taken = step / max(1.0, length / reach)
        if taken @ information @ previous < -0.5 * previous @ information @ previous:
            reach = min(reach, length) / 2  # The step undoes the last one: they overshoot.
            taken = step * reach / length
        positions, previous = positions + taken.reshape(-1, 2), taken
        if options.history:
            history.append(output(belief, information, count))
        if length < options.tolerance and belief.change < options.tolerance**2:
            break
    return _Solution(replace(output(belief, information, count), history=tuple(history)), belief)
