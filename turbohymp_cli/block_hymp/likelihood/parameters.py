"""The real unknowns of the likelihood. Each has a Gaussian prior with zero mean."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from turbohymp_cli.model.arrays import Array

ENTRY = 8.0
"""The evidence in nats at which an effect enters. Chance gives it once in 30,000 tests."""
EXIT = 2.0
"""That below which it leaves again."""
_PINNED = 1e-13
"""A variance that holds a value at zero, and still lets the data's pull on it be read."""
_SIZES = np.geomspace(1e-9, 1, 61)
"""The variances that are tried, as shares of the largest."""
_PRESENT = 0.2
"""The prior probability of an effect. All those variances are then equally likely."""
_FROM_ONE_USER = 2.0
"""The most nats that one user adds to an effect's entry, since one wrong user proves nothing."""
_CLOSING = 3.0
"""A tie is closed while the data miss it by less than this many of their own deviations."""
_TAIL = 3.0
"""Beyond that, it costs this many nats for each factor e in the miss."""


class Scope(IntEnum):
    """Who shares an unknown. They are eliminated in this order."""

    LINK = 0
    USER = 1
    STATION = 2
    ALL = 3


class Pull(NamedTuple):
    """A likelihood exp(shift · x − precision · x²/2) on each entry of a parameter."""

    shift: Array
    precision: Array


class Parameter:
    """n numbers for each of those who share them, as (Q or 1, K or 1, n)."""

    def __init__(self, scope: Scope, sizes: tuple[int, int, int], variance: Array | float) -> None:
        """`sizes` are Q, the number of all users, and n."""
        stations, users, count = sizes
        self.scope, self.count = scope, count
        shape = (
            stations if scope in (Scope.LINK, Scope.STATION) else 1,
            users if scope <= Scope.USER else 1,
            count,
        )
        self.values, self.variances = np.zeros(shape), np.zeros(shape) + variance

    def index(self, users: Array) -> tuple[slice, Array | slice]:
        """What picks these users from the values."""
        return slice(None), users if self.scope <= Scope.USER else slice(None)

    def of(self, users: Array) -> Array:
        """The values that these users see."""
        return self.values[self.index(users)]

    def prior(self, users: Array, alone: Pull) -> Array:
        """The variances for one step, given what the data say with all else held."""
        return np.maximum(self.variances[self.index(users)], _PINNED)


class Tie(Parameter):
    """By how much a path misses what the geometry predicts. Its prior has heavy tails.

    A miss within the data's own error closes the tie. A reflection's stays open, and does no harm.
    """

    def prior(self, users: Array, alone: Pull) -> Array:
        precision = np.maximum(alone.precision, 1e-12)
        excess = (alone.shift / precision) ** 2 - _CLOSING**2 / precision
        return np.maximum(super().prior(users, alone), excess / _TAIL)


class Effect(Parameter):
    """Values with one variance, which is learned. At zero, the effect is absent."""

    def __init__(self, name: str, scope: Scope, sizes: tuple[int, int, int], most: float) -> None:
        """`most` is the largest deviation that it can have."""
        super().__init__(scope, sizes, 0.0)
        self.name, self._tried = name, most**2 * _SIZES
        self.mean_variance = 0.0
        """Over its posterior. It allows for an effect that is too weak to enter."""
        self.entry, self.exit = ENTRY, EXIT
        self.telling = np.ones(self.count, bool)
        """Which of its numbers have a say in the variance."""

    @property
    def variance(self) -> float:
        return float(self.variances.flat[0]) if self.count else 0.0

    @property
    def is_absent(self) -> bool:
        return not (self.variance or self.values.any())

    def learn(self, pull: Pull, users: Array, active: Array) -> None:
        """Takes the variance with the most evidence. A user counts as far as it is `active`."""
        tried = self._tried.reshape(-1, *[1] * pull.shift.ndim)
        spread = 1 + tried * pull.precision
        each = (tried * pull.shift**2 / spread - np.log(spread)) / 2
        weights = active[:, None] if self.scope == Scope.USER else 1.0
        totals = (weights * each).reshape(len(tried), -1).sum(axis=1)
        variance, evidence = best_variance(self._tried, totals)

        top = max(evidence, 0)
        odds = _PRESENT / len(totals) * np.exp(totals - top)
        self.mean_variance = float(
            odds @ self._tried / (odds.sum() + (1 - _PRESENT) * np.exp(-top))
        )

        if self.scope == Scope.USER and not self.variance:
            evidence = best_variance(self._tried, weights * np.minimum(each, _FROM_ONE_USER))[1]
        stays = evidence > (self.exit if self.variance else self.entry)
        self.variances[:] = variance if stays else 0
        # Once it has left, the steps hand its values over to the other parameters.
        if not stays and np.abs(self.of(users)).max(initial=0) < np.sqrt(self._tried[0]):
            self.values[:] = 0


def best_variance(tried: Array, evidence: Array) -> tuple[float, float]:
    """Of variances (V,) in geometric steps, the one with the most evidence (V, ...), and that."""
    totals = evidence.reshape(len(tried), -1).sum(axis=1)
    best = int(totals.argmax())
    if not 0 < best < len(tried) - 1:
        return float(tried[best]), float(totals[best])
    below, top, above = totals[best - 1 : best + 2]
    vertex = (above - below) / (2 * (2 * top - below - above) + 1e-300)
    return float(tried[best] * (tried[1] / tried[0]) ** vertex), float(top)


class Derivative(NamedTuple):
    """How a parameter moves the paths `slots`. Each array is broadcast over the BSs and users."""

    parameter: Parameter
    slots: slice = slice(None)
    angles: Array | None = None
    """(Q, K, paths, A, n)."""
    cycles: Array | None = None
    """(Q, K, paths, D, n)."""
    antennas: Array | None = None
    """(2N, n): the log-gains, and then the phases."""
