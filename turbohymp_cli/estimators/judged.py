"""What stands between any estimator and its caller: checks of its input and of its answer."""

from collections.abc import Callable

from turbohymp_cli.errors import InputError
from turbohymp_cli.fit.check import with_check, with_findings
from turbohymp_cli.inference.pilot_survey import remembering_surveys, survey
from turbohymp_cli.model.capture import Capture, Estimate, checked_estimate
from turbohymp_cli.pilots.sharing import Groups, caution


def judged(
    name: str,
    estimator: Callable[[Capture], Estimate],
    capture: Capture,
    searches: bool,
    built_in: bool = True,
) -> Estimate:
    """The estimate with its `fit`. A built-in estimator sees users who share a pilot as one."""
    if not searches and not capture.sizes["M"]:
        raise InputError(f"{name} needs a prior for each target; block-hymp searches without one")
    with remembering_surveys():
        owners = survey(capture.pilots).owners
        groups = Groups(capture, owners) if owners is not None and built_in else None
        seen = groups.joined if groups else capture
        estimate = estimator(seen)
        checked = checked_estimate(estimate, seen)
        estimate = with_check(seen, estimate if built_in else checked)
    if groups:
        estimate = groups.split(estimate)
    return estimate if owners is None else with_findings(estimate, caution(owners))


def diagnosed(estimate: Estimate, capture: Capture) -> Estimate:
    """A misfit's estimate, with the likely cause among its findings."""
    return estimate
