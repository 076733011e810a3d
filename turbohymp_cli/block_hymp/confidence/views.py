"""Each user's channel as AMP sees it, z = h + CN(0, R), rebuilt from any estimate's residual.

The estimate is summed up as a Gaussian prior on each h: the targets' beams, and on real channels a
line of sight and a diffuse part. Then z has a precision F, and whatever is missing shows in Fz.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from turbohymp_cli.inference.priors import logistic
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.subspace import fit_powers
from turbohymp_cli.model.arrays import Array, adjoint, diagonal, power, required
from turbohymp_cli.model.capture import Estimate
from turbohymp_cli.model.corrected import whiten
from turbohymp_cli.model.geometry import steering

_SILENT = -9.0
"""Users under these log-odds add nothing to the evidence, and are left out."""
_NOISE_ROUNDS = 3
"""Steps to the fixed point of R. Each about halves what is left."""
_STEPS_A_BEAM = 8


@dataclass(frozen=True, eq=False)
class Views:
    """The views of U users, in the units of `problem`."""

    problem: Problem
    positions: Array
    factors: Array
    """Each antenna's gain and phase, (Q, N)."""
    seen: Array
    """z, (Q, U, N)."""
    noise: Array
    """R, (Q, N, N)."""
    variances: Array
    """Of each path over a target, (Q, U, M)."""
    direct: Array
    """Columns (Q, U, ·, N) whose outer products are the covariance of the line of sight."""
    diffuse: Array
    """The variance on each antenna, (Q, U)."""
    energies: Array
    """What turns a path's variance into these units, (Q, U)."""
    log_odds: Array
    """Of being active, (U,)."""
    of_users: bool = True
    """If not, each sample stands in for a user, and all are equally strong."""

    def responses(self, frequencies: Array, slopes: bool = False) -> Array:
        """The arrays' responses (Q, N, P) at these Δ, or their derivatives up to a phase."""
        problem = self.problem
        responses = steering(frequencies, problem.antennas)
        if slopes:
            responses = (
                responses * (np.arange(problem.antennas) - (problem.antennas - 1) / 2)[:, None]
            )
        return whiten(problem.capture, self.factors[..., None] * responses)

    def beams(self, places: Array, slopes: bool = False) -> Array:
        """The same for places (P, 2)."""
        return self.responses(self.problem.geometry.frequencies(places), slopes)

    def without(self, target: int, log_odds: Array) -> "Views":
        """Without this target, which leaves the users these log-odds."""
        kept = np.arange(len(self.positions)) != target
        positions, variances = self.positions[kept], self.variances[..., kept]
        return replace(self, positions=positions, variances=variances, log_odds=log_odds)

    def of(self, users: Array) -> "Views":
        """Those of some users only."""
        names = ("seen", "variances", "direct", "diffuse", "energies")
        fields = {name: getattr(self, name)[:, users] for name in names}
        return replace(self, log_odds=self.log_odds[users], **fields)

    def look(self, beams: Array) -> tuple[Array, Array]:
        """The energy |aᴴFz|² and the precision aᴴFa, (Q, U, P), along each a of (Q, N, P)."""
        basis, weights, explained = self._precision
        beams = adjoint(basis) @ beams
        stations, users, rank, antennas = explained.shape
        taken = power(explained.reshape(stations, users * rank, antennas).conj() @ beams)
        whole = weights @ power(beams)
        precision = whole - taken.reshape(stations, users, rank, beams.shape[2]).sum(axis=2)
        return power(self._scores.conj() @ beams), np.maximum(precision, 1e-14 * whole)

    def implied_noise(self) -> Array:
        """AMP's next R = I + Σ Cov[h]/L, where an active user has Cov[h] = R − RFR."""
        basis, weights, explained = self._precision
        active, antennas = logistic(self.log_odds), self.problem.antennas
        rows = (explained * np.sqrt(active)[:, None, None]).reshape(len(basis), -1, antennas)
        total = (active @ weights)[..., None] * np.eye(antennas) - rows.mT @ rows.conj()
        errors = (
            active.sum() * self.noise - self.noise @ basis @ total @ adjoint(basis) @ self.noise
        )
        means = self.seen - self._scores @ (self.noise @ basis).mT
        doubt = (means * (active * (1 - active))[:, None]).mT @ means.conj()
        return np.eye(antennas) + (errors + doubt) / self.problem.length

    @cached_property
    def _precision(self) -> tuple[Array, Array, Array]:
        """By Woodbury's identity F = diag(ω) − Σ ggᴴ in the eigenvectors of R: these, ω and g."""
        levels, basis = np.linalg.eigh(self.noise)
        weights = 1 / (levels[:, None] + self.diffuse[..., None])
        paths = np.sqrt(self.variances)[..., None] * self.beams(self.positions).mT[:, None]
        columns = np.concatenate([paths, self.direct], axis=2) @ basis.conj()[:, None]
        weighted = columns * weights[:, :, None]
        gram = weighted @ adjoint(columns)
        gram += np.eye(gram.shape[-1]) * (1 + 1e-13 * diagonal(gram))[..., None]
        return basis, weights, np.linalg.solve(np.linalg.cholesky(gram), weighted)

    @cached_property
    def _scores(self) -> Array:
        """Fz in the eigenvectors of R, (Q, U, N)."""
        basis, weights, explained = self._precision
        seen = self.seen @ basis.conj()
        along = np.vecdot(explained, seen[:, :, None])
        return weights * seen - (along[..., None] * explained).sum(axis=2)


