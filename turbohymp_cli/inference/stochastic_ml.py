"""Positions from the sample covariances alone: the stochastic likelihood with the position prior.

Each BS's samples are taken as CN(0, A diag(t) Aᴴ + I). Positions and log-powers are fitted together
by Fisher scoring. At high SNR that likelihood has many local optima, so noise is added at first and
taken away in steps, and a fit that the data or the prior contradict is tried again from elsewhere.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.subspace import excess_power, scan
from turbohymp_cli.model.arrays import Array, adjoint, diagonal, power
from turbohymp_cli.model.geometry import block_diagonal

_LOG_POWER_DEVIATION = 2.0
"""A weak prior that keeps the power of a hidden target from running to zero."""
_NO_ADDED_NOISE = np.ones(1)
_RIVAL_COST = 20.0
"""The model leaves out the correlation of the targets' signals, so a cost within this is a tie."""
_RING = 2 * np.stack([np.cos(np.arange(6) * np.pi / 3), np.sin(np.arange(6) * np.pi / 3)], axis=1)
"""Further starts for one target, in standard deviations of its prior."""
_SQUARE = np.indices((33, 33)).reshape(2, -1).T / 4 - 4
_DISC = _SQUARE[np.hypot(*_SQUARE.T) <= 4]
"""The grid on which one target is looked for, in the same unit."""


@dataclass(frozen=True)
class Fit:
    positions: Array
    log_powers: Array
    """(Q, M)."""
    cost: float
    """The negative log-posterior."""
    gradient: Array
    information: Array
    """On the 2M coordinates, then the QM log-powers."""

    @property
    def covariance(self) -> Array:
        """Of the coordinates, (2M, 2M)."""
        return np.linalg.inv(self.information)[: self.positions.size, : self.positions.size]

    def distance(self, other: "Fit") -> float:
        """The squared distance between the positions, in standard deviations of this fit."""
        offset = (self.positions - other.positions).ravel()
        return float(offset @ np.linalg.solve(self.covariance, offset))


def fit_positions(problem: Problem) -> list[Fit]:
    """The best fit, then the distinct ones that the covariances can hardly tell from it."""
    likelihood = Likelihood(problem)
    best = likelihood.anneal(problem.prior_means, first_snr=1.0)
    if not _plausible(problem, best):
        best = _search(problem, likelihood, best)
    fits = [best]
    for _ in range(problem.targets):
        best = fits[0]
        limit = problem.prior_distances(best.positions).sum() + 2 * _RIVAL_COST
        for positions, log_powers in _swaps(problem, best):
            if problem.prior_distances(positions).sum() < limit:
                fit = likelihood.descend(positions, log_powers)
                if all(fit.distance(other) > 9 for other in fits):
                    fits.append(fit)
        fits.sort(key=lambda fit: fit.cost)
        if fits[0] is best:
            break
    return [fit for fit in fits if fit.cost <= fits[0].cost + _RIVAL_COST]


def _search(problem: Problem, likelihood: "Likelihood", best: Fit) -> Fit:
    """Moves one target at a time, then starts afresh, until the fit is plausible."""
    for target in list(range(problem.targets)) * 2:
        if start := _relocation(problem, best, target):
            fit = likelihood.descend(*start)
            if fit.cost < best.cost - 0.5 and _plausible(problem, best := fit):
                return best
    for positions, first_snr in _restarts(problem):
        fit = likelihood.anneal(positions, first_snr)
        if fit.cost < best.cost - 0.5 and _plausible(problem, best := fit):
            break
    return best


def _relocation(problem: Problem, fit: Fit, target: int) -> tuple[Array, Array] | None:
    """A start with one target at its best place on a grid over its prior, if that is elsewhere."""
    root = np.linalg.cholesky(problem.capture.prior_covariances[target])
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


def _swaps(problem: Problem, fit: Fit) -> Iterator[tuple[Array, Array]]:
    """Starts in which two targets have changed places, as seen by all BSs or by just one."""
    frequencies, gradients = problem.geometry.linearise(fit.positions)
    covariance = fit.covariance
    for pair in map(list, combinations(range(problem.targets), 2)):
        order = np.arange(problem.targets)
        order[pair] = pair[::-1]
        yield fit.positions[order], fit.log_powers[:, order]
        gaps = np.angle(np.exp(1j * (frequencies[:, pair[0]] - frequencies[:, pair[1]])))
        for q in np.flatnonzero(np.abs(gaps) < 2 * np.pi / problem.antennas):
            slope = np.zeros_like(fit.positions)
            slope[pair] = gradients[q, pair] * [[1], [-1]]
            way = (covariance @ slope.ravel()).reshape(-1, 2)  # The cheapest way to turn the gap.
            log_powers = fit.log_powers.copy()
            log_powers[q] = log_powers[q, order]
            yield fit.positions - 2 * gaps[q] * way / (np.sum(slope * way) + 1e-30), log_powers


def _restarts(problem: Problem) -> Iterator[tuple[Array, float]]:
    yield problem.prior_means, 0.2
    roots = np.linalg.cholesky(problem.capture.prior_covariances)
    for offset in _RING:
        for m in range(problem.targets):
            start = problem.prior_means.copy()
            start[m] += roots[m] @ offset
            yield start, 1.0


