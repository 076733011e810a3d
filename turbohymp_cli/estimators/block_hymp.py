"""Block-HyMP: joint estimation with matrix-valued messages. docs/block-hymp.md derives it."""

from functools import cache

from turbohymp_cli.estimators.block_refinement import best_solution
from turbohymp_cli.estimators.options import BlockOptions
from turbohymp_cli.fit.check import with_check
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import fit_positions, surplus
from turbohymp_cli.model.capture import Capture, Estimate

_HOPELESS = 15.0
"""Deviations of signal outside the beams, from which the first stage already shows a misfit."""


def block_hymp(capture: Capture, options: BlockOptions) -> Estimate:
    problem = Problem(capture, options.precision)
    if problem.targets and not options.adapt:
        return best_solution(problem, fit_positions(problem), options).estimate

    from turbohymp_cli.estimators import adaptation

    if not problem.targets:
        return adaptation.without_priors(capture, problem, options)
    starts = fit_positions(problem)

    @cache
    def plain() -> Estimate:
        estimate = best_solution(problem, starts, options).estimate
        return with_check(capture, adaptation.without_absent(problem, estimate, options))

    if surplus(problem, starts[0]) < _HOPELESS and not plain().fit.unexplained:
        return plain()
    return adaptation.adapted(capture, problem, starts[0], options, plain)
