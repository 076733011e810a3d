"""A look at a file's channels before any trial: the order of their axes, and who is not heard."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from turbohymp_cli.errors import InputError
from turbohymp_cli.model.arrays import Array, power

NO_PATH_DB = 120
"""Below the strongest, a channel counts as none. Ray tracers write zero there, or a tiny floor."""
NORMALISED_DB = -30
"""A mean gain above this is no path loss: at 900 MHz, the first metre costs more."""
_PLAIN_REGULARITY = 0.08
"""Three paths of equal power give about 0.3, and random phases 0."""
_PLAIN_DEVIATIONS = 5
_FAR_LESS = 4
"""The ratio by which one axis must beat another, for the order to be called wrong."""
_UNEVEN_DB = 2
"""Antennas of one array differ by less, over the middle half of them; users by more."""


class _Axis(NamedTuple):
    """How much the last axis of an array behaves as a row of antennas does."""

    regularity: float
    """The correlation between the phase steps along it: 1 for a plane wave, 0 for random phases."""
    is_regular: bool
    spread_db: float
    """The range of the middle half of its mean powers."""
    length: int


def check_axis_order(channels: Array, stations: int, users: int | None) -> list[str]:
    """Raises `InputError` if the axes are not (Q, K, N), and returns any remark on a doubt.

    `users` is K, if another field gives it. Where the sizes leave a choice, the values decide.
    """
    shape = channels.shape
    expected = f"channels: expected shape (Q, K, N) with Q = {stations}"
    if users is not None:
        expected += f", K = {users}"
    expected += f", got {shape}"
    if channels.ndim > 3:
        raise InputError(
            f"{expected}; add up the paths, and keep one frequency, time and antenna of each user"
        )
    if channels.ndim < 3 or not channels.size:
        raise InputError(expected)
    axes = {
        order: _last_axis(channels.transpose(order))
        for order in permutations(range(3))
        if shape[order[0]] == stations and users in (None, shape[order[1]])
    }
    if not axes:
        raise InputError(expected)
    stated = axes.pop((0, 1, 2), None)
    if stated is None:
        best = max(axes, key=lambda order: (axes[order].is_regular, -axes[order].spread_db))
        raise InputError(f"{expected}, which would fit as {_remedy(best)}")
    for order in (order for order in axes if _is_more_like_antennas(axes[order], stated)):
        doubt = f"channels: the values of this {shape} array look like {_remedy(order)}"
        if users is None:
            raise InputError(f"{doubt}. If it is (Q, K, N) after all, add 'user_positions'")
        return [doubt]
    if users is None and shape[2] > shape[1] and not stated.is_regular:
        read = f"channels: read as {shape[1]} users and {shape[2]} antennas"
        return [f"{read}; if that is not meant, they are {_remedy((0, 2, 1))}"]
    return []


def describe_unheard(channels: Array) -> dict[str, str]:
    """By kind, a remark on the users and on the BSs that have no path."""
    energies = power(channels).sum(axis=2)
    heard = energies > energies.max() * 10 ** (-NO_PATH_DB / 10)
    users, stations = np.flatnonzero(~heard.any(axis=0)), np.flatnonzero(~heard.any(axis=1))
    remarks = {}
    if len(users):
        remarks["users"] = (
            f"{len(users)} of {heard.shape[1]} users have no path to any BS, so each counts as "
            "missed whenever it is active; remove them from the file, or trace more paths"
        )
    if len(stations):
        remarks["stations"] = (
            f"{len(stations)} of {len(heard)} BSs have no path from any user, so they hear only "
            f"noise (counted from 0: {', '.join(map(str, stations))})"
        )
    return remarks


def mean_gain_db(channels: Array) -> float:
    """Over the entries that are not zero."""
    return float(10 * np.log10(power(channels[channels != 0]).mean()))


def _remedy(order: tuple[int, ...]) -> str:
    names = ", ".join("QKN"[order.index(axis)] for axis in range(3))
    return f"({names}); use channels.transpose{order}"


def _is_more_like_antennas(other: _Axis, stated: _Axis) -> bool:
    """Users on a ray tracer's grid have regular phases too, but their powers are uneven."""
    irregular = stated.length > 2 and stated.regularity < other.regularity / _FAR_LESS
    no_less_even = other.spread_db < stated.spread_db + _UNEVEN_DB / 2
    uneven = stated.spread_db > max(_UNEVEN_DB, other.spread_db * _FAR_LESS / 2)
    longer = stated.length > other.length
    return other.is_regular and ((irregular and no_less_even) or (uneven and longer))


def _last_axis(channels: Array) -> _Axis:
    steps = np.sign(channels[..., 1:] * channels[..., :-1].conj())
    counts = np.count_nonzero(steps, axis=2)
    pairs = max(np.sum(counts * (counts - 1)), 1)
    regularity = np.sum(power(steps.sum(axis=2)) - counts) / pairs
    is_regular = regularity > max(_PLAIN_REGULARITY, _PLAIN_DEVIATIONS / np.sqrt(pairs))
    levels = [10 * np.log10(row[row > 0]) for row in power(channels).mean(axis=1) if row.any()]
    spreads = [np.ptp(np.percentile(row, [25, 75])) for row in levels]
    return _Axis(regularity, bool(is_regular), float(np.median(spreads or 0)), channels.shape[2])
