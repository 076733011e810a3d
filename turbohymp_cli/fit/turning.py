"""Phases that turn along the pilot, as a frequency offset makes them.

A small ramp of c cycles adds 2πj c r ⊙ x_k b_k to the samples. The score of each c is the
residual's correlation with that. Where the channels took up some noise, the scores are smaller.
"""

from collections.abc import Iterator

import numpy as np

from turbohymp_cli.inference import entrywise
from turbohymp_cli.inference.phase_ramps import sample_axis
from turbohymp_cli.inference.pilot_survey import survey
from turbohymp_cli.inference.thresholds import RATE, chi_square_limit
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Capture
from turbohymp_cli.model.findings import Finding

_STRONG = 100.0
"""A user's energy over the noise. The offset of a weaker one does no harm, and is not tested."""


def findings(capture: Capture, rows: Array, rest: Array, levels: Array) -> Iterator[Finding]:
    """From the channels (Q, D, K) of unit pilots, their rest (Q, D, L) and its variance (Q,)."""
    energies = entrywise.energies(rows).sum(axis=1) / levels[:, None]
    strong = (energies.sum(axis=0) > _STRONG).nonzero()[0]
    if not (count := len(strong)):
        return
    axis = sample_axis(rest.shape[2])
    matched = survey(capture.pilots).plain.match(rest * axis, strong)
    # Each link's score Im Σ b* (r ⊙ x)ᴴe, over the BS's noise. Its variance goes by what is left
    # in the link's own direction, bᴴSb: a poor estimate leaves more there than on average.
    links, scatter = rows.take(strong, axis=2).mT, rest.conj() @ rest.mT / len(axis)
    slopes = np.vecdot(links, matched.mT).imag / levels[:, None]
    along = np.vecdot(links, links @ scatter).real / levels[:, None] ** 2
    variances = np.maximum(along, energies.take(strong, axis=1)) * (axis @ axis / len(axis) / 2)
    users = slopes.sum(axis=0) ** 2 / variances.sum(axis=0)
    stations = slopes.sum(axis=1) ** 2 / (variances.sum(axis=1) + 1e-300)
    single = chi_square_limit(1, RATE / 2 / (rows.shape[2] + len(stations)))
    if max(users.max(), stations.max()) > single or users.sum() > chi_square_limit(count, RATE / 2):
        yield Finding("turning-phases", "The phases of the users' signals turn along the pilot.")
