"""Fisher scoring on the positions and the antenna errors together, with the gains integrated out.

Each parameter i changes a channel by c_i x_i β_i. An angle has x = ∂a/∂Δ and β = b_m. An antenna
has the unit vector x = e_n and β = (Bb)_n, with c = 1 for its gain and c = j for its phase. With
P = Cov[β, b] BᴴΩX, the gradient and the information of the log-likelihood are

    2 Re c_i Σ_k π (β̂_i wᴴx_i − P_ii)
    2 Re Σ_k π (c_i c_j P_ij P_ji + c_i c*_j β̂_i β̂*_j x_jᴴFx_i)
"""

from typing import NamedTuple

import numpy as np

from turbohymp_cli._compat.cascade.antennas import LearnedAntennaErrors
from turbohymp_cli._compat.cascade.posterior import Channels, Links
from turbohymp_cli.block_hymp.row_denoiser import RowPosterior
from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.small_algebra import invert, scaled
from turbohymp_cli.model.arrays import Array, adjoint
from turbohymp_cli.model.geometry import block_diagonal, position_information


class Step(NamedTuple):
    """The full scoring step, and the posterior covariances."""

    positions: Array
    antennas: Array
    length: float
    """Of the positions' step, in posterior deviations per coordinate."""
    antenna_length: float
    covariance: Array
    """Of the coordinates, (2M, 2M)."""
    antenna_covariance: Array
    bearing_slopes: Array
    """On Δ with the antenna errors eliminated, (Q, M)."""
    bearing_information: Array


def gradient(
    links: Links, rows: RowPosterior, channels: Channels, basis: Array, slopes: Array
) -> Array:
    """In each BS's (Δ, g, φ). `slopes` are the targets' ∂a/∂Δ in the basis, (Q, M, N)."""
    targets, active = slopes.shape[1], rows.active
    weights = active[:, None] * channels.scores.conj()
    # Ω = KR⁻¹. All users share R⁻¹, so it is applied to their sums.
    spread, precisions = channels.spread * active[:, None, None], links.precisions[:, None]
    own = spread[:, :, :targets].sum(axis=1) * precisions
    angles = rows.active_gains[:, :targets] @ weights - own
    beams = channels.mean - links.diffuse[..., None] * channels.scores
    shape = (len(basis), -1, basis.shape[1])
    shared = links.columns.reshape(shape).mT @ spread.reshape(shape) * precisions
    pairs = beams.mT @ weights - shared
    antennas = np.vecdot(basis, basis @ pairs)
    return 2 * np.concatenate(
        [(angles * slopes).sum(axis=2).real, antennas.real, -antennas.imag], axis=1
    )


def information(links: Links, rows: RowPosterior, basis: Array, slopes: Array) -> Array:
    """On each BS's (Δ, g, φ), from the users who are not plainly silent."""
    (stations, targets, antennas), kept = slopes.shape, rows.active > 0.02
    active, columns = rows.active[kept], links.columns[:, kept]
    omega = 1 / (1 / links.precisions[:, None] + links.diffuse[:, kept, None])
    x = np.concatenate([slopes.mT, adjoint(basis)], axis=2)
    size, rank = x.shape[2], columns.shape[2]
    if not columns.size:
        return np.zeros((stations, size + antennas, size + antennas))
    y = (columns.conj() * omega[:, :, None]).reshape(stations, -1, antennas) @ x
    y = y.reshape(stations, -1, rank, size)
    regressed = np.moveaxis(rows.active_covariances[..., kept], 3, 1) @ y
    own = (columns.reshape(stations, -1, antennas) @ basis.mT).reshape(columns.shape)
    gains = rows.active_gains[..., kept].mT
    beta = np.concatenate([gains[..., :targets], (gains[:, :, None] @ own)[:, :, 0]], axis=2)
    first = _sum_pairs(active, own, regressed)
    weighted = beta * np.sqrt(active)[:, None]
    left = (x[:, None] * (weighted[:, :, None] * np.sqrt(omega)[..., None])).reshape(
        stations, -1, size
    )
    a, b = ((each * weighted[:, :, None]).reshape(stations, -1, size) for each in (regressed, y))
    second = left.mT @ left.conj() - a.mT @ b.conj()
    index = np.r_[:size, targets:size]
    c = np.where(np.arange(len(index)) < size, 1, 1j)
    first, second = (each[:, index][:, :, index] for each in (first, second))
    values, vectors = np.linalg.eigh(2 * (c[:, None] * (first * c + second * c.conj())).real)
    return (vectors * np.maximum(values, 0)[:, None]) @ vectors.mT


