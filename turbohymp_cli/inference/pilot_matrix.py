"""Products with the pilot matrix, for all BSs and targets at once."""

import math
from copy import copy
from functools import cached_property

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.model.arrays import Array, of_users


class PilotMatrix:
    """X (L, K) with unit-norm columns, acting on the last axis of its argument."""

    row_powers: Array | None = None
    """Set only where the rows differ by design: each one's power (L,), with a mean of 1."""

    def __init__(self, pilots: Array, single: bool) -> None:
        self.length, self.users = pilots.shape
        self._matrix = np.empty(pilots.shape, np.complex64 if single else np.complex128)
        self.norms = _normalise(
            np.ascontiguousarray(pilots, complex).view(float),
            self._matrix.view(self._matrix.real.dtype),
        )
        """The norms of the columns as they were given, (K,)."""

    @property
    def is_single(self) -> bool:
        """Whether the products are taken in single precision."""
        return self._matrix.dtype == np.complex64

    def among(self, users: Array) -> "PilotMatrix":
        """The columns of these users."""
        few = copy(self)
        few.users = len(users)
        few._matrix, few._powers, few.norms = of_users(
            users, self._matrix, self._powers, self.norms
        )
        return few

    def rotate(self, samples: Array) -> Array:
        """Samples (..., L) as they belong to these rows."""
        return samples

    def unrotate(self, samples: Array) -> Array:
        """The inverse of `rotate`."""
        return samples

    def mix(self, gains: Array, users: Array | None = None) -> Array:
        """X b: (..., K) to (..., L). Where `users` are given, all other gains are zero."""
        columns = self._mixed(gains, users)
        return columns.T.astype(complex, order="C").reshape(*gains.shape[:-1], self.length)

    def match(self, samples: Array, users: Array | None = None) -> Array:
        """Xᴴ s: (..., L) to (..., K), or to these users alone."""
        return _product(samples, of_users(users, self._matrix)[0], -1.0)

    def correlate(self, gains: Array, users: Array | None = None) -> Array:
        """XᴴX b, with no change of precision between `mix` and `match`."""
        rows = self._mixed(gains, users).conj().T @ self._matrix
        return _widened(rows, gains.shape, -1.0)

    def _mixed(self, gains: Array, users: Array | None) -> Array:
        """X b as columns, since BLAS is up to a third slower with a transposed X."""
        matrix, gains = of_users(users, self._matrix, gains)
        return matrix @ _narrowed(gains, matrix.dtype, 1.0).T

    def match_energies(self, samples: Array, turns: Array, groups: Array) -> Array:
        """|Xᴴ(turn ⊙ s)|² for samples (D, L) and turns (G, L), as (groups, G, K).

        It is summed over consecutive groups of rows, whose sizes are given.
        """
        kind = self._matrix.dtype
        rows = samples.conj().astype(kind)[:, None] * turns.conj().astype(kind)
        parts = (rows.reshape(-1, self.length) @ self._matrix).view(rows.real.dtype)
        return _sum_energies(parts.reshape(len(samples), len(turns), -1), groups)

    def mix_variances(self, variances: Array) -> Array:
        """|X|² τ: (..., K) to (..., L)."""
        return _product(variances, self._powers.T, 1.0)

    def match_precisions(self, precisions: Array) -> Array:
        """|X|²ᵀ τ: (..., L) to (..., K)."""
        return _product(precisions, self._powers, 1.0)

    @cached_property
    def _powers(self) -> Array:
        return _squares(self._matrix.view(self._matrix.real.dtype))


def _product(values: Array, matrix: Array, sign: float) -> Array:
    """values @ matrix in the matrix's precision. A sign of −1 conjugates the matrix."""
    rows = _narrowed(values, matrix.dtype, sign) @ matrix
    return _widened(rows, (*values.shape[:-1], matrix.shape[1]), sign)


def _widened(rows: Array, shape: tuple[int, ...], sign: float) -> Array:
    """The inverse of `_narrowed`."""
    result = np.empty(shape, complex if rows.dtype.kind == "c" else float)
    _copy(rows.ravel().view(rows.real.dtype), result.ravel().view(float), sign)
    return result


def _narrowed(values: Array, kind: np.dtype, sign: float) -> Array:
    """As a matrix of rows in another precision. A sign of −1 conjugates them."""
    wide = np.ascontiguousarray(values, complex if kind.kind == "c" else float)
    rows = np.empty((math.prod(values.shape[:-1]), values.shape[-1]), kind)
    _copy(wide.ravel().view(float), rows.ravel().view(rows.real.dtype), sign)
    return rows


@kernel
def _copy(source: Array, target: Array, sign: float) -> None:
    """With every second number times `sign`. What would be a slow denormal in float32 becomes 0."""
    for i in range(len(source)):
        value = source[i] * (sign if i & 1 else 1.0)
        target[i] = value if abs(value) > 1e-25 else 0.0


@kernel
def _normalise(pilots: Array, unit: Array) -> Array:
    """Fills `unit` with x_k/‖x_k‖ and returns the norms. Both hold real and imaginary parts."""
    length, parts = pilots.shape
    sums, scales, norms = np.zeros(parts), np.empty(parts), np.empty(parts // 2)
    for l in range(length):
        for i in range(parts):
            sums[i] += pilots[l, i] * pilots[l, i]
    for k in range(parts // 2):
        norms[k] = np.sqrt(sums[2 * k] + sums[2 * k + 1])
        scales[2 * k] = scales[2 * k + 1] = 1 / norms[k]
    for l in range(length):
        for i in range(parts):
            unit[l, i] = pilots[l, i] * scales[i]
    return norms


@kernel
def _squares(parts: Array) -> Array:
    """|x|², from real and imaginary parts side by side."""
    squares = np.empty((parts.shape[0], parts.shape[1] // 2), parts.dtype)
    for l in range(squares.shape[0]):
        for k in range(squares.shape[1]):
            squares[l, k] = parts[l, 2 * k] ** 2 + parts[l, 2 * k + 1] ** 2
    return squares


@kernel
def _sum_energies(parts: Array, groups: Array) -> Array:
    """From real and imaginary parts side by side, (D, G, 2K)."""
    sums, row = np.zeros((len(groups), parts.shape[1], parts.shape[2] // 2)), 0
    for group in range(len(groups)):
        for _ in range(groups[group]):
            for g in range(sums.shape[1]):
                for k in range(sums.shape[2]):
                    sums[group, g, k] += parts[row, g, 2 * k] ** 2 + parts[row, g, 2 * k + 1] ** 2
            row += 1
    return sums
