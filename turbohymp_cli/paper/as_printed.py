"""The position nodes and the GAMP run as the paper prints them."""

import math
from copy import copy

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.triangulation import Fusion, station_rows
from turbohymp_cli.model.arrays import Array, pick_users, power
from turbohymp_cli.model.geometry import Geometry
from turbohymp_cli.paper.gamp import Adce, Gamp

FIRST_VARIANCE = 1e6
"""Line 1 gives this no unit. We take that of the noise variance."""
NEWTON_STEPS = 10
"""At most. The paper gives no count."""
_RESTING = 1e-7
"""Metres. A fit ends after a step this short."""
_SINGULAR = 1e-10
"""The pseudo-inverse of JᵀBJ leaves out an eigenvalue below this share of the other."""
_HORIZON = 1e9
"""Metres. Bearings that do not meet send a fit to infinity, where JᵀBJ is zero. It stops here."""
_RULED_OUT = -16.0
"""The log-odds of a probability of 10⁻⁷, which single precision cannot tell from nothing."""
_NEGLIGIBLE_ENERGY = 1e-6
"""Of all the gains that a GAMP run has left out, over the noise of one sample."""


class PrintedFusion(Fusion):
    """Appendix A: plain Gauss–Newton on the bearings alone, and only then the prior."""

    def __init__(self, geometry: Geometry, means: Array, precisions: Array) -> None:
        self._arrays, self._means, self._precisions = station_rows(geometry), means, precisions
        super().__init__(geometry, means, precisions)

    def update(self, bearings: Array) -> Array:
        """From the messages f → p, as η (Q, M), to the messages f → Δ."""
        places, information = _fit_bearings(self._arrays, np.array(self._means), bearings)
        covariances = np.linalg.inv(self._precisions + information)
        pull = information @ (places - self._means)[..., None]
        means = self._means + (covariances @ pull)[..., 0]
        self.positions, self.covariances = means[-1], covariances[-1]
        return _to_angles(self._arrays, means, covariances)


@kernel
def _seen_from(array: Array, x: float, y: float) -> tuple[float, float, float]:
    """g = axisᵀ(p_bs − p)/d and its gradient, the row of J, for a BS's row of `station_rows`."""
    dx, dy, axis_x, axis_y, height = array[0] - x, array[1] - y, array[2], array[3], array[4]
    d = max(math.sqrt(dx * dx + dy * dy + height * height), 1e-9)
    g = (axis_x * dx + axis_y * dy) / d
    return g, (g * dx / d - axis_x) / d, (g * dy / d - axis_y) / d


@kernel
def _solve(xx: float, xy: float, yy: float, right_x: float, right_y: float) -> tuple[float, float]:
    """A⁺r for A = JᵀBJ, which is singular at the start and with fewer than two bearings."""
    trace = xx + yy
    if not trace > 1e-250:
        return 0.0, 0.0
    xx, xy, yy = xx / trace, xy / trace, yy / trace
    right_x, right_y = right_x / trace, right_y / trace
    determinant = xx * yy - xy * xy
    if determinant <= _SINGULAR:  # With rank one and unit trace, A⁺ = A.
        return xx * right_x + xy * right_y, xy * right_x + yy * right_y
    return (yy * right_x - xy * right_y) / determinant, (xx * right_y - xy * right_x) / determinant


