"""The posterior of each user's row of B, by expectation propagation in O(M³) per row.

A row meets the likelihood exp(−bᴴΛb + 2 Re hᴴb). Each entry's prior is stood in for by a zero-mean
Gaussian "site" whose variance g reproduces the entry's posterior second moment. Such sites cannot
turn negative. What they miss of the mean and variance is added back to first order.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from turbohymp_cli.inference.compiled import inlined, kernel
from turbohymp_cli.inference.priors import PathPrior, logit
from turbohymp_cli.inference.small_algebra import decay, logarithm, scaled, squared
from turbohymp_cli.model.arrays import Array, of_users

_WEAKEST_SITE = 1e-7
"""The least gΛ. It keeps 1/g from swamping the likelihood that is later taken out again."""


@dataclass(frozen=True)
class RowPosterior:
    """The posterior of B and of the users' activity."""

    log_odds: Array
    """Of each user being active, (K,)."""
    active: Array
    """The same as a probability."""
    evidence: float
    """The log-likelihood ratio of all the rows' data against B = 0."""
    gains: Array
    """E[b], (Q, M, K)."""
    total_covariance: Array
    """Σₖ Cov[b], (Q, M, M)."""
    active_gains: Array
    """E[b | active], (Q, M, K)."""
    active_covariances: Array
    """Cov[b | active], (Q, M, M, K)."""
    path_evidence: Array | None = None
    """The log-likelihood ratio of each path's prior against no such path, (Q, M, K)."""
    users: Array | None = None
    """If set, the two `active_` arrays hold only these users, and all other gains are zero."""


class RowDenoiser:
    """It keeps the sites, and what each entry's prior has met, from one call to the next."""

    def __init__(self, prior: PathPrior) -> None:
        self.prior = prior
        self.sites = np.array(prior.mean_powers)
        """g, (Q, M, K)."""
        self._met: Sequence[Array] = ()

    def __call__(
        self,
        precision: Array,
        shift: Array,
        offset: Array | float = 0.0,
        users: Array | None = None,
    ) -> RowPosterior:
        """One parallel update of the sites, for h (Q, M, K) and Λ (Q, M, M) or (Q, M, M, K).

        `offset` is further evidence on each user's activity, as log-odds. If `users` are given,
        the others keep their last likelihoods and count as silent; all must then share Λ.
        """
        prior = self.prior
        precision = precision if precision.ndim == 4 else precision[..., None]
        shift, sites = of_users(users, shift, self.sites)
        covariances, mean, *met = condition_rows(precision, shift, sites)
        gaussian, own, energy = self._met = _renew(users, self._met, met)
        gain, squared_gain, evidence = prior.moments(own, energy)
        log_odds = gaussian + offset + prior.log_odds
        active, ratio = _activity(log_odds, evidence)
        moments = of_users(users, gain, squared_gain)
        covariances = correct_rows(covariances, mean, sites, *met[1:], *moments)
        gains, total = _average(covariances, mean, *of_users(users, active))
        if users is not None:
            wholes = np.zeros(own.shape, complex), self.sites
            gains, self.sites = _renew(users, wholes, (gains, sites))
        ratio -= len(active) * math.log1p(math.exp(logit(prior.activity)))
        prior.learn(own, energy, active)
        return RowPosterior(
            log_odds, active, ratio, gains, total, mean, covariances, evidence, users
        )


def _renew(users: Array | None, wholes: Sequence[Array], parts: Sequence[Array]) -> Sequence[Array]:
    """The inverse of `of_users`: it puts the users' parts into the whole arrays."""
    if users is None:
        return parts
    for whole, part in zip(wholes, parts, strict=True):
        whole[..., users] = part
    return wholes


@inlined
def _entry(packed: Array, i: int, j: int, k: int) -> complex:
    """Of Hermitian matrices held as real planes (M, M, K), which lets loops over k use SIMD:
    the lower triangle has the real parts, and the upper one the imaginary parts of the lower."""
    low, high, sign = min(i, j), max(i, j), float((i > j) - (i < j))
    return complex(packed[high, low, k], sign * packed[low, high, k])


def unpack(planes: Array) -> Array:
    """Planes (Q, M, M, K) as the complex matrices that they hold."""
    rows, columns = np.indices(planes.shape[1:3])
    low, high = np.minimum(rows, columns), np.maximum(rows, columns)
    return planes[:, high, low] + 1j * np.sign(rows - columns)[..., None] * planes[:, low, high]


