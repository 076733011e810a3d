"""One capture's scene: BSs, bearings, priors, estimates and, if known, the truth."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from turbohymp_cli.analysis.metrics import ellipse_95
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.capture import Capture, Estimate
from turbohymp_cli.plotting.style import add_legend

_PRIOR, _ESTIMATE, _BEARING = "#0072B2", "#D55E00", "#E69F00"
_MOST_CLOSE_UPS = 12


def draw_scene(capture: Capture, estimate: Estimate, truth: Array | None) -> Figure:
    """The whole area, and beside it a close-up of each target."""
    count = min(len(estimate.positions), _MOST_CLOSE_UPS)
    rows = min(count, 2 if count <= 6 else 3)
    columns = -(-count // rows)
    figure = Figure(figsize=(5 + 2.5 * columns, 5))
    grid = figure.add_gridspec(rows, 1 + columns, width_ratios=[2.3] + [1] * columns)
    whole = figure.add_subplot(grid[:, 0], xlabel="$x$ (m)", ylabel="$y$ (m)")
    entries = _draw(whole, capture, estimate, truth)
    whole.set_aspect("equal", "datalim")
    for m, position in enumerate(estimate.positions):
        whole.annotate(str(m + 1), position, (7, 7), textcoords="offset points")
    for m in range(count):
        axes = figure.add_subplot(grid[m // columns, 1 + m % columns], aspect="equal")
        _draw(axes, capture, estimate, truth)
        reach = 2.6 * np.sqrt(capture.prior_covariances[m].diagonal().max())
        corners = [capture.prior_means[m] - reach, capture.prior_means[m] + reach]
        corners += [estimate.positions[m], *([] if truth is None else [truth[m]])]
        low, high = np.min(corners, axis=0), np.max(corners, axis=0)
        limits = (low + high) / 2 + 0.55 * (high - low).max() * np.array([[-1], [1]])
        axes.set(xlim=limits[:, 0], ylim=limits[:, 1])
        axes.text(0.03, 0.97, str(m + 1), transform=axes.transAxes, va="top", weight="bold")
    add_legend(figure, entries)
    return figure


def _draw(
    axes: Axes, capture: Capture, estimate: Estimate, truth: Array | None
) -> list[tuple[Artist, str]]:
    stations, positions = capture.base_stations, estimate.positions
    half = capture.geometry.axes / capture.geometry.endfire
    half = half * 0.045 * np.ptp(np.vstack([stations, capture.prior_means]), axis=0).max()
    rays = np.stack(np.broadcast_arrays(stations[:, None], positions)).reshape(2, -1, 2)
    arrays = np.stack([stations - half, stations + half])

    def plot(points: Array, *form: str, **style: Any) -> Artist:
        return axes.plot(points[..., 0], points[..., 1], *form, **style)[0]

    entries = [
        (plot(stations, "k^", markersize=7, zorder=3), "base station"),
        (plot(arrays, "k-", linewidth=2), "its array axis"),
        (plot(rays, color=_BEARING, linewidth=0.6, zorder=1.8), "bearing to an estimate"),
        (plot(capture.prior_means, "+", color=_PRIOR), "prior, 95 % ellipse"),
    ]
    _ellipses(axes, capture.prior_means, capture.prior_covariances, color=_PRIOR, ls="--")
    label = "estimate"
    if estimate.position_covariances is not None:
        _ellipses(axes, positions, estimate.position_covariances, color=_ESTIMATE)
        label += ", 95 % ellipse"
    entries.append((plot(positions, "o", color=_ESTIMATE, markersize=3.5), label))
    if truth is not None:
        entries.append((plot(truth, "kx", markersize=5), "truth"))
    return entries


def _ellipses(axes: Axes, centres: Array, covariances: Array, **style: Any) -> None:
    for centre, covariance in zip(centres, covariances, strict=True):
        major, minor, angle = ellipse_95(covariance)
        ellipse = Ellipse(centre, 2 * major, 2 * minor, angle=angle, fill=False, zorder=2, **style)
        axes.add_patch(ellipse)
