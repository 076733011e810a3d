"""From the odds of the rival sets to the `confidence`, the findings and the ellipses."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from turbohymp_cli.block_hymp.confidence.rivals import Rivals
from turbohymp_cli.block_hymp.confidence.whereabouts import NEAR
from turbohymp_cli.inference.priors import logistic, logit
from turbohymp_cli.model import wording
from turbohymp_cli.model.arrays import Array, required
from turbohymp_cli.model.capture import Estimate, remark
from turbohymp_cli.model.findings import SURE, Finding

_MISPLACED = 0.05
"""The prior probability that a target was put together from the bearings of different ones."""
_STRAIN_IF_RIGHT, _STRAIN_IF_WRONG = 2.0, 12.0
"""The scales of the strain's gamma law, read from simulated frames. An exact model would give 1."""
_WIDENING = 4.0
"""Of the variance of a target that is surely strained."""
_LOPSIDED_DB = 11.0
"""In simulated frames, a target this much weaker than its neighbour is false half of the time."""
_SLIDE = 0.2
"""Neighbours can slide along their line if they trade gain: by about this share of their gap."""
_WORTH_NAMING = 0.25
"""A doubt is named if it is at least this share of the greatest."""
_OF_ONE_TARGET = {
    "weak-target": "There may be no target at {}, or it may be part of another",
    "merged-targets": "What looks like one target at {} may be two",
    "uncertain-place": f"The true place may be over {NEAR:g} m from {{}}",
    "strained-target": "The BSs' bearings and powers do not quite fit {}",
}
"""The kind and the sentence of each doubt about a target, in the order of `Doubts`."""


class Doubts(NamedTuple):
    """The probability of each way of being wrong. All but the first are for each target."""

    missed: float
    false: Array
    merged: Array
    elsewhere: Array
    strained: Array

    @property
    def confidence(self) -> float:
        """That none of them holds. They are taken as independent."""
        return float(np.prod(1 - np.hstack(self)))


def find_doubts(rivals: Rivals) -> Doubts:
    """The probabilities that belong to the rivals' odds."""
    # Q free bearings and gains have 2Q − 3 more unknowns than one place and one gain.
    shape = max(rivals.views.problem.stations - 1.5, 0.5)
    ratios = rivals.strains * (1 / _STRAIN_IF_RIGHT - 1 / _STRAIN_IF_WRONG)
    ratios += shape * np.log(_STRAIN_IF_RIGHT / _STRAIN_IF_WRONG)
    excess_db = 10 * np.log10(rivals.gains / rivals.gains[:, None])
    weaker_db = np.where(rivals.neighbours, excess_db, -np.inf).max(axis=1, initial=-np.inf)
    lopsided = (weaker_db - _LOPSIDED_DB) / 2
    return Doubts(
        missed=float(logistic(np.array(rivals.newcomer.log_odds))),
        false=logistic(np.logaddexp(-rivals.log_odds, lopsided)),
        merged=logistic(np.array([each.log_odds for each in rivals.pairs])),
        elsewhere=np.clip([1 - each.near for each in rivals.whereabouts], 0, 1),
        strained=logistic(logit(_MISPLACED) + ratios),
    )


def with_confidence(estimate: Estimate, rivals: Rivals) -> Estimate:
    """With its `confidence`, ellipses that allow for the doubts, and cautions that name them."""
    doubts, covariances = find_doubts(rivals), np.array(estimate.position_covariances)
    for m, (whereabouts, pair) in enumerate(zip(rivals.whereabouts, rivals.pairs, strict=True)):
        covariances[m] = _envelope(covariances[m], whereabouts.spread)
        covariances[m] *= 1 + (_WIDENING - 1) * doubts.strained[m]
        covariances[m] += doubts.merged[m] * pair.spread
        gaps = required(estimate.positions)[rivals.neighbours[m]] - required(estimate.positions)[m]
        covariances[m] += _SLIDE**2 * gaps.T @ gaps
    details = {"hidden_gain_db": float(10 * np.log10(rivals.newcomer.hidden_gain))}
    if len(rivals.gains):
        details["found_gain_db"] = float(10 * np.log10(rivals.gains).mean())
    estimate = replace(
        estimate,
        confidence=doubts.confidence,
        position_covariances=covariances,
        details=estimate.details | details,
    )
    if doubts.confidence >= SURE:
        return estimate
    return remark(estimate, *_name_doubts(doubts, required(estimate.positions)))


def _envelope(first: Array, second: Array) -> Array:
    """A covariance whose ellipse holds those of both."""
    values, vectors = np.linalg.eigh(second - first)
    wider = first + vectors * np.maximum(values, 0) @ vectors.T
    return (wider + wider.T) / 2


def _name_doubts(doubts: Doubts, positions: Array) -> Iterator[Finding]:
    least = _WORTH_NAMING * np.hstack(doubts).max()
    if doubts.missed >= least:
        yield Finding(
            "hidden-target",
            "The signal is too weak, or too ambiguous, to rule out a further target "
            f"(probability {doubts.missed:.2f}).",
        )
    for (kind, text), chances in zip(_OF_ONE_TARGET.items(), doubts[1:], strict=True):
        if (named := chances >= least).any():
            places = wording.listed(map(wording.point, positions[named]))
            yield Finding(kind, f"{text.format(places)} (probability up to {chances.max():.2f}).")
