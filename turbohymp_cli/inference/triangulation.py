"""Gauss–Newton fits of positions to bearings, and the messages between the two."""

import math
from typing import NamedTuple

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.geometry import Geometry

X, Y = 0, 1
AXIS_X, AXIS_Y, HEIGHT = 2, 3, 4
"""After X and Y, the columns of a BS's row."""
XX, XY, YY = 2, 3, 4
"""After X and Y, the columns of a prior's row: its precision."""
_STEPS = 30
_GATE = 5.0
"""A bearing this many deviations from its prior has locked onto another target."""


class _Point(NamedTuple):
    """A place, with twice the negative log-posterior, half its gradient and the normal matrix."""

    x: float
    y: float
    cost: float
    slope_x: float
    slope_y: float
    xx: float
    xy: float
    yy: float


class Fusion:
    """The position nodes of the factor graph: they join each target's prior and bearings."""

    def __init__(self, geometry: Geometry, means: Array, precisions: Array) -> None:
        self._model = (station_rows(geometry), prior_rows(means, precisions))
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


def station_rows(geometry: Geometry) -> Array:
    """The BSs as the kernels take them."""
    return np.column_stack([geometry.stations, geometry.axes, geometry.heights])


def prior_rows(means: Array, precisions: Array) -> Array:
    """Gaussian priors as the kernels take them."""
    return np.column_stack([means, precisions[:, X, X], precisions[:, X, Y], precisions[:, Y, Y]])


@kernel
def _bearing(arrays: Array, q: int, x: float, y: float) -> tuple[float, float, float]:
    """Δ = axisᵀu and ∇Δ = (Δu − axis)/d, with u = (p_bs − p)/d and d² = |p_bs − p|² + h²."""
    dx, dy = arrays[q, X] - x, arrays[q, Y] - y
    height = arrays[q, HEIGHT] if arrays.shape[1] > HEIGHT else 0.0
    inverse = 1 / max(math.sqrt(dx * dx + dy * dy + height * height), 1e-9)
    delta = (arrays[q, AXIS_X] * dx + arrays[q, AXIS_Y] * dy) * inverse
    slope_x = (delta * dx * inverse - arrays[q, AXIS_X]) * inverse
    return delta, slope_x, (delta * dy * inverse - arrays[q, AXIS_Y]) * inverse


@kernel
def _wrapped(angle: float) -> float:
    return angle - 2 * math.pi * np.rint(angle * (1 / (2 * math.pi)))


@kernel
def _linearise(
    arrays: Array, prior: Array, angles: Array, weights: Array, doubt: float, x: float, y: float
) -> _Point:
    """cost = (p − μ)ᵀC⁻¹(p − μ) + Σ_q κ r²/(1 + doubt·r²), with r = Δ(p) − angle.

    That is least squares at zero doubt, and else Geman–McClure's loss.
    """
    xx, xy, yy = prior[XX], prior[XY], prior[YY]
    dx, dy = x - prior[X], y - prior[Y]
    slope_x, slope_y = xx * dx + xy * dy, xy * dx + yy * dy
    cost = dx * slope_x + dy * slope_y
    for q in range(len(arrays)):
        delta, jx, jy = _bearing(arrays, q, x, y)
        miss = _wrapped(delta - angles[q])
        trust = 1 / (1 + doubt * miss**2)
        cost += weights[q] * trust * miss**2
        weight = weights[q] * trust**2
        slope_x, slope_y = slope_x + weight * miss * jx, slope_y + weight * miss * jy
        xx, xy, yy = xx + weight * jx * jx, xy + weight * jx * jy, yy + weight * jy * jy
    ridge = 1e-13 * (xx + yy)  # Keeps the determinant above its rounding error.
    return _Point(x, y, cost, slope_x, slope_y, xx + ridge, xy, yy + ridge)


@kernel
def _covariance(at: _Point) -> tuple[float, float, float]:
    """xx, xy and yy of the inverse of the normal matrix."""
    inverse = 1 / (at.xx * at.yy - at.xy * at.xy)
    return at.yy * inverse, -at.xy * inverse, at.xx * inverse


@kernel
def _fit(
    arrays: Array,
    prior: Array,
    angles: Array,
    weights: Array,
    doubt: float,
    box: Array,
    start: Array,
) -> _Point:
    """Gauss–Newton steps from `start` inside `box`. One that raises the cost is shortened."""
    left, bottom, right, top = box
    at, length = _linearise(arrays, prior, angles, weights, doubt, start[X], start[Y]), 1.0
    for _ in range(_STEPS):
        xx, xy, yy = _covariance(at)
        step_x = -length * (xx * at.slope_x + xy * at.slope_y)
        step_y = -length * (xy * at.slope_x + yy * at.slope_y)
        if -(step_x * at.slope_x + step_y * at.slope_y) < 1e-10:
            break
        x, y = min(max(at.x + step_x, left), right), min(max(at.y + step_y, bottom), top)
        trial = _linearise(arrays, prior, angles, weights, doubt, x, y)
        if trial.cost < at.cost:
            at, length = trial, min(1.0, 2 * length)
        else:
            length /= 4
    return at


