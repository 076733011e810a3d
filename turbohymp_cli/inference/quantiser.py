"""Whether samples have been through a coarse quantiser."""

import numpy as np

from turbohymp_cli.model.arrays import Array

_MOST_LEVELS = 16
"""Of each sign: five bits. With more, a well-set converter seldom reaches its last level."""


def is_quantised(received: Array) -> bool:
    """Whether I and Q take so few values at every BS that many must share the largest."""
    parts = np.abs(np.ascontiguousarray(received).view(float)).reshape(len(received), -1)
    most = min(_MOST_LEVELS, parts.shape[1] // 8)
    return all(len(np.unique(own)) <= most for own in parts)


def count_bits(received: Array) -> int:
    """Those of a real sample at the first BS."""
    return int(np.ceil(np.log2(len(np.unique(received[0].real)))))
