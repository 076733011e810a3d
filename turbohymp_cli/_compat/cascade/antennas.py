"""The antennas' errors G = diag exp(g + jφ), with Gaussian priors whose deviations are learned.

g and φ are expanded in orthonormal polynomials over the array. Their constant terms show in no
data. A ramp of φ looks like a turn of the array, so its size is taken from the other terms.
"""

from functools import lru_cache

import numpy as np

from turbohymp_cli._compat.cascade.direct import centred
from turbohymp_cli.model.arrays import Array, diagonal

_FIRST_DEVIATION = 0.07
_LEAST_DEVIATION = 1e-5


class LearnedAntennaErrors:
    """The estimate of G at every BS, with its learned prior."""

    def __init__(self, alive: Array, targets: int, ramp_turns: bool) -> None:
        """`alive` is (Q, N). With `ramp_turns`, the ramp moves only the targets' Δ.

        That is for lines of sight from unknown places, whose own Δ take it up.
        """
        stations, antennas = alive.shape
        self._alive, self._targets, offsets = alive, targets, centred(antennas)
        basis = _polynomials(antennas)
        count, self._ramp_turns = antennas - 1, ramp_turns
        self.chain = np.zeros((targets + 2 * antennas, 2 * count))
        """The derivative of a BS's (Δ, g, φ) in its coefficients."""
        self.chain[targets : targets + antennas, :count] = basis
        self.chain[targets + antennas :, count:] = basis
        if ramp_turns:
            self.chain[:, count] = 0
            self.chain[:targets, count] = 1 / np.linalg.norm(offsets)
        self._is_phase = np.repeat([0, 1], count)
        self._telling = np.array([self._is_phase == 0, np.arange(2 * count) > count])
        self.coefficients = np.zeros((stations, 2 * count))
        self.deviations = np.full(2, _FIRST_DEVIATION)
        """Of g in nepers, and of φ in radians."""
        self.significance = np.zeros(2)
        """By how many deviations the coefficients of each exceed what noise would make of them."""

    def for_targets(self, targets: int) -> "LearnedAntennaErrors":
        """The same errors under their first prior, for another number of targets."""
        errors = LearnedAntennaErrors(self._alive, targets, self._ramp_turns)
        errors.coefficients = self.coefficients
        return errors

    @property
    def precisions(self) -> Array:
        return self.deviations[self._is_phase] ** -2

    @property
    def turns(self) -> Array:
        """What is added to the targets' Δ, (Q, M)."""
        return self.coefficients @ self.chain[: self._targets].T

    @property
    def factors(self) -> Array:
        """The diagonal of G, (Q, N)."""
        logs, antennas = self.coefficients @ self.chain[self._targets :].T, self._alive.shape[1]
        return self._alive * np.exp(logs[:, :antennas] + 1j * logs[:, antennas:])

    @property
    def end_share(self) -> tuple[float, int, int]:
        """How much of the errors the two end antennas explain, and in how many of all dimensions.

        Coupling looks like that: inside the array it is the same factor on every antenna.
        """
        stations, antennas = self._alive.shape
        ends = self.chain[self._targets :][[0, antennas - 1, antennas, -1]].T
        seen = self._telling.any(axis=0)
        span, errors = np.linalg.qr(ends[seen])[0], self.coefficients[:, seen]
        share = np.sum((errors @ span) ** 2) / (np.sum(errors**2) + 1e-300)
        return float(share), stations * span.shape[1], errors.size

    def move(self, step: Array, covariance: Array) -> None:
        """Takes a step, then learns the deviations from the posterior covariance (Q, 2N − 2, ·)."""
        self.coefficients = self.coefficients + step
        precisions = self.precisions
        known = (1 - diagonal(covariance) * precisions).clip(1e-9, 1)  # Data, not prior.
        squares = self.coefficients**2 * precisions
        found, expected = (self._telling @ x.sum(axis=0) for x in (squares, known))
        factors = ((found + 0.3) / (expected + 0.3)).clip(0.4, 4)
        self.deviations = (self.deviations * np.sqrt(factors)).clip(_LEAST_DEVIATION, 1.0)
        # With no error, a coefficient's square would have the mean known·(1 − known).
        noise = known * np.maximum(1 - known, 1e-9)
        excess, spread = (self._telling @ x.sum(axis=0) for x in (squares - noise, 2 * noise**2))
        self.significance = excess / np.sqrt(spread + 1e-300)


@lru_cache(maxsize=8)
def _polynomials(antennas: int) -> Array:
    """Orthonormal columns (N, N − 1) without a constant part. The first is the ramp."""
    offsets = centred(antennas)
    return np.linalg.qr(np.column_stack([offsets**0, offsets, np.eye(antennas)]))[0][:, 1:]
