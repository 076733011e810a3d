"""The paper's TL module: messages between positions p, angles Δ, factors g and signals c."""

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.triangulation import Fusion
from turbohymp_cli.inference.von_mises import fold_orders, reduce_product, steering_moments
from turbohymp_cli.model.arrays import Array

REAL, IMAG, VARIANCE = 0, 1, 2
"""Messages are held as three real planes, which lets the loops over l use SIMD."""
_STABLE_CROWD = 3
"""Targets in one beam all cancel the same residual, so beyond this many the step must shrink."""


class Localization:
    def __init__(self, problem: Problem, variance: Array, damping: float, per_edge: bool) -> None:
        """`variance` (Q, M, L) is that of the first message u → c."""
        self._problem, self._damping = problem, damping
        stations, antennas, length = problem.samples.shape
        shape = (stations, problem.targets, antennas, length)
        self._samples = np.stack([problem.samples.real, problem.samples.imag])
        self._to_factor = np.zeros((3, *shape))  # c → g
        self._to_factor[VARIANCE] = variance[:, :, None]
        self._to_angle = np.zeros(shape if per_edge else (*shape[:3], 1), complex)  # g → Δ
        self._bearings = np.zeros(shape[:2], complex)  # Δ → f, which is also f → p
        self.fusion = Fusion(problem.geometry, problem.prior_means, problem.prior_precisions)
        self._from_position = self.fusion.first_angles  # f → Δ

    @property
    def angles(self) -> Array:
        """The belief about each Δ, as η (Q, M)."""
        return self._from_position + self._bearings

    def update(
        self, mean: Array, variance: Array, iterations: int, hold_angles: bool = False
    ) -> tuple[Array, Array]:
        """Lines 3 to 16 of Algorithm 1: from the message u → c to the message c → u."""
        precision = 1 / np.maximum(variance, 1e-30)
        prior = np.stack([mean.real * precision, mean.imag * precision, precision])
        damping = self._damping / max(1.0, self._crowding() / _STABLE_CROWD)
        for _ in range(iterations):
            steering, spread = self._steering_moments()
            total = _pass_edges(self._samples, steering, spread, prior, damping, self._to_factor)
            if hold_angles:
                continue
            _to_angles(self._samples, steering, spread, self._to_factor, self._to_angle)
            self._bearings = self._reduce(self._to_angle.sum(axis=-1))
            if not (admitted := self.fusion.admits(self._bearings)).all():
                self._bearings[~admitted] = self._to_angle[~admitted] = 0
            self._from_position = self.fusion.update(self._bearings)
        variance = 1 / total[VARIANCE]
        return total[REAL] * variance + 1j * (total[IMAG] * variance), variance

    def _crowding(self) -> float:
        """How many targets share a beam at worst: the largest eigenvalue of AᴴA/N."""
        if self._problem.targets <= _STABLE_CROWD:
            return 1.0
        responses = self._problem.steering(np.angle(self.angles))
        return float(np.linalg.matrix_norm(responses, ord=2).max() ** 2 / self._problem.antennas)

    def _reduce(self, per_antenna: Array) -> Array:
        return reduce_product(fold_orders(per_antenna, self._problem.reference))

    def _steering_moments(self) -> tuple[Array, Array]:
        """The moments of exp(−jnΔ) under the messages Δ → g: (Q, M, N, 1), or (Q, M, N, L)."""
        offsets = self._problem.offsets
        if self._to_angle.shape[-1] == 1:
            mean, variance = steering_moments(self.angles, offsets)
            return mean[..., None], variance[..., None]
        totals = self._to_angle.sum(axis=-1)
        eta = np.empty_like(self._to_angle)
        for n in range(len(offsets)):
            others = np.repeat(totals[:, :, None], eta.shape[-1], axis=2)
            others[..., n] -= self._to_angle[:, :, n]
            eta[:, :, n] = self._from_position[..., None] + self._reduce(others)
        own = np.broadcast_to(offsets[:, None], eta.shape).flatten()[:, None]
        mean, variance = steering_moments(eta, own)
        return mean[..., 0], variance[..., 0]


