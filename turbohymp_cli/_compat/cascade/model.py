"""One iteration of the wider model: from AMP's observation to the posterior, and the learning."""

from dataclasses import dataclass

import numpy as np

from turbohymp_cli._compat.cascade.antennas import LearnedAntennaErrors
from turbohymp_cli._compat.cascade.decoupling import Decoupling, Observation
from turbohymp_cli._compat.cascade.diffuse import Diffuse
from turbohymp_cli._compat.cascade.direct import (
    DirectPaths,
    UnknownDirectPaths,
    centred,
    responses,
)
from turbohymp_cli._compat.cascade.paths import Paths
from turbohymp_cli._compat.cascade.posterior import Channels, Links
from turbohymp_cli.block_hymp.row_denoiser import RowDenoiser, RowPosterior
from turbohymp_cli.inference.priors import ALL, Moments, PathPrior, path_posterior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.arrays import Array, power

_SILENT = -12.0
"""Users below these log-odds are looked at only now and then."""
_STIRRING = 1.0
"""Even then, the energy of their z must exceed that of noise by this many deviations."""


@dataclass(frozen=True)
class Pass:
    """What one iteration found, for the users that it looked at."""

    users: Array
    basis: Array
    links: Links
    rows: RowPosterior
    channels: Channels
    slopes: Array
    """The targets' ∂a/∂Δ in the basis, (Q, M, N)."""


class WideModel(PathPrior):
    """All pieces. To `RowDenoiser` it is the prior of the gains: targets, then own columns."""

    def __init__(
        self,
        problem: Problem,
        amp: Decoupling,
        paths: Paths,
        direct: DirectPaths | None,
        diffuse: Diffuse,
        errors: LearnedAntennaErrors,
        activity: float,
        direct_sites: Array,
    ) -> None:
        self.problem, self.amp, self.activity = problem, amp, activity
        self.paths, self.direct, self.diffuse, self.errors = paths, direct, diffuse, errors
        self._users = np.arange(problem.users)
        self.presence = paths.presence
        self.variances = np.concatenate([paths.variances(self._users), direct_sites], axis=1)
        self.sites, self._denoise = self.variances.copy(), RowDenoiser(self)
        self.scores = np.zeros(problem.users)
        """Each user's latest log-odds."""
        self._known_odds = np.broadcast_to(problem.log_odds, problem.users)
        self._charge: Array | float = 0.0

    def iterate(self, frequencies: Array, everyone: bool) -> Pass:
        """One pass of AMP and learning at Δ (Q, M), over `everyone` or those not plainly silent."""
        problem, targets = self.problem, self.problem.targets
        basis, precisions, seen = self._observe(everyone)
        users = self._users
        to_basis = self.errors.factors[..., None] * basis.conj()
        beams = responses(frequencies + self.errors.turns, problem.antennas)
        columns = np.empty((len(basis), len(users), self.sites.shape[1], problem.antennas), complex)
        columns[:, :, :targets] = (beams @ to_basis)[:, None]
        if self.direct:
            columns[:, :, targets:] = self.direct.in_basis(users, to_basis)
        references = self.presence * self.paths.variances(users).sum(axis=1) if targets else 1.0
        links = Links(seen, precisions, columns, self.diffuse.variances(users, references))

        precision, shift, evidence = links.likelihood()
        self._denoise.sites = self.sites.take(users, 2)
        evidence += self._known_odds[users]
        rows = self._denoise(precision, shift, evidence + self.diffuse.charge(users))
        self.sites[..., users], self.scores[users] = self._denoise.sites, rows.log_odds
        rows = self.direct.constrained(rows) if self.direct else rows
        channels = links.posterior(rows)
        self.amp.absorb(rows.active[:, None] * channels.mean, channels.covariance, users)

        size = max(problem.antennas - columns.shape[2], 1)
        found, expected = links.diffuse * channels.energies, links.diffuse * channels.traces
        self.diffuse.learn(users, found, expected, rows.active, size)
        if self.direct:
            rest = (seen - rows.active_gains[:, :targets].mT @ columns[:, 0, :targets]) @ basis.mT
            self.direct.learn(users, rows.active, rows.active_gains[:, targets:], rest)
        slopes = (-1j * centred(problem.antennas) * beams) @ to_basis
        return Pass(users, basis, links, rows, channels, slopes)

    def _observe(self, everyone: bool) -> Observation:
        """Chooses the users of this pass, and returns their z."""
        heard = self.scores >= min(_SILENT, self.scores.max())
        if not everyone:
            self._users = np.flatnonzero(heard)
            return self.amp.observe(self._users)
        basis, precisions, seen = self.amp.observe()
        energies = (power(seen) @ precisions[..., None]).sum(axis=(0, 2))
        stirring = energies > precisions.size + _STIRRING * np.sqrt(precisions.size)
        self._users = np.flatnonzero(heard | stirring)
        return Observation(basis, precisions, seen.take(self._users, 1))

    @property
    def learns_directions(self) -> bool:
        """Whether it has lines of sight from unknown places."""
        return isinstance(self.direct, UnknownDirectPaths)

    @property
    def log_odds(self) -> Array | float:
        return super().log_odds + self._charge

    def moments(self, precision: Array, energy: Array, target: int | slice = ALL) -> Moments:
        """The posterior of the gains over the targets, then of the users' own columns."""
        targets = self.problem.targets
        moments = np.empty((3, *energy.shape))
        if targets:
            seen = precision[:, :targets].copy(), energy[:, :targets].copy()
            self._charge = self.paths.fit_levels(self._users, *seen)
            variances = self.paths.variances(self._users)
            gain, exists, evidence = path_posterior(variances, self.presence, *seen)
            moments[:, :, :targets] = exists * gain, exists * gain**2, evidence
        if self.direct:
            own = precision[:, targets:], energy[:, targets:]
            moments[:, :, targets:] = self.direct.moments(self._users, *own)
        return Moments(*moments)

    def learn(self, precision: Array, energy: Array, active: Array) -> None:
        """One step on the path variances and on λ."""
        targets = self.problem.targets
        if targets:
            self.paths.learn(self._users, precision[:, :targets], energy[:, :targets], active)
        if self.problem.capture.activity_probability is None:
            self.activity = float((active.sum() + 1) / (self.problem.users + 2))
