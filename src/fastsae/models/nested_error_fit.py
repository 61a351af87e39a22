"""The nested-error model on arrays: the sample's sums and the variance components, which all estimators share."""

from dataclasses import dataclass

import numpy as np

from fastsae._core import nested_fit, nested_sums
from fastsae.data.arrays import Codes, Floats, Mask, allocated, divide, order_by
from fastsae.data.errors import Fault, Note
from fastsae.data.regression import unfit
from fastsae.data.totals import Cells
from fastsae.data.units import Coverage, Units, coverage
from fastsae.models.methods import METHODS

CONVERGED, NOT_CONVERGED, _SINGULAR, _NONE_WITHIN, _FEW_BETWEEN = range(5)
_TOLERANCE = 1e-11
_REPLICATE_TOLERANCE = 1e-2  # of the variance ratio; the last Newton step leaves far less


@dataclass(frozen=True, eq=False)
class CellMeans:
    """The sampled cells under one weighting, E or w·E.

    `mass` is the sum of the weights, `x` (terms, slots) the means, and `delta` the variance of the mean unit error
    over σ²: infinite where the mass is zero. `within` (fits, terms + 1, terms + 1) holds the weighted products of the
    deviations of (x, y) from those means. The response may be a block of replicates: its means `y` (replicates,
    slots), and its row of `within`, `cross` (replicates, fits, terms + 1).
    """

    x: Floats
    mass: Floats
    delta: Floats
    within: Floats
    y: Floats
    cross: Floats

    @property
    def arrays(self) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
        return self.x, self.mass, self.delta, self.within, self.y, self.cross


@dataclass(frozen=True, eq=False)
class Summary:
    """All that the model needs of a sample.

    Each sampled cell has a `slot`, and the others -1; `sampled` is each slot's cell. There is a fit for each model
    group and a last one over all groups: fit f has the `count[f]` units of the slots `bounds[f, 0]:bounds[f, 1]`, and
    takes (x, y) about `centre[f]`. Without survey weights, `weighted` is `plain`. `skew` (terms, slots) and `squared`
    (fits, terms, terms) are the sums and products of x's deviations from its weighted mean, under the weights w²·E.
    """

    units: Units
    cells: Cells
    covered: Coverage
    slot: Codes
    sampled: Codes
    bounds: Codes
    count: Codes
    centre: Floats
    plain: CellMeans
    weighted: CellMeans
    skew: Floats
    squared: Floats
    notes: list[Note]

    def means(self, estimator: str) -> CellMeans:
        return self.plain if estimator == "eblup" else self.weighted


@dataclass(frozen=True, eq=False)
class Components:
    """By replicate and fit: `ratio`, the area variance over the `unit` variance. Fits not made hold zeros.

    `details` (fits, 4) is the variance and the bias of the ratio, the relative bias of the unit variance, and the
    log-likelihood less its constant.
    """

    ratio: Floats
    unit: Floats
    iterations: Codes
    status: Codes
    details: Floats


@dataclass(frozen=True)
class NestedFit:
    """The sums and the variance components. If `pooled`, the fit over all groups has been made too."""

    summary: Summary
    method: str
    components: Components
    pooled: bool

    @property
    def failed(self) -> Mask:
        """The model groups that are too thin to fit."""
        return np.asarray(self.components.status[0, :-1] >= _SINGULAR)

    def with_pooled(self) -> "NestedFit":
        if self.pooled:
            return self
        components = fit_components(self.summary, self.summary.plain, np.arange(len(self.summary.count)), self.method)
        if (status := components.status[0, -1]) >= _SINGULAR:
            raise _unfit(self.summary, self.method, status)
        return NestedFit(self.summary, self.method, components, True)


def fit_nested(
    units: Units, cells: Cells, weight: Floats | None, method: str, covered: Coverage | None = None
) -> NestedFit:
    """Pass over the sample and estimate the variance components, in which the survey weights have no part.

    Leave out `weight` if only the EBLUP will follow. Give `covered` if the coverage has been found already.
    """
    summary = _summarise(units, cells, weight, covered or coverage(units, cells))
    return NestedFit(summary, method, fit_components(summary, summary.plain, np.arange(cells.groups), method), False)


