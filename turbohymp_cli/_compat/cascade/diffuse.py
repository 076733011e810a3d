"""The diffuse part εI of each user's covariance."""

import numpy as np

from turbohymp_cli.inference.compiled import kernel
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
        return _recentre(users, centres, self._centres, self._factors, self._pinned)

    def charge(self, users: Array) -> Array:
        """What fitting the factors adds to each user's log-odds."""
        factors = self._factors.take(users, 1)
        return -self._firmness * (np.log(factors) + 1 / factors - 1).sum(axis=0)

    def learn(self, users: Array, found: Array, expected: Array, active: Array, size: int) -> None:
        """The evidence's derivative in log ε is `found` − `expected`, over `size` dimensions."""
        slope, curvature = _learn_factors(
            users, found, expected, active, size, self._firmness, self._factors, self._pinned
        )
        least = np.where(curvature < 0.1, 1, 0.2)  # Such a level is too low to matter.
        steps = np.minimum(np.maximum(1 + slope / (curvature + 1e-9), least), 5)
        self.levels = (self.levels * steps).clip(*self._range)
        self.significance = float(curvature.sum())


@kernel
def _recentre(users: Array, new: Array, centres: Array, factors: Array, pinned: Array) -> Array:
    """factor ← factor · (old centre / new centre)^pinned. Returns ε = centre · factor."""
    variances = np.empty(new.shape)
    for q in range(len(new)):
        for i, k in enumerate(users):
            factors[q, k] *= (centres[q, k] / new[q, i]) ** pinned[q, k]
            centres[q, k], pinned[q, k] = new[q, i], 0.0
            variances[q, i] = new[q, i] * factors[q, k]
    return variances


@kernel
def _learn_factors(
    users: Array,
    found: Array,
    expected: Array,
    active: Array,
    size: int,
    firmness: float,
    factors: Array,
    pinned: Array,
) -> tuple[Array, Array]:
    """factor ← (factor · found + firmness)/(expected + firmness), and how far the data pin it.

    Returns the slope and the curvature in each BS's log-level. With a link's factor free, the level
    is held only as firmly as the factor's prior allows.
    """
    slope, curvature = np.zeros(len(found)), np.zeros(len(found))
    for q in range(len(found)):
        for i, k in enumerate(users):
            factor, information = factors[q, k], expected[q, i] ** 2 / size
            held = firmness / (firmness + information)
            of_data, of_prior = found[q, i] - expected[q, i], firmness * (1 - 1 / factor)
            slope[q] += active[i] * (held * of_data + (1 - held) * of_prior)
            curvature[q] += active[i] * held * information
            factors[q, k] = (factor * found[q, i] + firmness) / (expected[q, i] + firmness)
            pinned[q, k] = max(1 - held, 1 - factor / max(factors[q, k], factor))
    return slope, curvature
