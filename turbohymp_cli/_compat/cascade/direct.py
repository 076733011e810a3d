"""Each user's own direction n at each BS: its line of sight, or its known background."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from turbohymp_cli.block_hymp.row_denoiser import RowPosterior
from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.priors import Moments, path_posterior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.arrays import Array, power
from turbohymp_cli.model.geometry import Geometry

_TURN_DAMPING = 0.9
_FREEDOM = 0.03
"""The prior power along the slope of a fitted direction, as a share of the power along it."""


class DirectPaths:
    """Known directions, with a heavy-tailed power. A path is there with a learned probability."""

    name = "direct_paths"
    width = 1
    """Columns that it adds to each user's channel."""

    def __init__(self, directions: Array) -> None:
        self._directions = directions
        """(Q, K, N), of norm √N."""
        self.typical = np.ones(len(directions))
        """The power of a weak one, (Q,)."""
        self.presence = 0.8

    def start(self, channels: Array, active: Array) -> Array:
        """From rough channels (Q, K, N). Returns the first variances (Q, width, K)."""
        powers = power(np.vecdot(self._directions, channels)) / channels.shape[2] ** 2
        self._learn_typical(powers, np.broadcast_to(active, powers.shape))
        self._last = powers * active
        variances = self.typical[:, None] + powers
        return np.stack([variances, self._slope_share() * variances][: self.width], axis=1)

    def columns(self, users: Array) -> Array:
        """(Q, users, width, N)."""
        return self._directions[:, users, None]

    def in_basis(self, users: Array, to_basis: Array) -> Array:
        """The columns times matrices (Q, N, N)."""
        return (self._directions.take(users, 1) @ to_basis)[:, :, None]

    def moments(self, users: Array, precision: Array, energy: Array) -> Moments:
        """For likelihoods (Q, width, users). A path's variance grows with what is seen of it.

        It also remembers its last power. Otherwise it and a target in the same direction would
        each take the whole signal in turn.
        """
        own = np.maximum(precision[:, 0], 1e-100)
        seen = np.maximum((energy[:, 0] / own - 3) / own, self._last.take(users, 1))
        variances = self.typical[:, None] + seen
        gain, self._exists, evidence = path_posterior(variances, self.presence, own, energy[:, 0])
        self._powers = gain + gain**2 * energy[:, 0]
        self._last[:, users] = self._exists * gain**2 * energy[:, 0]
        parts = [(self._exists * gain, self._exists * gain**2, evidence)]
        if self.width == 2:
            variances = self._slope_share() * self._exists * self._powers
            gain, _, evidence = path_posterior(variances, 1.0, precision[:, 1], energy[:, 1])
            parts.append((gain, gain**2, evidence))
        return Moments(*np.array(parts).transpose(1, 2, 0, 3))

    def constrained(self, rows: RowPosterior) -> RowPosterior:
        """The posterior of the gains, with what the columns alone do not say."""
        return rows

    def learn(self, users: Array, active: Array, gains: Array, channels: Array) -> None:
        """From this path's gains (Q, width, users), and the channels without the targets."""
        weights = self._exists * active
        self.presence = float((weights.sum() + 1) / (len(weights) * active.sum() + 2))
        self._learn_typical(self._powers, weights)

    def _learn_typical(self, powers: Array, weights: Array) -> None:
        weights = weights + 1e-9
        logs = (weights * np.log(powers + 1e-100)).sum(axis=1) / weights.sum(axis=1)
        self.typical = np.exp(logs) / 2

    def _slope_share(self) -> float:
        return _FREEDOM * 12 / (self._directions.shape[2] ** 2 - 1)


