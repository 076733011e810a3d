"""Mistakes planted on random layouts, each with the causes that would be right for it."""

import numpy as np
from support import frame

from turbohymp_cli.model.capture import STATISTICS, hide_priors, tell_only


def random_frame(trial, seed, **system):
    """Three to six BSs around the area, roughly facing it, and one to three targets."""
    rng = np.random.default_rng([seed, trial])
    count = rng.choice([3, 4, 4, 5, 6])
    around = 2 * np.pi * (np.arange(count) + rng.uniform(-0.3, 0.3, count) + rng.random()) / count
    places = 50 + rng.uniform(50, 60, (count, 1)) * np.c_[np.cos(around), np.sin(around)]
    users, length = [(48, 36), (60, 40), (100, 64)][rng.integers(3)]
    layout = {
        "base_stations": places.round(1).tolist(),
        "array_orientation_deg": (np.degrees(around) + rng.uniform(-25, 25, count)).tolist(),
        "users": users,
        "pilot_length": length,
        "antennas": int(rng.choice([8, 8, 12])),
        "targets": int(rng.choice([1, 2, 2, 3, 3])),
        "power_dbm": float(rng.choice([25, 30, 35])),
        "target_means": "random",
        "target_separation": 20,
    }
    return frame(trial, seed, **layout | system)


def as_told(drawn, priors, statistics):
    capture = tell_only(drawn.capture, STATISTICS if statistics else ())
    return capture if priors else hide_priors(capture)
