"""A fault of one BS: the others fit without it, and tell what is wrong with it."""

from collections.abc import Iterator

import numpy as np

from turbohymp_cli.checks.diagnosis.calibration import array_faults, moved_station, turned_arrays
from turbohymp_cli.checks.diagnosis.mistakes import Cause
from turbohymp_cli.checks.diagnosis.trials import SPARE_BEARINGS, Trial, confirm, spare_bearings
from turbohymp_cli.checks.fit.residual import Residual
from turbohymp_cli.inference.covariance_scoring import leakage
from turbohymp_cli.inference.problem import Problem, signal_ranks
from turbohymp_cli.inference.stochastic_ml import Likelihood
from turbohymp_cli.inference.subspace import fit_powers
from turbohymp_cli.inference.thresholds import SURPLUS_PLAUSIBLE
from turbohymp_cli.model import wording
from turbohymp_cli.model.arrays import Array, power, required
from turbohymp_cli.model.capture import CAPTURE_AXES, Capture, Estimate, copy_with

_MOST_LEFT_OUT = 12
_STANDS_OUT = 3.0
"""A BS's own fault leaves this many times more of its signal than is left at the others."""


def blame_one_station(capture: Capture, fits: Trial) -> Iterator[Cause]:
    """The BS whose absence makes the rest fit, if only one does and three are left."""
    count, found = capture.sizes["Q"], []
    for q in range(count if 3 < count <= _MOST_LEFT_OUT else 0):
        fields = {
            name: np.delete(value, q, axis=0)
            for name, axes in CAPTURE_AXES.items()
            if axes.startswith("Q") and (value := getattr(capture, name)) is not None
        }
        rest = copy_with(capture, **fields)
        if (estimate := fits(rest)) is not None:
            found.append((q, estimate, spare_bearings(rest, estimate)))
        if len(found) > 1:
            return
    for q, estimate, spare in found:
        if spare >= SPARE_BEARINGS and _has_a_symptom(capture, q, estimate):
            yield from _faults_of(capture, q, estimate, fits)


def _has_a_symptom(capture: Capture, q: int, without: Estimate) -> bool:
    """With a BS less, the tests have less power, and a fault that all BSs share can pass them.

    So the beams, or else the active users' pilots, must leave far more here than elsewhere.
    """
    spreads = np.asarray(without.position_covariances) * 100
    problem = Problem(capture).with_priors(required(without.positions), spreads)
    residual = Residual(
        capture, Likelihood(problem).anneal(required(without.positions), np.inf).positions
    )
    if any(q in finding.stations for finding in residual.findings(None)):
        surpluses = _surpluses(problem, required(without.positions))
        others = np.delete(surpluses, q).sum() / np.sqrt(problem.stations - 1)
        return others < SURPLUS_PLAUSIBLE and _stands_out(surpluses, q)
    span = np.linalg.qr(capture.pilots[:, without.active])[0]
    signals = residual.in_beams
    left = power(signals - span @ (span.conj().T @ signals)).mean(axis=(1, 2)) / problem.noise
    shares = (left - 1) / (power(signals).mean(axis=(1, 2)) / problem.noise)
    return left[q] > _STANDS_OUT and _stands_out(shares, q)


def _surpluses(problem: Problem, positions: Array) -> Array:
    """Each BS's own `stochastic_ml.surplus`."""
    frequencies = problem.geometry.frequencies(positions)
    powers = fit_powers(problem, frequencies)
    each = [
        leakage(problem.covariance[[q]], frequencies[[q]], powers[[q]]) for q in range(len(powers))
    ]
    squares = problem.antennas * max(problem.antennas - len(positions), 1)
    return (problem.length * np.array(each) - squares) / np.sqrt(2 * squares)


def _stands_out(values: Array, q: int) -> bool:
    return bool(values[q] > _STANDS_OUT * np.delete(values, q).max())


def _faults_of(capture: Capture, q: int, without: Estimate, fits: Trial) -> list[Cause]:
    """A turn mends any one bearing, and a move any two. Each needs one more to be confirmed."""
    problem = Problem(capture)
    heard = signal_ranks(problem.covariance, problem.length)[q]
    causes: list[Cause] = []
    if heard > 1:
        causes += confirm(capture, turned_arrays(capture, required(without.positions), q), fits)
    if heard > 2 or causes:
        causes += confirm(capture, moved_station(capture, required(without.positions), q), fits)
    if causes:
        return causes
    start = f"The data fit without {wording.stations(np.arange(problem.stations) == q)}."
    for cause in array_faults(capture):
        if cause.stations == (q,):
            return [cause._replace(sentence=f"{start} {cause.sentence}")]
    return [
        Cause("one-station", (q,), f"{start} Check its place, height, array, noise and samples.")
    ]
