"""Signal that no listed pilot carries: an unknown transmitter, a wrong pilot, or a distortion.

False users soak up most of it. But outside the span of the active pilots, any channel model leaves
only noise, and so no more inside the targets' beams than outside them. False users also inherit the
channel of what they soak up, which tells where to look.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.linalg.lapack import zposv

from turbohymp_cli.checks.fit.residual import FLOOR
from turbohymp_cli.inference.thresholds import RATE, count_limit
from turbohymp_cli.model.arrays import Array, adjoint, power, required
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.corrected import whiten
from turbohymp_cli.model.findings import Finding
from turbohymp_cli.model.geometry import steering

_STRONG = 150.0
"""The mean user's energy over the noise variance. Below it, many users are too weak to find."""
_MANY, _ALIKE = 0.16, 2.3
"""With a stated λ, a frame pays for the test only if its count of users is in this top share, or
their channels are alike by this many deviations. Real channels can be alike: it is no finding."""


def findings(capture: Capture, estimate: Estimate) -> Iterator[Finding]:
    """Whether the active pilots leave more in the beams than outside them."""
    stations, length, antennas, users, _ = capture.sizes.values()
    targets = np.concatenate([estimate.positions, estimate.other_positions])
    count, stated = int(required(estimate.active).sum()), capture.activity_probability
    if not (0 < count < min(length - 1, users) and 0 < len(targets) < antennas):
        return
    white = whiten(capture, capture.received.mT).mT
    received = white.reshape(stations, -1)
    energies = np.vecdot(received, received).real
    size, given = length * antennas, capture.noise_variance
    if not energies.all() or (given is not None and not _is_strong(energies / given, size, count)):
        return
    usual = 0 if stated is None else count_limit(users, stated, _MANY)
    if count <= usual and not _are_alike(required(estimate.channels)[:, required(estimate.active)]):
        return
    samples = white / np.sqrt(energies)[:, None, None]
    if (fitted := _least_squares(capture.pilots[:, estimate.active], samples)) is None:
        return
    channels, rest = fitted
    responses = steering(capture.geometry.frequencies(targets), antennas)
    beams = np.linalg.qr(whiten(capture, responses))[0]
    free = length - count
    noise = power(rest).sum(axis=(1, 2)) / (free * antennas) + FLOOR / size
    if not _is_strong(1 / noise, size, count):
        return
    combiners = beams.conj() / np.sqrt(noise)[:, None, None]
    inside = np.hstack(list(rest @ combiners))
    along = inside @ _commonest(np.hstack(list(channels @ combiners)))
    if any(_is_too_strong(part, free, stations * antennas) for part in (inside, along)):
        yield Finding(
            "unlisted-signal",
            f"The pilots of the {count} active users leave signal in the targets' beams, as a "
            "missed user, a wrong pilot or a distortion would. Some of these users may be false.",
        )


def _is_strong(energies: Array, samples: int, users: int) -> bool:
    """From each BS's energy in units of its noise variance."""
    return bool(2 * np.count_nonzero(energies - samples > _STRONG * users) >= len(energies))


def _are_alike(channels: Array) -> bool:
    """Σ_q Σ_k≠l ρ_q(k, l) ρ*_q+1(k, l), of cosines ρ of users, is near 0 for random phases."""
    count = channels.shape[1]
    lengths = np.sqrt(np.vecdot(channels, channels).real) + np.finfo(float).tiny
    unit = channels * (1 / lengths)[..., None]
    matched = adjoint(unit)
    across, within = matched[:-1] @ unit[1:], (matched @ unit).reshape(len(unit), -1)
    total = np.vdot(across, across).real - count * len(across)
    spreads = np.vecdot(within, within).real - count
    return bool(total * abs(total) * count * (count - 1) > _ALIKE**2 * spreads[:-1] @ spreads[1:])


def _least_squares(pilots: Array, samples: Array) -> tuple[Array, Array] | None:
    """H = (XᴴX)⁻¹XᴴY and Y − XH at each BS, or None if the pilots are dependent."""
    unit = pilots / np.linalg.norm(pilots, axis=0)
    columns, matched = np.hstack(list(samples)), adjoint(unit)
    _, gains, failed = zposv(matched @ unit, matched @ columns)
    if failed:
        return None
    channels, rest = (
        part.reshape(len(part), len(samples), -1).swapaxes(0, 1)
        for part in (gains, columns - unit @ gains)
    )
    return channels, rest


def _commonest(channels: Array) -> Array:
    """The unit combiner that suits the most users, whatever their strengths, as a column."""
    unit = channels / (np.linalg.norm(channels, axis=1, keepdims=True) + FLOOR)
    return np.linalg.eigh(adjoint(unit) @ unit)[1][:, -1:]


def _is_too_strong(part: Array, free: int, columns: int) -> bool:
    """The share of d of the QN columns is Beta(fd, f(QN − d)), with f free dimensions in time."""
    terms, total = free * part.shape[1], free * columns
    return bool(power(part).sum() / total > special.betainccinv(terms, total - terms, RATE))
