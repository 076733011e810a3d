"""The part that regroups tracks which have joined the bearings wrongly.

Such ghosts explain each frame nearly as well as the true targets, so that no single one of them can
be ended, and no true one started. A search over several frames at once can tell the two sets apart.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from turbohymp_cli.block_hymp.search.budget import MOST_WORK, search_budget
from turbohymp_cli.block_hymp.search.moves import Search
from turbohymp_cli.inference.subspace import fit_powers
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.geometry import diagonal_blocks
from turbohymp_cli.tracking.births import SAME_TARGET
from turbohymp_cli.tracking.tracks import Tracks, squared_distances
from turbohymp_cli.tracking.view import View

_FRAMES = 4
"""So many sample covariances are averaged. A target must stay in its beams for that long."""
_WORK = MOST_WORK / 20
_SLACK = 0.02
"""A deviation for the motion during those frames, as a share of the area's longer side."""
_CHALLENGER, _CHALLENGED = 0.95, 0.02
"""The existence of the new tracks, and of those that they replace. Later frames can undo it."""


class RegroupTracks:
    """Every few frames, searches their mean covariance, starting from the tracks."""

    def __init__(self) -> None:
        self._covariances: list[Array] = []

    def __call__(self, view: View) -> Tracks:
        """The predicted tracks, with others in the place of those that the search has replaced."""
        likely, latest = view.tracks.likely, view.problem.covariance
        earlier = [each for each in self._covariances if each.shape == latest.shape]
        self._covariances = [*earlier, latest] if view.is_plain and len(likely) else []
        if len(self._covariances) < _FRAMES:
            return view.tracks
        found, spreads = _search(view, np.mean(self._covariances, axis=0))
        self._covariances = []
        offsets = found[:, None] - likely.positions
        squares = squared_distances(offsets, spreads[:, None] + likely.position_covariances)
        finds, tracks = linear_sum_assignment(np.minimum(squares, SAME_TARGET))
        same = squares[finds, tracks] < SAME_TARGET
        is_new = ~np.isin(np.arange(len(found)), finds[same])
        is_confirmed = np.isin(np.arange(len(likely)), tracks[same])
        if is_confirmed.all() or not is_new.any():  # Births and deaths are for the other parts.
            return view.tracks
        kept = replace(likely, existence=np.where(is_confirmed, likely.existence, _CHALLENGED))
        new = Tracks.at(found[is_new], spreads[is_new], view.motion, _CHALLENGER)
        return kept + view.tracks.doubtful + new


def _search(view: View, covariance: Array) -> tuple[Array, Array]:
    """The targets (M, 2) in the mean covariance, and how well they tell the present places."""
    likely, area = view.tracks.likely, view.capture.area
    assert area is not None
    problem = view.problem.with_covariance(covariance, _FRAMES * view.problem.length)
    given = problem.with_priors(likely.positions, likely.position_covariances)
    log_powers = np.log(fit_powers(given, problem.geometry.frequencies(likely.positions)))
    with search_budget(_WORK):
        fit = Search(problem, area, most=len(likely) + 1).run(likely.positions, log_powers)[0]
    slack = _SLACK * np.ptp(area, axis=0).max()
    return fit.positions, diagonal_blocks(fit.covariance) + slack**2 * np.eye(2)
