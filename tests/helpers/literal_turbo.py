"""Algorithm 1, one edge at a time and in the capture's own units. It shares no code with the
product. It takes over the departures that change a message: damping, the phase reference, the
shared reduction, the guarded fusion and the GAMP that carries on. printed_algorithm.py has none.
"""

from itertools import product

import numpy as np
from scipy.optimize import brentq, least_squares
from scipy.special import ive


def ratio(n, kappa):
    return ive(abs(n), kappa) / ive(0, kappa)


def inverse_ratio(value):
    return brentq(lambda kappa: ratio(1, kappa) - value, 0, 1e9, xtol=1e-300, rtol=1e-14)


def wrap(angle):
    return np.angle(np.exp(1j * angle))


def reduce_product(factors):
    """Algorithm 2 of Badiu, Hansen and Fleury, for {order: η}."""
    factors = {n: eta for n, eta in factors.items() if eta != 0}
    if set(factors) <= {1}:
        return factors.get(1, 0j)
    candidates = None
    for n in sorted(factors, reverse=True):
        kappa = inverse_ratio(ratio(1, abs(factors[n])) ** (1 / n**2))
        modes = [kappa * np.exp(1j * (np.angle(factors[n]) + 2 * np.pi * r) / n) for r in range(n)]
        if candidates is None:
            candidates = modes
        else:
            candidates = [max((xi + mode for mode in modes), key=abs) for xi in candidates]
    best = max(candidates, key=abs)
    terms = {n: np.conj(eta) * np.exp(1j * n * np.angle(best)) for n, eta in factors.items()}
    slope = sum((1j * n * term).real for n, term in terms.items())
    curvature = sum(-(n**2) * term.real for n, term in terms.items())
    if curvature >= 0:
        return best
    mean = np.angle(best) - slope / curvature
    return inverse_ratio(np.exp(1 / (2 * curvature))) * np.exp(1j * mean)


def density(x, variance):
    return np.exp(-(abs(x) ** 2) / variance) / (np.pi * variance)


