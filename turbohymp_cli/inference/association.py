"""From unlabelled bearings at each BS to labelled target positions."""

import numpy as np
from scipy.optimize import LinearConstraint, linear_sum_assignment, milp
from scipy.sparse import csr_array

from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.inference.triangulation import fit_tuples, prior_rows
from turbohymp_cli.model.arrays import Array, diagonal

_CELLS = 24
"""Starting points along each side of the search box."""
_TIE_BREAK = 1e-6
"""The weight of the squared distance to a prior mean, in box diagonals, against 1 rad² of misfit.
It only decides between fits that are equally good, such as mirror images."""


def locate(problem: Problem, bearings: Array, outlier_scale: float) -> Array:
    """The M positions that best explain the bearings Δ (Q, M), in the order of the priors.

    A bearing that misses by more than `outlier_scale` of the endfire Δ loses its say in the fit,
    being most likely a spurious peak. Zero gives plain least squares.
    """
    stations, targets = bearings.shape
    geometry, means = problem.geometry, problem.prior_means
    low, high = search_box(problem)
    steps = (np.arange(_CELLS) + 0.5)[:, None] / _CELLS * (high - low) + low
    choices = np.indices((targets,) * stations).reshape(stations, -1).T
    positions, costs = fit_tuples(
        np.hstack([geometry.stations, geometry.axes]),
        prior_rows(means, np.tile(np.eye(2), (targets, 1, 1)) / np.sum((high - low) ** 2)),
        np.ascontiguousarray(bearings[np.arange(stations), choices]),
        1 / _TIE_BREAK,
        (geometry.endfire * outlier_scale) ** -2 if outlier_scale else 0.0,
        np.concatenate([low, high]),
        np.stack(np.meshgrid(*steps.T), axis=-1).reshape(-1, 2),
    )
    found = positions[assign(costs, choices)]
    # With squared distances, one stray fit would push the good ones off their labels.
    return found[linear_sum_assignment(np.sqrt(problem.prior_distances(found[:, None])).T)[1]]


def search_box(problem: Problem) -> tuple[Array, Array]:
    """The corners of the smallest rectangle that holds the BSs and the priors out to 4σ."""
    reach = 4 * np.sqrt(diagonal(problem.capture.prior_covariances))
    means = problem.prior_means
    corners = np.vstack([problem.geometry.stations, means - reach, means + reach])
    return corners.min(axis=0), corners.max(axis=0)


def assign(costs: Array, choices: Array) -> Array:
    """The M tuples of least total cost that use every bearing once.

    `choices` (M^Q, Q) lists every tuple of bearing indices in lexical order. The answer is exact.
    """
    stations, targets = choices.shape[1], int(choices.max()) + 1
    # Taking a constant off all tuples that share a bearing changes every solution alike.
    reduced = costs.reshape((targets,) * stations).copy()
    for q in range(stations):
        reduced -= reduced.min(axis=tuple(set(range(stations)) - {q}), keepdims=True)
    reduced = reduced.ravel()
    greedy = _greedy(reduced, choices, targets)
    ceiling = reduced[greedy].sum()
    kept = np.flatnonzero(reduced <= ceiling)  # No other tuple can be part of a better solution.
    if ceiling == 0 or len(kept) == targets:
        return greedy
    rows = (choices[kept] + targets * np.arange(stations)).ravel()
    uses = csr_array((np.ones(len(rows)), (rows, np.arange(len(kept)).repeat(stations))))
    solution = milp(
        1e4 * reduced[kept] / ceiling,  # Well above the solver's absolute tolerance.
        constraints=LinearConstraint(uses, 1, 1),
        integrality=1,
        options={"mip_rel_gap": 0, "presolve": False},
    )
    if not solution.success:
        raise RuntimeError(f"data association failed: {solution.message}")
    return kept[solution.x > 0.5]


def _greedy(costs: Array, choices: Array, targets: int) -> Array:
    free, picked = np.arange(len(costs)), []
    for _ in range(targets):
        picked.append(free[costs[free].argmin()])
        free = free[(choices[free] != choices[picked[-1]]).all(axis=1)]
    return np.array(picked)