@kernel
def _to_angle(arrays: Array, q: int, at: _Point) -> complex:
    """The message f → Δ from the message p → f, N(p, C): 1/κ = ∇ΔᵀC∇Δ + (Δt)²/2.

    The first term is the paper's. The second, with t the variance of the direction from the BS, is
    all that is left at endfire.
    """
    xx, xy, yy = _covariance(at)
    delta, jx, jy = _bearing(arrays, q, at.x, at.y)
    dx, dy = arrays[q, X] - at.x, arrays[q, Y] - at.y
    squared_range = dx**2 + dy**2 + arrays[q, HEIGHT] ** 2 + 1e-18
    turn = (xx * dy * dy - 2 * xy * dx * dy + yy * dx * dx) / squared_range**2
    variance = xx * jx * jx + 2 * xy * jx * jy + yy * jy * jy + (delta * turn) ** 2 / 2
    return complex(math.cos(delta), math.sin(delta)) / max(variance, 1e-30)


@kernel
def _fuse(
    arrays: Array, priors: Array, bearings: Array, starts: Array
) -> tuple[Array, Array, Array]:
    """Each position's belief, from all BSs, and the messages f → Δ, each from the other BSs."""
    stations, targets = bearings.shape
    positions, covariances = np.empty((targets, 2)), np.empty((targets, 2, 2))
    messages = np.empty((stations, targets), np.complex128)
    angles, weights, others = np.empty(stations), np.empty(stations), np.empty(stations)
    plane = np.array([-math.inf, -math.inf, math.inf, math.inf])
    for m in range(targets):
        for q in range(stations):
            angles[q] = math.atan2(bearings[q, m].imag, bearings[q, m].real)
            weights[q] = abs(bearings[q, m])
        belief = _fit(arrays, priors[m], angles, weights, 0.0, plane, starts[m])
        positions[m, X], positions[m, Y] = belief.x, belief.y
        xx, xy, yy = _covariance(belief)
        covariances[m, X, X], covariances[m, Y, Y] = xx, yy
        covariances[m, X, Y] = covariances[m, Y, X] = xy
        for q in range(stations):
            for other in range(stations):
                others[other] = weights[other] * (other != q)
            cavity = _fit(arrays, priors[m], angles, others, 0.0, plane, positions[m])
            messages[q, m] = _to_angle(arrays, q, cavity)
    return positions, covariances, messages


@kernel
def _best_starts(arrays: Array, tuples: Array, doubt: float, places: Array) -> Array:
    """For each row of bearings, the index of the place with the least Σ_q r²/(1 + doubt·r²)."""
    stations, count = len(arrays), len(places)
    seen, misses = np.empty((stations, count)), np.empty((stations, count))
    for q in range(stations):
        for i in range(count):
            seen[q, i] = _bearing(arrays, q, places[i, X], places[i, Y])[0]
    best, misfit = np.empty(len(tuples), np.int64), np.empty(count)
    for t in range(len(tuples)):
        misfit.fill(0.0)
        for q in range(stations):
            if t == 0 or tuples[t, q] != tuples[t - 1, q]:
                for i in range(count):
                    square = _wrapped(seen[q, i] - tuples[t, q]) ** 2
                    misses[q, i] = square / (1 + doubt * square)
            for i in range(count):
                misfit[i] += misses[q, i]
        best[t] = misfit.argmin()
    return best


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
    A fit takes the prior that is nearest to its start.
    """
    positions, costs = np.zeros((len(tuples), 2)), np.full(len(tuples), math.inf)
    weights = np.full(len(arrays), weight)
    for places in (cells, priors):
        for t, index in enumerate(_best_starts(arrays, tuples, doubt, places)):
            start, nearest, least = places[index], 0, math.inf
            for m in range(len(priors)):
                distance = (priors[m, X] - start[X]) ** 2 + (priors[m, Y] - start[Y]) ** 2
                if distance < least:
                    nearest, least = m, distance
            fit = _fit(arrays, priors[nearest], tuples[t], weights, doubt, box, start)
            if fit.cost < costs[t]:
                positions[t, X], positions[t, Y], costs[t] = fit.x, fit.y, fit.cost
    return positions, costs
