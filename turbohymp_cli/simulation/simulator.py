"""The system model of the paper's Section II: Y_q = X̄ B_q V_q + Z_q.

`_with_effects` adds what `model/effects` describes; the paper's model needs none of it.
"""

from dataclasses import replace

import numpy as np

from turbohymp_cli.effects.antennas import antenna_errors
from turbohymp_cli.effects.blockage import existing_paths
from turbohymp_cli.effects.diffuse import diffuse_paths, diffuse_variances
from turbohymp_cli.effects.direct import direct_paths
from turbohymp_cli.effects.unlisted import unlisted_targets
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Capture, copy_with, stated_variances
from turbohymp_cli.model.frame import Frame, Scene, Truth
from turbohymp_cli.model.geometry import path_variances, steering
from turbohymp_cli.model.placement import random_places
from turbohymp_cli.model.streams import Quantity, Streams
from turbohymp_cli.model.system import System
from turbohymp_cli.simulation.pilots import INDEPENDENT_KINDS, pilots_of


def simulate(system: System, seed: int, trial: int, pilots: Array | None = None) -> Frame:
    """The frame of one trial, with every statistic and the user positions in its capture.

    `pilots`, at least (L, K) and of any scale, stand in for those that the system names.
    """
    streams = Streams(seed, trial)
    scene = draw_scene(system, streams, pilots)
    return draw_frame(system, scene, scene.targets, streams)


def draw_scene(system: System, streams: Streams, pilots: Array | None = None) -> Scene:
    low, high = np.array(system.area)
    means = target_means(system, streams)
    offsets = streams.generator(Quantity.TARGETS).standard_normal((system.targets, 2, 1))
    return Scene(
        means=means,
        targets=means + (np.linalg.cholesky(system.covariances) @ offsets)[..., 0],
        users=streams.generator(Quantity.USERS).uniform(low, high, (system.users, 2)),
        pilots=pilots_of(system, streams, pilots),
        unlisted=unlisted_targets(system, means, streams),
        antenna_errors=antenna_errors(system, streams),
    )


def draw_frame(system: System, scene: Scene, targets: Array, streams: Streams) -> Frame:
    """Fresh activity, paths, gains and noise, with the targets at `targets`."""
    active = draw_activity(system, streams)
    variances, gains, responses = _paths_over(system, scene.users, targets, active, streams)
    channels = gains @ responses
    independent = system.pilots in INDEPENDENT_KINDS
    truth = Truth(targets, active, gains, channels, independent_pilots=independent)
    truth = _with_effects(truth, variances, system, scene, streams)
    if truth.channels is channels:
        signal = scene.pilots[:, active] @ gains[:, active] @ responses
    else:
        signal = scene.pilots[:, active] @ truth.channels[:, active]
    capture = Capture(
        received=signal + draw_noise(system, streams),
        pilots=scene.pilots,
        base_stations=np.array(system.base_stations),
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
        station_heights=np.array(system.station_heights),
        target_height=system.target_height,
        user_height=system.user_height,
        area=np.array(system.area),
    )
    return Frame(capture, truth, streams)


def draw_activity(system: System, streams: Streams) -> Array:
    return streams.uniform(Quantity.ACTIVITY, (system.users,)) < system.activity_probability


def draw_noise(system: System, streams: Streams) -> Array:
    """Z, (Q, L, N)."""
    shape = (len(system.base_stations), system.antennas, system.pilot_length)
    return streams.complex_normal(Quantity.NOISE, shape, system.noise_watts).mT


def target_means(system: System, streams: Streams) -> Array:
    if system.target_means != "random":
        return np.array(system.target_means[: system.targets]).reshape(-1, 2)
    return random_places(
        system, system.targets, np.zeros((0, 2)), streams.generator(Quantity.MEANS)
    )


def with_variances_from_priors(frame: Frame) -> Frame:
    """The frame with the σ²_ρ that a receiver can work out, which knows only the priors."""
    c = frame.capture
    variances = stated_variances(copy_with(c, path_variances=None))
    if variances is None:  # There is no target.
        return frame
    variances.flags.writeable = False
    truth = replace(frame.truth, path_variances=c.path_variances)
    return Frame(copy_with(c, path_variances=variances), truth, frame.streams)


def _paths_over(
    system: System, users: Array, targets: Array, active: Array, streams: Streams
) -> tuple[Array, Array, Array]:
    """σ²_ρ and B, both (Q, K, M), and V (Q, M, N)."""
    geometry, gain_db = system.geometry, system.reference_gain_db
    variances = path_variances(geometry.stations, users, targets, gain_db, heights=system.heights)
    exists = existing_paths(system, len(targets), streams)
    fading = streams.complex_normal(Quantity.GAINS, exists.shape, 1.0)
    gains = (active * exists * fading).mT * np.sqrt(variances)
    return variances, gains, steering(geometry.frequencies(targets), system.antennas).mT


def _with_effects(
    truth: Truth, variances: Array, system: System, scene: Scene, streams: Streams
) -> Truth:
    """The truth with each effect that is switched on, and with it in the channels."""
    channels, active = truth.channels, truth.active
    if len(scene.unlisted):
        own = replace(streams, branch=1)
        more, gains, responses = _paths_over(system, scene.users, scene.unlisted, active, own)
        truth = replace(truth, other_positions=scene.unlisted, other_variances=more * (gains != 0))
        channels, variances = channels + gains @ responses, np.dstack([variances, more])
    if system.direct_gain_db is not None:
        direct = direct_paths(system, scene.users, streams) * active[:, None]
        truth, channels = replace(truth, direct_paths=direct), channels + direct
    if system.diffuse_db is not None:
        levels = diffuse_variances(system, variances) * active
        truth = replace(truth, diffuse_variances=levels)
        channels = channels + diffuse_paths(levels, system.antennas, streams)
    if scene.antenna_errors:
        channels = channels * scene.antenna_errors.factors[:, None]
    return replace(truth, channels=channels, antenna_errors=scene.antenna_errors)
