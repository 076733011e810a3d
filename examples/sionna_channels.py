"""Traces one layout with Sionna RT and writes a channel file (docs/reference/channel-files.md).

pip install sionna-rt
python sionna_channels.py traced/0.npz --seed 0 --users 100
python sionna_channels.py moving/0.npz --paths --speed 10 --carrier 28e9
"""

import argparse
from pathlib import Path

import numpy as np
from sionna.rt import PathSolver, PlanarArray, Receiver, Transmitter, load_scene
from sionna.rt.rcs import ConstantRCSSensingTarget, RCSSolver

STATIONS = np.array([[0, 50], [100, 50], [50, 0], [50, 100]], float)
MEANS = np.array([[35, 15], [20, 50], [65, 85]], float)
STATION_HEIGHT, TARGET_HEIGHT, USER_HEIGHT = 10.0, 1.0, 1.5

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("output", type=Path)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--users", type=int, default=100)
parser.add_argument("--direct", action="store_true", help="add the lines of sight")
parser.add_argument("--scene", help="a Mitsuba file with walls and a ground; default: free space")
parser.add_argument("--bounces", type=int, default=2, help="the most off the scene in one path")
parser.add_argument("--paths", action="store_true", help="keep each path's delay and Doppler shift")
parser.add_argument("--speed", type=float, default=0, help="the targets' m/s, a deviation per axis")
parser.add_argument("--carrier", type=float, default=3.5e9, help="hertz")
arguments = parser.parse_args()
if arguments.speed and not arguments.paths:
    parser.error("--speed needs --paths")

generator = np.random.default_rng(arguments.seed)
targets = MEANS + generator.standard_normal(MEANS.shape)
users = generator.uniform(0, 100, (arguments.users, 2))
velocities = arguments.speed * generator.standard_normal(MEANS.shape)

scene = load_scene(arguments.scene)
bounces = arguments.bounces if arguments.scene else 0
scene.frequency = arguments.carrier
# One row lies along y, half a wavelength apart: hymp's array at an orientation of 0.
scene.rx_array = PlanarArray(num_rows=1, num_cols=8, pattern="iso", polarization="V")
scene.tx_array = PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
for q, place in enumerate(STATIONS.tolist()):
    scene.add(Receiver(f"bs{q}", position=[*place, STATION_HEIGHT]))
for k, place in enumerate(users.tolist()):
    scene.add(Transmitter(f"user{k}", position=[*place, USER_HEIGHT]))
for m, place in enumerate(targets.tolist()):
    target = ConstantRCSSensingTarget(f"target{m}", sigma=1.0, position=[*place, TARGET_HEIGHT])
    scene.add(target)
    if arguments.speed:
        target.velocity = [*velocities[m].tolist(), 0.0]


def narrow_band(paths):
    """(Q, K, N). A response is (BS, antenna, user, user's antenna, path, time)."""
    return paths.cir(normalize_delays=False, out_type="numpy")[0].sum(axis=(3, 4, 5)).swapaxes(1, 2)


def single_paths(paths):
    """The gains (Q, K, P, N), and the delays and Doppler shifts (Q, K, P)."""
    gains, delays = paths.cir(normalize_delays=False, out_type="numpy")
    return gains[:, :, :, 0, :, 0].transpose(0, 2, 3, 1), delays, paths.doppler.numpy()


# This solver counts the target as one step of the depth, so a depth of 1 meets no wall.
solve = RCSSolver()
traced = [solve(scene, max_depth=1 + bounces, samples_per_sp=10_000, buffer_size_per_sp=100_000)]
measured = {}
if arguments.direct or bounces:  # The paths that touch no target.
    traced.append(PathSolver()(scene, max_depth=bounces, los=arguments.direct))
    if bounces:
        measured["background"] = narrow_band(traced[1])  # Among walls, hymp needs to know them.
if arguments.paths:
    parts = zip(("gains", "delays", "dopplers"), *map(single_paths, traced), strict=True)
    measured |= {name: np.concatenate(arrays, axis=2) for name, *arrays in parts}
else:
    measured["channels"] = sum(map(narrow_band, traced))
if arguments.speed:
    measured |= {"carrier_hz": arguments.carrier, "velocity_deviation": arguments.speed}
    measured["true_velocities"] = velocities

arguments.output.parent.mkdir(parents=True, exist_ok=True)
np.savez(
    arguments.output,
    base_stations=STATIONS,
    true_positions=targets,
    prior_means=MEANS,
    prior_covariances=np.eye(2),
    user_positions=users,
    station_heights=STATION_HEIGHT,
    target_height=TARGET_HEIGHT,
    user_height=USER_HEIGHT,
    area=[[0, 0], [100, 100]],
    **measured,
)
