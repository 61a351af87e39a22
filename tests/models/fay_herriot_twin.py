"""A slow, dense twin of the Fay-Herriot model, written from its formulas."""

import numpy as np
from scipy.optimize import brentq


def fay_herriot(y, x, psi, method, b=None):
    """A, beta, the log-likelihood, the EBLUP and its MSE. x is (areas, terms)."""
    m, p = x.shape
    d = np.diag(np.ones(m) if b is None else b**2)
    restricted, adjusted = method in ("reml", "areml"), method in ("aml", "areml")

    def parts(a):
        inverse = np.linalg.inv(a * d + np.diag(psi))
        q = np.linalg.inv(x.T @ inverse @ x)
        return inverse, q, inverse - inverse @ x @ q @ x.T @ inverse

    def score(a):
        inverse, _, big_p = parts(a)
        if method == "moments":
            return y @ big_p @ y - (m - p)
        return y @ big_p @ d @ big_p @ y - np.trace((big_p if restricted else inverse) @ d) + (2 / a if adjusted else 0)

    def likelihood(a):
        inverse, q, big_p = parts(a)
        twice = np.linalg.slogdet(inverse)[1] - y @ big_p @ y - m * np.log(2 * np.pi)
        return (twice + (np.linalg.slogdet(q)[1] + p * np.log(2 * np.pi) if restricted else 0)) / 2

    grid = np.geomspace(1e-7, 1e4, 45) * np.mean(psi / np.diag(d))
    signs = [score(a) > 0 for a in grid]
    peaks = [
        brentq(score, grid[k], grid[k + 1], xtol=1e-300, rtol=1e-14) for k in range(44) if signs[k] and not signs[k + 1]
    ]
    a = max(peaks + ([] if signs[0] else [0.0]), key=lambda a: likelihood(a) + (np.log(a) if adjusted else 0))

    inverse, q, _ = parts(a)
    beta = q @ x.T @ inverse @ y
    b2, v = np.diag(d), 1 / np.diag(inverse)
    gamma, s = b2 * a / v, (b2**2 / v**2).sum()
    variance, bias = 2 / s, 0.0
    if method == "moments":
        variance = 2 * m / (b2 / v).sum() ** 2
        bias = 2 * (m * s - (b2 / v).sum() ** 2) / (b2 / v).sum() ** 3
    if method in ("ml", "aml"):
        bias -= np.trace(q @ x.T @ np.diag(b2 / v**2) @ x) / s
    if adjusted:
        bias += 2 / (a * s)
    known = gamma * psi + (1 - gamma) ** 2 * np.diag(x @ q @ x.T)
    mse = known + 2 * (1 - gamma) ** 2 * b2**2 / v * variance - b2 * (1 - gamma) ** 2 * bias
    mse = np.maximum(mse, known) if adjusted else np.where(mse > 0, mse, known)
    return dict(a=a, beta=beta, q=q, likelihood=likelihood(a), estimate=gamma * y + (1 - gamma) * (x @ beta), mse=mse)
