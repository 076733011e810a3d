"""The likelihood ratio of one more source, with its gains and the users' places integrated out.

A target of reference gain g gives the path of user k to BS q the variance g/(d_k² d_q²). The level
1/d_k² is hidden, and shared by the user's Q paths: that is how a few near users show a target that
the covariances hide. Gains and levels both go in steps of two, so their products share one grid.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from turbohymp_cli.block_hymp.confidence.views import Views
from turbohymp_cli.inference.priors import logistic, logit
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.geometry import REFERENCE_DISTANCE

LEVELS = 13
"""From a user across the area to one at a 64th of that distance."""
_LATTICE = (np.indices((32, 32)).reshape(2, -1).T + 0.5) / 32
"""Users are taken to be spread evenly over the area."""
_PRESENCE, _ACTIVITY = 0.9, 0.2
"""The paper's ξ and λ, where the capture states none. The evidence hardly depends on them."""
_FAINTEST = 2.0**-10
"""The SNR of the farthest user over the weakest target that is weighed. The nearest then has 4."""
_HEADROOM = 16.0
"""The strongest target that is weighed, against the strongest that was found."""
_LEAST_STEPS = 9


class Scale(NamedTuple):
    """The reference gains that are weighed, and the area over which the users are spread."""

    gains: Array
    area: Array

    @property
    def lowest_level(self) -> float:
        """1/d² of a user across the area."""
        return 2 / float(np.sum(np.ptp(self.area, axis=0) ** 2))

    def shares(self, views: Views, places: Array) -> Array:
        """The share of the users at each level, (P, LEVELS), as seen from each place."""
        users = self.area[0] + _LATTICE * np.ptp(self.area, axis=0)
        squares = (places[:, :1] - users[:, 0]) ** 2 + (places[:, 1:] - users[:, 1]) ** 2
        levels = 1 / (np.maximum(squares, REFERENCE_DISTANCE**2) * self.lowest_level)
        if not views.of_users:
            activity = views.problem.capture.activity_probability or _ACTIVITY
            levels = activity * levels.mean(axis=1, keepdims=True)
        steps = np.clip(np.rint(np.log2(levels)), 0, LEVELS - 1).astype(int)
        rows = steps + LEVELS * np.arange(len(places))[:, None]
        counts = np.bincount(rows.ravel(), minlength=LEVELS * len(places)).reshape(-1, LEVELS)
        weights = counts + views.of_users * 0.25  # No level is ruled out by the lattice.
        return weights / weights.sum(axis=1, keepdims=True)

    def least_variances(self, views: Views, places: Array) -> Array:
        """Of the paths (Q, U, P) at the lowest gain and level."""
        losses = station_losses(views, places)[:, None]
        return self.gains[0] * self.lowest_level * views.energies[..., None] / losses


def station_losses(views: Views, places: Array) -> Array:
    """d² from each BS to each place, (Q, P)."""
    geometry = views.problem.geometry
    squares = ((geometry.stations[:, None] - places) ** 2).sum(axis=2)
    return np.maximum(squares + geometry.heights[:, None] ** 2, REFERENCE_DISTANCE**2)


def choose_scale(views: Views, area: Array) -> Scale:
    """From a gain that no frame could show, to well over those of the targets found."""
    unit = Scale(np.ones(1), area)
    corners = unit.least_variances(views, area)
    lowest = _FAINTEST * 2 / (views.problem.antennas * np.median(corners))
    found = views.variances / unit.least_variances(views, views.positions)
    active = logistic(views.log_odds)
    typical = np.exp(active @ np.log(found.mean(axis=0) + lowest) / max(active.sum(), 1e-9))
    steps = np.log2(_HEADROOM * typical.max(initial=lowest) / lowest)
    return Scale(lowest * 2.0 ** np.arange(max(int(steps), _LEAST_STEPS)), area)


