"""The claims of the paper's numerical results. Each is a set of gains in dB, and their range."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, product
from math import inf
from typing import Any

import numpy as np

from turbohymp_cli._compat.claims.evidence import Sample, SceneResults, decibels
from turbohymp_cli.model.system import System
from turbohymp_cli.simulation.metrics.intervals import Interval, summarise

Point = dict[str, Any]
Figures = Iterator[tuple[str, Interval]]
"""Gains, each with a few words that tell it from the claim's others."""

SERIES = {"Turbo": "turbo-hymp", "I": "amp-music", "II": "music-amp", "III": "music-gamp"}
SERIES |= {"IV": "valse-gamp", "V": "sbl", "the limit": "marginal-crb|decoupled-crb"}
SERIES |= {"Turbo, paper's start": "Turbo-HyMP (paper's start, sped up)"}
_ITERATED, _PREDICTED = SERIES["Turbo, paper's start"], "State evolution (paper's start, sped up)"
"""The series whose convergence is judged, and its state evolution."""
PAPERS_START = "Paper's start"
VARIANTS = {PAPERS_START: "Turbo, paper's start", "ML start": "Turbo"}
"""The two variants of Turbo-HyMP that are judged, with their keys in SERIES."""
METRICS = {"RMSE": "rmse", "NMSE": "nmse", "`p_error`": "p_error", "median": "error_median"}
POINTS: dict[str, Point] = {
    **{f"{power} dBm": {"power_dbm": power} for power in (0, 10, 20, 30)},
    **{f"N = {count}": {"antennas": count} for count in (4, 8, 16, 32)},
    **{f"L = {length}": {"pilot_length": length} for length in (100, 200, 300)},
    **{f"M = {count}": {"targets": count} for count in (1, 3, 6)},
    **{f"ξ1 = {share}": {"xi1": share, "xi2": 0.92} for share in (0.2, 1)},
    "the first": {"path_probability": 1},
    "the second": {
        "path_probability": 1,
        "base_stations": [[0, 70], [100, 30], [30, 0], [70, 100]],
    },
}
POWERS = ["0 dBm", "10 dBm", "20 dBm", "30 dBm"]
ANTENNAS = ["N = 4", "N = 8", "N = 32"]
LENGTHS = ["L = 100", "L = 200", "L = 300"]
TARGETS = ["M = 1", "M = 3", "M = 6"]
CONVERGENCE = ["10 dBm", "20 dBm", "N = 16"]
GRIDDED, BOTH = ["I", "II", "III", "V"], ["RMSE", "NMSE"]
BENCHMARKS, ADCE = [*GRIDDED, "IV"], ["`p_error`", "NMSE"]


@dataclass(frozen=True)
class Claim:
    """It holds if all its gains lie between `low` and `high`, in dB."""

    words: str
    measure: str
    figures: Callable[[SceneResults], Figures]
    low: float = 0
    high: float = inf
    judges: str = "Benchmarks"
    """The variant of Turbo-HyMP that the verdict is on, or else what it is on."""
    converges: bool = False
    """Whether it also fails where the iterations come to rest away from the truth."""


def _named(*parts: tuple[str, Iterable[str]]) -> str:
    """Those of the words that were chosen from several."""
    return ", ".join(word for word, choices in parts if len(list(choices)) > 1)


def lead(
    metrics: list[str], better: str, others: list[str], points: list[str]
) -> Callable[[SceneResults], Figures]:
    """The gain of one series over each of the others, at each point."""

    def figures(scene: SceneResults) -> Figures:
        for metric, other, point in product(metrics, others, points):
            gain = scene.gain(METRICS[metric], SERIES[better], SERIES[other], **POINTS[point])
            yield _named((metric, metrics), (other, others), (point, points)), gain

    return figures


def falls(
    metrics: list[str], names: list[str], points: list[str]
) -> Callable[[SceneResults], Figures]:
    """At each step along the points."""

    def figures(scene: SceneResults) -> Figures:
        for metric, name, (start, end) in product(metrics, names, pairwise(points)):
            gain = scene.change(METRICS[metric], SERIES[name], POINTS[start], POINTS[end])
            yield _named((metric, metrics), (name, names), (f"to {end}", points[1:])), gain

    return figures


def _after(scene: SceneResults, name: str, metric: str, iteration: int, point: str) -> Sample:
    return scene.sample(name, metric, iteration, **POINTS[point])


