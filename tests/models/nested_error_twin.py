"""The nested-error model with dense matrices, straight from the formulas. One model group."""

import numpy as np
from scipy.optimize import brentq


def arrays(sample, covariates=("x",)):
    x = np.column_stack([np.ones(len(sample)), *(sample[name] for name in covariates)])
    z = (sample.domain.to_numpy()[:, None] == np.unique(sample.domain)).astype(float)
    return x, sample.y.to_numpy(), sample["size"].to_numpy(), z


def projection(x, e):
    """The matrix of the residual sum of squares of a regression weighted by e."""
    root = np.sqrt(e)[:, None] * x
    return np.sqrt(e)[:, None] * (np.eye(len(e)) - root @ np.linalg.pinv(root, 1e-10)) * np.sqrt(e)


def moment_forms(x, e, z):
    """Matrices whose quadratic forms in y estimate the area and the unit variance."""
    full = np.hstack([x, z])
    unit = projection(full, e) / (len(e) - np.linalg.matrix_rank(full))
    t = z.T @ (e[:, None] * x)
    eta = e.sum() - np.trace(np.linalg.solve(x.T @ (e[:, None] * x), t.T @ t))
    return (projection(x, e) - (len(e) - x.shape[1]) * unit) / eta, unit


def likelihood(x, y, e, z, area, unit, method):
    """The log-likelihood, its score, the information, and the score's mean."""
    parts = [z @ z.T, np.diag(1 / e)]
    v = area * parts[0] + unit * parts[1]
    inverse = np.linalg.inv(v)
    h = x.T @ inverse @ x
    p = inverse - inverse @ x @ np.linalg.solve(h, x.T @ inverse)
    restricted = method in ("reml", "areml")
    used = p if restricted else inverse
    value = np.linalg.slogdet(2 * np.pi * v)[1] + y @ p @ y + restricted * np.linalg.slogdet(h / (2 * np.pi))[1]
    extra = np.array([1 / area if method in ("aml", "areml") else 0, 0])
    score = np.array([y @ p @ part @ p @ y - np.trace(used @ part) for part in parts]) / 2 + extra
    information = np.array([[np.trace(used @ a @ used @ b) for a in parts] for b in parts]) / 2
    return -value / 2, score, information, np.array([np.trace((p - used) @ part) for part in parts]) / 2 + extra


def components(x, y, e, z, method):
    """The area and the unit variance, their covariance and their bias."""
    if method == "moments":
        forms = moment_forms(x, e, z)
        area, unit = max(y @ forms[0] @ y, 0), y @ forms[1] @ y
        v = area * z @ z.T + np.diag(unit / e)
        return area, unit, np.array([[2 * np.trace(a @ v @ b @ v) for a in forms] for b in forms]), np.zeros(2)

    def at(ratio):
        inverse = np.linalg.inv(ratio * z @ z.T + np.diag(1 / e))
        r = y - x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
        unit = r @ inverse @ r / (len(y) - x.shape[1] * (method in ("reml", "areml")) - 2 * method.startswith("a"))
        return ratio * unit, unit

    def score(ratio):
        return likelihood(x, y, e, z, *at(ratio), method)[1][0]

    area, unit = at(0 if score(1e-9) < 0 else np.exp(brentq(lambda t: score(np.exp(t)), np.log(1e-9), 7, xtol=1e-12)))
    _, score, information, mean = likelihood(x, y, e, z, area, unit, method)
    assert abs(score[1] * unit) < 1e-7
    return area, unit, np.linalg.inv(information), np.linalg.solve(information, mean)


def nested_error(sample, register, estimator, method, covariates=("x",)):
    """By domain of the register: the estimate and its MSE. And β, its covariance and the two variances."""
    x, y, e, z = arrays(sample, covariates)
    area, unit, covariance, bias = components(x, y, e, z, method)
    v = area * z @ z.T + np.diag(unit / e)
    w = np.ones(len(e)) if estimator == "eblup" else sample.w.to_numpy()
    mean = z.T * (w * e) / (z.T @ (w * e))[:, None]
    delta = (mean**2 / e).sum(axis=1)
    gamma = area / (area + unit * delta)
    if estimator == "eblup":
        left = x.T @ np.linalg.inv(v)
    elif estimator == "you_rao":
        left = (x - z @ (gamma[:, None] * mean @ x)).T * (w * e)
    else:
        left = (mean @ x).T / (area + unit * delta) @ mean
    to_beta = np.linalg.solve(left @ x, left)
    to_residual = mean @ (np.eye(len(e)) - x @ to_beta)

    estimates, errors = [], []
    for domain, units in register.groupby("domain"):
        size, known = units["size"].sum(), arrays(units, covariates)[0].T @ units["size"]
        inside = sample.domain.to_numpy() == domain
        seen = e * inside
        if inside.sum() == len(units):
            estimates.append(seen @ y / size), errors.append(0)
            continue
        unseen = size - seen.sum() if estimator == "eblup" else size
        a = seen + (known - seen @ x) @ to_beta if estimator == "eblup" else known @ to_beta
        g3, slope = 0, np.array([1, 0])
        if inside.any():
            i = z[inside][0].argmax()
            a = a + unseen * gamma[i] * to_residual[i]
            change = np.array([unit, -area]) * delta[i] / (area + unit * delta[i]) ** 2
            g3 = min(change @ covariance @ change, 0.25) * (area + unit * delta[i])
            slope = np.array([(1 - gamma[i]) ** 2, gamma[i] ** 2 * delta[i]])
        # The variance of a'y less the population's total, which shares its effect and its sampled errors with y.
        exact = a @ v @ a - 2 * a @ (inside * (area * size + unit)) + area * size**2 + unit * size
        full = exact + unseen**2 * (2 * g3 - bias @ slope)
        estimates.append(a @ y / size)
        errors.append((exact if full <= exact * method.startswith("a") else full) / size**2)
    return np.array(estimates), np.array(errors), to_beta @ y, to_beta @ v @ to_beta.T, area, unit
