"""Complex arrays with real factors, in one pass. NumPy would make the factors complex first."""

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.small_algebra import scaled, squared
from turbohymp_cli.model.arrays import Array


def flat(values: Array, kind: type = float) -> Array:
    """A read-only view. Numba would compile anew for each mix of writable and read-only arrays."""
    view: Array = np.ascontiguousarray(values, kind).reshape(-1)
    view.flags.writeable = False
    return view


def plus_scaled(base: Array, factors: Array, values: Array) -> Array:
    """base + factors·values."""
    if not base.shape == factors.shape == values.shape:
        base, factors, values = np.broadcast_arrays(base, factors, values)
    sums = _plus_scaled(flat(base, complex), flat(factors), flat(values, complex))
    return sums.reshape(base.shape)


def damp(old: Array, new: Array, weight: float) -> Array:
    """Damping: old + weight·(new − old)."""
    moved = np.array(old, complex, order="C")
    damp_in_place(moved, np.ascontiguousarray(new, complex), float(weight))
    return moved


def energies(values: Array) -> Array:
    """|values|²."""
    return _energies(flat(values, complex)).reshape(values.shape)


@kernel
def damp_in_place(old: Array, new: Array, weight: float) -> None:
    """`damp`, in place."""
    entries, fresh = old.reshape(-1), new.reshape(old.size)
    for i in range(len(entries)):
        entries[i] += scaled(fresh[i] - entries[i], weight)


@kernel
def _plus_scaled(base: Array, factors: Array, values: Array) -> Array:
    sums = np.empty(len(base), np.complex128)
    for i in range(len(base)):
        sums[i] = base[i] + scaled(values[i], factors[i])
    return sums


@kernel
def _energies(values: Array) -> Array:
    result = np.empty(len(values))
    for i in range(len(values)):
        result[i] = squared(values[i])
    return result
