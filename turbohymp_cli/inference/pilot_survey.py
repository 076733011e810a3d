"""What a pilot matrix is like, from a few products with it."""

from functools import cached_property, lru_cache

import numpy as np

from turbohymp_cli.inference.pilot_matrix import PilotMatrix
from turbohymp_cli.model.arrays import Array, power
from turbohymp_cli.model.capture import Capture, copy_with

_PROBES = 4
_EXACT_UP_TO = 64
"""With this few samples or users, a few probes would be too noisy and an SVD costs little."""
_WIDER_SPECTRUM = 1.25
"""How far the spectrum's spread may exceed that of independent entries. AMP copes with about 2."""
_SAME = 1e-5
"""Pilots whose directions differ by less, as by rounding, are one pilot."""


class RotatedPilots(PilotMatrix):
    """With X = UΛVᴴ, the pilots ΛVᴴ, which belong to the samples UᴴY. The noise stays white."""

    def __init__(self, pilots: Array, single: bool) -> None:
        unit = pilots / np.linalg.norm(pilots, axis=0)
        values, vectors = np.linalg.eigh(unit @ unit.conj().T)
        self._rotation = vectors.conj()
        super().__init__(self._rotation.T @ pilots, single)
        self.row_powers = np.maximum(values, 0) / values.mean()

    def rotate(self, samples: Array) -> Array:
        """UᴴY, for samples (..., L)."""
        return samples @ self._rotation

    def unrotate(self, samples: Array) -> Array:
        """U times samples (..., L)."""
        return samples @ self._rotation.conj().T


class Survey:
    """The norms, the spectrum and the duplicates of pilots (L, K)."""

    def __init__(self, pilots: Array) -> None:
        self.pilots = pilots
        self.plain = PilotMatrix(pilots, single=True)
        """The pilots as they are, in single precision."""
        self.norms = self.plain.norms
        self._matched = self.plain.match(_probes(len(pilots)))
        self._matrices: dict[bool, PilotMatrix] = {}

    def matrix(self, single: bool) -> PilotMatrix:
        """The pilots as message passing can use them: rotated unless they look independent."""
        if single not in self._matrices:
            if not self.independent:
                self._matrices[single] = RotatedPilots(self.pilots, single)
            else:
                self._matrices[single] = self.plain if single else PilotMatrix(self.pilots, False)
        return self._matrices[single]

    @cached_property
    def independent(self) -> bool:
        """Whether the spectrum of G = XXᴴ is no wider than Marchenko and Pastur's.

        With c = K/L, theirs has tr G²/tr G = 1 + c and tr G³/tr G² = (1 + 3c + c²)/(1 + c). The
        second ratio also shows a single large eigenvalue, such as that of a mean.
        """
        plain, load = self.plain, self.plain.users / self.plain.length
        if min(plain.length, plain.users) <= _EXACT_UP_TO:
            values = np.linalg.svd(self.pilots / plain.norms, compute_uv=False) ** 2
            moments = [np.sum(values**order) for order in (1, 2, 3)]
        else:
            once, twice = self._matched, plain.correlate(self._matched)  # Xᴴv and XᴴGv
            moments = [np.vdot(a, b).real for a, b in ((once, once), (once, twice), (twice, twice))]
        return bool(
            moments[1] / moments[0] < _WIDER_SPECTRUM * (1 + load)
            and moments[2] / moments[1] < _WIDER_SPECTRUM * (1 + 3 * load + load**2) / (1 + load)
        )

    @cached_property
    def owners(self) -> Array | None:
        """For each user, the first one whose pilot is a multiple of its own. None if all differ."""
        marks = np.abs(self._matched[1:])
        order = marks[0].argsort()
        marks = marks[:, order]
        gaps = np.abs(marks[:, 1:] - marks[:, :-1]).max(axis=0)
        if gaps.min(initial=1) > _SAME:
            return None
        owners = np.arange(len(order))
        # Only users in one run of near-equal marks can share a pilot.
        close = np.flatnonzero(gaps <= _SAME)
        for run in np.split(close, np.flatnonzero(np.diff(close) > 1) + 1):
            users = np.sort(order[run[0] : run[-1] + 2])
            unit = self.pilots[:, users] / self.norms[users]
            owners[users] = users[(power(unit.conj().T @ unit) > 1 - _SAME**2 * 100).argmax(axis=0)]
        return owners if (owners != np.arange(len(owners))).any() else None


def survey_of(capture: Capture) -> Survey:
    """The one that the capture carries, unless its pilots have been replaced since."""
    own = capture.survey
    return (
        own if isinstance(own, Survey) and own.pilots is capture.pilots else Survey(capture.pilots)
    )


def with_survey(capture: Capture) -> Capture:
    """A copy that carries its survey, so that an estimator and its check need only one."""
    return copy_with(capture, survey=survey_of(capture))


@lru_cache(maxsize=8)
def _probes(length: int) -> Array:
    """Fixed vectors (probes, L) of unit power: a constant one, which finds a mean, and noise."""
    phases = np.random.default_rng(0).random((_PROBES, length))
    phases[0] = 0
    return np.exp(2j * np.pi * phases)
