"""The wide model's rule for the length of its steps."""

import numpy as np

from turbohymp_cli.block_hymp.fast_path.iteration import LONGEST_STEP, Step
from turbohymp_cli.model.arrays import Array


class RecoveringReach:
    """Halves it likewise, but lets it grow back: for models that are still learning their sizes."""

    patience = 4

    def __init__(self, size: int, shortest: float) -> None:
        self._reach, self._previous, self._shortest = LONGEST_STEP, np.zeros(size), shortest

    def shorten(self, step: Step) -> tuple[Array, float]:
        """As `StepControl` has it."""
        previous = self._previous
        if np.vdot(step.direction, previous) < -0.5 * np.vdot(previous, previous) < 0:
            self._reach = max(min(self._reach, step.length) / 2, self._shortest)
        else:
            self._reach = min(1.5 * self._reach, LONGEST_STEP)
        share = 1 / max(1.0, step.length / self._reach)
        self._previous = share * step.direction
        return self._previous, share
