"""Plug-ins for the tests: quick ones, slow ones and faulty ones."""

import os
import time
from dataclasses import replace

import numpy as np
from pydantic import BaseModel, Field

from turbohymp_cli import Estimate
from turbohymp_cli.model.capture import FitReport


def matched(capture, shift: float = 0.0):
    """A matched filter. The environment can slow it down, and can have its calls logged."""
    time.sleep(float(os.environ.get("TOY_SECONDS", 0)))
    if log := os.environ.get("TOY_LOG"):
        with open(log, "a") as file:
            file.write(f"{os.getpid()}\n")
    energies = np.linalg.norm(capture.pilots, axis=0) ** 2
    channels = capture.pilots.conj().T @ capture.received / energies[:, None]
    scores = np.linalg.norm(channels, axis=(0, 2))
    return Estimate(
        positions=capture.prior_means + shift,
        activity_scores=scores,
        active=scores > np.median(scores),
        channels=channels,
    )


def is_unlucky(capture):
    return capture.received[0, 0, 0].real > 0


def faulty(capture, how: str = "raise"):
    if not is_unlucky(capture) or os.environ.get("TOY_MENDED"):
        return matched(capture)
    if how == "crash":
        os._exit(3)
    if how == "non-finite":
        return replace(matched(capture), positions=capture.prior_means * np.nan)
    raise ZeroDivisionError("an unlucky frame")


class ShiftOptions(BaseModel):
    metres: float = Field(0, ge=0)


def shifted(capture, options: ShiftOptions):
    return matched(capture, options.metres)


def blind(capture):
    assert capture.path_variances is None and capture.user_positions is None
    assert capture.noise_variance is not None
    return matched(capture)


def doubtful(capture):
    sure = not is_unlucky(capture)
    return replace(matched(capture), details={"converged": sure}, fit=FitReport(ok=sure))


def finds_nothing(capture):
    assert capture.prior_means is None and capture.path_variances is None
    users = matched(replace(capture, prior_means=[[1, 1]], prior_covariances=[np.eye(2)]))
    return replace(users, positions=np.zeros((0, 2)))


def stalls_at_the_third(capture):
    """For frames half a second apart. As compiled code does, it hides an interruption."""
    if capture.time >= 1:
        try:
            open("stalled", "w").close()
            time.sleep(100)
        except KeyboardInterrupt:
            raise SystemError("returned a result with an exception set") from None
    return replace(matched(capture), position_covariances=capture.prior_covariances / 2)
