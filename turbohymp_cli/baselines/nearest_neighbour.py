"""The classical tracker: detection frame by frame, global nearest neighbours, a Kalman filter."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.motion import Clock, Tracking

_GATE = 18.4
"""The squared distance, in deviations, that holds 99.99 % of a track's own detections."""
_UNSTATED_DEVIATION = 1.0
"""Metres per axis, for a detector that gives no covariances."""
_MISSES_TO_DROP = 12
"""Frames in a row. Until then a track that is no longer reported can come back with its number."""
_UNLIKELY_SILENCE = 0.05
"""A track is not reported once its run of misses is this unlikely, at its own rate of detection."""


@dataclass
class _Track:
    number: int
    state: Array
    covariance: Array
    hits: int = 1
    frames: int = 1
    """Up to its last hit."""
    misses: int = 0
    """Since then."""

    def correct(self, position: Array, noise: Array) -> None:
        gain = self.covariance[:, :2] @ np.linalg.inv(self.covariance[:2, :2] + noise)
        self.state = self.state + gain @ (position - self.state[:2])
        self.covariance = self.covariance - gain @ self.covariance[:2]
        self.hits, self.frames, self.misses = self.hits + 1, self.frames + self.misses, 0

    @property
    def is_reported(self) -> bool:
        """After a single detection, it does not coast."""
        miss_rate = 1 - self.hits / (self.frames + 1)
        return not self.misses or (self.hits > 1 and miss_rate**self.misses > _UNLIKELY_SILENCE)


class NearestNeighbourTracker:
    """Call it on captures without priors, in order. The detector never learns of the tracks."""

    def __init__(self, detector: Callable[[Capture], Estimate], motion: Tracking) -> None:
        self._detector, self._motion = detector, motion
        self._clock = Clock(motion.frame_interval)
        self._tracks: list[_Track] = []
        self._started = 0

    def __call__(self, capture: Capture) -> Estimate:
        """The detector's estimate, with the tracks in the place of its targets."""
        estimate = self._detector(capture)
        if (found := estimate.positions) is None:
            raise ValueError("tracking needs an estimator that gives positions")
        if (noises := estimate.position_covariances) is None:
            noises = np.tile(_UNSTATED_DEVIATION**2 * np.eye(2), (len(found), 1, 1))
        self._clock, frames = self._clock.advance(capture.time)
        transition, kicks = self._motion.over(frames)
        for track in self._tracks:
            track.state = transition @ track.state
            track.covariance = transition @ track.covariance @ transition.T + kicks
            track.misses += 1
        owners = self._associate(found, noises)
        for row, (position, noise) in enumerate(zip(found, noises, strict=True)):
            if row in owners:
                owners[row].correct(position, noise)
            else:
                self._started += 1
                covariance = self._motion.first_covariances(noise[None])[0]
                self._tracks.append(_Track(self._started, np.r_[position, 0, 0], covariance))
        self._tracks = [track for track in self._tracks if track.misses < _MISSES_TO_DROP]
        return _with_tracks(estimate, [track for track in self._tracks if track.is_reported])

    def _associate(self, found: Array, noises: Array) -> dict[int, _Track]:
        """For each detection that has one, its track: the likeliest assignment within the gates."""
        if not self._tracks:
            return {}
        offsets = found[:, None] - np.array([track.state[:2] for track in self._tracks])
        spreads = noises[:, None] + np.array([track.covariance[:2, :2] for track in self._tracks])
        squares = np.vecdot(offsets, np.linalg.solve(spreads, offsets[..., None])[..., 0])
        costs = np.where(squares < _GATE, squares + np.linalg.slogdet(spreads)[1], 1e6)
        pairs = zip(*linear_sum_assignment(costs), strict=True)
        return {row: self._tracks[own] for row, own in pairs if squares[row, own] < _GATE}


def _with_tracks(estimate: Estimate, tracks: list[_Track]) -> Estimate:
    covariances = np.reshape([track.covariance[:2, :2] for track in tracks], (-1, 2, 2))
    return replace(
        estimate,
        positions=np.reshape([track.state[:2] for track in tracks], (-1, 2)),
        position_covariances=(covariances + covariances.mT) / 2,
        track_ids=np.array([track.number for track in tracks], int),
        existence=None,
        confidence=None,
        path_gains=None,
        velocities=None,
        velocity_covariances=None,
    )
