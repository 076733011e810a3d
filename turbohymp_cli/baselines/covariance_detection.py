"""Covariance-based activity detection over all BSs.

At BS q each of D rows of samples is CN(0, Σ), with Σ = X diag(a_k β_qk) Xᴴ + I. The likelihood
is maximised over the activities a, which all BSs share. A user's pilot x enters through
s = xᴴΣ⁻¹x and u = Σ_d |xᴴΣ⁻¹y_d|², and the slope in a_k is Σ_q β(u − Ds).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from turbohymp_cli.model.arrays import Array, adjoint, power

_MOMENTUM = 0.6
_SETTLED = 0.03
"""The root mean square of the users' remaining steps, in deviations of their estimates."""


class Detection(NamedTuple):
    """The fitted activities, and what each user's test needs."""

    activities: Array
    """a (K,)."""
    expected: Array
    """s (Q, K), with the user's own term left out of Σ."""
    found: Array
    """u (Q, K), likewise."""
    converged: bool


def detect(pilots: Array, samples: list[Array], powers: Array, top: float, limit: int) -> Detection:
    """From X (L, K), each BS's rows (D, L) and β (Q, K), with 0 ≤ a ≤ `top`.

    MacKay's step a ← a·Σβu/ΣβDs, with momentum, moves all users at once.
    """
    rows = np.array([len(y) for y in samples])[:, None]
    activities, factor = np.full(pilots.shape[1], 0.3), np.ones(pilots.shape[1])
    for _ in range(limit):
        used = activities
        forms = [_forms(pilots, y, used * beta) for y, beta in zip(samples, powers, strict=True)]
        expected, found = np.stack(forms, axis=1)
        wanted, given = (powers * found).sum(axis=0), (powers * rows * expected).sum(axis=0)
        information = (rows * (powers * expected) ** 2).sum(axis=0) + 1e-300
        step = np.clip(used + (wanted - given) / information, 0, top) - used
        if converged := np.mean(step**2 * information) < _SETTLED**2:
            break
        factor = np.clip((wanted + 1e-300) / (given + 1e-300) * factor**_MOMENTUM, 0.1, 10)
        activities = np.clip(used * factor, 1e-9, top)
        factor = activities / used
    own = np.maximum(1 - used * powers * expected, 1e-12)
    return Detection(used, expected / own, found / own**2, bool(converged))


def lmmse(pilots: Array, samples: Array, variances: Array) -> Array:
    """The estimate of b (K,) ~ CN(0, diag variances) from y (L,) = X b + CN(0, I)."""
    root = _root(pilots, variances)
    white = solve_triangular(root, samples, lower=True, check_finite=False)
    solved = solve_triangular(root, white, lower=True, trans="C", check_finite=False)
    return variances * (solved @ pilots.conj())


def _root(pilots: Array, variances: Array) -> Array:
    """The Cholesky factor of X diag(variances) Xᴴ + I. Users far below the noise are left out."""
    heard = variances > 1e-3
    columns = pilots[:, heard] * np.sqrt(variances[heard]).astype(pilots.real.dtype)
    return np.linalg.cholesky(columns @ adjoint(columns) + np.eye(len(pilots)))


def _forms(pilots: Array, samples: Array, variances: Array) -> Array:
    """s and u, (2, K)."""
    identity = np.eye(len(pilots), dtype=pilots.dtype)
    root = _root(pilots, variances).astype(pilots.dtype)
    whitener = solve_triangular(root, identity, lower=True, check_finite=False)
    white = whitener @ pilots
    matched = (samples @ whitener.T).conj().astype(pilots.dtype) @ white
    return np.stack([power(white).sum(axis=0), power(matched).sum(axis=0)]).astype(float)
