"""How targets move from frame to frame. A state is (x, y, vx, vy), in metres and frames."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.settings import AnyCase, Count, FieldError, NonNegative, Positive, Settings

Deviation = Annotated[NonNegative, Field(le=1e6)]
_DEFAULTS = {"step": 0.1, "speed": 0.2, "acceleration": 0.02}


class Tracking(Settings):
    """The motion model. Each figure is a standard deviation per axis."""

    frames: Count = Field(50, ge=2, le=10_000)
    model: Annotated[Literal["random-walk", "constant-velocity"], AnyCase] = "random-walk"
    step: Deviation | None = None
    """Random walk: metres per frame."""
    speed: Deviation | None = None
    """Constant velocity: of the first velocity, in metres per frame."""
    acceleration: Deviation | None = None
    """Constant velocity: of its change, in metres per frame²."""
    lost_distance: Positive = 5
    """A track is lost if it is ever this many metres from its target."""

    @model_validator(mode="after")
    def _fill_in_the_model(self) -> Self:
        for key, default in _DEFAULTS.items():
            used = (key == "step") == (self.model == "random-walk")
            if used and getattr(self, key) is None:
                object.__setattr__(self, key, default)
            elif not used and getattr(self, key) is not None:
                raise FieldError(f"the {self.model} model has no {key}", key)
        return self

    @property
    def transition(self) -> Array:
        """F (4, 4)."""
        return np.kron([[1.0, 1.0], [0.0, 1.0]], np.eye(2))

    @property
    def kick(self) -> Array:
        """G (4, 2): the next state is F·state + G·N(0, I)."""
        acceleration = self.acceleration or 0
        return np.kron([[(self.step or 0) + acceleration / 2], [acceleration]], np.eye(2))

    def first_covariances(self, position_covariances: Array) -> Array:
        """The states' covariances (M, 4, 4) in the first frame."""
        covariances = np.zeros((len(position_covariances), 4, 4))
        covariances[:, :2, :2] = position_covariances
        covariances[:, 2:, 2:] = (self.speed or 0) ** 2 * np.eye(2)
        return covariances
