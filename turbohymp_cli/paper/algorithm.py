"""Algorithm 1 of Gao et al., Turbo-HyMP. The line numbers are the paper's."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from turbohymp_cli.inference.convergence import describe_ending
from turbohymp_cli.inference.options import TurboOptions
from turbohymp_cli.inference.priors import logit, path_prior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.triangulation import Fusion
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Estimate
from turbohymp_cli.paper.as_printed import PrintedFusion, RestartedAdce
from turbohymp_cli.paper.drift import Drift
from turbohymp_cli.paper.gamp import SETTLED_GAINS, Adce, runs_away
from turbohymp_cli.paper.tl_module import Localization


class TurboHymp:
    """The two modules, which take turns: target localization (TL), and ADCE."""

    def __init__(self, problem: Problem, options: TurboOptions, start: Array) -> None:
        """Line 1. `start` (M, 2) is where any unknown statistics are first measured."""
        self.problem, self.options = problem, options
        prior = path_prior(problem, problem.geometry.frequencies(start))
        adce = RestartedAdce if options.restart_gamp else Adce
        self.adce = adce(problem.pilots, prior, options.gamp_damping, options.scalar_variances)
        self.variance = self.adce.message[1]
        """(Q, M, L): that of the first message u → c, and then that of the last c → u."""
        fusion = PrintedFusion if options.fusion == "printed" else Fusion
        per_edge = options.reduction == "per-edge"
        self.localization = Localization(problem, self.variance, options.damping, per_edge, fusion)
        self.take_belief()
        self.tolerance = options.tolerance * options.damping
        """ε_p, for a step that damping has shortened."""
        self.converged = False

    def run(self) -> Estimate:
        """The whole algorithm."""
        history = []
        for count in self.iterate():
            if count and self.options.history:
                history.append(self.output(count))
        return replace(self.output(count), history=tuple(history))

    def iterate(self) -> Iterator[int]:
        """Lines 2 to 26. Yields the number of each outer iteration when that is done."""
        options, adce, drift = self.options, self.adce, Drift(self.options.damping)
        for count in range(1, options.iterations + 1):
            mean, self.variance = self.localize()  # Lines 3 to 16.
            step = self.localization.fusion.positions - self.positions
            moved = np.sqrt(np.sum(step**2) / self.problem.targets)
            if runs_away(adce.message[0], self.problem.samples) or not np.isfinite(moved):
                adce.diverged = True
            if not adce.diverged:  # Lines 17 to 24.
                adce.update(mean, self.variance, options.gamp_iterations, options.gamp_tolerance)
                self.take_belief()

            # Line 25. A damped GAMP may be short of iterations, which must not pass for rest.
            short_step = count > 1 and moved < self.tolerance
            belief = self.positions, self.covariances
            at_rest = options.drift > 0 and drift.measure(*belief) < options.drift
            settled = adce.change < SETTLED_GAINS or options.gamp_damping == 1
            self.converged = (short_step or at_rest) and settled
            yield count
            if self.converged or adce.diverged:
                return

    def localize(self) -> tuple[Array, Array]:
        """The TL module: from the message u → c to the message c → u."""
        return self.localization.update(*self.adce.message, self.options.inner_iterations)

    def take_belief(self) -> None:
        """Line 24: the positions (M, 2) and their covariances, as the messages have them now."""
        fusion = self.localization.fusion
        self.positions, self.covariances = fusion.positions, fusion.covariances

    def output(self, count: int) -> Estimate:
        """Line 27, from the last sound iteration."""
        adce = self.adce
        ending = {"iterations": count} | describe_ending(self.converged, adce.diverged)
        return self.problem.estimate(
            self.positions,
            adce.gains,
            position_covariances=self.covariances,
            activity_scores=adce.log_odds,
            active=adce.log_odds >= logit(self.options.threshold),
            details=ending | adce.activity.prior.learned,
        )
