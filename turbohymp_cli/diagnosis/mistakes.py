"""The usual mistakes in a capture, each as the change that would undo it."""

from collections.abc import Callable, Iterator
from itertools import combinations, permutations
from typing import Any, NamedTuple

import numpy as np

from turbohymp_cli.fit import wording
from turbohymp_cli.inference.problem import noise_from_eigenvalues, signal_ranks
from turbohymp_cli.model.arrays import Array, adjoint, power
from turbohymp_cli.model.capture import Capture
from turbohymp_cli.model.capture_checks import axis_names

_MOST_SINGLE_STATIONS = 8


class Mistake(NamedTuple):
    """One guess at what went wrong."""

    advice: str
    """What went wrong and what to change, to follow "The data fit if"."""
    fields: dict[str, Any]
    """The capture's fields with the mistake undone."""


def mistakes(capture: Capture, singly: bool = True) -> Iterator[Mistake]:
    """Those that concern the whole capture first, then, if `singly`, those of one BS."""
    everywhere = np.ones(capture.sizes["Q"], bool)
    yield from _of_samples(capture, everywhere)
    yield from _of_offsets(capture)
    yield from _of_axes(capture)
    yield from _of_geometry(capture)
    yield from _of_pilots(capture)
    yield from _of_statistics(capture)
    if singly and 1 < len(everywhere) <= _MOST_SINGLE_STATIONS:
        for one in np.eye(len(everywhere), dtype=bool):
            yield from _of_samples(capture, one)
        yield from _of_station_order(capture)


def _of_samples(capture: Capture, stations: Array) -> Iterator[Mistake]:
    signs, where = (-1) ** np.arange(capture.sizes["N"]), wording.stations(stations)
    changes: list[tuple[str, Callable[[Array], Array]]] = [
        (
            f"the antenna order is reversed at {where}. That is the other sign of the array "
            "phase: reverse the last axis of received, or turn array_orientation_deg by 180",
            lambda y: y[..., ::-1],
        ),
        (
            f"I and Q are swapped at {where}, or the samples conjugated, as by an inverted "
            "spectrum: take the complex conjugate of received",
            lambda y: y.conj(),
        ),
        (
            f"every second antenna at {where} has its sign inverted: multiply it by −1",
            lambda y: y * signs,
        ),
    ]
    for advice, change in changes:
        received = np.where(stations[:, None, None], change(capture.received), capture.received)
        yield Mistake(advice, {"received": received})


def _of_offsets(capture: Capture) -> Iterator[Mistake]:
    """The samples' mean holds the pilots' too, so taking it off them alone makes false users."""
    received, pilots = capture.received, capture.pilots
    mean = received.mean(axis=1, keepdims=True)
    offset = capture.sizes["L"] * power(mean).mean(axis=(1, 2)) > 5 * power(received).mean((1, 2))
    if offset.any():
        yield Mistake(
            f"a constant (DC) offset is taken off {wording.stations(offset)}: subtract the mean "
            "over time from every antenna's samples, and from every pilot",
            {"received": received - mean, "pilots": pilots - pilots.mean(axis=0)},
        )


def _of_axes(capture: Capture) -> Iterator[Mistake]:
    received = capture.received
    for order in list(permutations(range(3)))[1:]:
        if received.transpose(order).shape == received.shape:
            advice = (
                f"the axes of received are ({', '.join(axis_names(order))}), not (Q, L, N): "
                f"use received.transpose{order}"
            )
            yield Mistake(advice, {"received": received.transpose(order)})
    stations, length, antennas = received.shape
    yield Mistake(
        "the axes of received were reshaped from (Q, N, L) instead of transposed: transpose them",
        {"received": received.reshape(stations, antennas, length).mT},
    )
    if length == capture.sizes["K"]:
        yield Mistake("the axes of pilots are (K, L): transpose it", {"pilots": capture.pilots.T})


