"""A passive radar's chain, for delays and Doppler shifts. See docs/explanation/benchmarks.md.

Angles first, then a beam at each target, the users in its delay–Doppler map, and a fit of the
target's position and velocity to what all BSs have measured.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp

from turbohymp_cli.baselines.radar_echoes import STEP, Echoes, Map, search_velocity
from turbohymp_cli.inference.options import RadarOptions
from turbohymp_cli.inference.pilot_survey import survey_of
from turbohymp_cli.inference.priors import logit
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import CovarianceFit, fit_positions
from turbohymp_cli.model.arrays import Array, adjoint, power
from turbohymp_cli.model.capture import Capture, Estimate, Prediction
from turbohymp_cli.model.path_rates import TIME, Axes, asks_for_velocities, axes_of

_CLOCKS = 1.0
"""Cycles by which a map reaches beyond the geometry's ramps, for the users' clocks."""
_CLOCK_SPREADS = np.geomspace(1e-3, 1, 16)
"""The deviations, in cycles, that are tried for the users' ramps about the geometry's."""
_STRAY = 0.05
"""The share of the echoes whose ramp has nothing to do with the geometry."""
_STRAYS = 5
"""Where the users are not located, so many echoes' worth of the prior is flat."""
_UNSEEN = 0.1
"""The probability that an active user's echo off one target is too weak to tell."""
_LONGEST_STEP = 0.3
"""Cycles. The matched filter's peak is a parabola no further than that."""
_AT_REST = 0.3
"""The last step of a target, squared and in its own deviations."""
_SETTLED = 0.2
"""The change, in nepers, of what a beam leaves unexplained in the last round."""
_QUIET = 0.05
"""The share of the echoes that may come or go in the last round."""


def radar(capture: Capture, options: RadarOptions) -> Estimate:
    """Rounds of beamforming, detection and refinement, until the detections stay the same."""
    problem, axes = Problem(capture, options.precision), axes_of(capture)
    axes = replace(axes, samples=axes.samples.reshape(len(axes.kinds), problem.length))
    start = fit_positions(problem)[0]
    targets = [_Target(problem, axes, start, m) for m in range(problem.targets)]
    samples = capture.received.mT / np.sqrt(problem.noise)[:, None, None]
    share, rounds, converged = capture.activity_probability, 0, False
    prior = logit(0.1 if share is None else share)
    while rounds < options.iterations and not converged:
        changes = 0
        for m, target in enumerate(targets):
            others = [each for each in targets if each is not target]
            log_odds = prior + sum(each.user_evidence for each in others) + np.zeros(problem.users)
            changes += target.update(_form_beams(problem, samples, targets, m), log_odds)
        echoes, rounds = sum(len(each.echoes.users) for each in targets), rounds + 1
        converged = changes <= _QUIET * echoes + 1 and all(each.at_rest for each in targets)
        log_odds = prior + np.sum([each.user_evidence for each in targets], axis=0)
        if share is None:
            prior = logit((np.sum(log_odds > 0) + 1) / (problem.users + 2))
    details = {"iterations": rounds, "converged": converged}
    return _output(problem, samples, targets, log_odds, options.threshold, details)


class _Beams(NamedTuple):
    """The two beams of monopulse at each BS, (Q, L), and the noise variance in each, (Q,)."""

    sums: Array
    noise: Array
    differences: Array
    """The target's signal times the error in its spatial frequency Δ."""
    difference_noise: Array


