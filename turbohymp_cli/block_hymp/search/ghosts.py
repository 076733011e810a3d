"""Whether the targets that a search has found are a mistake's ghosts.

Two bearings always meet somewhere, so a search can explain wrong bearings too: it takes more
targets, and lets each be heard by only the BSs whose bearings happen to meet there.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from turbohymp_cli.block_hymp.search.evidence_map import area_of
from turbohymp_cli.block_hymp.search.moves import inverse_square_law
from turbohymp_cli.inference.problem import Problem, signal_ranks
from turbohymp_cli.model import wording
from turbohymp_cli.model.arrays import Array, power, required
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.findings import Finding

_SILENT = -3.5
"""The log-power, against the law 1/d², below which a BS does not hear a target. Fading gives −2."""
_LAW_QUANTILE = 0.67
"""The law goes through this quantile of the BSs, so that it holds even if half are silent."""
_FAR_OUTSIDE = 0.25
"""Of the area's size. The search keeps within 0.05, and a true target's refinement stays near."""


class Silence(NamedTuple):
    """Which BSs do not hear which targets, as masks (Q, M)."""

    links: Array
    """Far below what the other BSs hear of that target."""
    plain: Array
    """Those of them where the noise could not have hidden it."""


def find_silence(problem: Problem, positions: Array, powers: Array) -> Silence:
    """From the targets' powers (Q, M) per antenna and sample, over the noise."""
    logs = np.log(powers)
    relative = logs - inverse_square_law(problem, positions, logs)
    relative -= np.quantile(relative, _LAW_QUANTILE, axis=0)
    audible = logs - relative + _SILENT > -np.log(problem.antennas * np.sqrt(problem.length))
    return Silence(relative < _SILENT, (relative < _SILENT) & audible)


def silence_in(problem: Problem, estimate: Estimate) -> Silence:
    """`find_silence` for an estimate with at least one target, from its path gains."""
    gains = np.asarray(estimate.path_gains).mT * problem.scale
    powers = power(gains).sum(axis=2) / problem.length
    return find_silence(problem, required(estimate.positions), powers + 1e-9)


def check_ghosts(problem: Problem, capture: Capture, estimate: Estimate) -> Iterator[Finding]:
    """With priors, the listed targets anchor the scene, and only the others' places are judged."""
    found = estimate.other_positions if capture.sizes["M"] else required(estimate.positions)
    area = area_of(capture)
    beyond = np.maximum(area[0] - found, found - area[1]).max(axis=1)
    if (outside := beyond > _FAR_OUTSIDE * np.ptp(area, axis=0).max()).any():
        places = wording.listed(map(wording.point, found[outside]))
        yield Finding(
            "unbelievable-scene",
            f"The bearings meet at {places}, far outside the area, as wrong ones would.",
        )
    if capture.sizes["M"] or not len(found):
        return
    silence = silence_in(problem, estimate)
    sources = signal_ranks(problem.covariance, problem.length).max()
    most = min(sources, (~silence.links).sum(axis=1).max())
    # A real target can be hidden from a BS. But then some other BS usually hears them all.
    # Where the noise could hide the silent links, it could also hide one more target.
    too_many = len(found) > most if silence.plain.any() else len(found) > most + 1 > 2
    if too_many and silence.links.sum() > 1:
        yield Finding(
            "unbelievable-scene",
            f"It takes {len(found)} targets to explain the bearings, but no BS hears more than "
            f"{most}. Some may be ghosts, as a wrong orientation or antenna order makes them.",
        )
    elif (
        len(found) < sources and silence.plain.sum() > 1 and (~silence.links).sum(axis=0).max() < 3
    ):
        yield Finding(
            "unbelievable-scene",
            "No target is heard by more than two BSs, and two bearings always meet. They may be "
            "ghosts, as a wrong orientation or antenna order makes them.",
        )