class LiteralTurbo:
    def __init__(self, capture, damping, gamp_damping, per_edge, reference):
        self.capture, self.damping, self.gamp_damping = capture, damping, gamp_damping
        self.per_edge, self.reference = per_edge, reference
        self.Q, self.L, self.N, self.K, self.M = Q, L, N, K, M = capture.sizes.values()
        self.edges = list(product(range(L), range(N), range(M), range(Q)))
        self.pairs = list(product(range(M), range(Q)))
        prior = capture.activity_probability * capture.path_probability * capture.path_variances
        self.u_c_mean = np.zeros((L, M, Q), complex)
        self.u_c_var = np.einsum("lk,qkm->lmq", abs(capture.pilots) ** 2, prior)
        self.c_g_mean = np.zeros((L, N, M, Q), complex)
        self.c_g_var = np.repeat(self.u_c_var[:, None], N, axis=1)
        self.g_delta = np.zeros((L, N, M, Q), complex)
        self.f_p = np.zeros((M, Q), complex)
        self.v_alpha = np.full((K, M, Q), 0.5)
        self.b = np.zeros((K, M, Q), complex)
        self.b_damped, self.first_gamp = self.b.copy(), True

    def delta(self, q, p):
        offset = self.capture.base_stations[q] - p
        return np.pi * offset[1] / np.linalg.norm(offset)

    def fuse(self, m, stations):
        """The mean and covariance of the prior times the messages f → p of these BSs."""
        mean, covariance = self.capture.prior_means[m], self.capture.prior_covariances[m]
        root = np.linalg.inv(np.linalg.cholesky(covariance))

        def residuals(p):
            misses = [
                np.sqrt(abs(self.f_p[m, q])) * wrap(self.delta(q, p) - np.angle(self.f_p[m, q]))
                for q in stations
            ]
            return [*root @ (p - mean), *misses]

        fit = least_squares(residuals, mean, "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14)
        return fit.x, np.linalg.inv(fit.jac.T @ fit.jac)

    def f_to_delta(self, m, q):
        mean, covariance = self.fuse(m, [other for other in range(self.Q) if other != q])
        offset, mu = self.capture.base_stations[q] - mean, self.delta(q, mean)
        across = np.array([-offset[1], offset[0]]) / np.linalg.norm(offset)
        turn = across @ covariance @ across / (offset @ offset)
        return np.exp(1j * mu) / ((np.pi**2 - mu**2) * turn + (mu * turn) ** 2 / 2)

    def angle_product(self, m, q, without=None):
        factors = {}
        for l, n in product(range(self.L), range(self.N)):
            if (order := n - self.reference) and (l, n) != without:
                eta = self.g_delta[l, n, m, q]
                factors[abs(order)] = factors.get(abs(order), 0) + (
                    eta if order > 0 else eta.conj()
                )
        return reduce_product(factors)

    def rest(self, l, n, m, q):
        """μ̄ and σ²: the sample without the other targets."""
        mean, variance = self.capture.received[q, l, n], self.capture.noise_variance[q]
        for other in set(range(self.M)) - {m}:
            eta, c = self.delta_g[l, n, other, q], self.c_g_mean[l, n, other, q]
            shrink = ratio(n - self.reference, abs(eta))
            mean -= np.exp(-1j * (n - self.reference) * np.angle(eta)) * c * shrink
            variance += self.c_g_var[l, n, other, q] + abs(c) ** 2 * (1 - shrink**2)
        return mean, variance

    def localization_pass(self, hold_angles=False):
        """Lines 5 to 13."""
        f_delta = {pair: self.f_to_delta(*pair) for pair in self.pairs}
        self.delta_g = np.zeros_like(self.g_delta)
        for l, n, m, q in self.edges:
            others = self.angle_product(m, q, (l, n)) if self.per_edge else self.f_p[m, q]
            self.delta_g[l, n, m, q] = f_delta[m, q] + others
        self.g_c_mean, self.g_c_var = np.zeros_like(self.c_g_mean), np.zeros_like(self.c_g_var)
        for edge in self.edges:
            (mean, variance), eta, n = (
                self.rest(*edge),
                self.delta_g[edge],
                edge[1] - self.reference,
            )
            self.g_c_mean[edge] = mean * np.exp(1j * n * np.angle(eta)) * ratio(n, abs(eta))
            self.g_c_var[edge] = variance + abs(mean) ** 2 - abs(self.g_c_mean[edge]) ** 2
        for edge in self.edges:
            l, n, m, q = edge
            precision = 1 / self.u_c_var[l, m, q]
            shift = self.u_c_mean[l, m, q] * precision
            for other in set(range(self.N)) - {n}:
                precision += 1 / self.g_c_var[l, other, m, q]
                shift += self.g_c_mean[l, other, m, q] / self.g_c_var[l, other, m, q]
            self.c_g_mean[edge] += self.damping * (shift / precision - self.c_g_mean[edge])
            self.c_g_var[edge] += self.damping * (1 / precision - self.c_g_var[edge])
        if hold_angles:
            return
        for edge in self.edges:
            mean, variance = self.rest(*edge)
            self.g_delta[edge] = (
                2 * self.c_g_mean[edge] * mean.conj() / (self.c_g_var[edge] + variance)
            )
        for pair in self.pairs:
            self.f_p[pair] = self.angle_product(*pair)

    def activity(self, k, without=None):
        active = self.capture.activity_probability
        silent = 1 - active
        for m, q in set(self.pairs) - {without}:
            active *= self.v_alpha[k, m, q]
            silent *= 1 - self.v_alpha[k, m, q]
        return active / (active + silent)

    def adce_pass(self):
        """Lines 16 to 23, with one iteration of GAMP."""
        x, xi = self.capture.pilots, self.capture.path_probability
        v_b = {(k, *p): xi * self.activity(k, p) for k in range(self.K) for p in self.pairs}
        weight, self.first_gamp = 1 if self.first_gamp else self.gamp_damping, False
        for m, q in self.pairs:
            c_u_var = 1 / (1 / self.g_c_var[:, :, m, q]).sum(axis=1)
            c_u_mean = c_u_var * (self.g_c_mean[:, :, m, q] / self.g_c_var[:, :, m, q]).sum(axis=1)
            p, tau_p = self.u_c_mean[:, m, q], self.u_c_var[:, m, q]
            tau_c = tau_p * c_u_var / (tau_p + c_u_var)
            s = (tau_c * (p / tau_p + c_u_mean / c_u_var) - p) / tau_p
            tau_s, tau_b = (1 - tau_c / tau_p) / tau_p, np.zeros(self.K)
            for k in range(self.K):
                tau_r = 1 / np.sum(abs(x[:, k]) ** 2 * tau_s)
                r = self.b_damped[k, m, q] + tau_r * np.sum(x[:, k].conj() * s)
                sigma2, prior = self.capture.path_variances[q, k, m], v_b[k, m, q]
                a, b = density(r, tau_r), density(r, tau_r + sigma2)
                exists = prior * b / (prior * b + (1 - prior) * a)
                gain = sigma2 / (sigma2 + tau_r)
                self.b[k, m, q] = exists * gain * r
                tau_b[k] = exists * (gain * tau_r + abs(gain * r) ** 2) - abs(self.b[k, m, q]) ** 2
                self.v_alpha[k, m, q] = ((1 - xi) * a + xi * b) / ((2 - xi) * a + xi * b)
            new_var = abs(x) ** 2 @ tau_b
            p += weight * (x @ self.b[:, m, q] - new_var * s - p)
            tau_p += weight * (new_var - tau_p)
            self.b_damped[:, m, q] += weight * (self.b[:, m, q] - self.b_damped[:, m, q])

    def run(self, iterations, inner_iterations, warm_up):
        """The positions, their covariances, the activity probabilities and the channels."""
        for _ in range(warm_up):
            for _ in range(inner_iterations):
                self.localization_pass(hold_angles=True)
            self.adce_pass()
        for _ in range(iterations):
            for _ in range(inner_iterations):
                self.localization_pass()
            self.adce_pass()
        means, covariances = zip(*(self.fuse(m, range(self.Q)) for m in range(self.M)), strict=True)
        channels = np.zeros((self.Q, self.K, self.N), complex)
        for m, q in self.pairs:
            response = np.exp(-1j * (np.arange(self.N) - self.reference) * self.delta(q, means[m]))
            channels[q] += np.outer(self.b[:, m, q], response)
        return means, covariances, [self.activity(k) for k in range(self.K)], channels
