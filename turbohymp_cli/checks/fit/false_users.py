"""False users can soak up whatever else lies inside the beams.

Nearly L pilots explain nearly anything, so the test looks at the few dimensions that they leave.
"""

from collections.abc import Iterator

import numpy as np

from turbohymp_cli.inference.thresholds import LEVEL_SLACK, count_limit, mean_limit
from turbohymp_cli.model import wording
from turbohymp_cli.model.arrays import Array, adjoint, power
from turbohymp_cli.model.capture import Capture
from turbohymp_cli.model.findings import Finding

_CROWDED = 0.7
"""Active users per sample. Pilots are made long enough that a frame seldom has more."""
_RARE = 0.005
"""With a stated λ, a frame is crowded if no more than this share have as many users."""
_RATE = 0.05
"""For each BS of such a frame. So few dimensions have no power at the other tests' rate."""


def findings(capture: Capture, active: Array, in_beams: Array, noise: Array) -> Iterator[Finding]:
    """Outside the span of the active pilots, the beams hold M(L − K_a) samples of noise."""
    (length, users), count = capture.pilots.shape, np.count_nonzero(active)
    stated = capture.activity_probability
    usual = _CROWDED * length if stated is None else count_limit(users, stated, _RARE) + 1
    if not (usual <= count < length < users and in_beams.size):
        return
    free = np.linalg.qr(capture.pilots[:, active], "complete")[0][:, count:]
    left = power(adjoint(free) @ in_beams)
    limit = LEVEL_SLACK * mean_limit(left[0].size, _RATE) * noise
    if (off := (left.mean(axis=(1, 2)) > limit) & (noise > 0)).any():
        yield Finding(
            "false-users",
            f"{count} users come out active in {length} samples, and yet their pilots leave signal "
            f"at {wording.stations(off)}. Many of them may be false.",
            off,
        )
