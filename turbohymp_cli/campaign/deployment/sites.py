"""Where the BSs may stand: anywhere on the area's edge, on given sites, or where they are."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from turbohymp_cli.campaign.deployment.limit import Layout, Station
from turbohymp_cli.errors import InputError, warn_of_input
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.geometry import REFERENCE_DISTANCE, bearings_deg
from turbohymp_cli.model.placement import distance_to_nearest
from turbohymp_cli.model.system import System

_EDGE_POINTS = 2000
"""The edge is this many points: one every 0.2 m in the paper's area."""


@dataclass(frozen=True, eq=False)
class Sites:
    """The places that a BS may take, in metres."""

    places: Array
    """(P, 2). Those of the edge are in order along it."""
    is_edge: bool = False
    are_taken: bool = False
    """Whether BS q has to stay at place q."""

    def spread(self, count: int) -> Array:
        """The places that a first search tries: `count` of the edge, or all given ones."""
        if not self.is_edge or len(self.places) <= count:
            return self.places
        return self.places[np.arange(count) * len(self.places) // count]

    def slide(self, station: Station, share: float) -> Station:
        """The BS, moved by this share of the edge. On a given site it stays."""
        if not self.is_edge:
            return station
        start = int(np.linalg.norm(self.places - station[:2], axis=1).argmin())
        x, y = self.places[(start + round(share * len(self.places))) % len(self.places)].tolist()
        return station._replace(x=x, y=y)

    def hold(self, layout: Layout) -> bool:
        """Whether all BSs of a layout stand on these sites, to within the edge's spacing."""
        places = np.array(layout)[:, :2]
        if self.are_taken:
            return np.array_equal(places, self.places)
        return bool(distance_to_nearest(places, self.places).max() <= self._spacing)

    def count_shared(self, layout: Layout) -> int:
        """The pairs of movable BSs on one site, or within five points of the edge."""
        places = np.array(layout)[:, :2]
        return int(np.triu(self._are_shared(places, places), 1).sum())

    def count_shared_with(self, layout: Layout, places: Array) -> Array:
        """The same (C,) if one more BS stands at each of these places (C, 2)."""
        added = self._are_shared(places, np.array(layout)[:, :2]).sum(axis=1)
        return self.count_shared(layout) + added

    def _are_shared(self, places: Array, others: Array) -> Array:
        return (cdist(places, others) <= 5 * self._spacing) & (not self.are_taken)

    @cached_property
    def _spacing(self) -> float:
        steps = np.linalg.norm(np.diff(self.places, axis=0), axis=1)
        return float(np.median(steps)) if self.is_edge else 0.0


def sites_on_edge(system: System, count: int, clearance: float) -> Sites:
    """For `count` BSs that stay `clearance` metres from the targets' means."""
    places = walk_edge(system, _EDGE_POINTS)
    places = places[_are_clear(places, system, clearance)]
    if len(places) < 10 * count:
        raise InputError(
            f"too little of the area's edge is {clearance:g} m from every target's mean to hold "
            f"{count} BSs; lower the clearance, or give sites"
        )
    return Sites(places, is_edge=True)


def given_sites(given: object, system: System, count: int, clearance: float) -> Sites:
    """Those of the user's sites that are `clearance` metres from the targets' means."""
    try:
        places = np.array(given, float)
    except (TypeError, ValueError):
        places = np.zeros(0)
    if places.ndim != 2 or places.shape[1] != 2 or not (abs(places) <= 1e9).all():
        raise InputError("sites: expected a list of [x, y] in metres")
    places = np.unique(places, axis=0)
    clear = _are_clear(places, system, clearance)
    too_near = f"{(~clear).sum()} of the sites, within {clearance:g} m of a target's mean"
    if clear.sum() < count:
        cause = "" if clear.all() else f", and the clearance rules out {too_near}"
        raise InputError(
            f"{count} BSs need as many different sites; {len(places)} are given{cause}. "
            "Give more sites, or ask for fewer stations"
        )
    if not clear.all():
        warn_of_input(f"the clearance rules out {too_near}")
    return Sites(places[clear])


def ring_of(system: System, rises: list[float]) -> list[Station]:
    """BSs spaced evenly along the edge from the middle of its left side, facing the centre."""
    places = walk_edge(system, len(rises))
    angles = bearings_deg(places, np.mean(system.area, axis=0))
    return [Station(*row) for row in np.column_stack([places, angles, rises]).tolist()]


def walk_edge(system: System, count: int) -> Array:
    """Evenly spaced places (count, 2) on the area's edge, rounded to few digits along it."""
    (left, bottom), (right, top) = system.area
    middle = (left, (bottom + top) / 2)
    corners = np.array([middle, (left, bottom), (right, bottom), (right, top), (left, top), middle])
    walked = np.r_[0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum()]
    wanted = np.arange(count) * walked[-1] / count
    places = np.column_stack([np.interp(wanted, walked, axis) for axis in corners.T])
    rounded = places.round(int(np.ceil(-np.log10(walked[-1] / _EDGE_POINTS))) + 1)
    return np.where(np.isin(places, system.area), places, rounded.clip(*np.array(system.area)))


def _are_clear(places: Array, system: System, clearance: float) -> Array:
    """Random means keep clear of the BSs by themselves."""
    means = () if system.target_means == "random" else system.target_means[: system.targets]
    nearest = distance_to_nearest(places, np.reshape(means, (-1, 2)))
    return nearest >= max(clearance, REFERENCE_DISTANCE)
