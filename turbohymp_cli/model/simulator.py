"""The system model of the paper's Section II: Y_q = X̄ B_q V_q + Z_q."""

from dataclasses import dataclass

import numpy as np

from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Capture
from turbohymp_cli.model.geometry import path_variances, steering
from turbohymp_cli.model.pilots import draw_pilots
from turbohymp_cli.model.streams import Quantity, Streams
from turbohymp_cli.model.system import System

CLEARANCE = 0.1
"""Random means keep this share of the area's shorter side from the BSs, and half from the edge."""


@dataclass(frozen=True, eq=False)
class Truth:
    """What happened in a frame. Metrics and references see it; estimators never do."""

    positions: Array
    """(M, 2) metres."""
    active: Array
    """α, (K,) bool."""
    path_gains: Array
    """B, (Q, K, M); zero where the user is silent or the path is blocked."""
    channels: Array
    """H̄, (Q, K, N)."""


@dataclass(frozen=True, eq=False)
class Frame:
    capture: Capture
    truth: Truth
    streams: Streams


@dataclass(frozen=True, eq=False)
class Scene:
    """The part of a trial that lasts from frame to frame, and where the targets start."""

    means: Array
    targets: Array
    users: Array
    pilots: Array


def simulate(system: System, seed: int, trial: int) -> Frame:
    """The frame of one trial, with every statistic and the user positions in its capture."""
    streams = Streams(seed, trial)
    scene = draw_scene(system, streams)
    return draw_frame(system, scene, scene.targets, streams)


def draw_scene(system: System, streams: Streams) -> Scene:
    low, high = np.array(system.area)
    means = target_means(system, streams)
    offsets = streams.generator(Quantity.TARGETS).standard_normal((system.targets, 2, 1))
    pilots = draw_pilots(system.pilots, system.pilot_length, system.users, streams)
    pilots *= np.sqrt(system.power_watts)
    return Scene(
        means=means,
        targets=means + (np.linalg.cholesky(system.covariances) @ offsets)[..., 0],
        users=streams.generator(Quantity.USERS).uniform(low, high, (system.users, 2)),
        pilots=pilots,
    )


def draw_frame(system: System, scene: Scene, targets: Array, streams: Streams) -> Frame:
    """Fresh activity, paths, gains and noise, with the targets at `targets`."""
    geometry = system.geometry
    stations = len(geometry.stations)
    variances = path_variances(geometry.stations, scene.users, targets, system.reference_gain_db)
    shape = (stations, system.targets, system.users)
    active = streams.uniform(Quantity.ACTIVITY, (system.users,)) < system.activity_probability
    exists = streams.uniform(Quantity.PATHS, shape) < system.path_probability
    fading = streams.complex_normal(Quantity.GAINS, shape, 1.0)
    gains = (active * exists * fading).swapaxes(1, 2) * np.sqrt(variances)
    responses = steering(geometry.frequencies(targets), system.antennas).swapaxes(1, 2)
    noise = streams.complex_normal(
        Quantity.NOISE, (stations, system.antennas, system.pilot_length), system.noise_watts
    )
    capture = Capture(
        received=scene.pilots[:, active] @ gains[:, active] @ responses + noise.swapaxes(1, 2),
        pilots=scene.pilots,
        base_stations=geometry.stations,
        prior_means=scene.means,
        prior_covariances=system.covariances,
        noise_variance=system.noise_watts,
        activity_probability=system.activity_probability,
        path_probability=system.path_probability,
        path_variances=variances,
        array_orientation_deg=np.array(system.array_orientation_deg),
        antenna_spacing=system.antenna_spacing,
        user_positions=scene.users,
        reference_gain_db=system.reference_gain_db,
    )
    return Frame(capture, Truth(targets, active, gains, gains @ responses), streams)


def target_means(system: System, streams: Streams) -> Array:
    if system.target_means != "random":
        return np.array(system.target_means[: system.targets])
    low, high = np.array(system.area)
    clearance = CLEARANCE * (high - low).min()
    generator = streams.generator(Quantity.MEANS)
    draws = generator.uniform(low + clearance / 2, high - clearance / 2, (system.targets, 64, 2))
    distance = np.linalg.norm(draws[:, :, None] - system.base_stations, axis=-1).min(axis=-1)
    # The first draw that is clear of the BSs; where they crowd the whole area, the clearest one.
    choice = np.minimum(distance, clearance).argmax(axis=1)
    return draws[np.arange(system.targets), choice]
