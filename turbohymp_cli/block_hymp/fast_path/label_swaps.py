"""Targets whose priors overlap: the same points fit with their labels swapped."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from turbohymp_cli.model import wording
from turbohymp_cli.model.arrays import Array, required
from turbohymp_cli.model.capture import Capture, Estimate, remark
from turbohymp_cli.model.findings import Finding

_NEGLIGIBLE = 4.0
"""Nats."""


def average_over_labels(
    capture: Capture, estimate: Estimate, rivals: Sequence[tuple[float, Array]]
) -> Estimate:
    """The posterior mean and covariance over those rivals that only put the labels otherwise."""
    positions, covariances = required(estimate.positions), required(estimate.position_covariances)
    weights, orders = [1.0], [np.arange(len(positions))]
    for loss, rival in (each for each in rivals if each[0] < _NEGLIGIBLE):
        offsets = rival[:, None] - positions
        squares = np.einsum("nmi,mij,nmj->nm", offsets, np.linalg.inv(covariances), offsets)
        order = squares.argmin(axis=1)
        new = not any(np.array_equal(order, known) for known in orders)
        if new and len(set(order)) == len(order) and squares.min(axis=1).max() < 16:
            weights.append(np.exp(-loss))
            orders.append(order)
    if len(orders) == 1:
        return estimate
    shares, order = np.array(weights) / sum(weights), np.array(orders)
    means = np.einsum("r,rmi->mi", shares, positions[order])
    offsets = positions[order] - means
    spreads = covariances[order] + offsets[..., None] * offsets[..., None, :]
    mixed = np.einsum("r,rmij->mij", shares, spreads)
    caution = (
        f"The labels of {wording.named('target', (order != order[0]).any(axis=0))} could be "
        "swapped, since their priors overlap. The positions and ellipses average over that."
    )
    averaged = replace(estimate, positions=means, position_covariances=mixed)
    return remark(averaged, Finding("swapped-labels", caution), fitted=estimate)
