"""The paper's state evolution: a prediction of the MSE of B, which never sees the truth.

The variance of the message c → u comes from running Turbo-HyMP on the capture. The expectation
over r̂ and over the messages v → b comes from drawn scalar channels r̂ = b + CN(0, τʳ).
"""

import numpy as np

from turbohymp_cli.estimators.options import StateEvolutionOptions
from turbohymp_cli.estimators.turbo_hymp import iterate
from turbohymp_cli.inference.gamp import Activity
from turbohymp_cli.inference.priors import PathPrior, path_prior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Capture


def state_evolution(
    capture: Capture, options: StateEvolutionOptions, generator: np.random.Generator
) -> Array:
    """The predicted MSE per entry of B after each outer iteration."""
    problem = Problem(capture, options.precision, options.centre_phase)
    known = path_prior(problem, problem.geometry.frequencies(problem.prior_means))
    variances = np.tile(known.variances, options.draws)
    units = np.tile(problem.scale, options.draws) ** -2.0
    activity = Activity(PathPrior(variances, known.activity, known.presence, problem.length))

    gains, noise = generator.standard_normal((2, *variances.shape, 2)).view(complex)[..., 0]
    gains *= np.sqrt(variances / 2) * (generator.random(variances.shape) < known.presence)
    gains *= generator.random(variances.shape[-1]) < known.activity
    load = problem.users / problem.length
    tau_p = load * known.activity * known.mean_powers.mean(axis=-1, keepdims=True)
    errors: list[float] = []
    for state in iterate(problem, options):
        activity.send()
        for _ in range(options.gamp_iterations):
            # 1/τʳ = (τᵖ − τᶜ)/(τᵖ)², without the cancellation.
            precision = np.mean(1 / (tau_p + state.variance), axis=-1, keepdims=True)
            tau_b = activity.denoise(precision, precision * gains + np.sqrt(precision / 2) * noise)[
                1
            ]
            weight = options.gamp_damping if errors else 1.0
            tau_p += weight * (load * tau_b.mean(axis=-1, keepdims=True) - tau_p)
        errors.append(float(np.mean(tau_b * units)))
    return np.array(errors)
