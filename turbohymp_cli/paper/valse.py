"""Multi-snapshot VALSE (Badiu, Hansen and Fleury, 2017) at each BS, joined by the position priors.

The weights W = FY enter only through FR̂Fᴴ, so an iteration costs the same for any L.
"""

from typing import NamedTuple

import numpy as np

from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import fit_positions
from turbohymp_cli.inference.subspace import POWER_FLOOR, fit_powers
from turbohymp_cli.inference.triangulation import Fusion
from turbohymp_cli.model.arrays import Array, adjoint, diagonal
from turbohymp_cli.paper.von_mises import fold_orders, reduce_product, steering_moments


class Located(NamedTuple):
    """The positions that VALSE has found, and how it ended."""

    fusion: Fusion
    iterations: int
    converged: bool


def valse(problem: Problem, iterations: int, tolerance: float) -> Fusion:
    """`run_valse` at its best."""
    return run_valse(problem, iterations, tolerance, from_priors=False, gate=True).fusion


def run_valse(
    problem: Problem, iterations: int, tolerance: float, from_priors: bool, gate: bool
) -> Located:
    """Iterates until the positions move by less than `tolerance` metres, as a root mean square.

    It starts where Turbo-HyMP does, at the best fit to the covariances, or else at the priors.
    With `gate`, a bearing that its prior rules out is left out.
    """
    fusion = Fusion(problem.geometry, problem.prior_means, problem.prior_precisions)
    beliefs = priors = fusion.first_angles
    if from_priors:
        powers = fit_powers(problem, np.angle(priors))
    else:
        fit = fit_positions(problem)[0]
        fusion.positions, powers = fit.positions, np.exp(fit.log_powers)
        # Just a point: VALSE would take the spread of a fit's angles for power left unexplained.
        beliefs = 1e12 * np.exp(1j * problem.geometry.frequencies(fit.positions))
    responses = steering_moments(beliefs, problem.offsets)[0].mT.copy()
    bearings = np.zeros((problem.stations, problem.targets), complex)
    for count in range(1, iterations + 1):
        for m in range(problem.targets):
            eta, powers = angle_likelihood(problem, responses, powers, m)
            found = reduce_product(fold_orders(eta.conj(), problem.reference))
            bearings[:, m] = found * fusion.admits(found, m) if gate else found
            responses[..., m] = steering_moments(priors[:, m] + bearings[:, m], problem.offsets)[0]
        before = fusion.positions
        priors = fusion.update(bearings)
        if count > 1 and np.sum((fusion.positions - before) ** 2) < problem.targets * tolerance**2:
            return Located(fusion, count, True)
    return Located(fusion, iterations, False)


def angle_likelihood(
    problem: Problem, responses: Array, powers: Array, target: int
) -> tuple[Array, Array]:
    """One target's η (Q, N), whose log-likelihood is Re ηᴴa(Δ), and the new weight variances τ."""
    own = np.arange(problem.targets)
    precision = adjoint(responses) @ responses
    precision[:, own, own] = problem.antennas + 1 / powers
    covariance = np.linalg.inv(precision)
    filters = covariance @ adjoint(responses)
    cross = problem.covariance @ adjoint(filters)
    second = filters @ cross + covariance
    powers = np.maximum(diagonal(second), POWER_FLOOR)
    second[:, target, target] = 0
    return 2 * problem.length * (cross - responses @ second)[..., target], powers
