"""Track before detect: how many targets without a track to expect, by strength and place.

In each frame this intensity spreads by the motion and gains the births. It is then multiplied by
the likelihood ratio of one more target, so that evidence too weak for one frame adds up.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import logsumexp

from turbohymp_cli.block_hymp.search.moves import POWER_DEVIATION
from turbohymp_cli.inference.subspace import fit_powers, solve_covariance
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.motion import Tracking
from turbohymp_cli.tracking.view import View

_LEVELS = np.arange(0.0, 7.0)
"""The strengths, as the log of the power in a beam over the deviation of the noise's power there,
at a typical distance. The first is worth half a nat at a BS, and the last cannot be missed."""
_POWERS = np.arange(-2.0, 9.0)
"""The same for the power at one BS, over which the likelihood is averaged."""
_CELLS_AN_ANTENNA, _MOST_CELLS = 8, 128
"""Along each side of the area."""
_LEAST_BLUR = 0.5
"""Cells, and levels, a frame."""
_FRAMES_TO_DETECT = 4
"""A constant velocity is taken for the random walk that gets as far in this many frames."""


@dataclass(frozen=True, eq=False)
class Undetected:
    """The expected number of targets in each cell of a grid."""

    sides: Array
    """The cells' centres along x and along y, (2, cells)."""
    intensity: Array
    """(levels, cells²), with y running fastest."""

    @classmethod
    def even(cls, area: Array, antennas: int, count: float) -> "Undetected":
        """With `count` targets expected in all."""
        cells = min(_CELLS_AN_ANTENNA * antennas, _MOST_CELLS)
        sides = area[0] + (np.arange(cells)[:, None] + 0.5) / cells * (area[1] - area[0])
        shape = len(_LEVELS), cells**2
        return cls(sides.T, np.full(shape, count / np.prod(shape)))

    @property
    def places(self) -> Array:
        """(cells², 2)."""
        return np.stack(np.meshgrid(*self.sides, indexing="ij"), axis=-1).reshape(-1, 2)

    @property
    def cell_size(self) -> Array:
        """Metres along x and along y."""
        return self.sides[:, 1] - self.sides[:, 0]

    def predict(
        self, motion: Tracking, frames: float, survival: float, births: float
    ) -> "Undetected":
        """So many frames later. `survival` and `births` are those of one frame."""
        speed, cells = motion.speed or 0, self.sides.shape[1]
        variance = (motion.step or 0) ** 2 + speed**2 * max(_FRAMES_TO_DETECT, frames)
        blur = np.maximum([0, *np.sqrt(variance) / self.cell_size], _LEAST_BLUR) * np.sqrt(frames)
        moved = gaussian_filter(self.intensity.reshape(-1, cells, cells), np.minimum(blur, cells))
        born = births * min(frames, 1 / (1 - survival)) / moved.size
        return replace(self, intensity=survival**frames * moved.reshape(len(moved), -1) + born)

    def update(self, view: View, known: Array) -> "Undetected":
        """With this frame's evidence, given targets at the `known` places (M, 2).

        Places that explain the same signal compete, so a frame adds at most one target in all.
        """
        logs = np.log(self.intensity + 1e-300) + self._log_ratios(view, known)
        excess = logsumexp(logs) - np.log1p(self.intensity.sum())
        return replace(self, intensity=np.exp(logs - max(excess, 0)))

    def _log_ratios(self, view: View, known: Array) -> Array:
        """Of one more target against none, (levels, cells²).

        A target with the power t adds L·(x·s/(1 + s) − log(1 + s)) at a BS. There s = t·aᴴR⁻¹a, and
        x is the power that the whitened beam finds over the power that it expects.
        """
        problem, places = view.problem, self.places
        inverse = np.eye(problem.antennas)
        if len(known):
            given = problem.with_priors(known, np.tile(np.eye(2), (len(known), 1, 1)))
            frequencies = problem.geometry.frequencies(known)
            powers = fit_powers(given, frequencies, 30)
            inverse = solve_covariance(problem.steering(frequencies), powers, inverse)
        beams = problem.steering(problem.geometry.frequencies(places))
        filters = inverse @ beams
        expected = np.vecdot(filters.mT, beams.mT).real
        found = np.vecdot(filters.mT, (problem.covariance @ filters).mT).real / expected
        losses = view.log_losses(places)
        unit = np.exp(np.median(losses) - losses) / (problem.antennas * np.sqrt(problem.length))
        snr = np.exp(_POWERS)[:, None] * (unit * expected)[:, None]
        gains = problem.length * (found[:, None] * snr / (1 + snr) - np.log1p(snr))
        weights = np.exp(-((_LEVELS[:, None] - _POWERS) ** 2) / (2 * POWER_DEVIATION**2))
        weights /= weights.sum(axis=1, keepdims=True)
        best = gains.max(axis=1, keepdims=True)
        return np.sum(best + np.log(weights @ np.exp(gains - best)), axis=0)
