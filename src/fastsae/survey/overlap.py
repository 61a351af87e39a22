"""The sampling covariance between two periods, from the PSUs that their samples share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from fastsae.data.arrays import Codes, Floats, Mask, divide
from fastsae.data.errors import DataError, Fault, Note
from fastsae.data.totals import Cells
from fastsae.data.units import Units
from fastsae.survey.design import Sampling
from fastsae.survey.greg import GregFit
from fastsae.survey.variance import Shared, domain_variance

MAX_CORRELATION = 0.995


@dataclass(frozen=True, eq=False)
class Links:
    """By sampled unit: numbers for it and its PSU that are the same in every period, and its place in the population.

    A unit is `born` if it was not in the population of the period before, and `dying` if it is not in that of the next.
    """

    unit: Codes
    psu: Codes
    born: Mask
    dying: Mask


@dataclass(frozen=True, eq=False)
class Wave:
    """One period of a repeated survey. All periods have the same cells, with size zero where one is absent."""

    units: Units
    cells: Cells
    sampling: Sampling
    links: Links


class PeriodFault(Fault):
    """A fault in the wave at position `period`."""

    period = 0


@contextmanager
def in_period(period: int) -> Iterator[None]:
    """Say which wave a fault is about."""
    try:
        yield
    except DataError as error:
        note = error.note if isinstance(error, Fault) else Note(str(error))
        placed = PeriodFault(note.text, note.about, note.which)
        placed.period = period
        raise placed from None


@dataclass(frozen=True, eq=False)
class Linearised:
    """The linearised variable of an estimate for each domain, as `domain_variance` takes it."""

    domain: Codes
    domains: int
    own: Floats
    shared: Shared

    @classmethod
    def of_mean(cls, fit: GregFit, units: Units, cells: Cells) -> "Linearised":
        totals = cls(cells.domain[units.cell], cells.domains, fit.own, fit.scores)
        return totals.times(divide(np.ones(cells.domains), cells.by_domain(cells.size), 0.0))

    def times(self, factor: Floats) -> "Linearised":
        """That of the estimates times a constant for each domain."""
        slope = self.shared.slope * factor[self.shared.cell_domain, None]
        return replace(self, own=self.own * factor[self.domain], shared=replace(self.shared, slope=slope))

    def variance(self, sampling: Sampling) -> Floats:
        return domain_variance(sampling, self.domain, self.domains, self.own, self.shared)[0]


@dataclass(frozen=True, eq=False)
class Overlap:
    """The design of the PSUs common to two samples, over the rows of the first followed by those of the second.

    Its strata are the pairs of a stratum in each period. `common` is None if no shared PSU was drawn at random.
    """

    common: Sampling | None

    @classmethod
    def between(cls, first: Wave, second: Wave) -> "Overlap":
        """With c common PSUs, a stratum's covariance is g·c/(c − 1)·Σ(t − t̄)(t' − t̄') over them.

        g = 1 − f/θ, for the sampling fraction f and the share θ of the sample that is common. The factor is held
        to what keeps the covariance within the product of the two standard errors.
        """
        sides = [_Side(wave.sampling, wave.links) for wave in (first, second)]
        one, two = sides
        _, *places = np.intersect1d(one.link, two.link, assume_unique=True, return_indices=True)
        strata = len(second.sampling.factor)
        pairs, pair, count = np.unique(
            one.stratum[places[0]] * strata + two.stratum[places[1]], return_inverse=True, return_counts=True
        )
        h, k = np.divmod(pairs, strata)
        most = np.sqrt(first.sampling.factor[h] * second.sampling.factor[k])
        g = 1 - np.sqrt(one.fraction_of_common(places[0])[h] * two.fraction_of_common(places[1])[k])
        # A single common PSU tells nothing of a covariance, unless it is also all that the two variances rest on.
        usable = (count > 1) | (first.sampling.lonely[h] & second.sampling.lonely[k])
        factor = np.clip(g * count / np.maximum(count - 1, 1), 0, most) * usable
        if not factor.any():
            return cls(None)
        kept = np.flatnonzero(factor[pair] > 0)
        kept = kept[np.argsort(pair[kept], kind="stable")]
        psu = np.concatenate([side.renumbered(place[kept]) for side, place in zip(sides, places, strict=True)])
        rows = np.flatnonzero(psu >= 0)
        common = Sampling.of(np.ones(len(rows)), pair[kept][psu[rows]], len(pairs), psu[rows])
        return cls(replace(common, order=rows[common.order], factor=factor, lonely=np.zeros(len(pairs), np.bool_)))

    def covariance(self, first: Linearised, second: Linearised) -> Floats:
        """By domain, as a quarter of the variance of the sum less that of the difference."""
        if self.common is None:
            return np.zeros(first.domains)
        both = _stacked(first, second)
        own, values = both.own, both.shared.unit_values
        together = both.variance(self.common)
        own[len(first.own) :] *= -1
        values[..., len(first.own) :] *= -1
        return (together - both.variance(self.common)) / 4


class _Side:
    """One sample's PSUs, in the order of its design: their links and strata."""

    def __init__(self, sampling: Sampling, links: Links) -> None:
        first = sampling.first_units()
        self.sampling, self.link, self.stratum = sampling, links.psu[first], sampling.stratum[first]

    def fraction_of_common(self, common: Codes) -> Floats:
        """f/θ by stratum."""
        n = np.diff(self.sampling.stratum_starts)
        fraction = 1 - self.sampling.factor * divide(np.maximum(n - 1, 1), n, 0.0)
        return divide(np.maximum(fraction, 0) * n, np.bincount(self.stratum[common], minlength=len(n)), 0.0)

    def renumbered(self, chosen: Codes) -> Codes:
        """By unit, the place of its PSU among the chosen ones, or -1."""
        by_psu = np.full(len(self.link), -1)
        by_psu[chosen] = np.arange(len(chosen))
        return by_psu[self.sampling.unit_psus()]


