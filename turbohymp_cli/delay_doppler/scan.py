"""The matched filter over a grid of ramps, for the paths whose ramp is not yet known."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from turbohymp_cli.delay_doppler.messages import Messages
from turbohymp_cli.inference.pilot_survey import survey_of
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.arrays import Array, diagonal
from turbohymp_cli.model.path_rates import TIME, Axes

_STEPS = {1: 1 / 3, 2: 0.45}
"""Cycles between cells, by the number of axes. Half a step off, a path loses 0.4 or 0.75 dB."""
_REACH = 2.7
"""Deviations of a path's prior that the grid covers."""
_MOST_CELLS = 400
_ALIKE = 0.5
"""How alike the powers are with which those paths leak into a pilot's filter at two BSs."""
_VOTERS = 20
"""The strongest users over a target choose its first velocity."""
_VELOCITY_STEP = 0.15
"""Cycles of β between the velocities that are tried."""


class Peaks(NamedTuple):
    """Each path's best ramp."""

    cycles: Array
    """α, (K, D, M)."""
    sureness: Array
    """The posterior probability that the ramp is within a cell of that, (K, M)."""
    evidence: Array
    """The log-likelihood ratio of the path, over all ramps, (K, M)."""
    best_evidence: Array
    """That at its best ramp."""


class Scan:
    """The evidence for every path at every cell, from the last scores of `messages`."""

    def __init__(
        self,
        problem: Problem,
        axes: Axes,
        messages: Messages,
        variances: Array,
        low: Array,
        high: Array,
    ) -> None:
        """The grid runs from `low` to `high` (D,). `variances` (Q, M, K) are the paths' priors."""
        step, m = _STEPS[len(low)], problem.targets
        counts = np.ceil((high - low) / step).astype(int) + 1
        while counts.prod() > _MOST_CELLS:
            counts[counts.argmax()] -= 1
        sides = [
            c + step * (np.arange(n) - (n - 1) / 2)
            for c, n in zip((low + high) / 2, counts, strict=True)
        ]
        self._step, self._shape, self._sides = step, tuple(counts), sides
        self._cells = np.array(list(product(*sides)))

        rows = (messages.scores[:, :m] * messages.turns.conj()).reshape(-1, problem.length)
        pilots = survey_of(problem.capture).plain
        energies = pilots.match_energies(rows, axes.ramps(-self._cells), np.ones(len(rows), int))
        self._energies = energies.reshape(problem.stations, m, len(self._cells), problem.users)
        precisions = diagonal(messages.spatial)[..., :m].mean(axis=1)
        growth = 1 + variances * precisions[..., None]
        # The paths not yet followed disturb all BSs alike, so their evidence is not independent.
        shared = (messages.unfollowed * precisions).mean(axis=0)[:, None]
        worth = 1 / (1 + _ALIKE * (problem.stations - 1) * shared**2)
        self._gains, self._price = worth * variances / growth, worth * np.log(growth).sum(axis=0)

    def peaks(self, means: Array, deviations: Array) -> Peaks:
        """Under Gaussian priors on the ramps, with these means and deviations (K, D, M)."""
        evidence = np.einsum("qmgk,qmk->mkg", self._energies, self._gains) - self._price[..., None]
        targets, users, _ = evidence.shape
        spreads = np.maximum(deviations, self._step / 2).transpose(2, 0, 1)[..., None]
        weights = np.zeros((targets, users, 1))
        for d, side in enumerate(self._sides):
            own = -(((side - means[:, d].T[..., None]) / spreads[:, :, d]) ** 2) / 2
            own = log_softmax(own, axis=2)
            weights = (weights[..., None] + own[:, :, None]).reshape(targets, users, -1)
        joint = evidence + weights
        best = joint.argmax(axis=2)

        def at(values: Array, cells: Array) -> Array:
            return np.take_along_axis(values, cells[..., None], axis=2)[..., 0]

        top = at(joint, best)
        total = top + np.log(np.exp(joint - top[..., None]).sum(axis=2))
        cycles, near = self._cells[best], np.ones(best.shape)
        for d, index in enumerate(np.unravel_index(best, self._shape)):
            stride, inner = (
                int(np.prod(self._shape[d + 1 :])),
                (index > 0) & (index < self._shape[d] - 1),
            )
            left, right = (at(joint, best + i * stride * inner) - top for i in (-1, 1))
            cycles[..., d] += self._step * inner * (right - left) / (-2 * (left + right) + 1e-9)
            near *= 1 + inner * (np.exp(left) + np.exp(right))
        sureness = np.minimum(near * np.exp(top - total), 1)
        return Peaks(cycles.transpose(1, 2, 0), sureness.T, total.T, at(evidence, best).T)

    def velocities(self, problem: Problem, axes: Axes, targets: Array) -> Array:
        """The velocities (M, 2) at which the BSs agree best on the strong users' Doppler shifts."""
        deviation, d = float(problem.capture.velocity_deviation or 0), axes.kinds.index(TIME)
        reach = np.arange(0, 3.5 * deviation, _VELOCITY_STEP / axes.scales[d])
        side = np.concatenate([-reach[:0:-1], reach])[:: 1 + len(reach) // 15]
        tried = np.array(list(product(side, side)))
        geometry, found = problem.geometry, []
        ways = axes.cycles(geometry.stations, geometry.heights, targets)[1][:, d, :, 2:]
        for m in range(problem.targets):
            evidence = self._energies[:, m] * self._gains[:, m, None]
            voters = np.argsort(-evidence.max(axis=1).sum(axis=0))[:_VOTERS]
            maps = evidence[..., voters].reshape(problem.stations, *self._shape, -1)
            shifts = ways[:, m] @ tried.T
            shifts = np.rint((shifts - shifts.mean(axis=0)) / self._step).astype(int)
            patterns, which = np.unique(shifts, axis=1, return_inverse=True)
            merits = np.empty(patterns.shape[1])
            for i, pattern in enumerate(patterns.T):
                aligned = sum(
                    np.roll(own, -n, axis=d) for own, n in zip(maps, pattern, strict=True)
                )
                merits[i] = np.reshape(aligned, (-1, len(voters))).max(axis=0).sum()
            merits = merits[which.ravel()] - (tried**2).sum(axis=1) / (2 * deviation**2)
            weights = np.exp(merits - merits.max())
            found.append(weights @ tried / weights.sum())
        return np.array(found)


def grid_range(means: Array, deviations: Array, off: Array) -> tuple[Array, Array]:
    """The lowest and highest cycles (D,) at which the paths that are `off` (K, M) may lie."""
    centres, reaches = (each.transpose(0, 2, 1)[off] for each in (means, _REACH * deviations))
    return np.quantile(centres - reaches, 0.01, axis=0), np.quantile(
        centres + reaches, 0.99, axis=0
    )
