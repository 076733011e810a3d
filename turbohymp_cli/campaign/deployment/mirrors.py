"""Places that a layout cannot tell from another one. The limit is local, and cannot see this.

A linear array sees a target and its mirror image in the array's axis alike. The other BSs must tell
the two apart, and also rule out the places where two BSs' true or mirrored bearings cross.
"""

import numpy as np

from turbohymp_cli.campaign.deployment.limit import Layout, geometry_of
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.system import System

_ALIKE = 0.25
"""In beamwidths: two places look alike if they are closer than this at every BS."""
_ELSEWHERE = 0.05
"""As a share of the area's shorter side: a nearer image is part of the target's own peak."""
_AT_ONCE = 4
"""So many BSs rule out nearly all images, and the next ones look only at what is left."""


def has_look_alike(layout: Layout, system: System, places: Array) -> Array:
    """For each of the places (P, 2), whether all BSs see some other place as they see it."""
    geometry, (low, high) = geometry_of(layout, system), np.array(system.area)
    stations, along = geometry.stations[:, None], geometry.axes[:, None] / geometry.endfire
    direct = places - stations
    mirrored = 2 * (direct * along).sum(axis=-1, keepdims=True) * along - direct
    pairs = ((mirrored, direct), (direct, mirrored), (mirrored, mirrored))
    crossings = np.vstack([_cross_with_next(stations, *pair) for pair in pairs])
    in_area = ((low <= crossings) & (crossings <= high)).all(axis=-1, keepdims=True)
    images = np.vstack([stations + mirrored, np.where(in_area, crossings, places)])

    elsewhere = np.linalg.norm(images - places, axis=-1) > _ELSEWHERE * (high - low).min()
    suspects, owners = images[elsewhere], np.nonzero(elsewhere)[1]
    for first in range(0, len(layout), _AT_ONCE):
        some = geometry_of(layout[first : first + _AT_ONCE], system)
        gaps = some.frequencies(suspects) - some.frequencies(places)[:, owners]
        gaps = (gaps + np.pi) % (2 * np.pi) - np.pi
        alike = abs(gaps).max(axis=0) < _ALIKE * 2 * np.pi / system.antennas
        suspects, owners = suspects[alike], owners[alike]
        if not len(suspects):
            break
    return np.bincount(owners, minlength=len(places)) > 0


def _cross_with_next(stations: Array, own: Array, theirs: Array) -> Array:
    """Where each BS's line along `own` meets the next BS's along `theirs`; no number if nowhere."""
    baseline, theirs = np.roll(stations, -1, axis=0) - stations, np.roll(theirs, -1, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return stations + own * (_wedge(baseline, theirs) / _wedge(own, theirs))[..., None]


def _wedge(u: Array, v: Array) -> Array:
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]
