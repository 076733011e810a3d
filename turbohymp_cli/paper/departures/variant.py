"""Algorithm 1 with those of our departures that the options ask for.

With `variant: paper` they ask for none, and each method here passes straight on to the paper's.
"""

from collections.abc import Iterator
from dataclasses import replace

from turbohymp_cli.inference.options import TurboOptions
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import fit_positions
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.geometry import diagonal_blocks
from turbohymp_cli.paper.algorithm import TurboHymp
from turbohymp_cli.paper.departures.output import Weighing
from turbohymp_cli.paper.departures.signals import SignalSolver
from turbohymp_cli.paper.gamp import SETTLED_GAINS


def turbo_hymp(capture: Capture, options: TurboOptions) -> Estimate:
    """The estimator `turbo-hymp`, in any variant."""
    return OurTurboHymp(Problem(capture, options.precision, options.centre_phase), options).run()


class OurTurboHymp(TurboHymp):
    """Adds a fitted start, a warm-up, solved signals and a weighed output."""

    def __init__(self, problem: Problem, options: TurboOptions) -> None:
        fitted, weighed = options.start == "covariances", options.ellipses == "covariances"
        start = problem.prior_means
        if fitted or weighed:
            fit = fit_positions(problem)[0]
            ellipses = diagonal_blocks(fit.covariance)
            start = fit.positions if fitted else start
        super().__init__(problem, options, start)
        if fitted:
            self.localization.start_at(start, ellipses)
            self.take_belief()
        self.weighing = None
        if weighed:
            self.weighing = Weighing(start, ellipses, problem.prior_precisions, fitted)
        self._solver = None
        if options.solve_signals:
            self._solver = SignalSolver(problem, self.localization.angles, options.damping < 1)
            self.tolerance = options.tolerance  # Solved signals give the angles a full step.

    def iterate(self) -> Iterator[int]:
        """First the warm-up, which holds the angles. Its iterations all have the number 0."""
        for _ in range(self.options.warm_up):
            mean, self.variance = self._pass_signals_alone()
            self.adce.update(mean, self.variance)
            yield 0
            if self.adce.change < SETTLED_GAINS or self.adce.diverged:
                break
        yield from super().iterate()

    def localize(self) -> tuple[Array, Array]:
        """The TL module, started at the fixed point of its messages between c and g."""
        if self._solver is None:
            return super().localize()
        signals = self._solver.solve(*self.adce.message)
        self.localization.start_signals(self._solver.responses, signals.mean, signals.edge_variance)
        message = super().localize()
        self._solver.turn(self.localization.angles)
        return self._solver.damped(*message)

    def output(self, count: int) -> Estimate:
        """The channels keep the messages' angles, since the gains belong to those."""
        estimate = super().output(count)
        if self.weighing is None:
            return estimate
        positions = self.weighing.applied(self.positions)
        return replace(
            estimate, positions=positions, position_covariances=self.weighing.covariances
        )

    def _pass_signals_alone(self) -> tuple[Array, Array]:
        if self._solver is None:
            passes = self.options.inner_iterations
            return self.localization.update(*self.adce.message, passes, hold_angles=True)
        return self._solver.damped(*self._solver.solve(*self.adce.message).to_adce)