def _form_beams(problem: Problem, samples: Array, targets: list["_Target"], m: int) -> _Beams:
    """MVDR beams at target m, once the other targets' detected echoes are cancelled."""
    count, places = len(targets), np.array([each.state[:2] for each in targets])
    columns = problem.steering_and_slopes(problem.geometry.frequencies(places))
    others = columns * (np.arange(2 * count) % count != m)
    left = [each.signal_error for each in targets] + [each.pointing_error for each in targets]
    errors = np.array(left).T[:, None]
    disturbance = np.eye(problem.antennas) + (others * errors) @ adjoint(others)
    own = columns[..., [m, count + m]]
    weights = adjoint(np.linalg.solve(disturbance, own))
    cancelled = samples - others[..., :count] @ np.stack([each.signal for each in targets], axis=1)
    gram, outputs = weights @ own, weights @ cancelled
    gain, leak = gram[:, 0, :1].real, gram[:, 1, :1]
    sums, sharpness = outputs[:, 0] / gain, gram[:, 1, 1:].real - power(leak) / gain
    differences = (outputs[:, 1] - leak * sums) / sharpness
    return _Beams(sums, 1 / gain[:, 0], differences, 1 / sharpness[:, 0])


class _Target:
    """One target's position and velocity, with its echoes."""

    def __init__(self, problem: Problem, axes: Axes, start: CovarianceFit, m: int) -> None:
        """Target m of the fit to the angles."""
        capture, pilots = problem.capture, survey_of(problem.capture)
        self._problem, self._axes, self._pilots = problem, axes, pilots.plain
        self._speed = (asks_for_velocities(capture) and capture.velocity_deviation) or 0.0
        own, speeds = slice(2 * m, 2 * m + 2), np.eye(2) * max(self._speed, 1e-6) ** 2
        self.state, powers = np.r_[start.positions[m], 0, 0], np.exp(start.log_powers[:, m])
        self.covariance = block_diag(start.covariance[own, own], speeds)
        self._first_precision = np.linalg.inv(self.covariance)
        self._mean = np.r_[problem.prior_means[m], 0, 0]
        self._precision = block_diag(problem.prior_precisions[m], np.linalg.inv(speeds))
        self.echoes = Echoes(pilots.pilots / pilots.norms, axes, powers)
        self.signal = np.zeros((problem.stations, problem.length), complex)
        self.signal_error, self.at_rest = powers, False
        self._spreads = np.full(len(axes.kinds), STEP)
        self._searches = bool(self._speed) and TIME in axes.kinds

    @property
    def user_evidence(self) -> Array:
        """What its echoes add to each user's log-odds, (K,)."""
        return np.logaddexp(np.log(_UNSEEN), np.log1p(-_UNSEEN) + self.echoes.evidence)

    @property
    def pointing_error(self) -> Array:
        """The power (Q,) that the error in its angles leaves along the steering vectors' slopes."""
        gradients = self._problem.geometry.linearise(self.state[None, :2])[1][:, 0]
        variances = np.vecdot(gradients @ self.covariance[:2, :2], gradients)
        return variances * (power(self.signal).mean(axis=1) + self.signal_error)

    def station_ramps(self) -> Array:
        """The factors (Q, L) of the legs to the BSs."""
        return self._axes.ramps(self._to_stations()[0])

    def update(self, pair: _Beams, log_odds: Array) -> int:
        """One round on its beams. Returns how many echoes come or go."""
        echoes, beams, noise = self.echoes, pair.sums, pair.noise
        if self._searches:
            grid, ways = self._map(6 * self._speed), self._to_stations()[1]
            ways = ways[:, self._axes.kinds.index(TIME), 2:]
            own = beams * self.station_ramps().conj()
            velocity = search_velocity(grid, own, self._axes, ways, self._speed)
            self.state, self._searches = np.r_[self.state[:2], velocity], False
        straightened = beams * self.station_ramps().conj()
        echoes.fit(straightened, noise)
        grid = self._map(np.hypot(*self.state[2:]) + np.sqrt(self.covariance[2:, 2:].trace()))
        changes = echoes.detect(grid, self._cell_weights(grid), log_odds)
        echoes.fit(straightened, noise)
        signals = beams - echoes.noise_estimate * self.station_ramps()
        self._refine(*self._angle_terms(pair, signals))
        ramps = self.station_ramps()
        echoes.fit(beams * ramps.conj(), noise)
        errors, left = echoes.prediction_errors
        change = np.log((left + noise) / (self.signal_error + noise))
        self.at_rest, self.signal_error = self.at_rest and bool(abs(change).max() < _SETTLED), left
        self.signal = beams - errors * ramps
        return changes

    def _to_stations(self) -> tuple[Array, Array]:
        """The legs' cycles (Q, D), and their derivatives (Q, D, 4)."""
        geometry = self._problem.geometry
        cycles, slopes = self._axes.cycles(geometry.stations, geometry.heights, self.state[None])
        return cycles[..., 0], slopes[:, :, 0]

    def _from_users(self, places: Array) -> tuple[Array, Array]:
        """The same of the legs from these places."""
        rise = self._problem.capture.user_height - self._problem.capture.target_height
        cycles, slopes = self._axes.cycles(places, rise, self.state[None])
        return cycles[..., 0], slopes[:, :, 0]

    def _map(self, speed: float) -> Map:
        """For users as far away as any place that the capture names, and up to this speed."""
        capture, is_time = self._problem.capture, np.equal(self._axes.kinds, TIME)
        named = (capture.base_stations, capture.area, capture.user_positions)
        places = np.vstack([each for each in named if each is not None])
        farthest = np.hypot(*abs(places - self.state[:2]).max(axis=0))
        high = np.where(is_time, speed, farthest) * self._axes.scales
        return Map(self._pilots, self._axes, -high * is_time - _CLOCKS, high + _CLOCKS)

    def _cell_weights(self, grid: Map) -> Array:
        """The log-prior (cells, K) of each user's cell: near other echoes, or by its position."""
        flat = np.full((len(grid.cells), self._problem.users), -np.log(len(grid.cells)))
        if (places := self._problem.capture.user_positions) is None:
            squares = ((grid.cells[:, None] - self.echoes.cycles) ** 2).sum(axis=2)
            counts = np.exp(-2 * squares / STEP**2).sum(axis=1) + _STRAYS / len(grid.cells)
            return np.broadcast_to(np.log(counts / counts.sum())[:, None], flat.shape)
        cycles, slopes = self._from_users(places)
        variances = np.vecdot(slopes @ self.covariance, slopes) + self._spreads**2 + STEP**2 / 8
        near = -((grid.cells[:, None] - cycles) ** 2 / variances).sum(axis=2) / 2
        return np.logaddexp(near - logsumexp(near, axis=0), flat + np.log(_STRAY))

    def _angle_terms(self, pair: _Beams, signals: Array) -> tuple[Array, Array]:
        """The score (4,) and the information (4, 4) that the monopulse gives, with the prior."""
        gradients = self._problem.geometry.linearise(self.state[None, :2])[1][:, 0]
        gradients = np.hstack([gradients, 0 * gradients])
        scores = 2 * np.vecdot(signals, pair.differences).real / pair.difference_noise
        informations = 2 * power(signals).sum(axis=1) / pair.difference_noise
        pull = self._precision @ (self._mean - self.state)
        return scores @ gradients + pull, (gradients.T * informations) @ gradients + self._precision

    def _refine(self, pull: Array, precision: Array) -> None:
        """A Gauss–Newton step on the target's four parameters and the cycles of all its echoes."""
        echoes, (count, axes) = self.echoes, self.echoes.cycles.shape
        scores, informations = echoes.ramp_terms()
        shared = np.tile(self._to_stations()[1], (1, count, 1))
        own = informations.sum(axis=0)
        cross = (informations @ shared).sum(axis=0)
        corner = (shared.mT @ informations @ shared).sum(axis=0) + precision
        information = np.block([[corner, cross.T], [cross, own + np.eye(count * axes)]])
        score = np.r_[np.tensordot(scores, shared) + pull, scores.sum(axis=0)]
        if (places := self._problem.capture.user_positions) is not None and own.size:
            cycles, slopes = self._from_users(places[echoes.users])
            gaps = (echoes.cycles - cycles).ravel()
            variances = 1 / (own.diagonal() + 1)
            ties = self._learn_ties(gaps + score[4:] * variances, variances)
            jacobian = np.hstack([-slopes.reshape(-1, 4), np.eye(count * axes)])
            information += (jacobian.T * ties) @ jacobian
            score -= jacobian.T @ (ties * gaps)
        covariance = np.linalg.inv(information)
        step = covariance @ score
        total = np.linalg.inv(covariance[:4, :4])
        self.at_rest = bool(step[:4] @ total @ step[:4] < _AT_REST)
        # The monopulse overrates targets that share a beam, so the ellipse has the first angles.
        covariance = np.linalg.inv(total - precision + self._first_precision)
        self.covariance = (covariance + covariance.T) / 2
        step *= min(1, _LONGEST_STEP / (abs(shared @ step[:4]).max(initial=0) + 1e-300))
        self.state = self.state + step[:4]
        echoes.cycles += np.clip(step[4:], -_LONGEST_STEP, _LONGEST_STEP).reshape(count, axes)

    def _learn_ties(self, gaps: Array, variances: Array) -> Array:
        """The precisions (SD,) that tie the echoes to the geometry, from their measured gaps."""
        shape = self.echoes.cycles.shape
        totals = variances.reshape(shape) + _CLOCK_SPREADS[:, None, None] ** 2
        densities = np.exp(-(gaps.reshape(shape) ** 2) / totals / 2) / np.sqrt(2 * np.pi * totals)
        stray = _STRAY / (2 * _CLOCKS)
        best = np.log(densities + stray).sum(axis=1).argmax(axis=0)
        self._spreads = _CLOCK_SPREADS[best]
        agrees = stray < densities[best, :, np.arange(shape[1])].T
        return (agrees.all(axis=1, keepdims=True) / self._spreads**2).ravel()


