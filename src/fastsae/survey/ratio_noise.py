"""How far a single business strays from a ratio: the variance a + b·x + c·x², and a variance of its own for x = 0."""

from dataclasses import dataclass

import numpy as np

from fastsae.data.arrays import Codes, Floats, divide, sum_by
from fastsae.data.errors import Fault

_CYCLES = 8


@dataclass(frozen=True, eq=False)
class Noise:
    """The coefficients of the `powers_of` x. Being linear in them, the variance of a sum needs only their sums."""

    coefficients: Floats

    def variance(self, powers: Floats) -> Floats:
        """Of businesses or of sums of them, from their powers along the first axis."""
        return np.asarray(np.einsum("p,p...->...", self.coefficients, powers))


def powers_of(x: Floats) -> Floats:
    """1 where x is above zero, x, x², and 1 where x is zero: a zero often stands for a value that is not known."""
    powers = np.empty((4, len(x)))
    np.greater(x, 0, out=powers[0])
    powers[1] = x
    np.square(x, out=powers[2])
    np.subtract(1, powers[0], out=powers[3])
    return powers


def count_of(powers: Floats) -> Floats:
    """The number of businesses behind sums of powers."""
    return np.asarray(powers[0] + powers[3])


def fit_noise(y: Floats, x: Floats, weight: Floats, group: Codes, groups: int) -> Noise:
    """Fit the variance function to the residuals of each group's own ratio. No residual is trimmed.

    With h = x/Σx in the group, a squared residual has the mean (1 − h)²σ² + h²·Σ_others σ², which is linear in the
    coefficients. They are fitted to the squares by a gamma regression, with none allowed below zero.
    """
    count, total = np.bincount(group, minlength=groups), sum_by(group, x, groups)
    ratio = divide(sum_by(group, y, groups), total, 0.0)[group]
    share = divide(x, total[group], 0.0)
    used = (count[group] > 1) & (share < 1 - 1e-6)
    if not used.any():
        if groups == 1:
            raise Fault("too few businesses have a value to measure their variance. At least two are needed.")
        return fit_noise(y, x, weight, np.zeros_like(group), 1)
    powers = powers_of(x)
    basis = powers * (1 - 2 * share) + sum_by(group, powers, groups).take(group, axis=1) * share**2
    basis, squares = np.maximum(basis.compress(used, axis=1), 0), (y - ratio * x)[used] ** 2
    if not squares.any():
        return Noise(np.zeros(len(powers)))
    # In these units the start is a constant coefficient of variation, softened for the smallest businesses.
    typical = np.median(x[x > 0])
    units = squares.mean() / np.array([1, typical, typical**2, 1])
    basis *= units[:, None] / squares.mean()
    squares, weight = squares / squares.mean(), weight[used]
    coefficients = np.array([0.01, 0.1, 1.0, 1.0])
    coefficients *= np.average(squares / (coefficients @ basis), weights=weight)
    for _ in range(_CYCLES):
        # Half steps keep the scoring from swinging, and every fitted variance above zero.
        scaled = basis * (weight / (coefficients @ basis) ** 2)
        best = _not_negative(scaled @ basis.T, np.einsum("pi,i->p", scaled, squares))
        coefficients = (coefficients + best) / 2
    return Noise(best * units)


def _not_negative(information: Floats, score: Floats) -> Floats:
    """Least squares from its normal equations, dropping the most negative coefficient until none is."""
    scale = divide(np.ones(len(score)), np.sqrt(information.diagonal()), 0.0)
    while True:
        # The ridge settles terms that are dropped, absent or collinear.
        solution = np.linalg.solve(information * np.outer(scale, scale) + 1e-10 * np.eye(len(score)), score * scale)
        if solution.min() >= 0:
            return np.asarray(solution * scale)
        scale[solution.argmin()] = 0
