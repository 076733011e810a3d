"""Bearings from a grid of spatial frequencies: MUSIC and sparse Bayesian learning."""

from functools import lru_cache

import numpy as np

from turbohymp_cli.model.arrays import Array, adjoint, diagonal


class Grid:
    """Even steps over the Δ that a target can cause, with Toeplitz algebra on their vectors a."""

    def __init__(self, size: int, antennas: int, endfire: float) -> None:
        self._periodic = endfire >= np.pi - 1e-9
        reach = min(endfire, np.pi)
        self.frequencies = np.linspace(-reach, reach, size, endpoint=not self._periodic)
        phases = np.outer(np.arange(antennas), self.frequencies)
        self._basis = np.concatenate([np.cos(phases), -np.sin(phases)])
        self._lags = np.subtract.outer(np.arange(antennas), np.arange(antennas))
        self._order = np.argsort(self._lags, axis=None, kind="stable")
        self._starts = np.searchsorted(self._lags.ravel()[self._order], np.arange(antennas))

    def quadratic_form(self, matrices: Array) -> Array:
        """aᴴMa at every grid point, (..., G), for Hermitian M (..., N, N)."""
        entries = matrices.reshape(*matrices.shape[:-2], -1)[..., self._order]
        sums = np.add.reduceat(entries, self._starts, axis=-1)  # Along each lower diagonal.
        sums[..., 1:] *= 2
        return np.concatenate([sums.real, sums.imag], axis=-1) @ self._basis

    def covariance(self, powers: Array) -> Array:
        """Σ γ aaᴴ, (Q, N, N), for powers γ (Q, G)."""
        real, imag = (powers @ self._basis.T).reshape(len(powers), 2, -1).swapaxes(0, 1)
        lags = np.abs(self._lags)
        return real[:, lags] + 1j * np.sign(self._lags) * imag[:, lags]

    def peaks(self, spectra: Array, count: int) -> Array:
        """The Δ (Q, count) of the highest local maxima. If too few, the highest are repeated."""
        left, right = np.roll(spectra, 1, axis=1), np.roll(spectra, -1, axis=1)
        if not self._periodic:
            left[:, 0] = right[:, -1] = -np.inf
        found = []
        for spectrum, is_peak in zip(spectra, (spectra > left) & (spectra >= right), strict=True):
            places = np.flatnonzero(is_peak) if is_peak.any() else np.zeros(1, int)
            found.append(np.resize(places[np.argsort(-spectrum[places], kind="stable")], count))
        return self.frequencies[np.array(found)]


cached_grid = lru_cache(maxsize=4)(Grid)


def music(covariances: Array, sources: int, grid: Grid) -> Array:
    """The Δ (Q, M) whose steering vectors lie closest to each covariance's signal subspace."""
    noise = np.linalg.eigh(covariances)[1][..., :-sources]
    return grid.peaks(-grid.quadratic_form(noise @ adjoint(noise)), sources)


def learn_spectrum(covariances: Array, grid: Grid, iterations: int, plain_em: bool) -> Array:
    """The powers γ (Q, G) that make CN(0, Σ γ aaᴴ + I) most likely, with one block per grid point.

    EM's step is γ ← γ + γ²(q − s), with s = aᴴR⁻¹a and q = aᴴR⁻¹R̂R⁻¹a. On a fine grid γs ≪ 1 and
    that step is tiny. Lengthened by 1/(γs) it is MacKay's γ ← γq/s, with the same fixed points.
    """
    identity = np.eye(covariances.shape[-1])
    size = len(grid.frequencies)
    powers = np.outer(np.maximum(diagonal(covariances).mean(axis=1), 1), np.full(size, 1 / size))
    for _ in range(iterations):
        inverse = np.linalg.inv(grid.covariance(powers) + identity)
        forms = grid.quadratic_form(np.stack([inverse @ covariances @ inverse, inverse]))
        found, expected = np.maximum(forms, 1e-15)
        powers *= 1 + powers * (found - expected) if plain_em else found / expected
        np.maximum(powers, 1e-30, out=powers)
    return powers
