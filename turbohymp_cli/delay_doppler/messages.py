"""Matrix AMP in which each path has a ramp of its own.

Sample l has its own error covariance T_l, and each user its own Λ. With s = [A D]ᴴR_l⁻¹(y − Ap),
    R_l = A (T_l + U) Aᴴ + I        p_l = Σ_k x_lk b̂_k − T_l s_l        z_k = Σ_l x*_lk s_l + G b̂_k
where x includes the ramps, and T_l the errors of both the gains and the ramps.
The diagonal U is the power of all that the model does not follow yet. It is learned from the
residual, so that a rough start is only noisy, and not wrong.
"""

from typing import NamedTuple

import numpy as np

from turbohymp_cli.delay_doppler import links
from turbohymp_cli.inference.problem import Problem
from turbohymp_cli.model.arrays import Array, adjoint, diagonal, power
from turbohymp_cli.model.path_rates import Axes

_SINGLE_UP_TO = 1e5
"""The SNR a sample up to which single precision will do."""


class Observation(NamedTuple):
    """What the samples tell of the users who are looked at."""

    grams: Array
    """G, (Q, users, C, C)."""
    seen: Array
    """z, (Q, users, C)."""


class Messages:
    """Call `observe` and `absorb` in turn."""

    def __init__(self, problem: Problem, axes: Axes, powers: Array, damping: float) -> None:
        """`powers` (Q, M) are those of the targets' signals, none of which is followed at first."""
        self._problem, self._axes, self.damping = problem, axes, damping
        self._single = bool(diagonal(problem.covariance).max() < _SINGLE_UP_TO)
        self._samples = problem.pilots.unrotate(problem.samples)
        unit = problem.capture.pilots / problem.pilots.norms
        self._pilots = np.ascontiguousarray(unit.T, np.complex64 if self._single else complex)
        self._weights = links.column_weights(axes.samples)
        shape = (problem.stations, problem.targets)
        self.unfollowed = np.array(powers)
        """The diagonal of U, (Q, M)."""
        self._gains = np.zeros((*shape, problem.users), complex)
        self._posterior: tuple[Array, Array] | None = None
        self.ramp_errors: list[Array] = []
        """For each axis, E[b bᴴ] ∘ Cov[α], (Q, M, M, K)."""
        self._before = np.zeros((*shape, problem.length), complex), 0.0
        self._errors = np.zeros((problem.stations, problem.length, *shape[1:] * 2), complex)
        self.scores = np.zeros((problem.stations, 2 * problem.targets, problem.length), complex)
        """s, (Q, 2M, L)."""
        self.spatial: Array
        """[A D]ᴴR⁻¹[A D] of the last observation, (Q, L, 2M, 2M)."""

    def observe(
        self, frequencies: Array, beta: Array, alpha: Array, on: Array, users: Array
    ) -> Observation:
        """At Δ (Q, M), β (Q, D, M) and α (K, D, M), for these users' paths that are `on` (K, M)."""
        targets = self._problem.targets
        self.turns = self._axes.ramps(beta.mT)
        sent = self._axes.ramps(alpha[users].transpose(2, 0, 1), self._single)
        sent *= self._pilots[users]
        sent[~on[users].T] = 0
        self._sent, self._users = sent, users
        products = links.pair_products(sent)
        self._gains *= on.T
        prediction = self._predict(products, on)

        columns = self._problem.steering_and_slopes(frequencies)
        self._gram = adjoint(columns) @ columns
        rest = adjoint(columns) @ self._samples - self._gram[..., :targets] @ prediction
        self._learn_unfollowed(*self._whiten(rest[:, :targets]))
        self.spatial, self.scores = self._whiten(rest)

        grams = links.link_grams(products, self.spatial, self.turns, self._weights)
        kinds = len(self._weights)
        rows = self.scores[:, links.beam_of_kind(kinds, targets)] * self.turns.conj()[:, None]
        rows = (rows * self._weights.conj()[:, None]).transpose(2, 3, 0, 1)  # (M, L, Q, kinds)
        matched = sent @ rows.reshape(targets, self._problem.length, -1).conj().astype(sent.dtype)
        matched = matched.conj().reshape(targets, len(users), len(grams), kinds)
        matched = matched.transpose(2, 1, 3, 0)
        own = (grams[..., :targets] @ self._gains[..., users].mT[..., None])[..., 0]
        return Observation(grams, matched.reshape(own.shape) + own)

    def absorb(self, gains: Array, covariances: Array, precisions: Array) -> float:
        """Takes E[b] (Q, M, K) and Cov[b] (Q, M, M, K). Returns their relative change."""
        self._posterior = gains, covariances
        step = gains - self._gains
        moved = np.einsum("qmk,qmnk,qnk->", step.conj(), precisions, step).real
        return float(moved / (np.einsum("qmnk,qnmk->", precisions, covariances).real + 1e-300))

    def forget(self, paths: Array) -> None:
        """These paths (K, M) have new ramps, at which their old gains mean nothing."""
        self._gains *= ~paths.T
        if self._posterior is not None:
            self._posterior = self._posterior[0] * ~paths.T, self._posterior[1]

    def signals(self, gains: Array) -> Array:
        """C (Q, M, L) of these gains (Q, M, K), at the ramps of the last observation."""
        own = gains[..., self._users].swapaxes(0, 1).astype(self._sent.dtype)
        return (own @ self._sent).swapaxes(0, 1) * self.turns

    def unfollowed_terms(self) -> tuple[Array, Array]:
        """The slope (Q, M) and information (Q, M, M) on Δ that U alone gives."""
        m, u = self._problem.targets, self.unfollowed
        mean = self.spatial.mean(axis=1)
        pull = np.vecdot(self.scores[:, m:], self.scores[:, :m]) / self._problem.length
        slopes = 2 * u * (pull.real - diagonal(mean[:, m:, :m]))
        pairs = mean[:, :m, m:] * mean[:, :m, m:].mT + mean[:, :m, :m] * mean[:, m:, m:].mT
        information = 2 * u[..., None] * u[:, None] * pairs.real
        return self._problem.length * slopes, self._problem.length * information

    def free_energy(self, gains: Array, frequencies: Array) -> float:
        """The samples' part of Bethe's approximation to −log p(Y). It ranks rival starts."""
        m, responses = self._problem.targets, self._problem.steering(frequencies)
        rest = self._samples - responses @ self.signals(gains)
        gram, identity = self._gram[:, :m, :m], np.eye(m)
        noise = self.unfollowed[..., None] * identity
        inside = adjoint(responses) @ rest
        absorbed = np.vdot(inside, noise @ np.linalg.solve(identity + gram @ noise, inside)).real
        spread = np.linalg.slogdet(identity + gram[:, None] @ (self._errors + noise[:, None]))[1]
        return float(power(rest).sum() - absorbed + spread.sum())

    def _predict(self, products: dict[tuple[int, int], Array], on: Array) -> Array:
        """p (Q, M, L). The gains are damped, and so is what is taken off their signal."""
        if self._posterior is None:
            return self._before[0]
        (gains, covariances), (onsager, weight) = self._posterior, self._before
        weight = self.damping if weight else 1.0
        errors = links.row_errors(products, covariances[..., self._users], self.turns)
        for d, doubts in enumerate(self.ramp_errors):
            own = links.row_errors(products, doubts[..., self._users], self.turns)
            errors += own * power(self._weights[2 + d])[:, None, None]
        fresh = (errors @ self.scores[:, : len(on.T)].mT[..., None])[..., 0].mT
        onsager = onsager + weight * (fresh - onsager)
        self._gains += weight * (gains * on.T - self._gains)
        self._errors += weight * (errors - self._errors)
        self._before = onsager, weight
        return self.signals(self._gains) - onsager

    def _whiten(self, rest: Array) -> tuple[Array, Array]:
        """BᴴR⁻¹B and BᴴR⁻¹(y − Ap), from Bᴴ(y − Ap). B is A or [A D], as that has M or 2M rows.

        R⁻¹ = I − A T (I + AᴴA T)⁻¹ Aᴴ, so only matrices of the targets' size are inverted.
        """
        m, width = self._problem.targets, rest.shape[1]
        gram = self._gram[:, :width, :width]
        errors = self._errors + (self.unfollowed[..., None] * np.eye(m))[:, None]
        core = np.linalg.solve(np.eye(m) + _times(errors, gram[:, :m, :m]), errors)
        taken = _times(core.mT, gram[..., :m].mT).mT
        scores = rest - np.einsum("qlim,qml->qil", taken, rest[:, :m])
        return gram[:, None] - _times(taken, gram[:, :m]), scores

    def _learn_unfollowed(self, own: Array, scores: Array) -> None:
        """One scoring step: each s_m should have the variance of its entry of AᴴR⁻¹A, `own`."""
        m = self._problem.targets
        slopes = power(scores).mean(axis=2) - diagonal(own).mean(axis=1)
        information = power(own).mean(axis=1) * (1 + 0.05 * np.eye(m))
        step = np.linalg.solve(information, slopes[..., None])[..., 0]
        self.unfollowed = np.maximum(self.unfollowed + step, self.unfollowed / 10)


def _times(each: Array, shared: Array) -> Array:
    """Each sample's matrix (Q, L, I, J) times its BS's (Q, J, ·), in one product for each BS."""
    return (each.reshape(len(each), -1, each.shape[3]) @ shared).reshape(*each.shape[:3], -1)
