"""The output of line 27, with the bearings given no more weight than they deserve."""

from typing import NamedTuple

import numpy as np

from turbohymp_cli.model.arrays import Array


class Weighing(NamedTuple):
    """Scalar messages overstate what bearings tell, and so they all but overrule the prior."""

    start: Array
    """The positions p₀ (M, 2) that the messages started from."""
    covariances: Array
    """Ĉ (M, 2, 2) of the fit to the sample covariances, which knows of shared beams."""
    prior_precisions: Array
    fitted: bool = False
    """Whether p₀ is that fit, and so has the covariance Ĉ."""

    def applied(self, positions: Array) -> Array:
        """p₀ + δ, with δ = (I − ĈC⁻¹)(p − p₀): the share of Ĉ⁻¹ that the data bring.

        A better estimate lies within a fit's own ellipse, E[δᵀĈ⁻¹δ] ≤ 2. A far longer move is the
        messages' bias in a shared beam, so δ gets Cauchy's weight 1/(1 + δᵀĈ⁻¹δ/2).
        """
        moves = (positions - self.start)[..., None]
        moves = moves - self.covariances @ self.prior_precisions @ moves
        if self.fitted:
            moves = moves / (1 + moves.mT @ np.linalg.solve(self.covariances, moves) / 2)
        return self.start + moves[..., 0]
