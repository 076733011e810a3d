"""Random places for targets: inside the area, clear of the BSs and of each other."""

import numpy as np

from turbohymp_cli.errors import InputError
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.system import System

CLEARANCE = 0.1
"""Random means keep this share of the area's shorter side from the BSs, and half from the edge."""
_CANDIDATES = 64
_ATTEMPTS = 300


def random_places(
    system: System, count: int, taken: Array, generator: np.random.Generator
) -> Array:
    """(count, 2), each `target_separation` from the others and from the places `taken`."""
    low, high = np.array(system.area)
    clearance = CLEARANCE * (high - low).min()
    for _ in range(_ATTEMPTS):
        draws = generator.uniform(
            low + clearance / 2, high - clearance / 2, (count, _CANDIDATES, 2)
        )
        # The first draw that is clear of the BSs; where they crowd the whole area, the clearest.
        merits = np.minimum(_nearest(draws, np.array(system.base_stations)), clearance)
        places = taken
        for candidates, merit in zip(draws, merits, strict=True):
            allowed = (_nearest(candidates, places) >= system.target_separation) & (
                merit == merit.max()
            )
            if not allowed.any():
                break
            places = np.vstack([places, candidates[allowed.argmax()]])
        else:
            return places[len(taken) :]
    raise InputError(
        f"found no room in the area for {len(taken) + count} targets that are "
        f"{system.target_separation:g} m apart; lower target_separation"
    )


def _nearest(points: Array, others: Array) -> Array:
    """The distance from each of the points (..., 2) to the nearest of the others."""
    return np.linalg.norm(points[..., None, :] - others, axis=-1).min(axis=-1, initial=np.inf)
