"""Without priors: the pilots weigh rival sets of targets, and Block-HyMP refits a likelier one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from turbohymp_cli.block_hymp.confidence.proposals import propose_targets
from turbohymp_cli.block_hymp.confidence.report import find_doubts, with_confidence
from turbohymp_cli.block_hymp.confidence.rivals import Rivals, weigh_rivals
from turbohymp_cli.block_hymp.confidence.views import Views
from turbohymp_cli.model.arrays import Array, required
from turbohymp_cli.model.capture import Estimate

_REFITS = 2
_DENIED = -3.0
"""Log-odds of 1 to 20."""
_ONE_PLACE = 0.5
"""Metres. The model's targets are points, and real ones are larger than this."""


class Candidate(NamedTuple):
    """A fitted set of targets."""

    estimate: Estimate
    view: Callable[[], Views]
    """Works out the users' views of it."""


Refit = Callable[[Array], Candidate | None]
"""Fits the targets from these places. None unless they all stay, and explain the frame."""


def settle_targets(first: Candidate, refit: Refit | None) -> Estimate:
    """The first estimate, or one with likelier targets, with its `confidence`."""
    estimate = first.estimate
    try:
        rivals = weigh_rivals(first.view())
    except (np.linalg.LinAlgError, ArithmeticError):
        return replace(estimate, confidence=0.0)
    with suppress(np.linalg.LinAlgError, ArithmeticError):  # A refit that diverges is no rival.
        for _ in range(_REFITS):
            if refit is None or (places := propose_targets(rivals)) is None:
                break
            if not len(places) or (other := refit(places)) is None:
                break
            its_rivals = weigh_rivals(other.view())
            if _objections(its_rivals) >= _objections(rivals):
                break
            has_grown = len(places) > len(required(estimate.positions))
            if has_grown and _has_a_spare(other.estimate, its_rivals):
                break
            estimate, rivals = other.estimate, its_rivals
    if not np.isfinite(find_doubts(rivals).confidence):
        return replace(estimate, confidence=0.0)
    return with_confidence(estimate, rivals)


def _has_a_spare(estimate: Estimate, rivals: Rivals) -> bool:
    """Whether the pilots plainly deny one of the targets, or two of them are at one place.

    At a high SNR, a second target beside a true one can take up what the iteration has left.
    """
    gaps = pdist(estimate.positions)
    return bool(rivals.log_odds.min() < _DENIED or gaps.min(initial=np.inf) < _ONE_PLACE)


def _objections(rivals: Rivals) -> float:
    """The nats by which rivals beat the set. Unlike the confidence, they do not saturate."""
    odds = [rivals.newcomer.log_odds, *-rivals.log_odds, *(each.log_odds for each in rivals.pairs)]
    return float(np.logaddexp(0, odds).sum() + rivals.strains.sum() / 2)
