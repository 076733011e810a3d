"""What the user is told of a receiver's flaws, and what keeps a mistake from passing for one."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from turbohymp_cli.checks.fit import residual, wording
from turbohymp_cli.checks.fit.check import add_findings, carry_verdict
from turbohymp_cli.checks.fit.time_domain import saturation
from turbohymp_cli.model.arrays import Array, power, required
from turbohymp_cli.model.capture import Capture, Estimate, Prediction
from turbohymp_cli.model.findings import Finding, Severity
from turbohymp_cli.model.geometry import steering
from turbohymp_cli.receiver.flaws import Flaws

_NOISY = 2.0
"""An antenna is named if it has this many times the median noise of its BS."""
_DROWNED, _MOST_DROWNED = 0.4, 0.7
"""A beam that keeps less than the first share is drowned. Two interferers drown a fifth of them."""
_COARSE_BITS = 2
"""With so few, a quantiser's distortion has directions of its own, as interference has."""
_BEARINGS = np.radians(np.arange(-90, 90.05, 0.1))


def report_flaws(capture: Capture, flaws: Flaws, estimate: Estimate) -> Estimate:
    """The estimate of the corrected capture, as one of the capture itself."""
    user_turns, station_turns = flaws.turns(capture.sizes["L"])
    pilots = capture.pilots if user_turns is None else capture.pilots * user_turns
    samples = pilots @ estimate.channels
    if station_turns is not None:
        samples *= station_turns[..., None]
    covariance, details = flaws.noise_covariance, dict(estimate.details)
    if covariance is not None:
        details["noise_covariance"] = covariance
        if capture.noise_variance is None:
            details["noise_variance"] = np.array([each.levels.mean() for each in flaws.noise])
    offsets = flaws.found.user_offsets
    estimate = replace(
        estimate,
        user_offsets=None if offsets is None else np.where(required(estimate.active), offsets, 0),
        prediction=Prediction(samples, pilots, covariance, station_turns),
        details=details,
        fit=replace(
            estimate.verdict, effects=estimate.verdict.effects | _sizes(capture, flaws, estimate)
        ),
    )
    found = [
        *_guards(capture, flaws),
        *_drowned(capture, flaws, estimate),
        *_cautions(capture, flaws),
    ]
    return carry_verdict(capture, add_findings(estimate, *found))


def _sizes(capture: Capture, flaws: Flaws, estimate: Estimate) -> dict[str, Any]:
    """For `fit.effects`. Arrays have a row for each BS, and NaN where a BS has fewer entries."""
    sizes: dict[str, Any] = {}
    if flaws.found.user_offsets is not None and required(estimate.active).any():
        sizes["user_offset_cycles"] = float(abs(flaws.found.user_offsets[estimate.active]).max())
    if flaws.found.station_offsets is not None:
        sizes["station_offset_cycles"] = flaws.found.station_offsets
    if any(each.is_unequal for each in flaws.noise):
        levels = np.array([each.levels / np.median(each.levels) for each in flaws.noise])
        sizes["antenna_noise_db"] = 10 * np.log10(levels)
    if any(part.size for part in flaws.foreign) and not _is_coarse(capture, flaws):
        sizes["interferer_bearings_deg"], sizes["interferer_levels_db"] = _interferers(
            capture, flaws
        )
    if flaws.quantised:
        sizes["fronthaul_bits"] = _bits(capture)
    return sizes


def _bits(capture: Capture) -> int:
    steps = len(np.unique(capture.received[0].real))
    return int(np.ceil(np.log2(steps)))


def _is_coarse(capture: Capture, flaws: Flaws) -> bool:
    return flaws.quantised and _bits(capture) <= _COARSE_BITS


def _interferers(capture: Capture, flaws: Flaws) -> tuple[Array, Array]:
    """Their bearings from each broadside, counter-clockwise, and their levels over the noise.

    The bearings are MUSIC's. A linear array cannot tell them from those mirrored behind it.
    """
    most = max(part.shape[1] for part in flaws.foreign)
    bearings, levels = np.full((2, len(flaws.noise), most), np.nan)
    beams = steering(-capture.geometry.endfire * np.sin(_BEARINGS), capture.sizes["N"])
    for q, (noise, factors) in enumerate(zip(flaws.noise, flaws.foreign, strict=True)):
        if not (rank := factors.shape[1]):
            continue
        inside = power(np.linalg.qr(factors)[0].conj().T @ beams).sum(axis=0)
        padded = np.pad(inside, 1)
        peaks = np.flatnonzero((inside >= padded[:-2]) & (inside > padded[2:]))
        peaks = peaks[np.argsort(-inside[peaks])[:rank]]
        powers = power(np.linalg.pinv(beams[:, peaks], rcond=0.01) @ factors).sum(axis=1)
        bearings[q, : len(peaks)] = np.degrees(_BEARINGS[peaks])
        levels[q, : len(peaks)] = 10 * np.log10(powers / np.median(noise.levels))
    return bearings, levels


