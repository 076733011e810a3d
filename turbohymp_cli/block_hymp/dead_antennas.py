"""Antennas that hear nothing of what the others hear."""

import numpy as np
from scipy.special import betainccinv

from turbohymp_cli.inference.problem import noise_from_eigenvalues, signal_ranks
from turbohymp_cli.inference.thresholds import RATE
from turbohymp_cli.model import wording
from turbohymp_cli.model.arrays import Array, diagonal
from turbohymp_cli.model.capture import Capture, copy_with
from turbohymp_cli.model.findings import Finding

_LOUDER = 2.0
"""An antenna with this many times the others' noise is not dead: its signal drowns."""


def alive_antennas(capture: Capture) -> Array:
    """(Q, N). The share of noise that the other antennas explain is Beta(N − 1, L − N + 1)."""
    stations, length, antennas = capture.received.shape
    if length < 2 * antennas or antennas < 3:
        return np.ones((stations, antennas), bool)
    scatter = capture.received.mT @ capture.received.conj()
    scatter = scatter + (1e-12 * diagonal(scatter).max(axis=1) + 1e-300)[:, None, None] * np.eye(
        antennas
    )
    shares = 1 - 1 / (diagonal(scatter) * diagonal(np.linalg.inv(scatter)))
    limit = betainccinv(antennas - 1, length - antennas + 1, RATE)
    odds, least = shares / np.maximum(1 - shares, 1e-15), limit / (1 - limit)
    heard = np.median(odds, axis=1, keepdims=True)
    unshared = diagonal(scatter) * (1 - shares)
    noisy = diagonal(scatter) > _LOUDER * np.median(unshared, axis=1, keepdims=True)
    stuck = ~np.any(capture.received != capture.received[:, :1], axis=1)
    return ~(
        (odds < least) & ~noisy & (heard > np.maximum(2 * least, 5 * odds))
        | stuck & ~stuck.all(axis=1)[:, None]
    )


def with_noise_in_place(capture: Capture, alive: Array) -> Capture:
    """Dead antennas get white noise at the others' level, which says nothing and breaks no test."""
    if alive.all():
        return capture
    received, length = capture.received.copy(), capture.received.shape[1]
    generator = np.random.default_rng(0)
    for q in np.flatnonzero(~alive.all(axis=1)):
        if capture.noise_variance is None:
            covariance = (received[q].T[alive[q]] @ received[q].conj()[:, alive[q]] / length)[None]
            noise = noise_from_eigenvalues(covariance, length, signal_ranks(covariance, length))[0]
        else:
            noise = np.asarray(capture.noise_variance)[q]
        draws = generator.standard_normal((length, 2 * np.sum(~alive[q]))).view(complex)
        received[q][:, ~alive[q]] = np.sqrt(noise / 2) * draws
    return copy_with(capture, received=received)


def finding(alive: Array, left_out: bool = False) -> Finding:
    """Names the antennas that are not `alive` (Q, N), which an estimate may have `left_out`."""
    parts = [
        f"{wording.named('antenna', ~pattern)} of "
        f"{wording.stations((alive == pattern).all(axis=1))}"
        for pattern in np.unique(alive[~alive.all(axis=1)], axis=0)
    ]
    text = (
        f"Nothing but noise comes from {wording.listed(parts)}: check for a dead antenna or cable."
    )
    text += " The estimate leaves it out." if left_out else ""
    return Finding("dead-antenna", text, np.any(~alive, axis=1))
