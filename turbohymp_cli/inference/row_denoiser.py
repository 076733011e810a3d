"""The posterior of each user's row of B, by expectation propagation in O(M³) per row.

A row meets the likelihood exp(−bᴴΛb + 2 Re hᴴb). Each entry's prior is stood in for by a zero-mean
Gaussian "site" whose variance g reproduces the entry's posterior second moment. Such sites cannot
turn negative. What they miss of the mean and variance is added back to first order.
"""

from dataclasses import dataclass

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.priors import PathPrior, logistic, logit
from turbohymp_cli.model.arrays import Array, adjoint, power


@dataclass(frozen=True)
class RowPosterior:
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


class RowDenoiser:
    def __init__(self, prior: PathPrior) -> None:
        self.prior = prior
        self._sites = prior.mean_powers

    def __call__(self, precision: Array, shift: Array) -> RowPosterior:
        """One parallel update of all sites, for Λ (Q, M, M) and h (Q, M, K)."""
        sites = self._sites
        covariances, mean, pivots, cavity_precision, cavity_shift = _condition(
            precision, shift, sites
        )
        energy = power(cavity_shift)
        moments = self.prior.moments(cavity_precision, energy)
        growth = 1 + sites * cavity_precision
        site_gain = sites / growth
        evidence = moments.evidence - site_gain * energy + np.log(growth / pivots)
        evidence += shift.real * mean.real + shift.imag * mean.imag
        log_odds = self.prior.log_odds + evidence.sum(axis=(0, 1))
        active = logistic(log_odds)

        second = moments.gain + moments.squared_gain * energy
        variance = moments.gain + (moments.squared_gain - moments.gain**2) * energy
        moves = (moments.gain - site_gain) * cavity_shift
        covariances = _correct(covariances, mean, moves, variance)
        gains = active * mean
        total = covariances @ active + ((1 - active) * gains) @ adjoint(mean)
        # Where targets share a beam, the iteration would amplify a rounding error in the symmetry.
        total = (total + adjoint(total)) / 2

        matched = 2 * second / (1 + np.sqrt(1 + 4 * second * energy))  # γ + γ²|h|² = E|b|²
        self._sites = matched / np.maximum(1 - matched * cavity_precision, 1e-14)
        silent = np.logaddexp(0, logit(self.prior.activity))
        ratio = float(np.logaddexp(0, log_odds).sum() - len(active) * silent)
        self.prior.learn(cavity_precision, energy, active)
        return RowPosterior(log_odds, active, ratio, gains, total, mean, covariances)


@kernel
def _condition(
    precision: Array, shift: Array, sites: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """The Gaussian posterior under the sites, and each entry's likelihood with its own site out.

    Returns the covariances, the means, factors of det(I + GΛ), and the likelihoods' ρ and h.
    Sites are absorbed one by one into S = (Λ⁻¹ + G)⁻¹ and t = SΛ⁻¹h, so Λ may be singular.
    """
    stations, targets, users = shift.shape
    s = np.empty((stations, targets, targets, users), np.complex128)
    mean, cavity_shift = shift.copy(), np.empty_like(shift)
    pivots, cavity_precision = np.empty(shift.shape), np.empty(shift.shape)
    scale, factor = np.empty(users), np.empty(users, np.complex128)
    for q in range(stations):
        t, g = mean[q], sites[q]
        for i in range(targets):
            for j in range(targets):
                for k in range(users):
                    s[q, i, j, k] = precision[q, i, j]
        for m in range(targets):
            row = s[q, m]
            for k in range(users):
                pivots[q, m, k] = 1 + g[m, k] * max(row[m, k].real, 0.0)
                scale[k] = 1 / pivots[q, m, k]
            for i in range(targets):
                if i == m:
                    continue
                other = s[q, i]
                for k in range(users):
                    other[m, k] = _scaled(other[m, k], scale[k])
                    factor[k] = _scaled(other[m, k], g[m, k])
                    t[i, k] -= factor[k] * t[m, k]
                for j in range(targets):
                    if j != m:
                        for k in range(users):
                            other[j, k] -= factor[k] * row[j, k]
            for j in range(targets):
                for k in range(users):
                    row[j, k] = _scaled(row[j, k], scale[k])
            for k in range(users):
                t[m, k] = _scaled(t[m, k], scale[k])
        for i in range(targets):
            for k in range(users):
                own = max(s[q, i, i, k].real, 0.0)
                scale[k] = max(1 - g[i, k] * own, 1e-14)
                cavity_precision[q, i, k] = own / scale[k]
                cavity_shift[q, i, k] = _scaled(t[i, k], 1 / scale[k])
                t[i, k] = _scaled(t[i, k], g[i, k])
            for j in range(targets):  # The covariance G − GSG takes the place of S.
                entry = s[q, i, j]
                for k in range(users):
                    entry[k] = _scaled(entry[k], -g[i, k] * g[j, k])
            for k in range(users):
                s[q, i, i, k] = g[i, k] * scale[k]
    return s, mean, pivots, cavity_precision, cavity_shift


@kernel
def _correct(covariances: Array, mean: Array, moves: Array, variances: Array) -> Array:
    """Gives each entry its exact marginal moments; the others follow by regression on it.

    Updates `mean` in place and returns the new covariances.
    """
    stations, targets, users = mean.shape
    corrected = covariances.copy()
    extra, move = np.empty(users), np.empty(users, np.complex128)
    for q in range(stations):
        c = covariances[q]
        for m in range(targets):
            for k in range(users):
                inverse = 1 / max(c[m, m, k].real, 1e-100)
                extra[k] = max(variances[q, m, k] * inverse - 1, 0.0) * inverse
                move[k] = _scaled(moves[q, m, k], inverse)
            for i in range(targets):
                for k in range(users):
                    mean[q, i, k] += c[i, m, k] * move[k]
                for j in range(targets):
                    for k in range(users):
                        corrected[q, i, j, k] += _scaled(c[i, m, k] * c[m, j, k], extra[k])
    return corrected


@kernel
def _scaled(value: complex, factor: float) -> complex:
    """value·factor in two multiplications; Numba would make the factor complex first."""
    return complex(value.real * factor, value.imag * factor)