@kernel
def _fit_bearings(arrays: Array, starts: Array, bearings: Array) -> tuple[Array, Array]:
    """Steps p ← p − (JᵀBJ)⁺JᵀB(g − μ). Returns p (Q + 1, M, 2) and JᵀBJ (Q + 1, M, 2, 2) there.

    Fit q leaves BS q out, for the message p → f. The last fit takes all, for the belief. Of the
    values of μ, 2π apart, the one nearest g counts.
    """
    stations, targets = bearings.shape
    places = np.empty((stations + 1, targets, 2))
    information = np.empty((stations + 1, targets, 2, 2))
    mu, kappa = np.arctan2(bearings.imag, bearings.real), np.abs(bearings)
    for fit in range(stations + 1):
        for m in range(targets):
            x, y, resting = starts[m, 0], starts[m, 1], False
            for count in range(NEWTON_STEPS + 1):
                xx, xy, yy, pull_x, pull_y = 0.0, 0.0, 0.0, 0.0, 0.0
                for q in range(stations):
                    # The first bearings are so vague that JᵀBJ would underflow.
                    weight = 0.0 if q == fit or kappa[q, m] < 1e-200 else kappa[q, m]
                    g, jx, jy = _seen_from(arrays[q], x, y)
                    miss = g - mu[q, m]
                    miss -= 2 * math.pi * np.rint(miss / (2 * math.pi))
                    xx, xy, yy = xx + weight * jx * jx, xy + weight * jx * jy, yy + weight * jy * jy
                    pull_x, pull_y = pull_x + weight * miss * jx, pull_y + weight * miss * jy
                gone = max(abs(x - starts[m, 0]), abs(y - starts[m, 1])) >= _HORIZON
                if resting or gone or count == NEWTON_STEPS:
                    break
                step_x, step_y = _solve(xx, xy, yy, pull_x, pull_y)
                x, y, resting = x - step_x, y - step_y, max(abs(step_x), abs(step_y)) < _RESTING
            places[fit, m, 0], places[fit, m, 1] = x, y
            information[fit, m, 0, 0], information[fit, m, 1, 1] = xx, yy
            information[fit, m, 0, 1] = information[fit, m, 1, 0] = xy
    return places, information


@kernel
def _to_angles(arrays: Array, means: Array, covariances: Array) -> Array:
    """Line 6. The paper's 1/κ = (π² − μ²) vᵀCv/d² is ∇ΔᵀC∇Δ, which holds for any array."""
    eta = np.empty((len(arrays), means.shape[1]), np.complex128)
    for q in range(len(arrays)):
        for m in range(means.shape[1]):
            g, jx, jy = _seen_from(arrays[q], means[q, m, 0], means[q, m, 1])
            c = covariances[q, m]
            variance = c[0, 0] * jx * jx + 2 * c[0, 1] * jx * jy + c[1, 1] * jy * jy
            eta[q, m] = complex(math.cos(g), math.sin(g)) / max(variance, 1e-30)
    return eta


class RestartedAdce(Adce):
    """Line 20 starts GAMP from the prior each time, and line 22 takes p̂ from its last iteration."""

    @property
    def message(self) -> tuple[Array, Array]:
        if self.steps:
            return self._observed.mean, self._observed.variance
        return self.gamp.mean, np.full_like(self.gamp.variance, FIRST_VARIANCE)

    def update(
        self, mean: Array, variance: Array, iterations: int = 1, tolerance: float = 0.0
    ) -> None:
        """Lines 16 to 23. Where it changes nothing but the time, GAMP runs among fewer users."""
        self.activity.send()
        users = self._possible_users()
        if users is None or not self._run_among(users, mean, variance, iterations, tolerance):
            self.gamp = self._new_gamp(self.activity.prior_variances)
            self._run_gamp(mean, variance, iterations, tolerance)

    def _possible_users(self) -> Array | None:
        """Those whom the messages α → v have not ruled out, or None to take all."""
        if self.activity.prior.learns or self._skip_faint or not self._pilots.is_single:
            return None
        possible = self.activity.above(_RULED_OUT)
        return pick_users(possible) if possible.any() else None

    def _run_among(
        self, users: Array, mean: Array, variance: Array, iterations: int, tolerance: float
    ) -> bool:
        """Runs GAMP among these users, and repeats its last iteration among all.

        Returns whether the others' gains are indeed negligible. If not, the run must be redone.
        """
        few = copy(self)
        few.activity = self.activity.among(users)
        few.gamp = Gamp(self._pilots.among(users), few.activity.prior_variances, self.gamp.damping)
        few._run_gamp(mean, variance, iterations, tolerance)
        if few.diverged:
            return False
        last = few._observed
        last.widen(self._pilots, users)
        gains, _ = self.activity.denoise(*last.observe(mean, variance))
        if not np.delete(power(gains), users, axis=-1).sum() < _NEGLIGIBLE_ENERGY:
            return False
        self.gains, self.log_odds = gains, self.activity.log_odds
        self._observed, self.change, self.steps = last, few.change, few.steps
        return True
