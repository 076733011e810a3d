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
def _resultant(kappa: float) -> float:
    """A(κ) = (κ/2) Σ tⱼ/(j + 1) / Σ tⱼ, with the terms tⱼ = (κ/2)²ʲ/j!² of I₀."""
    if not kappa < _ASYMPTOTIC_FROM:
        return 1 - _asymptotic_deficit(kappa)
    term, above, below, j = 1.0, 0.0, 0.0, 0.0
    while term > 1e-17 * below:
        j += 1
        below, above = below + term, above + term * (1 / j)
        term *= (kappa / (2 * j)) ** 2
    return kappa / 2 * above / below


@kernel
def spread_of(kappa: float) -> float:
    """−log A(κ)."""
    if not kappa < _ASYMPTOTIC_FROM:
        return -math.log1p(-_asymptotic_deficit(kappa))
    return -math.log(_resultant(kappa))


@kernel
def concentration_of(spread: float) -> float:
    """The κ with −log A(κ) = spread, by Newton's method with A′ = 1 − A² − A/κ."""
    deficit = -math.expm1(-spread)
    kappa = 1 / (2 * deficit) + 1 / 4 + deficit * (3 / 8 + deficit * 15 / 16)
    if deficit < 1e-3:
        return kappa
    target = math.exp(-spread)
    if deficit > 0.2:
        kappa = target * (2 - target**2) / (1 - target**2)
    for _ in range(4 if target > 1e-6 else 0):
        ratio = _resultant(kappa)
        step = (ratio - target) / (1 - ratio**2 - ratio / kappa)
        kappa -= step
        if abs(step) < 1e-5 * kappa:
            break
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
def _modes(eta: complex, order: int, modes: Array) -> None:
    """Fills modes[:order] with the η of the densities whose mixture stands for VM(order·θ; η)."""
    kappa = abs(eta) if order == 1 else concentration_of(spread_of(abs(eta)) / order**2)
    mean, turn = math.atan2(eta.imag, eta.real) / order, 2 * math.pi / order
    modes[0] = kappa * complex(math.cos(mean), math.sin(mean))
    rotation = complex(math.cos(turn), math.sin(turn))
    for r in range(1, order):
        modes[r] = modes[r - 1] * rotation


@kernel
def _dominant_mode(modes: Array, top: int) -> complex:
    """One candidate per mode of the top order; each lower order adds its nearest mode."""
    best = 0j
    for first in range(top):
        total = modes[top - 1, first]
        for order in range(top - 1, 0, -1):
            nearest, closeness = 0j, -math.inf
            for r in range(order):
                mode = modes[order - 1, r]
                along = mode.real * total.real + mode.imag * total.imag
                if along > closeness:
                    nearest, closeness = mode, along
            total += nearest
        if total.real**2 + total.imag**2 > best.real**2 + best.imag**2:
            best = total
    return best


@kernel
def _taylor_step(eta: Array, mode: complex) -> complex:
    """With f = Σₙ Re(ηₙ* e^{jnθ}) at the mode: μ = θ − f′/f″ and A(κ) = exp(1/(2f″)).

    Where f is not concave there is no such density, and the mode stands.
    """
    slope, curvature, wave, heading = 0.0, 0.0, 1 + 0j, mode * (1 / abs(mode))
    for n in range(1, len(eta) + 1):
        wave *= heading
        term = eta[n - 1].conjugate() * wave
        slope, curvature = slope - n * term.imag, curvature - n * n * term.real
    if not curvature < 0:
        return mode
    step = complex(math.cos(slope / curvature), -math.sin(slope / curvature))
    return concentration_of(-1 / (2 * curvature)) * heading * step


@kernel
def _reduce_rows(rows: Array) -> Array:
    count, orders = rows.shape
    reduced, modes = np.empty(count, np.complex128), np.empty((orders, orders), np.complex128)
    for i in range(count):
        top = 1  # A factor with η = 0 is flat, and has no modes to start from.
        for n in range(1, orders + 1):
            if i == 0 or rows[i, n - 1] != rows[i - 1, n - 1]:  # Edges differ in one factor.
                _modes(rows[i, n - 1], n, modes[n - 1])
            if rows[i, n - 1] != 0:
                top = n
        reduced[i] = rows[i, 0] if top == 1 else _taylor_step(rows[i], _dominant_mode(modes, top))
    return reduced
