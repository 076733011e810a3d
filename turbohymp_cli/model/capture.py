"""What an estimator is given (`Capture`) and what it returns (`Estimate`)."""

from collections.abc import Collection
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from turbohymp_cli.errors import InputError
from turbohymp_cli.model.arrays import Array, as_array, check_shape, is_covariance
from turbohymp_cli.model.geometry import Geometry

REQUIRED_AXES = {
    "received": "QLN",
    "pilots": "LK",
    "base_stations": "Q2",
    "prior_means": "M2",
    "prior_covariances": "M22",
}
CAPTURE_AXES = REQUIRED_AXES | {
    "path_variances": "QKM",
    "user_positions": "K2",
    "noise_variance": "Q",
    "array_orientation_deg": "Q",
    "activity_probability": "",
    "path_probability": "",
    "antenna_spacing": "",
    "reference_gain_db": "",
}
ESTIMATE_AXES = {
    "positions": ("M2", float),
    "activity_scores": ("K", float),
    "active": ("K", bool),
    "channels": ("QKN", complex),
    "position_covariances": ("M22", float),
    "path_gains": ("QKM", complex),
}
STATISTICS = ("noise_variance", "path_variances", "activity_probability", "path_probability")
"""The fields that a capture may leave out, to have them learned."""
TELLABLE = (*STATISTICS, "user_positions")


@dataclass(frozen=True, eq=False, kw_only=True)
class Capture:
    """One frame as the receiver has it: received[q] = pilots @ channels[q] + noise.

    Arrays are checked and become read-only. A statistic left at None is learned from the frame.
    """

    received: Array
    """Y, (Q, L, N) complex."""
    pilots: Array
    """X̄, (L, K) complex, transmit power included."""
    base_stations: Array
    """(Q, 2) metres."""
    prior_means: Array
    """(M, 2) metres."""
    prior_covariances: Array
    """(M, 2, 2)."""
    noise_variance: Array | float | None = None
    """σ²_z in the units of |Y|²: one value or (Q,). Stored as (Q,)."""
    activity_probability: float | None = None
    """λ."""
    path_probability: float | None = None
    """ξ."""
    path_variances: Array | None = None
    """σ²_ρ, (Q, K, M)."""
    array_orientation_deg: Array | float = 0.0
    """φ: one value or (Q,). Stored as (Q,)."""
    antenna_spacing: float = 0.5
    """Wavelengths."""
    user_positions: Array | None = None
    """(K, 2) metres. With `reference_gain_db`, stands in for `path_variances`."""
    reference_gain_db: float | None = None
    """C0."""

    def __post_init__(self) -> None:
        sizes: dict[str, int] = {}
        for name, axes in CAPTURE_AXES.items():
            value = getattr(self, name)
            if value is None and type(self).__dataclass_fields__[name].default is None:
                continue
            array = as_array(name, value, complex if name in ("received", "pilots") else float)
            if axes == "Q" and array.size == 1:
                array = np.broadcast_to(array.item(), sizes["Q"])
            if axes:
                check_shape(name, array, axes, sizes)
            elif array.size != 1:
                raise InputError(f"{name}: expected one number, got shape {array.shape}")
            object.__setattr__(self, name, array if axes else array.item())
        self._check_values()

    def _check_values(self) -> None:
        if self.received.shape[2] < 2:
            raise InputError("received: expected N ≥ 2 antennas, since one measures no angle")
        if not is_covariance(self.prior_covariances):
            raise InputError("prior_covariances: expected symmetric, positive definite matrices")
        for name in ("noise_variance", "antenna_spacing"):
            if (value := getattr(self, name)) is not None and np.any(value <= 0):
                raise InputError(f"{name}: expected a positive, linear value, got {np.min(value)}")
        for name in ("activity_probability", "path_probability"):
            if (value := getattr(self, name)) is not None and not 0 <= value <= 1:
                raise InputError(f"{name}: expected a probability from 0 to 1, got {value}")
        if self.path_variances is not None and self.path_variances.min() < 0:
            raise InputError("path_variances: expected linear values of 0 or more")
        if not (sent := self.pilots.any(axis=0)).all():
            raise InputError(f"pilots: column {sent.argmin()} is all zero; expected a pilot")
        uses_positions = self.path_variances is None and self.user_positions is not None
        if uses_positions and self.reference_gain_db is None:
            raise InputError("reference_gain_db: missing; user_positions need it to give variances")

    @property
    def sizes(self) -> dict[str, int]:
        """Q, L, N, K and M."""
        counts = (*self.received.shape, self.pilots.shape[1], len(self.prior_means))
        return dict(zip("QLNKM", counts, strict=True))

    @property
    def geometry(self) -> Geometry:
        return Geometry.of(self.base_stations, self.array_orientation_deg, self.antenna_spacing)


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """An estimator's answer, in the units of its capture."""

    positions: Array
    """(M, 2) metres, in the order of the priors."""
    activity_scores: Array
    """(K,); larger is more likely active. Log-odds where the method has them."""
    active: Array
    """(K,) bool, at the estimator's own threshold."""
    channels: Array
    """(Q, K, N): received[q] ≈ pilots @ channels[q]."""
    position_covariances: Array | None = None
    """(M, 2, 2), where the method gives them."""
    path_gains: Array | None = None
    """B, (Q, K, M), where the method estimates it."""
    history: tuple["Estimate", ...] = ()
    """The estimate after each iteration, if the `history` option asked for it."""
    details: dict[str, Any] = field(default_factory=dict)
    """By-products, such as the iteration count and learned statistics."""


def restricted(capture: Capture, told: Collection[str]) -> Capture:
    """The capture with only those of TELLABLE that are in `told`."""
    hidden = [name for name in TELLABLE if name not in told]
    if "user_positions" in hidden:
        hidden.append("reference_gain_db")
    result = copy(capture)  # Taking optional fields away needs no new check.
    for name in hidden:
        object.__setattr__(result, name, None)
    return result


def checked_estimate(estimate: object, capture: Capture) -> Estimate:
    """`estimate` with its arrays checked against the capture; raises ValueError otherwise."""
    if not isinstance(estimate, Estimate):
        raise ValueError(f"the estimator returned {type(estimate).__name__}, not an Estimate")
    arrays: dict[str, Any] = {}
    try:
        for name, (axes, dtype) in ESTIMATE_AXES.items():
            value = getattr(estimate, name)
            if value is not None or name not in ("position_covariances", "path_gains"):
                arrays[name] = as_array(name, value, dtype).copy()
                check_shape(name, arrays[name], axes, capture.sizes)
    except InputError as error:
        raise ValueError(f"the estimator returned bad {error}") from None
    return Estimate(**arrays, history=estimate.history, details=estimate.details)
