"""AMP with M×M covariances, which keeps the correlation between targets that share a beam.

It turns the frame into one small problem per user and BS: z = A b + CN(0, R), with R = ATAᴴ + I
and T the error covariance of a row of C. These give the posterior of B, and also the gradient and
the information of the angles with B integrated out.
"""

from dataclasses import dataclass

import numpy as np

from turbohymp_cli.block_hymp.fast_path.iteration import STALE_INFORMATION
from turbohymp_cli.block_hymp.row_denoiser import RowDenoiser, RowPosterior
from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.entrywise import damp, energies
from turbohymp_cli.inference.priors import FAINT, PathPrior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.small_algebra import beams, inner, invert, product, scaled
from turbohymp_cli.model.arrays import Array, adjoint, diagonal, of_users, pick_users
from turbohymp_cli.model.corrected import whitener_for_kernels

_PLAINLY_SILENT = -12.0
"""The log-odds of a user whose expected gains are too small to matter: 6e-6 of an active one's."""
_INFORMATIVE = 0.05
"""A probability of being active. Users below it add next to nothing to the information."""


@dataclass(frozen=True)
class Belief:
    """What one iteration has found, at the angles `frequencies` (Q, M)."""

    frequencies: Array
    rows: RowPosterior
    gradient: Array
    """Of the log-likelihood in Δ, (Q, M)."""
    information: Array
    """On Δ, (Q, M, M)."""
    divergence: float
    """The Kullback–Leibler divergence of the rows' posterior from their prior."""
    change: float
    """The squared change of E[B] before damping, as a share of its posterior variance. Both are
    weighed by Λ, or what the arrays cannot resolve would hide a change in what they can."""


class MatrixAmp:
    """The messages of one run, for pilots with independent entries."""

    def __init__(
        self,
        problem: Problem,
        prior: PathPrior,
        powers: Array,
        damping: float,
        skip_silent: bool = False,
    ) -> None:
        """`powers` (Q, M) are those of C, which is all error while nothing is known of B.

        With `skip_silent`, users who are almost surely silent are left out of the costly steps.
        """
        self._skip_silent = skip_silent
        self._problem, self._denoise, self.damping = problem, RowDenoiser(prior), damping
        self._error = powers[..., None] * np.eye(problem.targets, dtype=complex)  # T
        self._gains = np.zeros(prior.variances.shape, complex)
        self._rows: RowPosterior | None = None
        self._weight = 1.0
        self._information, self._drift = np.empty(0), np.inf
        self._start()

    def update(self, frequencies: Array) -> Belief:
        """One iteration, with the targets at the angles Δ (Q, M)."""
        if self._rows is not None:
            gains, error = self._rows.gains, self._rows.total_covariance / self._problem.length
            self._predict(self._rows, error)
            if self._weight < 1:
                gains = damp(self._gains, gains, self._weight)
                error = self._error + self._weight * (error - self._error)
            self._gains, self._error = gains, error
            self._weight = self.damping
        gram, shift, slopes = self._observe(frequencies)
        targets = shift.shape[1]
        precision = gram[:, :targets, :targets].copy()
        users = self._choose_users(precision, shift)
        self._rows = rows = self._denoise(precision, shift, self._problem.log_odds, users)
        gradient, fit, change = _summarise(
            gram, shift, slopes, rows.gains, rows.total_covariance, self._gains
        )
        if not np.isfinite(change):
            raise FloatingPointError("matrix AMP diverged")
        self._drift += change**0.5
        if self._drift > STALE_INFORMATION:
            self._information, self._drift = _information(gram, rows), 0.0
        return Belief(frequencies, rows, gradient, self._information, fit - rows.evidence, change)

    def _choose_users(self, precision: Array, shift: Array) -> Array | None:
        """Those who are not plainly silent, or None for all.

        A skipped user returns when its energy Σ |h|²/Λ_mm stands out of noise, whose mean is QM.
        """
        if self._rows is None or not self._skip_silent:
            return None
        wanted = self._rows.log_odds > _PLAINLY_SILENT
        if pick_users(wanted) is None:
            return None
        weights = 1 / (diagonal(precision).ravel() + 1e-300)
        energy = weights @ energies(shift).reshape(len(weights), -1)
        return np.flatnonzero(wanted | (energy > len(weights) + 3 * len(weights) ** 0.5))

    def _not_faint(self, rows: RowPosterior) -> Array | None:
        """The users whose expected signals are worth taking off, or None for all."""
        return pick_users(rows.log_odds > FAINT) if self._skip_silent else None

    def _start(self) -> None:
        problem = self._problem
        self._array = problem.antennas, problem.reference, whitener_for_kernels(problem.capture)
        # XᴴY (Q, N, K), and below it Xᴴp̂ − b̂: what the other users are expected to add to XᴴC.
        matched = problem.pilots.match(problem.samples)
        self._terms = np.concatenate([matched, np.zeros_like(self._gains)], axis=1)

    def _observe(self, frequencies: Array) -> tuple[Array, Array, Array]:
        """[A D]ᴴR⁻¹[A D], and each user's AᴴR⁻¹z and DᴴR⁻¹z."""
        targets = self._problem.targets
        filters, gram = _filters(frequencies, self._error, *self._array)
        seen = filters @ self._terms
        self._precision, self._shift = gram[:, :targets, :targets], seen[:, :targets].copy()
        return gram, self._shift, seen[:, targets:].copy()

    def _predict(self, rows: RowPosterior, error: Array) -> None:
        """Takes the last posterior through the pilots, less the Onsager term T(h − Λb̂)."""
        _interfere(
            self._terms,
            self._problem.pilots.correlate(rows.gains, self._not_faint(rows)),
            (rows.gains, self._gains, self._shift),
            (error, error @ self._precision),
            self._weight,
        )


