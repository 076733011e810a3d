"""The order of things: rough channels, the lines of sight alone, a start, then all together."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np

from turbohymp_cli._compat.cascade.antennas import LearnedAntennaErrors
from turbohymp_cli._compat.cascade.decoupling import Decoupling, WhitenedDecoupling
from turbohymp_cli._compat.cascade.diffuse import Diffuse
from turbohymp_cli._compat.cascade.direct import DirectPaths
from turbohymp_cli._compat.cascade.fitting import fit_states
from turbohymp_cli._compat.cascade.line_of_sight_test import (
    estimate_rough_channels,
    find_direct_paths,
)
from turbohymp_cli._compat.cascade.model import Pass, WideModel
from turbohymp_cli._compat.cascade.paths import Paths
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.arrays import Array, power
from turbohymp_cli.model.corrected import whiten

Locator = Callable[[Problem], tuple[Problem, Array, Array]]
"""From cleaned covariances to the problem with its targets, their positions and log-powers."""

_FIRST_DIFFUSE = 0.1
"""The diffuse level that learning starts from, against the paths over the targets."""
_ROUGHNESS = 0.15
"""Noise added to the cleaned covariances, as a share of their power. It hides antenna errors."""
_FIRMNESS = 6.0
"""In antennas: the weight of the prior that keeps a link's diffuse power near its BS's level."""
_PEELED, _MOST_PEELING = 0.5, 15
"""Peeling ends when no BS's log-precision gains this much, or after this many iterations."""
_PEELED_IF_LEARNED = 0.35
"""Learned directions need longer, or the targets take up their errors."""
_MOST_OVER_LAW, _LAW_QUANTILE = 10, 0.4
"""A first power may exceed the law 1/d² by this factor. The law goes through this quantile of the
BSs, so that it holds even if half of them hear what is left of a line of sight."""
_LEAST_POWER = 0.02
"""Of the mean over the targets. A power that starts at zero would stay there."""


def start_model(
    problem: Problem, alive: Array, locate: Locator, damping: float
) -> tuple[WideModel, Array]:
    """The model with the effects that the data show, and the first positions."""
    amp = (Decoupling if problem.whitener is None else WhitenedDecoupling)(problem, damping)
    look = estimate_rough_channels(problem, amp)
    direct, activity = find_direct_paths(problem, look), look.activity
    scattered, active, sites = (
        look.seen,
        look.active,
        np.zeros((problem.stations, 0, problem.users)),
    )
    turns = direct is not None and direct.width == 2
    errors = LearnedAntennaErrors(alive, 0, turns)
    scores = np.zeros(problem.users)
    if direct:
        blind = problem.with_priors(np.zeros((0, 2)), np.zeros((0, 2, 2)))
        sites = direct.start(look.seen, look.active)
        diffuse = Diffuse(look.powers / 30, problem.users, firmness=1.0, relative=False)
        paths = Paths(blind, np.zeros((problem.stations, 0)))
        model = WideModel(blind, amp, paths, direct, diffuse, errors, activity, sites)
        model.scores[:] = look.log_odds
        found = _peel(model)
        own = np.einsum("qrk,qkrn->qkn", found.rows.active_gains, found.links.columns)
        scattered = (found.links.seen - own) @ found.basis.mT
        active, activity, sites = found.rows.active, model.activity, model.sites
        scores = model.scores
    covariance, floor, count = _cleaned(whiten(problem.capture, scattered.mT).mT, active)
    rough = problem.with_covariance(covariance / floor[:, None, None], count)
    located, positions, log_powers = locate(rough)
    problem = located.with_covariance(problem.covariance, problem.length)
    powers = np.exp(log_powers) * floor[:, None]
    # What is left of one very strong line of sight must not pass for the targets' power at its BS.
    squares = ((problem.geometry.stations[:, None] - positions) ** 2).sum(axis=2) + 1e-9
    typical = np.quantile(powers * squares, _LAW_QUANTILE, axis=0)
    powers = np.minimum(powers, _MOST_OVER_LAW * typical / squares)
    amp.measures = False
    model = _assembled(problem, amp, direct, errors, activity, sites, powers)
    model.scores = scores
    return model, positions


def replace_targets(model: WideModel, problem: Problem, powers: Array) -> WideModel:
    """A copy with the targets of `problem`, whose typical powers are (Q, M)."""
    sites = model.sites[:, model.problem.targets :]
    amp, direct = model.amp.copy(), deepcopy(model.direct)
    return _assembled(problem, amp, direct, model.errors, model.activity, sites, powers)


def _assembled(
    problem: Problem,
    amp: Decoupling,
    direct: DirectPaths | None,
    errors: LearnedAntennaErrors,
    activity: float,
    sites: Array,
    powers: Array,
) -> WideModel:
    paths = Paths(
        problem,
        powers + _LEAST_POWER * powers.mean(axis=1, keepdims=True) if powers.size else powers,
    )
    levels = np.full(problem.stations, _FIRST_DIFFUSE) if problem.targets else amp.noise
    diffuse = Diffuse(levels, problem.users, _FIRMNESS, relative=problem.targets > 0)
    errors = errors.for_targets(problem.targets)
    return WideModel(problem, amp, paths, direct, diffuse, errors, activity, sites)


def _peel(model: WideModel) -> Pass:
    """Iterates with no targets, until the lines of sight no longer drown the rest."""
    before, nowhere = np.zeros(1), np.zeros((0, 2))
    least_gain = _PEELED_IF_LEARNED if model.learns_directions else _PEELED
    for state in fit_states(model, nowhere, 0.0):
        precision = np.log(state.found.links.precisions).mean(axis=1)
        is_level = state.count > 2 and (precision - before).max() < least_gain
        if is_level or state.count > _MOST_PEELING:
            break
        before = precision
    return state.found


def _cleaned(channels: Array, active: Array) -> tuple[Array, Array, int]:
    """The covariance of the active users' channels, the strong ones scaled down to the median.

    Also its white floor, and the number of users in it.
    """
    kept = np.argsort(-active, kind="stable")[: max(int(np.sum(active > 0.5)), 1)]
    channels = channels[:, kept]
    energies = power(channels).sum(axis=2) + 1e-100
    weights = np.minimum(np.median(energies, axis=1, keepdims=True) / energies, 1)
    covariance = (channels * weights[..., None]).mT @ channels.conj() / len(kept)
    values = np.linalg.eigvalsh(covariance)
    floor = values[:, : (values.shape[1] + 1) // 2].mean(axis=1)
    added = _ROUGHNESS * values.mean(axis=1) + 1e-100
    return covariance + added[:, None, None] * np.eye(values.shape[1]), floor + added, len(kept)
