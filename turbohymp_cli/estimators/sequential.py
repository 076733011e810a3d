"""The paper's Benchmark Schemes I to V, and `ml-gamp`: one task first, then the other."""

from typing import Any

import numpy as np

from turbohymp_cli.estimators.options import (
    GampStage,
    MusicGampOptions,
    MusicStage,
    SblOptions,
    SoftAmpOptions,
    ValseOptions,
)
from turbohymp_cli.inference.association import locate
from turbohymp_cli.inference.gamp import SETTLED_GAINS, Adce
from turbohymp_cli.inference.priors import logit, path_prior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.sparse import Rows, block_sbl, soft_amp
from turbohymp_cli.inference.spectrum import Grid, cached_grid, learn_spectrum, music
from turbohymp_cli.inference.stochastic_ml import fit_positions
from turbohymp_cli.inference.subspace import separate
from turbohymp_cli.inference.valse import valse
from turbohymp_cli.model.arrays import Array, adjoint
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.geometry import diagonal_blocks


def amp_music(capture: Capture, options: SoftAmpOptions) -> Estimate:
    """Scheme I: soft-threshold AMP on the antennas' signals, then MUSIC on the channels."""
    problem = Problem(capture, options.precision)
    rows = soft_amp(
        problem.pilots, problem.samples, 1.0, options.amp_iterations, options.amp_damping
    )
    # The samples count only where AMP has kept too few users to span the signal subspace.
    covariance = rows.gains @ adjoint(rows.gains) + 1e-6 * problem.covariance
    return Estimate(
        positions=_music_positions(problem, covariance, options),
        channels=(rows.gains / problem.scale).mT,
        **_detection(rows, options.false_alarm),
    )


def music_amp(capture: Capture, options: SoftAmpOptions) -> Estimate:
    """Scheme II: MUSIC, the LMMSE estimate of C, then soft-threshold AMP."""
    problem = Problem(capture, options.precision)
    positions = _music_positions(problem, problem.covariance, options)
    signals, noise = separate(problem, problem.geometry.frequencies(positions))
    rows = soft_amp(problem.pilots, signals, noise, options.amp_iterations, options.amp_damping)
    return problem.estimate(positions, rows.gains, **_detection(rows, options.false_alarm))


def music_gamp(capture: Capture, options: MusicGampOptions) -> Estimate:
    """Scheme III: MUSIC, the LMMSE estimate of C, then the paper's ADCE module."""
    problem = Problem(capture, options.precision)
    return _then_gamp(problem, _music_positions(problem, problem.covariance, options), options)


def valse_gamp(capture: Capture, options: ValseOptions) -> Estimate:
    """Scheme IV: VALSE with the position priors, then as Scheme III."""
    problem = Problem(capture, options.precision)
    fusion = valse(problem, options.iterations, options.tolerance)
    return _then_gamp(problem, fusion.positions, options, fusion.covariances)


def sbl(capture: Capture, options: SblOptions) -> Estimate:
    """Scheme V: block SBL on a grid of angles, the LMMSE estimate of C, then block SBL on users."""
    problem = Problem(capture, options.precision)
    grid = _grid(problem, options.grid)
    powers = learn_spectrum(
        problem.covariance, grid, options.angle_iterations, options.angle_step == "em"
    )
    positions = locate(problem, grid.peaks(powers, problem.targets), options.outlier_scale)
    signals, noise = separate(problem, problem.geometry.frequencies(positions))
    rows = block_sbl(
        problem.pilots, signals, noise, options.channel_iterations, options.gamp_damping
    )
    return problem.estimate(positions, rows.gains, **_detection(rows, options.false_alarm))


def ml_gamp(capture: Capture, options: GampStage) -> Estimate:
    """Block-HyMP's first stage, then as Scheme III."""
    problem = Problem(capture, options.precision)
    fit = fit_positions(problem)[0]
    return _then_gamp(problem, fit.positions, options, diagonal_blocks(fit.covariance))


def _grid(problem: Problem, size: int) -> Grid:
    return cached_grid(size, problem.antennas, problem.geometry.endfire)


def _music_positions(problem: Problem, covariance: Array, options: MusicStage) -> Array:
    bearings = music(covariance, problem.targets, _grid(problem, options.grid))
    return locate(problem, bearings, options.outlier_scale)


def _detection(rows: Rows, false_alarm: float) -> dict[str, Any]:
    return {"activity_scores": rows.energy, "active": rows.detected(false_alarm)}


def _then_gamp(
    problem: Problem, positions: Array, options: GampStage, covariances: Array | None = None
) -> Estimate:
    frequencies = problem.geometry.frequencies(positions)
    signals, floor = separate(problem, frequencies)
    noise = floor
    adce = Adce(problem.pilots, path_prior(problem, frequencies), options.gamp_damping)
    for _ in range(options.gamp_iterations):
        adce.update(signals, noise)
        # With wrong positions the signals do not fit the priors. EM counts the misfit as noise.
        noise = np.maximum(adce.gamp.noise_step(signals, noise), floor)
        if adce.change < SETTLED_GAINS / 10:
            break
    log_odds = adce.activity.log_odds
    return problem.estimate(
        positions,
        adce.gains,
        position_covariances=covariances,
        activity_scores=log_odds,
        active=log_odds >= logit(options.threshold),
        details=adce.activity.prior.learned,
    )
