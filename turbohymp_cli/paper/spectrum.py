"""Bearings from a grid of spatial frequencies: MUSIC and sparse Bayesian learning."""

from functools import lru_cache

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.small_algebra import invert
from turbohymp_cli.model.arrays import Array, adjoint, diagonal

_MOMENTUM = 0.97


class Grid:
    """Even steps over the Δ that a target can cause, with Toeplitz algebra on their vectors a."""

    def __init__(self, size: int, antennas: int, endfire: float) -> None:
        self._periodic = endfire >= np.pi - 1e-9
        reach = min(endfire, np.pi)
        self.frequencies = np.linspace(-reach, reach, size, endpoint=not self._periodic)
        phases = np.outer(np.arange(antennas), self.frequencies)
        self.basis = np.concatenate([np.cos(phases), -np.sin(phases)])
        """The real parts of the vectors a over their imaginary parts, (2N, G)."""
        self._lags = np.subtract.outer(np.arange(antennas), np.arange(antennas))
        self._order = np.argsort(self._lags, axis=None, kind="stable")
        self._starts = np.searchsorted(self._lags.ravel()[self._order], np.arange(antennas))

    def quadratic_form(self, matrices: Array) -> Array:
        """aᴴMa at every grid point, (..., G), for Hermitian M (..., N, N)."""
        entries = matrices.reshape(*matrices.shape[:-2], -1)[..., self._order]
        sums = np.add.reduceat(entries, self._starts, axis=-1)  # Along each lower diagonal.
        sums[..., 1:] *= 2
        return np.concatenate([sums.real, sums.imag], axis=-1) @ self.basis

    def covariance(self, powers: Array) -> Array:
        """Σ γ aaᴴ, (Q, N, N), for powers γ (Q, G)."""
        real, imag = (powers @ self.basis.T).reshape(len(powers), 2, -1).swapaxes(0, 1)
        lags = np.abs(self._lags)
        return real[:, lags] + 1j * np.sign(self._lags) * imag[:, lags]

    def peaks(self, spectra: Array, count: int) -> Array:
        """The Δ (Q, count) of the highest local maxima. If too few, the highest are repeated."""
        return self.frequencies[self._highest(spectra, count)]

    def sources(self, powers: Array, count: int) -> Array:
        """As `peaks`, for powers γ ≥ 0, of which a source between two points gives each a share.

        So a peak is ranked by the power around it, and lies at that power's centre.
        """
        left, right = self._neighbours(powers, 0.0)
        around = left + powers + right
        places = self._highest(around + powers, count)
        offsets = np.take_along_axis((right - left) / around, places, axis=1)
        return self.frequencies[places] + offsets * (self.frequencies[1] - self.frequencies[0])

    def _neighbours(self, spectra: Array, beyond: float) -> tuple[Array, Array]:
        padded = np.concatenate([spectra[:, -1:], spectra, spectra[:, :1]], axis=1)
        if not self._periodic:
            padded[:, [0, -1]] = beyond
        return padded[:, :-2], padded[:, 2:]

    def _highest(self, spectra: Array, count: int) -> Array:
        left, right = self._neighbours(spectra, -np.inf)
        found = []
        for spectrum, is_peak in zip(spectra, (spectra > left) & (spectra >= right), strict=True):
            places = np.flatnonzero(is_peak) if is_peak.any() else np.zeros(1, int)
            found.append(np.resize(places[np.argsort(-spectrum[places], kind="stable")], count))
        return np.array(found)


cached_grid = lru_cache(maxsize=4)(Grid)


def music(covariances: Array, sources: int, grid: Grid) -> Array:
    """The Δ (Q, M) whose steering vectors lie closest to each covariance's signal subspace."""
    noise = np.linalg.eigh(covariances)[1][..., :-sources]
    return grid.peaks(-grid.quadratic_form(noise @ adjoint(noise)), sources)


def learn_spectrum(covariances: Array, grid: Grid, iterations: int, plain_em: bool) -> Array:
    """`settled_spectrum` after a fixed number of iterations."""
    return settled_spectrum(covariances, grid, iterations, plain_em, 0.0)[0]


def settled_spectrum(
    covariances: Array, grid: Grid, iterations: int, plain_em: bool, tolerance: float
) -> tuple[Array, bool]:
    """The powers γ (Q, G) that make CN(0, Σ γ aaᴴ + I) most likely, and whether they converged.

    EM's step is γ ← γ + γ²(q − s), with s = aᴴR⁻¹a and q = aᴴR⁻¹R̂R⁻¹a. On a fine grid γs ≪ 1 and
    that step is tiny. Lengthened by 1/(γs) it is MacKay's γ ← γq/s, with the same fixed points.
    Even that takes over a thousand steps to part two sources in one beam, so it gets momentum.
    Either has converged once Σ γ|q − s|, the slope of the likelihood, is below `tolerance`.
    """
    size = len(grid.frequencies)
    powers = np.outer(np.maximum(diagonal(covariances).mean(axis=1), 1), np.full(size, 1 / size))
    settled = [
        _learn(np.ascontiguousarray(sample), grid.basis, own, iterations, plain_em, tolerance)
        for sample, own in zip(covariances, powers, strict=True)
    ]
    return powers, all(settled)


@kernel
def _learn(
    sample: Array, basis: Array, powers: Array, iterations: int, plain_em: bool, tolerance: float
) -> bool:
    """One BS's γ, in place."""
    factors, speed = np.ones(len(powers)), 0
    for _ in range(iterations):
        inverse = _inverse_model(np.dot(basis, powers))
        found = np.dot(_lag_sums(np.dot(np.dot(inverse, sample), inverse)), basis)
        expected = np.dot(_lag_sums(inverse), basis)
        slope, along = 0.0, 0.0
        for g in range(len(powers)):
            rise = powers[g] * (found[g] - expected[g])
            slope, along = slope + abs(rise), along + rise * (factors[g] - 1)
        if slope < tolerance:
            return True
        speed = speed + 1 if along > 0 else 0  # Momentum that leads downhill is dropped.
        momentum = min(_MOMENTUM, speed / (speed + 3))
        for g in range(len(powers)):
            q, s = max(found[g], 1e-15), max(expected[g], 1e-15)
            carried = min(max(q / s * (1 + momentum * (factors[g] - 1)), 0.1), 10.0)
            factors[g] = 1 + powers[g] * (q - s) if plain_em else carried
            powers[g] = max(powers[g] * factors[g], 1e-30)
    return False


@kernel
def _inverse_model(lags: Array) -> Array:
    """R⁻¹, where R − I is Toeplitz with the first column `lags`, real over imag."""
    size = len(lags) // 2
    matrix = np.empty((size, size), np.complex128)
    for i in range(size):
        for j in range(i):
            matrix[i, j] = complex(lags[i - j], lags[size + i - j])
            matrix[j, i] = matrix[i, j].conjugate()
        matrix[i, i] = lags[0] + 1
    invert(matrix)
    return matrix


@kernel
def _lag_sums(matrix: Array) -> Array:
    """The weights of `Grid.basis` that give aᴴMa: the sums along M's diagonals."""
    size = len(matrix)
    sums = np.zeros(2 * size)
    for i in range(size):
        sums[0] += matrix[i, i].real
        for j in range(i):
            pair = matrix[i, j] + matrix[j, i].conjugate()
            sums[i - j] += pair.real
            sums[size + i - j] += pair.imag
    return sums
