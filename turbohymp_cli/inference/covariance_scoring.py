"""The kernels of `stochastic_ml`: its cost, the derivatives, and Fisher scoring linear in Q.

A `Model` is what stays fixed. Each BS's own unknowns are its M log-powers, then its M angles Δ.
"""

import math
from typing import NamedTuple

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.small_algebra import (
    beams,
    bearings,
    inner,
    invert,
    product,
    squared,
    unitary,
)
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.corrected import NO_WHITENER

_MOST_STEPS = 60
_LONGEST_LOG_STEP = 2.0


class Model(NamedTuple):
    """The data, the geometry and the priors, as the kernels take them."""

    covariance: Array
    """R̂, (Q, N, N)."""
    length: float
    stations: Array
    axes: Array
    heights: Array
    prior_means: Array
    prior_precisions: Array
    typical: Array
    """The prior means of the log-powers, (Q, M)."""
    log_precision: float
    """Their prior precision."""
    whitener: Array = NO_WHITENER
    """W (Q, N, N), by which the samples were whitened and the beams must be. It may be empty."""


class Terms(NamedTuple):
    """The cost, and each BS's derivatives with the prior of its log-powers in them."""

    cost: float
    slope: Array
    """(Q, 2M)."""
    information: Array
    """(Q, 2M, 2M)."""
    gradients: Array
    """∂Δ/∂p, (Q, M, 2)."""
    pull: Array
    """The gradient of the position prior's cost, (2M,)."""


