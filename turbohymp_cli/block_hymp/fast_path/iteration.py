"""The loop of Block-HyMP in any channel model: one iteration of AMP, then a step on the targets."""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from turbohymp_cli.model.arrays import Array

LONGEST_STEP = 2.0
"""In posterior deviations. The gains are fitted to the old angles and must be able to follow."""
STALE_INFORMATION = 0.6
"""The information is computed anew once the gains have moved by this share of their deviation."""
FULL_STEPS = 60
"""The iterations that an undamped run may take, unless told."""


class Step(NamedTuple):
    """What one iteration of a model asks for."""

    direction: Array
    """The full step on the targets' parameters, (M, D)."""
    length: float
    """In posterior deviations per parameter."""
    change: float
    """The squared change of the channels, as a share of their posterior variance."""
    information: Array | None = None
    """On the targets' parameters, (MD, MD)."""


class ChannelModel(Protocol):
    """A model of the channels, with AMP in it. It keeps what its last iteration found."""

    def update(self, targets: Array) -> Step:
        """One iteration of AMP, with the targets' parameters (M, D) held."""

    def advance(self, share: float) -> None:
        """Moves the model's own parameters by this share of their step."""

    def slow_down(self) -> None:
        """Damps AMP more strongly."""


class StepControl(Protocol):
    """A rule for how much of each step is taken. It remembers the steps of one run."""

    patience: int
    """For this many iterations, a change that grows is no reason to slow AMP down."""

    def shorten(self, step: Step) -> tuple[Array, float]:
        """The move (M, D), and its share of the full step."""


class Progress(NamedTuple):
    """Where a run stands after an iteration and its step."""

    targets: Array
    iterations: int
    converged: bool


def iterate(
    model: ChannelModel, targets: Array, control: StepControl, tolerance: float
) -> Iterator[Progress]:
    """Runs without end. Converged means steps and changes under `tolerance` deviations."""
    change = np.inf
    for iteration in count(1):
        step = model.update(targets)
        move, share = control.shorten(step)
        targets = targets + move
        model.advance(share)
        if step.change > change and iteration > control.patience:
            model.slow_down()
        change = step.change
        yield Progress(targets, iteration, bool(step.length < tolerance and change < tolerance**2))


class ShrinkingReach:
    """Halves the longest step for good when one undoes the last, as the information weighs them."""

    patience = 2

    def __init__(self, size: int) -> None:
        self._reach, self._previous = LONGEST_STEP, np.zeros(size)

    def shorten(self, step: Step) -> tuple[Array, float]:
        """As `StepControl` has it."""
        assert step.information is not None
        full, undone = step.direction.ravel(), step.information.dot(self._previous)
        excess = max(1.0, step.length / self._reach)
        move, share = full / excess, 1 / excess
        if move.dot(undone) < -0.5 * self._previous.dot(undone):
            self._reach = min(self._reach, step.length) / 2
            move, share = full * self._reach / step.length, self._reach / step.length
        self._previous = move
        return move.reshape(step.direction.shape), share
