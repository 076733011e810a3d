"""One BS's noise covariance Σ = D + FFᴴ, with the structure that its samples give evidence for.

D is white or diagonal, and F has a column for each interferer. A free covariance would also hide
part of a position error, so each further parameter must earn its price, by Schwarz's criterion.
"""

from typing import NamedTuple

import numpy as np

from turbohymp_cli.model.arrays import Array, adjoint, diagonal

_SWEEPS = 30
"""Of the factor analysis, at most."""
_SETTLED = 0.05
"""The nats that a sweep must gain."""
_WIDEST_SPREAD = 1e-5
"""No antenna's noise is taken to be further below the median one's, as a silent antenna's is."""
_DEVIATIONS = 5.0
"""By this many, all BSs together must favour unequal antennas, where no single one does."""
_PICKED = 1.5
"""The users were picked to leave a small rest, which makes it look more uneven than noise is."""


class Noise(NamedTuple):
    """A fitted covariance."""

    levels: Array
    """The diagonal of D, (N,)."""
    factors: Array
    """F, (N, rank)."""
    cost: float
    """The negative log-likelihood, with the price of F."""

    @property
    def covariance(self) -> Array:
        """Σ, (N, N)."""
        return np.diag(self.levels) + self.factors @ adjoint(self.factors)

    @property
    def is_unequal(self) -> bool:
        """Whether D is not white."""
        return bool(np.ptp(self.levels) > 0)


def fit_noise(scatter: Array, samples: int) -> list[Noise]:
    """Each BS's noise, from the covariances (Q, N, N) of this many samples of it."""
    white, unequal = (
        [_best_rank(own, samples, unequal) for own in scatter] for unequal in (False, True)
    )
    gains = np.array([a.cost - b.cost for a, b in zip(white, unequal, strict=True)])
    half = (scatter.shape[1] - 1) / 2  # What the diagonal gains by chance: a Gamma variable.
    price = max(half * np.log(samples), half + _DEVIATIONS * np.sqrt(half) + 2)
    saves_a_column = [a.factors.size > b.factors.size for a, b in zip(white, unequal, strict=True)]
    alone = gains > price * np.where(saves_a_column, 1, _PICKED)
    others = gains[~alone]
    together = others.sum() > half * len(others) + _DEVIATIONS * np.sqrt(half * len(others)) + 2
    return [b if own or together else a for a, b, own in zip(white, unequal, alone, strict=True)]


def _best_rank(scatter: Array, samples: int, unequal: bool) -> Noise:
    """Raises the rank for as long as the best possible gain could pay for it."""
    antennas = len(scatter)
    floor = samples * (np.linalg.slogdet(scatter)[1] + antennas)
    fits: list[Noise] = []
    for rank in range(antennas):
        parameters = rank * (2 * antennas - rank)
        price = parameters / 2 * np.log(samples)
        too_many = unequal and parameters + antennas > antennas**2
        if too_many or (fits and floor + price >= min(fit.cost for fit in fits)):
            break
        fit = _fit(scatter, samples, rank, unequal)
        fits.append(fit._replace(cost=fit.cost + price))
    return min(fits, key=lambda fit: fit.cost)


def _fit(scatter: Array, samples: int, rank: int, unequal: bool) -> Noise:
    """Given D, the best F has the leading eigenvectors of D^(−½) S D^(−½). D then takes a step."""
    antennas = len(scatter)
    if not unequal:
        level = np.linalg.eigvalsh(scatter)[: antennas - rank].mean()
        return _with_levels(scatter, samples, rank, np.full(antennas, level))
    # What the other antennas cannot predict of one is a start that interferers do not disturb.
    levels = 1 / diagonal(np.linalg.inv(scatter)) if rank else diagonal(scatter)
    least = _WIDEST_SPREAD * np.median(levels)
    fit = _with_levels(scatter, samples, rank, np.maximum(levels, least))
    for _ in range(_SWEEPS if rank else 0):
        inverse = np.linalg.inv(fit.covariance)
        ratios = diagonal(inverse @ scatter @ inverse) / diagonal(inverse)
        before, fit = (
            fit,
            _with_levels(scatter, samples, rank, np.maximum(fit.levels * ratios, least)),
        )
        if before.cost - fit.cost < _SETTLED:
            break
    return fit


def _with_levels(scatter: Array, samples: int, rank: int, levels: Array) -> Noise:
    roots = np.sqrt(levels)
    values, vectors = np.linalg.eigh(scatter / np.outer(roots, roots))
    modelled = np.ones(len(values))
    modelled[len(values) - rank :] = np.maximum(values[len(values) - rank :], 1)
    factors = (roots[:, None] * vectors * np.sqrt(modelled - 1))[:, modelled > 1]
    cost = samples * np.sum(np.log(levels * modelled) + values / modelled)
    return Noise(levels, factors, float(cost))
