"""`decoupled-crb`: the limit on localization under every effect, at a cost linear in K.

In a large system the pilots decouple the active users. At each BS, user k is seen as
z_k = h_k + CN(0, R), in units of the noise and of its pilot's energy, with h_k ~ CN(0, C_k) and

    C_k = G (Σ_m σ²_km a_m a_mᴴ + d_k d_kᴴ + ε_k I) Gᴴ

The sum is over the paths that exist, d_k is the line of sight, ε_k the diffuse part, and G holds
the antenna errors. R, the noise and what is left of the other users, follows from a fixed point.
The limit is told the noise covariance and the clocks' offsets.
With T_k = (C_k + R)⁻¹, the Fisher information is Σ_k tr(T_k ∂C_k T_k ∂C_k).
"""

import numpy as np
from scipy.linalg import block_diag

from turbohymp_cli.bounds.beam_space import (
    MOST_STEPS,
    TOLERANCE,
    Interference,
    angle_information,
    interference_of,
)
from turbohymp_cli.bounds.crb import path_snr
from turbohymp_cli.model.arrays import Array, adjoint, power, required
from turbohymp_cli.model.frame import Frame, Truth
from turbohymp_cli.model.geometry import steering

LEVEL_DEVIATION = 10.0
"""The prior deviation of the logarithm of a BS's diffuse level: next to no knowledge."""


def decoupled_information(frame: Frame) -> Array:
    """The Fisher information on the 2M coordinates, and then on the nuisance parameters.

    These are the unlisted targets' coordinates and each BS's antenna errors and diffuse level,
    all in units of their prior deviations.
    """
    capture, truth = frame.capture, frame.truth
    places = np.vstack([truth.positions, truth.other_positions])
    frequencies, gradients = capture.geometry.linearise(places)
    if len(truth.other_positions):  # Uniform over the area.
        gradients[:, len(truth.positions) :] *= np.ptp(np.asarray(capture.area), axis=0) / 12**0.5
    sent = capture.pilots if truth.user_turns is None else capture.pilots * truth.user_turns
    pilots = sent[:, truth.active]
    energies = power(pilots).sum(axis=0)
    interference = interference_of(pilots / np.sqrt(energies), truth.independent_pilots)
    snr = path_snr(frame)
    if _has_only_paths(truth):
        received = snr[:, truth.active].mT * energies
        blocks = list(angle_information(frequencies, received, capture.sizes["N"], interference))
    else:
        blocks = [
            _at_station(frame, q, frequencies[q], snr[q], energies, interference)
            for q in range(len(frequencies))
        ]
    # Each BS's angles depend on the coordinates; its other parameters are its own.
    own = len(blocks[0]) - len(places)
    information = np.zeros((places.size + own * len(blocks),) * 2)
    for q, block in enumerate(blocks):
        jacobian = block_diag(*gradients[q, :, None], np.eye(own))
        index = np.r_[: places.size, places.size + q * own + np.arange(own)]
        information[np.ix_(index, index)] += jacobian.T @ block @ jacobian
    return information


def _has_only_paths(truth: Truth) -> bool:
    """Whether the BSs receive paths over the listed targets, and white noise, and nothing else."""
    effects = (
        truth.other_variances,
        truth.direct_paths,
        truth.diffuse_variances,
        truth.antenna_errors,
        truth.noise_covariance,
    )
    return bool(required(truth.path_gains).any()) and all(effect is None for effect in effects)


def _at_station(
    frame: Frame,
    q: int,
    frequencies: Array,
    snr: Array,
    energies: Array,
    interference: Interference,
) -> Array:
    """The information on BS q's angles, its diffuse level and its antenna errors."""
    truth, antennas = frame.truth, frame.capture.sizes["N"]
    active, errors, identity = truth.active, truth.antenna_errors, np.eye(antennas)
    noise = np.asarray(frame.capture.noise_variance)[q]
    factors = errors.factors[q] if errors else np.ones(antennas)
    if truth.other_variances is not None:
        snr = np.hstack([snr, truth.other_variances[q] / noise])
    responses = factors[:, None] * steering(frequencies, antennas)
    weighted = responses * (energies[:, None] * snr[active])[:, None]
    covariances = weighted @ adjoint(responses)
    if truth.direct_paths is not None:
        direct = factors * truth.direct_paths[q, active] * np.sqrt(energies / noise)[:, None]
        covariances += direct[..., None] * direct[:, None].conj()

    # Each derivative of C_k is a sum of terms u wᴴ + w uᴴ: (u, w_k, the parameter of each term).
    slopes = -1j * (np.arange(antennas) - (antennas - 1) / 2)[:, None]
    terms = [(slopes * responses, weighted, np.eye(len(frequencies)))]
    if truth.diffuse_variances is not None:
        levels = energies * truth.diffuse_variances[q, active] / noise
        diffuse = levels[:, None, None] * np.diag(power(factors))
        covariances += diffuse
        terms.append((identity, diffuse / 2, np.full((antennas, 1), LEVEL_DEVIATION)))
    if errors:
        for unit, deviation in ((1, errors.gain_deviation), (1j, errors.phase_deviation)):
            if deviation:
                terms.append((unit * identity, covariances, deviation * identity))
    u, w, owners = zip(*terms, strict=True)
    owner = block_diag(*owners)
    if truth.noise_covariance is None:
        precisions = _precisions(covariances, interference)
    else:  # The fixed point is that of white noise, for the whitened channels.
        whitener = np.linalg.inv(np.linalg.cholesky(truth.noise_covariance[q] / noise))
        whitened = _precisions(whitener @ covariances @ adjoint(whitener), interference)
        precisions = adjoint(whitener) @ whitened @ whitener
    return owner.T @ _information(np.hstack(u), np.concatenate(w, axis=2), precisions) @ owner


def _information(u: Array, w: Array, precisions: Array) -> Array:
    """Σ_k 2 Re[(wᴴTu)ᵢⱼ(wᴴTu)ⱼᵢ + (wᴴTw)ᵢⱼ(uᴴTu)ⱼᵢ] for u (N, P), w (K, N, P) and T (K, N, N)."""
    left = adjoint(w) @ precisions
    wu, ww, uu = left @ u, left @ w, adjoint(u) @ precisions @ u
    return 2 * (np.einsum("kij,kji->ij", wu, wu) + np.einsum("kij,kji->ij", ww, uu)).real


def _precisions(covariances: Array, interference: Interference) -> Array:
    """T_k at the fixed point: mean(T_k) = (Γ + R)⁻¹ defines Γ, and the pilots give R from Γ."""
    if not len(covariances):
        return covariances
    residual = np.eye(covariances.shape[1], dtype=complex)
    for _ in range(MOST_STEPS):
        precisions = np.linalg.inv(covariances + residual)
        values, vectors = np.linalg.eigh(np.linalg.inv(precisions.mean(axis=0)) - residual)
        before = residual
        residual = vectors * interference(np.maximum(values, 0)) @ adjoint(vectors)
        if abs(np.linalg.solve(residual, residual - before)).max() < TOLERANCE:
            break
    return np.linalg.inv(covariances + residual)
