"""A cheap screen for mistakes of geometry: how well the bearings that the BSs hear meet."""

from functools import cache

import numpy as np

from turbohymp_cli.block_hymp.search.evidence_map import area_of
from turbohymp_cli.inference.problem import signal_ranks
from turbohymp_cli.inference.small_algebra import bearings
from turbohymp_cli.model.arrays import Array, diagonal, required
from turbohymp_cli.model.capture import Capture

_TOLERANCE = 0.15
"""Radians of Δ. Half a cell of the grid moves a bearing by about this much at 15 m."""
_AREA_CELLS, _PRIOR_CELLS, _PRIOR_REACH = 64, 15, 3.0
"""The grid has this many cells a side, over the area or over ± so many deviations of a prior."""


def sample_covariances(received: Array) -> Array:
    """Σ yyᴴ/L of samples (Q, L, N), as (Q, N, N)."""
    return received.mT @ received.conj() / received.shape[1]


def esprit(signals: Array) -> Array:
    """The Δ (r,) of the plane waves that span the columns (N, r), by shift invariance."""
    shift = np.linalg.lstsq(signals[:-1], signals[1:])[0]
    return -np.angle(np.linalg.eigvals(shift))


def heard_bearings(received: Array, most: int) -> list[Array]:
    """Each BS's Δ: one for every eigenvalue that stands out, up to `most`."""
    covariances = sample_covariances(received)
    _, length, antennas = received.shape
    ranks = np.minimum(signal_ranks(covariances, length), min(most, antennas - 1))
    vectors = np.linalg.eigh(covariances)[1]
    return [
        esprit(each[:, antennas - rank :]) if rank else np.zeros(0)
        for each, rank in zip(vectors, ranks, strict=True)
    ]


def bearings_of(capture: Capture) -> list[Array]:
    """`heard_bearings`, up to the listed targets. Without a list, many are likely diffuse paths."""
    return heard_bearings(capture.received, capture.sizes["M"] or capture.sizes["N"] // 2)


def closeness(capture: Capture, heard: list[Array]) -> list[Array]:
    """For each BS, how near each of its bearings passes to each place: (bearings, places)."""
    geometry = capture.geometry
    frequencies = bearings(geometry.stations, geometry.axes, geometry.heights, _places(capture))[0]
    result = []
    for expected, own in zip(frequencies, heard, strict=True):
        turns = ((expected - own[:, None]) / (2 * np.pi)).astype(np.float32)
        misses = (turns - np.rint(turns)) * (2 * np.pi / _TOLERANCE)
        result.append(1 / (1 + misses**2))
    return result


def agreement(near: list[Array]) -> float:
    """From 0 to 1, where each bearing leads to a place that lies on a bearing of every BS.

    `near` is each BS's `closeness`.
    """
    if not (near := [each for each in near if len(each)]):
        return 0.0
    support = sum(each.max(axis=0) for each in near) / len(near)
    score = float((np.concatenate(near) * support).max(axis=1).mean())
    return score if score > 0 else 0.0  # Absurd places give NaN.


def _places(capture: Capture) -> Array:
    """Where a target may be: near a prior, or else anywhere in the area."""
    if not capture.sizes["M"]:
        low, high = area_of(capture)
        return np.ascontiguousarray(low + _unit_grid(_AREA_CELLS) * (high - low))
    reach = _PRIOR_REACH * np.sqrt(diagonal(required(capture.prior_covariances)))[:, None]
    places = required(capture.prior_means)[:, None] + (2 * _unit_grid(_PRIOR_CELLS) - 1) * reach
    return np.ascontiguousarray(places.reshape(-1, 2))


@cache
def _unit_grid(cells: int) -> Array:
    return (np.indices((cells, cells)).reshape(2, -1).T + 0.5) / cells
