"""Rough channels with no model of their directions, and what they show of lines of sight."""

from typing import NamedTuple

import numpy as np

from turbohymp_cli._compat.cascade.decoupling import Decoupling
from turbohymp_cli._compat.cascade.direct import (
    DirectPaths,
    UnknownDirectPaths,
    grid,
    known_directions,
)
from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.priors import logistic, logit
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.small_algebra import logarithm
from turbohymp_cli.model.arrays import Array, adjoint, diagonal, power

_MOST_ITERATIONS = 20
_CLEAR = 10.0
"""The median SNR per antenna at which the active users' directions show."""
_NEGLIGIBLE = 1e-4
"""A probability of being active that may be taken for zero."""
_LEAST_SHARE = 0.08
"""Of the links must stand out at a level of 1 %, for lines of sight to be modelled."""


class RoughChannels(NamedTuple):
    """The users' channels after a few iterations that assume no direction."""

    seen: Array
    """z, (Q, K, N)."""
    active: Array
    activity: float
    powers: Array
    """A weak active user's, per antenna, (Q,)."""
    log_odds: Array | float = 0.0
    """Of each user being active, (K,)."""


def estimate_rough_channels(problem: Problem, amp: Decoupling) -> RoughChannels:
    """A few iterations with h ~ CN(0, vΣ): Σ is learned, and each v has a heavy-tailed prior.

    Of Σ, only the diagonal in AMP's basis is used.
    """
    stated, identity = problem.capture.activity_probability, np.eye(problem.antennas)
    activity = min(0.3, problem.length / problem.users / 3) if stated is None else stated
    values, vectors = np.linalg.eigh(problem.covariance)
    values = np.maximum(values - 1, 0.1)
    values = np.minimum(values, values[:, -min(3, problem.antennas), None])  # Not one user's.
    shape = (vectors * values[:, None]) @ adjoint(vectors)
    if problem.whitener is not None:  # Back to the antennas.
        colour = np.linalg.inv(problem.whitener)
        shape = colour @ shape @ adjoint(colour)
    shape *= problem.length / max(activity * problem.users, 1) / 4
    level = -np.inf
    for count in range(_MOST_ITERATIONS):
        basis, precisions, seen = amp.observe()
        profile = diagonal(adjoint(basis) @ shape @ basis)
        snr, energies = profile * precisions, power(seen) * precisions[:, None]
        scales, evidence = _fit_scales(snr, energies)
        log_odds = logit(activity) + evidence
        active = logistic(log_odds)
        # The plainly silent add nothing to the sums below.
        users = np.flatnonzero(active >= _NEGLIGIBLE * active.max())
        chances, scales = active[users], scales.take(users, 1)
        gain = 1 - 1 / (1 + scales[..., None] * snr[:, None])
        mean, weights = gain * seen.take(users, 1), chances / scales
        white = (chances @ gain / precisions)[..., None] * identity
        doubt = ((chances * (1 - chances))[:, None] * mean).mT @ mean.conj()
        amp.absorb(chances[:, None] * mean, white + doubt, users)
        second = (weights[..., None] * mean).mT @ mean.conj()
        second += ((weights[:, None] @ gain)[:, 0] / precisions)[..., None] * identity
        shape = (basis @ second @ adjoint(basis) + shape) / (weights.sum(axis=1) + 1)[:, None, None]
        if stated is None:
            activity = float((active.sum() + 1) / (len(active) + 2))
        before, level = level, np.log(precisions).mean()
        snr = energies[:, active > 0.5].mean(axis=(0, 2))
        if count >= 2 and (level - before < 0.2 or (len(snr) and np.median(snr) > _CLEAR)):
            break
    return RoughChannels(seen @ basis.mT, active, activity, diagonal(shape).mean(axis=1), log_odds)


