"""`decoupled-crb` where the paths' phases turn: the limit on positions and velocities.

As in `decoupled`, the pilots decouple the users, and each is told which of its paths exist. Each
sample has its own error covariance T, from the fixed point of the users' posterior covariances.
A user's offsets are nuisance parameters, and so are all its ramps if its position is not known.
"""

import numpy as np
from scipy.linalg import block_diag

from turbohymp_cli.bounds.crb import path_snr
from turbohymp_cli.delay_doppler import links
from turbohymp_cli.delay_doppler.rates import spread_over_targets
from turbohymp_cli.model.arrays import Array, adjoint, diagonal, power, required
from turbohymp_cli.model.frame import Frame
from turbohymp_cli.model.geometry import steering
from turbohymp_cli.model.path_rates import Axes, axes_of

_ITERATIONS, _TOLERANCE = 100, 1e-3
_ANYWHERE = 1e4
"""The prior variance of a ramp that may be anything, in square cycles."""


def ramp_information(frame: Frame, located: bool = True) -> Array:
    """The Fisher information (4M, 4M) on each target's position and velocity."""
    capture, truth, axes = frame.capture, frame.truth, axes_of(frame.capture)
    geometry, active, m = capture.geometry, truth.active, len(truth.positions)
    moving = 0 * truth.positions if truth.velocities is None else truth.velocities
    targets, rise = (
        np.hstack([truth.positions, moving]),
        capture.user_height - capture.target_height,
    )
    beta, beta_slopes = axes.cycles(geometry.stations, geometry.heights, targets)
    alpha, alpha_slopes = axes.cycles(np.asarray(capture.user_positions)[active], rise, targets)
    frequencies, gradients = geometry.linearise(truth.positions)
    information = _link_information(frame, axes, frequencies, alpha, beta)

    # The shared unknowns are the targets', and then each BS's offsets in their deviations.
    (stations, count, _), users = beta.shape, len(alpha)
    angles = np.concatenate([gradients, 0 * gradients], axis=2)[:, None]
    clocks = np.repeat(np.diag(_deviations(truth.station_clocks, axes)), m, axis=0)
    own_clocks = block_diag(*[np.vstack([np.zeros((m, count)), clocks])] * stations)
    to_links = np.dstack(
        [
            spread_over_targets(np.hstack([angles, beta_slopes])),
            own_clocks.reshape(stations, (1 + count) * m, -1),
        ]
    )
    jacobians = np.repeat(to_links[:, None], users, axis=1)
    jacobians[:, :, m:, : 4 * m] += spread_over_targets(alpha_slopes)
    weighted = information @ jacobians
    shared = np.tensordot(jacobians, weighted, ((0, 1, 2), (0, 1, 2)))

    prior = np.kron(np.diag(_deviations(truth.user_clocks, axes) ** 2), np.ones((m, m)))
    prior += 0 if located else _ANYWHERE * np.eye(count * m)
    own, cross = information[..., m:, m:].sum(axis=0), weighted[:, :, m:].sum(axis=0)
    spread = np.linalg.solve(np.eye(count * m) + prior @ own, np.broadcast_to(prior, own.shape))
    shared -= np.tensordot(cross, spread @ cross, ((0, 1), (0, 1)))
    size = 4 * m
    nuisance = shared[size:, size:] + np.eye(stations * count)
    return shared[:size, :size] - shared[:size, size:] @ np.linalg.solve(
        nuisance, shared[size:, :size]
    )


def ramp_limits(frame: Frame, located: bool = True) -> dict[str, float]:
    """The bounds on the squared errors of a position and, if they move, of a velocity."""
    capture = frame.capture
    speed = capture.velocity_deviation or 1e-6
    priors = [
        block_diag(np.linalg.inv(c), np.eye(2) / speed**2)
        for c in required(capture.prior_covariances)
    ]
    bound = np.linalg.inv(ramp_information(frame, located) + block_diag(*priors))
    position, velocity = bound.diagonal().reshape(-1, 2, 2).sum(axis=2).mean(axis=0)
    return {"rmse": position} | ({"velocity_rmse": velocity} if capture.velocity_deviation else {})


def _deviations(clocks: Array | None, axes: Axes) -> Array:
    """The root mean square of the offsets (·, 2), in cycles along each axis."""
    if clocks is None:
        return np.zeros(len(axes.kinds))
    return np.sqrt((clocks**2).mean(axis=0))[axes.kinds] * axes.spans


def _link_information(
    frame: Frame, axes: Axes, frequencies: Array, alpha: Array, beta: Array
) -> Array:
    """On each link's angles and ramps, (Q, K_a, ·, ·), at the fixed point of T."""
    capture, truth = frame.capture, frame.truth
    (_, length, antennas), m = capture.received.shape, frequencies.shape[1]
    energies = power(capture.pilots[:, truth.active]).sum(axis=0)
    variances = path_snr(frame)[:, truth.active] * energies[:, None]
    priors = variances[..., None] * np.eye(m)
    responses = steering(frequencies, antennas)
    slopes = -1j * (np.arange(antennas) - (antennas - 1) / 2)[:, None] * responses
    columns = np.concatenate([responses, slopes], axis=2)
    if truth.noise_covariance is not None:
        noise = truth.noise_covariance / np.asarray(capture.noise_variance)[:, None, None]
        columns = np.linalg.solve(np.linalg.cholesky(noise), columns)
    gram = (adjoint(columns) @ columns)[:, None]
    products = links.pair_products(axes.ramps(alpha.transpose(2, 0, 1)) / np.sqrt(length))
    turns, weights = axes.ramps(beta.mT), links.column_weights(axes.samples)

    errors = np.zeros((len(turns), length, m, m), complex)
    for _ in range(_ITERATIONS):
        core = np.linalg.solve(np.eye(m) + errors @ gram[..., :m, :m], errors)
        spatial = gram - gram[..., :m] @ core @ gram[..., :m, :]
        precisions = links.link_grams(products, spatial, turns, weights[:1])
        covariances = np.linalg.solve(np.eye(m) + priors @ precisions, priors)
        # Rounding leaves a part that is not Hermitian, which the iteration would amplify.
        covariances = (covariances + adjoint(covariances)) / 2
        before, errors = (
            errors,
            links.row_errors(products, covariances.transpose(0, 2, 3, 1), turns),
        )
        if np.all(abs(diagonal(errors - before)) <= _TOLERANCE * (diagonal(errors) + 1 / antennas)):
            break
    grams = links.link_grams(products, spatial, turns, weights)
    return links.link_information(grams, priors - covariances, covariances)
