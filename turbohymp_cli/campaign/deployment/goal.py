"""What a plan minimises, and on how many draws."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from turbohymp_cli.campaign.deployment.area_map import grid_of
from turbohymp_cli.campaign.deployment.draws import (
    Purpose,
    Scenes,
    draw,
    place_lone_target,
    place_targets,
    with_one_target,
)
from turbohymp_cli.campaign.deployment.limit import Layout, layout_errors
from turbohymp_cli.campaign.deployment.mirrors import has_look_alike
from turbohymp_cli.campaign.deployment.setting import Setting
from turbohymp_cli.campaign.deployment.with_effects import alone_at, frame_errors, system_with
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.placement import CLEARANCE
from turbohymp_cli.model.system import System

_DRAWS_OF_FIXED = {Purpose.SCREEN: 32, Purpose.REFINE: 128, Purpose.JUDGE: 1000}
_DRAWS_OF_RANDOM = {Purpose.SCREEN: 200, Purpose.REFINE: 500, Purpose.JUDGE: 2000}
"""Random targets need more: the rare draws in which two share a beam make much of the mean."""
_DRAWS_AT_EACH_PLACE = {Purpose.SCREEN: 12, Purpose.REFINE: 32, Purpose.JUDGE: 400}
_FRAMES = {Purpose.REFINE: 30, Purpose.JUDGE: 150}
_FRAMES_AT_EACH_PLACE = {Purpose.REFINE: 1, Purpose.JUDGE: 6}
"""Under effects, each draw is a whole simulated frame."""
_PLACES_A_SIDE = 11
_TOLERATED = 0.05
"""The share of the area that may have look-alikes. With few BSs, some curve of places has them."""


class Limit(NamedTuple):
    """A limit on the RMSE with its 95 % interval, in metres."""

    value: float
    ci_low: float
    ci_high: float


@dataclass(frozen=True)
class Goal:
    """The mean squared limit over the targets, or that of the `worst` target.

    Where the targets are random, the worst is that of a single one over a grid of places.
    """

    setting: Setting
    worst: bool

    @property
    def is_random(self) -> bool:
        return self.setting.system.target_means == "random"

    @property
    def description(self) -> str:
        if not self.worst:
            return "over the random targets" if self.is_random else "over the targets"
        return (
            "at the worst place, for a single target" if self.is_random else "of the worst target"
        )

    @cached_property
    def places(self) -> Array:
        """The targets' means, or a grid over where random ones can be; (P, 2)."""
        system, (low, high) = self.setting.system, np.array(self.setting.system.area)
        if not self.is_random:
            return np.array(system.target_means[: system.targets])
        margin = CLEARANCE * (high - low).min() / 2
        return grid_of(*np.linspace(low + margin, high - margin, _PLACES_A_SIDE).T)

    def draw_scenes(self, layout: Layout, purpose: Purpose) -> Scenes:
        """Random targets keep clear of the layout's BSs, as they do in trials."""
        places = tuple(station[:2] for station in layout)
        system: System = self.setting.system.model_copy(update={"base_stations": places})
        if self.worst and self.is_random:
            count = _DRAWS_AT_EACH_PLACE[purpose]
            draws = draw(self.setting, with_one_target(system), count, purpose)
            return place_lone_target(draws, self.places)
        count = (_DRAWS_OF_RANDOM if self.is_random else _DRAWS_OF_FIXED)[purpose]
        return place_targets(draw(self.setting, system, count, purpose))

    def cost(self, errors: Array) -> Array:
        """From the squared errors (S, M, C) of C layouts."""
        return self._by_place(errors).mean(axis=0).max(axis=0)

    def errors(self, layout: Layout, purpose: Purpose) -> Array:
        """The squared limits (S, M) under all of the scenario's built-in effects."""
        if not self.setting.effects:
            return layout_errors(self.draw_scenes(layout, purpose), layout)
        system = system_with(self.setting, layout)
        if not (self.worst and self.is_random):
            return frame_errors(self.setting, system, range(_FRAMES[purpose]), purpose)
        draws = range(_FRAMES_AT_EACH_PLACE[purpose])
        each = [
            frame_errors(self.setting, alone_at(system, at), draws, purpose) for at in self.places
        ]
        return np.hstack(each).reshape(-1, 1)

    def judge(self, layout: Layout) -> Limit:
        """On draws that no search uses."""
        errors = self.errors(layout, Purpose.JUDGE)
        by_place = self._by_place(errors[..., None])[..., 0]
        counted = by_place[:, by_place.mean(axis=0).argmax()]
        mean, half = counted.mean(), 1.96 * counted.std() / np.sqrt(len(counted))
        return Limit(*np.sqrt([mean, max(mean - half, 0), mean + half]).tolist())

    def ambiguity(self, layout: Layout) -> float:
        """The share of the places that have a look-alike, or 0 if that is tolerable."""
        share = float(has_look_alike(layout, self.setting.system, self.places).mean())
        return 0.0 if self.is_random and share <= _TOLERATED else share

    def _by_place(self, errors: Array) -> Array:
        """(draws, the places that compete for the worst, C)."""
        if self.worst:
            return errors.reshape(-1, len(self.places), errors.shape[-1])
        return errors.mean(axis=1, keepdims=True)