def left_after(name: str, metric: str, early: int, late: int) -> Callable[[SceneResults], Figures]:
    """What a series still gains between two iterations."""

    def figures(scene: SceneResults) -> Figures:
        for point in CONVERGENCE:
            first, last = (_after(scene, name, metric, count, point) for count in (early, late))
            yield point, decibels([first], [last])

    return figures


def _faster(scene: SceneResults) -> Figures:
    early, late = (
        {p: _after(scene, _ITERATED, "rmse", i, p) for p in CONVERGENCE} for i in (5, 30)
    )
    for point in CONVERGENCE[1:]:
        yield point, decibels([early["10 dBm"], late[point]], [late["10 dBm"], early[point]])


def _predicted(scene: SceneResults) -> Figures:
    for point in CONVERGENCE:
        found, told = (_after(scene, n, "mse_b", 30, point) for n in (_ITERATED, _PREDICTED))
        yield point, decibels([found], [told])


def measure_rest(scene: SceneResults) -> tuple[str, Interval, float]:
    """Where the last iteration has the largest RMSE: the point, that RMSE, and the priors' own."""
    errors = {
        point: summarise("rmse", _after(scene, _ITERATED, "rmse", 30, point).values)
        for point in CONVERGENCE
    }
    point = max(errors, key=lambda point: errors[point].value)
    covariances = np.array(System(**scene.keys).target_covariance).reshape(-1, 2, 2)
    return point, errors[point], float(np.sqrt(np.trace(covariances.mean(axis=0))))


def _detection_gains_most(turbo: str) -> Callable[[SceneResults], Figures]:
    def figures(scene: SceneResults) -> Figures:
        def at(metric: str, share: float) -> Sample:
            return scene.sample(SERIES[turbo], metric, **POINTS[f"ξ1 = {share}"])

        for word in BOTH:
            above = [at("p_error", 0.2), at(METRICS[word], 1)]
            yield word, decibels(above, [at("p_error", 1), at(METRICS[word], 0.2)])

    return figures


def _lead_grows(metrics: list[str], turbo: str) -> Callable[[SceneResults], Figures]:
    def figures(scene: SceneResults) -> Figures:
        for word, other in product(metrics, BENCHMARKS):
            few, many = (
                [
                    scene.sample(SERIES[name], METRICS[word], targets=count)
                    for name in (turbo, other)
                ]
                for count in (1, 6)
            )
            name = _named((word, metrics), (other, BENCHMARKS))
            yield name, decibels([few[0], many[1]], [few[1], many[0]])

    return figures


def _of_both(
    words: str,
    measure: str,
    figures: Callable[[str], Callable[[SceneResults], Figures]],
    low: float = 0,
) -> list[Claim]:
    """A claim on Turbo-HyMP, once for each variant."""
    return [Claim(words, measure, figures(key), low, judges=name) for name, key in VARIANTS.items()]


