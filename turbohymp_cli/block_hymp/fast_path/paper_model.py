"""Block-HyMP's iteration in the paper's model: matrix AMP, with Newton steps on the positions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from turbohymp_cli.block_hymp.fast_path.iteration import (
    FULL_STEPS,
    Progress,
    ShrinkingReach,
    Step,
    iterate,
)
from turbohymp_cli.block_hymp.fast_path.matrix_amp import Belief, MatrixAmp, free_energy
from turbohymp_cli.block_hymp.fast_path.unitary import UnitaryAmp
from turbohymp_cli.block_hymp.search.labels import match_to_priors
from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.options import BlockOptions
from turbohymp_cli.inference.priors import ScaledPathPrior, logistic, logit, path_prior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.small_algebra import invert
from turbohymp_cli.inference.stochastic_ml import CovarianceFit, Likelihood
from turbohymp_cli.model.arrays import Array, required
from turbohymp_cli.model.capture import Estimate, copy_with
from turbohymp_cli.model.findings import ABSENT
from turbohymp_cli.model.geometry import block_diagonal, diagonal_blocks

_TIME_TO_SETTLE = 20
"""Gains that still move by their own deviation after this many full steps are oscillating."""
_RESTLESS = 0.1
"""A squared change that, after that time, makes a misfit."""
_FOR_RIVALS = 0.04
"""The tolerance at which rival solutions are compared."""
_SETTLING = 0.25
"""A squared change from which on the positions' deviations can be trusted."""
_BRAKE, _HARDEST_BRAKE = 0.85, 0.6
"""The steps shrink by the first factor whenever the change grows, down to the second."""
_LISTED = 0.9
"""The prior probability that a listed target is there."""


@dataclass(frozen=True)
class Solution:
    """Where the iteration has ended from one start."""

    estimate: Estimate
    belief: Belief
    rivals: tuple[tuple[float, Array], ...] = ()
    """The other solutions: by how many nats each is worse, and its positions."""
    start: CovarianceFit | None = None
    tolerance: float = math.inf


def best_solution(
    problem: Problem,
    starts: list[CovarianceFit],
    options: BlockOptions,
    solved: Solution | None = None,
) -> Solution:
    """Refines each start, unless `solved` has done so. The least Bethe free energy wins."""
    solutions: list[Solution] = []
    starts = starts[: options.starts]
    if len(starts) > 1:  # What is left of the gains' change is worth nats in the free energy.
        options = options.model_copy(update={"tolerance": min(options.tolerance, _FOR_RIVALS)})
    for start in starts:
        if solved and solved.start is start and solved.tolerance <= options.tolerance:
            solutions.append(solved)
            continue
        solution = _refine(problem, start, options, options.damping, solutions)
        if any(solution is each for each in solutions):
            continue
        steps = solution.estimate.details["iterations"] * options.damping
        if not solution.belief.change <= 1 and steps >= _TIME_TO_SETTLE:
            solution = _refine(problem, start, options, options.damping / 2)
        solutions.append(solution)
    if len(solutions) > 1:
        costs = [cost(problem, solution) for solution in solutions]
        best = solutions[int(np.argmin(costs))]
        pairs = zip(costs, solutions, strict=True)
        rivals = [
            (c - min(costs), required(s.estimate.positions)) for c, s in pairs if s is not best
        ]
        return replace(best, rivals=tuple(rivals))
    return solutions[0]


def cost(problem: Problem, solution: Solution) -> float:
    """The negative log-posterior of the positions, up to a constant."""
    distances = problem.prior_distances(required(solution.estimate.positions))
    return free_energy(problem, solution.belief) + distances.sum() / 2


