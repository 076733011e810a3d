"""A capture in normalised units: unit noise at every BS and pilots of unit norm.

Arrays put their long axis last: samples are (Q, N, L) and path quantities (Q, M, K).
"""

from typing import Any

import numpy as np

from turbohymp_cli.inference.pilot_matrix import PilotMatrix
from turbohymp_cli.model.arrays import Array, adjoint, diagonal
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.geometry import path_variances, steering

_SINGLE_PRECISION_SNR = 1e6
"""Up to this mean SNR per sample, float32 rounding stays some 70 dB below the noise."""


class Problem:
    def __init__(self, capture: Capture, precision: str = "auto", centre: bool = True) -> None:
        self.capture = capture
        self.geometry = capture.geometry
        self.prior_means = capture.prior_means
        self.prior_precisions = np.linalg.inv(capture.prior_covariances)
        self.stations, self.length, self.antennas, self.users, self.targets = capture.sizes.values()
        self.reference = self.antennas // 2 if centre else 0
        """The antenna with zero phase. In the middle, Δ and the phase of a gain decouple."""
        self.offsets = np.arange(self.antennas) - self.reference
        samples = np.ascontiguousarray(capture.received.swapaxes(1, 2))
        covariance = samples @ adjoint(samples) / self.length
        self.noise = (
            noise_from_eigenvalues(covariance, self.length, self.targets)
            if capture.noise_variance is None
            else np.asarray(capture.noise_variance)
        )
        self.samples = samples / np.sqrt(self.noise)[:, None, None]
        self.covariance = covariance / self.noise[:, None, None]
        """The sample covariance of each BS, (Q, N, N)."""
        single = precision == "auto" and diagonal(self.covariance).max() < _SINGLE_PRECISION_SNR
        self.pilots = PilotMatrix(capture.pilots, single)
        self.scale = self.pilots.norms / np.sqrt(self.noise)[:, None, None]
        """A path gain times this (Q, 1, K) is in normalised units."""
        self.variances = self._variances()
        """σ²_ρ as (Q, M, K), or None if they are to be learned."""

    def prior_distances(self, positions: Array) -> Array:
        """The squared Mahalanobis distances (..., M) of positions (..., M, 2) from the priors."""
        offsets = positions - self.prior_means
        return np.einsum("...mi,mij,...mj->...m", offsets, self.prior_precisions, offsets)

    def steering(self, frequencies: Array) -> Array:
        """A (Q, N, M) of Δ (Q, M)."""
        return steering(frequencies, self.antennas, self.reference)

    def steering_and_slopes(self, frequencies: Array) -> Array:
        """[A, ∂A/∂Δ], (Q, N, 2M)."""
        responses = self.steering(frequencies)
        return np.concatenate([responses, -1j * self.offsets[:, None] * responses], axis=2)

    def estimate(
        self, positions: Array, gains: Array, frequencies: Array | None = None, **fields: Any
    ) -> Estimate:
        """The estimate, in the capture's units, that positions and gains (Q, M, K) amount to."""
        if frequencies is None:
            frequencies = self.geometry.frequencies(positions)
        gains = (gains / self.scale).swapaxes(1, 2)
        if self.capture.noise_variance is None:
            fields["details"] = fields.get("details", {}) | {"noise_variance": self.noise}
        return Estimate(
            positions=positions,
            channels=gains @ self.steering(frequencies).swapaxes(1, 2),
            path_gains=gains * np.exp(1j * self.reference * frequencies)[:, None],
            **fields,
        )

    def _variances(self) -> Array | None:
        capture = self.capture
        variances = capture.path_variances
        if variances is None:
            if capture.user_positions is None or capture.reference_gain_db is None:
                return None
            variances = path_variances(
                capture.base_stations,
                capture.user_positions,
                capture.prior_means,
                capture.reference_gain_db,
                spread=diagonal(capture.prior_covariances).sum(axis=1),
                heights=(capture.station_heights, capture.target_height, capture.user_height),
            )
        return np.ascontiguousarray(variances.swapaxes(1, 2)) * self.scale**2


def noise_from_eigenvalues(covariance: Array, length: int, targets: int) -> Array:
    """Each BS's noise variance, from the power outside its M strongest directions."""
    eigenvalues = np.linalg.eigvalsh(covariance)
    antennas = eigenvalues.shape[1]
    rank = min(targets, antennas - 1, length - 1)
    noise = eigenvalues[:, : antennas - rank].mean(axis=1) * length / (length - rank)
    noise = np.maximum(noise, 1e-10 * eigenvalues[:, -1])  # A capture may be free of noise.
    return np.where(noise > 0, noise, 1.0)
