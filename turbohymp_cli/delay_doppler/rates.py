"""The ramps α and β, the prior of the α, and the Newton step on all of them together.

    β_qm = (leg from target m to BS q) + δ_q        α_km = g_km + μ + ε_k + η_km

g is the user's leg where the users' positions are known, and its mean over the area otherwise. δ is
a BS's clock, ε a user's, μ the offset that all share, and η all that the geometry does not explain.
The deviations of ε and η are learned, so the users' positions count for as much as they deserve.
The Newton step eliminates each user's α.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.thresholds import RATE, chi_square_limit
from turbohymp_cli.model.arrays import Array, diagonal
from turbohymp_cli.model.geometry import block_diagonal
from turbohymp_cli.model.path_rates import FREQUENCY, TIME, Axes, legs
from turbohymp_cli.search.evidence_map import area_of

_FIRST_CLOCKS = 0.5
"""Cycles: the deviation of the users' offsets that learning starts from."""
_FIRST_MISFIT = 0.2
"""The same of η, beyond what unknown positions and velocities add."""
_TIGHTEST = 1e-4
_TOWARDS_ZERO = 3.0
"""A variance stays only if it explains this many degrees of freedom more than it should."""
_FREE = 1.0
"""The prior precision of an offset that may be anything, per square cycle."""
_FIXED = 1e10
"""That of one which the data do not show."""
_LONGEST_STEP = 0.25
"""Cycles. Beyond that, the slope no longer tells the way."""
_ODD_USER = 4.0
"""A user whose α lie this many times further out than they should, in variance, gets more room."""


class Move(NamedTuple):
    """A full Newton step."""

    targets: Array
    """(M, 4)."""
    length: float
    """In posterior deviations per parameter."""
    covariance: Array
    """Of the targets' parameters, (4M, 4M)."""


