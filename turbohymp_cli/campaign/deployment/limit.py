"""The limit of `decoupled-crb` for any layout. The BSs' Fisher informations simply add up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from turbohymp_cli.bounds.beam_space import MOST_STEPS, angle_information, invert_each
from turbohymp_cli.campaign.deployment.draws import Scenes
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.geometry import REFERENCE_DISTANCE, Geometry, block_diagonal
from turbohymp_cli.model.system import System

_ENTRIES_AT_ONCE = 32_000
"""Arrays of about this many numbers stay in the processor's cache."""


class Station(NamedTuple):
    """One BS of a layout."""

    x: float
    y: float
    orientation_deg: float
    rise: float
    """Its height over the targets, in metres."""


Layout = Sequence[Station]


def layout_of(system: System) -> list[Station]:
    """The system's own BSs."""
    geometry = system.geometry
    columns = np.broadcast_arrays(*geometry.stations.T, system.orientations, geometry.heights)
    return [Station(*row) for row in np.transpose(columns).tolist()]


def geometry_of(layout: Layout, system: System) -> Geometry:
    """With the system's antenna spacing."""
    table = np.array(layout)
    return Geometry.of(table[:, :2], table[:, 2], system.antenna_spacing, table[:, 3])


def station_information(scenes: Scenes, station: Station, q: int, steps: int = MOST_STEPS) -> Array:
    """The information (S, 2M, 2M) on the targets' coordinates, with the paths drawn for BS q."""
    system, (count, targets, users) = scenes.draws.system, scenes.inbound.shape
    frequencies, gradients = geometry_of([station], system).linearise(scenes.targets.reshape(-1, 2))
    frequencies, gradients = frequencies.reshape(count, -1), gradients.reshape(count, -1, 2)
    squared = ((scenes.targets - station[:2]) ** 2).sum(axis=-1) + station.rise**2
    outbound = 1 / np.maximum(squared, REFERENCE_DISTANCE**2)
    on_angles = np.empty((count, targets, targets))
    for part in batches(count, targets**2 * users):
        snr = scenes.inbound[part] * outbound[part, :, None] * scenes.exists[part, q]
        on_angles[part] = angle_information(
            frequencies[part], snr, system.antennas, scenes.draws.interference, steps
        )
    on_places = np.einsum("smi,smn,snj->sminj", gradients, on_angles, gradients)
    return on_places.reshape(count, 2 * targets, 2 * targets)


def squared_errors(scenes: Scenes, others: Array, choices: Array) -> Array:
    """The bound on each target's squared error, (S, M, C), for C choices of one more BS.

    `others` (S, 2M, 2M) is the information of the other BSs, and `choices` is (S, 2M, 2M, C).
    """
    count, size, _, width = choices.shape
    known = others + block_diagonal(np.linalg.inv(scenes.draws.system.covariances))
    errors = np.empty((count, size // 2, width))
    for part in batches(count, size**2 * width):
        variances = np.einsum("siic->sic", invert_each(known[part, :, :, None] + choices[part]))
        errors[part] = variances[:, ::2] + variances[:, 1::2]
    return errors


def layout_errors(scenes: Scenes, layout: Layout, steps: int = MOST_STEPS) -> Array:
    """The bound on each target's squared error, (S, M)."""
    each = np.array([station_information(scenes, bs, q, steps) for q, bs in enumerate(layout)])
    return squared_errors(scenes, each[1:].sum(axis=0), each[0, ..., None])[..., 0]


def batches(count: int, entries: int) -> list[slice]:
    """Slices over `count` things of so many entries each."""
    size = max(_ENTRIES_AT_ONCE // entries, 1)
    return [slice(start, start + size) for start in range(0, count, size)]