def view_users(problem: Problem, estimate: Estimate) -> Views:
    """The variances of the paths are rough: the squares of the estimated gains."""
    count, capture = len(required(estimate.positions)), problem.capture
    users = np.flatnonzero(
        required(estimate.activity_scores) >= min(_SILENT, required(estimate.activity_scores).max())
    )
    log_odds = required(estimate.activity_scores)[users]
    channels = whiten(capture, required(estimate.channels).mT * problem.scale)
    residual = problem.samples - problem.pilots.mix(channels)
    scores, means = problem.pilots.match(residual).mT[:, users], channels.mT[:, users]
    to_active = problem.scale.mT[:, users] / logistic(log_odds)[:, None]
    gains = np.asarray(estimate.path_gains)[:, users] * to_active
    views = replace(
        _view_noise(problem, required(estimate.positions), means + scores),
        variances=power(gains),
        energies=problem.scale[:, 0, users] ** 2,
        log_odds=log_odds,
    )
    if (factors := estimate.antenna_factors) is not None:
        views = replace(views, factors=factors)
        rest = whiten(capture, (required(estimate.channels)[:, users] * to_active).mT).mT
        rest = rest - gains @ views.beams(required(estimate.positions)).mT
        views = _with_own_paths(views, rest, count)
    for _ in range(_NOISE_ROUNDS):
        noise = views.implied_noise()
        views = replace(views, noise=noise, seen=means + scores @ noise.mT)
    return views


def _view_noise(problem: Problem, positions: Array, seen: Array) -> Views:
    """Views in which nothing but white noise is expected yet."""
    stations, users, antennas = seen.shape
    return Views(
        problem,
        positions,
        factors=np.ones((stations, antennas)),
        seen=seen,
        noise=np.tile(np.eye(antennas), (stations, 1, 1)),
        variances=np.zeros((stations, users, len(positions))),
        direct=np.zeros((stations, users, 0, antennas)),
        diffuse=np.zeros((stations, users)),
        energies=np.ones((stations, users)),
        log_odds=np.full(users, 40.0),
    )


def view_samples(problem: Problem, positions: Array) -> Views:
    """Where paths turn along the pilot, those of an unknown target match no known pilot."""
    views = _view_noise(problem, positions, problem.samples.mT)
    if len(positions):
        located = problem.with_priors(positions, np.tile(np.eye(2), (len(positions), 1, 1)))
        powers = fit_powers(located, problem.geometry.frequencies(positions))
        views = replace(views, variances=views.variances + powers[:, None])
    energies = (problem.scale**2).sum(axis=2) / problem.length
    return replace(views, energies=views.energies * energies, of_users=False)


def _with_own_paths(views: Views, rest: Array, targets: int) -> Views:
    """Splits the `rest` (Q, U, N) of each channel into its strongest direction and a diffuse part.

    A diffuse variance ε leaves the power s = ε²/(ε + 1) in the estimate, which is solved for ε.
    """
    capture, antennas = views.problem.capture, views.problem.antennas
    offsets = np.arange(antennas) - (antennas - 1) / 2
    whitener = views.problem.whitener
    plain = rest if whitener is None else np.linalg.solve(whitener, rest.mT).mT
    plain = plain * views.factors.conj()[:, None]
    steps = _STEPS_A_BEAM * antennas
    bearings = 2 * np.pi / steps * np.abs(np.fft.ifft(plain, steps)).argmax(axis=2)
    for _ in range(2):  # Newton's steps to the peak.
        turned = plain * np.exp(1j * bearings[..., None] * offsets)
        peak, slope, bend = (turned @ offsets**order for order in range(3))
        curvature = np.maximum((peak.conj() * bend).real - power(slope), 1e-100)
        step = -(peak.conj() * slope).imag / curvature
        bearings = bearings + np.clip(step, -np.pi / steps, np.pi / steps)
    beams = np.exp(-1j * bearings[..., None] * offsets) * views.factors[:, None]
    beams, slopes = (whiten(capture, each.mT).mT for each in (beams, beams * offsets))
    gains = (np.vecdot(beams, rest) / power(beams).sum(axis=2))[..., None]
    left = power(rest - gains * beams).sum(axis=2) / max(antennas - targets - 1.5, 1)
    diffuse = (left + np.sqrt(left**2 + 4 * left)) / 2
    # The direction was fitted too. That takes half of the noise along its derivative.
    fitted = np.sqrt(np.minimum(1 + diffuse, antennas * power(gains[..., 0])) / (offsets @ offsets))
    direct = np.stack([np.abs(gains) * beams, fitted[..., None] * slopes], axis=2)
    return replace(views, direct=direct, diffuse=diffuse)