@kernel
def _sum_pairs(active: Array, own: Array, regressed: Array) -> Array:
    """Σ_k π P_ij P_ji. P stacks the targets' rows of `regressed` on `own`ᵀ `regressed`."""
    stations, users, rank, size = regressed.shape
    targets = size - own.shape[3]
    sums, p = np.zeros((stations, size, size), np.complex128), np.empty((size, size), np.complex128)
    for q in range(stations):
        for k in range(users):
            for i in range(size):
                for j in range(size):
                    if i < targets:
                        p[i, j] = regressed[q, k, i, j]
                    else:
                        total = 0j
                        for r in range(rank):
                            total += own[q, k, r, i - targets] * regressed[q, k, r, j]
                        p[i, j] = total
            for i in range(size):
                for j in range(i + 1):
                    sums[q, i, j] += scaled(p[i, j] * p[j, i], active[k])
        for i in range(size):
            for j in range(i):
                sums[q, j, i] = sums[q, i, j]
    return sums


def information_scale(rows: RowPosterior, channels: Channels) -> Array:
    """Σ π ‖ĥ‖² tr F, (Q, 1, 1). As AMP converges, each BS's information grows about as this."""
    sizes = np.vecdot(channels.mean, channels.mean).real
    return ((sizes * channels.traces) @ rows.active + 1e-100)[:, None, None]


def newton(
    problem: Problem, positions: Array, errors: LearnedAntennaErrors, slope: Array, local: Array
) -> Step:
    """Each BS's antenna errors are eliminated first, so the cost is linear in Q."""
    targets, chain = len(positions), errors.chain
    chained, precisions = chain.T @ local, errors.precisions
    own, cross = _inverses(chained @ chain + np.diag(precisions)), chained[:, :, :targets]
    own_slope = slope @ chain - precisions * errors.coefficients
    alone, follow = (own @ own_slope[..., None])[..., 0], own @ cross
    reduced = local[:, :targets, :targets] - cross.mT @ follow
    reduced_slope = slope[:, :targets] - (alone[:, None] @ cross)[:, 0]
    antenna_length = float(np.sqrt(abs(np.vdot(alone, own_slope)) / alone.size))
    if not targets:
        nowhere, nothing = np.zeros((0, 2)), np.zeros((0, 0))
        return Step(nowhere, alone, 0.0, antenna_length, nothing, own, reduced_slope, reduced)

    gradients = problem.linearise(positions)[1]
    precision = block_diagonal(problem.prior_precisions)
    covariance = np.linalg.inv(position_information(gradients, reduced) + precision)
    total = np.einsum("qm,qmi->mi", reduced_slope, gradients).ravel()
    total -= precision @ (positions - problem.prior_means).ravel()
    step = (covariance @ total).reshape(-1, 2)
    turns = (gradients * step).sum(axis=2)
    blocks = covariance.reshape(targets, 2, targets, 2)
    bearings = np.einsum("qmi,minj,qnj->qmn", gradients, blocks, gradients)
    return Step(
        positions=step,
        antennas=alone - (follow @ turns[..., None])[..., 0],
        length=float(np.sqrt(abs(step.ravel() @ total) / max(step.size, 1))),
        antenna_length=antenna_length,
        covariance=covariance,
        antenna_covariance=own + follow @ bearings @ follow.mT,
        bearing_slopes=reduced_slope - (reduced @ turns[..., None])[..., 0],
        bearing_information=reduced,
    )


@kernel
def _inverses(matrices: Array) -> Array:
    """Of positive definite matrices (Q, ·, ·), in their place."""
    for q in range(len(matrices)):
        invert(matrices[q])
    return matrices
