"""The wide model as a `ChannelModel`: its AMP, and a scoring step on the positions and on G."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from turbohymp_cli.amp.iteration import STALE_INFORMATION, RecoveringReach, Step, iterate
from turbohymp_cli.channel_learning import scoring
from turbohymp_cli.channel_learning.model import Pass, WideModel
from turbohymp_cli.model.arrays import Array

_EVERYONE_EVERY = 5
"""Plainly silent users are looked at once in this many iterations."""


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
        self._model, self._count, self._drift = model, 0, np.inf

    def update(self, targets: Array) -> Step:
        """One iteration with the targets at these positions (M, 2)."""
        model, problem = self._model, self._model.problem
        self.frequencies = problem.geometry.frequencies(targets)
        everyone = self._count % _EVERYONE_EVERY == 0
        self.found = found = model.iterate(self.frequencies, everyone)
        self._count += 1
        self._drift += model.amp.change**0.5
        if self._drift > STALE_INFORMATION:
            self._local = scoring.information(found.links, found.rows, found.basis, found.slopes)
            self._drift = 0.0
        slope = scoring.gradient(found.links, found.rows, found.channels, found.basis, found.slopes)
        self.step = step = scoring.newton(problem, targets, model.errors, slope, self._local)
        return Step(step.positions, max(step.length, step.antenna_length), model.amp.change)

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
