"""Gauss–Newton fits of positions to bearings, and the messages between the two."""

import math

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.geometry import Geometry

_STEPS = 30
_GATE = 5.0
"""A bearing this many deviations from its prior has locked onto another target."""


class Fusion:
    """The position nodes of the factor graph: they join each target's prior and bearings."""

    def __init__(self, geometry: Geometry, means: Array, precisions: Array) -> None:
        self._model = (np.hstack([geometry.stations, geometry.axes]), prior_rows(means, precisions))
        self.positions = np.array(means)
        """The posterior means (M, 2) at the last update."""
        self.covariances = np.empty((len(means), 2, 2))
        self.first_angles = self.update(np.zeros((len(geometry.stations), len(means)), complex))
        """The messages f → Δ from the priors alone."""

    def admits(self, bearings: Array, target: int | slice = slice(None)) -> Array:
        """Which of the bearings η the priors allow."""
        first = self.first_angles[:, target]
        return abs(first) + abs(bearings) - abs(first + bearings) < _GATE**2 / 2

    def update(self, bearings: Array) -> Array:
        """From the messages f → p, as η (Q, M), to the messages f → Δ."""
        self.positions, self.covariances, angles = _fuse(*self._model, bearings, self.positions)
        return angles


def prior_rows(means: Array, precisions: Array) -> Array:
    """Gaussian priors as the kernels take them: rows of x, y and the precision's xx, xy, yy."""
    return np.hstack([means, precisions.reshape(-1, 4)[:, [0, 1, 3]]])


@kernel
def _bearing(array: Array, x: float, y: float) -> tuple[float, float, float]:
    """Δ and its gradient, for a BS given as its position and its array axis."""
    dx, dy = array[0] - x, array[1] - y
    inverse = 1 / max(math.sqrt(dx * dx + dy * dy), 1e-9)
    delta = (array[2] * dx + array[3] * dy) * inverse
    return (
        delta,
        (delta * dx * inverse - array[2]) * inverse,
        (delta * dy * inverse - array[3]) * inverse,
    )


@kernel
def _linearise(
    arrays: Array, prior: Array, angles: Array, weights: Array, doubt: float, x: float, y: float
) -> tuple[float, float, float, float, float, float]:
    """Twice the negative log-posterior, half its gradient and the normal matrix (xx, xy, yy).

    A residual r costs r²/(1 + doubt·r²): least squares at zero doubt, else Geman–McClure's loss.
    """
    xx, xy, yy = prior[2], prior[3], prior[4]
    ex, ey = x - prior[0], y - prior[1]
    gx, gy = xx * ex + xy * ey, xy * ex + yy * ey
    cost = ex * gx + ey * gy
    for q in range(len(arrays)):
        delta, jx, jy = _bearing(arrays[q], x, y)
        residual = delta - angles[q]
        residual -= 2 * math.pi * np.rint(residual / (2 * math.pi))
        trust = 1 / (1 + doubt * residual**2)
        cost += weights[q] * trust * residual**2
        weight = weights[q] * trust**2
        gx, gy = gx + weight * residual * jx, gy + weight * residual * jy
        xx, xy, yy = xx + weight * jx * jx, xy + weight * jx * jy, yy + weight * jy * jy
    ridge = 1e-13 * (xx + yy)  # Keeps the determinant above its rounding error.
    return cost, gx, gy, xx + ridge, xy, yy + ridge


@kernel
def _fit(
    arrays: Array,
    prior: Array,
    angles: Array,
    weights: Array,
    doubt: float,
    box: Array,
    x: float,
    y: float,
) -> tuple[float, float, float, float, float, float]:
    """Descends from (x, y) inside `box`. Returns the position, its cost and its covariance."""
    cost, gx, gy, xx, xy, yy = _linearise(arrays, prior, angles, weights, doubt, x, y)
    length = 1.0
    for _ in range(_STEPS):
        determinant = xx * yy - xy * xy
        sx, sy = (xy * gy - yy * gx) / determinant, (xy * gx - xx * gy) / determinant
        if -length * (sx * gx + sy * gy) < 1e-10:
            break
        nx = min(max(x + length * sx, box[0]), box[2])
        ny = min(max(y + length * sy, box[1]), box[3])
        trial = _linearise(arrays, prior, angles, weights, doubt, nx, ny)
        if trial[0] < cost:
            x, y, length = nx, ny, min(1.0, 2 * length)
            cost, gx, gy, xx, xy, yy = trial
        else:
            length /= 4
    determinant = xx * yy - xy * xy
    return x, y, cost, yy / determinant, -xy / determinant, xx / determinant


