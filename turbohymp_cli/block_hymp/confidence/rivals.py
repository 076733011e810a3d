"""The posterior odds of the sets of targets that differ from an estimate's in one target."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, softmax

from turbohymp_cli.block_hymp.confidence import evidence
from turbohymp_cli.block_hymp.confidence.evidence import Scale
from turbohymp_cli.block_hymp.confidence.views import Views
from turbohymp_cli.block_hymp.confidence.whereabouts import NEAR, Whereabouts, locate
from turbohymp_cli.block_hymp.search.evidence_map import area_of
from turbohymp_cli.model.arrays import Array

# The prior. These four are assumptions about scenes, and the manual states them.
MEAN_COUNT = 2.0
"""Of the targets, by Poisson's law. With more found, one more is as likely as their count."""
GAIN_SPREAD_DB = 4.0
"""The deviation of a target's gain from the stated one, or else from those of the others."""
PAIRS = 0.1
"""The share of the targets that are really two, at any distance up to `NEAR`."""
UNKNOWN_GAIN_STEPS = 20
"""With no target found and no gain stated, any of this many steps of 3 dB is equally likely."""

_RULED_OUT = -3.0
"""The evidence, in nats, under which a target counts as ruled out: odds of 1 to 20."""
_LEAST_SHARE = 1e-6
_CELLS_AN_ANTENNA, _MOST_CELLS = 6, 72
_BEST_CELLS, _OTHER_CELLS = 24, 9
_TELLING_USERS = 48
_DIRECTIONS = np.exp(1j * np.pi * np.arange(6) / 6).view(float).reshape(-1, 2)
_GAPS = NEAR * 2 ** (np.arange(-11, 1) / 2)
_PAIR_LEVELS = np.array([0.15, 0.2, 0.3, 0.2, 0.15])
"""A user is not equally far from both of a pair, so its level may be off by two steps."""


class Newcomer(NamedTuple):
    """One more target."""

    log_odds: float
    place: Array
    """The likeliest."""
    variances: Array
    """Those of its paths there, (Q, U), roughly."""
    hidden_gain: float
    """The highest reference gain that is not ruled out, at half of the places."""


class Pair(NamedTuple):
    """Two targets in place of one."""

    log_odds: float
    gap: Array
    """The likeliest offset from one to the other."""
    spread: Array
    """The second moment (2, 2) of either's offset from their middle."""


@dataclass(frozen=True, eq=False)
class Rivals:
    """All that speaks against a set of targets."""

    views: Views
    """Of that set."""
    newcomer: Newcomer
    pairs: list[Pair]
    whereabouts: list[Whereabouts]
    log_odds: Array
    """Of each target, against the set without it."""
    gains: Array
    """The reference gain of each target."""

    @property
    def neighbours(self) -> Array:
        """Which targets share their beams with which, (M, M): they are within half a beam."""
        problem = self.views.problem
        frequencies = problem.geometry.frequencies(self.views.positions)
        gaps = np.sqrt(np.mean((frequencies[..., None] - frequencies[:, None]) ** 2, axis=0))
        return (gaps < np.pi / problem.antennas) & ~np.eye(len(gaps), dtype=bool)

    @property
    def strains(self) -> Array:
        """Each target's. Neighbours trade their gains at each BS, so theirs tell nothing."""
        return np.where(self.neighbours.any(axis=1), 0, [each.strain for each in self.whereabouts])


def weigh_rivals(views: Views) -> Rivals:
    """Weighs the rivals of the set of targets that these views expect."""
    capture = views.problem.capture
    scale = evidence.choose_scale(views, area_of(capture))
    found = evidence.weigh_found(evidence.weigh_found(views, scale).views, scale)
    views, targets = found.views, range(len(views.positions))
    prior = _gain_prior(scale, found.gains, capture.reference_gain_db)
    whereabouts = [locate(views, m, found.log_odds[m], scale.area) for m in targets]
    # A target pays for its place: the share of the area that its posterior takes.
    volumes = [2 * np.pi * np.sqrt(abs(np.linalg.det(each.spread))) for each in whereabouts]
    shares = np.clip(volumes / np.prod(np.ptp(scale.area, axis=0)), _LEAST_SHARE, 1)
    log_odds = logsumexp(found.nats + prior, axis=1) + np.log(MEAN_COUNT * shares)
    newcomer = _add(views, _Cells(views, scale, prior))
    pairs = [_split(views, m) for m in targets]
    return Rivals(views, newcomer, pairs, whereabouts, log_odds, found.gains)


