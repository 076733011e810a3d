"""One target's echoes: which users light it, and at which delay and Doppler shift.

At BS q, the target's beam with the ramp of the leg to that BS taken off is z_q = Φ b_q + noise.
A column of Φ is a detected user's pilot, times the ramp of that user's leg. The gain b_qk has the
variance p_q u_k: the beam's share of the power, times the echo's strength.
"""

from itertools import combinations, product

import numpy as np
from scipy.special import logsumexp

from turbohymp_cli.inference.pilot_matrix import PilotMatrix
from turbohymp_cli.model.arrays import Array, adjoint, diagonal, power
from turbohymp_cli.model.path_rates import TIME, Axes

STEP = 1 / 3
"""Cycles between the cells of a map. Half a step off, an echo loses 0.4 dB on each axis."""
_MOST_CELLS = 1000
_FAINT = 8.0
"""The SNR, in the best beam, of the echo that the detector is matched to."""
_FITTED = 1.5
"""The nats taken from a detected echo, whose strength was fitted to these very samples."""
_SUREST = 2.0
"""The log-odds that a surely active user has an echo which can be followed."""
_NEW_SHARE, _MOST_SHARE = 0.1, 0.8
"""Echoes per sample: those that one round may add, and all."""
_VELOCITY_GRID = np.linspace(-4, 4, 81)
"""The velocities that are tried on each axis, in deviations of their prior."""


