"""The BSs' arrays as an estimator needs them: steering vectors, and their derivatives.

Points have three coordinates here. A direction has A numbers, its `angles`; a line needs one, Δ.
"""

from dataclasses import dataclass

import numpy as np

from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Capture

_GRID_PER_BEAM = 4


@dataclass(frozen=True, eq=False)
class LineArrays:
    """Uniform lines, far from their sources. The phase is zero at the middle of each."""

    centres: Array
    """(Q, 3) metres."""
    axes: Array
    """(Q, 3): along each line, with the length 2π · spacing."""
    antennas: int

    @classmethod
    def of(cls, capture: Capture) -> "LineArrays":
        geometry = capture.geometry
        centres = with_height(geometry.stations, np.asarray(capture.station_heights))
        return cls(centres, with_height(geometry.axes, 0.0), capture.sizes["N"])

    @property
    def beam_width(self) -> float:
        """The angle from a beam's peak to its first null."""
        return 2 * np.pi / self.antennas

    @property
    def grid(self) -> Array:
        """Angles (G, A) that cover all directions, several to a beam."""
        count = _GRID_PER_BEAM * self.antennas
        return np.linspace(-np.pi, np.pi, count, endpoint=False)[:, None]

    @property
    def grid_step(self) -> float:
        return self.beam_width / _GRID_PER_BEAM

    @property
    def shapes(self) -> Array:
        """An orthonormal basis (N, N − 1) over the antennas with no constant. The ramp is first."""
        steady = np.column_stack([np.ones(self.antennas), self._offsets])
        return np.linalg.qr(steady, "complete")[0][:, 1:]

    def angles(self, points: Array) -> tuple[Array, Array]:
        """Those of points (n, 3) at each BS, (Q, n, A), and their gradients (Q, n, A, 3)."""
        offsets = self.centres[:, None] - points
        distances = np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), 1e-9)
        directions = offsets / distances
        angles = directions @ self.axes[:, :, None]
        return angles, ((angles * directions - self.axes[:, None]) / distances)[:, :, None]

    def steer(self, angles: Array) -> Array:
        """The steering vectors (Q, ..., N) of angles (Q, ..., A)."""
        return np.exp(-1j * angles * self._offsets)

    def log_slopes(self, angles: Array) -> Array:
        """The derivatives of their logarithms, to be broadcast to (Q, ..., A, N)."""
        return -1j * self._offsets[None]

    def difference(self, angles: Array, others: Array) -> Array:
        """The shortest way from the others to the angles."""
        return (angles - others + np.pi) % (2 * np.pi) - np.pi

    @property
    def _offsets(self) -> Array:
        return np.arange(self.antennas) - (self.antennas - 1) / 2


def with_height(points: Array, height: Array | float) -> Array:
    """Points (..., 2) as (..., 3)."""
    return np.concatenate([points, np.broadcast_to(height, points.shape[:-1])[..., None]], axis=-1)
