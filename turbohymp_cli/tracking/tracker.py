"""The paper's Remark 2: each frame's posterior, carried through the motion, is the next prior."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.motion import Tracking


class Tracker:
    """Wraps an estimator. Call it on the captures in order; only the first one's prior is used."""

    def __init__(self, estimator: Callable[[Capture], Estimate], motion: Tracking) -> None:
        self._estimator, self._motion = estimator, motion
        self._prior: tuple[Array, Array] | None = None

    def __call__(self, capture: Capture) -> Estimate:
        states, covariances = self._prior or (
            np.hstack([capture.prior_means, np.zeros_like(capture.prior_means)]),
            self._motion.first_covariances(capture.prior_covariances),
        )
        means, spread = states[:, :2], covariances[:, :2, :2]
        estimate = self._estimator(replace(capture, prior_means=means, prior_covariances=spread))
        if estimate.position_covariances is None:
            raise ValueError("tracking needs an estimator that gives position_covariances")
        # A frame says nothing of velocities, so they follow the positions by regression.
        gain = covariances[:, :, :2] @ np.linalg.inv(spread)
        states = states + (gain @ (estimate.positions - means)[..., None])[..., 0]
        covariances = covariances + gain @ (estimate.position_covariances - spread) @ gain.mT
        transition, kick = self._motion.transition, self._motion.kick
        covariances = transition @ covariances @ transition.T + kick @ kick.T
        self._prior = states @ transition.T, (covariances + covariances.mT) / 2
        return estimate
