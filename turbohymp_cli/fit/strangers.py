"""Signal that no listed pilot carries: an unknown transmitter, a wrong pilot, or a distortion.

False users soak up most of it. But outside the span of the active pilots, any channel model leaves
only noise, and so no more inside the targets' beams than outside them.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.linalg.lapack import zposv

from turbohymp_cli.fit.residual import FLOOR
from turbohymp_cli.fit.thresholds import RATE, count_limit
from turbohymp_cli.model.arrays import Array, adjoint, power
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.geometry import steering

_STRONG = 100.0
"""The mean user's energy over the noise variance. Below it, many true users are too weak to be found."""
_MANY = 0.16
"""With a stated λ, only this share of the frames, those with the most users, pay for the test."""
_TRACY_WIDOM = 2.2
"""What the law of the largest eigenvalue exceeds at about RATE."""


def findings(capture: Capture, estimate: Estimate) -> Iterator[str]:
    stations, length, antennas, users, _ = capture.sizes.values()
    targets = np.concatenate([estimate.positions, estimate.other_positions])
    count, stated = np.count_nonzero(estimate.active), capture.activity_probability
    usual = 0 if stated is None else count_limit(users, stated, _MANY)
    if not (usual < count < min(length - 1, users) and 0 < len(targets) < antennas):
        return
    energies = np.vecdot(*[capture.received.reshape(stations, -1)] * 2).real
    if not energies.all() or not _is_strong(energies / count, capture.noise_variance):
        return
    samples = capture.received / np.sqrt(energies)[:, None, None]
    if (rest := _outside_span(capture.pilots[:, estimate.active], samples)) is None:
        return
    beams = np.linalg.qr(steering(capture.geometry.frequencies(targets), antennas))[0]
    free = length - count
    noise = power(rest).sum(axis=(1, 2)) / (free * antennas) + FLOOR / (length * antennas)
    inside = rest @ beams.conj() / np.sqrt(noise)[:, None, None]
    signal = 1 - noise * length * antennas
    if _is_strong(signal / count, noise) and (
        _is_too_strong(inside, free, antennas) or _has_one_source(inside, free)
    ):
        yield (
            f"The pilots of the {count} active users leave signal in the targets' beams, as a "
            "missed user, a wrong pilot or a distortion would. Some of these users may be false."
        )


def _is_strong(energies: Array, noise: Array | float | None) -> bool:
    return noise is None or bool(np.median(energies / noise) > _STRONG)


def _outside_span(pilots: Array, samples: Array) -> Array | None:
    """(I − X(XᴴX)⁻¹Xᴴ) Y at each BS, or None if the pilots are dependent."""
    unit = pilots / np.linalg.norm(pilots, axis=0)
    columns, matched = np.hstack(list(samples)), adjoint(unit)
    _, gains, failed = zposv(matched @ unit, matched @ columns)
    rest = (columns - unit @ gains).reshape(len(unit), len(samples), -1)
    return None if failed else rest.swapaxes(0, 1)


def _is_too_strong(inside: Array, free: int, antennas: int) -> bool:
    """The beams' share of the rest is Beta(QfM, Qf(N − M)), with f free dimensions in time."""
    stations, _, beams = inside.shape
    terms = stations * free
    limit = special.betainccinv(terms * beams, terms * (antennas - beams), RATE)
    return bool(power(inside).sum() / (terms * antennas) > limit)


def _has_one_source(inside: Array, free: int) -> bool:
    """One transmitter sends the same sequence to all QM beams, which makes a large eigenvalue."""
    columns = np.hstack(list(inside))
    roots = np.sqrt([free, columns.shape[1]])
    edge = roots.sum() ** 2 + _TRACY_WIDOM * roots.sum() * (1 / roots).sum() ** (1 / 3)
    return bool(np.linalg.norm(columns, 2) ** 2 > edge)
