"""The paper's ADCE module: GAMP on C = X B, with the activity messages around it."""

from copy import copy
from functools import partial

import numpy as np

from turbohymp_cli.inference.compiled import kernel
from turbohymp_cli.inference.entrywise import damp, energies, flat, plus_scaled
from turbohymp_cli.inference.pilot_matrix import PilotMatrix
from turbohymp_cli.inference.priors import FAINT, PathPrior, logistic
from turbohymp_cli.inference.small_algebra import decay, scaled, squared
from turbohymp_cli.model.arrays import Array, of_users, pick_users

SETTLED_GAINS = 0.01
"""The gains count as converged when their squared change is this share of their variance."""
_RUNAWAY = 1e4
"""An iteration has diverged when it puts this many times the energy in C that it was shown."""


def damping_at(damping: float, count: int) -> float:
    """The damping for iteration `count` of a sparse solver. One that is this slow oscillates."""
    return damping if count < 30 else min(damping, 0.5)


class _EvenPowers:
    """The products with |X|² of Rangan's GAMP with scalar variances, which are only sums."""

    def __init__(self, pilots: PilotMatrix) -> None:
        self._length, self._users = pilots.length, pilots.users

    def mix_variances(self, variances: Array) -> Array:
        return (variances.sum(axis=-1, keepdims=True) / self._length).repeat(self._length, axis=-1)

    def match_precisions(self, precisions: Array) -> Array:
        return (precisions.sum(axis=-1, keepdims=True) / self._length).repeat(self._users, axis=-1)


