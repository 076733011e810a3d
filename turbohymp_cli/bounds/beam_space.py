"""The decoupled Fisher information on angles in the paper's model, on plain arrays and in batches.

`decoupled` has the model. Without effects, C_k = Σ_m s_km a_m a_mᴴ lies in the span of the M
steering vectors, and outside it R = T_k = I. All algebra is therefore done in a basis of that span.
`decoupled-crb` calls this for the BSs of a frame, and `deployment` for thousands of draws at once.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from turbohymp_cli.model.arrays import Array, adjoint
from turbohymp_cli.model.geometry import steering

TOLERANCE = 1e-3
"""The fixed point ends when no entry of R changes by more than this share; about seven steps."""
MOST_STEPS = 200

Interference = Callable[[Array], Array]
"""An eigenvalue of R from that of Γ, the covariance of users who are all alike."""


def angle_information(
    frequencies: Array,
    snr: Array,
    antennas: int,
    interference: Interference,
    steps: int = MOST_STEPS,
) -> Array:
    """The information (B, M, M) on the spatial frequencies Δ (B, M) of B independent arrays.

    `snr` (B, M, K) is each path's variance times its pilot's energy, over the noise. It is zero
    where there is no path. The fixed point for R takes at most `steps` steps.
    """
    if frequencies.shape[1] == 1:
        return _of_one_target(snr[:, 0], antennas, interference, steps)[:, None, None]
    responses = steering(frequencies, antennas)
    slopes = -1j * (np.arange(antennas) - (antennas - 1) / 2)[:, None] * responses
    basis, a = np.linalg.qr(responses)
    d = adjoint(basis) @ slopes
    outside = slopes - basis @ d

    batch, rank, targets = a.shape
    beams = (a[:, :, None] * a[:, None].conj()).reshape(batch, rank**2, targets)
    covariances = (beams @ snr).reshape(batch, rank, rank, -1)
    residual = _find_residual(covariances, basis, interference, steps)
    precisions = invert_each(covariances + residual[..., None])

    # Σ_k 2 s_ki s_kj Re[(aᴴTd)ᵢⱼ(aᴴTd)ⱼᵢ + (aᴴTa)ᵢⱼ(dᴴTd)ⱼᵢ]
    ad, aa, dd = (_sandwich(u, precisions, v) for u, v in ((a, d), (a, a), (d, d)))
    dd += (adjoint(outside) @ outside)[..., None]
    terms = (ad * ad.swapaxes(1, 2) + aa * dd.swapaxes(1, 2)).real
    return 2 * np.einsum("bijk,bik,bjk->bij", terms, snr, snr)


def invert_each(matrices: Array) -> Array:
    """Inverts positive definite matrices (B, R, R, K) in place, by Gauss–Jordan elimination.

    For small R and long K this is many times faster than one LAPACK call for each.
    """
    for i in range(matrices.shape[1]):
        column, scale = matrices[:, :, i].copy(), 1 / matrices[:, i, i].real
        matrices[:, :, i] = 0
        matrices[:, i, i] = 1
        row = matrices[:, i] * scale[:, None]
        matrices -= column[:, :, None] * row[:, None]
        matrices[:, i] = row
    return matrices


def _sandwich(u: Array, precisions: Array, v: Array) -> Array:
    """uᴴ T_k v, (B, M, M, K), for u and v (B, R, M)."""
    batch, rank, targets = u.shape
    right = v.mT[:, None] @ precisions
    return (adjoint(u) @ right.reshape(batch, rank, -1)).reshape(batch, targets, targets, -1)


def _find_residual(
    covariances: Array, basis: Array, interference: Interference, steps: int
) -> Array:
    """R in the basis: mean(T_k) = (Γ + R)⁻¹ defines Γ, and the pilots give R from Γ."""
    batch, _, rank = basis.shape
    residual = np.tile(np.eye(rank, dtype=complex), (batch, 1, 1))
    moving = np.arange(batch)
    for _ in range(steps):
        before = residual[moving]
        mean = invert_each(covariances[moving] + before[..., None]).mean(axis=-1)
        values, vectors = np.linalg.eigh(np.linalg.inv(mean) - before)
        after = vectors * interference(np.maximum(values, 0))[:, None] @ adjoint(vectors)
        residual[moving] = after
        change = basis[moving] @ np.linalg.solve(after, after - before) @ adjoint(basis[moving])
        moving = moving[abs(change).max(axis=(1, 2)) >= TOLERANCE]
        if not len(moving):
            break
    return residual


def _of_one_target(snr: Array, antennas: int, interference: Interference, steps: int) -> Array:
    """The same for M = 1, where R is a number r: Σ_k 2 s_k² N/(N s_k + r) · N(N² − 1)/12."""
    beamed, residual = antennas * snr, np.ones(len(snr))
    moving = np.ones(len(snr), bool)
    for _ in range(steps):
        mean = (1 / (beamed + residual[:, None])).mean(axis=1)
        after = np.where(moving, interference(np.maximum(1 / mean - residual, 0)), residual)
        moving, residual = abs(1 - residual / after) >= antennas * TOLERANCE, after
        if not moving.any():
            break
    shares = beamed / (beamed + residual[:, None])
    return np.einsum("bk,bk->b", beamed, shares) * (antennas**2 - 1) / 6


def interference_of(pilots: Array, independent: bool) -> Interference:
    """For the active users' pilots (L, K_a), each of unit energy."""
    length, users = pilots.shape
    if independent or not users:
        return partial(_marchenko_pastur, users / length)
    gram = adjoint(pilots) @ pilots if users <= length else pilots @ adjoint(pilots)
    spectrum = np.linalg.eigvalsh(gram)
    spectrum[spectrum < 1e-12 * spectrum.max()] = 0
    return partial(_of_spectrum, np.pad(spectrum, (0, users - len(spectrum))))


def _marchenko_pastur(load: float, gamma: Array) -> Array:
    """The root of r = 1 + load · γr/(γ + r), in the form that does not cancel."""
    b = 1 + (load - 1) * gamma
    total = np.sqrt(b**2 + 4 * gamma) + abs(b)
    return np.where(b >= 0, total / 2, 2 * gamma / total)


def _of_spectrum(spectrum: Array, gamma: Array) -> Array:
    """The root of 1/(γ + r) = mean(w/(1 + wγ)) over the eigenvalues w of the Gram matrix."""
    shares = 1 / (1 + gamma[..., None] * spectrum)
    return shares.sum(axis=-1) / (shares @ spectrum)