class Map:
    """The matched filters of all users, on a grid of ramps from `low` to `high` (D,) cycles."""

    def __init__(self, pilots: PilotMatrix, axes: Axes, low: Array, high: Array) -> None:
        counts = np.ceil((high - low) / STEP).astype(int) + 1
        for d, along in enumerate(axes.samples):  # Beyond this, the ramps repeat.
            counts[d] = min(counts[d], len(np.unique(along)) / STEP)
        while counts.prod() > _MOST_CELLS:
            counts[counts.argmax()] -= 1
        centres = (low + high) / 2
        sides = [c + STEP * (np.arange(n) - n // 2) for c, n in zip(centres, counts, strict=True)]
        self.shape, self.cells = tuple(counts), np.array(list(product(*sides)))
        self._pilots, self._turns = pilots, axes.ramps(-self.cells)

    def energies(self, beams: Array) -> Array:
        """(Q, cells, K) of beams (Q, L). Each beam's own level is 1, as in a CFAR detector."""
        beams = beams / np.sqrt(power(beams).mean(axis=1, keepdims=True) + 1e-300)
        return self._pilots.match_energies(beams, self._turns, np.ones(len(beams), int))


def search_velocity(grid: Map, beams: Array, axes: Axes, ways: Array, deviation: float) -> Array:
    """The velocity (2,) that best explains how the beams' maps are shifted against each other.

    `ways` (Q, 2) are the cycles that one m/s along x and y adds at each BS.
    """
    axis = axes.kinds.index(TIME)
    peaks = np.maximum(grid.energies(beams) - 2, 0).reshape(len(beams), *grid.shape, -1)
    peaks = np.moveaxis(peaks, 1 + axis, 1).reshape(len(beams), grid.shape[axis], -1)
    peaks -= peaks.mean(axis=2, keepdims=True)
    tried = deviation * np.array(list(product(_VELOCITY_GRID, repeat=2)))
    lags = np.arange(1 - grid.shape[axis], grid.shape[axis])
    merits = -((tried / deviation) ** 2).sum(axis=1) / 2
    cells, deviations = np.arange(grid.shape[axis]), peaks.std(axis=(1, 2))
    lag_of_entry = (cells - cells[:, None] - lags[0]).ravel()
    for first, second in combinations(range(len(beams)), 2):
        products = peaks[first] @ peaks[second].T
        correlation = np.bincount(lag_of_entry, products.ravel())
        chance = np.sqrt(peaks[0].size) * deviations[first] * deviations[second] + 1e-300
        shifts = tried @ (ways[second] - ways[first]) / STEP
        merits += np.interp(shifts, lags, correlation / chance)
    return tried[merits.argmax()]


class Echoes:
    """The detected users of one target, fitted together so that strong ones mask no weak one."""

    def __init__(self, pilots: Array, axes: Axes, powers: Array) -> None:
        """From no echo. `pilots` (L, K) have unit norm, and `powers` (Q,) are the beams' own."""
        self._pilots, self._axes = pilots, axes
        self._shares = powers / powers.max()
        self.users, self.cycles = np.zeros(0, int), np.zeros((0, len(axes.kinds)))
        self._strengths = np.zeros(0)
        self.clutter = powers
        """The power a sample of the echoes that are not detected, (Q,)."""
        self.evidence = np.zeros(pilots.shape[1])
        """The log-likelihood ratio of each user's echo, (K,)."""

    def fit(self, beams: Array, noise: Array) -> None:
        """The LMMSE gains from beams (Q, L) with this noise (Q,), and what they leave."""
        length, count = beams.shape[1], len(self.users)
        self.columns = self._pilots[:, self.users] * self._axes.ramps(self.cycles).T
        self._levels = (noise + self.clutter)[:, None]
        self._noise, self._gram = noise, adjoint(self.columns) @ self.columns
        self._snrs = self.variances / self._levels
        self._inverse = np.linalg.inv(self._gram + np.eye(count) / self._snrs[:, None])
        self.gains = (self._inverse @ (beams @ self.columns.conj())[..., None])[..., 0]
        self.residual = beams - self.gains @ self.columns.T
        self._learned = np.clip(1 - diagonal(self._inverse) / self._snrs, 1e-12, 1 - 1e-12)
        self.free = 1 - self._learned.sum(axis=1) / length
        """The share of each beam's samples that the fit has not used up."""

    @property
    def variances(self) -> Array:
        """Of the echoes' gains, (Q, S)."""
        return self._shares[:, None] * self._strengths

    @property
    def noise_estimate(self) -> Array:
        """The part (Q, L) of the residual that is noise, and no undetected echo."""
        return self.residual * (self._noise[:, None] / self._levels)

    @property
    def prediction_errors(self) -> tuple[Array, Array]:
        """Of each sample (Q, L) as the others predict it, and the signal's part of their power."""
        return self.residual / self.free[:, None], self._levels[:, 0] / self.free - self._noise

    def detect(self, grid: Map, log_weights: Array, log_odds: Array) -> int:
        """Adds the peaks of the residual's map, drops faded echoes, and returns how many change.

        `log_weights` (cells, K) are the priors of each user's cell, and `log_odds` (K,) of users.
        """
        length = self.residual.shape[1]
        scaled = power(self.gains) / (self._snrs * self._levels)
        left = 1 - self._learned
        own = (scaled / left + np.log(left)).sum(axis=0)
        growth = scaled.sum(axis=0) / self._learned.sum(axis=0) + 1e-12  # MacKay's step.
        self._strengths = self._strengths * growth
        shown = (scaled / growth).sum(axis=1)
        self._shares = self._shares * (shown + 1) / (self._learned.sum(axis=1) + 1)
        levels = power(self.residual).mean(axis=1) / self.free
        self.clutter = np.maximum(levels - self._noise, 1e-3 * self._noise)

        clarity = self._shares * self.free / (self._noise + self.clutter)
        snrs = _FAINT * clarity / clarity.max()
        energies = grid.energies(self.residual)
        joint = np.tensordot(snrs / (1 + snrs), energies, 1) - np.log1p(snrs).sum() + log_weights
        self.evidence = logsumexp(joint, axis=0)
        distances = ((grid.cells[:, None] - self.cycles) ** 2).sum(axis=2)
        self.evidence[self.users] = (
            own - _FITTED + log_weights[distances.argmin(axis=0), self.users]
        )

        odds = self.evidence + np.minimum(log_odds, _SUREST)
        kept = odds[self.users] > -1 - _FITTED  # Else an echo at the edge comes and goes.
        odds[self.users] = -np.inf
        room = min(_NEW_SHARE * length + 1, _MOST_SHARE * length - kept.sum())
        new = np.argsort(-odds)[: max(int(room), 0)]
        new = new[odds[new] > 0]
        cells = joint[:, new].argmax(axis=0)
        strengths = np.maximum(snrs @ (energies[:, cells, new] - 1) / (snrs @ clarity), 0)
        self.users = np.concatenate([self.users[kept], new])
        self.cycles = np.vstack([self.cycles[kept], grid.cells[cells]])
        self._strengths = np.concatenate([self._strengths[kept], strengths])
        self._strengths = np.maximum(self._strengths, 0.1 / clarity.max())
        return len(new) + int(np.sum(~kept))

    def ramp_terms(self) -> tuple[Array, Array]:
        """Each beam's score (Q, SD) and Fisher information (Q, SD, SD) on the echoes' cycles."""
        length, axes = len(self.columns), len(self._axes.kinds)
        slopes = 2j * np.pi * self.columns[..., None] * self._axes.samples.T[:, None]
        slopes = slopes.reshape(length, -1)
        gains = np.repeat(self.gains, axes, axis=1) * np.sqrt(2 / self._levels)
        cross = adjoint(self.columns) @ slopes
        gram = adjoint(slopes) @ slopes - adjoint(cross) @ self._inverse @ cross
        score = gains.conj() * (self.residual @ slopes.conj()) * np.sqrt(2 / self._levels)
        return score.real, (gains.conj()[..., None] * gram * gains[:, None]).real
