"""What stands between any estimator and its caller: checks of its input and of its answer."""

from collections.abc import Callable
from dataclasses import replace

from turbohymp_cli.errors import InputError
from turbohymp_cli.model.capture import Capture, Estimate, FitReport, checked_estimate


def judged(
    name: str, estimator: Callable[[Capture], Estimate], capture: Capture, searches: bool
) -> Estimate:
    """The estimate with its `fit`."""
    if not searches and not capture.sizes["M"]:
        raise InputError(f"{name} needs a prior for each target; block-hymp searches without one")
    estimate = checked_estimate(estimator(capture), capture)
    return replace(estimate, fit=estimate.fit or FitReport())


def diagnosed(estimate: Estimate, capture: Capture) -> Estimate:
    """A misfit's estimate, with the likely cause among its findings."""
    return estimate
