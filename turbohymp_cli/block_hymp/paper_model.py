"""Block-HyMP's iteration in the paper's model: matrix AMP, with Newton steps on the positions."""

import math
from dataclasses import dataclass, replace

import numpy as np

from turbohymp_cli.amp.matrix_amp import Belief, MatrixAmp, free_energy
from turbohymp_cli.amp.priors import logistic, logit, path_prior
from turbohymp_cli.amp.unitary import UnitaryAmp
from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.options import BlockOptions
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.small_algebra import invert
from turbohymp_cli.localization.stochastic_ml import CovarianceFit
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Estimate
from turbohymp_cli.model.geometry import block_diagonal, diagonal_blocks

_LONGEST_STEP = 2.0
"""In posterior deviations. The gains are fitted to the old angles and must be able to follow."""
FULL_STEPS = 60
"""The iterations that an undamped run may take, unless told."""
_TIME_TO_SETTLE = 20
"""Gains that still move by their own deviation after this many full steps are oscillating."""
_RESTLESS = 0.1
"""A squared change that, after that time, makes a misfit."""
_FOR_RIVALS = 0.04
_BRAKE, _HARDEST_BRAKE = 0.85, 0.6
"""The steps shrink by the first factor whenever the change grows, down to the second."""
_LISTED = 0.9
"""The prior probability that a listed target is there."""


@dataclass(frozen=True)
class Solution:
    estimate: Estimate
    belief: Belief
    rivals: tuple[tuple[float, Array], ...] = ()
    """The other solutions: by how many nats each is worse, and its positions."""
    start: CovarianceFit | None = None


def best_solution(problem: Problem, starts: list[CovarianceFit], options: BlockOptions) -> Solution:
    """Refines each start. The least Bethe free energy wins."""
    solutions, starts = [], starts[: options.starts]
    if len(starts) > 1:  # What is left of the gains' change is worth nats in the free energy.
        options = options.model_copy(update={"tolerance": min(options.tolerance, _FOR_RIVALS)})
    for start in starts:
        solution = _refine(problem, start, options, options.damping)
        steps = solution.estimate.details["iterations"] * options.damping
        if not solution.belief.change <= 1 and steps >= _TIME_TO_SETTLE:
            solution = _refine(problem, start, options, options.damping / 2)
        solutions.append(solution)
    if len(solutions) > 1:
        costs = [cost(problem, solution) for solution in solutions]
        best = solutions[int(np.argmin(costs))]
        pairs = zip(costs, solutions, strict=True)
        rivals = [(c - min(costs), s.estimate.positions) for c, s in pairs if s is not best]
        return replace(best, rivals=tuple(rivals))
    return solutions[0]


def cost(problem: Problem, solution: Solution) -> float:
    """The negative log-posterior of the positions, up to a constant."""
    distances = problem.prior_distances(solution.estimate.positions)
    return free_energy(problem, solution.belief) + distances.sum() / 2


def _refine(
    problem: Problem, start: CovarianceFit, options: BlockOptions, damping: float
) -> Solution:
    """Alternates one iteration of matrix AMP with one Newton step on all positions."""
    positions = start.positions
    prior = path_prior(problem, problem.linearise(positions)[0])
    method = MatrixAmp if problem.pilots.row_powers is None else UnitaryAmp
    amp = method(problem, prior, np.exp(start.log_powers), damping)
    precision = block_diagonal(problem.prior_precisions)

    def output(converged: bool) -> Estimate:
        restless = count * damping >= _TIME_TO_SETTLE and belief.change > max(
            _RESTLESS, options.tolerance**2
        )
        unrest = {"diverged": True} if restless else {}
        # Learned variances tell less than known ones, but no less than the sample covariances.
        spread = (
            covariance if problem.variances is not None else (covariance + start.covariance) / 2
        )
        return problem.estimate(
            positions,
            belief.rows.gains,
            belief.frequencies,  # The gains belong to the angles before the last step.
            position_covariances=diagonal_blocks(spread),
            activity_scores=belief.rows.log_odds,
            active=belief.rows.log_odds >= logit(options.threshold),
            existence=existence(belief.rows.path_evidence, belief.rows.active, problem),
            details={"iterations": count, "converged": converged} | unrest | prior.learned,
        )

    # Steps are measured before damping. A full one overshoots, so it is up to twice the error that
    # is left; a damped one does not.
    tolerance, history = options.tolerance * (1 + damping) / 2, []
    reach, previous, change = _LONGEST_STEP, np.zeros(positions.size), np.inf
    for count in range(1, (options.iterations or math.ceil(FULL_STEPS / damping)) + 1):
        frequencies, gradients = problem.linearise(positions)
        belief = amp.update(frequencies)
        offsets = (positions - problem.prior_means).ravel()
        step, information, covariance, length = _newton(
            gradients, belief.gradient, belief.information, precision, offsets
        )
        taken, undone = step / max(1.0, length / reach), information @ previous
        if taken @ undone < -0.5 * previous @ undone:
            reach = min(reach, length) / 2  # The step undoes the last one: they overshoot.
            taken = step * reach / length
        positions, previous = positions + taken.reshape(-1, 2), taken
        converged = bool(length < tolerance and belief.change < tolerance**2)
        if belief.change > change and count > 2:
            amp.damping = max(_BRAKE * amp.damping, min(damping, _HARDEST_BRAKE))
        change = belief.change
        if options.history:
            history.append(output(converged))
        if converged:
            break
    return Solution(replace(output(converged), history=tuple(history)), belief, start=start)


def existence(path_evidence: Array | None, active: Array, problem: Problem) -> Array:
    """Each target's probability of being there, from the evidence (Q, M, K) of its paths.

    Without the target, a user's likelihood changes by the factor 1 − π + π exp(−Σ_q evidence).
    Learned variances can shrink to nothing at no cost, so each of them is charged one nat.
    """
    assert path_evidence is not None
    ratios = np.exp(np.clip(-path_evidence.sum(axis=0), -200, 200))
    evidence = -np.log(1 - active + active * ratios).sum(axis=1)
    charge = 0 if problem.variances is not None else problem.stations + logit(_LISTED)
    return logistic(logit(_LISTED) + evidence - charge)


@kernel
def _newton(
    gradients: Array, slopes: Array, informations: Array, precision: Array, offsets: Array
) -> tuple[Array, Array, Array, float]:
    """Each BS's slope g and information J on Δ, through G = ∂Δ/∂p and with the prior's C⁻¹:

        H = Σ_q GᵀJG + C⁻¹        step = H⁻¹ (Σ_q Gᵀg − C⁻¹(p − μ))

    Returns the step, H, H⁻¹, and the step's length in posterior deviations per coordinate.
    """
    size = len(offsets)
    information, slope, step = precision.copy(), np.zeros(size), np.zeros(size)
    for i in range(size):
        for j in range(size):
            slope[i] -= precision[i, j] * offsets[j]
        for q in range(len(slopes)):
            chain = gradients[q, i // 2, i % 2]
            slope[i] += slopes[q, i // 2] * chain
            for j in range(size):
                entry = informations[q, i // 2, j // 2]
                information[i, j] += chain * entry * gradients[q, j // 2, j % 2]
    covariance, squared_length = information.copy(), 0.0
    invert(covariance)
    for i in range(size):
        for j in range(size):
            step[i] += covariance[i, j] * slope[j]
        squared_length += step[i] * slope[i]
    return step, information, covariance, math.sqrt(abs(squared_length) / size)
