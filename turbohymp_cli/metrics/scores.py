"""What one trial contributes to each metric. NaN stands for a ratio with an empty denominator."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from turbohymp_cli.errors import InputError, suggestion
from turbohymp_cli.metrics.gospa import CUTOFF, Assignment, assign
from turbohymp_cli.model.arrays import Array, power
from turbohymp_cli.model.capture import Estimate
from turbohymp_cli.model.findings import EXISTS
from turbohymp_cli.model.frame import Truth


@dataclass(frozen=True)
class Metric:
    label: str
    root: bool = False
    """Trials store the square, and the curve is the root of their mean."""
    probability: bool = False
    decibels: bool = False
    """Shown in dB in tables and figures. Stored and exported values are always linear."""
    count: bool = False
    """Events per trial, of which there may be none."""
    quantile: float | None = None
    """Not a mean over the trials, but this quantile of all their POSITION_ERRORS."""
    linear: bool = False
    """Drawn on a linear axis."""
    words: str = ""
    """The label without subscripts, which would be too small in print."""


METRICS = {
    "rmse": Metric("Position RMSE (m)", root=True),
    "p_md": Metric(r"$P_\mathrm{MD}$", probability=True, words="Missed-detection rate"),
    "p_fa": Metric(r"$P_\mathrm{FA}$", probability=True, words="False-alarm rate"),
    "p_error": Metric(
        r"$P_\mathrm{MD} = P_\mathrm{FA}$", probability=True, words="Error rate at MD = FA"
    ),
    "nmse": Metric("Channel NMSE (dB)", decibels=True),
    "nmse_all": Metric("NMSE over all users (dB)", decibels=True),
    "mse_b": Metric(r"MSE of $\mathbf{B}$ (dB)", decibels=True),
    "coverage": Metric("Coverage of 95 % ellipses", probability=True, linear=True),
    "error_median": Metric("Median position error (m)", quantile=0.5),
    "error_p90": Metric("90th-percentile error (m)", quantile=0.9),
    "gospa": Metric("GOSPA distance (m)", root=True),
    "missed_targets": Metric("Missed targets per frame", count=True, linear=True),
    "false_targets": Metric("False targets per frame", count=True, linear=True),
    "wrong_frames": Metric("Share of wrong frames", probability=True, linear=True),
    "misfit": Metric("Share of misfits", probability=True, linear=True),
    "unconverged": Metric("Share at the iteration limit", probability=True, linear=True),
    "track_loss": Metric("Share of tracks lost", probability=True),
    "seconds": Metric("Time per trial (s)"),
}
POSITION_ERRORS = "position_errors"
"""Not a metric: a trial's distance from the truth for each target, padded with NaN."""
ELLIPSE_95 = -2 * np.log(0.05)
"""The squared Mahalanobis radius that holds 95 % of a Gaussian in the plane."""
TRADEOFF_SHARES = np.array([0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 1, 1.02, 1.05, 1.1, 1.25, 1.5, 2, 3])
"""A point of the trade-off curve declares this many times K_a best-scored users active."""


PAPER_METRICS = ("rmse", "p_error", "nmse")
SEARCH_METRICS = ("gospa", "missed_targets", "false_targets")
FLAGS = ("misfit", "unconverged")
"""Not errors against the truth, but an estimate's own doubts."""
ITERATION_METRICS = ("rmse", "nmse", "mse_b")
TABLES = {"iterations": "iteration", "frames": "frame", "tradeoff": "declared"}
"""Values with one more axis are stored as "table/metric". This gives each table's axis."""


def metric_names(names: Iterable[str]) -> list[str]:
    """The metrics that a user has asked for, checked."""
    chosen = list(dict.fromkeys(name.strip().lower().replace("-", "_") for name in names))
    for name in (name for name in chosen if name not in METRICS):
        raise InputError(f"unknown metric '{name}'; {suggestion(name, METRICS)}")
    return chosen


def ellipse_95(covariance: Array) -> tuple[float, float, float]:
    """The longer and the shorter half-axis, and the longer one's angle from x in degrees."""
    values, vectors = np.linalg.eigh(covariance)
    minor, major = np.sqrt(ELLIPSE_95 * np.maximum(values, 0))
    return major, minor, np.degrees(np.arctan2(vectors[1, 1], vectors[0, 1])) % 180


def axis_of(table: str, size: int) -> Array:
    return TRADEOFF_SHARES if table == "tradeoff" else np.arange(1, size + 1)


