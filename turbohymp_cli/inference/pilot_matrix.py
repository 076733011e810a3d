"""Products with the pilot matrix, for all BSs and targets at once."""

from functools import cached_property

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.model.arrays import Array


class PilotMatrix:
    """X (L, K) with unit-norm columns, acting on the last axis of its argument.

    Each product has its own contiguous copy, as BLAS is much slower on a transposed view.
    """

    def __init__(self, pilots: Array, single: bool) -> None:
        self.length, self.users = pilots.shape
        self._complex = np.complex64 if single else np.complex128
        self._conjugate = np.empty(pilots.shape, self._complex)
        self._transpose = np.empty(pilots.shape[::-1], self._complex)
        self.norms = _normalise(pilots, self._conjugate, self._transpose)
        """The norms of the columns as they were given, (K,)."""

    def mix(self, gains: Array) -> Array:
        """X b: (..., K) to (..., L)."""
        return _product(gains, self._transpose, complex)

    def match(self, samples: Array) -> Array:
        """Xᴴ s: (..., L) to (..., K)."""
        return _product(samples, self._conjugate, complex)

    def mix_variances(self, variances: Array) -> Array:
        """|X|² τ: (..., K) to (..., L)."""
        return _product(variances, self._powers[0], float)

    def match_precisions(self, precisions: Array) -> Array:
        """|X|²ᵀ τ: (..., L) to (..., K)."""
        return _product(precisions, self._powers[1], float)

    @cached_property
    def _powers(self) -> tuple[Array, Array]:
        return np.square(np.abs(self._transpose)), np.square(np.abs(self._conjugate))


def _product(values: Array, matrix: Array, dtype: type) -> Array:
    rows = values.reshape(-1, len(matrix)).astype(matrix.dtype)
    if matrix.real.itemsize == 4:
        # Adding and removing a small number turns denormals, which are very slow, into zeros.
        rows = rows.view(np.float32)
        rows += np.float32(1e-20)
        rows -= np.float32(1e-20)
        rows = rows.view(matrix.dtype)
    return (rows @ matrix).astype(dtype, copy=False).reshape(*values.shape[:-1], -1)


@kernel
def _normalise(pilots: Array, conjugate: Array, transpose: Array) -> Array:
    length, users = pilots.shape
    norms, scales = np.zeros(users), np.empty(users)
    for l in range(length):
        for k in range(users):
            norms[k] += pilots[l, k].real ** 2 + pilots[l, k].imag ** 2
    for k in range(users):
        norms[k] = np.sqrt(norms[k])
        scales[k] = 1 / norms[k]
    for l in range(length):
        for k in range(users):
            conjugate[l, k] = complex(pilots[l, k].real * scales[k], -pilots[l, k].imag * scales[k])
    for block in range(0, users, 64):  # In blocks that stay in the cache.
        for k in range(block, min(block + 64, users)):
            for l in range(length):
                transpose[k, l] = conjugate[l, k].conjugate()
    return norms
