"""Positions from the sample covariances alone: the stochastic likelihood with the position prior.

Each BS's samples are taken as CN(0, A diag(t) Aᴴ + I). Positions and log-powers are fitted together
by Fisher scoring. At high SNR that likelihood has many local optima, so noise is added at first and
taken away in steps, and a fit that the data or the prior contradict is tried again from elsewhere.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from turbohymp_cli.inference import covariance_scoring as scoring
from turbohymp_cli.inference.problem import Problem, signal_ranks
from turbohymp_cli.inference.subspace import excess_power, scan
from turbohymp_cli.inference.thresholds import SURPLUS_PLAUSIBLE
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.corrected import whitener_for_kernels

_LOG_POWER_DEVIATION = 2.0
"""A weak prior that keeps the power of a hidden target from running to zero."""
_NO_ADDED_NOISE = np.ones(1)
_RIVAL_COST = 20.0
"""The model leaves out the correlation of the targets' signals, so a cost within this is a tie."""
_SWAPS_A_PAIR = 2
_FEW_TARGETS, _DRAWS_A_TARGET = 6, 3
_RING = 2 * np.stack([np.cos(np.arange(6) * np.pi / 3), np.sin(np.arange(6) * np.pi / 3)], axis=1)
"""Further starts for one target, in standard deviations of its prior."""
_SQUARE = np.indices((33, 33)).reshape(2, -1).T / 4 - 4
_DISC = _SQUARE[np.hypot(*_SQUARE.T) <= 4]
"""The grid on which one target is looked for, in the same unit."""


@dataclass(frozen=True)
class CovarianceFit:
    """A local optimum of the likelihood, with its derivatives."""

    positions: Array
    log_powers: Array
    """(Q, M)."""
    cost: float
    """The negative log-posterior."""
    gradient: Array
    information: Array
    """On the 2M coordinates, then the QM log-powers."""
    known_covariance: Array | None = None

    @property
    def covariance(self) -> Array:
        """Of the coordinates, (2M, 2M)."""
        if self.known_covariance is not None:
            return self.known_covariance
        return np.linalg.inv(self.information)[: self.positions.size, : self.positions.size]

    def distance(self, other: "CovarianceFit") -> float:
        """The squared distance between the positions, in standard deviations of this fit."""
        offset = (self.positions - other.positions).ravel()
        return float(offset @ np.linalg.solve(self.covariance, offset))


def fit_positions(problem: Problem) -> list[CovarianceFit]:
    """The best fit, then the distinct ones that the covariances can hardly tell from it."""
    likelihood = Likelihood(problem)
    best = likelihood.anneal(problem.prior_means, first_snr=1.0)
    if not is_plausible(problem, best):
        ranks = signal_ranks(problem.covariance, problem.length)
        if np.median(ranks) > problem.targets:
            return [best]  # No placing of M targets explains more than M sources.
        best = _search(problem, likelihood, best)
    return find_rivals(problem, likelihood, best, *_scattered(problem, likelihood))


def is_crowded(problem: Problem) -> bool:
    """Whether there are so many targets that a wrong optimum can look plausible."""
    return problem.targets > _FEW_TARGETS


def _scattered(problem: Problem, likelihood: "Likelihood") -> Iterator[CovarianceFit]:
    """Fits from draws of the priors. Among many targets a wrong optimum can look plausible."""
    if (count := _DRAWS_A_TARGET * (problem.targets - _FEW_TARGETS)) <= 0:
        return
    roots = np.linalg.cholesky(problem.prior_covariances)
    for draw in np.random.default_rng(0).standard_normal((count, problem.targets, 2, 1)):
        yield likelihood.anneal(problem.prior_means + (roots @ draw)[..., 0], first_snr=1.0)


def find_rivals(
    problem: Problem, likelihood: "Likelihood", *found: CovarianceFit
) -> list[CovarianceFit]:
    """The distinct fits among these and those that swaps lead to, the least cost first."""
    fits: list[CovarianceFit] = []
    for fit in sorted(found, key=lambda fit: fit.cost):
        if all(fit.distance(other) > 9 for other in fits):
            fits.append(fit)
    for _ in range(problem.targets):
        best = fits[0]
        limit = problem.prior_distances(best.positions).sum() + 2 * _RIVAL_COST
        for start in swaps(problem, best, limit):
            fit = likelihood.descend(*start)
            if all(fit.distance(other) > 9 for other in fits):
                fits.append(fit)
        fits.sort(key=lambda fit: fit.cost)
        if fits[0] is best:
            break
    return [fit for fit in fits if fit.cost <= fits[0].cost + _RIVAL_COST]


