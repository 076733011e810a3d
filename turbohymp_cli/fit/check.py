"""The fit check of an estimate in the paper's model. It needs nothing but the estimate's arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from turbohymp_cli.fit import ambiguity, false_users, plausibility, unlisted_signal
from turbohymp_cli.fit.residual import Residual
from turbohymp_cli.fit.time_domain import saturation
from turbohymp_cli.inference.pilot_survey import remembering_surveys
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Capture, Estimate, FitReport

_JUDGED = ("positions", "other_positions", "active", "channels")


@dataclass(frozen=True)
class Verdict(FitReport):
    """A report that remembers what it was about, so that no changed estimate can borrow it."""

    subject: tuple[Array, ...] = field(default=(), repr=False, compare=False)

    def is_about(self, capture: Capture, estimate: Estimate) -> bool:
        pairs = zip(self.subject, _subject(capture, estimate), strict=True)
        return bool(self.subject) and all(a is b or np.array_equal(a, b) for a, b in pairs)


def check_fit(capture: Capture, estimate: Estimate) -> Verdict:
    targets = np.concatenate([estimate.positions, estimate.other_positions])
    # A diverged estimate may overflow. Every test takes that for a failure.
    with remembering_surveys(), np.errstate(all="ignore"):
        residual = Residual(capture, targets)
        findings = [
            *residual.findings(estimate.channels),
            *false_users.findings(capture, estimate.active, residual.in_beams, residual.noise),
            *plausibility.of_power(capture, estimate, residual.power, np.asarray(residual.noise)),
        ]
        return build_verdict(capture, estimate, findings, residual.information)


def build_verdict(
    capture: Capture,
    estimate: Estimate,
    findings: Iterable[str],
    information: Array,
    effects: dict[str, Any] | None = None,
) -> Verdict:
    """Adds the tests that hold under any channel model. `information` (Q, M) is that on each Δ."""
    found = [
        *["The iteration diverged, or did not come to rest."]
        * bool(estimate.details.get("diverged")),
        *findings,
        *saturation(capture.received),
        *plausibility.of_positions(capture, estimate),
        *plausibility.of_activity(
            capture, estimate, bool(effects or len(estimate.other_positions))
        ),
    ]
    unexplained = bool(found)
    if not found and len(estimate.positions):
        found += ambiguity.findings(capture, estimate, information)
        found += unlisted_signal.findings(capture, estimate)
    ok, subject = not found, _subject(capture, estimate)
    if ok and not estimate.active.any():
        found.append("No user comes out active: the capture looks like noise alone.")
    return Verdict(ok, tuple(found), effects or {}, unexplained, subject)


def attach_verdict(capture: Capture, estimate: Estimate) -> Estimate:
    """The estimate with its `fit`, which is computed unless it has a true one already."""
    if isinstance(estimate.fit, Verdict) and estimate.fit.is_about(capture, estimate):
        return estimate
    return replace(estimate, fit=check_fit(capture, estimate))


def with_findings(estimate: Estimate, *findings: str, ok: bool = True) -> Estimate:
    """With more sentences in front. With `ok` they are cautions; without, they make a misfit."""
    fit = estimate.fit
    return replace(estimate, fit=replace(fit, ok=fit.ok and ok, findings=findings + fit.findings))


def as_unexplained(estimate: Estimate, *findings: str) -> Estimate:
    """With further signs, if any, that the samples contradict the model."""
    if not findings:
        return estimate
    return with_findings(
        replace(estimate, fit=replace(estimate.fit, unexplained=True)), *findings, ok=False
    )


def carry_verdict(capture: Capture, estimate: Estimate) -> Estimate:
    """Lets the verdict stand for an estimate that was only put into another form."""
    return replace(estimate, fit=replace(estimate.fit, subject=_subject(capture, estimate)))


def _subject(capture: Capture, estimate: Estimate) -> tuple[Array, ...]:
    return (capture.received, *(getattr(estimate, name) for name in _JUDGED))
