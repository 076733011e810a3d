"""Von Mises algebra. A density ∝ exp Re(η* e^{jθ}) is held as its parameter η = κe^{jμ}.

A(κ) = I₁(κ)/I₀(κ). Ratios near 1 are carried as their distance from 1, so κ may be of any size.
"""

import math

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.model.arrays import Array

_ASYMPTOTIC_FROM = 50.0


def steering_moments(eta: Array, offsets: Array) -> tuple[Array, Array]:
    """Mean and variance of exp(−jnΔ) under Δ ~ VM(η), for the antennas n in `offsets`.

    `offsets` has the shape of `eta` with one more axis, or is that axis alone.
    """
    rows = offsets.reshape(-1, offsets.shape[-1])
    mean, variance = _steering_moments(eta.ravel(), rows)
    shape = (*eta.shape, rows.shape[1])
    return mean.reshape(shape), variance.reshape(shape)


def reduce_product(coefficients: Array) -> Array:
    """The η of the one density that best stands for exp Σₙ Re(ηₙ* e^{jnθ}), n = 1, 2, ….

    The last axis holds the ηₙ. This is Algorithm 2 of Badiu, Hansen and Fleury (2017).
    """
    rows = np.ascontiguousarray(coefficients.reshape(-1, coefficients.shape[-1]))
    return _reduce_rows(rows).reshape(coefficients.shape[:-1])


def fold_orders(eta: Array, reference: int) -> Array:
    """From one η per antenna (last axis) to one per order |n − reference| ≥ 1."""
    above = eta.shape[-1] - 1 - reference
    folded = np.zeros((*eta.shape[:-1], max(above, reference)), complex)
    folded[..., :above] = eta[..., reference + 1 :]
    folded[..., :reference] += eta[..., :reference][..., ::-1].conj()
    return folded


@kernel
def _asymptotic_deficit(kappa: float) -> float:
    x = 1 / kappa
    tail = 25 / 128 + x * (13 / 32 + x * (1073 / 1024 + x * 103 / 32))
    return x * (1 / 2 + x * (1 / 8 + x * (1 / 8 + x * tail)))


@kernel
def bessel_deficits(kappa: float, deficits: Array) -> None:
    """Fills deficits[n] = 1 − Iₙ(κ)/I₀(κ)."""
    top = len(deficits) - 1
    if kappa < max(_ASYMPTOTIC_FROM, top * top / 4):
        ratio = 0.0  # Iₙ/Iₙ₋₁ by its continued fraction, which is stable downwards.
        for n in range(int(math.sqrt(top * top + 40 * kappa)) + 10, 0, -1):
            ratio = kappa / (2 * n + kappa * ratio)
            if n <= top:
                deficits[n] = 1 - ratio
    else:
        step = _asymptotic_deficit(kappa)
        for n in range(1, top + 1):
            deficits[n] = step
            step = 2 * n / kappa - step / (1 - step)
    deficits[0] = 0.0
    for n in range(1, top + 1):
        deficits[n] = deficits[n - 1] + deficits[n] * (1 - deficits[n - 1])


@kernel
def spread_of(kappa: float) -> float:
    """−log A(κ)."""
    if not kappa < _ASYMPTOTIC_FROM:
        return -math.log1p(-_asymptotic_deficit(kappa))
    ratio = 0.0
    for n in range(int(math.sqrt(40 * kappa)) + 10, 0, -1):
        ratio = kappa / (2 * n + kappa * ratio)
    return -math.log(ratio)


@kernel
def concentration_of(spread: float) -> float:
    """The κ with −log A(κ) = spread."""
    deficit = -math.expm1(-spread)
    if deficit < 1e-3:
        return 1 / (2 * deficit) + 1 / 4 + deficit * (3 / 8 + deficit * 15 / 16)
    target = math.exp(-spread)
    kappa = target * (2 - target**2) / (1 - target**2)
    if target > 1e-6:
        for _ in range(4):
            ratio = math.exp(-spread_of(kappa))
            kappa -= (ratio - target) / (1 - ratio**2 - ratio / kappa)
    return kappa


@kernel
def _steering_moments(eta: Array, offsets: Array) -> tuple[Array, Array]:
    mean = np.empty((len(eta), offsets.shape[1]), np.complex128)
    variance = np.empty((len(eta), offsets.shape[1]))
    top = 0
    for offset in offsets.flat:
        top = max(top, abs(offset))
    deficits = np.empty(top + 1)
    for i in range(len(eta)):
        bessel_deficits(abs(eta[i]), deficits)
        direction = math.atan2(eta[i].imag, eta[i].real)
        for j in range(offsets.shape[1]):
            n = offsets[i % len(offsets), j]
            deficit = deficits[abs(n)]
            mean[i, j] = (1 - deficit) * complex(math.cos(n * direction), -math.sin(n * direction))
            variance[i, j] = deficit * (2 - deficit)
    return mean, variance


@kernel
def _dominant_mode(eta: Array, top: int, sums: Array) -> complex:
    """One candidate per mode of the top order; each lower order adds its nearest mode."""
    for n in range(top, 0, -1):
        if eta[n - 1] == 0:
            continue
        kappa = abs(eta[n - 1])
        weight = kappa if n == 1 else concentration_of(spread_of(kappa) / n**2)
        phase = math.atan2(eta[n - 1].imag, eta[n - 1].real)
        for r in range(top):
            mode = float(r)
            if n == top:
                sums[r] = 0
            else:
                heading = math.atan2(sums[r].imag, sums[r].real)
                mode = np.rint((n * heading - phase) / (2 * math.pi))
            mean = (phase + 2 * math.pi * mode) / n
            sums[r] += weight * complex(math.cos(mean), math.sin(mean))
    best = sums[0]
    for r in range(1, top):
        if abs(sums[r]) > abs(best):
            best = sums[r]
    return best


@kernel
def _reduce_rows(rows: Array) -> Array:
    reduced = np.empty(len(rows), np.complex128)
    sums = np.empty(rows.shape[1], np.complex128)
    for i in range(len(rows)):
        eta = rows[i]
        top = len(eta)
        while top > 1 and eta[top - 1] == 0:
            top -= 1
        if top == 1:
            reduced[i] = eta[0]
            continue
        reduced[i] = best = _dominant_mode(eta, top, sums)
        mean = math.atan2(best.imag, best.real)
        slope, curvature = 0.0, 0.0
        for n in range(1, top + 1):
            term = eta[n - 1].conjugate() * complex(math.cos(n * mean), math.sin(n * mean))
            slope -= n * term.imag
            curvature -= n * n * term.real
        if curvature < 0:
            limit = math.pi / (2 * top)  # The Newton step stays within the chosen mode.
            mean -= min(max(slope / curvature, -limit), limit)
            kappa = concentration_of(-1 / (2 * curvature))
            reduced[i] = kappa * complex(math.cos(mean), math.sin(mean))
    return reduced
