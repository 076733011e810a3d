"""The paper's state evolution: a prediction of the MSE of B, which never sees the truth.

The paper takes two of its parameters from Monte Carlo. The variance of the message c → u comes from
running Turbo-HyMP on the capture. The probability in the message v → b, and with it the expectation
over r̂, comes from drawn scalar channels r̂ = b + CN(0, τʳ).
"""

import numpy as np

from turbohymp_cli.inference.options import StateEvolutionOptions
from turbohymp_cli.inference.priors import PathPrior, path_prior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Capture
from turbohymp_cli.paper.departures.variant import OurTurboHymp
from turbohymp_cli.paper.gamp import Activity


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
    rows = 1.0 if problem.pilots.row_powers is None else problem.pilots.row_powers
    load = problem.users / problem.length
    errors: list[float] = []
    tau_b = known.activity * np.tile(known.mean_powers, options.draws)
    with np.errstate(all="ignore"):  # Turbo-HyMP may diverge, and stops by itself if it does.
        turbo = OurTurboHymp(problem, options)
        for count in turbo.iterate():
            activity.send()
            if options.restart_gamp:
                tau_b = activity.prior_variances
            for _ in range(0 if turbo.adce.diverged else turbo.adce.steps):
                tau_p = load * tau_b.mean(axis=-1, keepdims=True)
                # 1/τʳ = (τᵖ − τᶜ)/(τᵖ)², without the cancellation.
                precision = np.mean(rows / (rows * tau_p + turbo.variance), axis=-1, keepdims=True)
                shift = precision * gains + np.sqrt(precision / 2) * noise
                tau_b = activity.denoise(precision, shift)[1]
            if count:  # The warm-up has none.
                errors.append(float(np.mean(tau_b * units)))
    return np.array(errors)
