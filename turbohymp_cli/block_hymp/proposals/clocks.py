"""Clocks that are off by more than a gradient can reach, from a scan over several cycles."""

import numpy as np

from turbohymp_cli.block_hymp.likelihood.messages import View
from turbohymp_cli.block_hymp.model import Model
from turbohymp_cli.block_hymp.proposals.scan import Scan
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.path_rates import TIME

_WIDEST = 3.5
"""Cycles over the pilot, either way."""
_PLAINLY = 4.0
"""The deviations of noise alone by which a user's energy must stand out."""
_LEAST_USERS = 3
_BEYOND_REACH = 0.4
"""Cycles."""


def propose_clocks(model: Model, view: View, typical: Array, spread: Array) -> None:
    """Lets the frequency offsets enter if several users are plainly heard at such an offset.

    Without one, the paths' cycles have these means and variances, (·, D).
    """
    kinds = model.setting.axes.kinds
    if TIME not in kinds:
        return
    axis = kinds.index(TIME)
    users, stations = model.user_clocks.offsets[axis], model.station_clocks.offsets[axis]
    wide = spread.copy()
    wide[:, axis] += (_WIDEST / 2.2) ** 2
    scan = Scan(model, view, typical, wide)
    cycles, energies = scan.grid[:, axis], scan.energies
    count, _, antennas = view.scores.shape

    def stand_out(values: Array, terms: int) -> Array:
        return values > terms + _PLAINLY * np.sqrt(terms) + np.log(values.size * len(cycles))

    # A user who is heard at two BSs tells the difference of their clocks.
    heard = stand_out(energies.max(axis=1), antennas)
    peaks = np.ma.masked_array(cycles[energies.argmax(axis=1)], ~heard)[:, heard.sum(axis=0) > 1]
    if peaks.shape[1] >= _LEAST_USERS:
        apart = np.ma.median(peaks - np.ma.mean(peaks, axis=0), axis=1).filled(0)
        if np.ptp(apart) > _BEYOND_REACH + 2 * np.sqrt(spread[:, axis].max()):
            stations.values[:, 0, 0] += apart
            stations.variances[:] = np.mean(stations.values**2)
            energies = Scan(model, view, typical, wide).energies

    together = energies.sum(axis=0)
    offsets = cycles[together.argmax(axis=0)][stand_out(together.max(axis=0), count * antennas)]
    reach = _BEYOND_REACH + 2 * np.sqrt(spread[:, axis].max() + users.variance)
    if np.count_nonzero(np.abs(offsets) > reach) >= _LEAST_USERS:
        users.variances[:] = np.mean(offsets**2)
