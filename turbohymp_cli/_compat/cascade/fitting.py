"""The wide model as a `ChannelModel`: its AMP, and a scoring step on the positions and on G."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from turbohymp_cli._compat.cascade import scoring
from turbohymp_cli._compat.cascade.model import Pass, WideModel
from turbohymp_cli._compat.cascade.reach import RecoveringReach
from turbohymp_cli.block_hymp.fast_path.iteration import (
    LONGEST_STEP,
    STALE_INFORMATION,
    Step,
    iterate,
)
from turbohymp_cli.model.arrays import Array

_EVERYONE_EVERY = 5
"""Plainly silent users are looked at once in this many iterations."""
_STALE_SHAPE = 1.8
"""Without targets, or far from their places, the information only steers the steps. It is then just
rescaled, until the channels have moved by this many deviations. Targets that compete with learned
directions need it fresh."""
_ANTENNA_WEIGHT = 0.4
"""Of the antennas' step, in the test of convergence. Errors that are not there keep shrinking with
their prior, long after that has ceased to matter. Learned directions settle slowly and have no
test of their own, so with them the step counts in full."""


@dataclass(frozen=True)
class State:
    """The model after an iteration and its step."""

    model: WideModel
    found: Pass
    step: scoring.Step
    frequencies: Array
    """Where `found` had the targets; `positions` are a step further."""
    positions: Array
    converged: bool
    count: int


class WideFit:
    """One run of the model. It keeps the last pass over the users, and the step that it gave."""

    def __init__(self, model: WideModel) -> None:
        self._model, self._count, self._drift, self._is_far = model, 0, np.inf, True

    def update(self, targets: Array) -> Step:
        """One iteration with the targets at these positions (M, 2)."""
        model, problem = self._model, self._model.problem
        self.frequencies = problem.linearise(targets)[0]
        self._count += 1
        self.found = found = model.iterate(self.frequencies, self._count % _EVERYONE_EVERY == 0)
        self._drift += model.amp.change**0.5
        local = self._information(found)
        slope = scoring.gradient(found.links, found.rows, found.channels, found.basis, found.slopes)
        self.step = step = scoring.newton(problem, targets, model.errors, slope, local)
        self._is_far = step.length > LONGEST_STEP
        weight = 1.0 if model.learns_directions else _ANTENNA_WEIGHT
        length = max(step.length, weight * step.antenna_length)
        return Step(step.positions, length, model.amp.change)

    def _information(self, found: Pass) -> Array:
        model = self._model
        steers_only = not model.problem.targets or (self._is_far and not model.learns_directions)
        scale = scoring.information_scale(found.rows, found.channels)
        if self._drift > (_STALE_SHAPE if steers_only else STALE_INFORMATION):
            self._local = scoring.information(found.links, found.rows, found.basis, found.slopes)
            self._scale, self._drift = scale, 0.0
        return self._local * (scale / self._scale) if steers_only else self._local

    def advance(self, share: float) -> None:
        """Moves the antenna errors."""
        self._model.errors.move(share * self.step.antennas, self.step.antenna_covariance)

    def slow_down(self) -> None:
        """Damps AMP more strongly."""
        self._model.amp.slow_down()


def fit_states(model: WideModel, positions: Array, tolerance: float) -> Iterator[State]:
    """The state after each iteration from these positions, without end."""
    fit, control = WideFit(model), RecoveringReach(positions.size, shortest=tolerance)
    for targets, count, converged in iterate(fit, positions, control, tolerance):
        yield State(model, fit.found, fit.step, fit.frequencies, targets, converged, count)
