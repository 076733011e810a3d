"""One iteration: AMP on the paths that are followed, a scan for others, and a Newton step.

A path is followed once its ramp is known well enough, from the prior or from a clear peak. Until
then it counts as noise, and its evidence over all ramps counts for its user.
"""

import numpy as np

from turbohymp_cli.block_hymp.iteration import Step
from turbohymp_cli.block_hymp.row_denoiser import RowDenoiser
from turbohymp_cli.delay_doppler import links
from turbohymp_cli.delay_doppler.messages import Messages, Observation
from turbohymp_cli.delay_doppler.rates import Move, Rates
from turbohymp_cli.delay_doppler.scan import Scan, grid_range
from turbohymp_cli.inference.priors import path_prior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import CovarianceFit
from turbohymp_cli.model.arrays import Array, power
from turbohymp_cli.model.geometry import diagonal_blocks
from turbohymp_cli.model.path_rates import TIME, axes_of

_KNOWN, _LOST = 0.15, 0.25
"""Deviations of a ramp, in cycles: below which its path is followed, and above which dropped."""
_CLEAR_PEAK = 0.8
"""The posterior probability from which a peak of the scan is followed."""
_OTHER_PEAK, _BETTER = 0.5, 3.0
"""A followed path moves to a peak that is this many cycles away, and better by this many nats."""
_SILENT = -12.0
"""Users below these log-odds are looked at only now and then."""
_EVERYONE_EVERY = 4
_UNLIKELY = 0.02
"""Users less likely than this have no part in the Newton step."""
_QUIET = 0.02
"""Once a scan adds less than this share to the paths followed, their number has settled."""
_QUIETER = 0.75
"""Nor has it settled while the noise in some beam falls to this share, and bares weaker paths."""
_ROUGH = 1.0
"""Once steps are shorter than this many deviations, the clocks that show no offset are fixed."""
_BRAKE, _HARDEST_BRAKE = 0.85, 0.5


