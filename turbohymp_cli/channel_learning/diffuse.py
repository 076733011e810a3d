"""The diffuse part εI of each user's covariance."""

import numpy as np

from turbohymp_cli.model.arrays import Array

_FLOOR, _CEILING = 1e-7, 1e3


class Diffuse:
    """ε = level · reference · factor, with a learned level at each BS.

    The reference is the user's power over the targets. The factor lets a single link be far more
    diffuse than the rest, so that what the model lacks there does not pull the targets. Its prior
    is an inverse gamma law around 1, with the weight of `firmness` antennas.
    """

    def __init__(self, levels: Array, users: int, firmness: float, relative: bool = True) -> None:
        self.levels, self._firmness = np.array(levels), firmness
        self._range = (_FLOOR, _CEILING) if relative else (_FLOOR, np.inf)
        self._factors = np.ones((len(levels), users))
        self._centres, self._pinned = self._factors.copy(), np.zeros_like(self._factors)
        self.significance = 0.0
        """The squared ratio of the levels to their deviations, summed over the BSs."""

    def variances(self, users: Array, references: Array | float) -> Array:
        """ε, (Q, users). As far as the data fix it, a new level or reference leaves it be."""
        centres = self.levels[:, None] * references + np.full((1, len(users)), 1e-100)
        self._factors[:, users] *= (self._centres[:, users] / centres) ** self._pinned[:, users]
        self._centres[:, users], self._pinned[:, users] = centres, 0
        return centres * self._factors[:, users]

    def charge(self, users: Array) -> Array:
        """What fitting the factors adds to each user's log-odds."""
        factors = self._factors[:, users]
        return -self._firmness * (np.log(factors) + 1 / factors - 1).sum(axis=0)

    def learn(self, users: Array, found: Array, expected: Array, active: Array, size: int) -> None:
        """The evidence's derivative in log ε is `found` − `expected`, over `size` dimensions."""
        firmness, factors = self._firmness, self._factors[:, users]
        wanted = (factors * found + firmness) / (expected + firmness)
        # With a link's factor free, the level is held only as firmly as the factor's prior allows.
        information = expected**2 / size
        held = firmness / (firmness + information)
        slope = (held * (found - expected) + (1 - held) * firmness * (1 - 1 / factors)) @ active
        curvature = (held * information) @ active
        steps = np.clip(1 + slope / (curvature + 1e-9), 0.2, 5)
        steps = np.where(curvature < 0.1, np.maximum(steps, 1), steps)  # Too low to matter.
        self.levels = np.clip(self.levels * steps, *self._range)
        self._factors[:, users] = wanted
        self._pinned[:, users] = np.maximum(1 - held, 1 - 1 / np.maximum(wanted / factors, 1))
        self.significance = float(curvature.sum())
