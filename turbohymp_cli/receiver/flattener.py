"""For pilots with an uneven spectrum: a filter that makes the users not yet found look white.

With the eigenvectors U and eigenvalues λ of the turned pilots, such users and the noise have the
covariance U diag(λ + κ) Uᴴ over time, where κ is the noise's share.
The filter is diag(λ + κ)^(−½) Uᴴ.
"""

import numpy as np

from turbohymp_cli.inference.phase_ramps import sample_axis
from turbohymp_cli.model.arrays import Array, adjoint, power
from turbohymp_cli.receiver.least_squares import LeastSquares

_SHARES = np.geomspace(1e-4, 1e2, 19)
_FIRST_SHARE = 0.01
"""Of the values of κ that are tried, the one before any user is found."""
_SPREAD = 0.7
"""The deviation of the offsets, in cycles, that the filter allows for."""


class Flattener:
    """Without pilots (L, K), it changes nothing."""

    def __init__(self, pilots: Array | None = None) -> None:
        self._is_on = pilots is not None
        if pilots is not None:
            gaps = np.subtract.outer(*[sample_axis(len(pilots))] * 2)
            covariance = pilots @ adjoint(pilots) * np.exp(-2 * (np.pi * _SPREAD * gaps) ** 2)
            values, self._vectors = np.linalg.eigh(covariance)
            self._powers = np.maximum(values, 0) / values.mean()
            self._weights = self._weights_at(_FIRST_SHARE)

    def __call__(self, columns: Array) -> Array:
        """The filtered columns (..., L, ·)."""
        return (
            self._weights[:, None] * (adjoint(self._vectors) @ columns) if self._is_on else columns
        )

    def adjoint(self, rows: Array) -> Array:
        """Filtered rows (·, L) as the unfiltered pilots are to be matched with them."""
        return (rows * self._weights) @ self._vectors.T if self._is_on else rows

    def inverse(self, rows: Array) -> Array:
        """Filtered rows (·, L) as they were before."""
        return (rows / self._weights) @ self._vectors.T if self._is_on else rows

    def follow(self, fit: LeastSquares) -> None:
        """Takes the κ that best explains how the rest's power spreads over the eigenvectors."""
        if not self._is_on:
            return
        left = np.maximum(1 - power(fit.basis).sum(axis=1), 1e-9)
        shown = power(fit.white[0]).mean(axis=0) / self._weights**2
        shapes = self._powers + _SHARES[:, None]
        costs = left.sum() * np.log((shown / shapes).sum(axis=1)) + np.log(shapes) @ left
        self._weights = self._weights_at(_SHARES[costs.argmin()])

    def _weights_at(self, share: float) -> Array:
        """They leave a pilot's energy as it is, on average."""
        weights = 1 / (self._powers + share)
        return np.sqrt(weights / np.mean(weights * self._powers))
