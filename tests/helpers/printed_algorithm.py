"""Algorithm 1 of the paper, line by line and edge by edge, sharing no code with the product.

The symbols are the paper's, in physical units. Every array is indexed in the order of the paper's
subscripts. A comment that starts with "Open" marks a choice that the paper leaves to the reader.
"""

from itertools import product

import numpy as np
from scipy.optimize import brentq
from scipy.special import ive


def ratio(order, kappa):
    return ive(order, kappa) / ive(0, kappa)


def inverse_ratio(length):
    """The concentration of the von Mises density with this mean resultant length."""
    if length <= 1e-200:
        return 0.0
    return np.exp(brentq(lambda t: ratio(1, np.exp(t)) - length, -470, 20, xtol=1e-14))


def badiu(eta):
    """Algorithm 2 of Badiu, Hansen and Fleury: one density for the product of VM(nΔ; eta[n])."""
    orders = np.arange(len(eta))
    if not np.any(eta[1:]):
        return 0.0
    kappa = {n: inverse_ratio(ratio(1, abs(eta[n])) ** (1 / n**2)) for n in orders[1:]}
    top = orders[-1]
    candidates = []
    for r in range(top):
        xi = kappa[top] * np.exp(1j * (np.angle(eta[top]) + 2 * np.pi * r) / top)
        for n in range(top - 1, 0, -1):
            turns = np.round((n * np.angle(xi) - np.angle(eta[n])) / (2 * np.pi))
            xi += kappa[n] * np.exp(1j * (np.angle(eta[n]) + 2 * np.pi * turns) / n)
        candidates.append(xi)
    dominant = max(candidates, key=abs)
    terms = eta.conj() * np.exp(1j * orders * np.angle(dominant))
    first, second = -(orders * terms.imag).sum(), -(orders**2 * terms.real).sum()
    if second >= 0:  # Open: a Taylor step needs a maximum.
        return dominant
    return inverse_ratio(np.exp(0.5 / second)) * np.exp(1j * (np.angle(dominant) - first / second))


def position_message(mu_t, C_t, p_b, eta, newton_steps):
    """Appendix A for the BSs at p_b, then the product with the prior."""
    B = np.diag(np.abs(eta))

    def linearise(p):
        dx, dy = (p_b - p).T
        d = np.hypot(dx, dy)
        J = np.pi * np.column_stack([dy * dx / d**3, -(dx**2) / d**3])
        # Open: of the values of the mean, 2π apart, cos x ≈ 1 - x²/2 needs the nearest.
        return J, np.angle(np.exp(1j * (np.pi * dy / d - np.angle(eta))))

    p = mu_t.copy()  # Open: the start, and a pseudo-inverse, since JᵀBJ starts at zero.
    for _ in range(newton_steps):
        if abs(p - mu_t).max() > 1e9:  # Open: bearings that do not meet lead to infinity.
            break
        J, residual = linearise(p)
        p = p - np.linalg.pinv(J.T @ B @ J, rcond=1e-10) @ J.T @ B @ residual
    J, _ = linearise(p)
    C = np.linalg.inv(np.linalg.inv(C_t) + J.T @ B @ J)
    return C @ (np.linalg.solve(C_t, mu_t) + J.T @ B @ J @ p), C


def cn(x, variance):
    return np.exp(-(np.abs(x) ** 2) / variance) / (np.pi * variance)


def gamp(X, mu_c, var_c, xi, sigma2, iterations):
    """Rangan's GAMP for one target and BS. Open: it starts from the prior, as his does."""
    b, tau_b, s = np.zeros(X.shape[1]), xi * sigma2, np.zeros(X.shape[0])
    for _ in range(iterations):
        tau_p = np.abs(X) ** 2 @ tau_b
        p = X @ b - tau_p * s
        tau_c = tau_p * var_c / (tau_p + var_c)
        c = tau_c * (p / tau_p + mu_c / var_c)
        s, tau_s = (c - p) / tau_p, (1 - tau_c / tau_p) / tau_p
        tau_r = 1 / (np.abs(X.T) ** 2 @ tau_s)
        r = b + tau_r * (X.conj().T @ s)
        there = xi * cn(r, tau_r + sigma2)
        there = there / (there + (1 - xi) * cn(r, tau_r))
        mean, variance = r * sigma2 / (sigma2 + tau_r), tau_r * sigma2 / (sigma2 + tau_r)
        b = there * mean
        tau_b = there * (np.abs(mean) ** 2 + variance) - np.abs(b) ** 2
    return p, tau_p, r, tau_r, b


