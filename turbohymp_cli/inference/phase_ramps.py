"""Phases that turn along the pilot: exp(2πj c r_l), with c in cycles and r from about −½ to ½.

A frequency offset, a timing offset, a Doppler shift and a delay are all such ramps.
"""

from functools import lru_cache

import numpy as np

from turbohymp_cli.model.arrays import Array


@lru_cache(maxsize=8)
def sample_axis(length: int) -> Array:
    """r (L,) for a phase that turns with the sample's number."""
    axis = (np.arange(length) - (length - 1) / 2) / length
    axis.flags.writeable = False
    return axis


def ramps(cycles: Array, length: int) -> Array:
    """The factors (L, ·) along the samples' numbers, for ramps of so many cycles (·,).

    A running product, since it takes a tenth of the time of L exponentials.
    """
    steps = np.empty((length, len(cycles)), complex)
    steps[0] = np.exp(2j * np.pi * sample_axis(length)[0] * cycles)
    steps[1:] = np.exp(2j * np.pi / length * cycles)
    return np.cumprod(steps, axis=0, out=steps)
