"""Pilot matrices (L, K) whose entries have unit mean power."""

from itertools import count
from math import isqrt

import numpy as np

from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.streams import Quantity, Streams


def draw_pilots(kind: str, length: int, users: int, streams: Streams) -> Array:
    if kind == "gaussian":
        return streams.complex_normal(Quantity.PILOTS, (length, users), 1.0)
    if kind == "qpsk":
        quadrant = (4 * streams.uniform(Quantity.PILOTS, (length, users))).astype(int)
        return np.exp(0.5j * np.pi * (np.arange(4) + 0.5))[quadrant]
    if kind == "zadoff-chu":
        return _zadoff_chu(length, users)
    return _partial_dft(length, users, streams.generator(Quantity.PILOTS))


def _zadoff_chu(length: int, users: int) -> Array:
    """All cyclic shifts of root 1, then of root 2, and so on, cut to L samples.

    The period is the first odd prime from L up that has enough sequences for all users.
    """
    period = next(
        n
        for n in count(max(length, 3))
        if n * (n - 1) >= users and all(n % d for d in range(2, isqrt(n) + 1))
    )
    root, shift = np.divmod(np.arange(users), period)
    sample = (np.arange(length)[:, None] + shift) % period
    return _roots_of_unity(period)[(root + 1) * (sample * (sample + 1) // 2) % period]


def _partial_dft(length: int, users: int, generator: np.random.Generator) -> Array:
    """L random rows of the DFT matrix of size max(K, L)."""
    size = max(length, users)
    rows = generator.permutation(size)[:length]
    return _roots_of_unity(size)[np.outer(rows, np.arange(users)) % size]


def _roots_of_unity(size: int) -> Array:
    return np.exp(-2j * np.pi * np.arange(size) / size)
