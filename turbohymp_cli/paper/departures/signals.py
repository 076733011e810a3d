"""The fixed point of the messages between the signals c and the factors g, at known angles.

The model is then linear and Gaussian: y_l = A c_l + CN(0, I), with the message u → c as the prior
CN(p̂_l, diag τᵖ_l). Belief propagation ends on the exact posterior mean ĉ, but only after hundreds
of passes where targets share a beam. Its variances are its own, and do not depend on the angles.
"""

from typing import NamedTuple

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.arrays import Array, adjoint


class Signals(NamedTuple):
    """All (Q, M, L)."""

    mean: Array
    """ĉ."""
    edge_variance: Array
    """Of the messages c → g."""
    to_adce: tuple[Array, Array]
    """The mean and variance of the message c → u."""


class SignalSolver:
    """It keeps the beams at the present angles, and the last message that it sent."""

    def __init__(self, problem: Problem, angles: Array, damped: bool = True) -> None:
        """`angles` is the belief about each Δ, as η (Q, M)."""
        self._problem = problem
        self.turn(angles)
        crowd = np.linalg.eigvalsh(self._gram)[:, -1] / problem.antennas
        self._step = 1 / crowd[:, None, None] if damped else 1.0
        self._sent: Array | None = None

    def turn(self, angles: Array) -> None:
        """Points the beams at the belief about each Δ, given as η (Q, M)."""
        self.responses = self._problem.steering(np.angle(angles))
        """A (Q, N, M)."""
        beams = adjoint(self.responses)
        self._gram, self._matched = beams @ self.responses, beams @ self._problem.samples

    def solve(self, mean: Array, variance: Array) -> Signals:
        """From the message u → c: ĉ − p̂ = (AᴴA + diag 1/τᵖ)⁻¹ Aᴴ(y − Ap̂)."""
        precision = 1 / np.maximum(variance, 1e-30)
        correction = _solve(self._gram, precision, self._matched - self._gram @ mean)
        edge_variance, outgoing = _variances(precision, self._problem.antennas)
        extrinsic = mean + correction * (1 + outgoing * precision)
        return Signals(mean + correction, edge_variance, (extrinsic, outgoing))

    def damped(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The message c → u, with a shorter step at a BS where targets share a beam.

        They all explain the same residual, and so overshoot it by their number, which is the
        largest eigenvalue of AᴴA/N.
        """
        self._sent = mean if self._sent is None else self._sent + self._step * (mean - self._sent)
        return self._sent, variance


@kernel
def _solve(gram: Array, precision: Array, right: Array) -> Array:
    """(G + diag ρ_l)⁻¹ r_l for each BS and sample l, by Gaussian elimination on all l at once."""
    stations, targets, length = right.shape
    solution = right.copy()
    upper = np.empty((targets, targets, length), np.complex128)
    reciprocals, factor = np.empty((targets, length)), np.empty(length, np.complex128)
    for q in range(stations):
        x = solution[q]
        for i in range(targets):
            for j in range(i, targets):
                for l in range(length):
                    upper[i, j, l] = gram[q, i, j]
        for i in range(targets):
            for l in range(length):  # What elimination leaves of G's diagonal is never negative.
                reciprocals[i, l] = 1 / (max(upper[i, i, l].real, 1e-12) + precision[q, i, l])
            for j in range(i + 1, targets):
                for l in range(length):
                    factor[l] = upper[i, j, l].conjugate() * reciprocals[i, l]
                    x[j, l] -= factor[l] * x[i, l]
                for k in range(j, targets):
                    for l in range(length):
                        upper[j, k, l] -= factor[l] * upper[i, k, l]
        for i in range(targets - 1, -1, -1):
            for j in range(i + 1, targets):
                for l in range(length):
                    x[i, l] -= upper[i, j, l] * x[j, l]
            for l in range(length):
                x[i, l] *= reciprocals[i, l]
    return solution


@kernel
def _variances(precision: Array, antennas: int) -> tuple[Array, Array]:
    """The variances v of c → g and w/N of c → u, from the fixed point of

    w_m = 1 + Σ_{m′≠m} v_m′  (g → c),    1/v_m = 1/τᵖ_m + (N − 1)/w_m  (c → g).
    """
    stations, targets, length = precision.shape
    edge, outgoing = np.zeros(precision.shape), np.empty(precision.shape)
    total, before = np.empty(length), np.empty(length)
    for q in range(stations):
        for l in range(length):
            total[l] = 1.0
        for _ in range(100):
            for l in range(length):
                before[l] = total[l]
            for m in range(targets):
                for l in range(length):
                    others = max(total[l] - edge[q, m, l], 1.0)
                    edge[q, m, l] = others / (others * precision[q, m, l] + antennas - 1)
                    total[l] = others + edge[q, m, l]
                    outgoing[q, m, l] = others * (1 / antennas)
            moving = 0
            for l in range(length):
                moving += total[l] > 1.002 * before[l]
            if moving == 0:
                break
    return edge, outgoing
