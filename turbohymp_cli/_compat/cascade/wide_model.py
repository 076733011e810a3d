"""Block-HyMP's iteration in the wider channel model, from its start to a checked estimate."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from turbohymp_cli._compat.cascade import check
from turbohymp_cli._compat.cascade.births_deaths import revise_targets
from turbohymp_cli._compat.cascade.direct import responses
from turbohymp_cli._compat.cascade.fitting import State, fit_states
from turbohymp_cli._compat.cascade.model import WideModel
from turbohymp_cli._compat.cascade.model_selection import Answer
from turbohymp_cli._compat.cascade.start import start_model
from turbohymp_cli.block_hymp import dead_antennas
from turbohymp_cli.block_hymp.fast_path.iteration import FULL_STEPS
from turbohymp_cli.block_hymp.fast_path.paper_model import existence
from turbohymp_cli.block_hymp.search.evidence_map import area_of
from turbohymp_cli.block_hymp.search.labels import match_to_priors, propose_hypotheses
from turbohymp_cli.block_hymp.search.scatterers import check_search
from turbohymp_cli.checks.fit import plausibility
from turbohymp_cli.checks.fit.check import add_findings, build_verdict
from turbohymp_cli.inference.options import BlockOptions
from turbohymp_cli.inference.priors import logit
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import Likelihood
from turbohymp_cli.inference.subspace import fit_powers
from turbohymp_cli.model import wording
from turbohymp_cli.model.arrays import Array, diagonal, required
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.findings import ABSENT, Finding
from turbohymp_cli.model.geometry import diagonal_blocks

_ROUGH = 0.4
"""The tolerance at which sets of targets are compared."""
_ROUGH_STEPS = 10
"""And the full steps that each set may take."""
_TIME_TO_LEARN = 15
"""Iterations. Before that, an effect of an absurd size may still shrink."""
_STRONGEST_DAMPING = 0.9
"""The largest weight of a new message. With full steps, AMP on all antennas oscillates."""
_NARROW_PRIOR = 2.5
"""The most phase, in radians over the whole array, that one deviation of a narrow prior turns."""


def fit_wide_model(
    capture: Capture,
    problem: Problem,
    alive: Array,
    options: BlockOptions,
    has_flaws: Callable[[], bool] | None = None,
) -> Answer:
    """With the antennas that are `alive` (Q, N). No estimate, if no plausible effect shows.

    Nor is there one if the receiver `has_flaws`. That is costly to ask, so only a doubt does.
    """
    if not alive.all():
        problem = Problem(dead_antennas.with_noise_in_place(capture, alive), options.precision)
    answer = _run(capture, problem, alive, options, capture.prior_means is None, has_flaws)
    if has_flaws and answer.estimate and answer.estimate.verdict.unexplained and has_flaws():
        return Answer(None)
    if (
        answer.estimate
        and capture.sizes["M"]
        and "stray-direction" in answer.estimate.verdict.kinds()
    ):
        again = _run(capture, problem, alive, options, search=True)
        if again.estimate and not again.estimate.verdict.unexplained:
            answer = again
    if answer.estimate and not alive.all():
        finding = dead_antennas.finding(alive, left_out=True)
        return answer._replace(estimate=add_findings(answer.estimate, finding))
    return answer


def _run(
    capture: Capture,
    problem: Problem,
    alive: Array,
    options: BlockOptions,
    search: bool,
    has_flaws: Callable[[], bool] | None = None,
) -> Answer:
    damping = min(options.damping, _STRONGEST_DAMPING)
    locate = partial(_search, area_of(capture)) if search else _near_priors
    model, positions = start_model(problem, alive, locate, damping)
    limit = options.iterations or math.ceil(FULL_STEPS / damping)
    if search:
        rough = partial(
            _settle, tolerance=_ROUGH, limit=min(limit, math.ceil(_ROUGH_STEPS / damping))
        )
        state = revise_targets(rough(model, positions), problem, area_of(capture), rough)
        model, positions = state.model, state.positions
    history: list[Estimate] = []

    for state in _states(model, positions, options.tolerance, limit):
        if options.history:
            history.append(_output(capture, state, options))
        is_due = state.converged or state.count in (_TIME_TO_LEARN, limit)
        if has_flaws and is_due and not check.clears_receiver(state) and has_flaws():
            return Answer(None)
    effects, excesses = check.effects(state), list(check.excesses(state))
    if not alive.all():
        effects["dead_antennas"] = int(np.sum(~alive))
    if not model.direct and (excesses or not effects):
        return Answer(None)
    estimate = replace(_output(capture, state, options), history=tuple(history))
    findings = [*excesses, *check.findings(state)]
    if (unheard := np.asarray(estimate.existence) < ABSENT).any() and check.is_diffuse(state):
        text = f"Nothing is heard of {wording.named('target', unheard)} near its prior."
        findings.append(Finding("silent-target", text))
    if search:
        findings += check_search(problem, capture, estimate)
    if not model.direct:
        noise = model.amp.noise * problem.noise
        signal = diagonal(problem.covariance).mean(axis=1) * problem.noise - noise
        power = noise + signal / (1 + model.diffuse.levels)
        findings += plausibility.of_power(capture, estimate, power, noise)
    information = diagonal(state.step.bearing_information)[:, : len(required(estimate.positions))]
    estimate = replace(
        estimate, fit=build_verdict(capture, estimate, findings, information, effects)
    )
    return Answer(
        add_findings(estimate, *check.cautions(state)), check.direct_db(state) is not None
    )


def _settle(model: WideModel, positions: Array, tolerance: float, limit: int) -> State:
    return deque(_states(model, positions, tolerance, limit), maxlen=1)[0]


def _states(model: WideModel, positions: Array, tolerance: float, limit: int) -> Iterator[State]:
    """Iterates to convergence, but gives up early on effects of a size that only a mistake has."""
    for state in islice(fit_states(model, positions, tolerance), limit):
        if not np.isfinite(state.step.length + model.amp.change):
            raise FloatingPointError("the wider model diverged")
        yield state
        if state.converged or (
            state.count >= max(limit // 4, _TIME_TO_LEARN) and any(check.excesses(state))
        ):
            return


def _near_priors(problem: Problem) -> tuple[Problem, Array, Array]:
    """Narrow priors are a better start than the cleaned covariances, which are rough."""
    frequencies, gradients = problem.geometry.linearise(problem.prior_means)
    spreads = np.einsum("qmi,mij,qmj->qm", gradients, problem.prior_covariances, gradients)
    if np.sqrt(np.median(spreads, axis=0).max(initial=0)) * problem.antennas < _NARROW_PRIOR / 2:
        return problem, problem.prior_means, np.log(fit_powers(problem, frequencies))
    fit = Likelihood(problem).anneal(problem.prior_means, first_snr=1.0)
    return problem, fit.positions, fit.log_powers


def _search(area: Array, problem: Problem) -> tuple[Problem, Array, Array]:
    start = Likelihood(problem).anneal(problem.prior_means, 1.0) if problem.targets else None
    own, fit = propose_hypotheses(problem, area, start)[0]
    return own, fit.positions, fit.log_powers


def _output(capture: Capture, state: State, options: BlockOptions) -> Estimate:
    model, found = state.model, state.found
    problem, rows = model.problem, found.rows
    targets, units = problem.targets, 1 / problem.scale.mT[:, found.users]
    channels = np.zeros((problem.stations, problem.users, problem.antennas), complex)
    channels[:, found.users] = (rows.active[:, None] * found.channels.mean) @ found.basis.mT * units
    gains = np.zeros((problem.stations, problem.users, targets), complex)
    first = np.exp(0.5j * (problem.antennas - 1) * state.frequencies)  # The phase at antenna 0.
    gains[:, found.users] = rows.gains[:, :targets].mT * first[:, None] * units
    details: dict[str, Any] = {"iterations": state.count, "converged": state.converged}
    if capture.noise_variance is None:
        details["noise_variance"] = model.amp.noise * problem.noise
    if capture.activity_probability is None:
        details["activity_probability"] = model.activity
    ramps = responses(model.errors.turns[:, 0], problem.antennas) if targets else 1
    details["antenna_factors"] = model.errors.factors * ramps
    covariances = diagonal_blocks(state.step.covariance)
    if targets:
        covariances = _widened(covariances, problem.prior_precisions, check.widening(state))
        covariances += diagonal_blocks(check.pull_covariance(state))
    estimate = Estimate(
        positions=state.positions,
        position_covariances=covariances,
        existence=existence(np.asarray(rows.path_evidence)[:, :targets], rows.active, problem),
        activity_scores=model.scores.copy(),
        active=model.scores >= logit(options.threshold),
        channels=channels,
        path_gains=gains,
        antenna_factors=details["antenna_factors"],
        details=details,
    )
    return match_to_priors(capture, estimate)


def _widened(covariances: Array, prior_precisions: Array, factor: float) -> Array:
    """The covariances with the data's part of the information divided by this factor."""
    widened = np.linalg.inv(
        (np.linalg.inv(covariances) - prior_precisions) / factor + prior_precisions
    )
    return (widened + widened.mT) / 2
