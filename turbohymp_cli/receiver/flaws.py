"""What is wrong with a receiver, as one frame shows it."""

from dataclasses import dataclass, replace

import numpy as np

from turbohymp_cli.checks.fit.residual import LEVEL_SLACK
from turbohymp_cli.checks.fit.time_domain import is_quantised
from turbohymp_cli.inference.phase_ramps import ramps
from turbohymp_cli.inference.pilot_survey import survey_of
from turbohymp_cli.inference.thresholds import RATE, mean_limit
from turbohymp_cli.model.arrays import Array, adjoint, power
from turbohymp_cli.model.capture import Capture
from turbohymp_cli.model.corrected import CorrectedCapture, correct
from turbohymp_cli.receiver.least_squares import LeastSquares
from turbohymp_cli.receiver.noise import Noise, fit_noise
from turbohymp_cli.receiver.pursuit import Pursuit, find_users

_SAMPLES_AN_ANTENNA = 3
"""With fewer, the noise covariance cannot be told from the users."""
_HIGHEST_LOAD = 0.8
"""Active users a sample. With more, least squares loses half of them, and takes them for noise."""
_USER_LIKE = 1.0
"""Noise with at most this share of the pilots' power in its direction may be the users' own."""
_FAINT = 4.0
"""Users who are too weak to find leave at most this many times the noise in a direction."""


@dataclass(frozen=True, eq=False)
class Flaws:
    """It is false if the frame shows none."""

    noise: list[Noise]
    """At each BS, with all that no pilot carries."""
    foreign: list[Array]
    """The part (N, ·) of each F that comes from elsewhere than the users' signals do."""
    like_users: list[Array]
    """The rest of each F."""
    heard: Array
    """Whether each BS hears any user, (Q,)."""
    wrong_level: Array
    """Whether each BS's weakest noise contradicts the stated variance, (Q,)."""
    quantised: bool
    found: Pursuit
    """The users, with their offsets and those of the BSs."""

    @property
    def is_white(self) -> bool:
        """Whether the noise is as the capture has it."""
        parts = [*self.foreign, *self.like_users]
        shaped = any(part.size for part in parts) or any(each.is_unequal for each in self.noise)
        return not (shaped or self.quantised or self.wrong_level.any())

    @property
    def deaf(self) -> Array:
        """Whether each BS has foreign signal and hears no user, (Q,)."""
        return np.array([part.size > 0 for part in self.foreign]) & ~self.heard

    def __bool__(self) -> bool:
        return not (
            self.is_white and self.found.user_offsets is None and self.found.station_offsets is None
        )

    @property
    def noise_covariance(self) -> Array | None:
        """Σ, (Q, N, N)."""
        if self.is_white:
            return None
        parts = zip(self.noise, self.foreign, self.like_users, strict=True)
        return np.array([n._replace(factors=np.hstack([a, b])).covariance for n, a, b in parts])

    def without_faint_users(self) -> "Flaws":
        """Without the noise that users too weak for the pursuit may be, and that AMP would find.

        In a crowded frame they add up to much, so noise like theirs is no flaw where it is alone.
        """
        foreign, like_users = self._loud(self.foreign), self._loud(self.like_users)
        nothing = [part[:, :0] for part in like_users]
        if not (others := replace(self, foreign=foreign, like_users=nothing)):
            return others
        pairs = zip([*foreign, *like_users], [*self.foreign, *self.like_users], strict=True)
        if self.quantised or all(a.size == b.size for a, b in pairs):
            return self
        return replace(self, foreign=foreign, like_users=like_users)

    def _loud(self, parts: list[Array]) -> list[Array]:
        return [
            part[:, (power(part) / noise.levels[:, None]).sum(axis=0) > _FAINT]
            for noise, part in zip(self.noise, parts, strict=True)
        ]

    def turns(self, length: int) -> tuple[Array | None, Array | None]:
        """The factors on the pilots (L, K), and on the samples (Q, L)."""
        users, stations = self.found.user_offsets, self.found.station_offsets
        return (
            None if users is None else ramps(users, length),
            None if stations is None else ramps(stations, length).T,
        )

    def undo(self, capture: Capture) -> CorrectedCapture:
        """The capture without these flaws."""
        turns = self.turns(capture.sizes["L"])
        return correct(capture, self.noise_covariance, *turns, self.found.log_odds, self.quantised)


def find_flaws(capture: Capture) -> Flaws | None:
    """None where the frame cannot tell: it is too short or crowded, or the pilots too alike."""
    _, length, antennas = capture.received.shape
    expected = (capture.activity_probability or 0) * capture.pilots.shape[1]
    if length < _SAMPLES_AN_ANTENNA * antennas or expected > _HIGHEST_LOAD * length:
        return None
    found = find_users(capture)
    fit = found.fit
    if not (fit.hears_users().any() or survey_of(capture).independent):
        return None
    units = power(capture.received).mean(axis=(1, 2), keepdims=True) + 1e-300
    noise, carried = fit_noise(units * fit.noise, fit.free), units * _carried_by_pilots(fit)
    foreign, like_users = zip(*map(_split, noise, carried), strict=True)
    quantised = is_quantised(capture.received)
    return Flaws(
        noise,
        list(foreign),
        list(like_users),
        heard=fit.hears_users(),
        wrong_level=_contradicts_stated_level(capture, noise, fit.free) & (not quantised),
        quantised=quantised,
        found=found,
    )


def _carried_by_pilots(fit: LeastSquares) -> Array:
    """The covariance (Q, N, N) a sample of the signal that the users found have sent."""
    fitted = fit.pilots @ fit.channels
    length, count = fit.pilots.shape
    values, vectors = np.linalg.eigh((fitted.mT @ fitted.conj() - count * fit.noise) / length)
    return (vectors * np.maximum(values, 0)[:, None]) @ adjoint(vectors)


def _split(noise: Noise, carried: Array) -> tuple[Array, Array]:
    """F as two parts: stronger than the users' signal in its direction, and not.

    Where the users are heard from everywhere, a direction tells nothing: a few count as foreign.
    """
    factors, roots = noise.factors, np.sqrt(noise.levels)
    everywhere = np.median(np.linalg.eigvalsh(carried / np.outer(roots, roots))) > _FAINT
    if everywhere and 2 * factors.shape[1] <= len(roots):  # As with lines of sight.
        return factors, factors[:, :0]
    against = adjoint(factors) @ np.linalg.solve(carried + np.diag(noise.levels), factors)
    ratios, turn = np.linalg.eigh(against)
    return factors @ turn[:, ratios > _USER_LIKE], factors @ turn[:, ratios <= _USER_LIKE]


def _contradicts_stated_level(capture: Capture, noise: list[Noise], samples: int) -> Array:
    """Unequal antennas may all lie well above the stated variance, but none below it."""
    if capture.noise_variance is None:
        return np.zeros(len(noise), bool)
    rounding = 1e-7 * power(capture.received).mean(axis=(1, 2))
    weakest = np.array([each.levels.min() for each in noise])
    ratios = np.maximum(weakest, rounding) / np.maximum(capture.noise_variance, rounding)
    unequal = np.array([each.is_unequal for each in noise])
    terms = np.where(unequal, samples // 2, samples * len(noise[0].levels) // 2)
    slack = LEVEL_SLACK * np.array([mean_limit(int(each), RATE) for each in terms])
    spread = max(each.levels.max() / each.levels.min() for each in noise)
    return (ratios > slack * spread) | (ratios < 1 / slack)
