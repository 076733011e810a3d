"""What kernels in other files may call: algebra on matrices of a few rows, and exp and log.

At these sizes a call to LAPACK costs more than its arithmetic, and one to libm keeps a loop from
using SIMD.
"""

import math

import numpy as np

from turbohymp_cli.inference.compiled import inlined, kernel
from turbohymp_cli.model.arrays import Array

_WORTH_BLAS = 600
"""Multiplications. With fewer, the call costs more than BLAS saves."""
_MANTISSA = 52
_ROOT_HALF = 0x3FE6A09E667F3BCD
"""The bits of √½."""


@kernel
def invert(matrix: Array) -> float:
    """Inverts a Hermitian, positive definite matrix in place. Returns its log-determinant."""
    size, log_determinant = len(matrix), 0.0
    floors = np.empty(size)  # Below these, a pivot is rounding error.
    for m in range(size):
        floors[m] = max(1e-14 * abs(matrix[m, m].real), 1e-100)
    for m in range(size):
        pivot = max(abs(matrix[m, m].real), floors[m])
        log_determinant += math.log(pivot)
        matrix[m, m] = 1.0
        for j in range(size):
            matrix[m, j] *= 1 / pivot
        for i in range(size):
            if i != m:
                factor, matrix[i, m] = matrix[i, m], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[m, j]
    return log_determinant


@kernel
def product(left: Array, right: Array) -> Array:
    """left · right."""
    if left.size * right.shape[1] > _WORTH_BLAS:
        return np.dot(left, right)
    result = np.zeros((left.shape[0], right.shape[1]), left.dtype)
    for i in range(left.shape[0]):
        for n in range(left.shape[1]):
            for j in range(right.shape[1]):
                result[i, j] += left[i, n] * right[n, j]
    return result


@kernel
def inner(left: Array, right: Array) -> Array:
    """leftᴴ · right."""
    if left.size * right.shape[1] > _WORTH_BLAS:
        adjoint = np.empty((left.shape[1], left.shape[0]), left.dtype)
        for n in range(left.shape[0]):
            for i in range(left.shape[1]):
                adjoint[i, n] = left[n, i].conjugate()
        return np.dot(adjoint, right)
    result = np.zeros((left.shape[1], right.shape[1]), left.dtype)
    for n in range(left.shape[0]):
        for i in range(left.shape[1]):
            for j in range(right.shape[1]):
                result[i, j] += left[n, i].conjugate() * right[n, j]
    return result


@kernel
def bearings(places: Array, axes: Array, heights: Array, positions: Array) -> tuple[Array, Array]:
    """`Geometry.linearise`: Δ = axisᵀu (Q, M) and ∂Δ/∂p = (Δu − axis)/d, with u = (place − p)/d."""
    stations, targets = len(places), len(positions)
    frequencies, gradients = np.empty((stations, targets)), np.empty((stations, targets, 2))
    for q in range(stations):
        for m in range(targets):
            dx, dy = places[q, 0] - positions[m, 0], places[q, 1] - positions[m, 1]
            inverse = 1 / max(math.sqrt(dx * dx + dy * dy + heights[q] ** 2), 1e-9)
            frequencies[q, m] = delta = (axes[q, 0] * dx + axes[q, 1] * dy) * inverse
            gradients[q, m, 0] = (delta * dx * inverse - axes[q, 0]) * inverse
            gradients[q, m, 1] = (delta * dy * inverse - axes[q, 1]) * inverse
    return frequencies, gradients


@kernel
def beams(frequencies: Array, scales: Array, antennas: int, reference: int) -> Array:
    """One BS's [A, ∂A/∂Δ] (N, 2M), each column times its scale, with zero phase at `reference`."""
    targets = len(frequencies)
    columns = np.empty((antennas, 2 * targets), np.complex128)
    for m in range(targets):
        angle = frequencies[m]
        turn = complex(math.cos(angle), -math.sin(angle))
        value = scales[m] * complex(math.cos(reference * angle), math.sin(reference * angle))
        for n in range(antennas):
            columns[n, m], columns[n, targets + m] = value, -1j * (n - reference) * value
            value *= turn
    return columns


@kernel
def unitary(columns: Array) -> Array:
    """A unitary matrix whose first columns span `columns`, by Householder's reflections."""
    size, count = columns.shape
    rest, basis = columns.copy(), np.zeros((size, size), np.complex128)
    for n in range(size):
        basis[n, n] = 1
    for m in range(min(count, size - 1)):
        normal, length = rest[:, m].copy(), 0.0
        for n in range(m, size):
            length += squared(normal[n])
        if length < 1e-200:
            continue
        length, first = math.sqrt(length), abs(normal[m])
        normal[m] += scaled(normal[m], length / first) if first > 0 else length
        weight = 1 / (length * (length + first))  # 2/‖normal‖²
        for j in range(m + 1, count):
            along = 0j
            for n in range(m, size):
                along += normal[n].conjugate() * rest[n, j]
            for n in range(m, size):
                rest[n, j] -= scaled(along, weight) * normal[n]
        for i in range(size):
            along = 0j
            for n in range(m, size):
                along += basis[i, n] * normal[n]
            for n in range(m, size):
                basis[i, n] -= scaled(along, weight) * normal[n].conjugate()
    return basis


@inlined
def scaled(value: complex, factor: float) -> complex:
    """value·factor in two multiplications; Numba would make the factor complex first."""
    return complex(value.real * factor, value.imag * factor)


@inlined
def squared(value: complex) -> float:
    """|value|²."""
    return value.real * value.real + value.imag * value.imag


@inlined
def decay(x: float) -> float:
    """exp(−min(x, 64)) for x ≥ 0, as the 128th power of a Taylor series. Good to 2e-9."""
    y = min(x, 64.0) * (-1 / 128)
    tail = 1 / 720 + y * (1 / 5040 + y * (1 / 40320 + y * (1 / 362880 + y * (1 / 3628800))))
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * tail)))))
    for _ in range(7):
        value *= value
    return value


@inlined
def logarithm(x: float) -> float:
    """log x for a normal x > 0: e·log 2 + 2 artanh s, with x = 2ᵉ(1 + s)/(1 − s). Good to 1e-12."""
    bits = np.float64(x).view(np.int64)
    biased = (bits - _ROOT_HALF + (1023 << _MANTISSA)) >> _MANTISSA
    mantissa = np.int64(bits - ((biased - 1023) << _MANTISSA)).view(np.float64)
    # AVX2 cannot convert a 64-bit integer, so the exponent is read as the last digits of 2⁵².
    exponent = np.int64(biased | (1075 << _MANTISSA)).view(np.float64) - (2.0**52 + 1023)
    s = (mantissa - 1) / (mantissa + 1)
    t = s * s
    series = 2 + t * (2 / 3 + t * (2 / 5 + t * (2 / 7 + t * (2 / 9 + t * (2 / 11 + t * (2 / 13))))))
    return exponent * 0.6931471805599453 + s * series
