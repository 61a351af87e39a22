"""The sampling errors of GREG* given the sample that was drawn, from a unit-level variance pooled over domains.

With residuals e_k = v + ε_k, a cell's GREG is out by (Ê/E − 1)·v + Σ c_k·ε_k. GREG* has Ê/E = 1, and is out by
Σ c_k·ε_k alone, where c_k = w_k·E_k/Ê − E_k/E for a sampled unit and −E_k/E for any other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fastsae.data.arrays import Codes, Floats, divide, mean_by, sum_by
from fastsae.data.errors import Fault, Note
from fastsae.data.regression import borrowing_notes
from fastsae.data.totals import Cells
from fastsae.data.units import Units
from fastsae.survey.design import Sampling
from fastsae.survey.greg import GregFit
from fastsae.survey.overlap import Links, smoothed_correlation

_LEAST_FREEDOM = 10  # with fewer degrees of freedom, a variance has a CV above 45%


@dataclass(frozen=True, eq=False)
class Conditional:
    """A part is what one PSU has in one cell: a unit, unless the sample is clustered. `row` is one of its units.

    `loading` is c·√Var ε, and `residual` the part's distance from its cell's mean. By cell, `unsampled` is
    the variance that the other units add, and `population` that of the mean of ε over all of them.
    """

    row: Codes
    cell: Codes
    loading: Floats
    residual: Floats
    unsampled: Floats
    population: Floats
    notes: list[Note]

    @property
    def variance(self) -> Floats:
        return sum_by(self.cell, self.loading**2, len(self.unsampled)) + self.unsampled


def conditional_errors(fit: GregFit, units: Units, cells: Cells, sampling: Sampling) -> Conditional:
    """`fit` is the GREG, whose `own` is w·E·e."""
    count, weight = len(cells), sampling.weight * units.size
    psu = sampling.listed_psus()
    used = weight[sampling.order] > 0
    rows = sampling.order[used]
    _, first, part = np.unique(psu[used] * count + units.cell[rows], return_index=True, return_inverse=True)
    size, weight, total = sum_by(part, np.array([units.size, weight, fit.own])[:, rows], len(first))
    cell = units.cell[rows[first]]
    group = cells.group[cell]

    sampled = sum_by(cell, size, count)
    distance = total / weight - mean_by(cell, total / weight, size, count)[cell]
    # The distance is (1 − h)·ε less the other parts' h·ε, so its variance is linear in the two components.
    share, shapes = size / sampled[cell], np.array([np.ones(len(size)), 1 / size])
    expected = (1 - 2 * share) * shapes + sum_by(cell, share**2 * shapes, count)[:, cell]
    paired = np.bincount(cell, minlength=count)[cell] > 1
    freedom = sum_by(group, 1 - share, cells.groups)
    if not distance[paired].any():
        raise Fault("no domain has two sampled PSUs that differ, so no variance can be pooled. Use larger domains.")
    borrowed = (freedom.round() < _LEAST_FREEDOM) | (sum_by(group, paired * distance**2, cells.groups) == 0)
    squares, terms = distance[paired] ** 2, expected[:, paired]
    components = _components(squares, terms, group[paired], cells.groups)
    if borrowed.any():
        components[:, borrowed] = _components(squares, terms, np.zeros(len(squares), np.intp), 1)
    common, per_size = components[:, cells.group]
    variance = common[cell] + per_size[cell] / size

    rest = np.abs(cells.size - sampled)  # sampled units larger than the register has them do not make a census
    whole = sampled + rest
    loading = (weight / sum_by(cell, weight, count)[cell] - size / whole[cell]) * np.sqrt(variance)
    # The other units' ΣE² is not kept. It is their ΣE times a typical size, which the sample estimates.
    typical = mean_by(group, size, np.maximum(weight - size, 1e-9 * size), cells.groups)[cells.group]
    unsampled = divide(rest * (per_size + common * np.minimum(typical, rest)), whole**2, 0.0)
    population = unsampled + sum_by(cell, (size / whole[cell]) ** 2 * variance, count)
    notes = borrowing_notes(borrowed & (cells.groups > 1), "the unit variance", "sampled PSUs that share a domain")
    return Conditional(rows[first], cell, loading, distance * paired, unsampled, population, notes)


def _components(squares: Floats, terms: Floats, group: Codes, groups: int) -> Floats:
    """a and b (2, groups), not negative, in Var ε = a + b/E, where the squares have the means a·terms[0] + b·terms[1].

    The data choose between them, so that size need not tell a unit's variance. A square's standard deviation is in
    proportion to its mean, so each step is least squares with the weights 1/mean², as in a gamma regression.
    """
    found = divide(sum_by(group, squares, groups), 2 * sum_by(group, terms, groups), 0.0)
    for _ in range(8):
        weighted = divide(terms, (found.take(group, axis=1) * terms).sum(axis=0) ** 2, 0.0)
        own, right = sum_by(group, weighted * terms, groups), sum_by(group, weighted * squares, groups)
        cross = sum_by(group, weighted[0] * terms[1], groups)
        determinant = own[0] * own[1] - cross**2
        both, alone = divide(own[::-1] * right - cross * right[::-1], determinant, 0.0), divide(right, own, 0.0)
        better = (alone * right).argmax(axis=0) == np.arange(2)[:, None]
        found = np.where((both > 0).all(axis=0) & (determinant > 1e-9 * cross**2), both, alone * better)
    return found


def conditional_overlap(errors: Sequence[Conditional], links: Sequence[Links], number: Codes) -> tuple[Floats, Floats]:
    """The two factors in the correlation of a cell's errors, with `number` placing the samples on the calendar.

    One is the cosine between two periods' loadings (cells, periods, periods), which is small if the cell's sample was
    replaced. The other is the correlation of a part's own ε, by lag. The first is a Gram matrix and the second gives a
    positive definite one, so their product is positive definite (Schur).
    """
    count, span = len(errors[0].unsampled), int(number[-1]) + 1
    keys = [link.psu[each.row] * count + each.cell for each, link in zip(errors, links, strict=True)]
    scale = np.sqrt([each.variance for each in errors])
    cosine, sums = np.tile(np.eye(span), (count, 1, 1)), np.zeros((3, span))
    for s, t in combinations(range(len(errors)), 2):
        one, two = errors[s], errors[t]
        _, first, second = np.intersect1d(keys[s], keys[t], assume_unique=True, return_indices=True)
        shared = sum_by(one.cell[first], one.loading[first] * two.loading[second], count)
        shared += np.sqrt(one.unsampled * two.unsampled)
        cosine[:, number[s], number[t]] = cosine[:, number[t], number[s]] = divide(shared, scale[s] * scale[t], 0.0)
        old, new = one.residual[first], two.residual[second]
        sums[:, number[t] - number[s]] += old @ new, old**2 @ (new != 0), new**2 @ (old != 0)
    # The residuals are not standardised: it is the parts of large variance that make up a small cell's error.
    lasting = divide(sums[0], np.sqrt(sums[1] * sums[2]))
    lasting[0] = 1.0
    return cosine, smoothed_correlation(lasting)


def small_population_error(variance: Floats, shrinkage: Floats, cells: Cells) -> Floats:
    """What a model with one variance for all of a group's cells leaves out of the MSE of a small one.

    The true mean of few units strays from x'β by their mean ε too, which has this `variance`. The fitted variance holds
    only its average, with the weights γ² of the likelihood, and the estimate misses the share 1 − γ of the excess.
    """
    gamma = np.clip(np.nan_to_num(shrinkage), 0, 1)
    average = mean_by(cells.group, variance, gamma**2 * (gamma < 1), cells.groups)[cells.group]
    return np.asarray((1 - gamma) ** 2 * np.maximum(variance - average, 0))
