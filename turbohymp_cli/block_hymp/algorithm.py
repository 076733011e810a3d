"""Block-HyMP: joint estimation with matrix-valued messages. docs/block-hymp.md derives it."""

from functools import cache

from turbohymp_cli.block_hymp import model_selection
from turbohymp_cli.block_hymp.label_swaps import average_over_labels
from turbohymp_cli.block_hymp.many_targets import solve_many_targets
from turbohymp_cli.block_hymp.paper_model import best_solution
from turbohymp_cli.fit.check import attach_verdict
from turbohymp_cli.inference.options import BlockOptions
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.localization.stochastic_ml import fit_positions, is_crowded, surplus
from turbohymp_cli.model.capture import Capture, Estimate

_HOPELESS = 15.0
"""Deviations of signal outside the beams, from which the first stage already shows a misfit."""


def block_hymp(capture: Capture, options: BlockOptions) -> Estimate:
    problem = Problem(capture, options.precision)
    if not problem.targets:
        return model_selection.without_priors(capture, problem, options)
    starts = fit_positions(problem)

    @cache
    def plain() -> Estimate:
        solution = (solve_many_targets if is_crowded(problem) else best_solution)(
            problem, starts, options
        )
        estimate = solution.estimate
        if options.adapt:
            estimate = model_selection.drop_absent_targets(problem, estimate, options)
        return average_over_labels(capture, attach_verdict(capture, estimate), solution.rivals)

    if not options.adapt or (
        surplus(problem, starts[0]) < _HOPELESS and not plain().fit.unexplained
    ):
        return plain()
    return model_selection.adapted(capture, problem, starts[0], options, plain)
