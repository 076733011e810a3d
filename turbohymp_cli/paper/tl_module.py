"""The paper's TL module: messages between positions p, angles Δ, factors g and signals c.

An edge is (q, m, n, l). Along it, exp(−jnΔ) has the mean a and the variance s under the message
Δ → g, and the message c → g has the mean c and the variance v. The noise has unit variance.
"""

from typing import Any

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.triangulation import Fusion
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.paper.von_mises import fold_orders, reduce_product, steering_moments

REAL, IMAG, VARIANCE = 0, 1, 2
"""Gaussian messages are held as three real planes, which lets the loops over l use SIMD."""
PRECISION = VARIANCE
"""The last plane of a message that is held as precision·mean and precision."""


class Localization:
    """The messages of the TL module, which last from one outer iteration to the next."""

    def __init__(
        self,
        problem: Problem,
        variance: Array,
        damping: float,
        per_edge: bool,
        fusion: type[Fusion] = Fusion,
    ) -> None:
        """`variance` (Q, M, L) is that of the first message u → c."""
        self._problem, self._damping = problem, damping
        stations, antennas, length = problem.samples.shape
        shape = (stations, problem.targets, antennas, length)
        self._samples = np.stack([problem.samples.real, problem.samples.imag])
        self._to_factor = np.zeros((3, *shape))  # c → g
        self._to_factor[VARIANCE] = variance[:, :, None]
        self._to_angle = np.zeros(shape if per_edge else (*shape[:3], 1), complex)  # g → Δ
        self._bearings = np.zeros(shape[:2], complex)  # Δ → f, which is also f → p
        self.fusion = fusion(problem.geometry, problem.prior_means, problem.prior_precisions)
        self._from_position = self.fusion.first_angles  # f → Δ

    @property
    def angles(self) -> Array:
        """The belief about each Δ, as η (Q, M)."""
        return self._from_position + self._bearings

    def start_at(self, positions: Array, covariances: Array) -> None:
        """Takes the first messages f → Δ from this belief instead of the priors."""
        self.fusion.positions, self.fusion.covariances = positions, covariances
        belief = Fusion(self._problem.geometry, positions, np.linalg.inv(covariances))
        self._from_position = belief.first_angles

    def start_signals(self, responses: Array, mean: Array, variance: Array) -> None:
        """Sets the messages c → g to those that have this belief ĉ (Q, M, L) and this variance."""
        _start_signals(self._samples, responses, mean, variance, self._to_factor)

    def update(
        self, mean: Array, variance: Array, iterations: int, hold_angles: bool = False
    ) -> tuple[Array, Array]:
        """Lines 3 to 16 of Algorithm 1: from the message u → c to the message c → u."""
        precision = 1 / np.maximum(variance, 1e-30)
        prior = np.stack([mean.real * precision, mean.imag * precision, precision])
        for _ in range(iterations):
            edges = (self._samples, *self._steering_moments(), self._to_factor)
            total = _pass_signals(*edges, prior, self._damping)
            if not hold_angles:
                _to_angles(*edges, self._to_angle)
                self._bearings = self._reduce(self._to_angle.sum(axis=-1))
                self._from_position = self.fusion.update(self._bearings)
        variance = 1 / total[PRECISION]
        return total[REAL] * variance + 1j * (total[IMAG] * variance), variance

    def _reduce(self, per_antenna: Array) -> Array:
        return reduce_product(fold_orders(per_antenna, self._problem.reference))

    def _steering_moments(self) -> tuple[Array, Array]:
        """a and s: (Q, M, N) if all l share the message Δ → g, else (Q, M, N, L)."""
        offsets = self._problem.offsets
        if self._to_angle.shape[-1] == 1:
            return steering_moments(self.angles, offsets)
        totals = self._to_angle.sum(axis=-1)
        mean, variance = np.empty_like(self._to_angle), np.empty(self._to_angle.shape)
        for n in range(len(offsets)):
            others = np.repeat(totals[:, :, None], mean.shape[-1], axis=2)
            others[..., n] -= self._to_angle[:, :, n]
            eta = self._from_position[..., None] + self._reduce(others)
            moments = steering_moments(eta, offsets[n : n + 1])
            mean[:, :, n], variance[:, :, n] = (moment[..., 0] for moment in moments)
        return mean, variance


@kernel
def _on_edge(moments: Array, q: int, m: int, n: int, l: int) -> Any:
    if moments.ndim == 3:  # Decided when it is compiled.
        return moments[q, m, n]
    return moments[q, m, n, l]


@kernel
def _residual(
    samples: Array, steering: Array, spread: Array, signals: Array, q: int, n: int, rest: Array
) -> None:
    """Fills `rest` (3, L) with y − Σₘ ac and its variance 1 + Σₘ (v + |c|²s)."""
    _, _, targets, _, length = signals.shape
    for l in range(length):
        rest[REAL, l], rest[IMAG, l] = samples[REAL, q, n, l], samples[IMAG, q, n, l]
        rest[VARIANCE, l] = 1.0
    for m in range(targets):
        for l in range(length):
            c = complex(signals[REAL, q, m, n, l], signals[IMAG, q, m, n, l])
            echo = _on_edge(steering, q, m, n, l) * c
            blur = (c.real**2 + c.imag**2) * _on_edge(spread, q, m, n, l)
            rest[REAL, l] -= echo.real
            rest[IMAG, l] -= echo.imag
            rest[VARIANCE, l] += signals[VARIANCE, q, m, n, l] + blur


