"""Mistakes planted on random layouts, each with the causes that would be right for it.

Run as a script, it measures the diagnosis, and writes results/causes.csv:

.venv/bin/python tests/helpers/causes.py [FRAMES]
"""

import csv
import sys
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from support import complex_normal, frame

import turbohymp_cli as hymp
from turbohymp_cli.model.capture import STATISTICS, hide_priors, tell_only
from turbohymp_cli.model.findings import SURE

NOISE = hymp.System().noise_watts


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


class Planted(NamedTuple):
    capture: hymp.Capture
    kinds: tuple
    """Of the causes that are true of it."""
    stations: tuple | None = None
    """The BSs at fault, unless it is all of them."""
    truth: hymp.Truth | None = None


def some(capture, rng, count):
    return tuple(sorted(rng.choice(capture.sizes["Q"], count, replace=False).tolist()))


def samples(change, *kinds, at=None):
    """`change(y, rng)` at so many random BSs, or else at all."""

    def plant(capture, drawn, rng):
        stations = at and some(capture, rng, at)
        chosen, received = list(stations or range(capture.sizes["Q"])), capture.received.copy()
        received[chosen] = change(received[chosen], rng)
        return Planted(replace(capture, received=received), kinds, stations)

    return plant


def field(name, change, *kinds, at=None):
    """The same for another field. None where the capture leaves that out."""

    def plant(capture, drawn, rng):
        if (value := getattr(capture, name)) is None:
            return None
        stations = at and some(capture, rng, at)
        if stations:
            value = value.copy()
            value[list(stations)] = change(value[list(stations)], rng)
        changed = value if stations else change(value, rng)
        return Planted(replace(capture, **{name: changed}), kinds, stations)

    return plant


def pilots_of(count, change, *kinds):
    """The listed pilots of so many active users are not those that they sent."""

    def plant(capture, drawn, rng):
        users, pilots = (
            rng.permutation(np.flatnonzero(drawn.truth.active))[:count],
            capture.pilots.copy(),
        )
        pilots[:, users] = change(pilots[:, users], rng)
        return Planted(replace(capture, pilots=pilots), kinds)

    return plant


def planar(capture, drawn, rng):
    half = capture.sizes["N"] // 2
    signal = capture.pilots @ drawn.truth.channels
    received = capture.received - signal + np.tile(signal[..., :half], 2)
    return Planted(replace(capture, received=received), ("repeated-rows",))


def noise_like(y, rng):
    return complex_normal(rng, *y.shape)


def times(y):
    return np.arange(y.shape[1])[:, None] / y.shape[1]


def antennas(y):
    return np.arange(y.shape[2])


def late(y, rng, delay=1):
    return np.hstack([NOISE**0.5 * noise_like(y[:, :delay], rng), y[:, :-delay]])


def moved(points, rng, metres):
    angles = rng.uniform(0, 2 * np.pi, len(points))
    return points + np.reshape(metres, (-1, 1)) * np.c_[np.cos(angles), np.sin(angles)]


def noisy_antenna(y, rng):
    return y + (3 * NOISE) ** 0.5 * noise_like(y, rng) * (antennas(y) == 2)