def _gain_prior(scale: Scale, found: Array, stated_db: float | None) -> Array:
    """The log-probability of each gain of the scale. The two ends take what lies beyond them."""
    steps = 10 * np.log10(scale.gains)
    centres = np.append(10 * np.log10(found), [] if stated_db is None else stated_db)
    if not len(centres):
        return np.full(len(steps), -np.log(UNKNOWN_GAIN_STEPS))
    edges = np.r_[-np.inf, (steps[1:] + steps[:-1]) / 2, np.inf]
    shares = np.diff(ndtr((edges - centres[:, None]) / GAIN_SPREAD_DB)).mean(axis=0)
    return np.log(shares + 1e-3 / len(steps))


class _Cells:
    """A grid over the area. A cheap screen picks the cells that are worth weighing."""

    def __init__(self, views: Views, scale: Scale, prior: Array) -> None:
        self.scale, self.prior, antennas = scale, prior, views.problem.antennas
        count = min(_CELLS_AN_ANTENNA * max(antennas, 8), _MOST_CELLS)
        self.sides = np.ptp(scale.area, axis=0) / count
        self.places = (
            scale.area[0] + (np.indices((count, count)).reshape(2, -1).T + 0.5) * self.sides
        )
        steps = 8 * antennas
        turns = views.problem.geometry.frequencies(self.places) / (2 * np.pi)
        self._bins = np.rint(turns * steps).astype(int) % steps
        self._bearings = 2 * np.pi * np.arange(steps)[None] / steps

    def pick(self, views: Views) -> tuple[Array, Array]:
        """The best cells and an even sample of the rest, with the share of the area of each."""
        energy, precision = views.look(views.responses(self._bearings))
        sizes = (energy / precision).astype(np.float32)
        # A user counts as far as it stands out at all BSs together. Roots keep one from sufficing.
        roots = np.sqrt(sizes[:, np.argsort(-sizes.max(axis=2).sum(axis=0))[:_TELLING_USERS]])
        joint = np.mean([root[:, bins] for root, bins in zip(roots, self._bins, strict=True)], 0)
        screen = (np.maximum(joint - 1, 0) ** 2).sum(axis=0)
        order = np.argsort(-screen, kind="stable")
        rest = order[_BEST_CELLS:]
        others = rest[((np.arange(_OTHER_CELLS) + 0.5) * len(rest) / _OTHER_CELLS).astype(int)]
        sizes = np.r_[np.ones(_BEST_CELLS), np.full(_OTHER_CELLS, len(rest) / _OTHER_CELLS)]
        return self.places[np.r_[order[:_BEST_CELLS], others]], sizes / len(order)


def _add(views: Views, cells: _Cells) -> Newcomer:
    places, shares = cells.pick(views)
    nats = evidence.weigh_places(views, cells.scale, places)
    each = logsumexp(nats + cells.prior, axis=1)
    log_odds = np.log(max(MEAN_COUNT, len(views.positions))) + logsumexp(each, b=shares)
    # The typical evidence falls as the gain grows. The last step that is not ruled out counts.
    typical, gains = np.median(nats[_BEST_CELLS:], axis=0), cells.scale.gains
    falling = np.maximum.accumulate(typical[::-1])
    hidden = np.exp(np.interp(_RULED_OUT, falling, np.log(gains[::-1])))
    best = places[[each.argmax()]]
    energy, precision = (each[..., 0] for each in views.look(views.beams(best)))
    variances = np.maximum(energy / precision - 1, 0.01) / precision
    return Newcomer(float(log_odds), best[0], variances, float(hidden))


def _split(views: Views, target: int) -> Pair:
    """Two halves at ±δ/2 add the beam's derivative, times δ/2 and the difference of their gains."""
    place = views.positions[[target]]
    turns = views.problem.geometry.linearise(place)[1][:, 0] @ _DIRECTIONS.T
    energy, precision = views.look(views.beams(place, slopes=True))
    least = views.variances[..., [target]] * (turns[:, None] * _GAPS[0] / 2) ** 2 / 4
    steps = len(_GAPS) + len(_PAIR_LEVELS) - 1
    ratios = evidence.path_ratios(views, energy + 0 * least, precision + 0 * least, least, steps)
    shares = np.tile(_PAIR_LEVELS, (len(_DIRECTIONS), 1))
    nats = evidence.sum_users(evidence.mix_levels(ratios, shares), views.log_odds)
    nats += np.log(np.diff(_GAPS, prepend=0) / NEAR / len(_DIRECTIONS))
    gaps, weights = (_DIRECTIONS[:, None] * _GAPS[:, None]).reshape(-1, 2), softmax(nats.ravel())
    log_odds = np.log(PAIRS / (1 - PAIRS)) + logsumexp(nats)
    return Pair(float(log_odds), gaps[weights.argmax()], gaps.T * weights @ gaps / 4)
