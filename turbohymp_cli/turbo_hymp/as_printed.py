"""The position nodes and the GAMP run as the paper prints them."""

import numpy as np

from turbohymp_cli.amp.gamp import Adce
from turbohymp_cli.localization.triangulation import Fusion
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.geometry import Geometry

FIRST_VARIANCE = 1e6
"""Line 1 gives this no unit. We take that of the noise variance."""
NEWTON_STEPS = 10
_HORIZON = 1e9
"""Metres. Bearings that do not meet send a fit to infinity, where JᵀBJ is zero. It stops here."""


class PrintedFusion(Fusion):
    """Appendix A: plain Gauss–Newton on the bearings alone, and only then the prior."""

    def __init__(self, geometry: Geometry, means: Array, precisions: Array) -> None:
        self._geometry, self._means, self._precisions = geometry, means, precisions
        super().__init__(geometry, means, precisions)

    def update(self, bearings: Array) -> Array:
        """From the messages f → p, as η (Q, M), to the messages f → Δ."""
        stations = len(bearings)
        # Fit q leaves BS q out, for the message p → f. The last fit takes all, for the belief.
        weights = (1 - np.eye(stations + 1, stations))[:, None] * abs(bearings).T
        weights[weights < 1e-200] = 0  # The first bearings are so vague that JᵀBJ would underflow.
        places = np.tile(self._means, (stations + 1, 1, 1))
        for _ in range(NEWTON_STEPS):
            information, gradient = self._linearise(places, bearings, weights)
            # JᵀBJ is singular at the start, and wherever fewer than two bearings are left.
            step = np.matmul(np.linalg.pinv(information, 1e-10, hermitian=True), gradient)[..., 0]
            step *= abs(places - self._means).max(axis=-1, keepdims=True) < _HORIZON
            places -= step
            if abs(step).max() < 1e-6:
                break
        information = self._linearise(places, bearings, weights)[0]
        covariances = np.linalg.inv(self._precisions + information)
        pull = information @ (places - self._means)[..., None]
        means = self._means + (covariances @ pull)[..., 0]
        self.positions, self.covariances = means[-1], covariances[-1]

        # The paper's 1/κ = (π² − μ²) vᵀCv/d² is ∇ΔᵀC∇Δ, which holds for any array.
        own = np.arange(stations)
        angles, slopes = (part[own, :, own] for part in self._seen_from(means))
        variances = np.einsum("qmi,qmij,qmj->qm", slopes, covariances[:-1], slopes)
        return np.exp(1j * angles) / np.maximum(variances, 1e-30)

    def _seen_from(self, places: Array) -> tuple[Array, Array]:
        """g (fits, M, Q) and J (fits, M, Q, 2) at places (fits, M, 2)."""
        angles, slopes = self._geometry.linearise(places.reshape(-1, 2))
        shape = (*places.shape[:2], len(angles))
        return angles.T.reshape(shape), slopes.swapaxes(0, 1).reshape(*shape, 2)

    def _linearise(self, places: Array, bearings: Array, weights: Array) -> tuple[Array, Array]:
        """JᵀBJ and JᵀB(g − μ), with that one of the values of μ, 2π apart, which is nearest g."""
        angles, slopes = self._seen_from(places)
        misses = np.angle(np.exp(1j * (angles - np.angle(bearings).T)))
        weighted = slopes.mT * weights[:, :, None]
        return weighted @ slopes, weighted @ misses[..., None]


class RestartedAdce(Adce):
    """Line 20 starts GAMP from the prior each time, and line 22 takes p̂ from its last iteration."""

    def _begin(self) -> None:
        super()._begin()
        self.gamp = self._new_gamp(self.activity.prior_variances)

    @property
    def message(self) -> tuple[Array, Array]:
        if self.steps:
            return self._observed
        return self.gamp.mean, np.full_like(self.gamp.variance, FIRST_VARIANCE)
