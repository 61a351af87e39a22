"""The Rao-Yu model straight from its formulas, with matrices as large as the whole panel."""

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import brentq, minimize

from fastsae.models.rao_yu_fit import Panel, sampling_blocks


def time_covariance(periods, rho=None):
    t = np.arange(1, periods + 1)
    return np.minimum.outer(t, t) * 1.0 if rho is None else rho ** abs(t[:, None] - t) / (1 - rho**2)


def draw_panel(seed, m=24, periods=4, theta=(2.0, 1.0), gaps=0.0, groups=1):
    """A panel of `groups` model groups of `m` domains, and its true values. A third parameter makes it AR(1)."""
    rng, shape = np.random.default_rng(seed), (groups, m, periods)
    x = np.tile(rng.normal(5, 2, (m, periods)), (groups, 1))
    variance = np.tile(rng.uniform(0.4, 2, (m, 1)) * rng.uniform(0.8, 1.2, (m, periods)), (groups, 1))
    psi = sampling_blocks(variance, 0.5 ** np.arange(periods))
    walk = rng.normal(size=shape) @ np.linalg.cholesky(time_covariance(periods, *theta[2:])).T
    truth = 1 + x + (theta[0] ** 0.5 * rng.normal(size=(groups, m, 1)) + theta[1] ** 0.5 * walk).reshape(x.shape)
    y = truth + (np.linalg.cholesky(psi) @ rng.normal(size=(*x.shape, 1)))[..., 0]
    y[np.tile(rng.random((m, periods)) < gaps, (groups, 1))] = np.nan
    return Panel(y, np.array([np.ones_like(x), x]), psi, np.repeat(np.arange(groups), m), groups), truth


def squared_errors(estimate, truth):
    """The mean squared errors of the levels and of the changes."""
    return np.array([np.mean((estimate - truth) ** 2), np.mean(np.diff(estimate - truth) ** 2)])


