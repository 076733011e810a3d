"""Block-HyMP: joint estimation with matrix-valued messages. docs/block-hymp.md derives it."""

from functools import cache

from turbohymp_cli.estimators import adaptation
from turbohymp_cli.estimators.block_refinement import best_solution
from turbohymp_cli.estimators.crowds import untangled
from turbohymp_cli.estimators.options import BlockOptions
from turbohymp_cli.estimators.relabelling import over_labels
from turbohymp_cli.fit.check import with_check
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import fit_positions, is_crowded, surplus
from turbohymp_cli.model.capture import Capture, Estimate

_HOPELESS = 15.0
"""Deviations of signal outside the beams, from which the first stage already shows a misfit."""


def block_hymp(capture: Capture, options: BlockOptions) -> Estimate:
    problem = Problem(capture, options.precision)
    if not problem.targets:
        return adaptation.without_priors(capture, problem, options)
    starts = fit_positions(problem)

    @cache
    def plain() -> Estimate:
        solution = (untangled if is_crowded(problem) else best_solution)(problem, starts, options)
        estimate = solution.estimate
        if options.adapt:
            estimate = adaptation.without_absent(problem, estimate, options)
        return over_labels(capture, with_check(capture, estimate), solution.rivals)

    if not options.adapt or (
        surplus(problem, starts[0]) < _HOPELESS and not plain().fit.unexplained
    ):
        return plain()
    return adaptation.adapted(capture, problem, starts[0], options, plain)
