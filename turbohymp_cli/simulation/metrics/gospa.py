"""The generalized optimal sub-pattern assignment (GOSPA) distance between two sets of targets.

With p = 2, α = 2 and the cut-off c, its square is the least, over all partial assignments, of

    Σ |found − true|² over the pairs  +  c²/2 · (missed targets + false targets).
"""

from typing import NamedTuple

import numpy as np

from turbohymp_cli.model.arrays import Array

CUTOFF = 5.0
"""c in metres, unless a scenario sets it."""


class Assignment(NamedTuple):
    """Which found targets belong to which true ones, and what that costs."""

    found: Array
    """The rows of the found targets that are paired."""
    true: Array
    """The row of the true target of each."""
    missed: int
    false: int
    squared_distance: float


def assign(found: Array, true: Array, cutoff: float = CUTOFF) -> Assignment:
    """GOSPA's assignment of (M̂, 2) found positions to (M, 2) true ones. Either may be empty."""
    from scipy.optimize import linear_sum_assignment

    squares = np.sum((found[:, None] - true) ** 2, axis=-1)
    # A pair that is c or more apart costs as much as one missed and one false target.
    rows, columns = linear_sum_assignment(np.minimum(squares, cutoff**2))
    near = squares[rows, columns] < cutoff**2
    rows, columns = rows[near], columns[near]
    missed, false = len(true) - len(rows), len(found) - len(rows)
    penalty = cutoff**2 / 2 * (missed + false) if missed + false else 0
    return Assignment(rows, columns, missed, false, float(squares[rows, columns].sum() + penalty))
