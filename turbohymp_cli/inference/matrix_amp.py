"""AMP with M×M covariances, which keeps the correlation between targets that share a beam.

It turns the frame into one small problem per user and BS: z = A b + CN(0, R), with R = ATAᴴ + I
and T the error covariance of a row of C. These give the posterior of B, and also the gradient and
the information of the angles with B integrated out.
"""

from dataclasses import dataclass

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.priors import PathPrior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.row_denoiser import RowDenoiser, RowPosterior
from turbohymp_cli.inference.subspace import whitened
from turbohymp_cli.model.arrays import Array, adjoint, diagonal


@dataclass(frozen=True)
class Belief:
    frequencies: Array
    rows: RowPosterior
    gradient: Array
    """Of the log-likelihood in Δ, (Q, M)."""
    information: Array
    """On Δ, (Q, M, M)."""
    divergence: float
    """The Kullback–Leibler divergence of the rows' posterior from their prior."""
    change: float
    """The squared change of E[B] in this iteration, as a share of its posterior variance. Both are
    weighed by Λ, or what the arrays cannot resolve would hide a change in what they can."""


class MatrixAmp:
    def __init__(self, problem: Problem, prior: PathPrior, powers: Array, damping: float) -> None:
        """`powers` (Q, M) are those of C, which is all error while nothing is known of B."""
        self._problem, self._denoise, self._damping = problem, RowDenoiser(prior), damping
        self._matched = problem.pilots.match(problem.samples)  # XᴴY, (Q, N, K)
        self._error = powers[..., None] * np.eye(problem.targets)  # T
        self._gains = np.zeros(prior.variances.shape, complex)
        self._interference = self._gains  # Xᴴp̂: what all users are expected to add to XᴴC.
        self._pending: tuple[RowPosterior, Array] | None = None
        self._weight = 1.0

    def update(self, frequencies: Array) -> Belief:
        problem, targets = self._problem, self._problem.targets
        self._predict()
        columns = problem.steering_and_slopes(frequencies)
        filters = adjoint(whitened(columns[..., :targets], self._error, columns))
        gram = filters @ columns  # [A D]ᴴ R⁻¹ [A D]
        seen = filters @ self._matched - gram[..., :targets] @ (self._interference - self._gains)
        precision = np.ascontiguousarray(gram[:, :targets, :targets])
        shift = np.ascontiguousarray(seen[:, :targets])
        rows = self._denoise(precision, shift)

        step = rows.gains - (self._pending[0].gains if self._pending else 0)
        self._pending = rows, shift - precision @ self._gains
        second = rows.gains @ adjoint(rows.gains) + rows.total_covariance
        fit = np.vecdot(rows.gains, seen[:, targets:]).real
        return Belief(
            frequencies,
            rows,
            gradient=2 * (fit - diagonal(gram[:, targets:, :targets] @ second)),
            information=_information(gram, rows),
            divergence=2 * np.vdot(shift, rows.gains).real
            - np.vdot(precision, second).real
            - rows.evidence,
            change=np.vdot(step, precision @ step).real
            / (np.vdot(precision, rows.total_covariance).real + 1e-300),
        )

    def _predict(self) -> None:
        """Takes the last posterior through the pilots, less the Onsager term."""
        if self._pending is None:
            return
        (rows, residual), pilots = self._pending, self._problem.pilots
        error = rows.total_covariance / self._problem.length
        interference = pilots.match(pilots.mix(rows.gains)) - error @ residual
        weight, self._weight = self._weight, self._damping
        self._interference = self._interference + weight * (interference - self._interference)
        self._gains = self._gains + weight * (rows.gains - self._gains)
        self._error = (1 - weight) * self._error + weight * error


def free_energy(problem: Problem, belief: Belief) -> float:
    """The Bethe approximation of −log p(Y | Δ), up to a constant. It ranks rival solutions."""
    rows, a = belief.rows, problem.steering(belief.frequencies)
    residual = problem.samples - a @ problem.pilots.mix(rows.gains)
    spread = adjoint(a) @ a @ rows.total_covariance / problem.length + np.eye(problem.targets)
    fit = np.vdot(residual, residual).real + problem.length * np.linalg.slogdet(spread)[1].sum()
    return float(fit + belief.divergence)


def _information(gram: Array, rows: RowPosterior) -> Array:
    information = _user_information(gram, rows.active_covariances, rows.active_gains, rows.active)
    values, vectors = np.linalg.eigh(information)
    return (vectors * np.maximum(values, 0)[:, None]) @ vectors.mT


@kernel
def _user_information(gram: Array, covariances: Array, gains: Array, active: Array) -> Array:
    """2 Re Σₖ πₖ [Pₘₙ Pₙₘ + (b̂b̂ᴴ)ₘₙ (Λ_dd − Λ_da P)ₙₘ], where P = Cov[b] Λ_ad."""
    stations, targets, users = gains.shape
    kept = np.empty(users, np.int64)
    count = 0
    for k in range(users):
        if active[k] > 1e-3:  # The others are plainly silent.
            kept[count] = k
            count += 1
    information = np.zeros((stations, targets, targets))
    p = np.empty((targets, targets, count), np.complex128)
    b, c = np.empty((targets, count), np.complex128), np.empty((targets, count), np.complex128)
    left, weights = np.empty(count, np.complex128), np.empty(count)
    for q in range(stations):
        for m in range(targets):
            for i in range(targets):
                for k in range(count):
                    c[i, k] = covariances[q, m, i, kept[k]]
            for k in range(count):
                b[m, k], weights[k] = gains[q, m, kept[k]], active[kept[k]]
            for n in range(targets):
                for k in range(count):
                    p[m, n, k] = 0
                for i in range(targets):
                    entry = gram[q, i, targets + n]
                    for k in range(count):
                        p[m, n, k] += c[i, k] * entry
        for m in range(targets):
            for n in range(m + 1):
                for k in range(count):
                    left[k] = gram[q, targets + n, targets + m]
                for i in range(targets):
                    entry = gram[q, targets + n, i]
                    for k in range(count):
                        left[k] -= entry * p[i, m, k]
                total = 0.0
                for k in range(count):
                    term = p[m, n, k] * p[n, m, k] + b[m, k] * b[n, k].conjugate() * left[k]
                    total += weights[k] * term.real
                information[q, m, n] = information[q, n, m] = 2 * total
    return information
