"""The output of line 27, with the bearings given no more weight than they deserve."""

import numpy as np

from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.arrays import Array


def reweighed(problem: Problem, positions: Array, claimed: Array, covariances: Array) -> Array:
    """The paper's μ̂ = Ĉ(C⁻¹μ + C̃⁻¹μ̃) for Ĉ = `covariances`, from that for Ĉ = `claimed`.

    μ̃ is where the bearings alone meet, and C̃⁻¹ = Ĉ⁻¹ − C⁻¹ their information. Scalar messages
    overstate that where targets share a beam, so they would all but overrule the prior.
    """
    prior = problem.prior_precisions
    offsets = (positions - problem.prior_means)[..., None]
    # The ridge stands in for bearings that tell nothing along some direction.
    meeting = offsets + np.linalg.solve(np.linalg.inv(claimed) - 0.99 * prior, prior @ offsets)
    return problem.prior_means + (meeting - covariances @ prior @ meeting)[..., 0]