@kernel
def _residual(
    samples: Array, steering: Array, spread: Array, signals: Array, q: int, n: int, a: Array
) -> Array:
    """y less all targets' expected parts, and its variance. Leaves each target's moments in `a`."""
    _, targets, length = a.shape
    rest = np.empty((3, length))
    for l in range(length):
        rest[REAL, l], rest[IMAG, l] = samples[REAL, q, n, l], samples[IMAG, q, n, l]
        rest[VARIANCE, l] = 1.0
    for m in range(targets):
        if steering.shape[3] == 1:
            shared, shared_spread = steering[q, m, n, 0], spread[q, m, n, 0]
            for l in range(length):
                a[REAL, m, l], a[IMAG, m, l] = shared.real, shared.imag
                a[VARIANCE, m, l] = shared_spread
        else:
            for l in range(length):
                a[REAL, m, l], a[IMAG, m, l] = steering[q, m, n, l].real, steering[q, m, n, l].imag
                a[VARIANCE, m, l] = spread[q, m, n, l]
        cr, ci, cv = signals[REAL, q, m, n], signals[IMAG, q, m, n], signals[VARIANCE, q, m, n]
        ar, ai, av = a[REAL, m], a[IMAG, m], a[VARIANCE, m]
        for l in range(length):
            rest[REAL, l] -= ar[l] * cr[l] - ai[l] * ci[l]
            rest[IMAG, l] -= ar[l] * ci[l] + ai[l] * cr[l]
            rest[VARIANCE, l] += cv[l] + (cr[l] ** 2 + ci[l] ** 2) * av[l]
    return rest


@kernel
def _pass_edges(
    samples: Array, steering: Array, spread: Array, prior: Array, damping: float, signals: Array
) -> Array:
    """Messages g → c, then c → g in place. Returns c → u as precision·mean and precision."""
    _, stations, targets, antennas, length = signals.shape
    total = np.zeros((3, stations, targets, length))
    a = np.empty((3, targets, length))
    edges = np.empty((3, targets, antennas, length))
    for q in range(stations):
        for n in range(antennas):
            rest = _residual(samples, steering, spread, signals, q, n, a)
            for m in range(targets):
                cr, ci = signals[REAL, q, m, n], signals[IMAG, q, m, n]
                cv = signals[VARIANCE, q, m, n]
                ar, ai, av = a[REAL, m], a[IMAG, m], a[VARIANCE, m]
                for l in range(length):
                    yr = rest[REAL, l] + ar[l] * cr[l] - ai[l] * ci[l]
                    yi = rest[IMAG, l] + ar[l] * ci[l] + ai[l] * cr[l]
                    others = max(rest[VARIANCE, l] - cv[l] - (cr[l] ** 2 + ci[l] ** 2) * av[l], 1.0)
                    precision = 1 / (others + (yr * yr + yi * yi) * av[l])
                    edges[REAL, m, n, l] = (yr * ar[l] + yi * ai[l]) * precision
                    edges[IMAG, m, n, l] = (yi * ar[l] - yr * ai[l]) * precision
                    edges[VARIANCE, m, n, l] = precision
                for part in range(3):
                    for l in range(length):
                        total[part, q, m, l] += edges[part, m, n, l]
        for m in range(targets):
            for n in range(antennas):
                cv, variance = signals[VARIANCE, q, m, n], a[VARIANCE, m]
                for l in range(length):
                    others = max(total[VARIANCE, q, m, l] - edges[VARIANCE, m, n, l], 0.0)
                    variance[l] = 1 / (prior[VARIANCE, q, m, l] + others)
                    cv[l] += damping * (variance[l] - cv[l])
                for part in (REAL, IMAG):
                    c = signals[part, q, m, n]
                    for l in range(length):
                        shift = prior[part, q, m, l] + total[part, q, m, l] - edges[part, m, n, l]
                        c[l] += damping * (shift * variance[l] - c[l])
    return total


@kernel
def _to_angles(samples: Array, steering: Array, spread: Array, signals: Array, eta: Array) -> None:
    """Messages g → Δ into `eta`; summed over l if its last axis has length one."""
    _, stations, targets, antennas, length = signals.shape
    a, row = np.empty((3, targets, length)), np.empty((2, length))
    for q in range(stations):
        for n in range(antennas):
            rest = _residual(samples, steering, spread, signals, q, n, a)
            for m in range(targets):
                cr, ci = signals[REAL, q, m, n], signals[IMAG, q, m, n]
                ar, ai, av = a[REAL, m], a[IMAG, m], a[VARIANCE, m]
                for l in range(length):
                    yr = rest[REAL, l] + ar[l] * cr[l] - ai[l] * ci[l]
                    yi = rest[IMAG, l] + ar[l] * ci[l] + ai[l] * cr[l]
                    weight = 2 / max(rest[VARIANCE, l] - (cr[l] ** 2 + ci[l] ** 2) * av[l], 1.0)
                    row[REAL, l] = (cr[l] * yr + ci[l] * yi) * weight
                    row[IMAG, l] = (ci[l] * yr - cr[l] * yi) * weight
                if eta.shape[3] == 1:
                    real, imag = 0.0, 0.0
                    for l in range(length):
                        real, imag = real + row[REAL, l], imag + row[IMAG, l]
                    eta[q, m, n, 0] = complex(real, imag)
                else:
                    for l in range(length):
                        eta[q, m, n, l] = complex(row[REAL, l], row[IMAG, l])
