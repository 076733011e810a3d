"""A search among the rival sets: it steps to a likelier one for as long as there is one."""

from dataclasses import replace

import numpy as np

from turbohymp_cli.block_hymp.confidence.evidence import station_losses
from turbohymp_cli.block_hymp.confidence.rivals import Rivals, weigh_rivals
from turbohymp_cli.block_hymp.confidence.views import Views
from turbohymp_cli.block_hymp.confidence.whereabouts import NEAR
from turbohymp_cli.model.arrays import Array

_CLEAR = 5.0
"""The log-odds that a rival needs. With less, it only lowers the confidence."""
_CLEAR_MOVE = 8.0
"""The same for a move, in nats. The best of many places gains some by chance."""
_MOST_STEPS = 6


def propose_targets(rivals: Rivals) -> Array | None:
    """The places (M, 2) of a likelier set of targets, if there is one."""
    places = None
    for remaining in reversed(range(_MOST_STEPS)):
        if (views := _step(rivals)) is None:
            break
        places = views.positions
        if remaining:
            rivals = weigh_rivals(views)
    return places


def _step(rivals: Rivals) -> Views | None:
    """One death, move, split or birth, in that order: the fewer targets the better."""
    views, count = rivals.views, len(rivals.log_odds)
    if count and rivals.log_odds.min() < 0:
        return views.without(int(rivals.log_odds.argmin()), views.log_odds)
    places = np.reshape([each.place for each in rivals.whereabouts], (-1, 2))
    far = np.linalg.norm(places - views.positions, axis=1) > NEAR / 2  # AMP makes shorter moves.
    moves = far * [each.gain for each in rivals.whereabouts]
    if count and moves.max() > _CLEAR_MOVE:
        return _moved(views, int(moves.argmax()), places[moves.argmax()])
    newcomer, splits = rivals.newcomer, [each.log_odds for each in rivals.pairs]
    best = max([newcomer.log_odds, *splits])
    if not best > _CLEAR or count >= views.problem.antennas - 2:  # No array could confirm more.
        return None
    if best == newcomer.log_odds:
        return _added(views, newcomer.place, newcomer.variances)
    target = splits.index(best)
    middle, half = views.positions[target], rivals.pairs[target].gap / 2
    variances = views.variances[..., target] / 2
    others = views.without(target, views.log_odds)
    return _added(_added(others, middle - half, variances), middle + half, variances)


def _moved(views: Views, target: int, place: Array) -> Views:
    positions = views.positions.copy()
    positions[target] = place
    ratios = station_losses(views, views.positions) / station_losses(views, positions)
    return replace(views, positions=positions, variances=views.variances * ratios[:, None])


def _added(views: Views, place: Array, variances: Array) -> Views:
    positions = np.vstack([views.positions, place])
    return replace(views, positions=positions, variances=np.dstack([views.variances, variances]))