def fit_components(
    summary: Summary, plain: CellMeans, wanted: Codes, method: str, start: Floats | None = None
) -> Components:
    """The `wanted` fits. Replicates come with a ratio to `start` from, and get no details."""
    shape = len(plain.y), len(summary.count)
    ratio, unit, steps, status = np.zeros(shape), np.zeros(shape), np.zeros(shape, np.intp), np.zeros(shape, np.intp)
    details = np.zeros((shape[1], 4))
    layout = summary.bounds, summary.centre, summary.count, wanted
    settings = METHODS.index(method), start, _TOLERANCE if start is None else _REPLICATE_TOLERANCE
    described = details if start is None else None
    allocated(nested_fit.components(*plain.arrays, *layout, *settings, ratio, unit, steps, status, described))
    return Components(ratio, unit, steps, status, details)


def _summarise(units: Units, cells: Cells, weight: Floats | None, covered: Coverage) -> Summary:
    sampled = np.flatnonzero(covered.n)
    order, starts = order_by(cells.group[sampled], cells.groups)
    sampled = sampled[order]
    m, p, fits, layers = len(sampled), len(units.x), cells.groups + 1, 1 if weight is None else 3
    slot = np.full(len(cells), -1)
    slot[sampled] = np.arange(m)
    bounds = np.zeros((fits, 2), np.intp)
    bounds[:-1, 0], bounds[:-1, 1], bounds[-1, 1] = starts[:-1], starts[1:], m
    before = np.zeros(m + 1, np.intp)
    np.cumsum(covered.n[sampled], out=before[1:])

    mass, mean = np.empty((layers, m)), np.empty((layers, p + 1, m))
    within, centre = np.zeros((layers, fits, p + 1, p + 1)), np.zeros((fits, p + 1))
    given = units.x, units.y, units.size, weight, units.cell, slot, cells.group[sampled], bounds, units.intercept
    allocated(nested_sums.summarise(*given, mass, mean, within, centre))

    def means(layer: int, delta: Floats) -> CellMeans:
        cross = within[layer, None, :, p].copy()
        return CellMeans(mean[layer, :p], mass[layer], delta, within[layer], mean[layer, p:], cross)

    plain = means(0, 1 / mass[0])
    if weight is None:
        weighted, skew = plain, np.zeros((p, m))
    else:
        weighted, skew = means(1, divide(mass[2], mass[1] ** 2, np.inf)), mean[2, :p]
    count = before[bounds[:, 1]] - before[bounds[:, 0]]
    squared = within[-1, :, :p, :p]
    notes = covered.notes + _oversized(cells, covered, sampled, plain.mass)
    return Summary(units, cells, covered, slot, sampled, bounds, count, centre, plain, weighted, skew, squared, notes)


def _oversized(cells: Cells, covered: Coverage, sampled: Codes, mass: Floats) -> list[Note]:
    """Cells with too many sampled units have been noted already."""
    over = sampled[mass > cells.size[sampled] * (1 + 1e-9)]
    if over.size and (over := np.sort(over[~(covered.n[over] > cells.count[over])])).size:
        text = "The sampled units' size is more than the register's in {}. Give a unit the same size in both files."
        return [Note(text, "cell", over)]
    return []


def _unfit(summary: Summary, method: str, status: int) -> Fault:
    units = summary.units
    if status == _NONE_WITHIN:
        return Fault(
            "too few domains have more than one sampled unit to tell the unit variance from the area variance. "
            "Use larger domains, fewer covariates or an area-level model."
        )
    if status == _FEW_BETWEEN:
        return Fault(
            f"{len(summary.sampled)} sampled domains are too few to estimate the area variance by {method}. "
            "Use more domains, or fewer covariates that are constant within them."
        )
    return unfit(units.x[:, units.size > 0], units.intercept, len(units.x) + 1, "sampled units")
