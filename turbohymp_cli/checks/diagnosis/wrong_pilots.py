"""A few wrong pilots, or transmitters that the capture does not list.

Side by side, the BSs' signals are Y = XB + SC + noise, with a few unknown waveforms S. Outside the
span of the active pilots they leave a matrix of low rank, which all BSs share.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import betainccinv

from turbohymp_cli.checks.diagnosis.mistakes import Mistake
from turbohymp_cli.inference.problem import Problem, signal_ranks
from turbohymp_cli.model.arrays import Array, adjoint, power
from turbohymp_cli.model.capture import Capture, copy_with

_FALSE_USERS = 0.05
"""The chance that the pursuit takes a further pilot where none is left."""
_LOCAL = 0.75
"""A fault has nearly 1, and a fading transmitter about 2/(Q + 1)."""
_DEPENDENT = 3.0
"""Deviations by which a distortion resembles the signal of its own sample more than others."""
_ALIKE = 0.8
"""Channels are the same if one has this share of its energy along the other."""


def wrong_pilots(capture: Capture) -> Iterator[Mistake]:
    """The capture with the unknown waveforms as further pilots, if there are a few."""
    signals, owners = _stacked_signals(capture)
    length, width = signals.shape
    if not 1 < width < length / 2:
        return
    unit = capture.pilots / np.linalg.norm(capture.pilots, axis=0)
    active = unit[:, _pursue(signals, unit)]
    channels = np.linalg.lstsq(active, signals)[0]
    rest, free = signals - active @ channels, length - active.shape[1]
    count = int(signal_ranks((adjoint(rest) @ rest)[None] / free, free)[0])
    if not 0 < count <= min(width / 2, active.shape[1]):
        return
    waveforms, sizes, directions = np.linalg.svd(rest, full_matrices=False)
    strangers = sizes[:count, None] * directions[:count]
    if _is_local(strangers, signals, owners) or _is_distortion(strangers, channels):
        return
    if _follows_the_signal(rest, signals - rest, owners):
        return
    size = np.median(np.linalg.norm(capture.pilots, axis=0))
    per_user = dict.fromkeys(
        ("path_variances", "user_positions", "reference_gain_db", "background")
    )
    yield Mistake(
        f"about {count} of the active users sent other pilots than the listed ones: a few columns "
        "of pilots are wrong, or some transmitters are not listed. Check the pilot book",
        {"pilots": np.hstack([capture.pilots, size * waveforms[:, :count]]), **per_user},
        "wrong-pilots",
    )


def _stacked_signals(capture: Capture) -> tuple[Array, Array]:
    """All BSs' principal components (L, D) with unit noise, and the BS of each column."""
    problem = Problem(copy_with(capture, noise_variance=None))
    ranks = signal_ranks(problem.covariance, problem.length)
    vectors = np.linalg.eigh(problem.covariance)[1][..., ::-1]
    components = capture.received @ vectors.conj() / np.sqrt(problem.noise)[:, None, None]
    kept = np.arange(problem.antennas) < ranks[:, None]
    return components.mT[kept].T, np.nonzero(kept)[0]


def _pursue(signals: Array, unit: Array) -> list[int]:
    """The active users, by a pursuit that whitens what is left, so that no stranger drowns it.

    Of f free dimensions, a silent user's pilot has a Beta(D, f − D) share in the D that are left.
    """
    (length, width), chosen = signals.shape, []
    conjugates, basis = adjoint(unit).copy(), np.zeros((length, length), complex)
    matched, unused = conjugates @ signals, power(unit).sum(axis=0)
    for step, free in enumerate(range(length, width + 2, -1)):
        whitener = np.linalg.inv(np.linalg.qr(signals, "r"))
        shares = power(matched @ whitener).sum(axis=1)
        shares = np.where(unused > 1e-6, shares / np.maximum(unused, 1e-6), 0)
        best = int(shares.argmax())
        if shares[best] < betainccinv(width, free - width, _FALSE_USERS / len(shares)):
            break
        new = unit[:, best] - (basis[:step] @ conjugates[best]).conj() @ basis[:step]
        basis[step] = new = new / np.linalg.norm(new)
        overlaps, taken = conjugates @ new, new.conj() @ signals
        signals, matched = signals - np.outer(new, taken), matched - np.outer(overlaps, taken)
        unused = unused - power(overlaps)
        chosen.append(best)
    return chosen


def _is_local(strangers: Array, signals: Array, owners: Array) -> bool:
    """Whether each keeps to one BS, as a BS's own fault does. A transmitter is heard by all.

    With each BS's signals at one level, the projector on their channels is then block diagonal.
    """
    levels = np.bincount(owners, power(signals).sum(axis=0))[owners]
    span = np.linalg.qr((strangers / np.sqrt(levels)).T)[0]
    within = power(span @ adjoint(span))[owners[:, None] == owners].sum()
    return bool(within > _LOCAL * len(strangers))


def _is_distortion(strangers: Array, channels: Array) -> bool:
    """What distorts all signals leaves most of the strongest user's, with that user's channel."""
    strongest, energies = (
        channels[power(channels).sum(axis=1).argmax()],
        power(strangers).sum(axis=1),
    )
    along = power(strangers.conj() @ strongest) / energies
    return bool(along.sum() > _ALIKE * power(strongest).sum() > energies[0] / 4)


def _follows_the_signal(rest: Array, fitted: Array, owners: Array) -> bool:
    """A gain or phase that changes in time leaves, in each sample, a multiple of that sample.

    The factor may be common to all BSs, or each one's own.
    """
    common = _squared_cosines(rest, fitted)
    own = sum(_squared_cosines(rest[:, owners == q], fitted[:, owners == q]) for q in set(owners))
    return any(
        np.trace(each) - len(each) * each.mean()
        > _DEPENDENT * np.sqrt(len(each)) * each.std() + 1e-6
        for each in (common, np.asarray(own))
    )


def _squared_cosines(rest: Array, fitted: Array) -> Array:
    """Between each row of `rest` and each of `fitted`, (L, L), with the signals made white."""
    whitener = np.linalg.inv(np.linalg.qr(rest + fitted)[1])
    left, right = (each @ whitener for each in (rest, fitted))
    return power(left @ adjoint(right)) / np.outer(
        power(left).sum(axis=1), power(right).sum(axis=1)
    )
