"""Scatterers that no prior lists. They stand still through a run."""

import numpy as np

from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.placement import random_places
from turbohymp_cli.model.streams import Quantity, Streams
from turbohymp_cli.model.system import System


def unlisted_targets(system: System, means: Array, streams: Streams) -> Array:
    """(M', 2), placed as random means are, and `target_separation` from the listed `means`."""
    if not system.unlisted_targets:
        return np.zeros((0, 2))
    generator = streams.generator(Quantity.UNLISTED_TARGETS)
    return random_places(system, system.unlisted_targets, means, generator)
