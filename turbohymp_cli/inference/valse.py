"""Multi-snapshot VALSE (Badiu, Hansen and Fleury, 2017) at each BS, joined by the position priors.

The weights W = FY enter only through FR̂Fᴴ, so an iteration costs the same for any L.
"""

import numpy as np

from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import Likelihood
from turbohymp_cli.inference.subspace import POWER_FLOOR, fit_powers, scan
from turbohymp_cli.inference.triangulation import Fusion
from turbohymp_cli.inference.von_mises import fold_orders, reduce_product, steering_moments
from turbohymp_cli.model.arrays import Array, adjoint, diagonal


def valse(problem: Problem, iterations: int, tolerance: float) -> Fusion:
    """Starts from the priors and, if that differs, from a search. The more likely result wins."""
    priors = Fusion(problem.geometry, problem.prior_means, problem.prior_precisions).first_angles
    fusion = _iterate(problem, np.angle(priors), iterations, tolerance)
    found = _first_angles(problem, priors)
    miss = np.angle(np.exp(1j * (found - problem.geometry.frequencies(fusion.positions))))
    if np.abs(miss).max() < np.pi / problem.antennas:
        return fusion

    def cost(rival: Fusion) -> float:
        powers = fit_powers(problem, problem.geometry.frequencies(rival.positions))
        return Likelihood(problem).at(rival.positions, np.log(powers), np.ones(1)).cost

    return min(fusion, _iterate(problem, found, iterations, tolerance), key=cost)


def _iterate(problem: Problem, start: Array, iterations: int, tolerance: float) -> Fusion:
    """From the angles `start`, until no position moves by more than `tolerance` metres."""
    fusion = Fusion(problem.geometry, problem.prior_means, problem.prior_precisions)
    bearings = np.zeros((problem.stations, problem.targets), complex)
    priors = fusion.first_angles
    responses = steering_moments(abs(priors) * np.exp(1j * start), problem.offsets)[0].mT.copy()
    powers = fit_powers(problem, start)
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


def _first_angles(problem: Problem, priors: Array) -> Array:
    """VALSE's noncoherent start: each Δ (Q, M) in turn, from its prior and what the others leave.

    A prior that is narrow against the beam cannot lead onto a sidelobe, and keeps its mean.
    """
    angles, deviations = np.angle(priors), abs(priors) ** -0.5
    steps, rows = np.linspace(-4.5, 4.5, 91), np.arange(problem.stations)
    wide = 3 * deviations > np.pi / problem.antennas
    for m in [m for m in range(problem.targets) if wide[:, m].any()] * 2:
        grid = np.angle(priors[:, m, None]) + deviations[:, m, None] * steps
        gains = scan(problem, angles, fit_powers(problem, angles), m, grid)[0]
        best = grid[rows, (gains - steps**2 / 2).argmax(axis=1)]
        angles[:, m] = np.where(wide[:, m], best, angles[:, m])
    return angles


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