def algorithm_1(X, Y, mu_t, C_t, p_b, noise, sigma2, lam, xi, outer, inner, gamp_steps, newton):
    """X is (L, K) with its power, Y is (L, N, Q) and sigma2 is (K, M, Q).

    Returns the positions, their covariances, the probabilities of activity and h (K, Q, N).
    """
    (L, N, Q), (K, M, _) = Y.shape, sigma2.shape
    edges = list(product(range(L), range(N), range(M), range(Q)))
    links = list(product(range(M), range(Q)))

    # Line 1. Open: 10⁶ has no unit, and is taken in that of the noise variance.
    eta_f_p, eta_g_d = np.zeros((M, Q), complex), np.zeros((L, N, M, Q), complex)
    mu_c_g, var_c_g = np.zeros((L, N, M, Q), complex), np.full((L, N, M, Q), 1e6 * noise)
    mu_u_c, var_u_c = np.zeros((L, M, Q), complex), np.full((L, M, Q), 1e6 * noise)
    lam_v_a = np.full((K, M, Q), 0.5)
    eta_f_d, eta_d_g = np.zeros((M, Q), complex), np.zeros((L, N, M, Q), complex)
    mu_g_c, var_g_c = np.zeros((L, N, M, Q), complex), np.zeros((L, N, M, Q))
    b_hat = np.zeros((K, M, Q), complex)

    def without_the_others(l, n, m, q):
        mean, variance = Y[l, n, q], noise
        for other in set(range(M)) - {m}:
            eta, mu = eta_d_g[l, n, other, q], mu_c_g[l, n, other, q]
            shrink = ratio(n, abs(eta))
            mean = mean - np.exp(-1j * n * np.angle(eta)) * mu * shrink
            variance = variance + var_c_g[l, n, other, q] + abs(mu) ** 2 * (1 - shrink**2)
        return mean, variance

    for _ in range(outer):
        for _ in range(inner):
            for m, q in links:  # Lines 5 and 6
                rest = np.arange(Q) != q
                mu, C = position_message(mu_t[m], C_t[m], p_b[rest], eta_f_p[m, rest], newton)
                d = np.linalg.norm(p_b[q] - mu)
                v = np.array([mu[1] - p_b[q, 1], p_b[q, 0] - mu[0]]) / d
                mean = np.pi * (p_b[q, 1] - mu[1]) / d
                eta_f_d[m, q] = d**2 / ((np.pi**2 - mean**2) * (v @ C @ v)) * np.exp(1j * mean)
            for row, n, m, q in edges:  # Line 7
                eta = eta_g_d[:, :, m, q].sum(axis=0)
                eta[n] = np.delete(eta_g_d[:, n, m, q], row).sum()
                eta_d_g[row, n, m, q] = eta_f_d[m, q] + badiu(eta)
            for edge in edges:  # Line 8
                mean, variance = without_the_others(*edge)
                n, eta = edge[1], eta_d_g[edge]
                mu_g_c[edge] = mean * np.exp(1j * n * np.angle(eta)) * ratio(n, abs(eta))
                var_g_c[edge] = variance + abs(mean) ** 2 - abs(mu_g_c[edge]) ** 2
            for row, n, m, q in edges:  # Line 10
                means = [mu_u_c[row, m, q], *np.delete(mu_g_c[row, :, m, q], n)]
                weights = 1 / np.array([var_u_c[row, m, q], *np.delete(var_g_c[row, :, m, q], n)])
                mu_c_g[row, n, m, q] = weights @ means / weights.sum()
                var_c_g[row, n, m, q] = 1 / weights.sum()
            for edge in edges:  # Line 11
                mean, variance = without_the_others(*edge)
                eta_g_d[edge] = 2 * mu_c_g[edge] * np.conj(mean) / (var_c_g[edge] + variance)
            for m, q in links:  # Lines 12 and 13
                eta_f_p[m, q] = badiu(eta_g_d[:, :, m, q].sum(axis=0))

        var_c_u = 1 / (1 / var_g_c).sum(axis=1)  # Line 16
        mu_c_u = var_c_u * (mu_g_c / var_g_c).sum(axis=1)
        updated = lam_v_a.copy()
        for m, q in links:
            others = np.delete(lam_v_a.reshape(K, -1), m * Q + q, axis=1)  # Lines 17 and 18
            on, off = lam * others.prod(axis=1), (1 - lam) * (1 - others).prod(axis=1)
            mu_u_c[:, m, q], var_u_c[:, m, q], r, tau_r, b_hat[:, m, q] = gamp(  # Lines 20 and 22
                X,
                mu_c_u[:, m, q],
                var_c_u[:, m, q],
                xi * on / (on + off),
                sigma2[:, m, q],
                gamp_steps,
            )
            a, b = cn(r, tau_r), cn(r, tau_r + sigma2[:, m, q])  # Line 23
            updated[:, m, q] = ((1 - xi) * a + xi * b) / ((2 - xi) * a + xi * b)
        lam_v_a = updated

    beliefs = [position_message(mu_t[m], C_t[m], p_b, eta_f_p[m], newton) for m in range(M)]
    positions, covariances = (np.array(part) for part in zip(*beliefs, strict=True))
    on, off = lam * lam_v_a.prod(axis=(1, 2)), (1 - lam) * (1 - lam_v_a).prod(axis=(1, 2))
    h = np.zeros((K, Q, N), complex)
    for m, q in links:
        sine = (p_b[q, 1] - positions[m, 1]) / np.linalg.norm(p_b[q] - positions[m])
        h[:, q] += np.outer(b_hat[:, m, q], np.exp(-1j * np.pi * np.arange(N) * sine))
    return positions, covariances, on / (on + off), h