@kernel
def condition_rows(
    precision: Array, shift: Array, sites: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """The Gaussian posterior under the sites, and each entry's likelihood with its own site out.

        S = (Λ + G⁻¹)⁻¹     μ = S h     ρ_m = 1/S_mm − 1/g_m     h_m = μ_m/S_mm

    Returns S as planes, μ, each user's evidence less that of its entries one by one, ρ and |h_m|².
    That evidence is Σ_q [Re hᴴμ + log det S − Σ_m (|μ_m|²/S_mm + log S_mm)].
    """
    stations, targets, users = shift.shape
    covariances = np.empty((stations, targets, targets, users))
    mean, evidence = np.zeros_like(shift), np.zeros(users)
    own, energy = np.empty(shift.shape), np.empty(shift.shape)
    site_precisions = np.empty((targets, users))
    for q in range(stations):
        s, h, mu = covariances[q], shift[q], mean[q]
        _pack(precision[q], s)
        for i in range(targets):
            for k in range(users):
                data = max(s[i, i, k], 1e-60)
                site_precisions[i, k] = min(1 / sites[q, i, k], data * (1 / _WEAKEST_SITE))
                s[i, i, k] = data + site_precisions[i, k]
        determinant = _invert_each(s, site_precisions)
        for i in range(targets):
            for j in range(targets):
                for k in range(users):
                    mu[i, k] += _entry(s, i, j, k) * h[j, k]
            for k in range(users):
                total = 1 / max(s[i, i, k], 1e-100)
                own[q, i, k] = max(total - site_precisions[i, k], 0.0)
                determinant[k] *= total
                energy[q, i, k] = squared(mu[i, k]) * total * total
            for k in range(users):
                fit = h[i, k].real * mu[i, k].real + h[i, k].imag * mu[i, k].imag
                evidence[k] += fit - energy[q, i, k] * s[i, i, k]
        for k in range(users):
            evidence[k] += logarithm(min(max(determinant[k], 1e-300), 1.0))
    return covariances, mean, evidence, own, energy


@kernel
def _pack(matrices: Array, packed: Array) -> None:
    """From (M, M, K), or (M, M, 1) for all users alike, to planes."""
    size, _, users = packed.shape
    for i in range(size):
        for j in range(size):
            if matrices.shape[2] == 1:
                shared = matrices[i, j, 0].real if i >= j else -matrices[i, j, 0].imag
                for k in range(users):
                    packed[i, j, k] = shared
            else:
                for k in range(users):
                    packed[i, j, k] = matrices[i, j, k].real if i >= j else -matrices[i, j, k].imag


@kernel
def _invert_each(s: Array, least_pivots: Array) -> Array:
    """Inverts planes in place, and returns the determinants of the inverses.

    The sweep on pivot m is s_ij −= s_im s_mj/s_mm, s_im /= s_mm and s_mm = −1/s_mm. All M of them
    leave the negative inverse.
    """
    size, _, users = s.shape
    determinant, inverse = np.ones(users), np.empty(users)
    # Column m stands apart, so that the compiler sees that no update changes it, and uses SIMD.
    real, imag = np.empty((size, users)), np.empty((size, users))
    for m in range(size):
        for k in range(users):
            inverse[k] = 1 / max(s[m, m, k], least_pivots[m, k])
            determinant[k] *= inverse[k]
            s[m, m, k] = -inverse[k]
        for i in range(size):
            if i == m:
                continue
            for k in range(users):
                entry = _entry(s, i, m, k)
                real[i, k], imag[i, k] = entry.real, entry.imag
            for k in range(users):
                s[i, i, k] -= (real[i, k] ** 2 + imag[i, k] ** 2) * inverse[k]
                s[i, m, k] *= inverse[k]
                s[m, i, k] *= inverse[k]
            for j in range(i):
                if j != m:
                    for k in range(users):
                        term = complex(real[i, k], imag[i, k]) * complex(real[j, k], -imag[j, k])
                        s[i, j, k] -= term.real * inverse[k]
                        s[j, i, k] -= term.imag * inverse[k]
    flat = s.reshape(-1)
    for i in range(len(flat)):
        flat[i] = -flat[i]
    return determinant


@kernel
def _activity(log_odds: Array, evidence: Array) -> tuple[Array, float]:
    """Adds the paths' evidence to `log_odds`. Returns π and Σ log(1 + odds)."""
    stations, targets, users = evidence.shape
    for q in range(stations):
        for m in range(targets):
            for k in range(users):
                log_odds[k] += evidence[q, m, k]
    active, ratios = np.empty(users), np.empty(users)
    for k in range(users):
        odds = decay(abs(log_odds[k]))
        active[k] = (1.0 if log_odds[k] > 0 else odds) / (1 + odds)
        ratios[k] = max(log_odds[k], 0.0) + logarithm(1 + odds)
    return active, ratios.sum()


@kernel
def correct_rows(
    covariances: Array,
    mean: Array,
    sites: Array,
    own: Array,
    energy: Array,
    gain: Array,
    squared_gain: Array,
) -> Array:
    """Gives each entry its exact marginal moments; the others follow by regression on it.

        μ += Σ_m S_:m (γ_m/S_mm − 1) μ_m/S_mm        S += Σ_m S_:m S_m: (v_m − S_mm)⁺/S_mm²

    Here γ_m h_m and v_m are the exact mean and variance. The new site g makes γ = g/(1 + gρ) solve
    γ + γ²|h|² = E|b|². Updates `mean` and `sites` in place, and returns the new covariances.
    """
    stations, targets, users = mean.shape
    corrected = np.empty(covariances.shape, np.complex128)
    extra, move = np.empty((targets, users)), np.empty((targets, users), np.complex128)
    real, imag = np.empty(users), np.empty(users)
    for q in range(stations):
        s, new = covariances[q], corrected[q]
        for m in range(targets):
            for k in range(users):
                inverse = 1 / max(s[m, m, k], 1e-100)
                exact = gain[q, m, k]
                variance = exact + (squared_gain[q, m, k] - exact * exact) * energy[q, m, k]
                extra[m, k] = max(variance * inverse - 1, 0.0) * inverse
                move[m, k] = scaled(mean[q, m, k], (exact * inverse - 1) * inverse)
            for k in range(users):
                twice = 2 * (gain[q, m, k] + squared_gain[q, m, k] * energy[q, m, k])
                root = 1 + math.sqrt(1 + 2 * twice * energy[q, m, k])
                sites[q, m, k] = twice / max(root - twice * own[q, m, k], 1e-14 * root)
        for i in range(targets):
            for m in range(targets):
                for k in range(users):
                    mean[q, i, k] += _entry(s, i, m, k) * move[m, k]
            for j in range(i + 1):
                _corrected_entry(s, extra, i, j, real, imag)
                for k in range(users):
                    new[j, i, k] = complex(real[k], -imag[k])
                if j < i:
                    for k in range(users):
                        new[i, j, k] = complex(real[k], imag[k])
    return corrected


@kernel
def _corrected_entry(s: Array, extra: Array, i: int, j: int, real: Array, imag: Array) -> None:
    """S_ij + Σ_m S_im S_mj extra_m for i ≥ j. The terms m = i and m = j have a real factor."""
    targets, users = extra.shape
    if i == j:
        for k in range(users):
            real[k], imag[k] = s[i, i, k] * (1 + s[i, i, k] * extra[i, k]), 0.0
    else:
        for k in range(users):
            factor = 1 + s[i, i, k] * extra[i, k] + s[j, j, k] * extra[j, k]
            real[k], imag[k] = s[i, j, k] * factor, s[j, i, k] * factor
    for m in range(targets):
        if m in (i, j):
            continue
        if i == j:
            for k in range(users):
                real[k] += (s[i, m, k] ** 2 + s[m, i, k] ** 2) * extra[m, k]
        else:
            for k in range(users):
                term = _entry(s, i, m, k) * _entry(s, m, j, k)
                real[k] += term.real * extra[m, k]
                imag[k] += term.imag * extra[m, k]


@kernel
def _average(covariances: Array, mean: Array, active: Array) -> tuple[Array, Array]:
    """Over the activity: E[b] = πμ, and Σₖ Cov[b] = Σₖ π (S + (1 − π) μμᴴ)."""
    stations, targets, users = mean.shape
    gains = np.empty_like(mean)
    total = np.empty((stations, targets, targets), np.complex128)
    weights, doubt = active.astype(np.complex128), np.empty(users, np.complex128)
    for q in range(stations):
        for i in range(targets):
            for k in range(users):
                gains[q, i, k] = scaled(mean[q, i, k], active[k])
                doubt[k] = scaled(gains[q, i, k], 1 - active[k])
            for j in range(i + 1):
                entry = np.vdot(weights, covariances[q, i, j]) + np.vdot(mean[q, j], doubt)
                total[q, i, j], total[q, j, i] = entry, entry.conjugate()
            total[q, i, i] = total[q, i, i].real
    return gains, total