class Rates:
    """The unknowns that all users share are the targets (4M), the δ (QD), and the μ."""

    def __init__(self, problem: Problem, axes: Axes, targets: Array, covariances: Array) -> None:
        """`covariances` (M, 2, 2) are those of the first positions."""
        capture, self._problem, self._axes = problem.capture, problem, axes
        self._users = capture.user_positions
        count, m = len(axes.kinds), problem.targets
        self.station_clocks = np.zeros((problem.stations, count))
        """δ, (Q, D)."""
        self._common = np.zeros(count)
        low, high = area_of(capture)
        self._anywhere = np.stack(np.meshgrid(*np.linspace(low, high, 7).T), axis=-1).reshape(-1, 2)
        self._free = np.ones((2, count), bool)  # Whether δ and μ may differ from 0, by axis.
        self._free[1] = self.located  # Else the users who are found first would pull μ their way.
        self._clock_variances = np.full(count, _FIRST_CLOCKS**2)
        self._misfit_variances = np.full((count, m), _FIRST_MISFIT**2)
        speed = (capture.velocity_deviation or 0) if axes.scales[0] and TIME in axes.kinds else 0
        self._misfit_variances[0] += (axes.scales[0] * speed) ** 2  # Until velocities are known.
        self._precisions = np.zeros((m, 4, 4))
        self._precisions[:, :2, :2] = problem.prior_precisions
        self._precisions[:, 2:, 2:] = np.eye(2) / max(speed, 1e-6) ** 2
        self._doubts = np.trace(covariances, axis1=1, axis2=2)
        self._room = np.ones(problem.users)
        self.place(targets)
        self.alpha = self.expected.copy()
        """(K, D, M)."""
        self.deviations = self.prior_deviations
        """Of each α, given the user's paths that are followed."""
        self.occam = np.zeros(problem.users)
        """What fitting its α takes from each user's log-odds."""

    @property
    def located(self) -> bool:
        """Whether the users' positions are known."""
        return self._users is not None

    @property
    def prior_deviations(self) -> Array:
        """Of each α, (K, D, M)."""
        return np.sqrt(self._own_variances() + self._clock_variances[:, None])

    def place(self, targets: Array) -> None:
        """Works out β (Q, D, M), the prior means `expected` of α, and their derivatives."""
        problem, capture = self._problem, self._problem.capture
        geometry, self._targets = problem.geometry, targets
        beta, self._beta_slopes = self._axes.cycles(geometry.stations, geometry.heights, targets)
        self.beta = beta + self.station_clocks[..., None]
        rise = capture.user_height - capture.target_height
        if self._users is None:
            possible = self._axes.cycles(self._anywhere, rise, targets)[0]
            own = np.tile(possible.mean(axis=0), (problem.users, 1, 1))
            self._alpha_slopes, self._doubts_of_legs = (
                np.zeros((*own.shape, 4)),
                possible.var(axis=0),
            )
        else:
            own, self._alpha_slopes = self._axes.cycles(self._users, rise, targets)
            # Near a target, a leg is far from linear in the position. That error is added to η.
            lengths = legs(self._users, rise, targets)[0][:, FREQUENCY]
            angles = np.minimum(self._doubts / lengths**2, 1)
            sizes = np.stack([np.hypot(*targets[:, 2:].T) + 0 * lengths, lengths], axis=1)
            bends = sizes[:, self._axes.kinds] * angles[:, None] * self._axes.scales[:, None]
            self._doubts_of_legs = bends**2
        self.expected = own + self._common[:, None]

    def newton(
        self,
        users: Array,
        active: Array,
        slopes: Array,
        information: Array,
        angles: tuple[Array, Array],
    ) -> Move:
        """From these users' link slopes (Q, S, ·) and information, given that each is active.

        `angles` are further terms on each BS's Δ.
        """
        m, size = self._problem.targets, self.alpha[0].size
        to_links, to_alpha = self._jacobians(users)
        own, own_slope = information[..., m:, m:].sum(axis=0), slopes[..., m:].sum(axis=0)
        cross = (information[..., m:, :] @ to_links[:, None]).sum(axis=0)
        shared = np.tensordot(information, active, (1, 0))
        shared_slope = active @ slopes
        shared_slope[:, :m] += angles[0]
        shared[:, :m, :m] += angles[1]

        prior = self._prior_covariances(users)
        misses = (self.alpha - self.expected)[users].reshape(len(users), size, 1)
        precision = np.linalg.inv(prior)
        spread = np.linalg.inv(_positive(own) + precision)
        coupling = cross + own @ to_alpha
        alone, follow = spread @ (own_slope[..., None] - precision @ misses), spread @ coupling

        def total(left: Array, right: Array) -> Array:
            return np.tensordot(active[:, None, None] * left, right, ((0, 1), (0, 1)))

        matrix = (to_links.mT @ shared @ to_links).sum(axis=0)
        matrix += total(cross, to_alpha) + total(to_alpha, coupling) - total(coupling, follow)
        gradient = np.einsum("qc,qcp->p", shared_slope, to_links)
        gradient += (total(to_alpha, own_slope[..., None]) - total(coupling, alone))[:, 0]
        shared_precision, values = self._shared_prior()
        matrix = _positive((matrix + matrix.T) / 2) + shared_precision
        self._covariance = np.linalg.inv(matrix)
        self._step = self._covariance @ (gradient - shared_precision @ values)
        self._pending = users, alone[..., 0], (to_alpha - follow) @ self._step

        fitted = misses + alone - follow @ self._step[:, None]
        self._learn(users, active, fitted, precision, spread)
        self.deviations = self.prior_deviations
        self.deviations[users] = np.sqrt(diagonal(spread)).reshape(-1, *self.alpha.shape[1:])
        self.covariances = np.einsum("kdmdn->dmnk", spread.reshape(-1, *self.alpha.shape[1:] * 2))
        """Of these users' α along each axis, (D, M, M, S)."""
        self._doubts = self._covariance.diagonal()[: 4 * m].reshape(m, 4)[:, :2].sum(axis=1)
        step, covariance = self._step[: 4 * m], self._covariance[: 4 * m, : 4 * m]
        length = np.sqrt(abs(step @ np.linalg.solve(covariance, step)) / (2 * m))
        return Move(step.reshape(m, 4), float(length), covariance)

    def advance(self, share: float, damping: float) -> None:
        """Takes this share of the last step. The users who had no part in it go to their prior.

        A user's own step is a message of AMP, and is damped as its gains are.
        """
        users, alone, along = self._pending
        m, count = self._problem.targets, self.station_clocks.size
        step = share * self._step
        self.station_clocks = self.station_clocks + step[4 * m : 4 * m + count].reshape(
            self.station_clocks.shape
        )
        self._common = self._common + step[4 * m + count :]
        moves = (damping * alone + share * along).reshape(-1, *self.alpha.shape[1:])
        moved = self.alpha[users] + np.clip(moves, -_LONGEST_STEP, _LONGEST_STEP)
        self.place(self._targets + step[: 4 * m].reshape(m, 4))
        self.alpha = self.expected.copy()
        self.alpha[users] = moved

    def fix_needless_clocks(self) -> bool:
        """Holds the δ and the common offset at zero where the data allow it. Says if any was."""
        m, (stations, count) = self._problem.targets, self.station_clocks.shape
        values, before = self._shared_prior()[1] + self._step, self._free.copy()
        for d in range(count):
            places = np.split(4 * m + d + count * np.arange(stations + 1), [stations])
            for group, place in enumerate(places[: 1 + self.located]):
                own = np.ix_(place, place)
                square = values[place] @ np.linalg.solve(self._covariance[own], values[place])
                self._free[group, d] &= square > chi_square_limit(len(place), 10 * RATE)
        return bool((self._free != before).any())

    def user_clocks(self) -> Array | None:
        """Each user's offset ε + μ (K, D), or None if the users show none that η would not hide."""
        weights, sizes = 1 / self._own_variances(), self._clock_variances + self._common**2
        if np.all(sizes < np.maximum(np.median(1 / weights, axis=(0, 2)), (100 * _TIGHTEST) ** 2)):
            return None
        sums = (weights * (self.alpha - self.expected)).sum(axis=2)
        return self._common + sums / (weights.sum(axis=2) + 1 / self._clock_variances)

    def prior_cost(self) -> float:
        """The targets' negative log-prior."""
        precision, values = self._shared_prior()
        size = self._targets.size
        return float(values[:size] @ precision[:size, :size] @ values[:size] / 2)

    def _own_variances(self) -> Array:
        return self._misfit_variances * self._room[:, None, None] + self._doubts_of_legs

    def _prior_covariances(self, users: Array) -> Array:
        own = self._own_variances()[users].reshape(len(users), self.alpha[0].size)
        clocks = np.kron(np.diag(self._clock_variances), np.ones((self._problem.targets,) * 2))
        return own[..., None] * np.eye(own.shape[1]) + clocks

    def _jacobians(self, users: Array) -> tuple[Array, Array]:
        """Of each BS's (Δ, β) and of each user's α in the shared unknowns: (Q, ·, P), (S, ·, P)."""
        problem, (stations, count) = self._problem, self.station_clocks.shape
        m = problem.targets
        angles = np.zeros((stations, 1, m, 4))
        angles[:, 0, :, :2] = problem.linearise(self._targets[:, :2])[1]
        to_links = np.zeros((stations, (1 + count) * m, 4 * m + (stations + 1) * count))
        to_links[..., : 4 * m] = spread_over_targets(np.hstack([angles, self._beta_slopes]))
        for q, d in np.ndindex(stations, count):
            to_links[q, (1 + d) * m : (2 + d) * m, 4 * m + q * count + d] = 1
        to_alpha = np.zeros((len(users), count * m, to_links.shape[2]))
        to_alpha[..., : 4 * m] = spread_over_targets(self._alpha_slopes[users])
        to_alpha[..., -count:] = np.repeat(np.eye(count), m, axis=0)
        return to_links, to_alpha

    def _shared_prior(self) -> tuple[Array, Array]:
        """The precision of the shared unknowns, and their distance from its centre."""
        problem, stations = self._problem, len(self.station_clocks)
        clocks, common = np.where(self._free, _FREE, _FIXED)
        # Only the sum of the δ and the μ shows, so the δ are held to a mean of zero.
        block = np.kron(np.eye(stations), np.diag(clocks))
        block += np.kron(np.ones((stations, stations)), _FIXED / 1e3 * np.eye(len(clocks)))
        centred = self._targets - np.hstack([problem.prior_means, 0 * problem.prior_means])
        values = np.concatenate([centred.ravel(), self.station_clocks.ravel(), self._common])
        return block_diag(block_diagonal(self._precisions), block, np.diag(common)), values

    def _learn(
        self, users: Array, active: Array, misses: Array, precision: Array, spread: Array
    ) -> None:
        """MacKay's step on the variances. With w = S⁻¹(α − g − μ), it matches wwᵀ to its mean."""
        count, m = self.alpha.shape[1:]
        pulls, expected = precision @ misses, precision - precision @ spread @ precision
        squares = (misses * pulls).sum(axis=(1, 2))
        freedom = np.einsum("kij,kji->k", spread, -precision) + count * m
        self.occam[users] = (np.linalg.slogdet(spread @ precision)[1] - squares) / 2
        odd = self._room[users] * squares / (_ODD_USER * (freedom + 2))
        self._room[users] = np.maximum(np.sqrt(odd * self._room[users]), 1)

        weights = active / self._room[users]
        pulls = pulls.reshape(-1, count, m)
        blocks = np.einsum("kdmdn->kdmn", expected.reshape(-1, count, m, count, m))
        for variances, found, mean in (
            (self._clock_variances, pulls.sum(axis=2) ** 2, blocks.sum(axis=(2, 3))),
            (self._misfit_variances, pulls**2, diagonal(blocks)),
        ):
            found, mean = (variances * np.tensordot(weights, each, 1) for each in (found, mean))
            if variances.ndim == 2:
                found, mean = (each.sum(axis=1, keepdims=True) for each in (found, mean))
            factors = (found + 0.5) / (mean + 0.5 + _TOWARDS_ZERO)
            factors = np.clip(factors ** np.where(factors < 1, 2, 1), 0.15, 4)
            variances[:] = np.clip(variances * factors, _TIGHTEST**2, 1e3)


def spread_over_targets(slopes: Array) -> Array:
    """From derivatives in each path's own target, (E, D, M, 4), to all targets', (E, DM, 4M)."""
    ends, count, m, _ = slopes.shape
    return np.einsum("edmi,mn->edmni", slopes, np.eye(m)).reshape(ends, count * m, 4 * m)


def _positive(matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.mT
