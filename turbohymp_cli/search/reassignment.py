"""A move by the pilots: the users who are strong in a beam tell which target that beam is.

The sample covariances see only bearings. Among many targets, bearings that are given to the wrong
targets can still meet, and a fit to them then looks as good as the right one.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.stochastic_ml import Fit, Likelihood
from turbohymp_cli.inference.triangulation import Fusion
from turbohymp_cli.model.arrays import Array, power
from turbohymp_cli.model.capture import Estimate

_DEVIATION = 0.05
"""Of a bearing that has changed hands, in beamwidths: it was fitted beside other neighbours."""


def reassigned(problem: Problem, estimate: Estimate) -> Fit | None:
    """The fit that gives each BS's beams to the targets that they belong to, if that is new."""
    if problem.variances is None or estimate.path_gains is None:
        return None
    active = np.asarray(estimate.active)
    energies = power(estimate.path_gains.mT * problem.scale)[..., active]
    beams = owned_beams(energies, problem.variances[..., active], 1 / problem.antennas)
    if (beams == np.arange(problem.targets)).all():
        return None
    bearings = np.take_along_axis(problem.geometry.frequencies(estimate.positions), beams, axis=1)
    fusion = Fusion(problem.geometry, problem.prior_means, problem.prior_precisions)
    fusion.update(np.exp(1j * bearings) * (_DEVIATION * 2 * np.pi / problem.antennas) ** -2)
    powers = np.take_along_axis(energies.sum(axis=-1), beams, axis=1) / problem.length
    return Likelihood(problem).descend(fusion.positions, np.log(powers + 1e-3))


def owned_beams(energies: Array, variances: Array, noise: float) -> Array:
    """Each target's beam (Q, M), from the users' |b̂|² in the beams and σ² over the targets.

    It maximises Σ_k log(CN(b̂; 0, σ² + noise) + CN(b̂; 0, noise)), since a path may be blocked.
    """
    spread, energies = variances[:, :, None] + noise, energies[:, None]
    scores = np.logaddexp(-energies / spread - np.log(spread / noise), -energies / noise)
    return np.array([linear_sum_assignment(each, maximize=True)[1] for each in scores.sum(axis=-1)])