class RampModel:
    """A `ChannelModel` whose targets have a position and a velocity, (M, 4)."""

    def __init__(self, problem: Problem, start: CovarianceFit, damping: float) -> None:
        self.problem, self.axes = problem, axes_of(problem.capture)
        self.prior = path_prior(problem, problem.linearise(start.positions)[0])
        self._denoise = RowDenoiser(self.prior)
        self.messages = Messages(problem, self.axes, np.exp(start.log_powers), damping)
        self.first_targets = np.hstack([start.positions, 0 * start.positions])
        self.rates = Rates(
            problem, self.axes, self.first_targets, diagonal_blocks(start.covariance)
        )
        stations, users, targets = problem.stations, problem.users, problem.targets
        self.on = np.zeros((users, targets), bool)
        """The paths that are followed."""
        self._off_evidence = np.zeros(self.on.shape)
        self._precisions = np.zeros((stations, targets, targets, users), complex)
        self._shifts = np.zeros((stations, targets, users), complex)
        self._log_odds = np.full(users, -np.inf)
        self._fresh = np.zeros(users, bool)  # Users with a path that has just been taken up.
        self._count, self._is_growing, self._clocks_decided = 0, True, False
        self._noise_of_last_scan = np.full((stations, targets), np.inf)
        self._find_velocities()

    def update(self, targets: Array) -> Step:
        """One iteration with the targets' positions and velocities held."""
        everyone = self._count % _EVERYONE_EVERY == 0
        self._count += 1
        self.frequencies = self.problem.linearise(targets[:, :2])[0]
        users = np.flatnonzero(
            self.on.any(axis=1) & ((self._log_odds > _SILENT) | everyone | self._fresh)
        )
        seen = self._observe(users)
        change = self._infer(users, seen)
        self.move = self._step(users, seen)
        self._scan = self._new_scan()
        settled = self._clocks_decided and not self._is_growing
        if not (self._clocks_decided or self._is_growing) and self.move.length < _ROUGH:
            self._clocks_decided = True
            settled = not self.rates.fix_needless_clocks()
        return Step(
            self.move.targets,
            self.move.length if settled else max(self.move.length, _ROUGH),
            change,
        )

    def advance(self, share: float) -> None:
        """Moves the ramps and the clocks, and chooses the paths to follow."""
        self.rates.advance(share, self.messages.damping)
        self._choose_paths()

    def slow_down(self) -> None:
        """Damps AMP more strongly, unless it is only taking up new paths."""
        if not self._is_growing:
            damping = self.messages.damping
            self.messages.damping = max(_BRAKE * damping, min(damping, _HARDEST_BRAKE))

    def cost(self) -> float:
        """The negative log-posterior of the targets, up to a constant."""
        rows, precisions = self.rows, self._precisions
        second = (
            rows.active_covariances
            + rows.active_gains[:, :, None] * rows.active_gains.conj()[:, None]
        )
        spent = np.einsum("qmnk,qnmk,k->", precisions, second, rows.active).real
        divergence = 2 * np.vdot(self._shifts, rows.gains).real - spent - rows.evidence
        divergence += rows.active @ (self._off_evidence * ~self._were_on).sum(axis=1)
        samples = self.messages.free_energy(rows.gains, self.frequencies)
        return samples + divergence + self.rates.prior_cost()

    def _find_velocities(self) -> None:
        """The first scans, before any path is followed."""
        targets, nobody = self.first_targets, np.zeros(0, int)
        self.frequencies = self.problem.linearise(targets[:, :2])[0]
        self._observe(nobody)
        self._scan = self._new_scan()
        speed = self.problem.capture.velocity_deviation or 0
        if self._scan and TIME in self.axes.kinds and speed * self.axes.scales[0] > _KNOWN / 2:
            targets[:, 2:] = self._scan.velocities(self.problem, self.axes, targets)
            self.rates.place(targets)
            self.rates.alpha = self.rates.expected.copy()
            self._observe(nobody)
            self._scan = self._new_scan()
        self._choose_paths()

    def _observe(self, users: Array) -> Observation:
        rates = self.rates
        return self.messages.observe(self.frequencies, rates.beta, rates.alpha, self.on, users)

    def _infer(self, users: Array, seen: Observation) -> float:
        """The posterior of all users. One who is not looked at keeps its last observation."""
        m, on = self.problem.targets, self.on.T
        self._precisions[..., users] = seen.grams[..., :m, :m].transpose(0, 2, 3, 1)
        self._shifts[..., users] = seen.seen[..., :m].mT
        self._precisions *= on[:, None] & on
        self._shifts *= on
        # A path that is not followed is observed all but not at all, which leaves it its prior.
        blind = self._precisions.copy()
        blind[:, range(m), range(m)] += ~on * 1e-6 / (self.prior.mean_powers + 1e-30)
        offsets = self.rates.occam * self.on.any(axis=1) + (self._off_evidence * ~self.on).sum(
            axis=1
        )
        self.rows = rows = self._denoise(blind, self._shifts, offsets + self.problem.log_odds)
        self._log_odds, self._were_on = rows.log_odds, self.on
        doubt = rows.gains[:, :, None] * (rows.active_gains.conj() * (1 - rows.active))[:, None]
        covariances = (rows.active * rows.active_covariances + doubt) * (on[:, None] & on)
        change = self.messages.absorb(rows.gains, covariances, self._precisions)
        if not np.isfinite(change):
            raise FloatingPointError("AMP with ramps diverged")
        return change

    def _step(self, users: Array, seen: Observation) -> Move:
        rows = self.rows
        likely = rows.active[users] > _UNLIKELY
        users, grams = users[likely], seen.grams[:, likely]
        gains = rows.active_gains[..., users].mT
        covariances = rows.active_covariances[..., users].transpose(0, 3, 1, 2)
        slopes = links.link_slopes(grams, seen.seen[:, likely], gains, covariances)
        moments = gains[..., None] * gains.conj()[:, :, None]
        information = links.link_information(grams, moments, covariances)
        angles = self.messages.unfollowed_terms()
        move = self.rates.newton(users, rows.active[users], slopes, information, angles)
        weighted = np.moveaxis(moments, 1, 3) * rows.active[users]
        errors = np.zeros((len(self.axes.kinds), *self._precisions.shape), complex)
        errors[..., users] = weighted * self.rates.covariances[:, None]
        self.messages.ramp_errors = list(errors * (self.on.T[:, None] & self.on.T))
        return move

    def _new_scan(self) -> Scan | None:
        means, deviations = self._scan_priors()
        if not (vague := deviations.max(axis=1) > _KNOWN).any():
            self._is_growing = False
            return None
        low, high = grid_range(means, deviations, vague)
        return Scan(self.problem, self.axes, self.messages, self.prior.typical_powers, low, high)

    def _scan_priors(self) -> tuple[Array, Array]:
        """A path that is followed may be on a wrong peak, so what it has measured is left out."""
        rates, on = self.rates, self.on[:, None]
        means = np.where(on, rates.expected, rates.alpha)
        return means, np.where(on, rates.prior_deviations, rates.deviations)

    def _choose_paths(self) -> None:
        rates, before = self.rates, self.on
        peaks = self._scan.peaks(*self._scan_priors()) if self._scan else None
        deviations = rates.deviations.max(axis=1)
        self.on = (deviations < _KNOWN) | (before & (deviations < _LOST))
        self._off_evidence[before & ~self.on] = 0
        self._fresh = (self.on & ~before).any(axis=1)
        if peaks is None:
            return
        unknown = ~before & ~self.on
        self._off_evidence[unknown] = peaks.evidence[unknown]
        elsewhere = abs(peaks.cycles - rates.alpha).max(axis=1) > _OTHER_PEAK
        better = elsewhere & (peaks.evidence > self._own_evidence() + _BETTER)
        found = (peaks.sureness > _CLEAR_PEAK) & np.where(unknown, peaks.evidence > 0, better)
        rates.alpha = np.where(found[:, None], peaks.cycles, rates.alpha)
        rates.occam *= before.any(axis=1)
        rates.occam += (found * (peaks.evidence - peaks.best_evidence)).sum(axis=1)
        self.messages.forget(found)
        self.on |= found
        self._fresh |= found.any(axis=1)
        heard = np.maximum(self._log_odds, (found * peaks.evidence).sum(axis=1) - _BETTER) > 0
        left, noise = self.messages.unfollowed + 1, self._noise_of_last_scan
        many = found[heard].sum() > _QUIET * self.on[heard].sum() + 1
        self._is_growing = bool(many or np.any(left < _QUIETER * noise))
        if self._count:
            self._noise_of_last_scan = left

    def _own_evidence(self) -> Array:
        """The log-likelihood ratio of each followed path at its ramp, (K, M)."""
        variances = self.prior.typical_powers
        growth = 1 + variances * np.einsum("qmmk->qmk", self._precisions).real
        return (power(self._shifts) * variances / growth - np.log(growth)).sum(axis=0).T
