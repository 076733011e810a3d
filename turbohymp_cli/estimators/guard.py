"""Lets an estimator answer any finite capture, however little that fits its model."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import TypeVar

import numpy as np

from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import ESTIMATE_AXES, Capture, Estimate

Options = TypeVar("Options")


def guarded(
    estimator: Callable[[Capture, Options], Estimate],
) -> Callable[[Capture, Options], Estimate]:
    """The iterations keep their own last sound step. If even the first is lost, the priors stand.

    Either way `details["diverged"]` is set, and the fit check reports it.
    """

    @wraps(estimator)
    def run(capture: Capture, options: Options) -> Estimate:
        try:
            with np.errstate(all="ignore"):
                estimate = estimator(capture, options)
        except (np.linalg.LinAlgError, ArithmeticError):
            return _priors(capture)
        arrays = (getattr(estimate, name) for name in ESTIMATE_AXES)
        finite = all(array is None or np.isfinite(array).all() for array in arrays)
        return estimate if finite else _priors(capture)

    return run


def silence(capture: Capture, positions: Array, details: dict[str, bool]) -> Estimate:
    """An estimate in which nobody is active."""
    stations, _, antennas, users, _ = capture.sizes.values()
    return Estimate(
        positions=positions,
        activity_scores=np.zeros(users),
        active=np.zeros(users, bool),
        channels=np.zeros((stations, users, antennas), complex),
        details=details,
    )


def _priors(capture: Capture) -> Estimate:
    means = np.zeros((0, 2)) if capture.prior_means is None else capture.prior_means
    nothing = silence(capture, means, outcome(converged=False, diverged=True))
    return replace(nothing, position_covariances=capture.prior_covariances)


def outcome(converged: bool, diverged: bool = False) -> dict[str, bool]:
    """How an iteration ended, as `details` say it."""
    return {"converged": bool(converged and not diverged)} | (
        {"diverged": True} if diverged else {}
    )
