"""Classical methods that the paper does not compare with. See docs/explanation/benchmarks.md."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from turbohymp_cli.baselines.covariance_detection import detect, lmmse
from turbohymp_cli.baselines.source_count import explain, mdl_count
from turbohymp_cli.inference.convergence import describe_ending
from turbohymp_cli.inference.options import (
    CovarianceOptions,
    MmvAmpOptions,
    MusicGampOptions,
    MusicStage,
)
from turbohymp_cli.inference.priors import LearnedPathPrior, PathPrior, logistic, logit
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.arrays import Array, adjoint, required
from turbohymp_cli.model.capture import Capture, Estimate, copy_with, no_users
from turbohymp_cli.paper.association import search_box
from turbohymp_cli.paper.schemes import (
    detect_by_energy,
    estimate_users,
    locate_from_channels,
    run_adce,
)
from turbohymp_cli.paper.sparse_recovery import Rows
from turbohymp_cli.paper.spectrum import cached_grid, music

_WEAK_DIRECTION = 0.05
"""The least power, against the noise, that any direction in space is taken to have."""


def mmv_amp(capture: Capture, options: MmvAmpOptions) -> Estimate:
    """AMP with the MMSE denoiser at each BS and the log-odds added (Liu and Yu), then MUSIC.

    A user's channel is CN(0, β_kq R_q). Along the eigenvectors of R_q its entries are independent.
    """
    problem = Problem(capture, options.precision)
    directions, powers = _directions(problem)
    if not options.correlated:
        directions = np.eye(problem.antennas)
        powers = powers.mean(axis=1, keepdims=True) + 0 * powers
    if problem.variances is None:
        prior: PathPrior = LearnedPathPrior(problem, powers)
    else:
        variances = _user_powers(problem)[:, None] * _shares(powers)[..., None]
        prior = PathPrior(variances, capture.activity_probability, 1.0, problem.length)
    signals = adjoint(directions) @ problem.samples
    gains, users = run_adce(problem, prior, signals, np.ones((*powers.shape, 1)), options)
    users["details"].pop("path_probability", None)  # Of directions, which are no paths.
    return locate_from_channels(problem, directions @ gains, options, **users)


def covariance_ml(capture: Capture, options: CovarianceOptions) -> Estimate:
    """Covariance-based activity detection over all BSs, LMMSE channels, then MUSIC."""
    problem = Problem(capture, "double")
    directions, powers = (part[..., -problem.targets :] for part in _directions(problem))
    signals, shares = adjoint(directions) @ problem.samples, _shares(powers)
    # The method takes its rows to be alike, so it gets only the directions that carry the power.
    strong = powers >= np.minimum(powers[:, -1:], np.maximum(powers[:, -1:] / 30, 0.5))
    samples = [own[rows] for own, rows in zip(signals, strong, strict=True)]
    rows = strong.sum(axis=1, keepdims=True)
    user_powers = _user_powers(problem)
    per_row = user_powers * (shares * strong).sum(axis=1, keepdims=True) / rows
    pilots = np.asfortranarray(problem.pilots.match(np.eye(problem.length)).conj())
    single = options.precision == "auto" and powers.max() < 1e3
    top = np.inf if problem.variances is None else 1.0
    levels, expected, found, converged = detect(
        pilots.astype(np.complex64) if single else pilots,
        samples,
        per_row,
        top,
        options.iterations,
        by_amp=problem.pilots.row_powers is None,
    )
    if problem.variances is None:
        energy = Rows(levels, (found / expected).sum(axis=0), rows.sum(), converged)
        users = detect_by_energy(energy, options.false_alarm)
    else:  # The likelihood of a = 1 against a = 0, with the other users as fitted.
        growth = 1 + per_row * expected
        prior = capture.activity_probability
        log_odds = (per_row * found / growth - rows * np.log(growth)).sum(axis=0)
        log_odds += logit(levels.mean() if prior is None else prior)
        levels, active = logistic(log_odds), log_odds >= logit(options.threshold)
        users = {
            "activity_scores": log_odds,
            "active": active,
            "details": describe_ending(converged),
        }
    gains = np.zeros((*shares.shape, problem.users), complex)
    for q, d in np.ndindex(shares.shape):
        gains[q, d] = lmmse(pilots, signals[q, d], levels * user_powers[q] * shares[q, d])
    return locate_from_channels(problem, directions @ gains, options, **users)


def music_mdl(capture: Capture, options: MusicGampOptions) -> Estimate:
    """MUSIC with an MDL count at each BS, association, then as Scheme III with learned variances.

    Priors, if there are any, only bound the area and put the targets found in order.
    """
    area: Any = np.array(search_box(Problem(capture))) if capture.sizes["M"] else capture.area
    if area is None:  # A capture that lists no target, and so has none.
        return _no_target(capture)
    positions = _count_and_locate(capture, area, options)
    if len(positions):
        wide = np.tile(np.diag(np.ptp(area, axis=0) ** 2), (len(positions), 1, 1))
        unknown: dict[str, Any] = {"path_variances": None, "user_positions": None}
        told = copy_with(capture, prior_means=positions, prior_covariances=wide, **unknown)
        estimate = estimate_users(Problem(told, options.precision), positions, options)
    else:
        estimate = _no_target(capture)
    return estimate if capture.prior_means is None else _labelled(estimate, capture.prior_means)


def _no_target(capture: Capture) -> Estimate:
    """Then no user can have been heard either."""
    details = describe_ending(converged=True)
    return Estimate(positions=np.zeros((0, 2)), details=details, **no_users(capture))


def _directions(problem: Problem) -> tuple[Array, Array]:
    """Each BS's eigenvectors (Q, N, N), and their rising powers over the noise."""
    values, vectors = np.linalg.eigh(problem.covariance)
    powers = np.maximum(values - 1, _WEAK_DIRECTION)
    powers[:, : -problem.targets] = _WEAK_DIRECTION  # M targets fill no more directions.
    return vectors, powers


def _shares(powers: Array) -> Array:
    return powers / powers.sum(axis=1, keepdims=True)


def _user_powers(problem: Problem) -> Array:
    """E‖h‖² (Q, K) of an active user. Without path variances, an even share of the power."""
    if problem.variances is None:
        total = _directions(problem)[1].sum(axis=1, keepdims=True) * problem.length
        return np.repeat(total / problem.users, problem.users, axis=1)
    presence = problem.capture.path_probability
    return problem.antennas * (1 if presence is None else presence) * problem.variances.sum(axis=1)


def _count_and_locate(capture: Capture, area: Array, options: MusicStage) -> Array:
    sizes, geometry = capture.sizes, capture.geometry
    samples = capture.received / abs(capture.received).max()
    covariances = samples.mT @ samples.conj()
    counts = mdl_count(np.linalg.eigvalsh(covariances), sizes["L"])
    grid = cached_grid(options.grid, sizes["N"], geometry.endfire)
    bearings = [
        np.unique(music(covariance[None], count, grid)) if count else np.zeros(0)
        for covariance, count in zip(covariances, counts, strict=True)
    ]
    return explain(geometry, area, bearings, options.outlier_scale)


def _labelled(estimate: Estimate, means: Array) -> Estimate:
    """Each prior takes the nearest target found. One that gets none keeps its mean."""
    found = required(estimate.positions)
    listed, taken = linear_sum_assignment(np.linalg.norm(means[:, None] - found, axis=2))
    positions, existence = means.copy(), np.zeros(len(means))
    positions[listed], existence[listed] = found[taken], 1
    others = np.delete(found, taken, axis=0)
    return replace(
        estimate, positions=positions, existence=existence, other_positions=others, path_gains=None
    )