def free_energy(problem: Problem, belief: Belief) -> float:
    """The Bethe approximation of −log p(Y | Δ), up to a constant. It ranks rival solutions."""
    rows, a = belief.rows, problem.steering(belief.frequencies)
    residual = problem.samples - a @ problem.pilots.mix(rows.gains)
    errors = np.linalg.eigvalsh(a @ rows.total_covariance @ adjoint(a) / problem.length)
    powers = problem.pilots.row_powers
    powers = np.ones(problem.length) if powers is None else powers
    spread = np.log1p(np.maximum(errors, 0)[..., None] * powers).sum()
    return float(np.vdot(residual, residual).real + spread + belief.divergence)


@kernel
def _interfere(
    terms: Array,
    matched: Array,
    rows: tuple[Array, Array, Array],
    matrices: tuple[Array, Array],
    weight: float,
) -> None:
    """Damps the last M rows of `terms` towards XᴴXb̂ − b̂ − Th + TΛb̂′, where b̂′ is the damped b̂."""
    (gains, damped, shift), (error, onsager) = rows, matrices
    stations, targets, users = gains.shape
    for q in range(stations):
        for i in range(targets):
            fresh, row = matched[q, i], terms[q, terms.shape[1] - targets + i]
            for j in range(targets):
                t, o = error[q, i, j], onsager[q, i, j]
                for k in range(users):
                    fresh[k] += o * damped[q, j, k] - t * shift[q, j, k]
            for k in range(users):
                row[k] += scaled(fresh[k] - gains[q, i, k] - row[k], weight)