def _guards(capture: Capture, flaws: Flaws) -> Iterator[Finding]:
    """Signs that the noise is not the receiver's, but stands in for a mistake."""
    foreign = np.array([part.size > 0 for part in flaws.foreign])
    # An interferer may drown the users at one BS, but then it reaches others too.
    if (off := flaws.deaf).any() and not (foreign & flaws.heard).any():
        text = f"At {wording.stations(off)}, there is signal, but none of it follows a pilot."
        yield Finding("no-pilot-heard", text, off)
    like_users = np.array([part.size > 0 for part in flaws.like_users])
    # An interferer may share a target's bearing at a BS, but hardly at most of them.
    if (
        off := like_users & (like_users.mean() > 0.5 or not foreign.any())
    ).any() and not flaws.quantised:
        text = (
            f"At {wording.stations(off)}, signal that no pilot carries comes from where the users "
            "are heard, as with a distorted or an unlisted transmitter. It was taken for noise."
        )
        yield Finding("signal-as-noise", text, off)
    if flaws.found.user_offsets is not None and not flaws.found.settled:
        text = (
            "The users have frequency offsets, and at those their pilots are too many or too alike "
            "to tell apart. Some of the active users may be false."
        )
        yield Finding("confused-users", text)
    if flaws.wrong_level.any():
        shown = np.array([each.levels.min() for each in flaws.noise])
        yield residual.wrong_level(flaws.wrong_level, shown, np.asarray(capture.noise_variance))
    if not flaws.quantised:
        yield from saturation(capture.received)


def _drowned(capture: Capture, flaws: Flaws, estimate: Estimate) -> Iterator[Finding]:
    """Interference that comes from nearly every target at every BS is the users' own signal."""
    lost = []
    beams = steering(capture.geometry.frequencies(required(estimate.positions)), capture.sizes["N"])
    for noise, factors, own in zip(flaws.noise, flaws.foreign, beams, strict=True):
        inverse = np.linalg.inv(noise._replace(factors=factors).covariance)
        left = np.vecdot(own.T, own.T @ inverse.T).real / (power(own.T) @ (1 / noise.levels))
        lost.append(left < _DROWNED)
    if np.sum(lost) > max(_MOST_DROWNED * np.size(lost), 3):
        text = "The targets' beams hold signal that no pilot carries. It was taken for noise."
        yield Finding("signal-as-noise", text, np.any(lost, axis=1))


def _cautions(capture: Capture, flaws: Flaws) -> Iterator[Finding]:
    foreign = np.array([part.size > 0 for part in flaws.foreign])
    if _is_coarse(capture, flaws):
        text = (
            f"The samples have only {_bits(capture)}-bit values. Their distortion was taken for "
            "noise: it hides weak users, and cannot be told from interference."
        )
        # With one bit, a quarter of the users or more can be lost.
        severity = Severity.AMBIGUOUS if _bits(capture) == 1 else None
        yield Finding("coarse-samples", text, severity=severity)
    elif (off := foreign & flaws.heard).any():
        level = np.nanmax(_interferers(capture, flaws)[1][off])
        text = (
            f"Interference reaches {wording.stations(off)}, up to {level:.0f} dB over the noise. "
            "It was allowed for."
        )
        yield Finding("interference", text, off)
    ratios = np.array([each.levels / np.median(each.levels) for each in flaws.noise])
    if (off := np.any(ratios > _NOISY, axis=1)).any():
        q, n = np.unravel_index(ratios.argmax(), ratios.shape)
        antenna = wording.named("antenna", np.arange(ratios.shape[1]) == n)
        station = wording.stations(np.arange(len(ratios)) == q)
        text = (
            f"The antennas' noise is unequal at {wording.stations(off)}; {antenna} of {station} "
            f"has {10 * np.log10(ratios.max()):.0f} dB more than most. That was allowed for."
        )
        yield Finding("unequal-noise", text, off)
