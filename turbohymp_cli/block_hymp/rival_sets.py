"""Without priors: the pilots weigh rival sets of targets, and Block-HyMP refits a likelier one."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist

from turbohymp_cli.block_hymp.model_selection import SEARCH, WIDE, with_models_tried
from turbohymp_cli.block_hymp.paper_model import best_solution
from turbohymp_cli.block_hymp.wide_model import fit_wide_model
from turbohymp_cli.checks.fit.check import attach_verdict
from turbohymp_cli.confidence.proposals import propose_targets
from turbohymp_cli.confidence.report import find_doubts, with_confidence
from turbohymp_cli.confidence.rivals import Rivals, weigh_rivals
from turbohymp_cli.confidence.views import view_users
from turbohymp_cli.inference.options import BlockOptions
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import Likelihood
from turbohymp_cli.inference.subspace import fit_powers
from turbohymp_cli.model.arrays import Array, required
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.findings import EXISTS, Severity
from turbohymp_cli.search.evidence_map import area_of

_REFITS = 2
_REACH = {SEARCH: 0.08, WIDE: 0.025}
"""The deviation of the prior around a proposed place, as a share of the area's size. The wide model
starts from a prior's mean only if it is narrow."""
_DENIED = -3.0
"""Log-odds of 1 to 20."""
_ONE_PLACE = 0.5
"""Metres. The model's targets are points, and real ones are larger than this."""
_REVISABLE = {"doubtful-scatterer"}
"""The misfits that a better set of targets may end. Any other is left for the diagnosis."""


def settle_targets(
    capture: Capture, problem: Problem, estimate: Estimate, alive: Array, options: BlockOptions
) -> Estimate:
    """The estimate, or one with likelier targets, with its `confidence`. It has `models_tried`."""
    if estimate.confidence is not None:  # The receiver's model has settled its own.
        return estimate
    record = estimate.models_tried
    model = next(each.model for each in record if each.chosen)
    revisable = model in _REACH and estimate.verdict.kinds(Severity.UNEXPLAINED) <= _REVISABLE
    revisable &= options.adapt and "search-limit" not in estimate.verdict.kinds()
    try:
        rivals = weigh_rivals(view_users(problem, estimate))
    except (np.linalg.LinAlgError, ArithmeticError):
        return replace(estimate, confidence=0.0)
    with suppress(np.linalg.LinAlgError, ArithmeticError):  # A refit that diverges is no rival.
        for _ in range(_REFITS if revisable else 0):
            if (places := propose_targets(rivals)) is None or not len(places):
                break
            if (other := _refit(capture, problem, model, places, alive, options)) is None:
                break
            its_rivals = weigh_rivals(view_users(problem, other))
            if _objections(its_rivals) >= _objections(rivals):
                break
            if len(required(other.positions)) > len(required(estimate.positions)) and _has_a_spare(
                other, its_rivals
            ):
                break
            estimate = with_models_tried(other, record)
            rivals = its_rivals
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


def _refit(
    capture: Capture,
    problem: Problem,
    model: str,
    places: Array,
    alive: Array,
    options: BlockOptions,
) -> Estimate | None:
    """From these places, in the same model. None unless it fits, with all of its targets."""
    variance = (_REACH[model] * np.ptp(area_of(capture), axis=0).mean()) ** 2
    listed = problem.with_priors(places, np.tile(variance * np.eye(2), (len(places), 1, 1)))
    if model == WIDE:
        estimate = fit_wide_model(listed.capture, listed, alive, options).estimate
    else:
        powers = fit_powers(listed, listed.geometry.frequencies(places))
        powers += 0.1 * powers.mean(axis=0)  # A power that starts at zero would stay there.
        start = Likelihood(listed).at(places, np.log(powers), np.ones(1))
        estimate = attach_verdict(capture, best_solution(listed, [start], options).estimate)
    if estimate is None or estimate.verdict.unexplained or len(estimate.other_positions):
        return None
    return estimate if np.all(np.asarray(estimate.existence) >= EXISTS) else None
