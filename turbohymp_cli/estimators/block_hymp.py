"""Block-HyMP: joint estimation with matrix-valued messages. docs/block-hymp.md derives it."""

from turbohymp_cli.estimators.block_refinement import best_solution
from turbohymp_cli.estimators.options import BlockOptions
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import fit_positions
from turbohymp_cli.model.capture import Capture, Estimate


def block_hymp(capture: Capture, options: BlockOptions) -> Estimate:
    problem = Problem(capture, options.precision)
    return best_solution(problem, fit_positions(problem), options).estimate
