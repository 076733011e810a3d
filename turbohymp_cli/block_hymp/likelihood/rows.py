"""The rows in which AMP works: the samples, or for pilots with structure, mixtures of them.

AMP needs the rows of the pilot matrix X to be uncorrelated. The eigenvectors of XXᴴ make them so,
as in unitary AMP, and its eigenvalues λ are then the rows' powers.
"""

from typing import NamedTuple

import numpy as np

from turbohymp_cli.model.arrays import Array

_LEFT_OUT = 300.0


class Rows(NamedTuple):
    """Their powers (L,) have a mean of 1."""

    powers: Array
    rotation: Array | None = None

    @classmethod
    def of(cls, pilots: Array, axes: Array, means: Array, variances: Array) -> "Rows":
        """For pilots (K, L) that ramps turn, by cycles with these means and variances (D,)."""
        lags = 2 * np.pi * (axes[:, :, None] - axes[:, None])
        exponents = np.tensordot(1j * means, lags, 1) - np.tensordot(variances / 2, lags**2, 1)
        gram = (pilots.T @ pilots.conj()) * np.exp(exponents)
        values, vectors = np.linalg.eigh(gram)
        return cls(np.maximum(values, 0) / values.mean(), vectors.conj())

    @property
    def differ(self) -> bool:
        return self.rotation is not None

    @property
    def distrust(self) -> Array:
        """A factor (L,) on each row's variance, which leaves out the few rows that stand out.

        Those of a mean, for example, are too few for AMP's averages to hold.
        """
        return np.where(self.powers > 1.5 * np.quantile(self.powers, 0.9), _LEFT_OUT, 1)

    def rotate(self, samples: Array) -> Array:
        """From samples (..., L) to rows."""
        return samples if self.rotation is None else samples @ self.rotation

    def unrotate(self, rows: Array) -> Array:
        return rows if self.rotation is None else rows @ self.rotation.conj().T
