"""The frames of a run in which the targets move."""

from collections.abc import Iterator

import numpy as np

from turbohymp_cli.effects.registry import Extra
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.frame import Frame
from turbohymp_cli.model.motion import Tracking
from turbohymp_cli.model.streams import Quantity, Streams
from turbohymp_cli.model.system import System
from turbohymp_cli.simulation.simulator import draw_frame, draw_scene


def simulate_run(
    system: System,
    tracking: Tracking,
    seed: int,
    trial: int,
    pilots: Array | None = None,
    effects: Extra = (),
) -> Iterator[Frame]:
    """The frames of one run. The `Scene` stays; every capture has the first frame's prior."""
    effects = list(effects)
    scene = draw_scene(system, Streams(seed, trial), pilots)
    states = np.hstack([scene.targets, np.zeros_like(scene.targets)])
    for frame in range(tracking.frames):
        streams = Streams(seed, trial, frame)
        draws = streams.generator(Quantity.MOTION).standard_normal((system.targets, 2))
        if frame == 0:
            states[:, 2:] = (tracking.speed or 0) * draws
        else:
            states = states @ tracking.transition.T + draws @ tracking.kick.T
        yield draw_frame(system, scene, states[:, :2].copy(), streams, effects)