def _plausible(problem: Problem, fit: Fit) -> bool:
    """Whether each target is within 4σ of its prior and only noise is left outside their span."""
    if problem.prior_distances(fit.positions).max() > 16:
        return False
    if problem.targets >= problem.antennas:
        return True
    a = problem.steering(problem.geometry.frequencies(fit.positions))
    outside = np.linalg.svd(a)[0][..., problem.targets :]
    model = (a * np.exp(fit.log_powers)[:, None]) @ adjoint(a) + np.eye(problem.antennas)
    left = problem.covariance @ outside - outside
    misfit = problem.length * np.vdot(left, np.linalg.solve(model, left)).real
    # With only noise left, the misfit is a sum of left.size squares of unit variance.
    return bool(misfit < left.size + 5 * np.sqrt(2 * left.size))


class Likelihood:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._typical = np.log(excess_power(problem))
        stations, targets = self._typical.shape
        self._prior = np.eye(targets * (2 + stations)) / _LOG_POWER_DEVIATION**2
        self._prior[: 2 * targets, : 2 * targets] = block_diagonal(problem.prior_precisions)
        self._mean = np.concatenate([problem.prior_means.ravel(), self._typical.ravel()])
        # The derivative of each BS's (log t, Δ) in all unknowns; `_slots` are the entries ∂Δ/∂p.
        self._chain = np.zeros((stations, 2 * targets, len(self._mean)))
        q, m = np.arange(stations)[:, None], np.arange(targets)
        self._chain[q, m, 2 * targets + q * targets + m] = 1
        self._slots = (q[..., None], targets + m[:, None], 2 * m[..., None] + np.arange(2))

    def anneal(self, positions: Array, first_snr: float) -> Fit:
        """Fits with each BS's SNR per beam capped at `first_snr`, ten times that, and so on."""
        snr = self._problem.antennas * np.exp(self._typical[:, 0])
        log_powers, cap = self._typical, first_snr
        while 2 * cap < snr.max():
            fit = self.descend(positions, log_powers, np.maximum(snr / cap, 1), enough=1.0)
            positions, log_powers, cap = fit.positions, fit.log_powers, 10 * cap
        return self.descend(positions, log_powers)

    def descend(
        self,
        positions: Array,
        log_powers: Array,
        noise: Array = _NO_ADDED_NOISE,
        enough: float = 0.05,
    ) -> Fit:
        """Fisher scoring until a step promises to lower twice the cost by less than `enough`."""
        fit, size, count = self.at(positions, log_powers, noise), 1.0, positions.size
        for _ in range(60):
            step = -size * np.linalg.solve(fit.information, fit.gradient)
            if -step @ fit.gradient < enough:
                break
            step /= max(1.0, np.abs(step[count:]).max() / _LOG_POWER_DEVIATION)
            trial = self.at(
                fit.positions + step[:count].reshape(-1, 2),
                fit.log_powers + step[count:].reshape(log_powers.shape),
                noise,
            )
            fit, size = (trial, min(1.0, 2 * size)) if trial.cost < fit.cost else (fit, size / 4)
        return fit

    def at(self, positions: Array, log_powers: Array, noise: Array) -> Fit:
        """The cost and its derivatives, with each BS's noise variance raised from 1 to `noise`."""
        problem, m = self._problem, self._problem.targets
        frequencies, gradients = problem.geometry.linearise(positions)
        scales = np.exp(log_powers / 2)
        columns = problem.steering_and_slopes(frequencies)
        columns *= np.concatenate([scales, scales], axis=1)[:, None]
        identity = np.eye(problem.antennas)
        model = columns[..., :m] @ adjoint(columns[..., :m]) + noise[:, None, None] * identity
        sample = problem.covariance + (noise - 1)[:, None, None] * identity
        solved = np.linalg.solve(model, np.concatenate([columns, sample], axis=2))
        filters = adjoint(solved[..., : 2 * m])
        gram = filters @ columns
        misfit = gram[..., :m] - filters @ sample @ solved[..., :m]
        slope = np.concatenate([diagonal(misfit[:, :m]), 2 * diagonal(misfit[:, m:])], axis=1)
        aa, ad, dd = gram[:, :m, :m], gram[:, :m, m:], gram[:, m:, m:]
        local = np.empty(gram.shape)
        local[:, :m, :m] = power(aa)
        local[:, :m, m:] = 2 * (aa.mT * ad).real
        local[:, m:, :m] = local[:, :m, m:].mT
        local[:, m:, m:] = 2 * (ad * ad.mT + aa * dd.mT).real
        self._chain[self._slots] = gradients
        chain = self._chain.reshape(-1, len(self._mean))
        offset = np.concatenate([positions.ravel(), log_powers.ravel()]) - self._mean
        pull = self._prior @ offset
        cost = np.linalg.slogdet(model)[1].sum() + diagonal(solved[..., 2 * m :]).sum()
        return Fit(
            positions,
            log_powers,
            problem.length * cost + offset @ pull / 2,
            problem.length * slope.ravel() @ chain + pull,
            problem.length * chain.T @ (local @ self._chain).reshape(chain.shape) + self._prior,
        )