ORIENTATION = "array_orientation_deg"
LISTED = {
    "reversed antennas": samples(lambda y, _: y[..., ::-1], "antenna-order"),
    "reversed antennas at two BSs": samples(lambda y, _: y[..., ::-1], "antenna-order", at=2),
    "swapped I and Q at one BS": samples(lambda y, _: 1j * y.conj(), "swapped-iq", at=1),
    "one BS a sample late": samples(late, "timing", at=1),
    "all BSs two samples late": samples(lambda y, rng: late(y, rng, 2), "timing"),
    "10 dB of gain at one BS": samples(lambda y, _: y * 10**0.5, "gain", at=1),
    "three wrong pilots": pilots_of(3, lambda x, rng: x.std() * noise_like(x, rng), "wrong-pilots"),
    "a prior 15 m off": field(
        "prior_means", lambda p, rng: moved(p, rng, 15 * (np.arange(len(p)) == 0)), "priors"
    ),
    "radians": field(ORIENTATION, lambda a, _: np.radians(a), "orientation"),
    "one array turned by 20°": field(ORIENTATION, lambda a, _: a + 20, "turn", at=1),
    "conjugated pilots": field("pilots", lambda x, _: x.conj(), "conjugated-pilots"),
    "a deviation for the variance": field("noise_variance", lambda v, _: v**0.5, "noise-variance"),
    "no calibration": samples(
        lambda y, rng: y * np.exp(2j * np.pi * rng.random(y[:, :1].shape)), "calibration"
    ),
    "a planar array": planar,
}
"""The diagnosis has a cause for each."""
UNLISTED = {
    "no orientation": field(ORIENTATION, lambda a, _: 0 * a, "orientation"),
    "a noisy antenna at every BS": samples(noisy_antenna),
    "a noisy antenna at one BS": samples(noisy_antenna, at=1),
    "a BS moved by 8 m": field("base_stations", lambda p, rng: moved(p, rng, 8), "place", at=1),
    "two cables crossed": samples(lambda y, _: y[..., np.r_[0, 1, 3, 2, 4 : y.shape[2]]]),
    "an echo": samples(lambda y, _: y + 0.5 * np.roll(y, 1, axis=1)),
    "phase noise": samples(lambda y, rng: y * np.exp(0.4j * rng.normal(size=y[..., :1].shape))),
    "a gain step in mid-frame": samples(lambda y, _: y * np.where(times(y) < 0.5, 1, 2)),
    "a soft limiter": samples(lambda y, _: y / np.hypot(1, abs(y) / y.std())),
    "another spacing": field("antenna_spacing", lambda spacing, _: 0.9 * spacing, "spacing"),
    "one BS's samples in reverse": samples(lambda y, _: y[:, ::-1], at=1),
}
"""It can seldom name these, and must not mistake them for others."""
VARIED = {
    "two BSs a sample early": samples(lambda y, _: np.roll(y, -1, axis=1), "timing", at=2),
    "one BS three samples late": samples(lambda y, rng: late(y, rng, 3), "timing", at=1),
    "one BS 7 dB down": samples(lambda y, _: 0.45 * y, "gain", at=1),
    "reversed antennas at three BSs": samples(lambda y, _: y[..., ::-1], "antenna-order", at=3),
    "conjugated samples at two BSs": samples(lambda y, _: y.conj(), "swapped-iq", at=2),
    "alternating signs at one BS": samples(
        lambda y, _: y * (-1) ** antennas(y), "alternating-signs", at=1
    ),
    "two pilots reversed in time": pilots_of(2, lambda x, _: x[::-1], "wrong-pilots"),
    "all priors 10 m off": field("prior_means", lambda p, rng: moved(p, rng, 10), "priors"),
    "compass bearings": field(ORIENTATION, lambda a, _: 90 - a, "orientation"),
    "one array turned by −8°": field(ORIENTATION, lambda a, _: a - 8, "turn", at=1),
    "two BSs swapped": samples(lambda y, _: y[::-1], "station-order", at=2),
    "the BSs in feet": field("base_stations", lambda p, _: p / 0.3048, "units"),
    "a DC offset at one BS": samples(lambda y, _: y + 2 * y.std(), "dc-offset", at=1),
    "one BS uncalibrated": samples(
        lambda y, rng: y * np.exp(1j * rng.normal(size=y[:, :1].shape)), "calibration", at=1
    ),
}
"""Other sizes and places of the mistakes that have a cause."""
UNUSUAL = {
    "one BS's frame cut at the middle and swapped": samples(
        lambda y, _: np.roll(y, y.shape[1] // 2, axis=1), at=1
    ),
    "each BS's first antenna wired last": samples(lambda y, _: np.roll(y, -1, axis=2)),
    "only I at one BS": samples(lambda y, _: y.real + 0j, "missing-branch", at=1),
    "every third sample lost": samples(lambda y, _: y * (np.arange(y.shape[1]) % 3 > 0)[:, None]),
    "a fading of 40 % during the frame": samples(lambda y, _: y * (1 + 0.4 * np.sin(9 * times(y)))),
    "the arrays bent": samples(
        lambda y, _: y * np.exp(0.15j * (antennas(y) - 3.5) ** 2), "calibration"
    ),
    "one BS clipped at half its level": samples(
        lambda y, _: y / np.maximum(1, 2 * abs(y) / y.std()), "clipping", at=1
    ),
    "the whole map 15 % too large": field("base_stations", lambda p, _: 1.15 * p, "units"),
    "crosstalk from the far end of each array": samples(lambda y, _: y + 0.4j * y[..., ::-1]),
    "the pilots' phases rounded to quarter turns": field(
        "pilots", lambda x, _: abs(x) * 1j ** np.round(np.angle(x) / (np.pi / 2))
    ),
}
"""Few of these have a cause. Those that do were given it after they had been taken for others."""
HELD_OUT = {
    "one BS four samples late": samples(lambda y, rng: late(y, rng, 4), "timing", at=1),
    "two BSs 8 dB up": samples(lambda y, _: 2.5 * y, "gain", at=2),
    "the noise variance 7 dB too low": field(
        "noise_variance", lambda v, _: v / 5, "noise-variance"
    ),
    "the pilot book reversed in time": field("pilots", lambda x, _: x[::-1], "reversed-pilots"),
    "orientations counted clockwise": field(ORIENTATION, lambda a, _: -a, "orientation"),
    "the priors in yards": field("prior_means", lambda p, _: p / 0.9144, "units", "priors"),
    "a BS moved by 15 m": field("base_stations", lambda p, rng: moved(p, rng, 15), "place", at=1),
    "a soft limiter at one BS": samples(lambda y, _: y / np.hypot(1, 2 * abs(y) / y.std()), at=1),
    "Q a third of I at one BS": samples(lambda y, _: y.real + 1j * y.imag / 3, at=1),
    "one BS's second half lost": samples(lambda y, _: y * (times(y) < 0.5), at=1),
    "one BS's antennas shuffled": samples(lambda y, rng: rng.permutation(y, axis=2), at=1),
    "all arrays turned by 12°": field(ORIENTATION, lambda a, _: a + 12, "orientation"),
}
"""This set was never used to change the diagnosis, nor was the seed."""
SEED = 2031
COUNTS = (
    *("frames", "flagged", "right_unflagged", "wrong_but_doubted", "silently_wrong"),
    *("named_rightly", "only_station_named", "named_wrongly"),
)
TABLE = Path(__file__).parents[2] / "results" / "causes.csv"


def is_true(cause, planted):
    everywhere = tuple(range(planted.capture.sizes["Q"]))
    stations = planted.stations or everywhere
    if cause.kind == "one-station":
        return cause.stations == stations
    if cause.kind in (
        "calibration",
        "repeated-rows",
    ):  # It does not show at a BS that hears little.
        return cause.kind in planted.kinds and set(cause.stations) <= set(stations)
    return cause.kind in planted.kinds and (cause.stations or stations) == stations


def outcome(planted):
    """Whether the cause given is "right", only names the "station", is "wrong" or is "absent".

    Where the data fit as they are, there is "no misfit" to diagnose.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hymp.EstimateWarning)
        warnings.simplefilter("ignore", hymp.MisfitWarning)
        estimate = hymp.estimate(planted.capture)
    if not (causes := estimate.details.get("causes")):
        return "no misfit" if estimate.fit.ok else "absent", estimate
    true = {cause.kind for cause in causes if is_true(cause, planted)}
    return "wrong" if not true else "station" if true == {"one-station"} else "right", estimate


def plantings(mistakes, frames, seed, **system):
    """Each on its own layouts. Priors are given in every second frame, statistics in half."""
    for index, (name, plant) in enumerate(mistakes.items()):
        for count in range(frames):
            trial = 1000 * index + count
            drawn, rng = random_frame(trial, seed, **system), np.random.default_rng([trial, seed])
            capture = as_told(
                drawn, priors=count % 2 == 0, statistics=(count // 2 + index) % 2 == 0
            )
            if planted := plant(capture, drawn, rng):
                yield name, planted._replace(truth=drawn.truth)


def is_right(estimate, truth):
    """Each target is found within four deviations, and at most a quarter of K_a users are wrong."""
    if len(estimate.positions) != len(truth.positions):
        return False
    offsets = (estimate.positions[:, None] - truth.positions)[..., None]
    squares = (offsets.mT @ np.linalg.solve(estimate.position_covariances[:, None], offsets))[
        ..., 0, 0
    ]
    wrong_users = np.sum(estimate.active != truth.active)
    return (
        squares[linear_sum_assignment(squares)].max() < 16 and wrong_users <= truth.active.sum() / 4
    )


def counts_of(planted):
    """Those of `COUNTS` to which this frame adds one. To say that no user is heard is a flag."""
    result, estimate = outcome(planted)
    if estimate.fit.ok and "no-users" not in estimate.fit.kinds():
        if is_right(estimate, planted.truth):
            return ["frames", "right_unflagged"]
        doubted = estimate.confidence is not None and estimate.confidence < SURE
        return ["frames", "wrong_but_doubted" if doubted else "silently_wrong"]
    named = {
        "right": ["named_rightly"],
        "station": ["only_station_named"],
        "wrong": ["named_wrongly"],
    }
    return ["frames", "flagged", *named.get(result, [])]


def main(frames):
    rows = []
    for group, mistakes in {"varied": VARIED, "unusual": UNUSUAL, "held out": HELD_OUT}.items():
        counts = {name: Counter() for name in mistakes}
        for name, planted in plantings(mistakes, frames, SEED):
            counts[name].update(counts_of(planted))
        rows += [[group, name, *(count[each] for each in COUNTS)] for name, count in counts.items()]
        print(f"{group:10}", dict(sum(counts.values(), Counter())), flush=True)
    with TABLE.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([["group", "mistake", *COUNTS], *rows])


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 12)
