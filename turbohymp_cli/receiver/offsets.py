"""Frequency offsets, in cycles over the pilot: their prior, and a Gauss–Newton step on them.

With the channels H fitted by least squares, D = 2πj r ⊙ X and P the projection off the pilots X,
BS q adds the slope 2 Re diag(DᴴE H_qᴴ) and the information 2 Re[(DᴴPD) ∘ (H_q H_qᴴ)*].
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from turbohymp_cli.model.arrays import Array

REACH = 3.0
"""Offsets are looked for within this many cycles, either way."""
STEP = 1 / 3
"""Of the grid on which they are looked for. Half a step off, a user loses 0.4 dB."""
GRID = np.arange(-REACH, REACH + STEP / 2, STEP)
_OUTLIERS = 0.02
"""The share of the users whose offset may be anywhere within reach, whatever the others' are."""
_SPREADS = np.geomspace(1e-5, 2, 23)
_LONGEST_STEP = 0.25
"""Cycles. Beyond that, the slope no longer tells the way."""


class OffsetPrior(NamedTuple):
    """A Gaussian for most users, and an even floor for the rest."""

    mean: float = 0.0
    deviation: float = 1.0
    evidence: float = 0.0
    """The nats by which the users favour it over no offsets at all."""

    def log_weights(self) -> Array:
        """Of the points of GRID."""
        spread = max(self.deviation, STEP / 3)
        core = softmax(-((GRID - self.mean) ** 2) / (2 * spread**2))
        return np.log((1 - _OUTLIERS) * core + _OUTLIERS / len(GRID))

    def precisions(self, offsets: Array, variances: Array) -> Array:
        """For users whose offsets were measured so. One that the Gaussian rules out is free."""
        core = _density(offsets - self.mean, self.deviation**2 + variances)
        belongs = (1 - _OUTLIERS) * core > _OUTLIERS / (2 * REACH)
        return np.where(belongs, self.deviation**-2, REACH**-2)


def fit_prior(offsets: Array, variances: Array) -> OffsetPrior:
    """The most likely prior, from each user's measured offset and the variance of that."""
    totals = _SPREADS[:, None] ** 2 + variances
    weights = (abs(offsets - np.median(offsets)) ** 2 < 9 * totals) / totals + 1e-100
    means = weights @ offsets / weights.sum(axis=1)
    cores = _density(offsets - means[:, None], totals)
    likelihoods = np.log((1 - _OUTLIERS) * cores + _OUTLIERS / (2 * REACH)).sum(axis=1)
    still = -np.sum(offsets**2 / variances + np.log(2 * np.pi * variances)) / 2
    best = likelihoods.argmax()
    return OffsetPrior(float(means[best]), float(_SPREADS[best]), float(likelihoods[best] - still))


class OffsetStep(NamedTuple):
    """Where the offsets go, and what is known of them."""

    users: Array
    stations: Array
    prior: OffsetPrior
    gain: float
    """The nats that the step promises."""
    station_squares: float
    """The BSs' offsets in their deviations, squared and summed."""
    measured: tuple[Array, Array] = (np.zeros(0), np.zeros(0))
    """Each user's offset without the prior, and the variance of that."""

    def evidence(self, sure: Array) -> float:
        """The nats by which the users of this mask speak for offsets.

        One who barely stands out does not count: it was picked at the offset that flatters it.
        """
        return fit_prior(*(each[sure] for each in self.measured)).evidence if sure.any() else 0.0


def step_offsets(users: Array, stations: Array, slopes: Array, information: Array) -> OffsetStep:
    """From the offsets (S,) and (Q,), and each BS's slopes (Q, S) and information (Q, S, S).

    Only the sum of a user's and a BS's offset shows, so the BSs' are held to a mean of zero.
    """
    count, own = len(users), information.sum(axis=0)
    slope, variances = slopes.sum(axis=0), 1 / (own.diagonal() + REACH**-2)
    measured = users + np.clip(slope * variances, -_LONGEST_STEP, _LONGEST_STEP)
    prior = fit_prior(measured, variances)
    precisions = prior.precisions(measured, variances)

    free = np.linalg.svd(np.ones((1, len(stations))))[2][1:]
    cross = free @ information.sum(axis=1)
    shared = free * information.sum(axis=(1, 2)) @ free.T + np.eye(len(free)) / REACH**2
    matrix = np.block([[own + np.diag(precisions), cross.T], [cross, shared]])
    gradient = np.concatenate(
        [slope - precisions * (users - prior.mean), free @ slopes.sum(axis=1)]
    )
    step = np.linalg.solve(matrix, gradient)
    taken = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
    stations = stations + taken[count:] @ free
    squares = (free @ stations) @ shared @ (free @ stations)
    moved, gain = users + taken[:count], step @ gradient / 2
    return OffsetStep(moved, stations, prior, gain, float(squares), (measured, variances))


def _density(offsets: Array, variances: Array) -> Array:
    return np.exp(-(offsets**2) / (2 * variances)) / np.sqrt(2 * np.pi * variances)