@kernel
def _filters(
    frequencies: Array, error: Array, antennas: int, reference: int, whitener: Array
) -> tuple[Array, Array]:
    """[A D]ᴴR⁻¹[I, −A], which makes z of the terms, and [A D]ᴴR⁻¹[A D], where R = ATAᴴ + I."""
    stations, targets = frequencies.shape
    filters = np.empty((stations, 2 * targets, antennas + targets), np.complex128)
    gram = np.empty((stations, 2 * targets, 2 * targets), np.complex128)
    for q in range(stations):
        columns = beams(frequencies[q], np.ones(targets), antennas, reference)
        if len(whitener):
            columns = product(whitener[q], columns)
        rows = np.conj(columns[:, :targets].T).copy()
        covariance = inner(rows, product(error[q], rows))
        for n in range(antennas):
            covariance[n, n] += 1
        invert(covariance)
        own = inner(columns, covariance)
        own_gram = product(own, columns)
        for i in range(2 * targets):
            for n in range(antennas):
                filters[q, i, n] = own[i, n]
            for m in range(targets):
                filters[q, i, antennas + m] = -own_gram[i, m]
            for j in range(2 * targets):
                gram[q, i, j] = (own_gram[i, j] + own_gram[j, i].conjugate()) / 2
    return filters, gram


@kernel
def _summarise(
    gram: Array, shift: Array, slopes: Array, gains: Array, covariance: Array, before: Array
) -> tuple[Array, float, float]:
    """Three sums over the users, with E[bbᴴ] = b̂b̂ᴴ + Cov[b] and δ = b̂ less the damped gains:

    the gradient 2 Re [b̂*_m (DᴴR⁻¹z)_m − (DᴴR⁻¹A E[bbᴴ])_mm],
    the expected log-likelihood 2 Re hᴴb̂ − tr Λ E[bbᴴ], and the change δᴴΛδ / tr Λ Cov[b].
    """
    stations, targets, _ = gains.shape
    gradient, fit, moved, spread = np.zeros((stations, targets)), 0.0, 0.0, 1e-300
    for q in range(stations):
        step = gains[q] - before[q]
        for m in range(targets):
            fit += 2 * np.vdot(shift[q, m], gains[q, m]).real
            gradient[q, m] += 2 * np.vdot(gains[q, m], slopes[q, m]).real
            for n in range(m + 1):
                both = 2.0 if n < m else 1.0  # The terms (m, n) and (n, m).
                second = np.vdot(gains[q, m], gains[q, n]) + covariance[q, n, m]
                gradient[q, m] -= both * (gram[q, targets + m, n] * second).real
                gradient[q, n] -= both * (gram[q, targets + n, m] * second.conjugate()).real
                fit -= both * (gram[q, m, n] * second).real
                moved += both * (gram[q, m, n] * np.vdot(step[m], step[n])).real
                spread += both * (gram[q, m, n] * covariance[q, n, m]).real
    return gradient, fit, max(moved, 0.0) / abs(spread)


def _information(gram: Array, rows: RowPosterior) -> Array:
    (active,) = of_users(rows.users, rows.active)
    information = _user_information(gram, rows.active_covariances, rows.active_gains, active)
    if _is_positive(information):
        return information
    values, vectors = np.linalg.eigh(information)
    return (vectors * np.maximum(values, 0)[:, None]) @ vectors.mT


@kernel
def _is_positive(matrices: Array) -> bool:
    """Whether all are positive definite: whether every pivot of Gauss's elimination is."""
    rest = matrices.copy()
    for q in range(len(rest)):
        for m in range(rest.shape[1]):
            if not rest[q, m, m] > 0:
                return False
            for i in range(m + 1, rest.shape[1]):
                for j in range(m + 1, rest.shape[1]):
                    rest[q, i, j] -= rest[q, i, m] * rest[q, m, j] / rest[q, m, m]
    return True


@kernel
def _user_information(gram: Array, covariances: Array, gains: Array, active: Array) -> Array:
    """2 Re Σₖ πₖ [Pₘₙ Pₙₘ + (b̂b̂ᴴ)ₘₙ (Λ_dd − Λ_da P)ₙₘ], where P = Cov[b] Λ_ad."""
    stations, targets, users = gains.shape
    kept = np.empty(users, np.int64)
    count = 0
    for k in range(users):
        if active[k] > _INFORMATIVE:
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
