"""Block-HyMP's iteration where each path has a Doppler shift and a delay, to a checked estimate."""

import math
from dataclasses import replace

import numpy as np

from turbohymp_cli.block_hymp.iteration import FULL_STEPS, Progress, RecoveringReach, iterate
from turbohymp_cli.block_hymp.paper_model import existence
from turbohymp_cli.checks.fit import wording
from turbohymp_cli.checks.fit.check import add_findings, attach_verdict
from turbohymp_cli.delay_doppler.model import RampModel
from turbohymp_cli.inference.options import BlockOptions
from turbohymp_cli.inference.phase_ramps import sample_axis
from turbohymp_cli.inference.priors import logit
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import CovarianceFit
from turbohymp_cli.model.arrays import required
from turbohymp_cli.model.capture import Capture, Estimate, Prediction, copy_with
from turbohymp_cli.model.findings import EXISTS, Finding
from turbohymp_cli.model.path_rates import asks_for_velocities
from turbohymp_cli.search.evidence_map import area_of
from turbohymp_cli.search.labels import match_to_priors, propose_hypotheses

_STRONGEST_DAMPING = 0.9
"""The largest weight of a new message."""
_ROUGH_STEPS = 8
"""The iterations after which rival starts are compared."""
_UNFOLLOWED = 2.0
"""The most power, in a beam and against its noise, that weak paths may leave unfollowed."""


def fit_ramp_model(
    capture: Capture, problem: Problem, starts: list[CovarianceFit], options: BlockOptions
) -> Estimate | None:
    """From the listed targets' `starts`, or from a search. None if there is no target."""
    if starts:
        rivals = [(problem, start) for start in starts[: options.starts]]
    else:
        blind = Problem(
            copy_with(capture, prior_means=None, path_variances=None), options.precision
        )
        found = propose_hypotheses(blind, area_of(capture))[: options.starts]
        rivals = [(own, start) for own, start in found]
    if not rivals[0][0].targets:
        return None
    runs = [_Run(own, start, options) for own, start in rivals]
    if len(runs) > 1:
        for run in runs:
            run.go_on(_ROUGH_STEPS)
    best = min(runs, key=lambda run: run.model.cost()) if len(runs) > 1 else runs[0]
    best.go_on(options.iterations or math.ceil(FULL_STEPS / _STRONGEST_DAMPING))
    estimate = replace(best.output(), history=tuple(best.history))
    estimate = attach_verdict(capture, _as_listed(capture, estimate))
    if (off := np.any(best.model.messages.unfollowed > _UNFOLLOWED, axis=1)).any():
        text = (
            f"At {wording.stations(off)}, the targets' beams hold signal that follows no path "
            "at the stated pilot_times and pilot_frequencies. It was taken for noise."
        )
        return add_findings(estimate, Finding("signal-as-noise", text, off))
    return estimate


class _Run:
    """The iteration from one start. It can be paused."""

    def __init__(self, problem: Problem, start: CovarianceFit, options: BlockOptions) -> None:
        self.model = RampModel(problem, start, min(options.damping, _STRONGEST_DAMPING))
        self._options, tolerance = options, options.tolerance
        targets = self.model.first_targets
        self._steps = iterate(
            self.model, targets, RecoveringReach(targets.size, tolerance), tolerance
        )
        self._at = Progress(targets, 0, False)
        self.history: list[Estimate] = []

    def go_on(self, limit: int) -> None:
        """Up to this many iterations in all."""
        while not self._at.converged and self._at.iterations < limit:
            self._at = next(self._steps)
            if self._options.history:
                self.history.append(self.output())

    def output(self) -> Estimate:
        model, (targets, iterations, converged) = self.model, self._at
        problem, rows = model.problem, model.rows
        count = problem.targets
        blocks = np.einsum("mimj->mij", model.move.covariance.reshape(count, 4, count, 4))
        blocks = (blocks + blocks.mT) / 2
        signals = problem.steering(model.frequencies) @ model.messages.signals(rows.gains)
        active, clocks = rows.log_odds >= logit(self._options.threshold), model.rates.user_clocks()
        axis = sample_axis(problem.length)
        per_sample = model.axes.samples @ axis / (axis @ axis)
        moving = asks_for_velocities(problem.capture)
        return problem.estimate(
            targets[:, :2].copy(),
            rows.gains,
            model.frequencies,
            position_covariances=blocks[:, :2, :2],
            velocities=targets[:, 2:].copy() if moving else None,
            velocity_covariances=blocks[:, 2:, 2:] if moving else None,
            activity_scores=rows.log_odds,
            active=active,
            existence=existence(rows.path_evidence, rows.active, problem),
            user_offsets=None if clocks is None else active * (clocks @ per_sample),
            prediction=Prediction((signals * np.sqrt(problem.noise)[:, None, None]).mT),
            details={"iterations": iterations, "converged": converged} | model.prior.learned,
        )


def _as_listed(capture: Capture, estimate: Estimate) -> Estimate:
    """As `match_to_priors`, with the velocities of the rows that stay."""
    matched = match_to_priors(capture, estimate)
    if estimate.velocities is None or len(required(matched.positions)) == len(
        required(estimate.positions)
    ):
        return matched
    rows = (np.asarray(estimate.existence) >= EXISTS) & (capture.prior_means is None)
    covariances = np.asarray(estimate.velocity_covariances)
    return replace(
        matched, velocities=estimate.velocities[rows], velocity_covariances=covariances[rows]
    )
