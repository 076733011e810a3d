"""An unknown number of targets, from bearings whose number differs from BS to BS."""

import numpy as np

from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.geometry import Geometry
from turbohymp_cli.paper.association import fit_bearings

_MAX_TUPLES = 20_000
_TARGET_COST = 0.8
_UNSEEN_COST = 0.5
"""Against 1 for a bearing that no target explains: the cost of a target, and of each BS that has no
bearing for it. So a target needs bearings of its own, and most BSs behind it."""


def mdl_count(eigenvalues: Array, length: int) -> Array:
    """The number of sources (Q,) with the least description length (Wax and Kailath).

    From the rising eigenvalues (Q, N) of the covariance of `length` samples.
    """
    size = min(eigenvalues.shape[1], length)
    length = max(eigenvalues.shape[1], length)  # With L < N, rows and columns swap their roles.
    values = np.maximum(eigenvalues, 1e-12 * eigenvalues[:, -1:] + 1e-300)[:, -size:]
    noisy = np.arange(1, size + 1)
    spread = noisy * np.log(values.cumsum(axis=1) / noisy) - np.log(values).cumsum(axis=1)
    sources = size - noisy
    lengths = length * spread + sources * (2 * size - sources) * np.log(length) / 2
    return sources[lengths.argmin(axis=1)]


def explain(geometry: Geometry, area: Array, bearings: list[Array], outlier_scale: float) -> Array:
    """The positions (M, 2) in `area` that best explain each BS's bearings.

    Every tuple of bearings gives a candidate. Several targets may share a bearing.
    """
    seeing = [q for q, own in enumerate(bearings) if len(own)]
    if len(seeing) < 2:
        return np.zeros((0, 2))
    part = Geometry(geometry.stations[seeing], geometry.axes[seeing], geometry.heights[seeing])
    tuples = _tuples([bearings[q] for q in seeing])
    places = fit_bearings(part, tuples, area.mean(axis=0)[None], area, outlier_scale)[0]
    width = geometry.endfire * (outlier_scale or 1.0)
    losses = []
    for own, seen in zip(bearings, geometry.frequencies(places), strict=True):
        misses = np.angle(np.exp(1j * (seen[:, None] - own))) ** 2
        losses.append(misses / (misses + width**2))
    unseen = np.sum([loss.min(axis=1, initial=1.0) for loss in losses], axis=0)
    return places[_cover(np.hstack(losses), _TARGET_COST + _UNSEEN_COST * unseen)]


def _tuples(bearings: list[Array]) -> Array:
    """Each choice of one bearing per BS, (T, Q). If too many, a fixed sample of them."""
    counts = [len(own) for own in bearings]
    if np.prod(counts, dtype=float) <= _MAX_TUPLES:
        return np.stack(np.meshgrid(*bearings, indexing="ij"), axis=-1).reshape(-1, len(counts))
    generator = np.random.default_rng(0)
    return np.column_stack([generator.choice(own, _MAX_TUPLES) for own in bearings])


def _cover(losses: Array, costs: Array) -> list[int]:
    """The candidates with the least Σ costs + Σ over bearings of the least loss, (T, bearings).

    A local search: add the best one, or replace one or two by the best that are left to add.
    """

    def completed(chosen: list[int]) -> tuple[float, list[int]]:
        left = losses[chosen].min(axis=0, initial=1.0)
        while True:
            totals = costs + np.minimum(losses, left).sum(axis=1)
            if not totals.min() < left.sum():
                return left.sum() + costs[chosen].sum(), chosen
            chosen = [*chosen, int(totals.argmin())]
            left = np.minimum(left, losses[chosen[-1]])

    firsts = np.argsort(costs + losses.sum(axis=1), kind="stable")[:10]
    least, best = min([completed([]), *(completed([int(first)]) for first in firsts)])
    while best:
        rests = {tuple(c for c in best if c not in (a, b)) for a in best for b in best}
        total, chosen = min(completed(list(rest)) for rest in rests)
        if not total < least - 1e-9:
            break
        least, best = total, chosen
    return best
