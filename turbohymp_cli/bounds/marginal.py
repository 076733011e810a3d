"""The Fisher information on one BS's angles, given the support, with the gains integrated out.

With one column of Φ per path, Ψ its derivative in that path's Δ and Σ = I + ΦΦᴴ, paths i and j add

    2 Re[(ΦᴴΣ⁻¹Ψ)ᵢⱼ(ΦᴴΣ⁻¹Ψ)ⱼᵢ + (ΦᴴΣ⁻¹Φ)ᵢⱼ(ΨᴴΣ⁻¹Ψ)ⱼᵢ]

to the information on their angles. `_by_paths` computes just that. Where most paths exist,
`_by_users` gives the same in about half the time.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import zpocon, zpotrf, zpotri

from turbohymp_cli.model.arrays import Array, adjoint

_FEW_PATHS = 0.65
"""Below this share of the size that `_by_users` works at, `_by_paths` is the faster."""
_MAX_CONDITION = 1e7


class ActivePilots:
    """X (L, K_a), with what all BSs need of it."""

    def __init__(self, pilots: Array) -> None:
        self.pilots, self.gram = pilots, adjoint(pilots) @ pilots

    @cached_property
    def inverse_gram(self) -> Array | None:
        """None if the pilots are dependent, or nearly so."""
        factor, failed = zpotrf(self.gram)
        if failed or zpocon(factor, np.linalg.norm(self.gram, 1))[0] < 1 / _MAX_CONDITION:
            return None
        return _inverse(self.gram.copy())

    @cached_property
    def short(self) -> Array:
        """Pilots of at most K_a samples that have the same Gram matrix."""
        return np.asarray(np.linalg.qr(self.pilots, mode="r"))


def angle_information(responses: Array, snr: Array, pilots: ActivePilots) -> Array:
    """(M, M), for steering vectors (N, M) and σ²_ρ/σ²_z (M, K_a), zero where there is no path."""
    antennas, targets = responses.shape
    if not snr.any():
        return np.zeros((targets, targets))
    slopes = -1j * (np.arange(antennas) - (antennas - 1) / 2)[:, None] * responses
    few = np.count_nonzero(snr) < _FEW_PATHS * min(antennas, targets) * snr.shape[1]
    return (_by_paths if few else _by_users)(responses, slopes, snr, pilots)


def _by_paths(a: Array, d: Array, snr: Array, pilots: ActivePilots) -> Array:
    """Woodbury's identity keeps every matrix at the size of the support."""
    target, user = np.nonzero(snr)
    deviation, identity = np.sqrt(snr[target, user]), np.eye(len(user))
    gram = pilots.gram[user].take(user, axis=1) * np.outer(deviation, deviation)
    aa, ad, dd = (
        gram * (adjoint(u) @ v)[target].take(target, axis=1) for u, v in ((a, a), (a, d), (d, d))
    )
    inverse = _inverse(identity + aa)
    cross = inverse @ ad
    signal, slope = identity - inverse, dd - adjoint(ad) @ cross
    owner = np.eye(len(snr))[target]
    return 2 * owner.T @ (cross * cross.T + signal * slope.T).real @ owner


def _by_users(responses: Array, slopes: Array, snr: Array, pilots: ActivePilots) -> Array:
    """Σ is I outside the span of the steering vectors, so all is worked out in a basis of that."""
    basis, a = np.linalg.qr(responses)
    d = adjoint(basis) @ slopes
    outside, information = slopes - basis @ d, np.zeros((len(snr), len(snr)))
    blocks = _whitened_gram(np.einsum("im,mk,jm->ijk", a, snr, a.conj()), pilots)
    blocks = blocks.reshape(len(a) ** 2, -1)
    for m, n in zip(*np.triu_indices(len(snr)), strict=True):
        # The blocks (m, n) of ΦᴴΣ⁻¹Φ, ΦᴴΣ⁻¹Ψ, ΨᴴΣ⁻¹Φ and ΨᴴΣ⁻¹Ψ, without the σ of the paths.
        weights = [np.outer(u[:, m].conj(), v[:, n]).ravel() for u in (a, d) for v in (a, d)]
        aa, ad, da, dd = (np.array(weights) @ blocks).reshape(4, *pilots.gram.shape)
        dd += np.vdot(outside[:, m], outside[:, n]) * pilots.gram
        # As pairs of reals, x·y* summed over each pair is Re(x y*).
        paths = ad.view(float) * da.view(float) + aa.view(float) * dd.view(float)
        information[m, n] = information[n, m] = 2 * snr[m] @ paths @ snr[n].repeat(2)
    return information


def _whitened_gram(covariances: Array, pilots: ActivePilots) -> Array:
    """(I ⊗ X)ᴴ Σ⁻¹ (I ⊗ X) as (R, R, K_a, K_a), from the users' covariances C, (R, R, K_a)."""
    rank, _, users = covariances.shape
    if pilots.inverse_gram is not None:  # It is (I ⊗ (XᴴX)⁻¹ + C)⁻¹.
        matrix = np.zeros((rank, users, rank, users), complex)
        matrix[:, range(users), :, range(users)] = covariances.transpose(2, 0, 1)
        matrix[range(rank), :, range(rank)] += pilots.inverse_gram
        return _inverse(matrix).swapaxes(1, 2)
    short = pilots.short
    sigma = short * covariances[:, :, None] @ adjoint(short)
    sigma[np.diag_indices(rank)] += np.eye(len(short))
    return adjoint(short) @ _inverse(sigma.swapaxes(1, 2).copy()).swapaxes(1, 2) @ short


def _inverse(matrix: Array) -> Array:
    """Of a positive definite matrix, also one in blocks (R, K, R, K). It is overwritten."""
    size = round(matrix.size**0.5)
    factor, failed = zpotrf(matrix.reshape(size, size).T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the SNR is too high for double precision")
    upper = zpotri(factor, lower=True, overwrite_c=True)[0].T
    upper[np.diag_indices(size)] /= 2
    upper += adjoint(upper)
    return upper.reshape(matrix.shape)
