"""The diagnosis of a misfit, with `block-hymp` as the estimator that tries each explanation."""

from contextlib import suppress

import numpy as np

from turbohymp_cli.block_hymp.algorithm import block_hymp
from turbohymp_cli.diagnosis.undo import NO_CAUSE, diagnose
from turbohymp_cli.estimators.checked_run import run_checked
from turbohymp_cli.fit import wording
from turbohymp_cli.fit.check import add_findings
from turbohymp_cli.inference.options import BlockOptions
from turbohymp_cli.inference.pilot_survey import remembering_surveys
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.thresholds import SURPLUS_WRONG_GUESS
from turbohymp_cli.localization.stochastic_ml import CovarianceFit, Likelihood, find_rivals, surplus
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.findings import CERTAIN, Finding, Severity

_PLAIN, _ADAPTING = BlockOptions(adapt=False, starts=2), BlockOptions()
_FEW_KINDS = 2
"""A mistake in the whole capture fails more kinds of test than this."""


def diagnose_misfit(estimate: Estimate, capture: Capture) -> Estimate:
    """With a sentence on the likely cause in front of the findings. No number changes."""
    if not estimate.fit.unexplained:
        return estimate
    with remembering_surveys(), np.errstate(all="ignore"):
        own = _estimate(capture, _ADAPTING)
        effects = own.fit.effects
        if own.fit.unexplained:
            cause = (
                _beside_direct_paths(capture, own)
                if any(tried.lines_of_sight for tried in own.details.get("models_tried", ()))
                else diagnose(capture, _fits)
            )
        elif effects or len(own.other_positions) or not own.fit.ok:
            added = [*effects, *["scatterers that no prior lists"] * bool(len(own.other_positions))]
            cause = " ".join(
                [
                    f"The data fit block-hymp once it adds {wording.listed(added or ['nothing'])} "
                    "to the paper's model; it does so by default.",
                    *own.fit.findings,
                ]
            )
        else:
            cause = "The capture itself fits block-hymp, so the fault lies with this estimate."
    return add_findings(estimate, Finding("cause", cause))


def _beside_direct_paths(capture: Capture, own: Estimate) -> str:
    """Each guess now takes the wider model, so only those on the whole capture are tried, and only
    where the answer as a whole is implausible."""
    sound = (
        np.all(np.asarray(own.existence) > CERTAIN)
        and len(own.fit.kinds(Severity.UNEXPLAINED)) <= _FEW_KINDS
    )
    return NO_CAUSE if sound else diagnose(capture, _fits_adapting, thorough=False)


def _estimate(capture: Capture, options: BlockOptions) -> Estimate:
    return run_checked("block-hymp", lambda seen: block_hymp(seen, options), capture, searches=True)


def _fits(capture: Capture) -> Estimate | None:
    """In the paper's model. Most wrong guesses fail in the first stage already."""
    with suppress(np.linalg.LinAlgError):
        problem = Problem(capture)
        if problem.targets and surplus(problem, _first_stage(problem)) > SURPLUS_WRONG_GUESS:
            return None
    return _if_it_fits(_estimate(capture, _PLAIN))


def _first_stage(problem: Problem) -> CovarianceFit:
    likelihood = Likelihood(problem)
    return find_rivals(problem, likelihood, likelihood.anneal(problem.prior_means, 1.0))[0]


def _fits_adapting(capture: Capture) -> Estimate | None:
    return _if_it_fits(_estimate(capture, _ADAPTING.model_copy(update={"iterations": 15})))


def _if_it_fits(estimate: Estimate) -> Estimate | None:
    """An answer with no target in it explains nothing, however little contradicts it."""
    heard = np.mean(np.append(np.asarray(estimate.existence) > CERTAIN, False)) >= 0.5
    return estimate if heard and estimate.active.any() and not estimate.fit.unexplained else None
