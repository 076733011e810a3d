"""Algorithm 1 of Gao et al., Turbo-HyMP. docs/turbo-hymp.md lists the departures from it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from turbohymp_cli.estimators.options import TurboOptions
from turbohymp_cli.inference.gamp import SETTLED_GAINS, Adce
from turbohymp_cli.inference.localization import Localization
from turbohymp_cli.inference.priors import logit, path_prior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Capture, Estimate


@dataclass(frozen=True)
class Iteration:
    """The two modules after an outer iteration, and the variance of the message c → u."""

    localization: Localization
    adce: Adce
    variance: Array


def iterate(problem: Problem, options: TurboOptions) -> Iterator[Iteration]:
    """Runs the outer loop until its stopping rule holds."""
    prior = path_prior(problem, problem.geometry.frequencies(problem.prior_means))
    adce = Adce(problem.pilots, prior, options.gamp_damping)
    localization = Localization(
        problem, adce.gamp.variance, options.damping, options.reduction == "per-edge"
    )
    localization.update(adce.gamp.mean, adce.gamp.variance, options.warm_up, hold_angles=True)
    for _ in range(options.iterations):
        before = localization.fusion.positions
        mean, variance = localization.update(
            adce.gamp.mean, adce.gamp.variance, options.inner_iterations
        )
        adce.update(mean, variance, options.gamp_iterations)
        yield Iteration(localization, adce, variance)
        moved = np.sqrt(np.sum((localization.fusion.positions - before) ** 2) / problem.targets)
        if moved <= options.tolerance * options.damping and adce.change < SETTLED_GAINS:
            return


def turbo_hymp(capture: Capture, options: TurboOptions) -> Estimate:
    problem = Problem(capture, options.precision, options.centre_phase)

    def output(state: Iteration, count: int) -> Estimate:
        activity, fusion = state.adce.activity, state.localization.fusion
        return problem.estimate(
            fusion.positions,
            state.adce.gains,
            position_covariances=fusion.covariances,
            activity_scores=activity.log_odds,
            active=activity.log_odds >= logit(options.threshold),
            details={"iterations": count} | activity.prior.learned,
        )

    history = []
    for count, state in enumerate(iterate(problem, options), start=1):
        if options.history:
            history.append(output(state, count))
    return replace(output(state, count), history=tuple(history))
