"""Faults of the arrays whose size must be fitted: a turn, and a lack of calibration."""

from collections.abc import Iterator

import numpy as np

from turbohymp_cli.diagnosis.mistakes import Mistake
from turbohymp_cli.fit import wording
from turbohymp_cli.inference.problem import Problem, signal_ranks
from turbohymp_cli.model.arrays import Array, adjoint, diagonal
from turbohymp_cli.model.capture import Capture, copy_with
from turbohymp_cli.model.geometry import Geometry


def turned_arrays(capture: Capture, positions: Array, q: int) -> Iterator[Mistake]:
    """The turn of BS q's array that puts most power into the beams towards `positions`."""
    problem, turns = Problem(capture), np.arange(-180, 180, 0.1)
    angles = np.array(capture.array_orientation_deg)
    places, height = np.tile(capture.base_stations[q], (len(turns), 1)), problem.geometry.heights[q]
    geometry = Geometry.of(places, angles[q] + turns, capture.antenna_spacing, height)
    beams = np.linalg.qr(problem.steering(geometry.frequencies(positions)))[0]
    turn = turns[diagonal(adjoint(beams) @ problem.covariance[q] @ beams).sum(axis=1).argmax()]
    if abs(turn) > 0.15:
        angles[q] += turn
        advice = (
            f"the array of {wording.stations(np.arange(len(angles)) == q)} is turned by "
            f"{turn:.1f}°: its array_orientation_deg would be {angles[q]:.1f}"
        )
        yield Mistake(advice, {"array_orientation_deg": angles})


def uncalibrated(capture: Capture) -> Array:
    """The BSs whose covariance is that of a few sources only once each antenna has its own factor.

    Independent sources give an ideal array a Toeplitz covariance. Fixed factors g keep its rank,
    and leave the moduli |R_mn|/√(R_mm R_nn) the same along each diagonal, but not the phases.
    """
    problem = Problem(copy_with(capture, noise_variance=None, path_variances=None))
    length, antennas = problem.length, problem.antennas
    ranks = signal_ranks(problem.covariance, length)
    signal = problem.covariance - np.eye(antennas)
    sizes = np.sqrt(np.maximum(diagonal(signal), 1e-9))
    coherence = signal / (sizes[..., None] * sizes[:, None])
    errors = np.zeros((2, problem.stations))
    for lag in range(1, max(antennas - 1, 2)):
        entries = np.diagonal(coherence, lag, axis1=1, axis2=2)
        errors += [np.var(each, axis=1) * entries.shape[1] for each in (entries, np.abs(entries))]
    whole, moduli = errors / (antennas * (antennas - 1) / 2)
    gains = np.std(np.log(sizes), axis=1)
    few = (ranks > 0) & (ranks <= problem.targets) & (diagonal(signal).mean(axis=1) > 0.2)
    return few & (moduli < 0.02) & ((whole > np.maximum(6 * moduli, 0.03)) | (gains > 0.3))
