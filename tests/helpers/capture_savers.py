"""Captures as other programs save them."""

from pathlib import Path

import h5py
import numpy as np
from scipy.io import savemat
from support import tiny_frame

import turbohymp_cli as hymp
from turbohymp_cli.model.capture import REQUIRED_AXES

FRAME = tiny_frame()
ARRAYS = {name: getattr(FRAME.capture, name) for name in REQUIRED_AXES}
COUNTS = np.rint(1e8 * ARRAYS["received"])
I, Q = COUNTS.real.astype("i2"), COUNTS.imag.astype("i2")
REST = {name: value for name, value in ARRAYS.items() if name != "received"}


def save_h5(path, arrays, **options):
    def fill(group, entries):
        for name, value in entries.items():
            if isinstance(value, dict):
                fill(group.create_group(name), value)
            else:
                group[name] = value

    with h5py.File(path, "w", **options) as file:
        fill(file, arrays)


def save_npz(path, arrays):
    flat = {name: value for name, value in arrays.items() if not isinstance(value, dict)}
    for name in arrays.keys() - flat.keys():
        flat |= {f"{name}/{key}": value for key, value in arrays[name].items()}
    with open(path, "wb") as file:
        np.savez(file, **flat)


def octave(name, value):
    if isinstance(value, dict):
        fields = "".join(octave(*item) for item in value.items())
        head = f"# name: {name}\n# type: scalar struct\n# ndims: 2\n 1 1\n"
        return f"{head}# length: {len(value)}\n{fields}"
    array = np.atleast_2d(value).astype(complex)
    head = f"# name: {name}\n# type: complex matrix\n# ndims: {array.ndim}\n"
    kind = head if np.iscomplexobj(value) else head.replace("complex ", "")
    words = [
        f"({v.real!r},{v.imag!r})" if kind == head else v.real for v in array.ravel("F").tolist()
    ]
    return kind + "\n".join(map(str, [*array.shape, *words])) + "\n\n"


def save_octave(path, arrays):
    Path(path).write_text("".join(octave(*item) for item in arrays.items()))


SAVERS = [save_npz, save_h5, savemat, save_octave]


def found_two(capture: hymp.Capture) -> hymp.Estimate:
    positions = FRAME.truth.positions[::-1] + np.array([0.3, 0.4])
    return answer(
        positions[:1], other_positions=np.vstack([positions[1:], [1, 1]]), existence=[0.75]
    )


def found_none(capture: hymp.Capture) -> hymp.Estimate:
    return answer(np.zeros((0, 2)))


def answer(positions, **more):
    truth = FRAME.truth
    scores = {"activity_scores": 1.0 * truth.active, "active": truth.active}
    return hymp.Estimate(positions=positions, channels=truth.channels, **scores, **more)