class PaperModel:
    """The paper's channel as a `ChannelModel`. It keeps the last belief and covariance."""

    def __init__(self, problem: Problem, start: CovarianceFit, damping: float) -> None:
        self._problem, self._least_damping = problem, min(damping, _HARDEST_BRAKE)
        self.prior = (
            ScaledPathPrior(problem)
            if problem.variances is not None and problem.capture.path_variances is None
            else path_prior(problem, problem.linearise(start.positions)[0])
        )
        method = MatrixAmp if problem.pilots.row_powers is None else UnitaryAmp
        self._amp = method(problem, self.prior, np.exp(start.log_powers), damping, skip_silent=True)
        self._precision = block_diagonal(problem.prior_precisions)

    def update(self, targets: Array) -> Step:
        """One iteration of matrix AMP, and the Newton step on all positions (M, 2)."""
        frequencies, gradients = self._problem.linearise(targets)
        self.belief = belief = self._amp.update(frequencies)
        offsets = (targets - self._problem.prior_means).ravel()
        step, information, self.covariance, length = _newton(
            gradients, belief.gradient, belief.information, self._precision, offsets
        )
        return Step(step.reshape(-1, 2), length, belief.change, information)

    def is_at(self, progress: Progress, solution: Solution) -> bool:
        """Whether the gains have begun to settle, with all targets as the solution has them."""
        if not self.belief.change < _SETTLING:
            return False
        offset = (progress.targets - solution.estimate.positions).ravel()
        return bool(offset @ np.linalg.solve(self.covariance, offset) < 1)

    def advance(self, share: float) -> None:
        """This model has no parameter of its own."""

    def slow_down(self) -> None:
        """Damps AMP more strongly."""
        self._amp.damping = max(_BRAKE * self._amp.damping, self._least_damping)


def _refine(
    problem: Problem,
    start: CovarianceFit,
    options: BlockOptions,
    damping: float,
    earlier: Sequence[Solution] = (),
) -> Solution:
    """Iterates from one start, to convergence or the limit, or until it meets an `earlier` end."""
    model = PaperModel(problem, start, damping)

    def output(progress: Progress) -> Estimate:
        belief, rows = model.belief, model.belief.rows
        restless = belief.change > max(_RESTLESS, options.tolerance**2)
        details = {"iterations": progress.iterations, "converged": progress.converged}
        if restless and progress.iterations * damping >= _TIME_TO_SETTLE:
            details["diverged"] = True
        covariance = model.covariance
        if problem.variances is None:
            # Learned variances tell less than known ones, but no less than the sample covariances.
            covariance = (covariance + start.covariance) / 2
        return problem.estimate(
            progress.targets,
            rows.gains,
            belief.frequencies,  # The gains belong to the angles before the last step.
            position_covariances=diagonal_blocks(covariance),
            activity_scores=rows.log_odds,
            active=rows.log_odds >= logit(options.threshold),
            existence=existence(rows.path_evidence, rows.active, problem),
            details=details | model.prior.learned,
        )

    # Steps are measured before damping. A full one overshoots, so it is up to twice the error that
    # is left; a damped one does not.
    tolerance, history = options.tolerance * (1 + damping) / 2, []
    run = iterate(model, start.positions, ShrinkingReach(start.positions.size), tolerance)
    for progress in islice(run, options.iterations or math.ceil(FULL_STEPS / damping)):
        if options.history:
            history.append(output(progress))
        if progress.converged:
            break
        for solution in earlier:
            if solution.estimate.details["converged"] and model.is_at(progress, solution):
                return solution
    estimate = replace(output(progress), history=tuple(history))
    return Solution(estimate, model.belief, start=start, tolerance=options.tolerance)


def drop_absent_targets(problem: Problem, estimate: Estimate, options: BlockOptions) -> Estimate:
    """Listed targets that are not there keep their priors, and no longer claim any signal."""
    capture, existence = problem.capture, np.asarray(estimate.existence)
    absent = existence < ABSENT
    if absent.any() and problem.variances is not None and estimate.position_covariances is not None:
        variances = problem.variances * ~absent[:, None] / problem.scale**2
        fewer = Problem(copy_with(capture, path_variances=variances.mT), options.precision)
        positions = np.where(
            absent[:, None], required(capture.prior_means), required(estimate.positions)
        )
        fit = Likelihood(fewer).anneal(positions, first_snr=np.inf)
        again = best_solution(fewer, [replace(fit, positions=positions)], options).estimate
        estimate = replace(
            again, existence=np.where(absent, existence, np.asarray(again.existence))
        )
    return match_to_priors(capture, estimate)


def existence(path_evidence: Array | None, active: Array, problem: Problem) -> Array:
    """Each target's probability of being there, from the evidence (Q, M, K) of its paths.

    Without the target, a user's likelihood changes by the factor 1 − π + π exp(−Σ_q evidence).
    Learned variances can shrink to nothing at no cost, so each of them is charged one nat.
    """
    assert path_evidence is not None
    ratios = np.exp(np.clip(-path_evidence.sum(axis=0), -200, 200))
    evidence = -np.log(1 - active + active * ratios).sum(axis=1)
    stated = problem.capture.path_variances is not None
    charge = 0 if stated else problem.stations + logit(_LISTED)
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