def _of_geometry(capture: Capture) -> Iterator[Mistake]:
    angles = np.asarray(capture.array_orientation_deg)
    turns = {
        "is in radians: convert it to degrees": np.degrees(angles),
        "counts clockwise: change its sign": -angles,
        "gives the array's axis instead of its broadside: subtract 90": angles - 90,
        "is off by a quarter turn: add 90": angles + 90,
        "is a compass bearing: take 90 less it": 90 - angles,
    }
    for advice, turned in turns.items():
        if not np.allclose(turned, angles):
            yield Mistake(f"array_orientation_deg {advice}", {"array_orientation_deg": turned})
    if capture.antenna_spacing != 0.5:
        advice = "antenna_spacing is 0.5: it counts in wavelengths, not in metres"
        yield Mistake(advice, {"antenna_spacing": 0.5})
    stations = capture.base_stations
    yield Mistake("x and y of base_stations are swapped", {"base_stations": stations[:, ::-1]})
    if not capture.sizes["M"]:
        return
    means, covariances = capture.prior_means, capture.prior_covariances
    swapped = {"prior_means": means[:, ::-1], "prior_covariances": covariances[:, ::-1, ::-1]}
    yield Mistake("x and y of prior_means are swapped", swapped)
    yield Mistake(
        "x and y are swapped in all positions", swapped | {"base_stations": stations[:, ::-1]}
    )
    for unit, metres in {"feet": 0.3048, "kilometres": 1e3, "centimetres": 1e-2}.items():
        advice = f"is in {unit} and the rest in metres: convert its units"
        yield Mistake(f"base_stations {advice}", {"base_stations": stations * metres})
        yield Mistake(f"prior_means {advice}", {"prior_means": means * metres})
    if np.abs(stations).max() <= 180 and np.ptp(stations, axis=0).max() < 1:
        for order, names in (
            ([0, 1], "longitude and latitude"),
            ([1, 0], "latitude and longitude"),
        ):
            metres = 111_200 * np.array([np.cos(np.radians(stations[0, order[1]])), 1])
            chart = np.eye(2)[:, order] * metres
            yield Mistake(
                f"the positions are {names} in degrees: convert them to metres east and north",
                {
                    "base_stations": (stations - stations[0]) @ chart,
                    "prior_means": (means - stations[0]) @ chart,
                    "prior_covariances": chart.T @ covariances @ chart,
                    "area": None,
                },
            )


def _of_pilots(capture: Capture) -> Iterator[Mistake]:
    pilots = capture.pilots
    advice = (
        "pilots is conjugated: take its complex conjugate. Swapped I and Q together with a "
        "reversed antenna order look the same"
    )
    yield Mistake(advice, {"pilots": pilots.conj()})
    yield Mistake("pilots is reversed in time: flip its first axis", {"pilots": pilots[::-1]})
    for delay in (1, -1, 2, -2):
        advice = (
            f"the samples are {abs(delay)} {'late' if delay > 0 else 'early'} against the pilots: "
            "mend the timing of the frame"
        )
        shifted = np.roll(pilots, delay, axis=0)
        kept = slice(max(delay, 0), len(pilots) + min(delay, 0))
        if len(pilots) > 8:
            yield Mistake(advice, {"pilots": shifted[kept], "received": capture.received[:, kept]})


def _of_statistics(capture: Capture) -> Iterator[Mistake]:
    stated, variances = capture.noise_variance, capture.path_variances
    if stated is not None:
        length = capture.sizes["L"]
        covariance = adjoint(capture.received) @ capture.received / length
        shown = noise_from_eigenvalues(covariance, length, signal_ranks(covariance, length))
        ratios, values = shown / stated, wording.span(shown)
        if not _near(ratios, 1):
            advice = (
                f"the noise variance is the {values} that they show, not {wording.span(stated)}"
            )
            if _near(shown, np.square(stated)):
                advice += ". noise_variance looks like a standard deviation: square it"
            elif _near(ratios, 2):
                advice += ". noise_variance counts both I and Q: double it"
            else:
                advice += ": mend the units of noise_variance, or leave it out"
            yield Mistake(advice, {"noise_variance": None})
            yield Mistake(
                f"the noise variance is the {values} that they show, and the path variances grow "
                f"alike, {wording.span(ratios)} times. received is in other units than the "
                "statistics, such as ADC counts: rescale it, or leave the statistics out",
                dict.fromkeys(("noise_variance", "path_variances", "reference_gain_db")),
            )
    if variances is not None or capture.reference_gain_db is not None:
        yield Mistake(
            "the path variances are learned: the stated ones, or the power of pilots, have the "
            "wrong units or order. Mend them, or leave them out",
            dict.fromkeys(("path_variances", "reference_gain_db")),
        )
    if capture.activity_probability is not None:
        advice = "activity_probability is learned: mend it, or leave it out"
        yield Mistake(advice, {"activity_probability": None})


def _of_station_order(capture: Capture) -> Iterator[Mistake]:
    count = capture.sizes["Q"]
    for pair in map(list, combinations(range(count), 2)):
        order = np.arange(count)
        order[pair] = pair[::-1]
        advice = (
            f"the samples of {wording.stations(order != np.arange(count))} are swapped: "
            "give received and base_stations the same order"
        )
        yield Mistake(advice, {"received": capture.received[order]})
    advice = "the BSs of received are in reverse order: give it the order of base_stations"
    yield Mistake(advice, {"received": capture.received[::-1]})


def _near(values: Array, wanted: Array | float) -> bool:
    return bool(np.all(np.abs(np.log(values / wanted)) < 0.3))