@kernel
def _fit_scales(snr: Array, energies: Array) -> tuple[Array, Array]:
    """Each link's v (Q, K) and each user's evidence, from the SNRs s (Q, N) and |z|²ρ (Q, K, N).

    With κ = 1/(1 + vs), MacKay's fixed point is v ← (v² Σ κ² s |z|²ρ + 1)/(v Σ κ s + 1). It starts
    from above, since from below it can stick at the prior. A link's evidence is

        Σ [(1 − κ)|z|²ρ + log κ] − log v − 1/v + ½
    """
    stations, users, antennas = energies.shape
    scales, evidence = np.empty((stations, users)), np.zeros(users)
    found, expected = np.empty(users), np.empty(users)
    for q in range(stations):
        v, squares, e = scales[q], 0.0, energies[q].T.copy()
        found[:] = 0
        for n in range(antennas):
            squares += snr[q, n] ** 2
            for k in range(users):
                found[k] += snr[q, n] * e[n, k]
        for k in range(users):
            v[k] = 1 + found[k] / squares
        for _ in range(2):
            found[:], expected[:] = 0, 0
            for n in range(antennas):
                for k in range(users):
                    kept = 1 / (1 + v[k] * snr[q, n])
                    found[k] += kept * kept * snr[q, n] * e[n, k]
                    expected[k] += kept * snr[q, n]
            for k in range(users):
                v[k] = (v[k] * v[k] * found[k] + 1) / (v[k] * expected[k] + 1)
        for n in range(antennas):
            for k in range(users):
                kept = 1 / (1 + v[k] * snr[q, n])
                evidence[k] += (1 - kept) * e[n, k] + logarithm(kept)
        for k in range(users):
            evidence[k] += 0.5 - logarithm(v[k]) - 1 / v[k]
    return scales, evidence


def find_direct_paths(problem: Problem, look: RoughChannels) -> DirectPaths | None:
    """The users' own directions, if they have any: the known ones if the data allow.

    Whitened by the covariance that all users share, a channel is isotropic unless it has its own
    direction. The share of its energy along a given direction then exceeds x with the chance
    (1 − x)^(N − 1), and along the best of all beams with about 2N times that.
    """
    users, antennas = np.flatnonzero(look.active > 0.5), problem.antennas
    if len(users) == 0:
        return None
    channels = look.seen[:, users]
    whitening = _whitening(channels)
    white = _unit(channels @ whitening)

    def standing_out(shares: Array, tries: float) -> Array:
        return tries * np.maximum(1 - shares, 0) ** (antennas - 1) < 0.01

    beams = _unit(grid(antennas, problem.geometry.endfire)[1] @ whitening)
    shares = power(white @ beams.conj().mT)
    peaks = (shares == shares.max(axis=2, keepdims=True)) & standing_out(shares, 2 * antennas)
    free = (
        _scattered(peaks.sum(axis=1), max(problem.targets + 1, antennas // 2)) / shares[..., 0].size
    )
    if known := known_directions(problem):
        own = _unit(known.columns(users)[:, :, 0] @ whitening)
        if standing_out(power(np.vecdot(own, white)), 1).mean() > max(2 * _LEAST_SHARE, free):
            return known
    return UnknownDirectPaths(look.seen, problem.geometry.endfire) if free > _LEAST_SHARE else None


def _scattered(counts: Array, clusters: int) -> float:
    """How many of the counts (Q, beams) lie outside each BS's densest clusters.

    A user next to a target also has one direction, but shares it with that target's other users.
    """
    counts, rows = counts.copy(), np.arange(len(counts))[:, None]
    for _ in range(clusters):
        densest = (counts + np.roll(counts, 1, axis=1) + np.roll(counts, -1, axis=1)).argmax(axis=1)
        counts[rows, (densest[:, None] + [-1, 0, 1]) % counts.shape[1]] = 0
    return float(counts.sum())


def _whitening(channels: Array) -> Array:
    """By Tyler's covariance, in which each user counts alike, kept regular for few users."""
    _, users, antennas = channels.shape
    whitening = np.eye(antennas)
    for _ in range(4):
        sizes = power(channels @ whitening).sum(axis=2, keepdims=True) + 1e-300
        values, vectors = np.linalg.eigh((channels / sizes).mT @ channels.conj())
        floor = values.mean(axis=1, keepdims=True) * (1e-6 if users > 2 * antennas else 1e-2)
        whitening = vectors.conj() / np.sqrt(np.maximum(values, 0) + floor + 1e-300)[:, None]
    return whitening


def _unit(vectors: Array) -> Array:
    return vectors / np.sqrt(power(vectors).sum(axis=-1, keepdims=True) + 1e-300)
