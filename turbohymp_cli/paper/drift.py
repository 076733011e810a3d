"""How fast the positions still drift, which tells rest from creeping better than line 25 does.

Where targets share a beam, the messages creep by a millimetre an iteration while they are still
decimetres from their fixed point. At low power they can also hop between two nearby points for
ever. So the move is taken over several iterations, and in units of the targets' own deviations.
"""

from collections import deque

import numpy as np

from turbohymp_cli.model.arrays import Array

_UNDAMPED_ITERATIONS = 3
"""The window. It outlasts the first iterations, in which the messages are too vague to move."""


class Drift:
    """Keeps the positions of the last few outer iterations: the more, the more they are damped."""

    def __init__(self, damping: float) -> None:
        self._window = round(_UNDAMPED_ITERATIONS / damping)
        self._recent: deque[Array] = deque(maxlen=self._window + 1)

    def measure(self, positions: Array, covariances: Array) -> float:
        """From the next belief, (M, 2) and (M, 2, 2), to the largest drift per iteration."""
        self._recent.append(positions)
        if len(self._recent) <= self._window:
            return np.inf
        moves = (positions - self._recent[0])[..., None]
        squared_distances = moves.mT @ np.linalg.solve(covariances, moves)
        return float(np.sqrt(abs(squared_distances).max())) / self._window
