"""One user's link to one BS: its slope and information on the angles and ramps of its M paths.

Each path has 2 + D columns in space and time: its own, and its derivatives in Δ and in each ramp.
Their Gram matrix G under R⁻¹ has the index (kind, target). With the gains integrated out and
P = Cov[b] G_a·, parameters i and j of the paths m and n have
    slope_i = 2 Re[b̂*_m (z_i − G_i· b̂) − P_mi]
    information_ij = 2 Re[P_mj P_ni + E(b̂*_m b̂_n) (G_ij − G_i· P_·j)]
"""

from itertools import combinations_with_replacement

import numpy as np

from turbohymp_cli.model.arrays import Array, adjoint


def column_weights(axes: Array) -> Array:
    """What multiplies a pilot in each kind of column, (2 + D, L), for the axes r (D, L)."""
    return np.vstack([np.ones((2, axes.shape[1])), 2j * np.pi * axes])


def beam_of_kind(kinds: int, targets: int) -> Array:
    """For each (kind, target), its column of [A, ∂A/∂Δ]."""
    return np.arange(targets) + targets * (np.arange(kinds) == 1)[:, None]


def pair_products(pilots: Array) -> dict[tuple[int, int], Array]:
    """x*_m x_n (K, L) for each m ≤ n, from each target's turned pilots (M, K, L)."""
    pairs = combinations_with_replacement(range(len(pilots)), 2)
    return {(m, n): pilots[m].conj() * pilots[n] for m, n in pairs}


def link_grams(
    products: dict[tuple[int, int], Array], spatial: Array, turns: Array, weights: Array
) -> Array:
    """G (Q, K, C, C), with C = kinds × M.

    `spatial` is [A D]ᴴR⁻¹[A D] (Q, L, 2M, 2M), and `turns` are the ramps β, (Q, M, L).
    """
    (stations, targets, length), kinds = turns.shape, len(weights)
    beams, both = beam_of_kind(kinds, targets), weights.conj()[:, None] * weights
    users = len(products[0, 0])
    grams = np.empty((stations, users, kinds, targets, kinds, targets), complex)
    for (m, n), product in products.items():
        rows = np.moveaxis(spatial[:, :, beams[:, m, None], beams[:, n]], 1, 3)
        rows = rows * both * (turns[:, m].conj() * turns[:, n])[:, None, None]
        block = product @ rows.reshape(-1, length).astype(product.dtype).T
        block = block.reshape(users, stations, kinds, kinds).swapaxes(0, 1)
        grams[:, :, :, m, :, n], grams[:, :, :, n, :, m] = block, adjoint(block)
    return grams.reshape(stations, users, kinds * targets, kinds * targets)


def row_errors(products: dict[tuple[int, int], Array], covariances: Array, turns: Array) -> Array:
    """T (Q, L, M, M): the error covariance of each row of C, from Cov[b] (Q, M, M, K)."""
    stations, targets, length = turns.shape
    errors = np.empty((stations, length, targets, targets), complex)
    for (m, n), product in products.items():
        sums = covariances[:, n, m].astype(product.dtype) @ product
        entry = sums * turns[:, m].conj() * turns[:, n]
        errors[..., n, m], errors[..., m, n] = entry, entry.conj()
    return errors


def link_slopes(grams: Array, seen: Array, gains: Array, covariances: Array) -> Array:
    """(Q, K, C − M), from z (Q, K, C), b̂ (Q, K, M) and Cov[b] (Q, K, M, M)."""
    targets = gains.shape[2]
    owner, cross = np.arange(grams.shape[2] - targets) % targets, grams[..., targets:, :targets]
    left = seen[..., targets:] - (cross @ gains[..., None])[..., 0]
    spread = (cross * covariances.mT[..., owner, :]).sum(axis=3)
    return 2 * (gains.conj()[..., owner] * left - spread).real


def link_information(grams: Array, moments: Array, covariances: Array) -> Array:
    """(Q, K, C − M, C − M), from E[b̂b̂ᴴ] and Cov[b], both (Q, K, M, M)."""
    targets = covariances.shape[2]
    owner = np.arange(grams.shape[2] - targets) % targets
    regressed = covariances @ grams[..., :targets, targets:]
    left = grams[..., targets:, targets:] - grams[..., targets:, :targets] @ regressed
    own = regressed[..., owner, :]
    return 2 * (own * own.mT + moments.conj()[..., owner[:, None], owner] * left).real
