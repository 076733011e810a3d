"""Phases that turn along the pilot, as a frequency offset makes them.

A small ramp of c cycles adds 2πj c r ⊙ x_k b_k to the samples. The score of each c is the
residual's correlation with that. Where the channels took up some noise, the scores are smaller.
"""

from collections.abc import Iterator

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.phase_ramps import sample_axis
from turbohymp_cli.inference.pilot_survey import survey_of
from turbohymp_cli.inference.small_algebra import squared
from turbohymp_cli.inference.thresholds import RATE, chi_square_limit
from turbohymp_cli.model.arrays import Array, adjoint, power
from turbohymp_cli.model.capture import Capture
from turbohymp_cli.model.findings import Finding

_STRONG = 100.0
"""A user's energy over the noise. The offset of a weaker one does no harm, and is not tested."""


def findings(
    capture: Capture, rows: Array, rest: Array, levels: Array, energies: Array | None = None
) -> Iterator[Finding]:
    """From the channels (Q, D, K) of unit pilots, their rest (Q, D, L) and its variance (Q,).

    `energies` (Q, K) are those of the channels, if they are at hand.
    """
    energies = power(rows).sum(axis=1) if energies is None else energies
    strong = ((1 / levels) @ energies > _STRONG).nonzero()[0]
    if not (count := len(strong)):
        return
    axis = sample_axis(rest.shape[2])
    matched = survey_of(capture).plain.match(rest * axis, strong)
    slopes, variances = _scores(rows, strong, matched, rest @ adjoint(rest), levels, len(axis))
    variances *= axis @ axis / len(axis) / 2
    users = slopes.sum(axis=0) ** 2 / variances.sum(axis=0)
    stations = slopes.sum(axis=1) ** 2 / (variances.sum(axis=1) + 1e-300)
    single = chi_square_limit(1, RATE / 2 / (rows.shape[2] + len(stations)))
    if max(users.max(), stations.max()) > single or users.sum() > chi_square_limit(count, RATE / 2):
        yield Finding("turning-phases", "The phases of the users' signals turn along the pilot.")


@kernel
def _scores(
    rows: Array, users: Array, matched: Array, scatter: Array, levels: Array, length: int
) -> tuple[Array, Array]:
    """Each link's score Im Σ b* (r ⊙ x)ᴴe/σ², and its variance max(σ²bᴴb, bᴴSb/L)/σ⁴.

    S is the scatter of the rest. A poor estimate leaves more in a link's direction than on average.
    """
    stations, width, count = matched.shape
    slopes, variances = np.zeros((stations, count)), np.zeros((stations, count))
    for q in range(stations):
        for i in range(count):
            k, energy, along = users[i], 0.0, 0.0
            for d in range(width):
                gain = rows[q, d, k].conjugate()
                slopes[q, i] += (gain * matched[q, d, i]).imag / levels[q]
                energy += squared(gain)
                for e in range(width):
                    along += (gain * scatter[q, d, e] * rows[q, e, k]).real
            variances[q, i] = max(levels[q] * energy, along / length) / levels[q] ** 2
    return slopes, variances
