"""Channel files of a tiny system."""

from pathlib import Path

import numpy as np
from support import tiny_frame, write_scenario

import turbohymp_cli as hymp
from turbohymp_cli.campaign.frames import frames_of

SYSTEM = {"pilot_length": 24, "power_dbm": 30}


def layout(trial=0, without=(), **system):
    drawn = tiny_frame(trial, activity_probability=1, **system)
    names = (
        "base_stations",
        "prior_means",
        "prior_covariances",
        "user_positions",
        "path_variances",
    )
    arrays = {name: getattr(drawn.capture, name) for name in names}
    arrays |= {"channels": drawn.truth.channels, "true_positions": drawn.truth.positions}
    return {name: value for name, value in arrays.items() if name not in without}


def write_layouts(*layouts, **keys):
    Path("work/traced").mkdir(parents=True, exist_ok=True)
    for index, arrays in enumerate(layouts):
        np.savez(f"work/traced/{index}.npz", **arrays)
    return write_scenario("work/s.yaml", **{"channels": "traced/*.npz", "system": SYSTEM} | keys)


def first_frame(path, trial=0, point=0):
    scenario = hymp.load_scenario(path)
    return next(iter(frames_of(scenario, scenario.points[point].system, trial)))
