"""What signal levels a system implies, before any trial is run."""

from typing import NamedTuple

import numpy as np

from turbohymp_cli.model.geometry import path_variances
from turbohymp_cli.model.simulator import target_means
from turbohymp_cli.model.streams import Streams
from turbohymp_cli.model.system import System


class LinkBudget(NamedTuple):
    noise_dbm: float
    path_gain_db: float
    """Of the median path from a user over a target to a BS."""
    path_snr_db: float
    """Of that path, after the gain of L samples and N antennas."""
    sample_snr_db: float
    """Of all paths together, per antenna and sample."""
    active_users: float


def link_budget(system: System) -> LinkBudget:
    """With users on a grid over the area and the targets at their means."""
    sides = np.linspace(system.area[0], system.area[1], 81)[1::2].T
    users = np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2)
    means = target_means(system, Streams(0, 0))
    gains = path_variances(system.geometry.stations, users, means, system.reference_gain_db)
    snr = system.power_watts / system.noise_watts
    active = system.users * system.activity_probability
    levels = [
        1e3 * system.noise_watts,
        np.median(gains),
        snr * np.median(gains) * system.pilot_length * system.antennas,
        snr * gains.mean() * active * system.targets * system.path_probability,
    ]
    with np.errstate(divide="ignore"):
        return LinkBudget._make([*(10 * np.log10(levels)), active])
