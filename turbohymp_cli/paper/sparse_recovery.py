"""Solvers of Y = X B + noise for a row-sparse B that use no statistics of the paths."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from turbohymp_cli.inference.entrywise import damp, energies
from turbohymp_cli.inference.pilot_matrix import PilotMatrix
from turbohymp_cli.model.arrays import Array, adjoint, diagonal, power
from turbohymp_cli.paper.gamp import Gamp, damping_at, runs_away

_SETTLED_AMP, _SETTLED_SBL = 5e-4, 3e-3
"""The iteration stops when B's squared step, before any damping, is this share of its error."""


class Rows(NamedTuple):
    """B, and each user's energy: for a silent user, a sum of `terms` unit exponentials."""

    gains: Array
    energy: Array
    terms: float
    converged: bool = True
    diverged: bool = False
    """If so, the rest is from the last sound iteration."""

    def detected(self, false_alarm: float) -> Array:
        """The users above the energy that this share of the silent ones exceeds."""
        return self.energy > gammainccinv(self.terms, false_alarm)


def soft_amp(
    pilots: PilotMatrix, samples: Array, noise: Array | float, iterations: int, damping: float
) -> Rows:
    """AMP with a soft threshold on each user's row over all BSs, for samples (Q, D, L).

    A row's entries are weighed by their error variances, which the residual shows.
    `noise` (Q, D, 1) keeps those above zero.
    """
    stations, width, length = samples.shape
    identity, level = np.eye(width), stations * width
    gains = np.zeros((stations, width, pilots.users), complex)
    residual, rows, change, threshold = samples, _nothing(gains), np.inf, 0.0
    weigh = _SampleWeights(pilots.row_powers, samples, noise)
    for count in range(iterations):
        matched, echo = weigh(residual)
        error = (echo @ adjoint(matched) + noise * identity) / length
        metric = 1 / diagonal(error)[..., None]
        spread = metric * error
        noisy = gains + pilots.match(matched)
        weighted = (metric * noisy.view(float)).view(complex)
        energy = np.maximum(_row_products(noisy, weighted), 1e-30)
        along = _row_products(weighted, error @ weighted) / energy
        norms = np.sqrt(energy)
        if change > 2 * _SETTLED_AMP:  # Near the end it would only hop between neighbouring rows.
            threshold = sure_threshold(norms, level, along, weigh.useful)
        shrink = np.maximum(1 - threshold / norms, 0)
        slopes = (shrink > 0) * threshold / (2 * norms**3)
        onsager = (shrink.sum() * identity + _scaled(noisy, slopes) @ adjoint(weighted)) / length
        shrunk = _scaled(noisy, shrink)
        step = shrunk - gains
        fresh = samples - pilots.mix(shrunk) + onsager @ echo
        if runs_away(fresh, samples):
            return rows._replace(diverged=True)
        unit = np.sum(spread * spread.mT).real / level  # Matches a Gamma law's mean and variance.
        change = np.sum(np.vecdot(step, step).real * metric[..., 0]) / (level * length)
        settled = change < _SETTLED_AMP
        rows = Rows(shrunk, energy / unit, level / unit, settled)
        if settled:
            break
        weight = damping_at(damping, count)
        gains, residual = damp(gains, shrunk, weight), damp(residual, fresh, weight)
    return rows


class _SampleWeights:
    """For pilots whose rows have unequal powers ρ: the weights w ∝ 1/(ρτ + noise) of unitary AMP.

    τ is the power of the error that is left, and is read off the residual.
    """

    def __init__(self, powers: Array | None, samples: Array, noise: Array | float) -> None:
        self._powers, self._noise = powers, noise
        self._error = power(samples).mean(axis=-1, keepdims=True)
        self.useful = float(samples.shape[-1])
        """How many samples of equal power the weighted ones are worth."""

    def __call__(self, residual: Array) -> tuple[Array, Array]:
        """w·residual and ρw·residual, with ρw averaging 1."""
        if (rho := self._powers) is None:
            return residual, residual
        trust = rho / (rho * self._error + self._noise) ** 2
        excess = (trust * (power(residual) - self._noise)).sum(axis=-1, keepdims=True)
        self._error = np.maximum(excess / (trust @ rho)[..., None], 0.1 * self._noise)
        weights = 1 / (rho * self._error + self._noise)
        weights *= len(rho) / (weights @ rho)[..., None]
        self.useful = len(rho) / np.mean((rho * weights) ** 2)
        return weights * residual, rho * weights * residual