def score(
    estimate: Estimate, truth: Truth, priors: bool = True, cutoff: float = CUTOFF
) -> dict[str, float]:
    """The paper's metrics and the coverage, as far as the estimate and the truth allow them.

    Without `priors` the targets come in no order, and only those that GOSPA pairs count.
    """
    count = int(truth.active.sum())
    detected = np.zeros_like(truth.active)
    detected[_ranking(estimate)[:count]] = True
    detected &= truth.active
    errors = power(estimate.channels - truth.channels).sum(axis=(0, 2))
    energies = power(truth.channels).sum(axis=(0, 2))
    rows, offsets = _offsets(estimate, truth, priors, cutoff)
    values = {
        "rmse": _ratio(np.sum(offsets**2), len(offsets)),
        "p_md": _ratio(np.sum(truth.active & ~estimate.active), count),
        "p_fa": _ratio(np.sum(estimate.active & ~truth.active), estimate.active.sum()),
        "p_error": _ratio(count - detected.sum(), count),
        "nmse": _ratio(errors[detected].sum(), energies[detected].sum()),
        "nmse_all": _ratio(errors.sum(), energies.sum()),
        "errors": float(count - detected.sum()),  # Not a metric: stopping rules count these.
    }
    gains, true_gains = estimate.path_gains, truth.path_gains
    if gains is not None and true_gains is not None and gains.shape == true_gains.shape:
        order = assign(estimate.positions, truth.positions, np.inf).true
        misses = power(gains - (true_gains if priors else true_gains[..., order]))
        values["mse_b"] = _ratio(misses.sum(), misses.size)
    if estimate.position_covariances is not None:
        scaled = np.linalg.solve(estimate.position_covariances[rows], offsets[..., None])[..., 0]
        inside = np.sum(offsets * scaled, axis=1) <= ELLIPSE_95
        values["coverage"] = _ratio(inside.sum(), len(inside))
    return values


def score_all(
    estimate: Estimate, truth: Truth, priors: bool = True, cutoff: float = CUTOFF
) -> dict[str, Any]:
    """`score`, with how well the set of targets is found, each one's error, and the FLAGS."""
    pairs = _assigned(estimate, truth, cutoff)
    values = score(estimate, truth, priors, cutoff) | {
        "gospa": pairs.squared_distance,
        "missed_targets": float(pairs.missed),
        "false_targets": float(pairs.false),
        "wrong_frames": float(pairs.missed + pairs.false > 0),
    }
    if estimate.fit is not None:
        values["misfit"] = float(not estimate.fit.ok)
    if (converged := estimate.details.get("converged")) is not None:
        values["unconverged"] = float(not np.all(converged))
    distances = np.linalg.norm(_offsets(estimate, truth, priors, cutoff)[1], axis=1)
    return values | {POSITION_ERRORS: distances if len(distances) else np.array([np.nan])}


def tradeoff(estimate: Estimate, truth: Truth) -> dict[str, Array]:
    """P_MD and P_FA at each of TRADEOFF_SHARES."""
    count = int(truth.active.sum())
    hits = np.concatenate([[0], np.cumsum(truth.active[_ranking(estimate)])])
    declared = np.minimum(np.rint(TRADEOFF_SHARES * count).astype(int), len(truth.active))
    return {
        "tradeoff/p_md": np.array([_ratio(count - hits[n], count) for n in declared]),
        "tradeoff/p_fa": np.array([_ratio(n - hits[n], n) for n in declared]),
    }


def per_iteration(
    estimate: Estimate, truth: Truth, count: int, priors: bool = True, cutoff: float = CUTOFF
) -> dict[str, Array]:
    """ITERATION_METRICS after iterations 1 to `count`. A method that has stopped stays put."""
    scores = [score(step, truth, priors, cutoff) for step in estimate.history[:count]]
    scores += [score(estimate, truth, priors, cutoff)] * (count - len(scores))
    names = [name for name in ITERATION_METRICS if all(name in row for row in scores)]
    return {f"iterations/{name}": np.array([row[name] for row in scores]) for name in names}


def _all_targets(truth: Truth) -> Array:
    return np.vstack([truth.positions, truth.other_positions])


def _assigned(estimate: Estimate, truth: Truth, cutoff: float) -> Assignment:
    """Of all that is found and held to exist. Rows count on from `positions` into the others."""
    found = np.vstack([estimate.positions, estimate.other_positions])
    exists = np.ones(len(found), bool)
    if estimate.existence is not None:
        exists[: len(estimate.positions)] = estimate.existence >= EXISTS
    pairs = assign(found[exists], _all_targets(truth), cutoff)
    return pairs._replace(found=np.flatnonzero(exists)[pairs.found])


def _offsets(estimate: Estimate, truth: Truth, priors: bool, cutoff: float) -> tuple[Array, Array]:
    """The rows of `positions` that have a true target, and how far they are from it."""
    if priors and estimate.positions.shape == truth.positions.shape:
        return np.arange(len(truth.positions)), estimate.positions - truth.positions
    pairs = _assigned(estimate, truth, cutoff)
    own = pairs.found < len(estimate.positions)
    rows = pairs.found[own]
    return rows, estimate.positions[rows] - _all_targets(truth)[pairs.true[own]]


def _ranking(estimate: Estimate) -> Array:
    return np.argsort(-estimate.activity_scores, kind="stable")


def _ratio(part: Any, whole: Any) -> float:
    return float(part / whole) if whole > 0 else np.nan