@kernel
def _fuse(
    arrays: Array, priors: Array, bearings: Array, starts: Array
) -> tuple[Array, Array, Array]:
    stations, targets = bearings.shape
    positions, covariances = np.empty((targets, 2)), np.empty((targets, 2, 2))
    messages = np.empty((stations, targets), np.complex128)
    angles, weights, box = np.empty(stations), np.empty(stations), np.empty(4)
    box[0], box[1], box[2], box[3] = -math.inf, -math.inf, math.inf, math.inf
    for m in range(targets):
        for q in range(stations):
            angles[q] = math.atan2(bearings[q, m].imag, bearings[q, m].real)
            weights[q] = abs(bearings[q, m])
        x, y, _, xx, xy, yy = _fit(
            arrays, priors[m], angles, weights, 0.0, box, starts[m, 0], starts[m, 1]
        )
        positions[m, 0], positions[m, 1] = x, y
        covariances[m, 0, 0], covariances[m, 1, 1] = xx, yy
        covariances[m, 0, 1] = covariances[m, 1, 0] = xy
        for q in range(stations):
            weight, weights[q] = weights[q], 0.0  # Message p → f leaves this BS out.
            x, y, _, xx, xy, yy = _fit(
                arrays, priors[m], angles, weights, 0.0, box, positions[m, 0], positions[m, 1]
            )
            weights[q] = weight
            delta, jx, jy = _bearing(arrays[q], x, y)
            dx, dy = arrays[q, 0] - x, arrays[q, 1] - y
            turn = (xx * dy * dy - 2 * xy * dx * dy + yy * dx * dx) / (dx**2 + dy**2 + 1e-18) ** 2
            # The paper's 1/κ, plus the second-order term, which is all that is left at endfire.
            variance = xx * jx * jx + 2 * xy * jx * jy + yy * jy * jy + (delta * turn) ** 2 / 2
            messages[q, m] = complex(math.cos(delta), math.sin(delta)) / max(variance, 1e-30)
    return positions, covariances, messages


@kernel
def fit_tuples(
    arrays: Array,
    priors: Array,
    tuples: Array,
    weight: float,
    doubt: float,
    box: Array,
    cells: Array,
) -> tuple[Array, Array]:
    """The best position in `box` for each row of bearings (T, Q), and its cost.

    Each row is fitted twice: from the best of the points `cells`, and from the best prior mean.
    """
    stations = len(arrays)
    starts = np.empty((len(cells) + len(priors), 2))
    seen = np.empty((stations, len(starts)))
    for i in range(len(starts)):
        for axis in range(2):
            starts[i, axis] = cells[i, axis] if i < len(cells) else priors[i - len(cells), axis]
        for q in range(stations):
            seen[q, i] = _bearing(arrays[q], starts[i, 0], starts[i, 1])[0]
    positions, costs = np.empty((len(tuples), 2)), np.full(len(tuples), math.inf)
    weights, misfit = np.full(stations, weight), np.empty(len(starts))
    for t in range(len(tuples)):
        for i in range(len(starts)):
            misfit[i] = 0.0
        for q in range(stations):
            for i in range(len(starts)):
                residual = seen[q, i] - tuples[t, q]
                square = (residual - 2 * math.pi * np.rint(residual / (2 * math.pi))) ** 2
                misfit[i] += square / (1 + doubt * square)
        for first, last in ((0, len(cells)), (len(cells), len(starts))):
            start = first
            for i in range(first, last):
                if misfit[i] < misfit[start]:
                    start = i
            x, y = starts[start, 0], starts[start, 1]
            nearest, distance = 0, math.inf
            for m in range(len(priors)):
                if (priors[m, 0] - x) ** 2 + (priors[m, 1] - y) ** 2 < distance:
                    nearest, distance = m, (priors[m, 0] - x) ** 2 + (priors[m, 1] - y) ** 2
            x, y, cost, _, _, _ = _fit(
                arrays, priors[nearest], tuples[t], weights, doubt, box, x, y
            )
            if cost < costs[t]:
                positions[t, 0], positions[t, 1], costs[t] = x, y, cost
    return positions, costs