def _row_products(first: Array, second: Array) -> Array:
    """Re Σ first*·second over each user's row: (Q, D, K) to (K,)."""
    return np.einsum("qdk,qdk->k", first.view(float), second.view(float)).reshape(-1, 2).sum(axis=1)


def _scaled(rows: Array, factors: Array) -> Array:
    """rows (Q, D, K) times real factors (K,), without the cost of making those complex."""
    return (rows.view(float) * factors.repeat(2)).view(complex)


def _nothing(gains: Array) -> Rows:
    """What stands before the first iteration."""
    return Rows(gains, np.zeros(gains.shape[-1]), 1.0, converged=False)


def sure_threshold(norms: Array, level: float, along: Array, length: float) -> float:
    """The soft threshold on the rows' norms that has the least estimated risk (Stein).

    `level` is the noise power in a row, and `along` (K,) the part of it along each row.
    Thresholds that leave more degrees of freedom than 0.9 L are ruled out: AMP diverges at L.
    """
    order = np.argsort(-norms)
    candidates, above = norms[order], np.arange(len(norms))
    losses = (level - along[order] / 2) / candidates
    freedom = level * above - candidates * (np.cumsum(losses) - losses)
    risk = np.cumsum(candidates[::-1] ** 2)[::-1] + above * candidates**2 + 2 * freedom
    return float(candidates[np.where(freedom <= 0.9 * level * length, risk, np.inf).argmin()])


def block_sbl(
    pilots: PilotMatrix, samples: Array, noise: Array, iterations: int, damping: float
) -> Rows:
    """Block sparse Bayesian learning by EM, with GAMP as its E-step, for samples (Q, M, L).

    A user's block has the variances γₖ·sₘq. EM learns γ, s and the noise variances, which start
    from `noise` (Q, M, 1) and do not go below it: with K > L, EM would drive them to zero.
    γ and s take MacKay's longer step, since EM's needs a hundred iterations to silence a user.
    """
    floor = noise
    total = power(samples).mean(axis=-1, keepdims=True)
    scales = np.maximum(total - noise, 0.01 * noise) * pilots.length / pilots.users
    levels = np.ones(pilots.users)
    gamp = Gamp(pilots, scales * levels, damping, scalar=True)
    rows = _nothing(np.zeros((*samples.shape[:2], pilots.users), complex))
    for count in range(iterations):
        gamp.damping = damping_at(damping, count)
        precision, shift = gamp.observe(samples, noise)
        variances = 1 / (precision + 1 / (scales * levels))
        gains = variances * shift
        settled = gamp.change(gains, variances) < _SETTLED_SBL
        noise = np.maximum(gamp.noise_step(samples, noise), floor)
        gamp.predict(gains, variances)
        if runs_away(gamp.mean, samples):
            return rows._replace(diverged=True)
        rows = Rows(
            gains, (energies(shift) / precision).sum(axis=(0, 1)), gains[..., 0].size, settled
        )
        if settled:
            break
        found, expected = energies(gains) / (scales * levels), precision * variances
        levels = np.maximum(levels * _ratio(found, expected, (0, 1)).ravel(), 1e-6)
        scales = scales * _ratio(found, expected, -1) / _ratio(found, expected, None)
    return rows


def _ratio(found: Array, expected: Array, axes: int | tuple[int, int] | None) -> Array:
    """MacKay's factor for a variance that the entries along these axes share."""
    return found.sum(axis=axes, keepdims=True) / expected.sum(axis=axes, keepdims=True)