@kernel
def terms(model: Model, positions: Array, log_powers: Array, noise: Array) -> Terms:
    """With each BS's noise variance raised from 1 to `noise`, in the samples and in the model."""
    stations, targets = log_powers.shape
    frequencies, gradients = bearings(model.stations, model.axes, model.heights, positions)
    slope, scales = np.empty((stations, 2 * targets)), np.empty(targets)
    information = np.empty((stations, 2 * targets, 2 * targets))
    cost, pull = 0.0, np.zeros(2 * targets)
    for q in range(stations):
        for m in range(targets):
            scales[m] = math.exp(log_powers[q, m] / 2)
        antennas = model.covariance.shape[1]
        columns = beams(frequencies[q], scales, antennas, antennas // 2)
        if len(model.whitener):
            columns = product(model.whitener[q], columns)
        cost += _station(
            model.covariance[q], model.length, columns, noise[q], slope[q], information[q]
        )
        for m in range(targets):
            offset = log_powers[q, m] - model.typical[q, m]
            cost += model.log_precision * offset**2 / 2
            slope[q, m] += model.log_precision * offset
            information[q, m, m] += model.log_precision
    for m in range(targets):
        for i in range(2):
            for j in range(2):
                offset = positions[m, j] - model.prior_means[m, j]
                pull[2 * m + i] += model.prior_precisions[m, i, j] * offset
            cost += pull[2 * m + i] * (positions[m, i] - model.prior_means[m, i]) / 2
    return Terms(cost, slope, information, gradients, pull)


@kernel
def _station(
    sample: Array, length: float, columns: Array, noise: float, slope: Array, information: Array
) -> float:
    """L (log det R + tr R⁻¹R̂), for R = AAᴴ + νI and `columns` [A D] that include the powers.

    With F = R⁻¹A = A (νI + AᴴA)⁻¹, W = [A D]ᴴR⁻¹[A D] and E = W_·a − [A D]ᴴR⁻¹R̂F, the slope is
    L E_aa and 2L Re E_da, and the information L tr(R⁻¹ ∂R R⁻¹ ∂R).
    """
    antennas, targets = len(sample), columns.shape[1] // 2
    a = columns[:, :targets].copy()
    overlaps = inner(a, columns)
    core = overlaps[:, :targets].copy()
    for m in range(targets):
        core[m, m] += noise
    log_determinant = invert(core) + (antennas - targets) * math.log(noise)
    f = product(a, core)
    filters, heard = product(f, overlaps), product(sample, f)
    trace = 0.0
    for n in range(antennas):
        trace += sample[n, n].real + noise - 1
        for m in range(targets):
            heard[n, m] += (noise - 1) * f[n, m]
            trace -= (a[n, m].conjugate() * heard[n, m]).real
            filters[n, m] = f[n, m]
            filters[n, targets + m] = (columns[n, targets + m] - filters[n, targets + m]) * (
                1 / noise
            )
    w, found = inner(filters, columns), inner(filters, heard)
    for m in range(targets):
        d = targets + m
        slope[m] = length * (w[m, m] - found[m, m]).real
        slope[d] = 2 * length * (w[d, m] - found[d, m]).real
        for n in range(targets):
            e = targets + n
            information[m, n] = length * squared(w[m, n])
            information[m, e] = information[e, m] = 2 * length * (w[n, m] * w[m, e]).real
            information[d, e] = 2 * length * (w[m, e] * w[n, d] + w[m, n] * w[e, d]).real
    return length * (log_determinant + trace / noise)


@kernel
def newton(model: Model, at: Terms) -> tuple[Array, Array, float, Array]:
    """The scoring step, with each BS's log-powers eliminated (a Schur complement).

    Returns the steps of the positions and of the log-powers, twice the decrease of the cost that
    they promise, and the covariance of the coordinates.
    """
    stations, targets, _ = at.gradients.shape
    matrix, gradient = np.zeros((2 * targets, 2 * targets)), at.pull.copy()
    for m in range(targets):
        for i in range(2):
            for j in range(2):
                matrix[2 * m + i, 2 * m + j] = model.prior_precisions[m, i, j]
    # With the angles held, the log-powers would step by −`alone`; they follow by −`follow`·δΔ.
    alone, follow = np.zeros((stations, targets)), np.empty((stations, targets, targets))
    promise = 0.0
    for q in range(stations):
        own = at.information[q, :targets, :targets].copy()
        cross = at.information[q, :targets, targets:].copy()
        invert(own)
        regression = product(own, cross)
        explained = inner(cross, regression)
        for m in range(targets):
            slope = at.slope[q, targets + m]
            for n in range(targets):
                follow[q, m, n] = regression[m, n]
                alone[q, m] += own[m, n] * at.slope[q, n]
                slope -= regression[n, m] * at.slope[q, n]
                left = at.information[q, targets + m, targets + n] - explained[m, n]
                for i in range(2):
                    for j in range(2):
                        weight = at.gradients[q, m, i] * at.gradients[q, n, j]
                        matrix[2 * m + i, 2 * n + j] += weight * left
            promise += alone[q, m] * at.slope[q, m]
            for i in range(2):
                gradient[2 * m + i] += slope * at.gradients[q, m, i]
    invert(matrix)
    step = np.zeros((targets, 2))
    for i in range(2 * targets):
        for j in range(2 * targets):
            step[i // 2, i % 2] -= matrix[i, j] * gradient[j]
        promise -= step[i // 2, i % 2] * gradient[i]
    log_step = -alone
    for q in range(stations):
        for n in range(targets):
            turn = at.gradients[q, n, 0] * step[n, 0] + at.gradients[q, n, 1] * step[n, 1]
            for m in range(targets):
                log_step[q, m] -= follow[q, m, n] * turn
    return step, log_step, promise, matrix


@kernel
def descend(
    model: Model, positions: Array, log_powers: Array, noise: Array, enough: float
) -> tuple[Array, Array, Terms, Array]:
    """Scoring with a line search, until a step promises less than `enough`."""
    at, size = terms(model, positions, log_powers, noise), 1.0
    step, log_step, promise, covariance = newton(model, at)
    for _ in range(_MOST_STEPS):
        if not size * promise >= enough:
            break
        taken = size
        for value in log_step.flat:
            taken = min(taken, _LONGEST_LOG_STEP / abs(value))
        moved, rescaled = positions + taken * step, log_powers + taken * log_step
        trial = terms(model, moved, rescaled, noise)
        if trial.cost < at.cost:
            positions, log_powers, at, size = moved, rescaled, trial, min(1.0, 2 * size)
            step, log_step, promise, covariance = newton(model, at)
        else:
            size /= 4
    return positions, log_powers, at, covariance


@kernel
def assemble(model: Model, at: Terms) -> tuple[Array, Array]:
    """The gradient and the information on the 2M coordinates, then the QM log-powers."""
    stations, targets, _ = at.gradients.shape
    size = targets * (2 + stations)
    gradient, information = np.zeros(size), np.zeros((size, size))
    for i in range(2 * targets):
        gradient[i] = at.pull[i]
        for j in range(2):
            information[i, i - i % 2 + j] = model.prior_precisions[i // 2, i % 2, j]
    # Each of a BS's 3M dependencies: the unknown, the BS's own one, and their derivative.
    place, own = np.empty(3 * targets, np.int64), np.empty(3 * targets, np.int64)
    chain = np.ones(3 * targets)
    for q in range(stations):
        for i in range(2 * targets):
            place[i], own[i], chain[i] = i, targets + i // 2, at.gradients[q, i // 2, i % 2]
        for m in range(targets):
            place[2 * targets + m], own[2 * targets + m] = targets * (2 + q) + m, m
        for i in range(3 * targets):
            gradient[place[i]] += chain[i] * at.slope[q, own[i]]
            for j in range(3 * targets):
                entry = at.information[q, own[i], own[j]]
                information[place[i], place[j]] += chain[i] * chain[j] * entry
    return gradient, information


def leakage(
    covariance: Array, frequencies: Array, powers: Array, whitener: Array = NO_WHITENER
) -> float:
    """The signal outside the beams at Δ (Q, M), weighed so that noise gives unit squares."""
    return _leakage(covariance, frequencies, powers, whitener)


@kernel
def _leakage(covariance: Array, frequencies: Array, powers: Array, whitener: Array) -> float:
    """Σ_q ‖R^(−½) (R̂ − I) U‖², where U spans what lies outside the beams A."""
    stations, targets = frequencies.shape
    antennas, total = covariance.shape[1], 0.0
    for q in range(stations):
        a = beams(frequencies[q], np.sqrt(powers[q]), antennas, 0)[:, :targets].copy()
        if len(whitener):
            a = product(whitener[q], a)
        outside = unitary(a)[:, targets:].copy()
        left = product(covariance[q], outside) - outside
        core, heard = inner(a, a), inner(a, left)
        for m in range(targets):
            core[m, m] += 1
        invert(core)
        whole, inside = inner(left, left), inner(heard, product(core, heard))
        for n in range(antennas - targets):
            total += (whole[n, n] - inside[n, n]).real
    return total