class Gamp:
    """The linear half of GAMP, for all (BS, target) pairs at once."""

    def __init__(
        self, pilots: PilotMatrix, variances: Array, damping: float, scalar: bool = False
    ) -> None:
        """With `scalar`, every |x|² counts as 1/L, unless the rows' powers differ by design."""
        self._pilots, self.damping = pilots, float(damping)
        self._powers = _EvenPowers(pilots) if scalar and pilots.row_powers is None else pilots
        self._gains: Array = np.zeros(variances.shape, complex)
        self.variance = self._powers.mix_variances(variances)
        """τᵖ (Q, M, L): with `mean`, the message u → c."""
        self.mean = np.zeros(self.variance.shape, complex)
        """p̂."""
        self._residual = self.mean
        self._weight = 1.0

    def observe(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """From the message c → u to the likelihood of B: 1/τʳ and r̂/τʳ."""
        weight = 1 / (self.variance + variance)
        self._residual = np.multiply(mean - self.mean, weight, order="C")
        precision = self._powers.match_precisions(weight)
        return precision, plus_scaled(self._pilots.match(self._residual), precision, self._gains)

    def widen(self, pilots: PilotMatrix, users: Array) -> None:
        """From a run among these `users` to one among all those of `pilots`."""
        gains = np.zeros((*self._gains.shape[:-1], pilots.users), complex)
        gains[..., users] = self._gains
        self._pilots, self._powers, self._gains = pilots, pilots, gains

    def noise_step(self, samples: Array, noise: Array) -> Array:
        """One EM step on the variances (Q, M, 1) of the noise in a measurement of C."""
        share = noise / (noise + self.variance)
        misfit = share**2 * energies(samples - self.mean) + share * self.variance
        return misfit.mean(axis=-1, keepdims=True)

    def change(self, gains: Array, variances: Array) -> float:
        """The squared distance of a new b̂ from the one that led to it, over its variance.

        That is the undamped step, so damping cannot make it look small.
        """
        step = gains - self._gains
        return float(np.vdot(step, step).real / (variances.sum() + 1e-300))

    def predict(self, gains: Array, variances: Array, users: Array | None = None) -> None:
        """From the posterior of B to the message u → c, damped after the first call.

        Where `users` are given, the gains of all others are too small to matter.
        """
        mean, variance = self._pilots.mix(gains, users), self._powers.mix_variances(variances)
        _onsager_and_damping(mean, variance, self._residual, self.mean, self.variance, self._weight)
        if self._weight < 1:
            gains = damp(self._gains, gains, self._weight)
        self.mean, self.variance, self._gains = mean, variance, gains
        self._weight = self.damping


@kernel
def _onsager_and_damping(
    mean: Array,
    variance: Array,
    residual: Array,
    old_mean: Array,
    old_variance: Array,
    weight: float,
) -> None:
    """In place: p̂ = Xb̂ − τᵖŝ, and then both p̂ and τᵖ damped."""
    stations, targets, length = mean.shape
    for q in range(stations):
        for m in range(targets):
            for l in range(length):
                step = mean[q, m, l] - scaled(residual[q, m, l], variance[q, m, l])
                mean[q, m, l] = old_mean[q, m, l] + scaled(step - old_mean[q, m, l], weight)
                change = variance[q, m, l] - old_variance[q, m, l]
                variance[q, m, l] = old_variance[q, m, l] + weight * change


class Activity:
    """The nodes v and α: the denoiser of B, and the log-odds that join a user's paths."""

    def __init__(self, prior: PathPrior) -> None:
        self.prior = prior
        self._evidence = np.zeros(prior.variances.shape)  # The messages v → α, as log-odds.
        self._others: Array = self._evidence  # The messages α → v.
        self._total = np.zeros(prior.variances.shape[-1])  # Each user's sum of the first.
        self._posterior = self._evidence  # The sum of both, as `denoise` last used it.

    @property
    def log_odds(self) -> Array:
        return self.prior.log_odds + self._total

    @property
    def prior_variances(self) -> Array:
        """E|b|² under the messages v → b."""
        return logistic(self._others) * self.prior.mean_powers

    def not_faint(self) -> Array | None:
        """The users who count in the last posterior of B, or None for all."""
        return pick_users(self._posterior.max(axis=(0, 1)) > FAINT)

    def above(self, log_odds: float) -> Array:
        """Whether any of a user's messages α → v exceeds these log-odds, (K,)."""
        return self._others.max(axis=(0, 1)) > log_odds

    def among(self, users: Array) -> "Activity":
        """The nodes of these users, with their messages α → v. The prior must not be learning."""
        prior = copy(self.prior)
        prior.variances, others = of_users(users, prior.variances, self._others)
        few = Activity(prior)
        few._others = others
        return few

    def send(self) -> None:
        """Updates the messages α → v."""
        self._others = self.log_odds - self._evidence

    def denoise(self, precision: Array, shift: Array) -> tuple[Array, Array]:
        """The posterior mean and variance of B. Updates the messages v → α."""
        energy = energies(shift)
        gain, squared_gain, self._evidence = self.prior.moments(precision, energy)
        self._total = self._evidence.sum(axis=(0, 1))
        self._posterior = log_odds = self._others + self._evidence
        gains, variances = _over_activity(
            flat(log_odds), flat(gain), flat(squared_gain), flat(shift, complex)
        )
        if self.prior.learns:
            self.prior.learn(precision, energy, logistic(self.log_odds))
        return gains.reshape(shift.shape), variances.reshape(shift.shape)


@kernel
def _over_activity(
    log_odds: Array, gain: Array, squared_gain: Array, shift: Array
) -> tuple[Array, Array]:
    """b̂ = πγh and τᵇ = πγ + (πE[γ²] − π²γ²)|h|², where π is the probability of being active."""
    factors, variances = np.empty(len(shift)), np.empty(len(shift))
    for i in range(len(shift)):
        odds = decay(abs(log_odds[i]))
        active = (1.0 if log_odds[i] > 0 else odds) / (1 + odds)
        factors[i] = active * gain[i]
        variances[i] = max(active * squared_gain[i] - factors[i] ** 2, 0.0)
    gains = np.empty(len(shift), np.complex128)
    for i in range(len(shift)):
        gains[i] = scaled(shift[i], factors[i])
        variances[i] = factors[i] + variances[i] * squared(shift[i])
    return gains, variances


class Adce:
    """Activity detection and channel estimation from Gaussian messages on C."""

    def __init__(
        self, pilots: PilotMatrix, prior: PathPrior, damping: float, scalar: bool = False
    ) -> None:
        """`scalar` saves time in two ways: as in `Gamp`, and by leaving faint users out of X b̂."""
        self._pilots, self._skip_faint = pilots, scalar
        self._new_gamp = partial(Gamp, pilots, damping=damping, scalar=scalar)
        self.gamp = self._new_gamp(prior.activity * prior.mean_powers)
        self._observed = self.gamp
        """GAMP as it was at the start of its last iteration."""
        self.activity = Activity(prior)
        self.gains = np.zeros(prior.variances.shape, complex)
        """b̂ (Q, M, K)."""
        self.log_odds = self.activity.log_odds
        """Of each user being active."""
        self.change = np.inf
        """The last iteration's squared change of b̂, as a share of its posterior variance."""
        self.steps = 0
        """GAMP iterations in the last update."""
        self.diverged = False
        """If so, `gains` and `log_odds` are those of the last sound iteration."""

    @property
    def message(self) -> tuple[Array, Array]:
        """u → c: the p̂ and τᵖ that GAMP will carry on from."""
        return self.gamp.mean, self.gamp.variance

    def update(
        self, mean: Array, variance: Array, iterations: int = 1, tolerance: float = 0.0
    ) -> None:
        """Lines 16 to 23 of Algorithm 1, from the message c → u.

        GAMP stops early once its `change` is below `tolerance`.
        """
        self.activity.send()
        self._run_gamp(mean, variance, iterations, tolerance)

    def _run_gamp(self, mean: Array, variance: Array, iterations: int, tolerance: float) -> None:
        for self.steps in range(1, iterations + 1):
            self._observed = copy(self.gamp)
            gains, variances = self.activity.denoise(*self.gamp.observe(mean, variance))
            change, log_odds = self.gamp.change(gains, variances), self.activity.log_odds
            users = self.activity.not_faint() if self._skip_faint else None
            self.gamp.predict(gains, variances, users)
            if not np.isfinite(change + log_odds.sum()) or runs_away(self.gamp.mean, mean):
                self.diverged = True
                return
            self.gains, self.log_odds, self.change = gains, log_odds, change
            if change < tolerance:
                return


def runs_away(estimate: Array, samples: Array) -> bool:
    """Whether an estimate is not finite, or out of all proportion to samples with unit noise."""
    shown = np.vdot(samples, samples).real + samples.size
    return not np.vdot(estimate, estimate).real < _RUNAWAY * shown
