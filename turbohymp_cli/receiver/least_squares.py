"""Some users' channels by least squares, and the statistics of what they leave."""

from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import betainccinv

from turbohymp_cli.checks.fit.residual import LEVEL_SLACK
from turbohymp_cli.inference.thresholds import RATE, mean_limit
from turbohymp_cli.model.arrays import Array, adjoint, power

_RIDGE = 1e-9
"""Keeps the fit regular where pilots are dependent, or where there is no noise."""

_HEARD = 2.0
"""A direction counts where the users' channels have this many times the power of their errors."""
LEAST_LEFT = 0.01
"""Of a pilot's energy, outside the span of those that are fitted."""


class LeastSquares:
    """Some users' channels at every BS, and what they leave. Columns run over (BS, antenna)."""

    def __init__(self, pilots: Array, samples: Array, stations: int) -> None:
        """For pilots (L, S), offsets included, and samples (L, QN)."""
        length, count = pilots.shape
        self.pilots, self.free, self._stations = pilots, length - count, stations
        root = np.linalg.cholesky(adjoint(pilots) @ pilots + _RIDGE * np.eye(count))
        self._inverse_root = solve_triangular(root, np.eye(count), lower=True) if count else root
        self.basis = pilots @ adjoint(self._inverse_root)
        """Orthonormal columns that span the pilots, (L, S)."""
        inside = adjoint(self.basis) @ samples
        self.channels = self._by_station(adjoint(self._inverse_root) @ inside)
        """(Q, S, N)."""
        self.rest = self._by_station(samples - self.basis @ inside)
        """(Q, L, N)."""
        self.variances = power(self._inverse_root).sum(axis=0)
        """Of each user's fit, in units of the noise, (S,)."""
        identity = np.eye(self.rest.shape[2])
        self.noise = self.rest.mT @ self.rest.conj() / self.free + _RIDGE * identity
        """The covariance of the rest, (Q, N, N)."""

    @cached_property
    def whitener(self) -> Array:
        """(Q, N, N). The rows of `rest` times this are white."""
        return np.linalg.inv(np.linalg.cholesky(self.noise)).mT

    @cached_property
    def combiner(self) -> tuple[Array, Array]:
        """A whitener (Q, N, N), and the merit (Q, N) of listening for users in each column.

        It is 1 or more in the directions in which the users found are heard, and in the best one.
        With few users found, the others may come from anywhere.
        """
        _, count, antennas = self.channels.shape
        if count < 2 * antennas:
            values, vectors = np.linalg.eigh(self.noise)
            combiner = vectors.conj() / np.sqrt(np.maximum(values, _RIDGE))[:, None]
            merits = np.ones(values.shape) + np.arange(antennas)
        else:
            white = self.channels @ self.whitener / np.sqrt(self.variances)[:, None]
            energies = power(white).sum(axis=(0, 2))
            weights = np.minimum(np.median(energies) / energies, 1)  # The strong count as typical.
            values, vectors = np.linalg.eigh(adjoint(white) @ (white * weights[:, None]))
            combiner, merits = self.whitener @ vectors, values / (_HEARD * weights.sum())
        merits.flat[merits.argmax()] = max(merits.max(), 1)
        return combiner, merits

    @cached_property
    def white(self) -> tuple[Array, Array]:
        """The rest (D, L) and the channels (D, S) in the best columns, whitened across the BSs.

        All BSs hear the same samples from an interferer, which would else add up like a user's.
        That takes samples, so at most half as many columns count as there are free samples.
        """
        combiner, merits = self.combiner
        best = np.argsort(-merits, axis=None, kind="stable")[: self.free // 2]
        heard = np.zeros(merits.shape, bool)
        heard.flat[best] = merits.flat[best] >= 1
        rest, channels = ((each @ combiner).mT[heard] for each in (self.rest, self.channels))
        root = np.linalg.cholesky(
            rest @ adjoint(rest) / self.free + _RIDGE**0.5 * np.eye(len(rest))
        )
        whitener = np.linalg.inv(root)
        return whitener @ rest, whitener @ channels

    def limit(self, rates: Array | float) -> Array:
        """What a silent user's energy exceeds at these rates: it is Beta(D, free − D) of `free`."""
        columns = len(self.white[0])
        return self.free * betainccinv(columns, self.free - columns, rates)

    def energies(self, left_out: bool = True) -> Array:
        """Each fitted user's matched-filter energy (S,), as it would be if it were `left_out`."""
        energies = power(self.white[1]).sum(axis=0) / self.variances
        return energies / (1 + energies / self.free) if left_out else energies

    def energies_of(self, pilots: Array) -> Array:
        """The matched-filter energies of further pilots (L, ·), for the part that is new."""
        left = power(pilots).sum(axis=0) - power(adjoint(self.basis) @ pilots).sum(axis=0)
        return power(self.white[0] @ pilots.conj()).sum(axis=0) / np.maximum(left, LEAST_LEFT)

    def offset_terms(self, turned: Array) -> tuple[Array, Array]:
        """Each BS's slopes (Q, S) and information (Q, S, S), from the derivatives D (L, S)."""
        combiner, merits = self.combiner
        combiner = combiner * (merits >= 1)[:, None]
        channels, rest = self.channels @ combiner, self.rest @ combiner
        inside = adjoint(self.basis) @ turned
        outside = adjoint(turned) @ turned - adjoint(inside) @ inside
        slopes = 2 * np.vecdot(channels, adjoint(turned) @ rest).real
        return slopes, 2 * (outside * (channels.conj() @ channels.mT)).real

    @property
    def cost(self) -> float:
        """The negative log-likelihood of the rest, up to a constant."""
        return float(self.free * np.linalg.slogdet(self.noise)[1].sum())

    def hears_users(self) -> Array:
        """Whether the users' channels at each BS are well above their errors, (Q,)."""
        _, count, antennas = self.channels.shape
        if not count:
            return np.zeros(self._stations, bool)
        means = (power(self.channels @ self.whitener) / self.variances[:, None]).mean(axis=(1, 2))
        by_chance = self.free / (self.free - antennas) * mean_limit(count * antennas, RATE)
        return means > LEVEL_SLACK * by_chance

    def _by_station(self, columns: Array) -> Array:
        antennas = columns.shape[1] // self._stations
        return columns.reshape(len(columns), self._stations, antennas).swapaxes(0, 1)