def _search(problem: Problem, likelihood: "Likelihood", best: CovarianceFit) -> CovarianceFit:
    """Moves one target at a time, then starts afresh, until the fit is plausible."""
    for target in list(range(problem.targets)) * 2:
        if start := _relocation(problem, best, target):
            fit = likelihood.descend(*start)
            if fit.cost < best.cost - 0.5 and is_plausible(problem, best := fit):
                return best
    for positions, first_snr in _restarts(problem):
        fit = likelihood.anneal(positions, first_snr)
        if fit.cost < best.cost - 0.5 and is_plausible(problem, best := fit):
            break
    return best


def _relocation(problem: Problem, fit: CovarianceFit, target: int) -> tuple[Array, Array] | None:
    """A start with one target at its best place on a grid over its prior, if that is elsewhere."""
    root = np.linalg.cholesky(problem.prior_covariances[target])
    places = problem.prior_means[target] + _DISC @ root.T
    current, grid = map(problem.geometry.frequencies, (fit.positions, places))
    gains, powers = scan(problem, current, np.exp(fit.log_powers), target, grid)
    index = (gains.sum(axis=0) - (_DISC**2).sum(axis=1) / 2).argmax()
    if np.linalg.norm(np.linalg.solve(root, places[index] - fit.positions[target])) < 0.5:
        return None
    positions, log_powers = fit.positions.copy(), fit.log_powers.copy()
    positions[target] = places[index]
    log_powers[:, target] = np.log(powers[:, index])
    return positions, log_powers


def swaps(
    problem: Problem, fit: CovarianceFit, limit: float, relabel: bool = True
) -> Iterator[tuple[Array, Array]]:
    """Starts in which two targets have changed places, as seen by all BSs or by just one.

    Only those whose squared distances from the priors add up to less than `limit`.
    """
    pairs, orders, signs = _pairs(problem.targets)
    if relabel:
        yield from relabellings(problem, fit, limit)
    frequencies, gradients = problem.linearise(fit.positions)
    gaps = (signs @ frequencies.T + np.pi) % (2 * np.pi) - np.pi
    pair, q = np.nonzero(np.abs(gaps) < 2 * np.pi / problem.antennas)
    slopes = (signs[pair, :, None] * gradients[q]).reshape(len(q), fit.positions.size)
    ways = slopes @ fit.covariance  # The cheapest way to turn each gap.
    variances, gaps = np.vecdot(slopes, ways) + 1e-30, gaps[pair, q]
    starts = fit.positions - ((2 * gaps / variances)[:, None] * ways).reshape(
        len(q), problem.targets, 2
    )
    allowed = np.flatnonzero(problem.prior_distances(starts).sum(axis=1) < limit)
    # With many BSs the others rule out all but the narrowest gaps.
    for i in allowed[np.argsort((gaps**2 / variances)[allowed])][: _SWAPS_A_PAIR * len(pairs)]:
        log_powers = fit.log_powers.copy()
        log_powers[q[i]] = log_powers[q[i], orders[pair[i]]]
        yield starts[i], log_powers


def relabellings(
    problem: Problem, fit: CovarianceFit, limit: float
) -> Iterator[tuple[Array, Array]]:
    """Those of `swaps` that all BSs see."""
    orders = _pairs(problem.targets)[1]
    for order in orders[problem.prior_distances(fit.positions[orders]).sum(axis=1) < limit]:
        yield fit.positions[order], fit.log_powers[:, order]


@cache
def _pairs(targets: int) -> tuple[Array, Array, Array]:
    """Each pair of targets, the order with that pair swapped, and +1 and −1 at its two places."""
    pairs = np.array(list(combinations(range(targets), 2)), int).reshape(-1, 2)
    orders, rows = np.tile(np.arange(targets), (len(pairs), 1)), np.arange(len(pairs))[:, None]
    orders[rows, pairs] = pairs[:, ::-1]
    return pairs, orders, np.sign(orders - np.arange(targets)).astype(float)


def _restarts(problem: Problem) -> Iterator[tuple[Array, float]]:
    yield problem.prior_means, 0.2
    roots = np.linalg.cholesky(problem.prior_covariances)
    for offset in _RING:
        for m in range(problem.targets):
            start = problem.prior_means.copy()
            start[m] += roots[m] @ offset
            yield start, 1.0


