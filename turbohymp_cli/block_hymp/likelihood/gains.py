"""The posterior of each link's gains, by the expectation propagation of `row_denoiser`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from turbohymp_cli.block_hymp.likelihood.links import Links, Moments
from turbohymp_cli.block_hymp.row_denoiser import condition_rows, correct_rows, unpack
from turbohymp_cli.inference import priors
from turbohymp_cli.model.arrays import Array

GainPrior = Callable[[Array, Array], priors.Moments]
"""From each gain's precision ρ and energy |h|², (Q, P, K), to its posterior."""


class Gains(NamedTuple):
    """Given that the user is active."""

    exact: Moments
    """With the marginals that the priors give."""
    gaussian: Moments
    """The same mean, with the Gaussian stand-ins' covariance, which gives a valid Fisher matrix."""
    precision: Array
    """ρ (Q, P, K): of each path's likelihood, with the link's other paths integrated out."""
    energy: Array
    """|h|² of the same."""
    path_evidence: Array
    """Of each path against no such path, (Q, P, K)."""
    evidence: Array
    """Of each user against silence, (K,)."""
    sites: Array
    """The variances of the stand-ins for the next time, (Q, P, K)."""


def infer_gains(links: Links, sites: Array, prior: GainPrior) -> Gains:
    """One parallel update of the `sites`."""
    paths = links.paths
    precision = np.ascontiguousarray(np.moveaxis(links.gram[..., :paths, :paths], 1, 3))
    shift = np.ascontiguousarray(links.matched[..., :paths].mT)
    sites = np.maximum(sites, 1e-200, order="C")
    planes, mean, evidence, own, energy = condition_rows(precision, shift, sites)
    gain, squared_gain, path_evidence = prior(own, energy)
    covariance = correct_rows(planes, mean, sites, own, energy, gain, squared_gain)
    mean = np.ascontiguousarray(mean.mT)
    exact, gaussian = (
        Moments(mean, np.ascontiguousarray(np.moveaxis(each, 3, 1)))
        for each in (covariance, unpack(planes))
    )
    evidence = evidence + path_evidence.sum(axis=(0, 1)) + links.evidence.sum(axis=0)
    return Gains(exact, gaussian, own, energy, path_evidence, evidence, sites)
