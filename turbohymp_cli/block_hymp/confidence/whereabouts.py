"""Where else a found target could be, given the others and which users are strong over it.

With the users' levels held, the evidence is a sum over the BSs. So one table of each BS's evidence,
over bearings and gains, gives the posterior of the target's place on any grid.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import softmax

from turbohymp_cli.block_hymp.confidence import evidence
from turbohymp_cli.block_hymp.confidence.views import Views
from turbohymp_cli.inference.priors import logistic
from turbohymp_cli.model.arrays import Array

NEAR = 5.0
"""Metres. A target is missed if no estimate is this near, as at GOSPA's default cut-off."""
_STEPS_A_BEAM = 12
_FINER = 8
"""A spline fills in this many bearings for each of the table."""
_STRONGEST_USERS = 64
_GAIN_STEPS = np.arange(-4, 4)
"""Doublings of a BS's path variances that the table holds."""
_GAIN_SHIFTS = np.arange(-1, 2)
"""Doublings of the target's gain that a place may choose from."""
_CELLS, _FINE_CELLS, _FINE_REACH = 64, 25, 2.0
"""The area's cells on a side, and the finer ones within this many of those around a peak."""
_MOST_NATS = 8000.0
"""A higher peak is scaled down to this, or the errors of interpolation would exceed a nat.
It is also sharper beside other beams, so its strain is scaled down a little more."""
_TEMPERATURE = 2.0
"""With lines of sight the evidence counts as this many times smaller, since what was learned of the
channel is held fixed. Read from the errors in simulated frames."""


class Whereabouts(NamedTuple):
    """The posterior of one target's place."""

    place: Array
    """The likeliest."""
    gain: float
    """The nats by which that beats the present place."""
    near: float
    """The probability that the target is within `NEAR` of its present place."""
    spread: Array
    """The second moment (2, 2) about the present place, of the places within three times that."""
    strain: float
    """The nats that the BSs would gain if each could choose a bearing and a gain of its own."""


def locate(views: Views, target: int, log_odds: Array, area: Array) -> Whereabouts:
    """`log_odds` are the users' without this target."""
    own, geometry = views.positions[target], views.problem.geometry
    table = _tabulate(views, target, log_odds)
    excess = max(table.max() / _MOST_NATS, 1.0)
    table = table / excess
    steps, losses = table.shape[1], evidence.station_losses(views, own[None])
    temperature = _TEMPERATURE if views.direct.size else 1.0
    fine_steps, smooth = _FINER * steps, table.mT @ _spline_weights(steps)

    def nats(places: Array) -> Array:
        bins = geometry.frequencies(places) % (2 * np.pi) * fine_steps / (2 * np.pi)
        gains = np.log2(losses / evidence.station_losses(views, places)) - _GAIN_STEPS[0]
        total = np.zeros((len(_GAIN_SHIFTS), len(places)))
        for rows, at, gain in zip(smooth, bins, gains, strict=True):
            shifted = gain + _GAIN_SHIFTS[:, None]
            total += map_coordinates(
                rows, np.broadcast_arrays(shifted, at), order=1, mode="nearest"
            )
        return np.logaddexp.reduce(total / temperature)

    sides = np.ptp(area, axis=0) / _CELLS
    places = area[0] + _lattice(_CELLS) * np.ptp(area, axis=0)
    values, sizes = nats(places), np.ones(len(places))
    for centre in (places[values.argmax()], own):
        outside = np.any(np.abs(places - centre) > _FINE_REACH * sides, axis=1)
        fine = centre + (2 * _lattice(_FINE_CELLS) - 1) * _FINE_REACH * sides
        places, values = np.vstack([places[outside], fine]), np.r_[values[outside], nats(fine)]
        sizes = np.r_[sizes[outside], np.full(len(fine), (2 * _FINE_REACH / _FINE_CELLS) ** 2)]
    weights, offsets = softmax(values + np.log(sizes)), places - own
    distances = np.linalg.norm(offsets, axis=1)
    local = softmax(np.where(distances < 3 * NEAR, values + np.log(sizes), -np.inf))
    present = temperature * values[distances.argmin()]
    return Whereabouts(
        place=places[values.argmax()],
        gain=float(temperature * values.max() - present),
        near=float(weights @ (distances < NEAR)),
        spread=offsets.T * local @ offsets / excess,
        strain=float(smooth.max(axis=(1, 2)).sum() - present) / excess**0.25,
    )


@lru_cache(maxsize=2)
def _spline_weights(steps: int) -> Array:
    """From values around a circle to those of their cubic spline, (steps, _FINER·steps + 1)."""
    between = np.arange(_FINER * steps + 1) / _FINER
    return np.array([map_coordinates(unit, [between], mode="grid-wrap") for unit in np.eye(steps)])


def _lattice(count: int) -> Array:
    return (np.indices((count, count)).reshape(2, -1).T + 0.5) / count


def _tabulate(views: Views, target: int, log_odds: Array) -> Array:
    """Each BS's evidence (Q, bearings, gains) for the target, from its strongest active users."""
    active, variances = logistic(views.log_odds), views.variances[..., target]
    count = _STRONGEST_USERS if views.of_users else len(active)
    users = np.argsort(-active * variances.sum(axis=0), kind="stable")[:count]
    others = views.without(target, log_odds).of(users)
    steps = _STEPS_A_BEAM * views.problem.antennas
    energy, precision = others.look(others.responses(2 * np.pi * np.arange(steps)[None] / steps))
    least = variances[:, users, None] * 2.0 ** _GAIN_STEPS[0]
    tables = [
        evidence.path_ratios(views, energy[[q]], precision[[q]], least[[q]], len(_GAIN_STEPS))
        for q in range(len(energy))
    ]
    return active[users] @ np.array(tables)
