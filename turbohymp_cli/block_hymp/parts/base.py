"""What a part of the model offers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from turbohymp_cli.block_hymp.likelihood.parameters import Derivative
from turbohymp_cli.block_hymp.likelihood.paths import Paths
from turbohymp_cli.inference.priors import Moments
from turbohymp_cli.model.arrays import Array


class Part:
    """Something that moves paths. `users` are always the numbers of those in the arithmetic."""

    def add_to(self, paths: Paths, users: Array) -> None:
        """Its value: what it adds to the angles, the cycles and the antennas' gains."""
        raise NotImplementedError

    def derivatives(self, users: Array) -> Iterator[Derivative]:
        """Those of its value, in each of its parameters. The parameters hold the priors."""
        raise NotImplementedError


class Heard(NamedTuple):
    """The likelihoods of some paths' gains, and their users."""

    precision: Array
    """ρ, (Q, paths, K)."""
    energy: Array
    """|h|²."""
    users: Array
    active: Array
    """Each one's probability of being active."""
    is_early: bool = False
    """Whether what is left of the lines of sight still hides the other paths."""


class Source(Part):
    """A part that brings paths of its own to every link, and a prior for their gains."""

    slots = slice(0)
    """Their numbers among a link's paths. The model sets them."""
    sites: Array
    """The variances that stand in for the gains' priors, (Q, paths, all users)."""

    @property
    def count(self) -> int:
        return self.sites.shape[1]

    def moments(self, precision: Array, energy: Array, users: Array) -> Moments:
        """The posterior of its gains."""
        raise NotImplementedError

    def log_odds(self, users: Array) -> Array | float:
        """What its prior adds to each user's log-odds of being active."""
        return 0.0

    def learn(self, heard: Heard) -> None:
        """Adapts the prior of the gains."""


def gaussian_moments(variances: Array, precision: Array, energy: Array) -> Moments:
    """For gains with the prior CN(0, variances)."""
    gain = variances / (1 + variances * precision)
    return Moments(gain, gain**2, gain * energy - np.log1p(variances * precision))


def best_evidence(ratio: Array, dimensions: float = 1) -> Array:
    """That of a Gaussian signal with the best variance, at this energy over the noise's."""
    ratio = np.maximum(ratio / dimensions, 1)
    return dimensions * (ratio - 1 - np.log(ratio))
