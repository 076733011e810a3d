"""Finds the active users and their offsets by their pilots alone, under any channels and noise.

The users found so far are fitted by least squares. The residual is whitened by its own
covariance, so that a silent user's matched filter has a known law under any interference. Those
who stand out of it, at some offset, are added; those who no longer do are dropped.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from turbohymp_cli.inference.phase_ramps import ramps, sample_axis
from turbohymp_cli.inference.pilot_matrix import PilotMatrix
from turbohymp_cli.inference.pilot_survey import Survey, survey_of
from turbohymp_cli.inference.thresholds import RATE, chi_square_limit
from turbohymp_cli.model.arrays import Array, adjoint, power
from turbohymp_cli.model.capture import Capture
from turbohymp_cli.receiver.flattener import Flattener
from turbohymp_cli.receiver.least_squares import LEAST_LEFT, LeastSquares
from turbohymp_cli.receiver.offsets import GRID, STEP, OffsetPrior, OffsetStep, step_offsets

_ROUNDS = 25
_FALSE_USERS = 0.3
"""That a round may add. A false user costs one sample of noise; a missed one passes for noise."""
_MOST_LOAD = 0.8
"""Users per sample. The rest of the samples is needed to see the noise."""
_WEAK_USER = 0.6
"""The share of its matched filter's energy that is the evidence of a barely heard user."""
_SETTLED = 1.0
"""The nats a user that a step on the offsets must promise."""
_QUIET, _RESTLESS = 0.03, 0.1
"""Shares of the users that come or go in a round: few enough to end, and too many to trust."""
_EVIDENCE = 15.0
"""The nats that speak for offsets. Where there are none, their prior gains about one."""
_SURE = 1e-5
"""The false users a frame, at one offset, among those whose offsets count as evidence."""
_OUTERMOST = 8
"""So many users are checked for an alias."""
_SHORTLIST = 0.7
"""The share of its limit that a rough energy must reach, to get the exact test."""
_LAG_COLUMNS = 3
"""The BSs' offsets are first looked for in so many of each one's strongest directions."""
_CLEARER = 1.3
"""A BS must hear this many times more at an offset than at none, to start from there."""
_ALIKE = 0.6
"""The squared cosine from which two turned pilots are taken for one."""
_LIKELY = np.log(0.01)
"""Offsets with less prior weight than this are only scanned in the first and the last round."""


class Pursuit(NamedTuple):
    """What the pursuit has found. Offsets that the frame gives no evidence for are None."""

    users: Array
    """Their numbers, (S,)."""
    fit: LeastSquares
    """In units of each BS's mean power."""
    settled: bool
    """False if the users kept changing, or are too many or too alike to be told apart."""
    user_offsets: Array | None = None
    """In cycles over the pilot, (K,). For a user not found, the most likely one if it is active."""
    station_offsets: Array | None = None
    """The same of the BSs, about their mean, (Q,)."""
    log_odds: Array | float = 0.0
    """What the choice of that offset takes from each user's log-odds, (K,)."""


def find_users(capture: Capture) -> Pursuit:
    """Runs rounds of adding and dropping users, until neither they nor their offsets change."""
    pilots = survey_of(capture)
    flattener = Flattener(None if pilots.independent else capture.pilots / pilots.norms)
    levels = power(capture.received).mean(axis=(1, 2), keepdims=True) + 1e-300
    received = capture.received / np.sqrt(levels)
    return _Rounds(pilots, flattener, received, _station_lags(pilots, flattener, received)).run()


