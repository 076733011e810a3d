"""A cheap screen for mistakes in time: how much of each BS's signal a few pilots explain.

It knows nothing of the geometry, so each BS is judged alone.
"""

import numpy as np

from turbohymp_cli.diagnosis.bearing_screen import sample_covariances
from turbohymp_cli.inference.problem import signal_ranks
from turbohymp_cli.model.arrays import Array, power

_MOST_STEPS = 24
"""The strongest users tell enough. With more than L/4, any pilots would explain much."""


def pilot_match(received: Array, pilots: Array) -> Array:
    """−log of the share of each BS's signals (Q,) that orthogonal matching pursuit leaves."""
    signals = _signals(received)
    stations, length, _ = signals.shape
    unit = pilots / np.maximum(np.linalg.norm(pilots, axis=0), 1e-300)
    conjugates, rows = unit.conj(), np.arange(stations)
    matched = conjugates.T @ signals
    unused = np.ones((stations, unit.shape[1]))  # Each pilot's energy outside the chosen ones.
    basis = np.zeros((stations, 0, length), complex)
    total = left = power(signals).sum(axis=(1, 2)) + 1e-300
    for _ in range(max(min(length // 4, unit.shape[1] // 2, _MOST_STEPS), 1)):
        best = (power(matched).sum(axis=2) / np.maximum(unused, 1e-3)).argmax(axis=1)
        new = unit.T[best][:, None]
        new = new - new @ basis.conj().mT @ basis
        new /= np.sqrt(np.maximum(unused[rows, best], 1e-3))[:, None, None]
        overlaps, taken = (new[:, 0] @ conjugates), new.conj() @ signals
        matched = matched - overlaps[..., None] * taken
        unused = unused - power(overlaps)
        left = left - power(taken).sum(axis=(1, 2))
        basis = np.concatenate([basis, new], axis=1)
    return -np.log(np.maximum(left / total, 1e-3))


def _signals(received: Array) -> Array:
    """The principal components (Q, L, r) that stand out of the noise, at about equal power."""
    covariances = sample_covariances(received)
    values, vectors = np.linalg.eigh(covariances)
    values, vectors = np.maximum(values[:, ::-1], 1e-300), vectors[..., ::-1]
    ranks = np.maximum(signal_ranks(covariances, received.shape[1]), 1)
    weights = (np.arange(values.shape[1]) < ranks[:, None]) * (1 - values[:, -1:] / values)
    combiners = vectors.conj() * (weights**2 / np.sqrt(values))[:, None]
    return received @ combiners[..., : ranks.max()]