class Twin:
    def __init__(self, panel, method):
        self.method, (self.m, self.periods) = method, panel.y.shape
        self.seen = ~np.isnan(panel.y.ravel())
        self.all_x = panel.x.reshape(len(panel.x), -1).T
        self.x, self.y = self.all_x[self.seen], panel.y.ravel()[self.seen]
        self.psi = block_diag(*panel.psi)[np.ix_(self.seen, self.seen)]

    def g(self, theta):
        return np.kron(np.eye(self.m), theta[0] + theta[1] * time_covariance(self.periods, *theta[2:]))

    def v(self, theta):
        return self.psi + self.g(theta)[np.ix_(self.seen, self.seen)]

    def gls(self, theta):
        """V⁻¹, Q and P."""
        w = np.linalg.inv(self.v(theta))
        q = np.linalg.inv(self.x.T @ w @ self.x)
        return w, q, w - w @ self.x @ q @ self.x.T @ w

    def log_likelihood(self, theta):
        w, q, p = self.gls(theta)
        twice = np.linalg.slogdet(w)[1] - self.y @ p @ self.y - len(self.y) * np.log(2 * np.pi)
        return (twice + ("reml" in self.method) * np.linalg.slogdet(2 * np.pi * q)[1]) / 2

    def objective(self, theta):
        return self.log_likelihood(theta) + (np.log(theta[:2]).sum() if self.method[0] == "a" else 0)

    def maximise(self, parts):
        least = 1e-6 if self.method[0] == "a" else 0
        bounds = [(least, None), (least, None), (-0.99, 0.99)][:parts]
        options = dict(ftol=1e-15, gtol=1e-8)
        return minimize(
            lambda t: -self.objective(t), [1, 1, 0.3][:parts], jac="3-point", bounds=bounds, options=options
        ).x

    def forms(self, parts):
        """The matrices of the quadratic forms: the levels, then the differences."""
        cells = [np.flatnonzero(np.flatnonzero(self.seen) // self.periods == i) for i in range(self.m)]
        unit, period = np.eye(len(self.y)), np.flatnonzero(self.seen) % self.periods + 1
        contrasts = [unit / period[:, None] if parts == 2 else unit]
        if self.periods == 2:
            contrasts = [np.array([unit[own[-1]] for own in cells if len(own)])]
        for lag in range(1, parts):
            contrasts.append(np.vstack([unit[own[lag:]] - unit[own[:-lag]] for own in cells]))
        return [c.T @ (np.eye(len(c)) - c @ self.x @ np.linalg.pinv(c @ self.x)) @ c for c in contrasts]

    def moments(self, parts):
        """The repaired estimates and the raw ones."""
        forms = self.forms(parts)
        excess = np.array([self.y @ a @ self.y - np.sum(a * self.psi) for a in forms])

        def expected(theta):
            return np.array([np.sum(a * (self.v(theta) - self.psi)) for a in forms])

        def mismatch(rho):
            return np.linalg.det([excess[1:], expected([0, 1, rho])[1:]])

        rho = [brentq(mismatch, -0.99, 0.99, xtol=1e-14)] if parts == 3 else []
        raw = np.linalg.solve(np.transpose([expected([1, 0, *rho]), expected([0, 1, *rho])])[:2], excess[:2])
        error = np.sqrt(np.diag(self.moment_covariance(np.r_[np.maximum(raw, 0), rho], 2)))
        return np.r_[np.where(raw > 0, raw, error / 2), rho], raw

    def moment_covariance(self, theta, parts):
        forms, v = self.forms(len(theta))[:parts], self.v(theta)
        back = np.linalg.inv([[np.sum(a * d) for d in slopes(self.v, theta)[:parts]] for a in forms])
        return back @ np.array([[2 * np.trace(a @ v @ b @ v) for a in forms] for b in forms]) @ back.T

    def covariance_and_bias(self, theta):
        if self.method == "moments":
            return self.moment_covariance(theta, len(theta)), np.zeros(len(theta))
        (w, _, p), parts = self.gls(theta), slopes(self.v, theta)
        used = p if "reml" in self.method else w
        covariance = np.linalg.inv([[np.trace(used @ a @ used @ b) / 2 for a in parts] for b in parts])
        pull = np.array([np.trace((p - used) @ a) / 2 for a in parts])
        if self.method[0] == "a":
            pull[:2] += 1 / theta[:2]
        return covariance, covariance @ pull

    def weights(self, theta):
        return self.g(theta)[:, self.seen] @ np.linalg.inv(self.v(theta))

    def predict(self, theta, changes=False):
        """The EBLUP, its MSE, and g1, g2 and g3."""
        target = np.kron(np.eye(self.m), np.diff(np.eye(self.periods), n=int(changes), axis=0))
        (w, q, _), b = self.gls(theta), self.weights(theta)
        beta = q @ self.x.T @ w @ self.y
        covariance, bias = self.covariance_and_bias(theta)

        def g1(theta):
            return np.diag(target @ (self.g(theta) - self.weights(theta) @ self.g(theta)[self.seen]) @ target.T)

        d, db = target @ (self.all_x - b @ self.x), target @ slopes(self.weights, theta)
        terms = g1(theta), np.diag(d @ q @ d.T), np.einsum("kin,lin,kl->i", db @ self.v(theta), db, covariance)
        known = terms[0] + terms[1]
        full = known + 2 * terms[2] - bias @ slopes(g1, theta)
        mse = np.maximum(full, known) if self.method[0] == "a" else np.where(full > 0, full, known)
        return target @ (self.all_x @ beta + b @ (self.y - self.x @ beta)), mse, np.array(terms)


def slopes(function, theta):
    """Derivatives by a complex step, which loses no digits."""
    return np.array([function(theta + 1e-30j * e).imag / 1e-30 for e in np.eye(len(theta))])
