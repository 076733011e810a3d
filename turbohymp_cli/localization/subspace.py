"""The model R = A diag(t) Aᴴ + I of one BS's samples, for known angles."""

import numpy as np

from turbohymp_cli.inference.problem import Problem, signal_ranks
from turbohymp_cli.model.arrays import Array, adjoint, diagonal

POWER_FLOOR = 1e-6


def solve_covariance(responses: Array, covariance: Array, columns: Array) -> Array:
    """R⁻¹·columns, where R = A·covariance·Aᴴ + I and `covariance` is (Q, M, M) or its diagonal."""
    weighted = responses * covariance[:, None] if covariance.ndim == 2 else responses @ covariance
    return np.linalg.solve(weighted @ adjoint(responses) + np.eye(responses.shape[1]), columns)


def excess_power(problem: Problem) -> Array:
    """The power per antenna above the noise, shared evenly by the targets, (Q, M)."""
    excess = diagonal(problem.covariance).mean(axis=1) - 1
    smallest = 1 / np.sqrt(problem.length * problem.antennas)  # The spread of that mean.
    return np.outer(
        np.maximum(excess, smallest), np.ones(problem.targets) / max(problem.targets, 1)
    )


def is_heard(problem: Problem, frequencies: Array) -> bool:
    """Whether any BS has an eigenvalue that stands out, or all together more power in the beams."""
    if signal_ranks(problem.covariance, problem.length).any():
        return True
    inside = np.linalg.qr(problem.steering(frequencies))[0]
    levels = diagonal(adjoint(inside) @ problem.covariance @ inside)
    outside = problem.stations * max(problem.antennas - problem.targets, 1)
    deviation = np.sqrt((1 / max(levels.size, 1) + 1 / outside) / problem.length)
    return bool(levels.size and np.log(levels.mean()) > 4 * deviation)


def fit_powers(problem: Problem, frequencies: Array, iterations: int = 10) -> Array:
    """The maximum-likelihood powers t (Q, M), by MacKay's fixed point."""
    responses, powers = problem.steering(frequencies), excess_power(problem)
    for _ in range(iterations):
        filters = solve_covariance(responses, powers, responses)
        found = diagonal(adjoint(filters) @ problem.covariance @ filters)
        powers = np.maximum(powers * found / diagonal(adjoint(filters) @ responses), POWER_FLOOR)
    return powers


def scan(
    problem: Problem, frequencies: Array, powers: Array, target: int, grid: Array
) -> tuple[Array, Array]:
    """The log-likelihood that one target adds at each Δ of `grid` (Q, G), and its power there.

    With the other targets fixed, the best power gains L(x − 1 − log x), where x is the power that
    the whitened beam finds over the power that it expects.
    """
    others = powers * (np.arange(powers.shape[1]) != target)
    beams = problem.steering(grid)
    filters = (
        solve_covariance(problem.steering(frequencies), others, np.eye(problem.antennas)) @ beams
    )
    expected = (filters.conj() * beams).real.sum(axis=1)
    found = (filters.conj() * (problem.covariance @ filters)).real.sum(axis=1)
    x = np.maximum(found / expected, 1)
    return problem.length * (x - 1 - np.log(x)), np.maximum(x - 1, 0.1) / expected


def separate(problem: Problem, frequencies: Array) -> tuple[Array, Array]:
    """The LMMSE estimate of C (Q, M, L) without its bias, and its error variance (Q, M, 1).

    Without the bias it is a noisy measurement of C, which is what a sparse solver expects.
    """
    responses, powers = problem.steering(frequencies), fit_powers(problem, frequencies)
    filters = adjoint(solve_covariance(responses, powers, responses))
    gains = diagonal(filters @ responses)[..., None]
    variances = np.maximum(1 / gains - powers[..., None], 1 / problem.antennas)
    return filters @ problem.samples / gains, variances
