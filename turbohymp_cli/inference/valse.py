"""Multi-snapshot VALSE (Badiu, Hansen and Fleury, 2017) at each BS, joined by the position priors.

The weights W = FY enter only through FR̂Fᴴ, so an iteration costs the same for any L.
"""

import numpy as np

from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.subspace import POWER_FLOOR, fit_powers
from turbohymp_cli.inference.triangulation import Fusion
from turbohymp_cli.inference.von_mises import fold_orders, reduce_product, steering_moments
from turbohymp_cli.model.arrays import Array, adjoint, diagonal


def valse(problem: Problem, iterations: int, tolerance: float) -> Fusion:
    """Iterates until no position moves by more than `tolerance` metres."""
    fusion = Fusion(problem.geometry, problem.prior_means, problem.prior_precisions)
    bearings = np.zeros((problem.stations, problem.targets), complex)
    priors = fusion.first_angles
    responses = steering_moments(priors, problem.offsets)[0].mT.copy()
    powers = fit_powers(problem, np.angle(priors))
    for _ in range(iterations):
        for m in range(problem.targets):
            eta, powers = angle_likelihood(problem, responses, powers, m)
            found = reduce_product(fold_orders(eta.conj(), problem.reference))
            bearings[:, m] = found * fusion.admits(found, m)
            responses[..., m] = steering_moments(priors[:, m] + bearings[:, m], problem.offsets)[0]
        before = fusion.positions
        priors = fusion.update(bearings)
        if np.abs(fusion.positions - before).max() <= tolerance:
            break
    return fusion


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