def _station_lags(pilots: Survey, flattener: Flattener, received: Array) -> Array:
    """The BSs' rough offsets: those at which each hears the users that one of them finds alone."""
    stations, length, _ = received.shape
    turns, first = ramps(-GRID, length), pilots.pilots[:, :1].T / pilots.norms[0]
    overlaps = pilots.plain.match_energies(first, turns.T, np.ones(1, int))[0]
    if stations == 1 or np.max(overlaps[:, 1:], initial=0) > _ALIKE:
        return np.zeros(stations)  # With such pilots, an offset would only rename the users.
    strongest = np.linalg.svd(flattener(received), full_matrices=False)[0][..., :_LAG_COLUMNS]
    rows, width = flattener.adjoint(strongest.mT.reshape(-1, length)), strongest.shape[2]
    energies = pilots.plain.match_energies(rows, turns.T[::2], np.full(stations, width))
    anchor = np.sort(energies.max(axis=1))[:, -length // 8 :].sum(axis=1).argmax()

    basis = _Rounds(pilots, flattener, received[[anchor]], np.zeros(1)).first_users()
    if not basis.shape[1]:
        return np.zeros(stations)
    matched = PilotMatrix(flattener.adjoint(basis.T).T, single=True)
    rows = flattener.inverse(strongest.mT.reshape(-1, length))
    spanned = matched.match_energies(rows, turns.T, np.full(stations, width)) @ matched.norms**2
    excess = spanned - np.median(spanned, axis=1, keepdims=True)
    chance = np.sqrt(width * basis.shape[1]) / length
    still = np.maximum(excess[:, len(GRID) // 2], 0)
    lags = GRID[excess.argmax(axis=1)] * (excess.max(axis=1) > _CLEARER * still + 3 * chance)
    return lags - lags.mean()


class _Rounds:
    _users: Array
    _step: OffsetStep

    def __init__(self, pilots: Survey, flattener: Flattener, received: Array, lags: Array) -> None:
        """From no user, and these offsets of the BSs."""
        self._survey, self._filter, self._received = (
            pilots,
            copy(flattener),
            received.swapaxes(0, 1),
        )
        self._stations, self._length, antennas = received.shape
        self._most = int(min(_MOST_LOAD * self._length, self._length - 2 * antennas))
        self._users = np.zeros(0, int)
        self._step = OffsetStep(np.zeros(0), lags, OffsetPrior(), 0.0, 0.0)

    def first_users(self) -> Array:
        """An orthonormal basis (L, S) of the filtered pilots that stand out at once."""
        fit, everywhere = self._fit(), np.ones(len(GRID), bool)
        self._add_and_drop(fit, self._scan(fit, everywhere), everywhere)
        return self._fit().basis

    def run(self) -> Pursuit:
        fit, everywhere = self._fit(), np.ones(len(GRID), bool)
        energies, scanned, changes = self._scan(fit, everywhere), everywhere, 0
        for _ in range(_ROUNDS):
            changes = self._add_and_drop(fit, energies, scanned)
            count = len(self._users)
            is_quiet = changes <= _QUIET * count and self._step.gain <= _SETTLED * count
            if is_quiet and scanned.all():
                break
            self._filter.follow(fit)
            self._rename_outliers()
            fit = self._refit()
            scanned = everywhere if is_quiet else self._step.prior.log_weights() > _LIKELY
            energies = self._scan(fit, scanned)
        settled = changes <= _RESTLESS * len(self._users) + 1 and len(self._users) < self._most
        likely = self._step.prior.log_weights() > _LIKELY
        return self._conclude(energies[likely[scanned]], likely & scanned, settled)

    def _conclude(self, energies: Array, likely: Array, settled: bool) -> Pursuit:
        """Keeps the offsets only if they explain more than so many parameters would by chance."""
        self._filter = Flattener()
        fit, step, users = self._refit(), self._step, self._users
        offsets, log_odds = self._best_offsets(energies, likely)
        offsets[users], log_odds[users] = step.users, 0
        sure = fit.energies() > fit.limit(_SURE / len(offsets))
        users_turn = step.evidence(sure) > _EVIDENCE
        stations_turn = step.station_squares > chi_square_limit(self._stations, RATE**2)
        outermost = np.argsort(-abs(step.users))[:_OUTERMOST]
        if users_turn and (self._aliases(outermost, likely)[0] >= 0).any():
            settled = False
        self._step = step._replace(users=0 * step.users, stations=0 * step.stations)
        still = self._fit()
        if not (users_turn or stations_turn) or still.cost - fit.cost < _EVIDENCE:
            return Pursuit(users, still, settled)
        found = Pursuit(
            users, fit, settled, station_offsets=step.stations if stations_turn else None
        )
        return found._replace(user_offsets=offsets, log_odds=log_odds) if users_turn else found

    def _aliases(self, places: Array, likely: Array) -> tuple[Array, Array]:
        """For these of the users found, another whose pilot is theirs at a likely offset, or −1.

        Also that offset.
        """
        users, each = self._users[places], np.ones(len(places), int)
        pilots = self._unit_pilots(users, self._step.users[places])
        turns = ramps(-GRID[likely], self._length).T
        overlaps = self._survey.plain.match_energies(pilots.T, turns, each)
        overlaps[np.arange(len(users)), :, users] = 0
        offsets, others = np.divmod(
            overlaps.reshape(len(users), -1).argmax(axis=1), overlaps.shape[2]
        )
        return np.where(overlaps.max(axis=(1, 2)) > _ALIKE, others, -1), GRID[likely][offsets]

    def _rename_outliers(self) -> None:
        """A user at an unlikely offset is taken for its alias at a likely one, if it has one."""
        step, weights = self._step, self._step.prior.log_weights()
        places = np.flatnonzero(np.interp(step.users, GRID, weights) < _LIKELY)[:_OUTERMOST]
        if not len(places):
            return
        others, offsets = self._aliases(places, weights > _LIKELY)
        places, others, offsets = (each[others >= 0] for each in (places, others, offsets))
        self._users[places], step.users[places] = others, offsets
        once = np.sort(np.unique(self._users, return_index=True)[1])
        self._users, self._step = self._users[once], step._replace(users=step.users[once])

    def _unit_pilots(self, users: Array, offsets: Array) -> Array:
        return (
            self._survey.pilots[:, users] / self._survey.norms[users] * ramps(offsets, self._length)
        )

    def _fit(self) -> LeastSquares:
        turns = ramps(-self._step.stations, self._length)
        samples = (self._received * turns[..., None]).reshape(self._length, -1)
        self._sent = self._unit_pilots(self._users, self._step.users)
        return LeastSquares(self._filter(self._sent), self._filter(samples), self._stations)

    def _refit(self) -> LeastSquares:
        """Steps on the offsets, and fits again if they have moved enough to matter."""
        fit = self._fit()
        if not len(self._users):
            return fit
        turned = self._filter(2j * np.pi * sample_axis(self._length)[:, None] * self._sent)
        self._step = step_offsets(self._step.users, self._step.stations, *fit.offset_terms(turned))
        return self._fit() if self._step.gain > _SETTLED * len(self._users) else fit

    def _match(self, rows: Array, offsets: Array, groups: Array) -> Array:
        """The energies (groups, offsets, K) of all the pilots in filtered rows (·, L)."""
        turns = ramps(offsets, self._length).T
        return self._survey.plain.match_energies(self._filter.adjoint(rows), turns, groups)

    def _scan(self, fit: LeastSquares, scanned: Array) -> Array:
        """Rough matched-filter energies (offsets, K). Noise gives a unit for each column."""
        columns = fit.white[0]
        energies = self._match(columns, -GRID[scanned], np.array([len(columns)]))[0]
        if self._survey.independent:
            return energies * (self._length / fit.free)
        # The filter leaves more of a pilot at some offsets than at others.
        some = self._survey.pilots[:, :_OUTERMOST] / self._survey.norms[:_OUTERMOST]
        turned = some * ramps(GRID[scanned], self._length).T[..., None]
        energies /= power(self._filter(turned)).sum(axis=1).mean(axis=1, keepdims=True)
        if not len(self._users):
            return energies
        # The users found may span far more of another's pilot than their share of the samples.
        usual = np.array([-self._step.prior.mean])
        spanned = self._match(fit.basis.T, usual, np.array([len(self._users)]))[0]
        return energies / np.maximum(1 - spanned, 10 * LEAST_LEFT)

    def _add_and_drop(self, fit: LeastSquares, energies: Array, scanned: Array) -> int:
        """The best of the scan get an exact test. Returns how many users come or go."""
        users, weights = energies.shape[1], np.exp(self._step.prior.log_weights()[scanned])
        limits = fit.limit(np.minimum(_FALSE_USERS / users * weights / weights.max() ** 0.5, 0.01))
        shares = energies / limits[:, None]
        shares[:, self._users] = 0
        best = np.argsort(-shares.max(axis=0), kind="stable")[: self._length // 2]
        best = best[shares[:, best].max(axis=0) > _SHORTLIST]
        offsets = self._best_offsets(energies[:, best], scanned)[0]
        pilots = self._filter(self._unit_pilots(best, offsets))
        stand_out = fit.energies_of(pilots) > limits[shares[:, best].argmax(axis=0)]
        chosen = np.flatnonzero(stand_out)
        chosen = chosen[_are_distinct(pilots[:, chosen], offsets[chosen])]
        kept = fit.energies() > fit.limit(min(10 * _FALSE_USERS / users, 0.05))
        chosen = chosen[: min(self._most - kept.sum(), self._length // 4)]
        self._users = np.concatenate([self._users[kept], best[chosen]])
        offsets = np.concatenate([self._step.users[kept], offsets[chosen]])
        self._step = self._step._replace(users=offsets)
        return len(chosen) + int(np.sum(~kept))

    def _best_offsets(self, energies: Array, scanned: Array) -> tuple[Array, Array]:
        """Each user's most likely offset, and the log of its evidence over that at this offset."""
        prior, evidence, grid = self._step.prior, _WEAK_USER * energies, GRID[scanned]
        joint = evidence + prior.log_weights()[scanned, None]
        best, each = joint.argmax(axis=0), np.arange(energies.shape[1])
        # A parabola through the peak and its neighbours, joined with the prior.
        left, peak, right = (
            evidence[np.clip(best + i, 0, len(grid) - 1), each] for i in (-1, 0, 1)
        )
        inner = (best > 0) & (best < len(grid) - 1)
        curvature = np.maximum(2 * peak - left - right, 0) / STEP**2 * inner
        slope = (right - left) / (2 * STEP) * inner
        precision = prior.precisions(grid[best], np.full(len(each), (STEP / 3) ** 2))
        shift = (slope - precision * (grid[best] - prior.mean)) / (curvature + precision)
        return grid[best] + np.clip(shift, -STEP, STEP), logsumexp(joint, axis=0) - peak


def _are_distinct(pilots: Array, offsets: Array) -> Array:
    """A turned pilot may be another user's, as a Zadoff–Chu one is. Then the lesser offset wins."""
    overlaps = power(adjoint(pilots) @ pilots)
    energies = np.sqrt(overlaps.diagonal())
    alike = overlaps > _ALIKE * np.outer(energies, energies)
    return ~np.any(alike & (abs(offsets) < abs(offsets)[:, None]), axis=1)