def path_ratios(views: Views, energy: Array, precision: Array, least: Array, steps: int) -> Array:
    """Each active user's log-likelihood ratio (P, U, steps), at the variances d = least·2^step.

    It is the product over the BSs of ξ exp(d·energy/(1 + dρ))/(1 + dρ) + 1 − ξ.
    """
    presence = views.problem.capture.path_probability or _PRESENCE
    presence = min(presence, 0.99) if views.of_users else 1 - 1e-6
    snrs = (least * precision).mT.astype(np.float32)
    sizes = (energy / precision).mT.astype(np.float32)
    doubling = 2 ** np.arange(steps, dtype=np.float32)
    exponents = np.zeros((*snrs.shape[1:], steps), np.float32)
    for snr, size in zip(snrs, sizes, strict=True):
        shrink = 1 / (1 + snr[..., None] * doubling)
        exponent = size[..., None] * (1 - shrink)
        blocked = (1 - presence) * np.exp(-np.minimum(exponent, 60))
        exponents += exponent + np.log(presence * shrink + blocked)
    return exponents


def mix_levels(ratios: Array, shares: Array) -> Array:
    """The ratios (P, U, G) of each gain, averaged over levels with these shares (P, levels)."""
    levels = shares.shape[1]
    count = ratios.shape[2] - levels + 1
    bands = np.zeros((len(shares), ratios.shape[2], count))
    for gain in range(count):
        bands[:, gain : gain + levels, gain] = shares
    top = ratios.max(axis=2, keepdims=True)
    return top + np.log(np.exp(np.maximum(ratios - top, -600), dtype=float) @ bands)


def sum_users(ratios: Array, log_odds: Array) -> Array:
    """The evidence (P, G) of all users, each of whom is active with these log-odds."""
    odds = np.minimum(log_odds, 1e3)[:, None]
    return (_softplus(ratios + odds) - _softplus(odds)).sum(axis=1)


def _softplus(values: Array) -> Array:
    return np.maximum(values, 0) + np.log1p(np.exp(-np.minimum(np.abs(values), 60)))


def weigh_places(views: Views, scale: Scale, places: Array) -> Array:
    """The evidence (P, G) in nats for one more target, at each place and of each gain."""
    least, steps = scale.least_variances(views, places), len(scale.gains) + LEVELS - 1
    ratios = path_ratios(views, *views.look(views.beams(places)), least, steps)
    return sum_users(mix_levels(ratios, scale.shares(views, places)), views.log_odds)


class Found(NamedTuple):
    """What the same model makes of the targets that were found."""

    views: Views
    """With the variances that it expects of their paths."""
    gains: Array
    """Each one's reference gain, (M,)."""
    log_odds: Array
    """What each user's log-odds would be without each target, (M, U)."""
    nats: Array
    """The evidence for each target at each gain, (M, G)."""


def weigh_found(views: Views, scale: Scale) -> Found:
    """Takes each target out of F in turn, and fits its gain and its users' levels."""
    places, count = views.positions, len(views.positions)
    energy, precision = views.look(views.beams(places))
    rest = np.maximum(1 - views.variances * precision, 1e-13)
    least, steps = scale.least_variances(views, places), len(scale.gains) + LEVELS - 1
    ratios = path_ratios(views, energy / rest**2, precision / rest, least, steps)
    shares = scale.shares(views, places)
    mixed = mix_levels(ratios, shares)
    best = (logistic(views.log_odds) @ mixed).argmax(axis=1)
    variances = views.variances.copy()
    for m in range(count if views.of_users else 0):
        joint = ratios[m, :, best[m] : best[m] + LEVELS] + np.log(shares[m])
        weights = np.exp(joint - joint.max(axis=1, keepdims=True))
        levels = weights @ 2.0 ** np.arange(LEVELS) / weights.sum(axis=1)
        variances[..., m] = np.maximum(
            least[..., m] * 2.0 ** best[m] * levels, variances[..., m] / 3
        )
    # The difference of two large evidences is noisy. No user falls far under its prior.
    unheard = logit(views.problem.capture.activity_probability or _ACTIVITY) - 2
    without = views.log_odds - mixed[np.arange(count), :, best] * views.of_users
    without = np.maximum(without, np.minimum(views.log_odds, unheard))
    nats = np.array([sum_users(mixed[[m]], without[m])[0] for m in range(count)])
    nats = nats.reshape(count, len(scale.gains))
    return Found(replace(views, variances=variances), scale.gains[best], without, nats)
