"""A second place that fits a target's bearings as well as the first.

A linear array cannot tell the two sides of its axis apart, nor, with a spacing over half a
wavelength, its grating lobes. Mostly the other BSs or the prior do.
"""

from collections.abc import Iterator

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.model import wording
from turbohymp_cli.model.arrays import Array, required
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.model.findings import Finding
from turbohymp_cli.model.geometry import Geometry

_ODDS = 100.0
"""A second place counts while the first is less than this many times as likely."""
_REACH = 25.0
"""The squared distance from a prior, in deviations, within which a second place is looked for."""
_RING = np.exp(2j * np.pi * np.arange(12) / 12).view(float).reshape(-1, 2)


def findings(capture: Capture, estimate: Estimate, information: Array) -> Iterator[Finding]:
    """`information` (Q, M) is that on each Δ."""
    geometry, positions = capture.geometry, required(estimate.positions)
    if capture.prior_means is not None:
        means, covariances = capture.prior_means, required(capture.prior_covariances)
    else:
        low, high = np.asarray(capture.area)
        means = np.tile((low + high) / 2, (len(positions), 1))
        covariances = np.tile(np.diag((high - low) ** 2), (len(positions), 1, 1))
    lobes = geometry.endfire > np.pi + 1e-9
    if not (
        lobes or _crossed(geometry.stations, geometry.axes, np.array(means), np.array(covariances))
    ):
        return
    precisions = np.linalg.inv(covariances)
    normals = geometry.axes[:, ::-1] * [-1, 1] / geometry.endfire
    depths = (positions - geometry.stations[:, None]) @ normals[..., None]
    images = positions - 2 * depths * normals[:, None]
    near = np.einsum("qmi,mij,qmj->qm", images - means, precisions, images - means) < _REACH
    for m in np.flatnonzero(near.any(axis=0) | lobes):
        starts = images[near[:, m], m]
        if lobes:
            ring = _RING @ np.linalg.cholesky(covariances[m]).T
            starts = np.vstack([starts, means[m] + ring, means[m] + 2.5 * ring])
        starts = np.vstack([positions[m], starts])
        places, costs, curvatures = _fit(
            geometry, information[:, m], means[m], precisions[m], starts
        )
        offsets = places - places[0]
        apart = np.einsum("pi,ij,pj->p", offsets, curvatures[0], offsets) > 25
        rivals = apart & (costs < costs[0] + 2 * np.log(_ODDS))
        if capture.prior_means is None:
            rivals &= np.all((low <= places) & (places <= high), axis=1)
        if rivals.any():
            second = places[np.where(rivals, costs, np.inf).argmin()]
            yield Finding(
                "mirror-image",
                f"Both {wording.point(positions[m])} and its mirror image {wording.point(second)} "
                f"fit target {m + 1} (index {m}): the arrays cannot tell the two points apart, and "
                "the ellipse holds only for the first. A BS off that line would tell them.",
            )


@kernel
def _crossed(stations: Array, axes: Array, means: Array, covariances: Array) -> bool:
    """Whether the line of any array passes within reach of a prior: (nᵀ(μ − s))² < reach · nᵀCn."""
    for q in range(len(stations)):
        nx, ny = -axes[q, 1], axes[q, 0]
        for m in range(len(means)):
            depth = nx * (means[m, 0] - stations[q, 0]) + ny * (means[m, 1] - stations[q, 1])
            c = covariances[m]
            if depth**2 < _REACH * (nx * nx * c[0, 0] + 2 * nx * ny * c[0, 1] + ny * ny * c[1, 1]):
                return True
    return False


def _fit(
    geometry: Geometry, information: Array, mean: Array, precision: Array, places: Array
) -> tuple[Array, Array, Array]:
    """Gauss–Newton from each place to the first one's bearings: places, 2·costs and curvatures."""
    bearings = geometry.frequencies(places[:1])
    for remaining in range(4, -1, -1):
        frequencies, gradients = geometry.linearise(places)
        misses = (frequencies - bearings + np.pi) % (2 * np.pi) - np.pi
        weighted = information[:, None, None] * gradients
        curvatures = np.einsum("qpi,qpj->pij", weighted, gradients) + precision
        pulls = (places - mean) @ precision
        slopes = np.einsum("qpi,qp->pi", weighted, misses) + pulls
        curvatures += 1e-12 * curvatures.trace(axis1=1, axis2=2)[:, None, None] * np.eye(2)
        if remaining:
            places = places - np.linalg.solve(curvatures, slopes[..., None])[..., 0]
    return places, information @ misses**2 + np.vecdot(pulls, places - mean), curvatures
