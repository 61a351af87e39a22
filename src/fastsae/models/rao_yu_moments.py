"""Moment estimators of the Rao-Yu variance components, and their covariance.

Each equation is a residual sum of squares y'Ay, from regressing contrasts Cy on CX, set equal to its expectation
tr(AV). The contrasts are the levels, the differences between a domain's successive sampled periods and, for AR(1),
the differences two sampled periods apart. A = C'C − FF', where C is block diagonal and F has a column for each term,
so every trace is a sum over domains.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, divide

MAX_RHO = 0.99
_BISECTIONS = 50


def _time_covariance(rho: Floats, periods: int, ar1: bool) -> Floats:
    """K (..., periods, periods), the covariance of the time effects when their noise has variance one."""
    t = np.arange(periods)
    rho = rho[..., None, None]
    if ar1:
        return np.asarray(rho ** np.abs(t[:, None] - t) / (1 - rho**2))
    return np.asarray(np.minimum.outer(t, t) + np.ones_like(rho))


def model_covariance(theta: Floats, periods: int, ar1: bool) -> Floats:
    """G (fits, periods, periods) for each row of (area variance, time variance, ρ)."""
    return np.asarray(theta[:, 0, None, None] + theta[:, 1, None, None] * _time_covariance(theta[:, 2], periods, ar1))


@dataclass(frozen=True, eq=False)
class MomentEquations:
    """All that does not depend on y, for the domains `starts[f]:starts[f + 1]` of each fit f.

    `contrast` C, `gram` C'C and `basis`, an orthonormal one for CX within each fit, are by (equation, domain).
    `blocks` holds the sum of the diagonal blocks of A, and `noise` tr(AΨ), by (equation, fit).
    """

    ar1: bool
    starts: Codes
    fit: Codes
    seen: Mask
    psi: Floats
    contrast: Floats
    gram: Floats
    basis: Floats
    blocks: Floats
    noise: Floats

    def solve(self, y: Floats) -> tuple[Floats, Floats]:
        """(area variance, time variance, ρ) by fit for y (domains, periods): as repaired, and before that."""
        z = self.contrast @ np.where(self.seen, y, 0.0)[..., None]
        z -= self.basis @ _cross(self.basis, z, self.starts)[:, self.fit]
        excess = _by_fit(np.einsum("aitc,aitc->ai", z, z), self.starts) - self.noise
        rho = self._rho(excess) if self.ar1 else np.ones(excess.shape[1])
        slopes = self._slopes(rho)
        time = divide(excess[1], slopes[:, 1, 1])
        raw = np.column_stack([divide(excess[0] - time * slopes[:, 0, 1], slopes[:, 0, 0]), time, rho])
        theta = raw.copy()
        if (low := raw[:, :2] <= 0).any():
            theta[:, :2][low] = 0
            # ρ is held at its estimate here: near 1 it would make the area variance's standard error enormous.
            theta[:, :2][low] = np.sqrt(self.covariance(theta, 2).diagonal(0, 1, 2)[low]) / 2
        return theta, raw

    def covariance(self, theta: Floats, parts: int) -> Floats:
        """The covariance (fits, parts, parts) of the estimates, the third being the time variance times ρ̂.

        Cov(y'Ay, y'By) = 2 tr(AVBV), carried through the equations' Jacobian.
        """
        v = self.psi + model_covariance(theta, self.seen.shape[1], self.ar1)[self.fit]
        f = self.contrast[:parts].mT @ self.basis[:parts]
        gram_v, vf = self.gram[:parts] @ v, v @ f
        cross = np.einsum("aitj,baitj->abi", vf, self.gram[:parts, None] @ vf)
        within = np.einsum("aits,bist->abi", gram_v, gram_v) - cross - cross.swapaxes(0, 1)
        between = _cross(f[:, None], vf, self.starts)
        forms = np.add.reduceat(within, self.starts[:-1], axis=2) + np.einsum("abfjk,abfjk->abf", between, between)
        back = np.linalg.pinv(self._slopes(theta[:, 2])[:, :parts, :parts], 1e-13)
        return np.asarray(2 * back @ forms.transpose(2, 0, 1) @ back.mT)

    def _k(self, rho: Floats) -> Floats:
        return _time_covariance(rho, self.seen.shape[1], self.ar1)

    def _slopes(self, rho: Floats) -> Floats:
        """tr(A G_k) by (fit, equation, part), for the parts J, K and dK/dρ."""
        k = self._k(rho)
        parts = [np.ones_like(k), k]
        if self.ar1:
            t, rho = np.arange(k.shape[1]), rho[:, None, None]
            lag = np.abs(t[:, None] - t)
            parts.append((lag * rho ** np.maximum(lag - 1, 0) + 2 * rho * k) / (1 - rho**2))
        slopes = np.einsum("afts,kfts->fak", self.blocks, np.array(parts))
        return np.where(np.abs(slopes) > 1e-9, slopes, 0.0)  # what is left of no degrees of freedom

    def _rho(self, excess: Floats) -> Floats:
        """Match the ratio of the two sums of differences, which is about 1 + ρ. Zero if there is no time variance."""
        rho, half = np.zeros(excess.shape[1]), MAX_RHO
        for _ in range(_BISECTIONS):
            near, far = np.einsum("afts,fts->af", self.blocks[1:], self._k(rho))
            half /= 2
            rho += np.where(excess[2] * near > excess[1] * far, half, -half)
        rho = np.where(np.abs(rho) > MAX_RHO - 1e-12, np.sign(rho) * MAX_RHO, rho)
        return np.where(excess[1] > 0, rho, 0.0)


def moment_equations(seen: Mask, x: Floats, psi: Floats, starts: Codes, intercept: bool, ar1: bool) -> MomentEquations:
    """For domains in order of fit, with `x` (terms, domains, periods). No fit may be empty."""
    fit = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    x = np.where(seen, x, 0.0)
    if intercept:
        sums = _by_fit(x.sum(axis=2), starts)
        x[1:] -= (sums[1:] / sums[0])[:, fit, None] * seen
    x /= np.sqrt(np.maximum(_by_fit((x * x).sum(axis=2), starts), np.finfo(float).tiny))[:, fit, None]
    psi = np.where(seen[:, None] & seen[:, :, None], psi, 0.0)
    contrast = _contrasts(seen, ar1)
    z = contrast @ x.transpose(1, 2, 0)
    # Differences lose the intercept and whatever else is constant in time, so the rank is found, not assumed.
    size, direction = np.linalg.eigh(_cross(z, z, starts))
    scale = np.where(size > 1e-13, 1 / np.sqrt(np.maximum(size, 1e-13)), 0.0)
    roots = (direction * scale[:, :, None]).swapaxes(0, 1)
    basis = np.concatenate([z[:, own] @ root[:, None] for own, root in zip(_slices(starts), roots, strict=True)], 1)
    gram, f = contrast.mT @ contrast, contrast.mT @ basis
    own = gram - f @ f.mT
    noise = _by_fit(np.einsum("aits,its->ai", own, psi), starts)
    return MomentEquations(ar1, starts, fit, seen, psi, contrast, gram, basis, _by_fit(own, starts), noise)


def _by_fit(values: Any, starts: Codes) -> Floats:
    return np.asarray(np.add.reduceat(values, starts[:-1], axis=1))


def _slices(starts: Codes) -> list[slice]:
    return [slice(start, end) for start, end in pairwise(starts.tolist())]


def _cross(a: Floats, b: Floats, starts: Codes) -> Floats:
    """a'b by fit, for arrays (..., domains, periods, columns), without a product for each domain."""

    def stacked(values: Floats, own: slice) -> Floats:
        return values[..., own, :, :].reshape(*values.shape[:-3], -1, values.shape[-1])

    return np.stack([stacked(a, own).mT @ stacked(b, own) for own in _slices(starts)], axis=-3)


def _contrasts(seen: Mask, ar1: bool) -> Floats:
    """C (equations, domains, periods, periods): a row for each period, zero where it has no such contrast."""
    periods = seen.shape[1]
    rank = seen.cumsum(axis=1)
    both = seen[:, :, None] & seen[:, None]
    level = both * np.eye(periods)
    contrasts = [level]
    for lag in range(1, 3 if ar1 else 2):
        contrasts.append(level * (rank > lag)[:, :, None] - both * (rank[:, :, None] - rank[:, None] == lag))
    if periods == 2:
        level *= (rank == rank[:, -1:])[:, :, None]  # the latest period alone
    elif not ar1:
        level /= np.arange(1, periods + 1)  # the further the walk has gone, the less a level says of the area effect
    return np.array(contrasts)
