"""How far a single business strays from a ratio: the variance function a + b·x + c·x²."""

from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, Floats, divide, sum_by
from fastsae.data.errors import Fault

_CYCLES = 25


@dataclass(frozen=True)
class Noise:
    """The coefficients of 1, x and x². Being linear in them, the variance of a sum needs only a register's sums."""

    coefficients: Floats

    def of_sums(self, powers: Floats) -> Floats:
        """The variance of sums of businesses, from their (count, Σx, Σx²) along the first axis."""
        return np.asarray(np.einsum("p,p...->...", self.coefficients, powers))

    def of_units(self, x: Floats) -> Floats:
        a, b, c = self.coefficients
        return np.asarray(a + x * (b + x * c))


def powers_of(x: Floats) -> Floats:
    return np.array([np.ones(len(x)), x, x * x])


def fit_noise(y: Floats, x: Floats, group: Codes, groups: int) -> Noise:
    """Fit the variance function to the residuals of each group's own ratio. No residual is trimmed.

    With h = x/Σx in the group, a squared residual has the mean (1 − h)²σ² + h²·Σ_others σ², which is linear in the
    coefficients. These maximise a gamma likelihood, by multiplicative updates that keep them from turning negative.
    """
    count, total = np.bincount(group, minlength=groups), sum_by(group, x, groups)
    ratio = divide(sum_by(group, y, groups), total, 0.0)[group]
    share = divide(x, total[group], 0.0)
    used = (count[group] > 1) & (share < 1 - 1e-6)
    if not used.any():
        if groups == 1:
            raise Fault("too few businesses have a value to measure their variance. At least two are needed.")
        return fit_noise(y, x, np.zeros_like(group), 1)
    powers = powers_of(x)
    basis = powers * (1 - 2 * share) + sum_by(group, powers, groups)[:, group] * share**2
    basis, squares = np.maximum(basis.compress(used, axis=1), 0), (y - ratio * x)[used] ** 2
    if not squares.any():
        return Noise(np.zeros(3))
    coefficients = divide(np.full(3, squares.mean() / 3), basis.mean(axis=1), 0.0)
    floor = 1e-12 * squares.mean()  # businesses with x = y = 0 would otherwise drive their variance to zero
    for _ in range(_CYCLES):
        precision = 1 / (np.einsum("p,pi->i", coefficients, basis) + floor)
        seen, expected = np.einsum("pi,i->p", basis, squares * precision**2), np.einsum("pi,i->p", basis, precision)
        coefficients *= divide(seen, expected, 0.0)
    return Noise(coefficients)
