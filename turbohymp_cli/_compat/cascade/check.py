"""The fit check of the wider model, and the effects that it reports.

A model this wide could swallow a mistake. So each effect has a largest size that a real channel
has, the targets must be heard, and what the users' channels leave must still be white.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import betainccinv

from turbohymp_cli._compat.cascade.fitting import State
from turbohymp_cli.checks.fit import residual, time_domain, turning
from turbohymp_cli.inference.thresholds import RATE, chi_square_limit, mean_limit, sphericity_limit
from turbohymp_cli.model import wording
from turbohymp_cli.model.arrays import Array, adjoint, diagonal
from turbohymp_cli.model.findings import Finding
from turbohymp_cli.model.geometry import position_information

DECIBELS = 20 / np.log(10)
"""Per neper."""
MOST_PHASE_DEG, MOST_GAIN_DB, MOST_DIFFUSE_DB = 15.0, 2.5, 3.0
_ODD_ONE_DB = 12.0
"""A BS that is so much more diffuse than the others has a fault of its own."""
_WEAK_DIRECT_DB = 10.0
_SIGNIFICANT = 3.0
"""Deviations, from which an effect is reported."""
_SLACK = 1.25
"""The statistics here hold for many users only, and rest on learned sizes."""
_UNEVEN = 1.8
"""At high SNR, AMP's own errors leave up to 1.5 times the limit of white noise's sphericity. An
interferer at 3 dB leaves 5 times and more."""
_COUPLING_RATE = 1e-3
_COUPLED_RAMP = 3.0
"""Errors at the two ends hide this many times the ramp, in variance, that independent ones do."""
_PULL, _MOST_PULL = 0.35, 0.08
"""A reflection that the array cannot resolve pulls a bearing. In beamwidths, the deviation of that
is this factor times the diffuse paths' relative amplitude, up to a most. In ray-traced streets with
diffuse paths at −15 dB, the largest pull was an eighth of a beam."""


def effects(state: State) -> dict[str, Any]:
    """The report for the user: the size of each effect that the data show."""
    model, found = state.model, {}
    if model.direct and (level := direct_db(state)) is not None:
        found[f"{model.direct.name}_db"] = level
    if is_diffuse(state):
        found["diffuse_db"] = float(10 * np.log10(np.median(model.diffuse.levels)))
    sizes = model.errors.deviations * [DECIBELS, 180 / np.pi]
    for name, size, significance in zip(
        ("gain_error_db", "phase_error_deg"), sizes, model.errors.significance, strict=True
    ):
        if significance > _SIGNIFICANT:
            found[name] = float(size)
    return found


def direct_db(state: State) -> float | None:
    """The median line of sight over the paths over the targets. None if no user has one."""
    model, rows = state.model, state.found.rows
    powers = np.abs(rows.active_gains[..., rows.active > 0.5]) ** 2
    if not (model.direct and powers.size):
        return None
    targets = model.problem.targets
    scattered = powers[:, :targets].sum(axis=1) if targets else 1 / model.problem.antennas
    ratio = np.median(powers[:, targets]) / max(np.median(scattered), 1e-100)
    return float(10 * np.log10(max(ratio, 1e-10)))


def is_diffuse(state: State) -> bool:
    """Whether the data show diffuse paths beside those over the targets."""
    problem, significance = state.model.problem, state.model.diffuse.significance
    return bool(problem.targets and significance > _SIGNIFICANT**2 * problem.stations)


def is_coupled(state: State) -> bool:
    """Of independent errors, the share that the end antennas explain would follow a Beta law."""
    errors = state.model.errors
    share, ends, size = errors.end_share
    if ends >= size or errors.significance.max() <= _SIGNIFICANT:
        return False
    return bool(share > betainccinv(ends / 2, (size - ends) / 2, _COUPLING_RATE))


def cautions(state: State) -> Iterator[Finding]:
    """Reservations about an estimate that may still fit."""
    if is_coupled(state):
        yield Finding(
            "coupling",
            "The antennas' errors lie mostly at the two ends of each array, as coupling between "
            "neighbours makes them. That biases the bearings, so the ellipses were widened.",
        )
    if (off := _pulled(state)).any():
        yield Finding(
            "pulled-bearings",
            f"The bearings of {wording.stations(off)} miss a target a little, as reflections close "
            "to its direction make them. The ellipses were widened for that.",
            off,
        )
    direct, level = state.model.direct, direct_db(state)
    if direct and direct.width == 2 and level is not None and level < _WEAK_DIRECT_DB:
        yield Finding(
            "weak-lines-of-sight",
            "The lines of sight are hardly stronger than the paths over the targets, so the two "
            "can be confused and the ellipses may be too small. Giving user_positions avoids that.",
        )


def excesses(state: State) -> Iterator[Finding]:
    """Effects of a size that only a mistake gives."""
    model = state.model
    gain, phase = model.errors.deviations * [DECIBELS, 180 / np.pi]
    if phase > MOST_PHASE_DEG or gain > MOST_GAIN_DB:
        yield Finding(
            "antenna-errors",
            f"The antennas would have to differ by {phase:.0f}° and {gain:.1f} dB from an ideal "
            f"array; block-hymp allows for up to {MOST_PHASE_DEG:g}° and {MOST_GAIN_DB:g} dB.",
        )
    levels = 10 * np.log10(model.diffuse.levels)
    odd = levels > max(np.median(levels) + _ODD_ONE_DB, -_ODD_ONE_DB)
    if model.problem.targets and (off := odd | (levels > MOST_DIFFUSE_DB)).any():
        yield Finding(
            "diffuse-excess",
            f"At {wording.stations(off)}, much of the scattered signal is not the targets'.",
            off,
        )


def findings(state: State) -> Iterator[Finding]:
    """What the fitted model leaves unexplained."""
    model, stations = state.model, state.model.problem.stations
    problem, rate = model.problem, RATE / stations
    whitened, shown = model.amp.whitened, model.amp.shown_noise
    if problem.capture.noise_variance is not None:
        high = _SLACK * mean_limit(problem.length * problem.antennas / 4, rate)
        as_stated = problem.noise == problem.capture.noise_variance  # Else it is lost in rounding.
        if (off := (shown > high) | (as_stated & (shown < 1 / high))).any():
            yield residual.wrong_level(off, shown * problem.noise, problem.noise)
    largest = np.linalg.eigvalsh(whitened @ adjoint(whitened))[:, -1] / problem.length
    if (off := largest > _edge(problem.antennas, problem.length, rate)).any():
        yield Finding(
            "unexplained-samples",
            f"At {wording.stations(off)}, the users' pilots do not explain all of the signal.",
            off,
        )
    if problem.pilots.row_powers is None:
        yield from time_domain.in_time(
            time_domain.decorrelate(whitened.mT), 0, np.ones(stations, bool)
        )
    if (off := _stray(state, rate)).any():
        yield Finding(
            "stray-direction",
            f"At {wording.stations(off)}, the users' signals also come from a direction "
            "with no target.",
            off,
        )
    if (off := _unmet(state, _allowed_pull(state))).any():
        yield residual.unmet_bearings(off)


def clears_receiver(state: State) -> bool:
    """Whether the residual is white over the antennas, and no user's phase turns along the pilot.

    A doubt costs only time, so these tests find smaller flaws than `findings` does. They need
    independent pilots.
    """
    problem, rest, found = state.model.problem, state.model.amp.whitened, state.found
    stations, antennas, length = rest.shape
    scatter = found.basis @ (rest @ adjoint(rest) / length) @ adjoint(found.basis)
    levels = diagonal(scatter).mean(axis=1)
    scatter /= levels[:, None, None]
    sphericity = -np.linalg.slogdet(scatter)[1].min()
    spread = length * np.sum((diagonal(scatter) - 1) ** 2)
    if sphericity > _UNEVEN * sphericity_limit(length, antennas, RATE / stations):
        return False
    if spread > _SLACK * chi_square_limit(stations * max(antennas - 1, 1), RATE):
        return False
    channels = np.zeros((stations, antennas, problem.users), complex)
    whitened = found.channels.mean.mT * np.sqrt(found.links.precisions)[..., None]
    channels[..., found.users] = found.rows.active * whitened
    return not any(turning.findings(problem.capture, channels, rest, levels))


def bearing_squares(state: State, pull: float = 0.0) -> Array:
    """Twice what each BS would gain with free angles: χ² with at most M degrees of freedom.

    Each Δ may be off by the deviation `pull`. The slopes then have the covariance J + pull² J².
    """
    slopes, information = state.step.bearing_slopes, state.step.bearing_information
    ridge = (1e-6 * diagonal(information).max(axis=1) + 1e-9)[:, None, None] * np.eye(
        slopes.shape[1]
    )
    covariance = information + pull**2 * information @ information + ridge
    return np.vecdot(slopes, np.linalg.solve(covariance, slopes[..., None])[..., 0])


def _allowed_pull(state: State) -> float:
    """The deviation by which the multipath that the data show may move each Δ.

    Misdirected beams also leave what looks diffuse, so a `background` must vouch for the walls.
    """
    direct = state.model.direct
    if not (direct and direct.name == "background" and is_diffuse(state)):
        return 0.0
    share = min(_PULL * np.sqrt(np.median(state.model.diffuse.levels)), _MOST_PULL)
    return float(share * 2 * np.pi / state.model.problem.antennas)


def _unmet(state: State, pull: float) -> Array:
    """The BSs (Q,) whose bearings miss the targets by more than chance and this pull."""
    stations, targets = state.model.problem.stations, state.model.problem.targets
    if not targets:
        return np.zeros(stations, bool)
    each = chi_square_limit(targets, RATE / stations)
    total = chi_square_limit(stations * targets, RATE)
    return residual.exceeding(bearing_squares(state, pull) / _SLACK, each, total)


def _pulled(state: State) -> Array:
    """The BSs (Q,) whose bearings miss, if multipath can account for all the misses."""
    if not (pull := _allowed_pull(state)):
        return np.zeros(state.model.problem.stations, bool)
    return _unmet(state, 0.0) & ~_unmet(state, pull).any()


def pull_covariance(state: State) -> Array:
    """What pulled bearings add to the covariance of the coordinates, (2M, 2M).

    The whole allowed pull counts, since the positions may have taken up most of a miss.
    """
    pull = _allowed_pull(state) if _pulled(state).any() else 0.0
    information, covariance = state.step.bearing_information, state.step.covariance
    gradients = state.model.problem.geometry.linearise(state.positions)[1]
    slopes = position_information(gradients, information @ information)
    return pull**2 * covariance @ slopes @ covariance


def widening(state: State) -> float:
    """Birge's ratio, where the bearings scatter by more than the model and chance allow.

    Coupling moves a BS's bearings in ways that still meet, and has a factor of its own. Pulled
    bearings have `pull_covariance` instead.
    """
    problem = state.model.problem
    freedom = max((problem.stations - 1.5) * problem.targets, 1)
    squares = 0 if _pulled(state).any() else bearing_squares(state).sum()
    birge = max((squares - np.sqrt(2 * freedom)) / freedom, 1)
    return float(birge * (_COUPLED_RAMP if is_coupled(state) else 1))


def _stray(state: State, rate: float) -> Array:
    """The scores w have the covariance F, so (Σ πF)⁻¹ Σ π wwᴴ has the spectrum of white noise."""
    channels, active = state.found.channels, state.found.rows.active
    values, vectors = np.linalg.eigh(channels.expected_scatter)
    values = np.maximum(values, 0) + 0.02 * values.mean(axis=1, keepdims=True) + 1e-100
    white = channels.scores @ (vectors.conj() / np.sqrt(np.abs(values))[:, None])
    largest = np.linalg.eigvalsh((active[:, None] * white).mT @ white.conj())[:, -1]
    users = (channels.traces @ active) ** 2 / (channels.traces**2 @ active + 1e-300)
    return largest > _edge(len(values[0]), np.maximum(users, 1), rate)


def _edge(size: int, samples: Array | float, rate: float) -> Array:
    """What the largest eigenvalue of white noise exceeds at this rate, after Tracy and Widom."""
    tail = (0.75 * np.log(1 / rate)) ** (2 / 3) / 2 * size ** (-1 / 6)
    return _SLACK * (1 + (np.sqrt(size) + tail) / np.sqrt(samples)) ** 2
