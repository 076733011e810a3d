"""AMP on all N antennas. It leaves each user with z_k = h_k + CN(0, R) at each BS.

With T the error covariance of XĤ, ν the noise and λ_l the power of row l of the pilots,

    s_l = (νI + λ_l T)⁻¹ (y_l − p_l)       R⁻¹ = mean of λ_l (νI + λ_l T)⁻¹
    z_k = ĥ_k + R Σ_l x*_lk s_l            p_l = Σ_k x_lk ĥ_k − λ_l T s_l

All these matrices are diagonal in the eigenvectors V of T, so users are handed over in that basis.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.arrays import Array, adjoint, diagonal, power

_LEVEL_SLACK = 1.05
"""A stated noise variance holds until the residual shows this many times as much."""


class Observation(NamedTuple):
    """Each user's z, in the eigenvectors of its noise covariance R."""

    basis: Array
    """V, (Q, N, N)."""
    precisions: Array
    """The eigenvalues ρ of R⁻¹, (Q, N)."""
    users: Array
    """Vᴴz, (Q, users, N)."""


class Decoupling:
    """The messages of one run. Call `observe` and `absorb` in turn."""

    def __init__(self, problem: Problem, damping: float) -> None:
        self._problem, self._damping, self._weight = problem, damping, 1.0
        self._pilots, self._everyone = problem.pilots, np.arange(problem.users)
        powers = problem.pilots.row_powers
        self._powers = np.ones(1) if powers is None else powers
        weights = np.ones(problem.length) / np.maximum(self._powers / 4, 1)
        self._row_weights = weights / weights.sum()
        """In a measured covariance. A few strong rows must not make all of it."""
        self._error = problem.samples @ adjoint(problem.samples) / problem.length
        self._prediction = np.zeros_like(problem.samples)
        self.channels = np.zeros((problem.stations, problem.users, problem.antennas), complex)
        """ĥ, damped."""
        self.shown_noise = np.ones(problem.stations)
        """What the residual shows, in units of the problem's."""
        self.noise = self.shown_noise
        self.measures = True
        """Takes T from the residual, not from the posterior: for rough models."""
        self.change = np.inf
        """The last squared change of ĥ before damping, as a share of its posterior variance."""

    def observe(self, users: Array | None = None) -> Observation:
        """From the residual to the z of these users, or of all."""
        residual = self._problem.samples - self._prediction
        values, basis = self._measure(residual) if self.measures else np.linalg.eigh(self._error)
        errors = np.maximum(values, 0)[..., None] * self._powers
        residual = adjoint(basis) @ residual
        if not self.measures:
            self._learn_noise(errors, residual)
        weights = 1 / (self.noise[:, None, None] + errors)
        self._weights = weights
        self._scores = weights * residual
        self._seen = basis, weights @ self._powers / len(self._powers)
        matched = self._pilots.match(self._scores * (1 / self._seen[1])[..., None], users)
        own = self.channels if users is None else self.channels.take(users, 1)
        return Observation(*self._seen, own @ basis.conj() + matched.mT)

    @property
    def whitened(self) -> Array:
        """The last residual (Q, N, L). It is white with unit variance if the model is right."""
        return self._scores * self._weights**-0.5

    def absorb(self, channels: Array, covariance: Array, users: Array | None = None) -> None:
        """The posterior: E[h] (Q, users, N) and Σₖ Cov[h] (Q, N, N), both in the basis V.

        All other users are taken to be silent.
        """
        users = self._everyone if users is None else users
        basis, precisions = self._seen
        error = covariance / self._problem.length
        gains = np.zeros(self.channels.mT.shape, complex)
        gains[..., users] = channels.mT
        prediction = self._pilots.mix(gains, users) - self._powers * (error @ self._scores)
        before = self.channels.take(users, 1)
        step = channels - before @ basis.conj()
        spread = np.vdot(diagonal(covariance), precisions)
        self.change = float(np.vdot(step, step * precisions[:, None]).real / (spread + 1e-300))
        weight, self._weight = self._weight, self._damping
        self._prediction *= 1 - weight
        self._prediction += (weight * basis) @ prediction
        self.channels *= 1 - weight
        self.channels[:, users] = before + step @ (weight * basis.mT)
        self._error = self._error + weight * (basis @ error @ adjoint(basis) - self._error)

    def copy(self) -> "Decoupling":
        """An independent copy, from which another hypothesis can go on."""
        twin = copy(self)
        twin._prediction, twin.channels = self._prediction.copy(), self.channels.copy()
        return twin

    def slow_down(self) -> None:
        """Damps more strongly, down to half steps."""
        self._damping = max(0.85 * self._damping, min(self._damping, 0.5))

    def _measure(self, residual: Array) -> tuple[Array, Array]:
        """T's eigenvalues and eigenvectors. The noise is taken to be at most the smallest one."""
        problem = self._problem
        weights = self._row_weights
        values, basis = np.linalg.eigh((residual * weights) @ adjoint(residual))
        # A sample covariance spreads even equal eigenvalues. Its smaller half counts as one.
        floor = np.maximum(values[:, : (problem.antennas + 1) // 2].mean(axis=1), 1e-9)
        if problem.length < 2 * problem.antennas:
            floor = np.maximum(floor, values.mean(axis=1) / 4)
        self.noise = floor if problem.capture.noise_variance is None else np.minimum(floor, 1)
        excess = np.maximum(values, floor[:, None]) - self.noise[:, None]
        return excess / (weights * self._powers).sum(), basis

    def _learn_noise(self, errors: Array, residual: Array) -> None:
        """One scoring step on ν. Early on, it also takes up what T understates."""
        if len(self._powers) == 1:
            squares = np.vecdot(residual, residual).real[..., None] / residual.shape[2]
        else:
            squares = power(residual)
        weights = (self.noise[:, None, None] + errors) ** -2
        shown = (weights * (squares - errors)).sum(axis=(1, 2)) / weights.sum(axis=(1, 2))
        self.shown_noise = np.maximum(shown, np.maximum(self.noise / 10, 1e-9))
        stated = self._problem.capture.noise_variance is not None
        self.noise = np.maximum(self.shown_noise / _LEVEL_SLACK, 1) if stated else self.shown_noise


class WhitenedDecoupling(Decoupling):
    """For a problem with a whitener W. AMP runs on Wh, and hands the users over as h.

    So the model keeps its beams and its white diffuse part, and sees the noise covariance in R.
    """

    def observe(self, users: Array | None = None) -> Observation:
        """Each user's z, in the eigenvectors of R⁻¹ = WᴴV ρ VᴴW."""
        inner = super().observe(users)
        to_inner = adjoint(inner.basis) @ np.asarray(self._problem.whitener)
        inverse = adjoint(to_inner) @ (inner.precisions[..., None] * to_inner)
        precisions, basis = np.linalg.eigh(inverse)
        self._to_inner = to_inner @ basis
        precisions = np.maximum(precisions, 1e-14 * precisions[:, -1:])
        return Observation(basis, precisions, inner.users @ np.linalg.inv(self._to_inner).mT)

    def absorb(self, channels: Array, covariance: Array, users: Array | None = None) -> None:
        """The posterior of h, in the basis of the last observation."""
        to_inner = self._to_inner
        super().absorb(channels @ to_inner.mT, to_inner @ covariance @ adjoint(to_inner), users)
