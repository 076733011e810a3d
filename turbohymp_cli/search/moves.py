"""Births, deaths and moves of targets, on the stochastic likelihood of the sample covariances.

A set of targets costs its negative log-likelihood, plus the threshold for each. A target's powers
at the BSs are tied to the law 1/d², which keeps one BS's stray bearing from passing for a target.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import Fit, Likelihood, surplus, swaps
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.search.evidence import EvidenceMap, threshold

POWER_DEVIATION = 0.8
"""Of a log-power around the law. A target's power at a BS comes mostly from a few near users."""
_BIRTHPLACES = 4
_RIVAL_COST = 25.0
_ROUNDS = 4
_EXPLAINED = 3.5
"""Deviations. With no more signal than this outside the beams, there is nothing left to find."""
_MARGIN = 0.05
"""Of the area's size, by which an estimate may lie outside it."""


class Targets(NamedTuple):
    cost: float
    fit: Fit

    def __len__(self) -> int:
        return len(self.fit.positions)


class Search:
    def __init__(self, problem: Problem, area: Array) -> None:
        self._problem, self._area = problem, area
        self._map = EvidenceMap(problem, area)
        self.threshold = threshold(problem.stations, problem.antennas)
        self._most = max(problem.antennas - 1, problem.targets)
        self._free: dict[int, Problem] = {}
        self._seen: list[Targets] = []

    def run(self, positions: Array, log_powers: Array) -> list[Fit]:
        """From this start, the best set found, and then its distinct rivals."""
        best = self._prune(self._grow(self._settle(positions, log_powers)))
        hopeless = len(best) >= self._most and not self._explains(best)
        for _ in range(0 if hopeless else _ROUNDS):
            before = best
            best = self._improve(best, size=1)
            if best is before and not self._explains(best):
                best = self._improve(best, size=2)
            if best is before:
                break
        rivals = [best.fit]
        for cost, fit in sorted(self._seen, key=lambda each: each.cost):
            if cost < best.cost + _RIVAL_COST and all(_differ(fit, other) for other in rivals):
                rivals.append(fit)
        return rivals

    def unlisted(self, count: int) -> Problem:
        """The problem with this many targets that may be anywhere in the area."""
        if count not in self._free:
            spread = np.diag(np.ptp(self._area, axis=0) ** 2)
            means = np.tile(self._area.mean(axis=0), (count, 1))
            self._free[count] = self._problem.with_priors(means, np.tile(spread, (count, 1, 1)))
        return self._free[count]

    def _improve(self, best: Targets, size: int) -> Targets:
        """Swaps pairs at one BS, then drops each group of this size and lets others be born."""
        if size == 1 and len(best) > 1:
            starts = swaps(self.unlisted(len(best)), best.fit, np.inf, relabel=False)
            best = _better(best, (self._settle(*start) for start in starts))
        for group in list(combinations(range(len(best)), size)):
            if size > 1 and self._explains(best):
                break
            if group[-1] < len(best):
                reborn = self._grow(self._without(best, list(group), settle=size > 1))
                if reborn.cost < best.cost + _RIVAL_COST:
                    best = _better(best, [self._prune(reborn)])
        return best

    def _grow(self, targets: Targets) -> Targets:
        while len(targets) < self._most:
            grown = _better(targets, self._births(targets))
            if grown is targets:
                break
            targets = grown
            if self._explains(targets):
                break
        return targets

    def _births(self, targets: Targets) -> Iterator[Targets]:
        positions, log_powers = targets.fit.positions, targets.fit.log_powers
        gains, powers = self._map(positions, log_powers)
        for cell in self._map.peaks(gains, _BIRTHPLACES):
            yield self._settle(
                np.vstack([positions, self._map.places[cell]]),
                np.column_stack([log_powers, np.log(powers[:, cell])]),
            )

    def _prune(self, targets: Targets) -> Targets:
        while len(targets):
            fewer = _better(targets, (self._without(targets, [m]) for m in range(len(targets))))
            if fewer is targets:
                break
            targets = fewer
        return targets

    def _without(self, targets: Targets, group: list[int], settle: bool = True) -> Targets:
        fit = targets.fit
        rest = np.delete(fit.positions, group, axis=0), np.delete(fit.log_powers, group, axis=1)
        return self._settle(*rest, enough=0.5 if settle else np.inf)

    def _settle(self, positions: Array, log_powers: Array, enough: float = 0.5) -> Targets:
        problem = self.unlisted(len(positions))
        for tolerance in (20 * enough, enough):
            fit = tied(problem, positions, log_powers).descend(positions, log_powers, enough=tolerance)
            positions, log_powers = fit.positions, fit.log_powers
        low, high = self._area + _MARGIN * np.ptp(self._area, axis=0) * [[-1], [1]]
        inside = np.all((low <= positions) & (positions <= high))
        inside &= np.isfinite(fit.cost + fit.covariance.sum())
        targets = Targets(fit.cost + self.threshold * len(positions) if inside else np.inf, fit)
        self._seen.append(targets)
        return targets

    def _explains(self, targets: Targets) -> bool:
        return surplus(self.unlisted(len(targets)), targets.fit) < _EXPLAINED


def law(problem: Problem, positions: Array, log_powers: Array) -> Array:
    """The log-powers (Q, M) that fall as 1/d² and fit these best."""
    geometry = problem.geometry
    squares = ((geometry.stations[:, None] - positions) ** 2).sum(axis=2)
    losses = np.log(squares + geometry.heights[:, None] ** 2 + 1e-4 * squares.max(axis=0))
    return (log_powers + losses).mean(axis=0) - losses


def tied(problem: Problem, positions: Array, log_powers: Array) -> Likelihood:
    return Likelihood(problem, law(problem, positions, log_powers), POWER_DEVIATION)


def _better(best: Targets, others: Iterable[Targets]) -> Targets:
    for other in others:
        if other.cost < best.cost - 1:
            best = other
    return best


def _differ(fit: Fit, other: Fit) -> bool:
    """Whether the counts differ, or some target is far from all of the other's, in its deviations."""
    if (count := len(fit.positions)) != len(other.positions):
        return True
    blocks = np.einsum("mimj->mij", other.covariance.reshape(count, 2, count, 2))
    offsets = fit.positions[:, None] - other.positions
    squares = np.einsum("nmi,mij,nmj->nm", offsets, np.linalg.pinv(blocks), offsets)
    return bool(count and squares.min(axis=1).max() > 16)
