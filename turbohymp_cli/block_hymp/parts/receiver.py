"""What acts on a BS's samples and not on paths: the noise's level, and a phase for each symbol."""

import numpy as np

from turbohymp_cli.block_hymp.likelihood.messages import View
from turbohymp_cli.block_hymp.likelihood.parameters import Effect, Pull, Scope
from turbohymp_cli.block_hymp.setting import Setting
from turbohymp_cli.inference.quantiser import is_quantised
from turbohymp_cli.model.arrays import Array

_LEVEL_STEP = 4.0
"""The largest factor by which a level changes in one round."""
_LOWEST_LEVEL = 1e-9
_MOST_RADIANS = 2.0
_LEAST_SUBCARRIERS = 4


class NoiseLevels:
    """σ² at each BS, in the units of the setting. Interference is left to `messages`."""

    def __init__(self, setting: Setting) -> None:
        self.values = np.ones(setting.problem.stations)
        self.is_quantised = is_quantised(setting.capture.received)
        self._is_stated = setting.capture.noise_variance is not None and not self.is_quantised

    def learn(self, view: View) -> None:
        if not self._is_stated:
            steps = view.level_ratios.clip(1 / _LEVEL_STEP, _LEVEL_STEP)
            self.values = np.maximum(self.values * steps, _LOWEST_LEVEL)


class SymbolPhases:
    """Phase noise turns each OFDM symbol of a BS as a whole.

    The gains take the mean phase, and the BS's clock the steady turn. The unknowns here are what is
    left, which hardly any other parameter can mimic.
    """

    def __init__(self, setting: Setting) -> None:
        capture = setting.capture
        times = np.zeros(setting.problem.length)
        if capture.pilot_times is not None and capture.pilot_frequencies is not None:
            times = capture.pilot_times
        starts, symbols, counts = np.unique(times, return_inverse=True, return_counts=True)
        if counts.mean() < _LEAST_SUBCARRIERS:
            starts, symbols = starts[:1], 0 * symbols
        steady = np.stack([np.ones(len(starts)), starts - starts.mean()], axis=1)
        self._shapes = np.linalg.qr(steady, "complete")[0][symbols, 2:]
        """(L, n): how each unknown turns the samples."""
        sizes = setting.sizes(self._shapes.shape[1])
        self.phases = Effect("symbol phases", Scope.STATION, sizes, _MOST_RADIANS)

    @property
    def turns(self) -> Array:
        """The factors (Q, L)."""
        return np.exp(1j * self.phases.values[:, 0] @ self._shapes.T)

    def undo(self, samples: Array) -> Array:
        return samples * self.turns.conj()[..., None] if self.phases.variance else samples

    def derivatives(self, view: View) -> tuple[Array, Array]:
        """The gradient (Q, n) and the diagonal of the Fisher matrix, with the signals held."""
        slopes = 2 * np.vecdot(view.expected, view.scores).imag
        weights = 2 * np.vecdot(view.expected, view.expected @ view.precision.mT).real
        return slopes @ self._shapes, weights @ self._shapes**2

    def learn(self, view: View) -> None:
        if not self.phases.count:
            return
        gradient, information = (each[:, None] for each in self.derivatives(view))
        pull = Pull(gradient + information * self.phases.values, information)
        self.phases.learn(pull, np.zeros(0, int), np.zeros(0))
        variance = self.phases.variance
        self.phases.values[:] = variance * pull.shift / (1 + variance * pull.precision)
