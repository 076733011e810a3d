"""A quick test for offsets so large that a model without them would only waste its iterations."""

import numpy as np
from scipy.special import gammainccinv

from turbohymp_cli.inference.phase_ramps import ramps
from turbohymp_cli.inference.pilot_survey import survey
from turbohymp_cli.model.arrays import power
from turbohymp_cli.model.capture import Capture

_RATE = 1e-3
"""Of frames without offsets. A false alarm costs only time."""
_SHIFTS = np.array([-1.0, 1.0])
"""Cycles. A pilot is orthogonal to itself turned by a whole cycle."""


def shows_large_offsets(capture: Capture) -> bool:
    """Whether some pilot, turned by a cycle, stands out at the BSs' first antennas."""
    pilots, first = survey(capture.pilots), capture.received[..., 0]
    if not pilots.independent:  # Then the test has no known law.
        return False
    stations, turns = len(first), ramps(_SHIFTS, first.shape[1]).T
    samples = first / np.sqrt(power(first).mean(axis=1, keepdims=True) + 1e-300)
    energies = pilots.plain.match_energies(samples, turns, np.array([stations]))[0]
    if energies.max() < gammainccinv(stations, _RATE / energies.size):
        return False
    # A turned pilot may be another user's, as a Zadoff–Chu one is.
    shift, user = np.unravel_index(energies.argmax(), energies.shape)
    heard = capture.pilots[:, user] / pilots.norms[user] * turns[shift].conj()
    return bool(power(pilots.plain.match(heard)).max() < 0.5)