def is_plausible(problem: Problem, fit: CovarianceFit) -> bool:
    """Whether each target is within 4σ of its prior and only noise is left outside their span."""
    return (
        problem.prior_distances(fit.positions).max() <= 16
        and surplus(problem, fit) < SURPLUS_PLAUSIBLE
    )


def surplus(problem: Problem, fit: CovarianceFit) -> float:
    """By how many deviations the signal outside the targets' beams exceeds what noise leaves."""
    squares = problem.stations * problem.antennas * (problem.antennas - problem.targets)
    if squares <= 0:
        return 0.0
    return float((leakage(problem, fit) - squares) / np.sqrt(2 * squares))


def leakage(problem: Problem, fit: CovarianceFit) -> float:
    """With only noise outside the beams, this is a sum of QN(N − M) squares of unit variance."""
    frequencies, powers = problem.linearise(fit.positions)[0], np.exp(fit.log_powers)
    whitener = whitener_for_kernels(problem.capture)
    return problem.length * scoring.leakage(problem.covariance, frequencies, powers, whitener)


class _Stage(NamedTuple):
    """Where an annealing stands at one cap of the SNR."""

    cap: float
    cost: float
    positions: Array
    covariance: Array

    def meets(self, other: "_Stage") -> bool:
        """Whether the two differ by no more than a stage leaves undone."""
        if self.cap != other.cap or abs(self.cost - other.cost) > 0.5:
            return False
        offset = (self.positions - other.positions).ravel()
        return bool(offset @ np.linalg.solve(self.covariance, offset) < 1)


class Likelihood:
    """The cost of positions and log-powers under the sample covariances, and its descent."""

    def __init__(
        self,
        problem: Problem,
        typical: Array | None = None,
        deviation: float = _LOG_POWER_DEVIATION,
    ) -> None:
        """`typical` (Q, M) and `deviation` are the prior of the log-powers."""
        self._problem, geometry = problem, problem.geometry
        self._model = scoring.Model(
            problem.covariance,
            float(problem.length),
            geometry.stations,
            geometry.axes,
            geometry.heights,
            _own(problem.prior_means),
            _own(problem.prior_precisions),
            _own(np.log(excess_power(problem)) if typical is None else typical),
            deviation**-2,
            whitener_for_kernels(problem.capture),
        )
        self._annealed: list[tuple[_Stage, CovarianceFit]] = []

    def anneal(self, positions: Array, first_snr: float) -> CovarianceFit:
        """Fits with each BS's SNR per beam capped at `first_snr`, ten times that, and so on.

        Most starts soon meet. One that meets an earlier one takes over that one's result.
        """
        snr = self._problem.antennas * excess_power(self._problem)[:, 0]
        positions, log_powers, cap = _own(positions), self._model.typical, first_snr
        stages: list[_Stage] = []
        fit = None
        while fit is None and 2 * cap < snr.max():
            positions, log_powers, at, covariance = scoring.descend(
                self._model, positions, log_powers, np.maximum(snr / cap, 1), 1.0
            )
            stages.append(stage := _Stage(cap, at.cost, positions, covariance))
            fit = next((end for earlier, end in self._annealed if stage.meets(earlier)), None)
            cap *= 10
        fit = fit or self.descend(positions, log_powers)
        self._annealed += [(stage, fit) for stage in stages]
        return fit

    def descend(
        self,
        positions: Array,
        log_powers: Array,
        noise: Array = _NO_ADDED_NOISE,
        enough: float = 0.05,
    ) -> CovarianceFit:
        """Fisher scoring until a step promises to lower twice the cost by less than `enough`."""
        noise = noise + np.zeros(self._problem.stations)
        positions, log_powers, at, covariance = scoring.descend(
            self._model, _own(positions), _own(log_powers), noise, enough
        )
        return CovarianceFit(
            positions, log_powers, at.cost, *scoring.assemble(self._model, at), covariance
        )

    def at(self, positions: Array, log_powers: Array, noise: Array) -> CovarianceFit:
        """The cost and its derivatives, with each BS's noise variance raised from 1 to `noise`."""
        return self.descend(positions, log_powers, noise, enough=np.inf)


def _own(values: Array) -> Array:
    """A writable, C-ordered copy: the one type that the kernels are compiled for."""
    return np.array(values, float, order="C")