# fmt: off
_ON_CONVERGENCE = [
    Claim("The RMSE converges within about 20 iterations", "Iteration 30 over 20",
          left_after(_ITERATED, "rmse", 20, 30), -0.5, 0.5, converges=True),
    Claim("The NMSE converges in about 5", "Iteration 30 over 5",
          left_after(_ITERATED, "nmse", 5, 30), -0.5, 0.5, converges=True),
    Claim("Convergence is slightly faster at larger N and P",
          "How much less the RMSE has left to gain after 5 iterations", _faster, converges=True),
    Claim("The SE converges within 5", "Iteration 10 over 5",
          left_after(_PREDICTED, "mse_b", 5, 10), -0.5, 0.5),
    Claim("The SE predicts the MSE of B accurately", "The SE over the MSE", _predicted, -1, 1),
]
CLAIMS = [
    *(replace(claim, judges=PAPERS_START) for claim in _ON_CONVERGENCE),
    *_of_both("More power improves the estimates", "Each step",
              lambda turbo: falls(BOTH, [turbo], POWERS)),
    Claim("Over P, I and II localize alike", "I over II",
          lead(["RMSE"], "I", ["II"], POWERS), -2, 2),
    Claim("In ADCE, I beats II at small P", "NMSE at 0 dBm",
          lead(["NMSE"], "I", ["II"], ["0 dBm"])),
    Claim("II beats I at large P", "NMSE at 30 dBm", lead(["NMSE"], "II", ["I"], ["30 dBm"])),
    *_of_both("Over P, Turbo localizes better than I to III and V", "RMSE",
              lambda turbo: lead(["RMSE"], turbo, GRIDDED, POWERS)),
    *_of_both("… and than IV", "RMSE", lambda turbo: lead(["RMSE"], turbo, ["IV"], POWERS)),
    *_of_both("Over P, Turbo's ADCE beats all five", "NMSE",
              lambda turbo: lead(["NMSE"], turbo, BENCHMARKS, POWERS)),
    *_of_both("Over P, V is inferior to Turbo", "Turbo over V",
              lambda turbo: lead(BOTH, turbo, ["V"], POWERS)),
    Claim("Over N, I localizes better than II", "RMSE", lead(["RMSE"], "I", ["II"], ANTENNAS)),
    Claim("In ADCE, I beats II at small N", "NMSE at N = 4",
          lead(["NMSE"], "I", ["II"], ["N = 4"])),
    Claim("II beats I at large N", "NMSE at N = 32", lead(["NMSE"], "II", ["I"], ["N = 32"])),
    Claim("Over N, III beats II in ADCE", "NMSE", lead(["NMSE"], "III", ["II"], ANTENNAS)),
    Claim("Over N, IV beats III", "IV over III", lead(BOTH, "IV", ["III"], ANTENNAS)),
    *_of_both("At the defaults, Turbo localizes about 6 dB better than I to III and V", "Median",
              lambda turbo: lead(["median"], turbo, GRIDDED, ["10 dBm"]), 5),
    *_of_both("… and over N and L", "Median",
              lambda turbo: lead(["median"], turbo, GRIDDED, ANTENNAS + LENGTHS[::2]), 5),
    *_of_both("… and counting their outliers", "RMSE",
              lambda turbo: lead(["RMSE"], turbo, GRIDDED, ANTENNAS + LENGTHS[::2]), 5),
    *_of_both("… and than IV", "RMSE",
              lambda turbo: lead(["RMSE"], turbo, ["IV"], ANTENNAS + LENGTHS[::2]), 5),
    Claim("… which some estimator could", "The limit over IV",
          lead(["RMSE"], "the limit", ["IV"], ANTENNAS + LENGTHS[::2]), 5, judges="The limit"),
    *_of_both("Over L, Turbo's ADCE is about 1.5 dB better than that of I to III and V", "NMSE",
              lambda turbo: lead(["NMSE"], turbo, GRIDDED, LENGTHS), 1),
    *_of_both("… and than that of IV", "NMSE",
              lambda turbo: lead(["NMSE"], turbo, ["IV"], LENGTHS), 1),
    *_of_both("Longer pilots improve the estimates", "L = 300 over 100",
              lambda turbo: falls(["RMSE", *ADCE], [turbo], LENGTHS[::2])),
    *_of_both("A larger ξ1 helps detection more than the rest",
              "From 0.2 to 1, the gain in `p_error` less the other's", _detection_gains_most),
    *_of_both("Localization deteriorates with M", "RMSE, M = 1 over 6",
              lambda turbo: falls(["RMSE"], [turbo], ["M = 6", "M = 1"])),
    *_of_both("ADCE first improves with M", "M = 3 over 1",
              lambda turbo: falls(ADCE, [turbo], TARGETS[:2])),
    Claim("ADCE first improves with M", "M = 3 over 1", falls(ADCE, BENCHMARKS, TARGETS[:2])),
    *_of_both("… and then deteriorates", "M = 3 over 6",
              lambda turbo: falls(ADCE, [turbo], ["M = 6", "M = 3"])),
    Claim("… and then deteriorates", "M = 3 over 6", falls(ADCE, BENCHMARKS, ["M = 6", "M = 3"])),
    *_of_both("Turbo's lead is largest at large M", "RMSE, the lead at M = 6 less that at 1",
              lambda turbo: _lead_grows(["RMSE"], turbo)),
    *_of_both("… in ADCE too", "The same", lambda turbo: _lead_grows(ADCE, turbo)),
    *_of_both("The first deployment is the better one", "The first over the second, at 10 dBm",
              lambda turbo: falls(BOTH, [turbo], ["the second", "the first"])),
]
# fmt: on
