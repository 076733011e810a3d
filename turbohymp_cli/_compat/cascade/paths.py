"""The paths over the targets: their variances σ², given or learned."""

import numpy as np

from turbohymp_cli.inference.priors import path_posterior
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.arrays import Array


class Paths:
    """Unknown variances are a target–BS gain times a user–target level.

    A level ℓ has the density exp(−1/ℓ)/ℓ², whose tail is that of 1/d² for users on a plane.
    Each is held at its most likely value, and its user's evidence is charged for that.

    Variances that were worked out from the users' positions give only these levels. A real target
    scatters more towards some BSs than the law says, and less towards others, so its gains are
    learned all the same. Gains that are held too high or too low would pull the targets.
    """

    def __init__(self, problem: Problem, powers: Array) -> None:
        """`powers` (Q, M) are a typical active user's |b|², from which learning starts."""
        stated = problem.capture.path_probability
        self.presence = 0.9 if stated is None else stated
        self._given, self._gains = problem.variances, np.array(powers)
        self._levels = np.ones((problem.targets, problem.users))
        self._law: Array | None = None
        """How the variances (Q, M, K) differ between the users, if their positions tell that."""
        if self._given is not None and problem.capture.path_variances is None:
            self._law = self._given / np.median(self._given, axis=2, keepdims=True)
            self._given = None

    @property
    def typical(self) -> Array:
        """A typical user's variances, (Q, M)."""
        return self._gains if self._given is None else np.median(self._given, axis=2)

    def variances(self, users: Array) -> Array:
        """(Q, M, users)."""
        if self._given is not None:
            return self._given.take(users, 2)
        levels = self._levels.take(users, 1) if self._law is None else self._law.take(users, 2)
        return self._gains[..., None] * levels

    def fit_levels(self, users: Array, precision: Array, energy: Array) -> Array | float:
        """MacKay's fixed point on the levels. Returns what that adds to each user's log-odds."""
        if self._given is not None or self._law is not None:
            return 0.0
        for _ in range(2):
            found, expected = (x.sum(axis=0) for x in self._slopes(users, precision, energy))
            levels = self._levels.take(users, 1)
            self._levels[:, users] = levels = (levels * found + 1) / (expected + 1)
        occam = np.log1p(expected**2 / len(precision)) / 2
        return -(np.log(levels) + 1 / levels - 1 + occam).sum(axis=0)

    def learn(self, users: Array, precision: Array, energy: Array, active: Array) -> None:
        """One step on the gains of the targets at the BSs, unless the variances are given."""
        if self._given is None:
            found, expected = (x @ active for x in self._slopes(users, precision, energy))
            # Only the product of gain and level shows in the data. The levels' law fixes the scale.
            scales = (active.sum() + 1) / ((1 / self._levels.take(users, 1)) @ active + 1)
            self._gains *= ((found + 1) / (expected + 1)).clip(0.3, 3) * scales
            self._levels /= scales[:, None]

    def _slopes(self, users: Array, precision: Array, energy: Array) -> tuple[Array, Array]:
        """The two terms of the evidence's derivative in log σ²."""
        variances = self.variances(users)
        gain, exists, _ = path_posterior(variances, self.presence, precision, energy)
        weights = exists * gain
        return weights * energy / (1 + variances * precision), weights * precision
