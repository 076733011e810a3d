"""The order of things: rough channels, the lines of sight alone, a start, then all together."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from turbohymp_cli.channel_learning import scoring
from turbohymp_cli.channel_learning.antennas import LearnedAntennaErrors
from turbohymp_cli.channel_learning.decoupling import Decoupling
from turbohymp_cli.channel_learning.diffuse import Diffuse
from turbohymp_cli.channel_learning.direct import DirectPaths
from turbohymp_cli.channel_learning.line_of_sight_test import (
    estimate_rough_channels,
    find_direct_paths,
)
from turbohymp_cli.channel_learning.model import Pass, WideModel
from turbohymp_cli.channel_learning.paths import Paths
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.arrays import Array, power

Locator = Callable[[Problem], tuple[Problem, Array, Array]]
"""From cleaned covariances to the problem with its targets, their positions and log-powers."""

_FIRST_DIFFUSE = 0.1
_ROUGHNESS = 0.15
"""Noise added to the cleaned covariances, as a share of their power. It hides antenna errors."""
_FIRMNESS = 6.0
_LONGEST_STEP = 2.0
_STALE_INFORMATION = 0.6
_EVERYONE_EVERY = 5


@dataclass(frozen=True)
class State:
    model: WideModel
    found: Pass
    step: scoring.Step
    frequencies: Array
    """Where `found` had the targets; `positions` are a step further."""
    positions: Array
    converged: bool
    count: int


def start_model(
    problem: Problem, alive: Array, locate: Locator, damping: float
) -> tuple[WideModel, Array]:
    """The model with the effects that the data show, and the first positions."""
    amp = Decoupling(problem, damping)
    look = estimate_rough_channels(problem, amp)
    direct, activity = find_direct_paths(problem, look), look.activity
    scattered, active, sites = (
        look.seen,
        look.active,
        np.zeros((problem.stations, 0, problem.users)),
    )
    turns = direct is not None and direct.width == 2
    errors = LearnedAntennaErrors(alive, 0, turns)
    if direct:
        blind = problem.with_priors(np.zeros((0, 2)), np.zeros((0, 2, 2)))
        sites = direct.start(look.seen, look.active)
        diffuse = Diffuse(look.powers / 30, problem.users, firmness=1.0, relative=False)
        paths = Paths(blind, np.zeros((problem.stations, 0)))
        model = WideModel(blind, amp, paths, direct, diffuse, errors, activity, sites)
        found = _peel(model)
        own = np.einsum("qrk,qkrn->qkn", found.rows.active_gains, found.links.columns)
        scattered = (found.links.seen - own) @ found.basis.mT
        active, activity, sites = found.rows.active, model.activity, model.sites
    covariance, floor, count = _cleaned(scattered, active)
    rough = problem.with_covariance(covariance / floor[:, None, None], count)
    located, positions, log_powers = locate(rough)
    problem = located.with_covariance(problem.covariance, problem.length)
    powers = np.exp(log_powers) * floor[:, None]
    # What is left of one very strong line of sight must not pass for the targets' power at its BS.
    squares = ((problem.geometry.stations[:, None] - positions) ** 2).sum(axis=2) + 1e-9
    powers = np.minimum(powers, 10 * np.quantile(powers * squares, 0.4, axis=0) / squares)
    amp.measures = False
    return _assembled(problem, amp, direct, errors, activity, sites, powers), positions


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
        problem, powers + 0.02 * powers.mean(axis=1, keepdims=True) if powers.size else powers
    )
    levels = np.full(problem.stations, _FIRST_DIFFUSE) if problem.targets else amp.noise
    diffuse = Diffuse(levels, problem.users, _FIRMNESS, relative=problem.targets > 0)
    errors = errors.for_targets(problem.targets)
    return WideModel(problem, amp, paths, direct, diffuse, errors, activity, sites)


def iterate(model: WideModel, positions: Array, tolerance: float) -> Iterator[State]:
    """Alternates one iteration of AMP with one scoring step, without end."""
    problem, errors = model.problem, model.errors
    drift, change, reach, previous = np.inf, np.inf, _LONGEST_STEP, np.zeros(positions.shape)
    for count in range(10**9):
        frequencies = problem.geometry.frequencies(positions)
        found = model.iterate(frequencies, everyone=count % _EVERYONE_EVERY == 0)
        drift += model.amp.change**0.5
        if drift > _STALE_INFORMATION:
            local, drift = (
                scoring.information(found.links, found.rows, found.basis, found.slopes),
                0.0,
            )
        slope = scoring.gradient(found.links, found.rows, found.channels, found.basis, found.slopes)
        step = scoring.newton(problem, positions, errors, slope, local)
        length = max(step.length, step.antenna_length)
        if np.vdot(step.positions, previous) < -0.5 * np.vdot(previous, previous) < 0:
            reach = max(min(reach, length) / 2, tolerance)  # The step undoes the last one.
        else:
            reach = min(1.5 * reach, _LONGEST_STEP)
        share = 1 / max(1.0, length / reach)
        previous = share * step.positions
        positions = positions + previous
        errors.move(share * step.antennas, step.antenna_covariance)
        if model.amp.change > change and count > 3:
            model.amp.slow_down()
        change = model.amp.change
        converged = length < tolerance and change < tolerance**2
        yield State(model, found, step, frequencies, positions, converged, count + 1)


def _peel(model: WideModel) -> Pass:
    """Iterates with no targets, until the lines of sight no longer drown the rest."""
    before, nowhere = np.zeros(1), np.zeros((0, 2))
    for state in iterate(model, nowhere, 0.0):
        precision = np.log(state.found.links.precisions).mean(axis=1)
        if (state.count > 2 and (precision - before).max() < 0.35) or state.count > 15:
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
