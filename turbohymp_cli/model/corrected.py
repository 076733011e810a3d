"""A capture with its receiver's flaws taken out, as far as they are known."""

from dataclasses import dataclass

import numpy as np

from turbohymp_cli.model.arrays import Array, adjoint, diagonal
from turbohymp_cli.model.capture import Capture

_OF_A_QUANTISER = ("noise-burst", "noise-dropout", "outside-beams", "array-response")
"""Its distortion is far from Gaussian, and grows with each sample's size."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CorrectedCapture(Capture):
    """Its pilots are as they were sent, and its samples as a BS with a perfect clock has them."""

    whitener: Array | None = None
    """W (Q, N, N), such that W·noise is white with the variance `noise_variance`."""
    log_odds: Array | float = 0.0
    """What is added to each user's log-odds of being active, for the choice of its offsets."""
    waived: frozenset[str] = frozenset()
    """The kinds of finding that the known flaws would cause, and that so mean nothing."""


def correct(
    capture: Capture,
    noise_covariance: Array | None = None,
    user_turns: Array | None = None,
    station_turns: Array | None = None,
    log_odds: Array | float = 0.0,
    quantised: bool = False,
) -> CorrectedCapture:
    """Given Σ (Q, N, N), and the factors that turn the pilots (L, K) and the samples (Q, L)."""
    corrected = object.__new__(CorrectedCapture)  # The fields were checked in `capture`.
    fields = vars(corrected)
    fields.update(vars(capture), log_odds=log_odds)
    if user_turns is not None:
        fields["pilots"] = capture.pilots * user_turns
    if station_turns is not None:
        fields["received"] = capture.received * station_turns.conj()[..., None]
    if noise_covariance is not None:
        # At this level, whitening leaves a beam's power as it is, on average over its directions.
        levels = 1 / diagonal(np.linalg.inv(noise_covariance)).mean(axis=1)
        values, vectors = np.linalg.eigh(noise_covariance / levels[:, None, None])
        fields["noise_variance"] = levels
        fields["waived"] = frozenset(["noise-level", *(_OF_A_QUANTISER if quantised else ())])
        if not np.allclose(values, 1):
            fields["whitener"] = vectors / np.sqrt(values)[:, None] @ adjoint(vectors)
    return corrected


def whitener_of(capture: Capture) -> Array | None:
    """W (Q, N, N), or None where the noise is taken to be white."""
    return capture.whitener if isinstance(capture, CorrectedCapture) else None


def whiten(capture: Capture, columns: Array) -> Array:
    """W·columns, for columns (Q, N, ·)."""
    whitener = whitener_of(capture)
    return columns if whitener is None else whitener @ columns


def whitener_for_kernels(capture: Capture) -> Array:
    """As `whitener_of`, with an empty array for none, since a kernel takes one type only."""
    whitener = whitener_of(capture)
    return NO_WHITENER if whitener is None else whitener


NO_WHITENER = np.zeros((0, 0, 0), complex)