@kernel
def _pass_signals(
    samples: Array, steering: Array, spread: Array, signals: Array, prior: Array, damping: float
) -> Array:
    """Lines 8 and 10. Updates `signals`, the messages c → g, and returns c → u.

    With μ̄ and σ² the residual and its variance without target m:
    g → c is CN(μ̄a*, σ² + |μ̄|²s);  c → u is their product over n;
    c → g is `prior` (u → c) times their product over n′ ≠ n.
    """
    _, stations, targets, antennas, length = signals.shape
    total, rest = np.zeros((3, stations, targets, length)), np.empty((3, length))
    to_signal, variance = np.empty((3, targets, antennas, length)), np.empty(length)
    for q in range(stations):
        for n in range(antennas):
            _residual(samples, steering, spread, signals, q, n, rest)
            for m in range(targets):
                for l in range(length):
                    a, s = _on_edge(steering, q, m, n, l), _on_edge(spread, q, m, n, l)
                    c = complex(signals[REAL, q, m, n, l], signals[IMAG, q, m, n, l])
                    own = signals[VARIANCE, q, m, n, l] + (c.real**2 + c.imag**2) * s
                    alone = complex(rest[REAL, l], rest[IMAG, l]) + a * c
                    blur = (alone.real**2 + alone.imag**2) * s
                    precision = 1 / (max(rest[VARIANCE, l] - own, 1.0) + blur)
                    mean = alone * a.conjugate()
                    to_signal[REAL, m, n, l] = mean.real * precision
                    to_signal[IMAG, m, n, l] = mean.imag * precision
                    to_signal[PRECISION, m, n, l] = precision
                for part in range(3):
                    for l in range(length):
                        total[part, q, m, l] += to_signal[part, m, n, l]
        for m in range(targets):
            for n in range(antennas):
                old = signals[VARIANCE, q, m, n]
                for l in range(length):
                    others = max(total[PRECISION, q, m, l] - to_signal[PRECISION, m, n, l], 0.0)
                    variance[l] = 1 / (prior[PRECISION, q, m, l] + others)
                    old[l] += damping * (variance[l] - old[l])
                for part in (REAL, IMAG):
                    old = signals[part, q, m, n]
                    for l in range(length):
                        others = total[part, q, m, l] - to_signal[part, m, n, l]
                        old[l] += damping * ((prior[part, q, m, l] + others) * variance[l] - old[l])
    return total


@kernel
def _to_angles(samples: Array, steering: Array, spread: Array, signals: Array, eta: Array) -> None:
    """Line 11: g → Δ is η = 2cμ̄*/(v + σ²). Summed over l if the last axis of `eta` is one long."""
    _, stations, targets, antennas, length = signals.shape
    rest, edges = np.empty((3, length)), np.empty((2, length))
    for q in range(stations):
        for n in range(antennas):
            _residual(samples, steering, spread, signals, q, n, rest)
            for m in range(targets):
                for l in range(length):
                    c = complex(signals[REAL, q, m, n, l], signals[IMAG, q, m, n, l])
                    alone = (
                        complex(rest[REAL, l], rest[IMAG, l]) + _on_edge(steering, q, m, n, l) * c
                    )
                    blur = (c.real**2 + c.imag**2) * _on_edge(spread, q, m, n, l)
                    weight = 2 / max(rest[VARIANCE, l] - blur, 1.0)
                    product = c * alone.conjugate()
                    edges[REAL, l], edges[IMAG, l] = product.real * weight, product.imag * weight
                summed = 0j
                for l in range(length):
                    summed += complex(edges[REAL, l], edges[IMAG, l])
                if eta.shape[-1] == 1:
                    eta[q, m, n, 0] = summed
                else:
                    for l in range(length):
                        eta[q, m, n, l] = complex(edges[REAL, l], edges[IMAG, l])


@kernel
def _start_signals(
    samples: Array, responses: Array, belief: Array, variance: Array, signals: Array
) -> None:
    """c = ĉ − va*(y − Σₘ aĉ): the belief without the edge's own message g → c."""
    _, stations, targets, antennas, length = signals.shape
    rest = np.empty(length, np.complex128)
    for q in range(stations):
        for n in range(antennas):
            for l in range(length):
                rest[l] = complex(samples[REAL, q, n, l], samples[IMAG, q, n, l])
            for m in range(targets):
                a = responses[q, n, m]
                for l in range(length):
                    rest[l] -= a * belief[q, m, l]
            for m in range(targets):
                a = responses[q, n, m]
                for l in range(length):
                    own, v = a.conjugate() * rest[l], variance[q, m, l]
                    signals[REAL, q, m, n, l] = belief[q, m, l].real - v * own.real
                    signals[IMAG, q, m, n, l] = belief[q, m, l].imag - v * own.imag
                    signals[VARIANCE, q, m, n, l] = v