def _fit_all_echoes(
    problem: Problem, samples: Array, targets: list[_Target]
) -> tuple[Array, Array]:
    """The joint LMMSE gains (Q, M, K), and the samples (Q, N, L) that they predict."""
    places = np.array([each.state[:2] for each in targets])
    beams = problem.steering(problem.geometry.frequencies(places))
    clutter = np.array([each.echoes.clutter for each in targets]).T[:, None]
    disturbance = np.eye(problem.antennas) + (beams * clutter) @ adjoint(beams)
    owners = np.concatenate([np.full(len(t.echoes.users), m) for m, t in enumerate(targets)])
    in_space = beams[..., owners]
    in_time = np.dstack([t.echoes.columns * t.station_ramps()[..., None] for t in targets])
    weights = adjoint(np.linalg.solve(disturbance, in_space))
    variances = np.hstack([each.echoes.variances for each in targets])
    gram = (weights @ in_space) * (adjoint(in_time) @ in_time)
    matched = np.vecdot(in_time.mT, weights @ samples)[..., None]
    fitted = np.linalg.solve(gram + np.eye(len(owners)) / variances[:, None], matched)
    gains = np.zeros((problem.stations, problem.targets, problem.users), complex)
    gains[:, owners, np.concatenate([each.echoes.users for each in targets])] = fitted[..., 0]
    return gains, in_space @ (fitted * in_time.mT)


def _output(
    problem: Problem,
    samples: Array,
    targets: list[_Target],
    log_odds: Array,
    threshold: float,
    details: dict[str, Any],
) -> Estimate:
    states = np.array([each.state for each in targets])
    covariances = np.array([each.covariance for each in targets])
    gains, predicted = _fit_all_echoes(problem, samples, targets)
    moving = asks_for_velocities(problem.capture)
    return problem.estimate(
        states[:, :2],
        gains,
        position_covariances=covariances[:, :2, :2],
        velocities=states[:, 2:] if moving else None,
        velocity_covariances=covariances[:, 2:, 2:] if moving else None,
        activity_scores=log_odds,
        active=log_odds >= logit(threshold),
        prediction=Prediction((predicted * np.sqrt(problem.noise)[:, None, None]).mT),
        details=details,
    )
