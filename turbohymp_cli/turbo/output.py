"""The output of line 27, with the bearings given no more weight than they deserve."""

from typing import NamedTuple

from turbohymp_cli.model.arrays import Array


class Weighing(NamedTuple):
    """Scalar messages overstate what bearings tell, and so they all but overrule the prior."""

    start: Array
    """The positions p₀ (M, 2) that the messages started from."""
    covariances: Array
    """Ĉ (M, 2, 2) of the fit to the sample covariances, which knows of shared beams."""
    prior_precisions: Array

    def applied(self, positions: Array) -> Array:
        """p₀ + (I − ĈC⁻¹)(p − p₀): a move counts by the share of Ĉ⁻¹ that the data bring."""
        moves = (positions - self.start)[..., None]
        return positions - (self.covariances @ self.prior_precisions @ moves)[..., 0]
