"""The posterior of each user's channel h = B b + CN(0, εI), given z = h + CN(0, R).

B has the targets' beams and the user's own columns. In the eigenvectors of R, the diffuse part and
the noise together have the diagonal precision Ω = (R + εI)⁻¹, so the gains b meet the likelihood
Λ = BᴴΩB, h = BᴴΩz. Only matrices of the size of b are inverted. With K = ΩR,

    E[h] = (I − K) z + K B b̂        Cov[h] = εK + K B Cov[b] BᴴK
"""

from dataclasses import dataclass

import numpy as np

from turbohymp_cli.block_hymp.row_denoiser import RowPosterior
from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.small_algebra import scaled, squared
from turbohymp_cli.model.arrays import Array, adjoint


@dataclass(frozen=True)
class Links:
    """Some users' links to every BS, in the eigenvectors of R."""

    seen: Array
    """z, (Q, users, N)."""
    precisions: Array
    """The diagonal of R⁻¹, (Q, N)."""
    columns: Array
    """Bᵀ, (Q, users, r, N)."""
    diffuse: Array
    """ε, (Q, users)."""

    def likelihood(self) -> tuple[Array, Array, Array]:
        """Λ (Q, r, r, users), h (Q, r, users), and the evidence of the diffuse part alone."""
        return _likelihood(self.seen, self.precisions, self.columns, self.diffuse)

    def posterior(self, rows: RowPosterior) -> "Channels":
        """The posterior of the whole channels, from that of their gains."""
        gains, covariances = rows.active_gains, rows.active_covariances
        mean, scores, spread, traces, kept, columns = _posterior(
            self.seen, self.precisions, self.columns, self.diffuse, gains, covariances, rows.active
        )
        shape = (len(mean), -1, mean.shape[2])
        beams = columns.reshape(shape).mT @ spread.reshape(shape)
        white = self.diffuse[:, None] @ kept
        doubts = rows.active * (1 - rows.active)
        unsure = mean.take(doubts.nonzero()[0], 1)
        doubt = (doubts[doubts != 0, None] * unsure).mT @ unsure.conj()
        identity, precisions = np.eye(mean.shape[2]), self.precisions[:, None]
        covariance = (beams + adjoint(beams)) / 2 + white * identity + doubt
        kept_power = np.ones((1, len(doubts))) @ kept * precisions
        expected = kept_power * identity - precisions.mT * beams * precisions
        return Channels(mean, covariance, scores, spread, traces, expected)


@dataclass(frozen=True)
class Channels:
    """The posterior of the users' channels, with what the scoring step needs."""

    mean: Array
    """E[h | active], (Q, users, N)."""
    covariance: Array
    """Σₖ Cov[h], (Q, N, N)."""
    scores: Array
    """w = Ω(z − B b̂), (Q, users, N). Its covariance is F = Ω − ΩB Cov[b] BᴴΩ."""
    spread: Array
    """Cov[b] BᴴK, (Q, users, r, N)."""
    traces: Array
    """tr F, (Q, users)."""
    expected_scatter: Array
    """Σₖ π F, (Q, N, N)."""

    @property
    def energies(self) -> Array:
        return np.vecdot(self.scores, self.scores).real


@kernel
def _likelihood(
    seen: Array, precisions: Array, columns: Array, diffuse: Array
) -> tuple[Array, Array, Array]:
    """The evidence is Σ_q [zᴴ(R⁻¹ − Ω)z + log det K]."""
    stations, users, rank, antennas = columns.shape
    precision = np.empty((stations, rank, rank, users), np.complex128)
    shift, evidence = np.empty((stations, rank, users), np.complex128), np.zeros(users)
    omega, row = np.empty(antennas), np.empty(antennas, np.complex128)
    for q in range(stations):
        for k in range(users):
            determinant = 1.0
            for n in range(antennas):
                kept = 1 / (1 + diffuse[q, k] * precisions[q, n])
                omega[n] = precisions[q, n] * kept
                evidence[k] += diffuse[q, k] * precisions[q, n] * omega[n] * squared(seen[q, k, n])
                determinant *= kept
                if determinant < 1e-200 or n == antennas - 1:
                    evidence[k], determinant = evidence[k] + np.log(determinant), 1.0
            for i in range(rank):
                total = 0j
                for n in range(antennas):
                    row[n] = scaled(columns[q, k, i, n].conjugate(), omega[n])
                    total += row[n] * seen[q, k, n]
                shift[q, i, k] = total
                for j in range(i + 1):
                    total = 0j
                    for n in range(antennas):
                        total += row[n] * columns[q, k, j, n]
                    precision[q, i, j, k], precision[q, j, i, k] = total, total.conjugate()
    return precision, shift, evidence


@kernel
def _posterior(
    seen: Array,
    precisions: Array,
    columns: Array,
    diffuse: Array,
    gains: Array,
    covariances: Array,
    active: Array,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """E[h], w, Cov[b] BᴴK (Q, users, r, N) and tr F. For the sums over users, also πK and πKB."""
    stations, users, rank, antennas = columns.shape
    mean, scores = np.empty_like(seen), np.empty_like(seen)
    spread, traces = np.empty_like(columns), np.zeros((stations, users))
    active_kept, active_columns = np.empty(seen.shape), np.empty_like(columns)
    for q in range(stations):
        for k in range(users):
            for n in range(antennas):
                kept = 1 / (1 + diffuse[q, k] * precisions[q, n])
                omega, beams, variance = precisions[q, n] * kept, 0j, 0.0
                active_kept[q, k, n] = weight = active[k] * kept
                for i in range(rank):
                    active_columns[q, k, i, n] = scaled(columns[q, k, i, n], weight)
                    beams += columns[q, k, i, n] * gains[q, i, k]
                    total = 0j
                    for j in range(rank):
                        total += covariances[q, i, j, k] * columns[q, k, j, n].conjugate()
                    spread[q, k, i, n] = scaled(total, kept)
                    variance += (columns[q, k, i, n] * total).real
                scores[q, k, n] = scaled(seen[q, k, n] - beams, omega)
                mean[q, k, n] = beams + scaled(scores[q, k, n], diffuse[q, k])
                traces[q, k] += max(omega - omega * omega * variance, 0.0)
    return mean, scores, spread, traces, active_kept, active_columns
