"""Which paths from a user over a target to a BS exist."""

import numpy as np

from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.streams import Quantity, Streams
from turbohymp_cli.model.system import System


def existing_paths(system: System, targets: int, streams: Streams) -> Array:
    """(Q, M, K) bool. Per link, a path needs both of its legs; without ξ1 and ξ2, each has √ξ."""
    stations, users = len(system.base_stations), system.users
    if system.blockage == "per-path":
        return streams.uniform(Quantity.PATHS, (stations, targets, users)) < system.path_probability
    xi1, xi2 = (
        np.sqrt(system.path_probability) if xi is None else xi for xi in (system.xi1, system.xi2)
    )
    inbound = streams.uniform(Quantity.INBOUND_LINKS, (targets, users)) < xi1
    outbound = streams.uniform(Quantity.OUTBOUND_LINKS, (stations, targets)) < xi2
    return inbound & outbound[..., None]
