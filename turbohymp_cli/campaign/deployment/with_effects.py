"""The limit of a layout under the scenario's effects: `decoupled-crb` on simulated frames.

That takes a thousand times as long as `limit`, which has only the paths over the targets. So the
quick limit proposes layouts and gives a map its detail, and this one has the last word.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from turbohymp_cli.bounds.decoupled import bound_of
from turbohymp_cli.campaign.deployment.draws import Purpose
from turbohymp_cli.campaign.deployment.limit import Layout
from turbohymp_cli.campaign.deployment.setting import Setting
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.streams import Streams
from turbohymp_cli.model.system import System
from turbohymp_cli.simulation.effects.registry import keys_on
from turbohymp_cli.simulation.simulator import draw_frame, draw_scene


def system_with(setting: Setting, layout: Layout) -> System:
    """The setting's, with these BSs."""
    system = setting.system
    keys: dict[str, Any] = {
        "base_stations": tuple((station.x, station.y) for station in layout),
        "array_orientation_deg": tuple(station.orientation_deg for station in layout),
        "station_heights": tuple(station.rise + system.target_height for station in layout),
    }
    return system.model_copy(update=keys)


def alone_at(system: System, place: Array) -> System:
    """With one target, whose prior is centred there."""
    return system.model_copy(update={"targets": 1, "target_means": (tuple(place),)})


def without_effects(system: System) -> System:
    """The paper's model in the same scene. Its frames share their draws with the system's."""
    keys = ("waveform", "target_speed", *keys_on(system))
    off = {key: System.model_fields[key].default for key in keys}
    return system.model_copy(update=off)


def frame_errors(setting: Setting, system: System, draws: Sequence[int], purpose: Purpose) -> Array:
    """The bound on each target's squared error, (draws, M). The users' places are unknown to it."""
    errors = []
    for draw in draws:
        # The second stream of a frame is its unlisted targets', so the purpose goes into the trial.
        streams = Streams(setting.scenario.seed, purpose * 10**9 + draw)
        scene = draw_scene(system, streams, setting.pilots)
        frame = draw_frame(system, scene, scene.targets, streams)
        errors.append(bound_of(frame, located=False).target_errors())
    return np.array(errors)
