"""Matrix AMP after the unitary transform (UAMP), which converges for any spectrum of the pilots.

Row l of the rotated pilots has the power λ_l, so its error covariance is λ_l T:

    p̂_l = Σ_k x_lk b̂_k − λ_l T s_l       s_l = AᴴR_l⁻¹(y_l − A p̂_l)       R_l = λ_l ATAᴴ + I

A user sees the mean of λ_l R_l⁻¹ in place of R⁻¹. All R_l share the eigenvectors of ATAᴴ.
"""

import numpy as np

from turbohymp_cli.block_hymp.fast_path.matrix_amp import MatrixAmp
from turbohymp_cli.block_hymp.row_denoiser import RowPosterior
from turbohymp_cli.model.arrays import Array, adjoint


class UnitaryAmp(MatrixAmp):
    """`MatrixAmp` for pilots that `pilot_survey` has rotated."""

    def _start(self) -> None:
        self._powers = np.asarray(self._problem.pilots.row_powers)
        self._signals = np.zeros((*self._gains.shape[:2], len(self._powers)), complex)  # p̂

    def _observe(self, frequencies: Array) -> tuple[Array, Array, Array]:
        problem, targets = self._problem, self._problem.targets
        columns = problem.steering_and_slopes(frequencies)
        responses = columns[..., :targets]
        values, vectors = np.linalg.eigh(responses @ self._error @ adjoint(responses))
        weights = 1 / (1 + np.maximum(values, 0)[..., None] * self._powers)
        columns = adjoint(vectors) @ columns
        residual = weights * (adjoint(vectors) @ (problem.samples - responses @ self._signals))
        scores = adjoint(columns) @ residual
        gram = adjoint(columns) @ (columns * (weights @ self._powers / problem.length)[..., None])
        seen = problem.pilots.match(scores) + gram[..., :targets] @ self._gains
        self._scores = scores[:, :targets]
        return gram, seen[:, :targets].copy(), seen[:, targets:].copy()

    def _predict(self, rows: RowPosterior, error: Array) -> None:
        signals = self._problem.pilots.mix(rows.gains, self._not_faint(rows))
        signals -= self._powers * (error @ self._scores)
        self._signals += self._weight * (signals - self._signals)
