"""Births and deaths in the wider channel model, whose first targets come from rough covariances.

The users' scores w have the covariance F. Where a target is missing, x = aᴴ(Σ π wwᴴ)a / aᴴ(Σ πF)a
exceeds 1 at its bearings, and n users gain about n(x − 1 − log x) nats at each BS.
"""

from collections.abc import Callable

import numpy as np

from turbohymp_cli._compat.cascade.direct import responses
from turbohymp_cli._compat.cascade.fitting import State
from turbohymp_cli._compat.cascade.model import WideModel
from turbohymp_cli._compat.cascade.start import replace_targets
from turbohymp_cli.block_hymp.search.budget import current_budget
from turbohymp_cli.block_hymp.search.evidence_map import EvidenceMap, threshold
from turbohymp_cli.block_hymp.search.moves import add_free_targets
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.arrays import Array

_CAUTION = 1.5
"""Times the threshold, since the gain is that of a large system with learned sizes."""
_DEATHS_TRIED, _BIRTHS = 2, 2
_FITS_A_REFIT = 50
"""A refit in the wider model costs about this many fits to the covariances."""


def revise_targets(
    state: State, listed: Problem, area: Array, settle: Callable[[WideModel, Array], State]
) -> State:
    """`listed` has the targets with priors, which come first and stay."""
    price = _CAUTION * threshold(listed.stations, listed.antennas)
    cells, budget = EvidenceMap(listed, area), current_budget()

    def refit(state: State, positions: Array, powers: Array) -> State:
        budget.charge(listed.stations, listed.antennas, len(positions), _FITS_A_REFIT)
        problem = add_free_targets(listed, area, len(positions) - listed.targets)
        return settle(replace_targets(state.model, problem, powers), positions)

    def prune(state: State) -> State:
        for m in listed.targets + np.argsort(_support(state)[listed.targets :])[:_DEATHS_TRIED]:
            if budget.is_spent:
                break
            powers = np.delete(state.model.paths.typical, m, axis=1)
            fewer = refit(state, np.delete(state.positions, m, axis=0), powers)
            if _gains(fewer, state.positions[[m]])[0].sum() < price:
                return prune(fewer)
        return state

    state = prune(state)
    for _ in range(_BIRTHS):
        gains, powers = _gains(state, cells.places)
        best = cells.peaks(gains, 1)
        if budget.is_spent or len(state.positions) >= listed.antennas - 2 or not len(best):
            break
        # Without the two BSs that gain most, for two bearings always meet.
        if np.sort(gains[:, best[0]])[: max(len(gains) - 2, 1)].sum() < price / 4:
            break
        positions = np.vstack([state.positions, cells.places[best]])
        state = prune(
            refit(state, positions, np.hstack([state.model.paths.typical, powers[:, best]]))
        )
    return state


def _support(state: State) -> Array:
    """Each target's evidence, with what a single BS or a few strong users add counting less."""
    rows = state.found.rows
    evidence = np.asarray(rows.path_evidence)[:, : len(state.positions)]
    return np.sqrt(np.maximum(np.minimum(evidence, 5) @ rows.active, 0)).sum(axis=0)


def _gains(state: State, places: Array) -> tuple[Array, Array]:
    """What a target at each place would gain at each BS, and a user's power over it."""
    found, model = state.found, state.model
    channels, active = found.channels, found.rows.active
    beams = responses(model.problem.geometry.frequencies(places), model.problem.antennas)
    beams = beams @ (model.errors.factors[..., None] * found.basis.conj())
    scatter = (active[:, None] * channels.scores).mT @ channels.scores.conj()
    shown, expected = (
        np.vecdot(beams, beams @ s.mT).real for s in (scatter, channels.expected_scatter)
    )
    users = (channels.traces @ active) ** 2 / (channels.traces**2 @ active + 1e-300)
    x = np.maximum(shown / np.maximum(expected, 1e-100), 1)
    return users[:, None] * (x - 1 - np.log(x)), np.maximum(x - 1, 0.1) * active.sum() / np.maximum(
        expected, 1e-100
    )