def _stacked(first: Linearised, second: Linearised) -> Linearised:
    """The sum of two estimates, over the rows of both. Layers and terms that only one has are zeros in the other."""
    one, two = first.shared, second.shared
    layers, p = np.maximum(one.unit_values.shape[:2], two.unit_values.shape[:2])
    rows, cells = len(first.own) + len(second.own), len(one.slope) + len(two.slope)
    fit, values, slope = np.zeros((layers, rows), np.intp), np.zeros((layers, p, rows)), np.zeros((cells, p))
    for part, offset, row, cell in ((one, 0, 0, 0), (two, one.fits, len(first.own), len(one.slope))):
        depth, terms, count = part.unit_values.shape
        fit[:depth, row : row + count] = part.unit_fit + offset
        values[:depth, :terms, row : row + count] = part.unit_values
        slope[cell : cell + len(part.slope), :terms] = part.slope
    domain = np.concatenate([one.cell_domain, two.cell_domain])
    order = np.argsort(domain, kind="stable")
    cell_fit = np.concatenate([one.cell_fit, two.cell_fit + one.fits])
    shared = Shared(one.fits + two.fits, fit, values, domain[order], cell_fit[order], slope[order])
    own = np.concatenate([first.own, second.own])
    return Linearised(np.concatenate([first.domain, second.domain]), first.domains, own, shared)


def pooled_correlation(
    waves: Sequence[Wave], number: Codes, errors: Sequence[Linearised], scale: Floats, longest: int
) -> Floats:
    """The correlation of sampling errors at lags 0 to `longest`, pooled over domains and pairs of periods.

    `number` places the waves on the calendar. Each error is first divided by its `scale` (waves, domains), a smoothed
    standard error, so that no domain outweighs the others; one with NaN is left out. A lag with no data is NaN.
    """
    counted = scale > 0
    inverse = np.where(counted, divide(np.ones(1), scale), 0.0)
    errors = [each.times(factor) for each, factor in zip(errors, inverse, strict=True)]
    variance = [each.variance(wave.sampling) for each, wave in zip(errors, waves, strict=True)]
    sums = np.zeros((3, longest + 1))
    for s, t in combinations(range(len(waves)), 2):
        if (lag := number[t] - number[s]) <= longest:
            covariance = Overlap.between(waves[s], waves[t]).covariance(errors[s], errors[t])
            sums[:, lag] += np.array([covariance, variance[s], variance[t]]) @ (counted[s] & counted[t])
    correlation = divide(sums[0], np.sqrt(sums[1] * sums[2]))
    correlation[0] = 1.0
    return correlation


def smoothed_correlation(correlation: Floats) -> Floats:
    """The greatest convex, falling sequence under the correlations by lag, held between 0 and `MAX_CORRELATION`.

    Such a sequence is a mixture of triangles (1 − lag/L)₊, each the correlation of a sample that keeps its units for L
    periods, so its Toeplitz matrix is positive definite (Pólya). Unknown lags are filled in.
    """
    lags = np.flatnonzero(~np.isnan(correlation))
    values = np.minimum.accumulate(np.clip(correlation[lags], 0, MAX_CORRELATION))
    values[0] = 1.0
    if len(lags) == 1:
        lags, values = np.array([0, 1]), np.array([1.0, 0.0])
    hull = [0]
    while (last := hull[-1]) < len(lags) - 1:
        slopes = (values[last + 1 :] - values[last]) / (lags[last + 1 :] - lags[last])
        hull.append(last + 1 + int(slopes.argmin()))
    return np.asarray(np.interp(np.arange(len(correlation)), lags[hull], values[hull]))


def change_variance(before: Floats, after: Floats, covariance: Floats) -> Floats:
    return np.asarray(np.maximum(before + after - 2 * covariance, 0))
