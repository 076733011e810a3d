"""The model R = A diag(t) Aᴴ + I of one BS's samples, for known angles."""

import numpy as np

from turbohymp_cli.inference.problem import Problem, signal_ranks
from turbohymp_cli.model.arrays import Array, adjoint, diagonal

POWER_FLOOR = 1e-6
_ROUNDING = 1e-13
"""What rounding leaves of a beam that R⁻¹ cancels."""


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
    inverse = solve_covariance(problem.steering(frequencies), others, np.eye(problem.antennas))
    forms = np.stack([inverse, adjoint(inverse) @ problem.covariance @ inverse])
    if problem.whitener is not None:
        forms = adjoint(problem.whitener) @ forms @ problem.whitener
    expected, found = np.maximum(_in_beams(forms + adjoint(forms), grid) / 2, _ROUNDING)
    x = np.maximum(found / expected, 1)
    return problem.length * (x - 1 - np.log(x)), np.maximum(x - 1, 0.1) / expected


def _in_beams(matrices: Array, grid: Array) -> Array:
    """aᴴHa (..., Q, G) for Hermitian H (..., Q, N, N) and the beams a at Δ (Q, G).

    That is c₀ + 2 Re Σ_d c_d e^(−jdΔ), where c_d is the sum of H's d-th upper diagonal.
    """
    turns, total = np.exp(-1j * grid), np.zeros(1)
    for d in range(matrices.shape[-1] - 1, 0, -1):
        total = (total + matrices.trace(d, -2, -1)[..., None]) * turns
    return diagonal(matrices).sum(axis=-1)[..., None] + 2 * total.real


def separate(problem: Problem, frequencies: Array) -> tuple[Array, Array]:
    """The LMMSE estimate of C (Q, M, L) without its bias, and its error variance (Q, M, 1).

    Without the bias it is a noisy measurement of C, which is what a sparse solver expects.
    """
    responses, powers = problem.steering(frequencies), fit_powers(problem, frequencies)
    filters = adjoint(solve_covariance(responses, powers, responses))
    gains = diagonal(filters @ responses)[..., None]
    variances = np.maximum(1 / gains - powers[..., None], 1 / problem.antennas)
    return filters @ problem.samples / gains, variances