class UnknownDirectPaths(DirectPaths):
    """Lines of sight from unknown places. Each has its own Δ, whose slope is a second column."""

    width = 2

    def __init__(self, channels: Array, endfire: float) -> None:
        self._offsets, self._endfire = centred(channels.shape[2]), endfire
        self._frequencies = strongest(channels, endfire)
        super().__init__(responses(self._frequencies, len(self._offsets)))

    def columns(self, users: Array) -> Array:
        """Each direction and its derivative in Δ, (Q, users, 2, N)."""
        return super().columns(users) * np.stack([self._offsets**0, -1j * self._offsets])

    def in_basis(self, users: Array, to_basis: Array) -> Array:
        """The columns times matrices (Q, N, N)."""
        both = np.concatenate([to_basis, -1j * self._offsets[:, None] * to_basis], axis=2)
        return (self._directions.take(users, 1) @ both).reshape(len(both), len(users), 2, -1)

    def constrained(self, rows: RowPosterior) -> RowPosterior:
        """A turn is real, so the slope's gain s is a real multiple of the path's gain c.

        Conditioning on Im(s c*) = 0 gives back half of the dimension that the slope takes. That
        holds only once the turn is small, and as far as the phase of c is known.
        """
        gains, covariances = rows.active_gains, rows.active_covariances
        c, s, along = gains[:, -2], gains[:, -1], covariances[:, :, -1]
        variance = along[:, -1].real + 1e-100
        doubt = (
            power(s) * covariances[:, -2, -2].real + power(s) ** 2 * len(self._offsets) ** 2 / 10
        )
        share = 1 / (variance + doubt / (power(c) + 1e-100))
        stray = 1j * c * (s * c.conj()).imag / (power(c) + 1e-100)
        gains = gains - along * (share * stray)[:, None]
        gained = (along * (share / 2)[:, None])[:, :, None] * along.conj()[:, None]
        return replace(
            rows,
            gains=rows.active * gains,
            active_gains=gains,
            active_covariances=covariances - gained,
        )

    def learn(self, users: Array, active: Array, gains: Array, channels: Array) -> None:
        """Turns each direction by what its slope took up. One that holds nothing is found anew."""
        super().learn(users, active, gains, channels)
        antennas = len(self._offsets)
        turns = (gains[:, 1] * gains[:, 0].conj()).real / (power(gains[:, 0]) + 1e-100)
        frequencies = self._frequencies[:, users] + np.clip(
            _TURN_DAMPING * turns, -1 / antennas, 1 / antennas
        )
        lost = antennas * power(gains[:, 0]) < 0.5 * power(channels).sum(axis=2)
        found = strongest(channels[lost], self._endfire)
        elsewhere = np.cos(found - frequencies[lost]) < np.cos(2 / antennas)
        frequencies[lost] = np.where(elsewhere, found, frequencies[lost])
        self._frequencies[:, users] = frequencies
        self._directions[:, users] = responses(frequencies, antennas)


def known_directions(problem: Problem) -> DirectPaths | None:
    """From the capture's background, or else from its user positions."""
    capture = problem.capture
    if capture.background is not None:
        sizes = np.sqrt(power(capture.background).mean(axis=2, keepdims=True))
        paths = DirectPaths(capture.background / np.where(sizes > 0, sizes, 1))
        paths.name = "background"
        return paths
    if capture.user_positions is None:
        return None
    heights = np.subtract(capture.station_heights, capture.user_height)
    geometry = Geometry(problem.geometry.stations, problem.geometry.axes, heights)
    return DirectPaths(responses(geometry.frequencies(capture.user_positions), problem.antennas))


def centred(antennas: int) -> Array:
    """The antennas' offsets from the centre of the array."""
    return np.arange(antennas) - (antennas - 1) / 2


def responses(frequencies: Array, antennas: int) -> Array:
    """Steering vectors (..., N) of Δ (...), with zero phase at the centre of the array."""
    flat = np.array(frequencies, float).ravel()
    return _responses(flat, antennas).reshape(*np.shape(frequencies), antennas)


@kernel
def _responses(frequencies: Array, antennas: int) -> Array:
    """exp(−jΔx) at the offsets x, from the centre outwards."""
    vectors = np.empty((len(frequencies), antennas), np.complex128)
    for i in range(len(frequencies)):
        half = complex(math.cos(frequencies[i] / 2), -math.sin(frequencies[i] / 2))
        value = 1 + 0j if antennas % 2 else half
        for n in range(antennas // 2, antennas):
            vectors[i, n], vectors[i, antennas - 1 - n] = value, value.conjugate()
            value *= half * half
    return vectors


@lru_cache(maxsize=8)
def grid(antennas: int, endfire: float) -> tuple[Array, Array]:
    """Values of Δ an eighth of a beam apart, and their steering vectors (G, N)."""
    frequencies = np.linspace(-1, 1, 8 * antennas + 1) * min(endfire, np.pi)
    return frequencies, responses(frequencies, antennas)


def strongest(channels: Array, endfire: float) -> Array:
    """The Δ of the strongest beam of each channel (..., N)."""
    frequencies, beams = grid(channels.shape[-1], endfire)
    return frequencies[power(channels @ beams.conj().T).argmax(axis=-1)]
